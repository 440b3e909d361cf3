/**
 * How a graph algorithm reaches the graph. It is a generator that does no I/O: it yields what it wants read, and finds
 * the answer in that same object when it is resumed. So one driver can run many, and read for all of them at once.
 *
 * Invariant: what a task finds, and in which order, does not depend on how its edges were cut into pages. A fragment
 * can therefore be run again on another server, and skip the rows that it has already given.
 */
import type { Value, ValueObject } from "../../common/values/value.ts";

/** An edge, as it leads away from one of the vertices that were asked about. */
export interface Hop {
  /** The place of that vertex in the read. */
  readonly from: number;
  readonly to: string;
  readonly edge: ValueObject;
}

/** Each time that it is yielded, it receives the next page. Hops come in the order of `vertices`. */
export class EdgeRead {
  readonly vertices: readonly string[];
  /** That of the paths which the edges would make. It selects the filters that were pushed to them. */
  readonly depth: number;
  /** Against the direction of the query. */
  readonly backward: boolean;
  hops: readonly Hop[] = [];
  isComplete = false;

  constructor(vertices: readonly string[], depth: number, backward = false) {
    this.vertices = vertices;
    this.depth = depth;
    this.backward = backward;
  }
}

export class VertexRead {
  /** By id. Each is `null` until it is read, and stays so if there is no such vertex. */
  readonly documents = new Map<string, Value>();

  constructor(ids: Iterable<string> = []) {
    for (const id of ids) this.documents.set(id, null);
  }
}

export type Read = EdgeRead | VertexRead;

/** Yields its reads and what it finds. `undefined` is a moment of work, after which the event loop may have a turn. */
export type Task<Found, Result = void> = Generator<Read | Found | undefined, Result, undefined>;

/** A part of a task that only reads. */
export type Reading<Result = void> = Task<never, Result>;

/** The most vertices whose edges are asked for in one read. */
export const READ_VERTICES = 1000;

export function* chunksOf<T>(items: readonly T[], size: number): Iterable<T[]> {
  for (let first = 0; first < items.length; first += size) yield items.slice(first, first + size);
}
