/** Scans are generators of slices. Making one slice takes bounded work, so a slice may well be empty. */
import type { Cursor } from "../../aql/storage.ts";
import { KiB } from "../../common/limits.ts";
import { type KeyRange, type KeyValueReader, keyAfter, type Row } from "../../common/storage/key-value.ts";

export const SLICE_BYTES = 512 * KiB;
export const SLICE_ROWS = 1000;

/** A row's key is its place in the scan: a document's encoded key, or an entry's uncut values and then that. */
export type Slices = Iterable<readonly Row<string>[]>;

/** How a scan is read. The reader changes `count` as it goes, so that a `LIMIT 1` does not read a thousand rows. */
export interface Pace {
  readonly reverse: boolean;
  count: number;
}

/**
 * Holds no iterator of the store between slices. It ends early, after a row that `isLast` picks. Unless the range says
 * so, only the first slice fills the cache: it is all of a look-up, and little of a long scan.
 */
export function* storedSlices(
  reader: Pick<KeyValueReader, "scanText">,
  range: KeyRange,
  pace: Pace,
  isLast?: (value: string) => boolean,
): Iterable<Row<string>[]> {
  for (let rest: KeyRange | undefined = range; rest !== undefined; ) {
    const { from, to }: KeyRange = rest;
    const slice: Row<string>[] = [];
    const fillsCache: boolean = range.fillsCache ?? rest === range;
    let bytes = 0;
    rest = undefined;
    for (const row of reader.scanText({ from, to, reverse: pace.reverse, fillsCache, keyOf: range.keyOf })) {
      slice.push(row);
      bytes += row.value.length;
      if (isLast?.(row.value)) break;
      if (slice.length < pace.count && bytes < SLICE_BYTES) continue;
      rest = pace.reverse ? { from, to: row.key } : { from: keyAfter(row.key), to };
      break;
    }
    yield slice;
  }
}

/** Merges two scans that have no key in common. */
export function* merged(first: Slices, second: Slices, { reverse }: Pace): Slices {
  const [left, right] = [new Side(first), new Side(second)];
  while (!(left.isDone && right.isDone)) {
    left.refill();
    right.refill();
    const slice: Row<string>[] = [];
    for (;;) {
      const [a, b] = [left.head, right.head];
      if ((a === undefined && !left.isDone) || (b === undefined && !right.isDone)) break;
      const row = a === undefined || b === undefined ? (a ?? b) : a.key < b.key !== reverse ? a : b;
      if (row === undefined) break;
      slice.push(row);
      (row === a ? left : right).advance();
    }
    yield slice;
  }
}

export function cursorOver<T>(
  scan: (pace: Pace) => Slices,
  reverse: boolean,
  decode: (row: Row<string>) => T,
): Cursor<T> {
  const pace = { reverse, count: 1 };
  const side = new Side(scan(pace));
  return {
    next(count) {
      pace.count = Math.min(count, SLICE_ROWS);
      side.refill();
      if (side.isDone) return undefined;
      const items: T[] = [];
      for (; side.head !== undefined && items.length < count; side.advance()) items.push(decode(side.head));
      return items;
    },
  };
}

/** A scan, with what is left of its last slice. */
class Side {
  isDone = false;
  readonly #slices: Iterator<readonly Row<string>[]>;
  #slice: readonly Row<string>[] = [];
  #at = 0;

  constructor(slices: Slices) {
    this.#slices = slices[Symbol.iterator]();
  }

  get head(): Row<string> | undefined {
    return this.#slice[this.#at];
  }

  advance(): void {
    this.#at++;
  }

  refill(): void {
    if (this.isDone || this.#at < this.#slice.length) return;
    const { done, value } = this.#slices.next();
    this.isDone = done === true;
    this.#slice = done ? [] : value;
    this.#at = 0;
  }
}
