/**
 * Depth-first order, without a round trip for each vertex.
 *
 * Invariant: the paths in hand are a stretch of the final order, but for the descendants of the deepest ones. A level
 * reads the edges of all of those at once, and puts each child behind its parent:
 *
 *   a b          →   a a1 a2 b b1        →   a a1 a1x a2 b b1 b1x b1y
 *
 * It does so a page at a time, and a page goes all the way down before the next is read. So memory is bounded by the
 * depth, however many edges a vertex has, and several start vertices are simply the first stretch.
 */
import type { Memory } from "../run/memory.ts";
import type { Path } from "./path.ts";
import { EdgeRead, type Reading, type Task } from "./task.ts";
import { childrenOf, type Walk } from "./walk.ts";

/** A vertex that fills a page of this size by itself is worth a new read to get past. */
const CROWDED_HOPS = 1000;

/** Gives its paths a stretch at a time. */
export function* depthFirst(roots: readonly Path[], walk: Walk, memory: Memory): Task<Path[]> {
  const levels: Level[] = [];
  let stretch = roots;
  let depth = 0;
  for (;;) {
    const isOpen = (path: Path): boolean => path.depth === depth && walk.canGrow(path) && walk.isWanted(path);
    const firstOpen = stretch.findIndex(isOpen);
    const settled = firstOpen < 0 ? stretch.length : firstOpen + 1;
    yield stretch.slice(0, settled).filter(walk.isResult);
    if (firstOpen >= 0) {
      const waiting = stretch.slice(settled).filter((path) => isOpen(path) || walk.isResult(path));
      levels.push(new Level(stretch.filter(isOpen), waiting, depth + 1, memory.share()));
    }
    while (levels.at(-1)?.isDone) levels.pop()?.memory.release();
    const level = levels.at(-1);
    if (level === undefined) return;
    stretch = yield* level.next(walk);
    depth = level.depth;
  }
}

/** Turns a stretch into the one that is one step deeper. */
class Level {
  readonly depth: number;
  readonly memory: Memory;
  #parents: readonly Path[];
  #read: EdgeRead;
  /** What comes after the first parent in the stretch, the other parents included. The next is last. */
  readonly #waiting: Path[];
  #passed: Path | undefined;

  constructor(parents: readonly Path[], waiting: Path[], depth: number, memory: Memory) {
    this.depth = depth;
    this.memory = memory;
    this.#parents = parents;
    this.#read = this.#readParents();
    this.#waiting = waiting.reverse();
    this.#passed = parents[0];
  }

  get isDone(): boolean {
    return this.#read.isComplete;
  }

  *next(walk: Walk): Reading<Path[]> {
    this.memory.release();
    this.#skipUnwanted(walk);
    yield this.#read;
    const stretch: Path[] = [];
    for (const child of yield* childrenOf(this.#parents, this.#read.hops, walk)) {
      while (this.#passed !== child.parent) {
        this.#passed = this.#waiting.pop() as Path;
        stretch.push(this.#passed);
      }
      stretch.push(child);
      if (walk.canGrow(child)) child.holdIn(this.memory);
    }
    return this.isDone ? stretch.concat(this.#waiting.reverse()) : stretch;
  }

  #skipUnwanted(walk: Walk): void {
    const { hops } = this.#read;
    const from = hops[0]?.from ?? 0;
    const isCrowded = hops.length >= CROWDED_HOPS && hops.at(-1)?.from === from;
    if (!isCrowded || walk.isWanted(this.#parents[from] as Path)) return;
    this.#parents = this.#parents.slice(from).filter((parent) => walk.isWanted(parent));
    this.#read = this.#readParents();
  }

  #readParents(): EdgeRead {
    const ids = this.#parents.map(({ id }) => id);
    return new EdgeRead(ids, this.depth);
  }
}
