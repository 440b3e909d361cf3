/** Writes that the store does not have yet, and how they are laid over what it has. */
import type { KeyRange, KeyValueReader, Row } from "../../common/storage/key-value.ts";
import { KEY_COST } from "../batch-sizes.ts";
import { partitionPoint } from "../mvcc/sorted-rows.ts";

type Stored = string | Uint8Array;

/** Up to this many new keys are put in their places one by one. More are sorted together. */
const FEW_KEYS = 16;

export class Batch {
  /** `undefined` deletes the key. */
  readonly values = new Map<string, Stored | undefined>();
  /** What it took to make, and will take to write. See `BatchSizes`. */
  cost = 0;
  /** Most batches are never scanned, so the keys are put in order only on demand. */
  #sorted: string[] = [];
  /** A Map's iterator goes on to the keys that are added after it was made. */
  readonly #unsorted = this.values.keys();

  put(key: string, value: Stored | undefined): void {
    this.values.set(key, value);
    this.cost += KEY_COST + (value?.length ?? 0);
  }

  /** In ascending order. */
  keysIn({ from, to }: KeyRange): string[] {
    if (this.#sorted.length < this.values.size) this.#sort();
    return this.#sorted.slice(this.#placeOf(from), this.#placeOf(to));
  }

  #sort(): void {
    const added = Array.from(
      { length: this.values.size - this.#sorted.length },
      () => this.#unsorted.next().value as string,
    );
    if (added.length > FEW_KEYS) this.#sorted = this.#sorted.concat(added).sort();
    else for (const key of added) this.#sorted.splice(this.#placeOf(key), 0, key);
  }

  #placeOf(key: string): number {
    return partitionPoint(this.#sorted, (other) => other < key);
  }
}

/** Reads a store as it will be once a batch has been written to it. It may have been already. */
export class BatchReader implements KeyValueReader {
  readonly #batch: Batch;
  readonly #base: KeyValueReader;

  constructor(batch: Batch, base: KeyValueReader) {
    this.#batch = batch;
    this.#base = base;
  }

  getBytes(key: string): Uint8Array | undefined {
    const { values } = this.#batch;
    if (!values.has(key)) return this.#base.getBytes(key);
    const value = values.get(key);
    return typeof value === "string" ? Buffer.from(value) : value;
  }

  getText(key: string): string | undefined {
    const { values } = this.#batch;
    if (!values.has(key)) return this.#base.getText(key);
    const value = values.get(key);
    return typeof value === "object" ? Buffer.from(value).toString() : value;
  }

  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    const rowAt = (key: string): Row<Uint8Array> => ({ key, value: this.getBytes(key) as Uint8Array });
    return this.#merge(range, this.#base.scanBytes(range), keyOfRow, rowAt);
  }

  scanText(range: KeyRange): Iterable<Row<string>> {
    const rowAt = (key: string): Row<string> => ({ key, value: this.getText(key) as string });
    return this.#merge(range, this.#base.scanText(range), keyOfRow, rowAt);
  }

  scanKeys(range: KeyRange): Iterable<string> {
    return this.#merge(range, this.#base.scanKeys(range), String, String);
  }

  #merge<T>(range: KeyRange, stored: Iterable<T>, keyOf: (item: T) => string, itemAt: (key: string) => T): Iterable<T> {
    const { values } = this.#batch;
    const { reverse = false } = range;
    // The next key of the batch is kept last.
    const keys = reverse ? this.#batch.keysIn(range) : this.#batch.keysIn(range).reverse();
    function* merged(): Iterable<T> {
      for (const item of stored) {
        const storedKey = keyOf(item);
        let isHidden = false;
        for (
          let key = keys.at(-1);
          key !== undefined && (reverse ? key >= storedKey : key <= storedKey);
          key = keys.at(-1)
        ) {
          keys.pop();
          isHidden = key === storedKey;
          if (values.get(key) !== undefined) yield itemAt(key);
        }
        if (!isHidden) yield item;
      }
      for (const key of keys.reverse()) if (values.get(key) !== undefined) yield itemAt(key);
    }
    return keys.length === 0 ? stored : merged();
  }
}

function keyOfRow({ key }: Row<unknown>): string {
  return key;
}
