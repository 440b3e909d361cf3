/**
 * A term's postings: the documents that have it, how often, and where. This is a storage format, all of it varints.
 *
 *   stream      for each term
 *   POSTINGS    blocks of 128 postings, and then a table of the blocks if there are several
 *               posting   2 × the step from the last ordinal, plus 1 if the frequency is 1; else the frequency; the length
 *               block     the step from the last block's last ordinal, its bytes in each stream, and its peaks
 *   POSITIONS   for each posting, the steps between its positions, if the field keeps them
 *
 * The *length* is the number of tokens that the document has in the field. It is repeated in each posting, so a score needs
 * no other read, and a field that few documents have costs the others nothing.
 *
 * A block's *peaks* are pairs of a frequency and a length, such that no posting has both a higher frequency and a shorter
 * length than all of them. They bound its scores under any statistics, so the best ten can pass over the block unread.
 */
import { type ByteReader, ByteWriter } from "../segments/bytes.ts";
import { FIRST_FREE_STREAM, type Segment, type SegmentWriter } from "../segments/segment.ts";
import { lowerBound } from "../segments/steps.ts";

export const Stream = {
  postings: FIRST_FREE_STREAM,
  positions: FIRST_FREE_STREAM + 1,
  terms: FIRST_FREE_STREAM + 2,
  termBlocks: FIRST_FREE_STREAM + 3,
} as const;

export const BLOCK_POSTINGS = 128;
/** All higher frequencies share one peak. */
const MOST_PEAKS = 8;
/** Above every ordinal. */
export const END = 2 ** 30 - 1;

/** What the dictionary says of a term. */
export interface TermEntry {
  readonly documents: number;
  /** The sum of its frequencies. */
  readonly occurrences: number;
  readonly postingsStart: number;
  readonly postingsBytes: number;
  /** The table follows the postings. */
  readonly tableBytes: number;
  readonly positionsStart: number;
  readonly positionsBytes: number;
}

/** Writes the postings of one term after another. */
export class PostingsWriter {
  /** A posting's positions go here before it is added. */
  readonly positions: ByteWriter;
  readonly #postings: ByteWriter;
  readonly #table = new ByteWriter();
  /** By frequency, the shortest length in the block. */
  readonly #shortest = new Int32Array(MOST_PEAKS + 1).fill(END);
  #highestFrequency = 0;
  #documents = 0;
  #occurrences = 0;
  #ordinal = 0;
  #termStart = { postings: 0, positions: 0 };
  #blockStart = { postings: 0, positions: 0, ordinal: 0 };

  constructor(writer: SegmentWriter) {
    this.#postings = writer.stream(Stream.postings);
    this.positions = writer.stream(Stream.positions);
  }

