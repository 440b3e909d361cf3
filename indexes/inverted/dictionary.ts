/**
 * The terms of a segment, in order, each with where its postings are. This is a storage format.
 *
 *   stream       for each block of up to 64 terms
 *   TERMS        how many, and where its postings and positions start; for each term, how much it shares with the last,
 *                the rest of it, and its counts and sizes
 *   TERM_BLOCKS  the shortest text that is above all earlier terms and not above its first; its length in TERMS
 */
import { KiB } from "../../common/limits.ts";
import { ByteWriter } from "../segments/bytes.ts";
import type { Segment, SegmentWriter } from "../segments/segment.ts";
import { lowerBound } from "../segments/steps.ts";
import { BLOCK_POSTINGS, Stream, type TermEntry } from "./postings.ts";

const BLOCK_TERMS = 64;
const BLOCK_BYTES = 8 * KiB;
/** What a decoded term takes on the heap, besides its characters. */
const TERM_BYTES = 112;

export class DictionaryWriter {
  readonly #terms: ByteWriter;
  readonly #blocks: ByteWriter;
  readonly #block = new ByteWriter();
  #first: TermEntry | undefined;
  #count = 0;
  #last = "";

  constructor(writer: SegmentWriter) {
    this.#terms = writer.stream(Stream.terms);
    this.#blocks = writer.stream(Stream.termBlocks);
  }

  /** In ascending order, which is that of their postings too. */
  add(term: string, entry: TermEntry): void {
    const [block, last] = [this.#block, this.#last];
    let shared = 0;
    while (shared < last.length && term.charCodeAt(shared) === last.charCodeAt(shared)) shared++;
    if (this.#first === undefined) {
      this.#first = entry;
      this.#blocks.text(term.slice(0, shared + 1));
      shared = 0;
    }
    block.number(shared);
    block.text(term, shared);
    block.number(entry.documents);
    block.number(entry.occurrences - entry.documents);
    block.number(entry.postingsBytes);
    block.number(entry.positionsBytes);
    if (entry.documents >= BLOCK_POSTINGS) block.number(entry.tableBytes);
    this.#last = term;
    if (++this.#count === BLOCK_TERMS || block.length > BLOCK_BYTES) this.endBlock();
  }

  /** Must follow the last term. */
  endBlock(): void {
    if (this.#first === undefined) return;
    const terms = this.#terms;
    const start = terms.offset;
    for (const number of [this.#count, this.#first.postingsStart, this.#first.positionsStart]) terms.number(number);
    this.#block.moveTo(terms);
    this.#blocks.number(terms.offset - start);
    this.#first = undefined;
    this.#count = 0;
  }
}

interface Directory {
  readonly firsts: readonly string[];
  /** One more than there are blocks. */
  readonly starts: readonly number[];
}

interface TermBlock {
  readonly terms: readonly string[];
  readonly entries: readonly TermEntry[];
}

const NO_TERMS: TermBlock = { terms: [], entries: [] };

/** A cursor over a segment's terms. */
export class Dictionary {
  /** `undefined` after the last. */
  term: string | undefined;
  readonly #segment: Segment;
  readonly #directory: Directory;
  #number = -1;
  #block = NO_TERMS;
  #at = 0;

  constructor(segment: Segment) {
    this.#segment = segment;
    this.#directory = segment.cache.get<Directory>(`${segment.name}T`) ?? readDirectory(segment);
  }

  get entry(): TermEntry {
    return this.#block.entries[this.#at] as TermEntry;
  }

  find(term: string): TermEntry | undefined {
    return this.seek(term) === term ? this.entry : undefined;
  }

  /** Moves, forward or back, to the first term that is not below `from`. */
  seek(from: string): string | undefined {
    const { firsts } = this.#directory;
    const after = lowerBound(firsts, from);
    this.#enter(firsts[after] === from ? after : Math.max(0, after - 1));
    this.#at = lowerBound(this.#block.terms, from) - 1;
    return this.next();
  }

  next(): string | undefined {
    if (++this.#at >= this.#block.terms.length) {
      this.#enter(this.#number + 1);
      this.#at = 0;
    }
    this.term = this.#block.terms[this.#at];
    return this.term;
  }

  #enter(number: number): void {
    if (number === this.#number) return;
    this.#number = number;
    const { cache, name } = this.#segment;
    const isThere = number < this.#directory.firsts.length;
    this.#block = isThere ? (cache.get<TermBlock>(`${name}t${number}`) ?? this.#read(number)) : NO_TERMS;
  }

  #read(number: number): TermBlock {
    const { starts } = this.#directory;
    const [start, end] = [starts[number] as number, starts[number + 1] as number];
    const reader = this.#segment.read(Stream.terms, start, end - start);
    const base = reader.at;
    const text = reader.bytes.toString("latin1", base, base + end - start);
    const [terms, entries]: [string[], TermEntry[]] = [[], []];
    let [count, postingsStart, positionsStart] = [reader.number(), reader.number(), reader.number()];
    let bytes = 0;
    for (let term = ""; count > 0; count--) {
      const [shared, rest] = [reader.number(), reader.number()];
      term = term.slice(0, shared) + text.slice(reader.at - base, reader.at - base + rest);
      reader.at += rest;
      const documents = reader.number();
      const occurrences = documents + reader.number();
      const [postingsBytes, positionsBytes] = [reader.number(), reader.number()];
      const tableBytes = documents >= BLOCK_POSTINGS ? reader.number() : 0;
      terms.push(term);
      entries.push({
        documents,
        occurrences,
        postingsStart,
        postingsBytes,
        tableBytes,
        positionsStart,
        positionsBytes,
      });
      postingsStart += postingsBytes + tableBytes;
      positionsStart += positionsBytes;
      bytes += TERM_BYTES + term.length;
    }
    return this.#segment.cache.set(`${this.#segment.name}t${number}`, { terms, entries }, bytes);
  }
}

function readDirectory(segment: Segment): Directory {
  const reader = segment.readWhole(Stream.termBlocks);
  const [firsts, starts]: [string[], number[]] = [[], [0]];
  while (reader.at < reader.bytes.length) {
    firsts.push(reader.text());
    starts.push((starts.at(-1) as number) + reader.number());
  }
  return segment.cache.set(`${segment.name}T`, { firsts, starts }, reader.bytes.length + 40 * firsts.length);
}
