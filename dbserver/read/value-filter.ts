/**
 * A Bloom filter of the values in one index. It tells that a value is absent at a hundredth of the cost of opening a range.
 *
 * Invariant: once it is built, it holds every value that the index does. It is built in steps while the index changes,
 * and is told of each entry that is added meanwhile, so none can slip in behind the scan. Removed values stay in it.
 */
import { fnv1a } from "../../common/fnv.ts";
import { type KeyValueReader, keyAfter } from "../../common/storage/key-value.ts";
import { ENTRIES_END, type StoredIndex, valuesIn } from "../storage/stored-index.ts";

/** Each value sets three bits of one word. At the first figure 1% of absent values pass, and at the second 4%. */
const FIRST_VALUES_PER_WORD = 2;
const MOST_VALUES_PER_WORD = 4;
const LEAST_WORDS = 64;
/** Opening a range costs about as much as adding this many entries. */
const ENTRIES_PER_READ = 32;
const ENTRIES_PER_STEP = 128;

export class ValueFilter {
  readonly #prefix: string;
  readonly #words: Uint32Array;
  #values = 0;
  /** Where the scan goes on. Absent once it has ended. */
  #buildFrom: string | undefined;

  constructor({ prefix, entries }: StoredIndex) {
    this.#prefix = prefix;
    this.#buildFrom = prefix;
    this.#words = new Uint32Array(ValueFilter.bytesFor(entries) / Uint32Array.BYTES_PER_ELEMENT);
  }

  static bytesFor(entries: number): number {
    return (LEAST_WORDS + Math.ceil(entries / FIRST_VALUES_PER_WORD)) * Uint32Array.BYTES_PER_ELEMENT;
  }

  /** After this many reads that found nothing, a filter would have been cheaper. */
  static readsWorthOne(entries: number): number {
    return entries / ENTRIES_PER_READ;
  }

  get bytes(): number {
    return this.#words.byteLength;
  }

  /** So many values have come and gone that a new one would do better. */
  get isCrowded(): boolean {
    return this.#values > MOST_VALUES_PER_WORD * this.#words.length;
  }

  excludes(values: string): boolean {
    if (this.#buildFrom !== undefined) return false;
    const hash = fnv1a(values) >>> 0;
    return (~(this.#words[hash % this.#words.length] as number) & bitsOf(hash)) !== 0;
  }

  add(values: string): void {
    const hash = fnv1a(values) >>> 0;
    const [place, bits] = [hash % this.#words.length, bitsOf(hash)];
    const word = this.#words[place] as number;
    if ((~word & bits) !== 0) this.#values++;
    this.#words[place] = word | bits;
  }

  /** Takes one step, if any is left. */
  buildOn(store: KeyValueReader): void {
    const from = this.#buildFrom;
    if (from === undefined) return;
    let added = 0;
    for (const entry of store.scanText({ from, to: this.#prefix + ENTRIES_END })) {
      this.add(valuesIn(this.#prefix, entry));
      if (++added < ENTRIES_PER_STEP) continue;
      this.#buildFrom = keyAfter(entry.key);
      return;
    }
    this.#buildFrom = undefined;
  }
}

function bitsOf(hash: number): number {
  const mixed = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  return (1 << (mixed >>> 27)) | (1 << ((mixed >>> 22) & 31)) | (1 << ((mixed >>> 17) & 31));
}
