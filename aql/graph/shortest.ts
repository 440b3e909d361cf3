/** Shortest paths, searched from both ends: two balls of half the radius hold far fewer vertices than one. */
import { LargeMap } from "../../common/large-map.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { holdEntry } from "../run/hashing.ts";
import type { Memory } from "../run/memory.ts";
import { Adjacency } from "./adjacency.ts";
import type { Path } from "./path.ts";
import { Queue } from "./queue.ts";
import type { Hop, Reading, Task } from "./task.ts";

/**
 * How many vertices of a rim are read first, when one path will do; later reads double. The last step of a search is its
 * largest, and often meets the other side within these.
 */
const FIRST_EXPANDED = 48;
/** The task yields after this many edges, so that the event loop may have a turn. */
const HOPS_PER_MOMENT = 32;

export interface Weights {
  /** All edges weigh the same, so the lightest path is the one with the fewest. */
  readonly areEqual: boolean;
  weightOf(edge: ValueObject): number;
}

export type Avoids = (hop: Hop) => boolean;

/** A step towards the end that a ball has grown from. */
interface Link {
  readonly vertex: string;
  readonly edge: ValueObject;
}

/** The vertices that have been reached from one end. */
export class Ball {
  readonly adjacency: Adjacency;
  /** `via` has the last step of each shortest way there. */
  readonly reached = new LargeMap<{ readonly distance: number; readonly via: Link[] }>();
  /** These two are for growing by whole steps. */
  rim: readonly string[];
  radius = 0;
  readonly #memory: Memory;

  constructor(centre: string, adjacency: Adjacency, memory: Memory) {
    this.adjacency = adjacency;
    this.#memory = memory;
    this.rim = [centre];
    this.reach(centre, 0, []);
  }

  distanceTo(id: string): number {
    return this.reached.get(id)?.distance ?? Number.POSITIVE_INFINITY;
  }

  reach(id: string, distance: number, via: Link[]): void {
    holdEntry(this.#memory, id);
    this.reached.set(id, { distance, via });
  }

  /** Grows by one step. It stops at the first vertex that `goal` has reached, which is then the last of its rim. */
  *grow(avoids?: Avoids, goal?: Ball): Reading {
    const distance = ++this.radius;
    const [inner, rim]: [readonly string[], string[]] = [this.rim, []];
    this.rim = rim;
    for (
      let first = 0, count = goal ? FIRST_EXPANDED : inner.length;
      first < inner.length;
      first += count, count *= 2
    ) {
      const vertices = inner.slice(first, first + count);
      yield* this.adjacency.load(vertices);
      for (const vertex of vertices) {
        let hops = 0;
        for (const hop of this.adjacency.of(vertex) ?? []) {
          if (hops++ % HOPS_PER_MOMENT === 0) yield;
          if (avoids?.(hop)) continue;
          const known = this.reached.get(hop.to);
          if (known?.distance === distance) known.via.push({ vertex, edge: hop.edge });
          if (known !== undefined) continue;
          this.reach(hop.to, distance, [{ vertex, edge: hop.edge }]);
          rim.push(hop.to);
          if (goal?.reached.has(hop.to)) return;
        }
      }
    }
  }

  /** Every shortest way from a vertex to the centre. The array is used again for the next. */
  *waysFrom(id: string): Generator<readonly Link[], undefined> {
    const way: Link[] = [];
    const choices: number[] = [];
    for (let choice = 0; ; ) {
      const via = this.reached.get(way.at(-1)?.vertex ?? id)?.via ?? [];
      const link = via[choice];
      if (link !== undefined) {
        way.push(link);
        choices.push(choice);
        choice = 0;
        continue;
      }
      if (via.length === 0) yield way;
      if (way.pop() === undefined) return;
      choice = (choices.pop() as number) + 1;
    }
  }
}

/** Searches for one target, as often as asked, and reads no vertex's edges twice. */
export class ShortestPaths {
  readonly #target: string;
  readonly #weights: Weights;
  readonly #memory: Memory;
  readonly #forward: Adjacency;
  readonly #backward: Adjacency;

