/** The documents of a segment, or the objects of one of its nested fields, and which of them a statement sees. */
import type { LiveSegment } from "../segments/format.ts";
import type { Segment } from "../segments/segment.ts";
import { lowerBound, Pacer, type Steps } from "../segments/steps.ts";
import { Dictionary } from "./dictionary.ts";
import { BLOCK_POSTINGS, END, Postings, type TermEntry } from "./postings.ts";
import { holdersOf, ROOT_SCOPE } from "./terms.ts";

export type Counts = Pick<TermEntry, "documents" | "occurrences">;

const NOTHING: Counts = { documents: 0, occurrences: 0 };

export class Scope {
  readonly segment: Segment;
  readonly dictionary: Dictionary;
  readonly name: string;
  readonly size: number;
  /** Both are ascending, and they have nothing in common. */
  readonly #tombstones: ArrayLike<number>;
  readonly #hidden: ArrayLike<number>;
  readonly #below = new Map<string, NestedScope>();

  static of({ segment, tombstones, hidden }: LiveSegment): Scope {
    return new Scope(segment, ROOT_SCOPE, segment.size, tombstones.ordinals, hidden.ordinals);
  }

  constructor(segment: Segment, name: string, size: number, tombstones: ArrayLike<number>, hidden: ArrayLike<number>) {
    this.segment = segment;
    this.dictionary = new Dictionary(segment);
    this.name = name;
    this.size = size;
    this.#tombstones = tombstones;
    this.#hidden = hidden;
  }

  get isAllLive(): boolean {
    return this.#tombstones.length + this.#hidden.length === 0;
  }

  *below(name: string): Steps<NestedScope> {
    let below = this.#below.get(name);
    if (below === undefined) {
      const starts = yield* startsOf(this.segment, name, this.size);
      const [tombstones, hidden] = [yield* heldBy(this.#tombstones, starts), yield* heldBy(this.#hidden, starts)];
      below = { scope: new Scope(this.segment, name, starts[this.size] as number, tombstones, hidden), starts };
      this.#below.set(name, below);
    }
    return below;
  }

  /** The term's counts, less those of what is not live. */
  *liveCounts(entry: TermEntry): Steps<Counts> {
    const { cache, name: segment } = this.segment;
    const isCached = entry.documents > BLOCK_POSTINGS && this.#tombstones.length > 0;
    const name = isCached ? `${segment}c${entry.postingsStart}.${this.#tombstones.length}` : "";
    let dead = isCached ? cache.get<Counts>(name) : undefined;
    if (dead === undefined) {
      dead = yield* this.#countsAmong(entry, this.#tombstones);
      if (isCached) cache.set(name, dead, 0);
    }
    const hidden = yield* this.#countsAmong(entry, this.#hidden);
    return {
      documents: entry.documents - dead.documents - hidden.documents,
      occurrences: entry.occurrences - dead.occurrences - hidden.occurrences,
    };
  }

  *#countsAmong(entry: TermEntry, ordinals: ArrayLike<number>): Steps<Counts> {
    if (ordinals.length === 0) return NOTHING;
    const [postings, pacer] = [new Postings(this.segment, entry), new Pacer()];
    let [documents, occurrences] = [0, 0];
    for (let at = 0; at < ordinals.length; ) {
      const wanted = ordinals[at] as number;
      const step = wanted - postings.ordinal;
      const found = postings.seek(wanted);
      if (found === wanted) {
        documents++;
        occurrences += postings.frequency;
      }
      at = found === wanted ? at + 1 : lowerBound(ordinals, found, at + 1);
      if (pacer.isDue(4 + Math.min(step, BLOCK_POSTINGS))) yield;
    }
    return { documents, occurrences };
  }
}

export interface NestedScope {
  readonly scope: Scope;
  /** See `startsOf`. */
  readonly starts: Int32Array;
}

/** For each of the `holders` in the scope above, the ordinal of its first object in this one; and then how many there are. */
export function* startsOf(segment: Segment, scope: string, holders: number): Steps<Int32Array> {
  const name = `${segment.name}s${scope}`;
  const cached = segment.cache.get<Int32Array>(name);
  if (cached !== undefined) return cached;
  const [starts, pacer] = [new Int32Array(holders + 1), new Pacer()];
  const entry = new Dictionary(segment).find(holdersOf(scope));
  const postings = entry && new Postings(segment, entry);
  for (let holder = 0; postings !== undefined && holder < holders; holder++) {
    const count = postings.ordinal !== END && postings.seek(holder) === holder ? postings.frequency - 1 : 0;
    starts[holder + 1] = (starts[holder] as number) + count;
    if (pacer.isDue()) yield;
  }
  return segment.cache.set(name, starts, starts.byteLength);
}

function* heldBy(holders: ArrayLike<number>, starts: Int32Array): Steps<number[]> {
  const [held, pacer]: [number[], Pacer] = [[], new Pacer()];
  for (let at = 0; at < holders.length; at++) {
    const [first, end] = [starts[holders[at] as number] as number, starts[(holders[at] as number) + 1] as number];
    for (let ordinal = first; ordinal < end; ordinal++) held.push(ordinal);
    if (pacer.isDue(1 + end - first)) yield;
  }
  return held;
}
