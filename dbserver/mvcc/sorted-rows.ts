import type { KeyRange, Row } from "../../common/storage/key-value.ts";

const CHUNK_ROWS = 256;

/** An ordered map in memory. It is a list of short sorted arrays, so that an insert moves few rows. */
export class SortedRows {
  /** None is empty. */
  readonly #chunks: Row<string>[][] = [];

  /** Does nothing if the key is there. */
  add(row: Row<string>): void {
    const index = Math.min(this.#chunkFor(row.key), this.#chunks.length - 1);
    const chunk = this.#chunks[index];
    if (chunk === undefined) {
      this.#chunks.push([row]);
      return;
    }
    const place = placeIn(chunk, row.key);
    if (chunk[place]?.key === row.key) return;
    chunk.splice(place, 0, row);
    if (chunk.length >= 2 * CHUNK_ROWS) this.#chunks.splice(index + 1, 0, chunk.splice(CHUNK_ROWS));
  }

  remove(key: string): void {
    const index = this.#chunkFor(key);
    const chunk = this.#chunks[index] ?? [];
    const place = placeIn(chunk, key);
    if (chunk[place]?.key !== key) return;
    chunk.splice(place, 1);
    if (chunk.length === 0) this.#chunks.splice(index, 1);
  }

  /** It must not change while this is read. */
  *scanText({ from, to, reverse }: KeyRange): Iterable<Row<string>> {
    const step = reverse ? -1 : 1;
    const first = Math.min(this.#chunkFor(reverse ? to : from), this.#chunks.length - 1);
    for (let index = first; index >= 0 && index < this.#chunks.length; index += step) {
      const chunk = this.#chunks[index] as Row<string>[];
      const start = reverse ? placeIn(chunk, to) - 1 : placeIn(chunk, from);
      for (let at = start; at >= 0 && at < chunk.length; at += step) {
        const row = chunk[at] as Row<string>;
        if (row.key < from || row.key >= to) return;
        yield row;
      }
    }
  }

  /** The first chunk that ends at or after `key`. */
  #chunkFor(key: string): number {
    return partitionPoint(this.#chunks, (chunk) => (chunk.at(-1) as Row<string>).key < key);
  }
}

/** How many items at the start satisfy `isBefore`, which holds for none after one for which it fails. */
export function partitionPoint<T>(items: readonly T[], isBefore: (item: T) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(items[middle] as T)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function placeIn(chunk: readonly Row<string>[], key: string): number {
  return partitionPoint(chunk, (row) => row.key < key);
}