  constructor(target: string, weights: Weights, memory: Memory) {
    this.#target = target;
    this.#weights = weights;
    this.#memory = memory;
    this.#forward = new Adjacency(false, memory);
    this.#backward = new Adjacency(true, memory);
  }

  /** The lightest continuation of `beginning` that ends at the target. */
  *one(beginning: Path, avoids?: Avoids): Reading<Path | undefined> {
    const memory = this.#memory.share();
    const [near, far] = this.#balls(beginning, memory);
    const [middle] = yield* this.#weights.areEqual
      ? meetBySteps(near, far, "first", avoids)
      : meetByWeight(near, far, this.#weights, avoids);
    memory.release();
    if (middle === undefined) return undefined;
    const [back = []] = near.waysFrom(middle);
    const [forth = []] = far.waysFrom(middle);
    return this.#join(beginning, back, middle, forth);
  }

  /** All that have the fewest edges. `narrow` may take links out of the balls, and returns the middles that are left. */
  *all(root: Path, narrow?: (near: Ball, far: Ball, middles: string[]) => Reading<string[]>): Task<Path> {
    const [near, far] = this.#balls(root, this.#memory);
    const middles = yield* meetBySteps(near, far, "all");
    for (const middle of narrow ? yield* narrow(near, far, middles) : middles) {
      for (const back of near.waysFrom(middle)) {
        for (const forth of far.waysFrom(middle)) yield this.#join(root, back, middle, forth);
      }
    }
  }

  #balls({ id }: Path, memory: Memory): [near: Ball, far: Ball] {
    return [new Ball(id, this.#forward, memory), new Ball(this.#target, this.#backward, memory)];
  }

  #join(beginning: Path, back: readonly Link[], middle: string, forth: readonly Link[]): Path {
    const there = back.map(({ edge }, i) => ({ edge, vertex: back[i - 1]?.vertex ?? middle })).reverse();
    return [...there, ...forth].reduce(
      (path, { vertex, edge }) => path.to(vertex, edge, this.#weights.weightOf(edge)),
      beginning,
    );
  }
}

/** Grows the smaller rim until the balls touch. Every shortest path passes just one of the vertices at which they do. */
function* meetBySteps(near: Ball, far: Ball, wanted: "first" | "all", avoids?: Avoids): Reading<string[]> {
  for (let [ball, other] = [near, far]; ; ) {
    const shared = ball.rim.filter((id) => other.reached.has(id));
    if (shared.length > 0 || ball.rim.length === 0) return shared;
    [ball, other] = near.rim.length <= far.rim.length ? [near, far] : [far, near];
    yield* ball.grow(avoids, wanted === "first" ? other : undefined);
  }
}

/** Dijkstra's algorithm from each end in turn, until no two unsettled vertices could be joined by a lighter path. */
function* meetByWeight(near: Ball, far: Ball, weights: Weights, avoids?: Avoids): Reading<string[]> {
  const sideOf = (ball: Ball) => {
    const queue = new Queue<string>();
    for (const centre of ball.rim) queue.add(centre, 0);
    return { ball, queue };
  };
  let middle = near.rim.filter((id) => far.reached.has(id));
  let lightest = middle.length > 0 ? 0 : Number.POSITIVE_INFINITY;
  let [side, other] = [sideOf(near), sideOf(far)];
  for (; side.queue.leastWeight + other.queue.leastWeight < lightest; [side, other] = [other, side]) {
    const { ball, queue } = side;
    const distance = queue.leastWeight;
    const vertex = queue.take() as string;
    if (distance > ball.distanceTo(vertex)) continue;
    if (ball.adjacency.of(vertex) === undefined) yield* ball.adjacency.load([vertex, ...queue.upcoming()]);
    for (const hop of ball.adjacency.of(vertex) ?? []) {
      yield;
      const further = distance + weights.weightOf(hop.edge);
      if (further >= ball.distanceTo(hop.to) || avoids?.(hop)) continue;
      ball.reach(hop.to, further, [{ vertex, edge: hop.edge }]);
      queue.add(hop.to, further);
      const through = further + other.ball.distanceTo(hop.to);
      if (through < lightest) [lightest, middle] = [through, [hop.to]];
    }
  }
  return middle;
}
