/** Ways to read a cursor in short steps, for the scans of any kind of index. */
import type { Cursor } from "../aql/storage.ts";

/** The first read is short, in case a limit wants only a few. */
export const FIRST_ROWS = 32;
export const MOST_ROWS = 1000;

/** `undefined` is a moment of work that found nothing. The query may give up its turn there. */
export type Found<T> = Iterable<T | undefined>;

/** Empty only at the cursor's end. */
export function* someOf<Item>(cursor: Cursor<Item>, count: number): Generator<undefined, Item[]> {
  let items = cursor.next(count);
  for (; items?.length === 0; items = cursor.next(count)) yield undefined;
  return items ?? [];
}

export function* firstOf<Item>(cursor: Cursor<Item>): Generator<undefined, Item | undefined> {
  return (yield* someOf(cursor, 1))[0];
}

/** All of a cursor, in reads that grow. */
export function* drain<Item, T>(cursor: Cursor<Item>, flush: T, convert: (item: Item) => T | undefined): Found<T> {
  for (let count = FIRST_ROWS; ; count = Math.min(count * 4, MOST_ROWS)) {
    const items = cursor.next(count);
    if (items === undefined) return;
    for (const item of items) yield convert(item);
    // Only once these have gone down the pipeline can a limit say that they were enough.
    yield items.length === count ? flush : undefined;
  }
}
