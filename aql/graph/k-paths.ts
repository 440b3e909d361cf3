/** Every path between two vertices: depth first from the start, but never further from the target than there is room. */
import type { Memory } from "../run/memory.ts";
import { Adjacency } from "./adjacency.ts";
import { depthFirst } from "./depth-first.ts";
import type { Path } from "./path.ts";
import { Ball } from "./shortest.ts";
import type { Reading, Task } from "./task.ts";
import type { Walk } from "./walk.ts";

/** The ball around the target stops growing here, or a generous depth would read the whole graph for one path. */
const ENOUGH_VERTICES = 10_000;

export interface Depths {
  readonly minDepth: number;
  readonly maxDepth: number;
}

export function* kPaths(root: Path, target: string, { minDepth, maxDepth }: Depths, memory: Memory): Task<Path> {
  const ball = new Ball(target, new Adjacency(true, memory), memory);
  while (ball.rim.length > 0 && 2 * (ball.radius + 1) <= maxDepth && ball.reached.size < ENOUGH_VERTICES) {
    yield* ball.grow();
  }
  const outside = ball.rim.length === 0 ? Number.POSITIVE_INFINITY : ball.radius + 1;
  const walk: Walk = {
    uniqueVertices: "path",
    uniqueEdges: "path",
    weightOf: () => 1,
    admits: ({ id, depth }) => depth + Math.min(ball.distanceTo(id), outside) <= maxDepth,
    *examine(paths): Reading<Path[]> {
      yield;
      return paths;
    },
    isResult: ({ id, depth }) => id === target && depth >= minDepth,
    canGrow: ({ id, depth }) => id !== target && depth < maxDepth,
    isWanted: () => true,
  };
  for (const item of depthFirst([root], walk, memory)) {
    // A stretch may hold no path, and is a moment of work all the same.
    yield Array.isArray(item) ? undefined : item;
    if (Array.isArray(item)) yield* item;
  }
}
