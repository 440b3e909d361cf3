import { LargeSet } from "../../common/large-map.ts";
import { holdEntry } from "../run/hashing.ts";
import type { Memory } from "../run/memory.ts";
import type { Path } from "./path.ts";
import { chunksOf, EdgeRead, READ_VERTICES, type Task } from "./task.ts";
import { childrenOf, type Walk } from "./walk.ts";

/** Gives each path as soon as its page has come. Only those that can grow are kept. */
export function* breadthFirst(root: Path, walk: Walk, memory: Memory): Task<Path> {
  const visited = walk.uniqueVertices === "global" ? new LargeSet() : undefined;
  visited?.add(root.id);
  if (walk.isResult(root)) yield root;
  let frontier = walk.canGrow(root) ? [root] : [];
  for (let depth = 1; frontier.length > 0; depth++) {
    const next: Path[] = [];
    for (const parents of chunksOf(frontier, READ_VERTICES)) {
      const ids = parents.map(({ id }) => id);
      for (const read = new EdgeRead(ids, depth); !read.isComplete; ) {
        yield read;
        for (const child of yield* childrenOf(parents, read.hops, walk, visited)) {
          if (visited?.has(child.id)) continue;
          if (visited?.add(child.id)) holdEntry(memory, child.id);
          if (walk.isResult(child)) yield child;
          if (!walk.canGrow(child)) continue;
          child.holdIn(memory);
          next.push(child);
        }
      }
    }
    frontier = next;
  }
}
