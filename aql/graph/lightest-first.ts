/**
 * The weighted order. Which path comes next is known only one at a time, so to read in batches it guesses: with the
 * edges of the path in hand, it reads those of the paths that are near the head of the queue.
 */
import { LargeSet } from "../../common/large-map.ts";
import { holdEntry } from "../run/hashing.ts";
import type { Memory } from "../run/memory.ts";
import type { Path } from "./path.ts";
import { Queue } from "./queue.ts";
import { EdgeRead, type Reading, type Task } from "./task.ts";
import { childrenOf, type Walk } from "./walk.ts";

export function* lightestFirst(root: Path, walk: Walk, memory: Memory): Task<Path> {
  const visited = walk.uniqueVertices === "global" ? new LargeSet() : undefined;
  const queue = new Queue<Path>();
  const known = new Map<Path, Path[]>();

  function* expand(parents: readonly Path[], depth: number): Reading {
    for (const parent of parents) known.set(parent, []);
    const ids = parents.map(({ id }) => id);
    for (const read = new EdgeRead(ids, depth); !read.isComplete; ) {
      yield read;
      for (const child of yield* childrenOf(parents, read.hops, walk, visited)) {
        child.holdIn(memory);
        known.get(child.parent as Path)?.push(child);
      }
    }
  }

  for (let path: Path | undefined = root; path !== undefined; path = queue.take()) {
    yield;
    if (visited?.has(path.id)) continue;
    if (visited?.add(path.id)) holdEntry(memory, path.id);
    if (walk.isResult(path)) yield path;
    if (!walk.canGrow(path)) continue;
    if (!known.has(path)) {
      // One read has one depth, since each depth may have filters of its own.
      const { depth } = path;
      const isDue = (other: Path): boolean =>
        other.depth === depth && walk.canGrow(other) && !known.has(other) && !visited?.has(other.id);
      yield* expand([path, ...queue.upcoming().filter(isDue)], depth + 1);
    }
    for (const child of known.get(path) ?? []) {
      queue.add(child, child.weight);
      yield;
    }
    known.delete(path);
  }
}
