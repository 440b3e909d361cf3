/**
 * The postings of many terms as those of one, with their frequencies added up. They are summed in a table by ordinal, and
 * written out as ordinary postings. So a prefix takes time in proportion to its postings, and memory only to the segment's
 * size, however many terms it stands for; and the result has blocks and peaks like any other term.
 */
import type { Memory } from "../../aql/run/memory.ts";
import { SegmentCache } from "../segments/cache.ts";
import { Segment, SegmentWriter } from "../segments/segment.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import { type TokenSet, visitTerms } from "./patterns.ts";
import { END, Postings, PostingsWriter, type TermEntry } from "./postings.ts";
import type { Scope } from "./scopes.ts";

const POSTINGS_PER_STEP = 1024;
const LARGEST_SPARE = 1 << 20;
const NO_CACHE = new SegmentCache(0);

/** A table that is all zeros. Getting a large one from the system takes longer than most searches. */
let spare: Int32Array | undefined;

/** Gives nothing if the segment has none of the tokens. The result has no positions. */
export function* unionOf(scope: Scope, prefix: string, set: TokenSet, memory: Memory): Steps<Postings | undefined> {
  const postings = new Postings(scope.segment);
  let [first, sums]: [TermEntry | undefined, Sums | undefined] = [undefined, undefined];
  const add = function* (entry: TermEntry): Steps {
    for (postings.open(entry); sums?.addSome(postings); ) yield;
  };
  yield* visitTerms(scope.dictionary, prefix, set, function* (entry) {
    if (first !== undefined && sums === undefined) {
      sums = new Sums(scope.size, memory);
      yield* add(first);
    }
    first ??= entry;
    if (sums !== undefined) yield* add(entry);
  });
  return sums === undefined ? first && postings.open(first) : yield* (sums as Sums).toPostings();
}

class Sums {
  /** A bit for each ordinal that has any; and then a frequency and a length for each ordinal. */
  readonly #table: Int32Array;
  readonly #words: number;
  readonly #memory: Memory;
  readonly #bytes: number;
  readonly #pacer = new Pacer();

  constructor(size: number, memory: Memory) {
    this.#words = Math.ceil(size / 32);
    const length = this.#words + 2 * size;
    this.#bytes = 4 * length;
    this.#memory = memory;
    memory.hold(this.#bytes);
    this.#table = spare !== undefined && spare.length >= length ? spare : new Int32Array(length);
    spare = undefined;
  }

  /** Returns whether it is time to yield, and there may be more. */
  addSome(postings: Postings): boolean {
    const [table, words] = [this.#table, this.#words];
    for (let ordinal = postings.next(); ordinal !== END; ordinal = postings.next()) {
      const at = words + 2 * ordinal;
      table[ordinal >>> 5] = (table[ordinal >>> 5] as number) | (1 << (ordinal & 31));
      table[at] = (table[at] as number) + postings.frequency;
      table[at + 1] = postings.length;
      if (this.#pacer.isDue()) return true;
    }
    return false;
  }

  *toPostings(): Steps<Postings> {
    const output = new SegmentWriter();
    const writer = new PostingsWriter(output);
    for (let word = 0; word < this.#words; yield) word = this.#writeSome(word, writer);
    const entry = writer.endTerm() as TermEntry;
    if (this.#table.length <= 2 * LARGEST_SPARE) spare = this.#table;
    this.#memory.hold(output.bytes - this.#bytes);
    return new Postings(new Segment("", 0, output.toMemory(), NO_CACHE), entry);
  }

  /** Clears what it has written, and returns the word at which it stopped. */
  #writeSome(from: number, writer: PostingsWriter): number {
    const [table, words] = [this.#table, this.#words];
    let word = from;
    for (let written = 0; word < words && written < POSTINGS_PER_STEP; table[word++] = 0) {
      for (let rest = table[word] as number; rest !== 0; rest &= rest - 1, written++) {
        const ordinal = 32 * word + 31 - Math.clz32(rest & -rest);
        const at = words + 2 * ordinal;
        writer.add(ordinal, table[at] as number, table[at + 1] as number);
        table[at] = table[at + 1] = 0;
      }
    }
    return word;
  }
}