  add(ordinal: number, frequency: number, length: number): void {
    const postings = this.#postings;
    postings.number(2 * (ordinal - this.#ordinal) + (frequency === 1 ? 1 : 0));
    if (frequency !== 1) postings.number(frequency);
    postings.number(length);
    this.#ordinal = ordinal;
    this.#occurrences += frequency;
    const peak = Math.min(frequency, MOST_PEAKS);
    if (length < (this.#shortest[peak] as number)) this.#shortest[peak] = length;
    if (frequency > this.#highestFrequency) this.#highestFrequency = frequency;
    if (++this.#documents % BLOCK_POSTINGS === 0) this.#endBlock();
  }

  /** Gives nothing if the term had no postings. */
  endTerm(): TermEntry | undefined {
    const documents = this.#documents;
    if (documents === 0) return undefined;
    if (documents > BLOCK_POSTINGS && documents % BLOCK_POSTINGS !== 0) this.#endBlock();
    const { postings: postingsStart, positions: positionsStart } = this.#termStart;
    const postingsBytes = this.#postings.offset - postingsStart;
    const tableBytes = this.#table.length;
    this.#table.moveTo(this.#postings);
    const positionsBytes = this.positions.offset - positionsStart;
    const occurrences = this.#occurrences;
    this.#documents = this.#occurrences = this.#ordinal = 0;
    this.#beginBlock();
    this.#termStart = this.#blockStart;
    return { documents, occurrences, postingsStart, postingsBytes, tableBytes, positionsStart, positionsBytes };
  }

  #endBlock(): void {
    const table = this.#table;
    table.number(this.#ordinal - this.#blockStart.ordinal);
    table.number(this.#postings.offset - this.#blockStart.postings);
    table.number(this.positions.offset - this.#blockStart.positions);
    for (let peak = MOST_PEAKS, shortest = END; peak > 0; peak--) {
      if ((this.#shortest[peak] as number) >= shortest) continue;
      shortest = this.#shortest[peak] as number;
      table.number(peak === MOST_PEAKS ? this.#highestFrequency : peak);
      table.number(shortest);
    }
    table.number(0);
    this.#beginBlock();
  }

  #beginBlock(): void {
    for (let peak = 1; peak <= MOST_PEAKS; peak++) this.#shortest[peak] = END;
    this.#highestFrequency = 0;
    this.#blockStart = { postings: this.#postings.offset, positions: this.positions.offset, ordinal: this.#ordinal };
  }
}

/** The starts have one more item than there are blocks. */
interface BlockTable {
  readonly lastOrdinals: Int32Array;
  readonly postingsStarts: Int32Array;
  readonly positionsStarts: Int32Array;
  readonly peakStarts: Int32Array;
  /** Frequencies and lengths in turn. */
  readonly peaks: Int32Array;
}

/** Rises with the frequency, and falls with the length. */
export interface Scale {
  score(frequency: number, length: number): number;
}

/** A cursor over a term's postings. It only moves forward, and decodes only the blocks that it stops in. */
export class Postings {
  /** -1 before the first posting, and `END` after the last. */
  ordinal = -1;
  readonly #segment: Segment;
  /** Ordinals, frequencies and lengths in turn. */
  readonly #decoded: number[] = [];
  #entry!: TermEntry;
  #table: BlockTable | undefined;
  #block = -1;
  #end = 0;
  #at = 0;
  #positions: ByteReader | undefined;
  /** The posting whose positions that reader stands at. */
  #positionsAt = 0;
  /** Where `blockEndAt` last looked. */
  #peeked = 0;

  constructor(segment: Segment, entry?: TermEntry) {
    this.#segment = segment;
    if (entry !== undefined) this.open(entry);
  }

  /** Starts over, with another term. */
  open(entry: TermEntry): this {
    this.#entry = entry;
    this.#table = entry.documents > BLOCK_POSTINGS ? this.#readTable(entry) : undefined;
    this.ordinal = this.#block = -1;
    this.#at = this.#end = this.#peeked = 0;
    return this;
  }

  get documents(): number {
    return this.#entry.documents;
  }

  get frequency(): number {
    return this.#decoded[this.#at + 1] as number;
  }

  get length(): number {
    return this.#decoded[this.#at + 2] as number;
  }

  /** Moves to the first posting at or after `target`, unless it is there or beyond, and returns its ordinal. */
  seek(target: number): number {
    if (target <= this.ordinal) return this.ordinal;
    const decoded = this.#decoded;
    if (this.#end === 0 || target > (decoded[this.#end - 3] as number)) {
      const table = this.#table;
      const block = table === undefined ? this.#block + 1 : lowerBound(table.lastOrdinals, target, this.#block + 1);
      const isThere = block < (table === undefined ? 1 : table.lastOrdinals.length);
      if (isThere) this.#decode(block);
      if (!isThere || target > (decoded[this.#end - 3] as number)) {
        this.ordinal = END;
        return END;
      }
    }
    let at = this.#at;
    while ((decoded[at] as number) < target) at += 3;
    this.#at = at;
    this.ordinal = decoded[at] as number;
    return this.ordinal;
  }

  next(): number {
    return this.ordinal === END ? END : this.seek(this.ordinal + 1);
  }

  /** Adds the current posting's positions to the list. It can be asked once for each posting. */
  readPositions(list: number[]): void {
    const reader = this.#atPositions();
    for (let left = this.frequency, position = 0; left > 0; left--) {
      position += reader.number();
      list.push(position);
    }
  }

  /** The same, as they are stored. */
  copyPositions(writer: ByteWriter): void {
    if (this.#entry.positionsBytes === 0) return;
    const reader = this.#atPositions();
    const start = reader.at;
    reader.skipNumbers(this.frequency);
    writer.bytes(reader.bytes, start, reader.at);
  }

  /** The last ordinal that the block with `ordinal` spans. It decodes nothing. `blockBound` is then about that block. */
  blockEndAt(ordinal: number): number {
    const lastOrdinals = this.#table?.lastOrdinals;
    if (lastOrdinals === undefined) return END;
    if (this.#peeked < lastOrdinals.length && (lastOrdinals[this.#peeked] as number) < ordinal)
      this.#peeked = lowerBound(lastOrdinals, ordinal, this.#peeked + 1);
    return this.#peeked < lastOrdinals.length ? (lastOrdinals[this.#peeked] as number) : END;
  }

  blockBound(scale: Scale): number {
    let bound = 0;
    if (this.#table === undefined) {
      if (this.#block < 0) this.#decode(0);
      const decoded = this.#decoded;
      for (let at = 0; at < this.#end; at += 3)
        bound = Math.max(bound, scale.score(decoded[at + 1] as number, decoded[at + 2] as number));
    } else if (this.#peeked < this.#table.lastOrdinals.length) {
      const { peakStarts, peaks } = this.#table;
      for (let at = peakStarts[this.#peeked] as number; at < (peakStarts[this.#peeked + 1] as number); at += 2)
        bound = Math.max(bound, scale.score(peaks[at] as number, peaks[at + 1] as number));
    }
    return bound;
  }

  #decode(block: number): void {
    const { documents, postingsStart, postingsBytes } = this.#entry;
    const table = this.#table;
    const start = table === undefined ? 0 : (table.postingsStarts[block] as number);
    const end = table === undefined ? postingsBytes : (table.postingsStarts[block + 1] as number);
    const reader = this.#segment.read(Stream.postings, postingsStart + start, end - start);
    const decoded = this.#decoded;
    const filled = 3 * Math.min(BLOCK_POSTINGS, documents - block * BLOCK_POSTINGS);
    let ordinal = table === undefined || block === 0 ? 0 : (table.lastOrdinals[block - 1] as number);
    for (let at = 0; at < filled; at += 3) {
      const code = reader.number();
      ordinal += code >>> 1;
      decoded[at] = ordinal;
      decoded[at + 1] = (code & 1) === 1 ? 1 : reader.number();
      decoded[at + 2] = reader.number();
    }
    this.#block = block;
    this.#end = filled;
    this.#at = this.#positionsAt = 0;
    this.#positions = undefined;
  }

  /** The caller reads on to the end of the current posting's. */
  #atPositions(): ByteReader {
    if (this.#positions === undefined) {
      const { positionsStart, positionsBytes } = this.#entry;
      const start = this.#table?.positionsStarts[this.#block] ?? 0;
      const end = this.#table?.positionsStarts[this.#block + 1] ?? positionsBytes;
      this.#positions = this.#segment.read(Stream.positions, positionsStart + start, end - start);
    }
    let skipped = 0;
    for (let at = this.#positionsAt; at < this.#at; at += 3) skipped += this.#decoded[at + 1] as number;
    this.#positions.skipNumbers(skipped);
    this.#positionsAt = this.#at + 3;
    return this.#positions;
  }

  #readTable({ documents, postingsStart, postingsBytes, tableBytes }: TermEntry): BlockTable {
    const { cache, name: segment } = this.#segment;
    const name = `${segment}k${postingsStart}`;
    const cached = cache.get<BlockTable>(name);
    if (cached !== undefined) return cached;
    const reader = this.#segment.read(Stream.postings, postingsStart + postingsBytes, tableBytes);
    const blocks = Math.ceil(documents / BLOCK_POSTINGS);
    // One allocation, since most tables are short. It has a number for at most each byte, and a first start thrice.
    const all = new Int32Array(tableBytes + 3);
    const part = (i: number): Int32Array => all.subarray(i * (blocks + 1) - 1, (i + 1) * (blocks + 1) - 1);
    const [lastOrdinals, peaks] = [all.subarray(0, blocks), all.subarray(4 * blocks + 3)];
    const [postingsStarts, positionsStarts, peakStarts] = [part(1), part(2), part(3)];
    for (let block = 0, ordinal = 0, peak = 0; block < blocks; block++) {
      ordinal += reader.number();
      lastOrdinals[block] = ordinal;
      postingsStarts[block + 1] = (postingsStarts[block] as number) + reader.number();
      positionsStarts[block + 1] = (positionsStarts[block] as number) + reader.number();
      for (let frequency = reader.number(); frequency !== 0; frequency = reader.number()) {
        peaks[peak++] = frequency;
        peaks[peak++] = reader.number();
      }
      peakStarts[block + 1] = peak;
    }
    return cache.set(name, { lastOrdinals, postingsStarts, positionsStarts, peakStarts, peaks }, 600 + all.byteLength);
  }
}
