/**
 * Reads the ranges that a look-up asks of a sorted index: one after the other, which gives the index's own order, or
 * merged, which gives the order of its later columns.
 */
import { weigh } from "../../aql/functions/cost.ts";
import type { Row } from "../../aql/query.ts";
import type { Run } from "../../aql/run/run.ts";
import { compareKeys, Heap, Sorter } from "../../aql/run/sorter.ts";
import { type Cursor, type IndexRange, type PlacedEntry, WHOLE_RANGE } from "../../aql/storage.ts";
import { attributePicker } from "../../common/documents/pick.ts";
import { KiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { drain, FIRST_ROWS, type Found, firstOf, MOST_ROWS, someOf } from "../cursors.ts";
import { isExpanded, splitField, valueAt } from "../fields.ts";
import type { CompiledLookup, ShardReader } from "../kind.ts";
import { columnsOf, LookupRanges, type RangeLookup } from "./ranges.ts";
import type { Spans } from "./spans.ts";

/** Up to this many ranges are each opened by themselves. */
const FEW_RANGES = 64;
/** Opening a range costs about as much as stepping over this many entries, or as looking up as many absent keys. */
export const MISSES_PER_SEEK = 8;
/** A merge reads this many entries of each range at first. Later reads grow, to about the second figure in all. */
const FIRST_MERGED_ROWS = 2;
const MOST_MERGED_ROWS = 4096;
/** What an open range takes in a merge, apart from its entries. */
const OPEN_RANGE_BYTES = 2 * KiB;

export class SortedScan implements CompiledLookup {
  readonly mayRepeat: boolean;
  readonly #lookup: RangeLookup;
  readonly #ranges: LookupRanges;

  constructor(lookup: RangeLookup) {
    this.mayRepeat = lookup.index.fields.some(isExpanded);
    this.#lookup = lookup;
    this.#ranges = new LookupRanges(lookup);
  }

  mayMiss(row: Row, run: Run): boolean {
    return this.#ranges.mayMiss(row, run);
  }

  find<T>(row: Row, reader: ShardReader<T>): Found<T> {
    if (!this.#ranges.isSole || this.#lookup.mergesFrom !== undefined) return this.#inSpans(row, reader);
    const range = this.#ranges.soleRange(row, reader.run);
    return range === undefined ? [] : this.#inRange(range, reader);
  }

  *#inSpans<T>(row: Row, reader: ShardReader<T>): Found<T> {
    const { mergesFrom, equal } = this.#lookup;
    const spans = yield* this.#ranges.spans(row, reader.run, reader.reverse);
    if (mergesFrom !== undefined && spans.depth < mergesFrom) return yield* this.#sorted(spans, mergesFrom, reader);
    if (mergesFrom !== undefined && spans.count > 1) return yield* this.#merged(spans, mergesFrom, reader);
    if (spans.count > FEW_RANGES) return yield* this.#along(spans, reader);
    const isPoint = this.#ranges.isPoint && spans.depth === equal.length;
    for (; spans.current !== undefined; spans.next()) {
      yield* this.#inRange(isPoint ? { ...spans.current, isPoint } : spans.current, reader);
      yield undefined;
    }
  }

  #inRange<T>(range: IndexRange, reader: ShardReader<T>): Found<T> {
    const lookup = this.#lookup;
    reader.run.statistics.seeks++;
    const cursor = reader.source.entries(lookup.index.id, range, reader.reverse);
    return drain(cursor, reader.flush, (entry) => reader.fromEntry(entry, lookup));
  }

  #open<T>(range: IndexRange, { run, source, reverse }: ShardReader<T>): Cursor<PlacedEntry> {
    run.statistics.seeks++;
    return source.placedEntries(this.#lookup.index.id, range, reverse);
  }

  /** Reads on from one range into the next while they lie close together, and opens the index anew where they do not. */
  *#along<T>(spans: Spans, reader: ShardReader<T>): Found<T> {
    while (spans.current !== undefined) {
      const first = spans.current;
      const cursor = this.#open(spans.rest, reader);
      // Opened at the same range again, the index might give the same misses.
      for (let misses = 0, count = MISSES_PER_SEEK; misses < MISSES_PER_SEEK / 2 || spans.current === first; ) {
        const entries = cursor.next(count);
        if (entries === undefined) return;
        for (const entry of entries) {
          spans.skipTo(entry.place);
          if (spans.current === undefined) return;
          const isWanted = spans.current.from <= entry.place && entry.place < spans.current.to;
          misses = isWanted ? 0 : misses + 1;
          yield isWanted ? reader.fromEntry(entry.read(), this.#lookup) : undefined;
        }
        yield count >= FIRST_ROWS && misses === 0 ? reader.flush : undefined;
        count = Math.min(count * 2, MOST_ROWS);
      }
    }
  }

  /** For `FILTER d.a IN [1, 2] SORT d.b` on the index (a, b). Each range is in the order of b, so their heads suffice. */
  *#merged<T>(spans: Spans, depth: number, reader: ShardReader<T>): Found<T> {
    const memory = reader.run.memory.share();
    const direction = reader.reverse ? -1 : 1;
    const heap = new Heap<OpenRange>([], (a, b) => (a.rank === b.rank ? 0 : a.rank < b.rank ? -direction : direction));
    try {
      let count = 0;
      while (spans.current !== undefined) {
        const range = new OpenRange(this.#open(spans.current, reader), spans.prefixLength(depth));
        spans.next();
        if (yield* range.read(FIRST_MERGED_ROWS)) {
          memory.hold(OPEN_RANGE_BYTES + FIRST_MERGED_ROWS * range.head.place.length);
          heap.push(range);
          count++;
        } else if (spans.count > FEW_RANGES && spans.current !== undefined) {
          // There may be billions of empty ranges, so ask the index where it goes on.
          const next = yield* firstOf(this.#open(spans.rest, reader));
          if (next === undefined) break;
          spans.skipTo(next.place);
        }
        yield undefined;
      }

      const mostRows = Math.max(FIRST_MERGED_ROWS, Math.floor(MOST_MERGED_ROWS / count));
      for (let range = heap.top, given = 0, flushAt = FIRST_ROWS; range !== undefined; range = heap.top) {
        yield reader.fromEntry(range.head.read(), this.#lookup);
        if (++given === flushAt) {
          flushAt *= 4;
          yield reader.flush;
        }
        if (range.advance() || (yield* range.read(Math.min(given + FIRST_MERGED_ROWS, mostRows)))) heap.sift();
        else heap.pop();
      }
    } finally {
      memory.release();
    }
  }

  /** Stands in for a merge where a value is too heavy to open a range for. It sorts all that might match. */
  *#sorted<T>(spans: Spans, depth: number, reader: ShardReader<T>): Found<T> {
    const { run, source, reverse } = reader;
    const paths = columnsOf(this.#lookup.index)
      .slice(depth)
      .map((column) => splitField(column).path);
    const pick = attributePicker(paths.map(([name = ""]) => name));
    const sorter = new Sorter<Value[]>(compareKeys(paths.map(() => reverse)));
    const memory = run.memory.share();
    try {
      for (; spans.current !== undefined; spans.next()) {
        for (const key of drain(this.#open(spans.current, reader), undefined, (entry) => entry.read().key)) {
          yield undefined;
          if (key === undefined) continue;
          const text = source.document(key);
          run.spend(text.length);
          const document = pick(text);
          const item = [...paths.map((path) => valueAt(document, path)), key];
          memory.hold(weigh(item));
          sorter.add(item);
        }
      }
      for (const item of sorter.sorted())
        yield reader.fromEntry({ key: item.at(-1) as string, values: undefined }, this.#lookup);
    } finally {
      memory.release();
    }
  }
}

/** One of the ranges of a merge, and the entries that have been read from it ahead. */
class OpenRange {
  /** The place of `head`, less the columns in which the ranges differ. */
  rank = WHOLE_RANGE.to;
  readonly #cursor: Cursor<PlacedEntry>;
  readonly #prefixLength: number;
  #entries: readonly PlacedEntry[] = [];
  #at = 0;

  constructor(cursor: Cursor<PlacedEntry>, prefixLength: number) {
    this.#cursor = cursor;
    this.#prefixLength = prefixLength;
  }

  get head(): PlacedEntry {
    return this.#entries[this.#at] as PlacedEntry;
  }

  /** Says whether another entry was at hand. */
  advance(): boolean {
    const next = this.#entries[++this.#at];
    if (next !== undefined) this.rank = next.place.slice(this.#prefixLength);
    return next !== undefined;
  }

  /** Says whether the range had any more. */
  *read(count: number): Generator<undefined, boolean> {
    this.#entries = yield* someOf(this.#cursor, count);
    this.#at = -1;
    return this.advance();
  }
}
