/**
 * A segment: some documents in order, and what an index has made of them. It never changes. This is a storage format.
 *
 * It consists of a few *streams* of bytes, each cut into pages, which are the values in the store. Two streams list the
 * documents, and the kind of index has the others. A document's *ordinal* is its number in that list.
 */
import { invariant } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { ByteReader, ByteWriter } from "./bytes.ts";
import type { SegmentCache } from "./cache.ts";

const PAGE_BYTES = 16 * KiB;
const DOCUMENTS_PER_BLOCK = 64;

/** Blocks of documents, each as JSON, and the length of each block. */
const [DOCUMENTS, DOCUMENT_BLOCKS] = [0, 1];
export const FIRST_FREE_STREAM = 2;

export interface ListedDocument {
  readonly key: string;
  /** Documents are in the order of their *places*, which are this and then the key. */
  readonly order: string;
  /** Whatever the index keeps of it, or "". */
  readonly kept: string;
}

export function placeOf({ order, key }: Omit<ListedDocument, "kept">): string {
  return order + key;
}

/** A list that would have only empty strings is left empty. */
type Block = [keys: string[], orders: string[], kept: string[]];

export type PageSource = (stream: number, page: number) => Uint8Array | undefined;

export interface Page {
  readonly stream: number;
  readonly page: number;
  readonly bytes: Uint8Array;
}

export class Segment {
  /** Tells it from all other segments, and starts the names of what is cached about it. */
  readonly name: string;
  /** How many documents it lists. */
  readonly size: number;
  readonly cache: SegmentCache;
  readonly #source: PageSource;
  readonly #lastPages: ({ readonly page: number; readonly bytes: Buffer } | undefined)[] = [];
  #blockStarts: Int32Array | undefined;
  #lastBlock: { readonly number: number; readonly block: Block } | undefined;

  constructor(name: string, size: number, source: PageSource, cache: SegmentCache) {
    this.name = name;
    this.size = size;
    this.cache = cache;
    this.#source = source;
  }

  /** A reader that stands at `offset`, and has at least `length` bytes before it. */
  read(stream: number, offset: number, length: number): ByteReader {
    const [first, start] = [Math.floor(offset / PAGE_BYTES), offset % PAGE_BYTES];
    if (start + length <= PAGE_BYTES) return new ByteReader(this.#page(stream, first), start);
    const joined = Buffer.allocUnsafe(length);
    for (let page = first, filled = 0; filled < length; page++)
      filled += this.#page(stream, page).copy(joined, filled, page === first ? start : 0);
    return new ByteReader(joined);
  }

  readWhole(stream: number): ByteReader {
    const pages: Uint8Array[] = [];
    for (let page = this.#source(stream, 0); page !== undefined; ) {
      pages.push(page);
      page = page.length === PAGE_BYTES ? this.#source(stream, pages.length) : undefined;
    }
    return new ByteReader(Buffer.concat(pages));
  }

  document(ordinal: number): ListedDocument {
    const [keys, orders, kept] = this.#block(Math.floor(ordinal / DOCUMENTS_PER_BLOCK));
    const at = ordinal % DOCUMENTS_PER_BLOCK;
    return { key: keys[at] as string, order: orders[at] ?? "", kept: kept[at] ?? "" };
  }

  placeAt(ordinal: number): string {
    return placeOf(this.document(ordinal));
  }

  ordinalOf(place: string): number | undefined {
    for (let low = 0, high = this.size; low < high; ) {
      const middle = (low + high) >>> 1;
      const found = this.placeAt(middle);
      if (found === place) return middle;
      if (found < place) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  #page(stream: number, page: number): Buffer {
    const last = this.#lastPages[stream];
    if (last?.page === page) return last.bytes;
    const name = `${this.name}p${stream}.${page}`;
    let bytes = this.cache.get<Buffer>(name);
    if (bytes === undefined) {
      const stored = this.#source(stream, page);
      invariant(stored !== undefined, "a segment has all its pages");
      bytes = this.cache.set(name, Buffer.from(stored.buffer, stored.byteOffset, stored.length), stored.length);
    }
    this.#lastPages[stream] = { page, bytes };
    return bytes;
  }

  #block(number: number): Block {
    if (this.#lastBlock?.number === number) return this.#lastBlock.block;
    const name = `${this.name}b${number}`;
    let block = this.cache.get<Block>(name);
    if (block === undefined) {
      this.#blockStarts ??= this.cache.get<Int32Array>(`${this.name}B`) ?? this.#readBlockStarts();
      const start = this.#blockStarts[number] as number;
      const length = (this.#blockStarts[number + 1] as number) - start;
      const { bytes, at } = this.read(DOCUMENTS, start, length);
      block = this.cache.set(name, JSON.parse(bytes.toString("utf8", at, at + length)) as Block, 4 * length);
    }
    this.#lastBlock = { number, block };
    return block;
  }

  #readBlockStarts(): Int32Array {
    const lengths = this.readWhole(DOCUMENT_BLOCKS);
    const starts = new Int32Array(Math.ceil(this.size / DOCUMENTS_PER_BLOCK) + 1);
    for (let i = 1; i < starts.length; i++) starts[i] = (starts[i - 1] as number) + lengths.number();
    return this.cache.set(`${this.name}B`, starts, starts.byteLength);
  }
}

/** Whoever drives the work takes the full pages between its steps, so a segment need never be in memory as a whole. */
export class SegmentWriter {
  size = 0;
  readonly #streams = new Map<number, ByteWriter>();
  #unlisted: ListedDocument[] = [];

  get bytes(): number {
    let bytes = 0;
    for (const { offset } of this.#streams.values()) bytes += offset;
    return bytes;
  }

  /** What `takePages` would give, and a little more. */
  get heldBytes(): number {
    let bytes = 0;
    for (const { length } of this.#streams.values()) bytes += length - (length % PAGE_BYTES);
    return bytes;
  }

  stream(stream: number): ByteWriter {
    const writer = this.#streams.get(stream) ?? new ByteWriter();
    this.#streams.set(stream, writer);
    return writer;
  }

  /** In the order of their places. */
  list(document: ListedDocument): void {
    this.size++;
    if (this.#unlisted.push(document) === DOCUMENTS_PER_BLOCK) this.#endBlock();
  }

  /** Nothing may be added after the call that `isLast`. */
  takePages(isLast: boolean): Page[] {
    if (isLast && this.#unlisted.length > 0) this.#endBlock();
    return [...this.#streams].flatMap(([stream, writer]) => {
      const first = (writer.offset - writer.length) / PAGE_BYTES;
      return writer.take(PAGE_BYTES, isLast).map((bytes, i) => ({ stream, page: first + i, bytes }));
    });
  }

  /** Ends a segment that stays in memory. */
  toMemory(): PageSource {
    const streams: Uint8Array[][] = [];
    for (const { stream, page, bytes } of this.takePages(true)) {
      streams[stream] ??= [];
      streams[stream][page] = bytes;
    }
    return (stream, page) => streams[stream]?.[page];
  }

  #endBlock(): void {
    const documents = this.#unlisted;
    const all = (name: keyof ListedDocument): string[] =>
      documents.some((document) => document[name] !== "") ? documents.map((document) => document[name]) : [];
    const block: Block = [all("key"), all("order"), all("kept")];
    const bytes = Buffer.from(JSON.stringify(block));
    this.stream(DOCUMENTS).bytes(bytes);
    this.stream(DOCUMENT_BLOCKS).number(bytes.length);
    this.#unlisted = [];
  }
}
