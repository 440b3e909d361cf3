/** The rules of one traversal, which its three orders share. */
import type { LargeSet } from "../../common/large-map.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Path } from "./path.ts";
import type { Hop, Reading } from "./task.ts";

/** Up to this depth, a whole page of hops is checked for repeats in a moment. */
const SHALLOW = 16;

export interface Walk {
  readonly uniqueVertices: "none" | "path" | "global";
  readonly uniqueEdges: "none" | "path";
  weightOf(edge: ValueObject): number;
  /** Whether a path may be made, as far as its last edge can say. Absent if any may. */
  admits?(path: Path): boolean;
  /** Returns those that their last vertex admits too, and marks the pruned ones. */
  examine(paths: Path[]): Reading<Path[]>;
  isResult(path: Path): boolean;
  canGrow(path: Path): boolean;
  /** False once a limit has had enough from its start vertex. */
  isWanted(path: Path): boolean;
}

/** The paths that one page of hops makes of `parents`, in order. None ends at a vertex that is `visited`. */
export function* childrenOf(
  parents: readonly Path[],
  hops: readonly Hop[],
  walk: Walk,
  visited?: LargeSet,
): Reading<Path[]> {
  const children: Path[] = [];
  for (const { from, to, edge } of hops) {
    const parent = parents[from] as Path;
    if (parent.depth > SHALLOW) yield;
    if (visited?.has(to) || repeats(parent, to, edge, walk)) continue;
    const child = parent.to(to, edge, walk.weightOf(edge));
    if (walk.admits === undefined) {
      children.push(child);
      continue;
    }
    if (walk.admits(child)) children.push(child);
    yield;
  }
  return yield* walk.examine(children);
}

/** A path that repeats no vertex repeats no edge. */
function repeats(parent: Path, to: string, edge: ValueObject, { uniqueVertices, uniqueEdges }: Walk): boolean {
  if (uniqueVertices === "none") return uniqueEdges === "path" && parent.hasEdge(edge, to);
  return uniqueVertices === "path" && parent.hasVertex(to);
}
