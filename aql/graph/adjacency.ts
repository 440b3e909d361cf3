import { LargeMap } from "../../common/large-map.ts";
import { holdEntry } from "../run/hashing.ts";
import type { Memory } from "../run/memory.ts";
import { chunksOf, EdgeRead, type Hop, READ_VERTICES, type Reading } from "./task.ts";

/** The edges in one direction that a search has read. Yen's algorithm goes over the same ones many times. */
export class Adjacency {
  readonly #backward: boolean;
  readonly #memory: Memory;
  readonly #hops = new LargeMap<Hop[]>();

  constructor(backward: boolean, memory: Memory) {
    this.#backward = backward;
    this.#memory = memory;
  }

  /** `undefined` until it is loaded. */
  of(id: string): readonly Hop[] | undefined {
    return this.#hops.get(id);
  }

  *load(ids: readonly string[]): Reading {
    for (const chunk of chunksOf(ids, READ_VERTICES)) {
      const missing = [...new Set(chunk)].filter((id) => !this.#hops.has(id));
      if (missing.length === 0) continue;
      const lists = missing.map((id) => {
        const list: Hop[] = [];
        holdEntry(this.#memory, id);
        this.#hops.set(id, list);
        return list;
      });
      for (const read = new EdgeRead(missing, 1, this.#backward); !read.isComplete; ) {
        yield read;
        for (const hop of read.hops) {
          this.#memory.holdValue(hop.edge);
          lists[hop.from]?.push(hop);
        }
      }
    }
  }
}
