/**
 * Applies the filters that follow a path search while it runs.
 *
 * Invariant: a search leaves out only paths that those filters would refuse, and finds none that it would not find
 * without them. K_PATHS and K_SHORTEST_PATHS give every path, so they can simply search the graph that is left.
 * ALL_SHORTEST_PATHS cannot: with a short way closed, it would find longer ones. It learns the length in the whole graph,
 * and then closes steps among the ways of that length.
 */
import type { ValueObject } from "../../common/values/value.ts";
import { Path } from "./path.ts";
import type { Ball } from "./shortest.ts";
import { chunksOf, EdgeRead, READ_VERTICES, type Reading, type Task } from "./task.ts";

/** A vertex on a path, and the edge that leads there, if any. */
export interface Step {
  readonly id: string;
  readonly edge: ValueObject | null;
  /** Where it is not known, only the conditions that hold at every depth apply. */
  readonly depth: number | undefined;
}

/** Says of each step whether a path may take it. */
export type PathFilter = (steps: readonly Step[]) => Reading<boolean[]>;

/** Hides from a search the edges that fail the filter. With `knowsDepth`, its forward reads are one depth each. */
export function* within(search: Task<Path>, filter: PathFilter, knowsDepth: boolean): Task<Path> {
  for (const item of search) {
    yield item;
    if (!(item instanceof EdgeRead)) continue;
    const depth = knowsDepth && !item.backward ? item.depth : undefined;
    const passes = yield* filter(item.hops.map(({ to, edge }) => ({ id: to, edge, depth })));
    item.hops = item.hops.filter((_, i) => passes[i]);
  }
}

/** Ends a search at its first path that `isPast` a bound, which all later ones must be too. */
export function* until(search: Task<Path>, isPast: (path: Path) => boolean): Task<Path> {
  for (const item of search) {
    if (item instanceof Path && isPast(item)) return;
    yield item;
  }
}

/**
 * Takes out of two balls that have met every link that no passing path uses, and returns the middles that are left. So
 * listing the paths meets no dead end.
 */
export function* narrow(near: Ball, far: Ball, middles: readonly string[], filter: PathFilter): Reading<string[]> {
  const length = near.radius + far.radius;
  const reachable = yield* narrowBall(near, middles, filter, (id, _, distance) => ({ id, depth: distance }));
  return yield* narrowBall(far, reachable, filter, (_, id, distance) => ({ id, depth: length - distance + 1 }));
}

/** Which vertex a link leads to, and at what depth, when it is followed from the start to the target. */
type Arrival = (outer: string, inner: string, outerDistance: number) => Omit<Step, "edge">;

function* narrowBall(ball: Ball, rim: readonly string[], filter: PathFilter, arrival: Arrival): Reading<string[]> {
  const linksOf = (id: string) => ball.reached.get(id)?.via ?? [];
  const keep = (id: string, keeps: (link: { vertex: string }) => boolean): void => {
    const links = linksOf(id);
    let kept = 0;
    for (const link of links) if (keeps(link)) links[kept++] = link;
    links.length = kept;
  };

  const layers: (readonly string[])[] = [];
  for (let layer = rim, distance = ball.radius; distance > 0; distance--) {
    layers.push(layer);
    const inner = new Set<string>();
    for (const ids of chunksOf(layer, READ_VERTICES)) {
      const steps = ids.flatMap((id) =>
        linksOf(id).map(({ vertex, edge }) => ({ edge, ...arrival(id, vertex, distance) })),
      );
      const passes = (yield* filter(steps)).values();
      for (const id of ids) {
        keep(id, () => passes.next().value === true);
        for (const { vertex } of linksOf(id)) inner.add(vertex);
      }
    }
    layer = [...inner];
  }

  const leadsToCentre = (id: string): boolean => ball.distanceTo(id) === 0 || linksOf(id).length > 0;
  for (const layer of layers.reverse()) {
    for (const id of layer) yield void keep(id, ({ vertex }) => leadsToCentre(vertex));
  }
  return rim.filter(leadsToCentre);
}
