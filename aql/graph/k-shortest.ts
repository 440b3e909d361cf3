/**
 * Yen's algorithm: the next lightest path follows one that was found for a while, and then takes an edge that none of
 * them took there. As Lawler showed, a path need only be left from where it left its own predecessor, so each beginning
 * has one candidate at a time and no path is found twice. A beginning that fails the filter gets none, which leaves out
 * every path that has it.
 */
import type { Value } from "../../common/values/value.ts";
import type { Memory } from "../run/memory.ts";
import type { Path } from "./path.ts";
import type { PathFilter } from "./path-filter.ts";
import { Queue } from "./queue.ts";
import type { ShortestPaths } from "./shortest.ts";
import type { Hop, Task } from "./task.ts";

const FORK_BYTES = 200;

/** The paths found so far that have one beginning, by the id of their next edge. */
type Fork = Map<Value | undefined, Fork>;

export function* kShortestPaths(root: Path, shortest: ShortestPaths, memory: Memory, filter?: PathFilter): Task<Path> {
  const candidates = new Queue<{ path: Path; leftAt: number }>();
  const found: Fork = new Map();
  const consider = (path: Path | undefined, leftAt: number): void => {
    if (path === undefined) return;
    for (const step of path.steps().slice(leftAt + 1)) step.holdIn(memory);
    candidates.add({ path, leftAt }, path.weight);
  };

  consider(yield* shortest.one(root), 0);
  for (let next = candidates.take(); next !== undefined; next = candidates.take()) {
    const steps = next.path.steps();
    const failsAt = filter ? (yield* filter(steps)).indexOf(false) : -1;
    if (failsAt < 0) yield next.path;
    const behind = new Set<string>();
    let fork = found;
    for (const { parent, edge } of steps.slice(1, failsAt < 0 ? undefined : failsAt + 1)) {
      const beginning = parent as Path;
      const taken = fork;
      if (!taken.has(edge?._id)) memory.hold(FORK_BYTES);
      fork = taken.get(edge?._id) ?? new Map();
      taken.set(edge?._id, fork);
      const avoids = (hop: Hop): boolean => behind.has(hop.to) || taken.has(hop.edge._id);
      if (beginning.depth >= next.leftAt) consider(yield* shortest.one(beginning, avoids), beginning.depth);
      behind.add(beginning.id);
    }
  }
}
