/**
 * A map of strings that may grow to millions of entries on a server that has to stay responsive.
 *
 * V8's `Map` grows by rehashing all of itself at once, which takes over a second at 4 million entries, and it holds no
 * more than 2^24. So once this one is large, it deals its keys out over many. It cannot be iterated, as it keeps no order.
 */
import { fnv1a } from "./fnv.ts";

/** Dealing out this many takes about 10 ms. */
const SPLIT_AT = 32_768;
const PART_BITS = 9;
const NO_PARTS: readonly never[] = [];

export class LargeMap<V> {
  #whole: Map<string, V> | undefined = new Map();
  #parts: readonly Map<string, V>[] = NO_PARTS;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get(key: string): V | undefined {
    return this.#partOf(key).get(key);
  }

  has(key: string): boolean {
    return this.#partOf(key).has(key);
  }

  /** Returns whether the key is new. */
  set(key: string, value: V): boolean {
    const part = this.#partOf(key);
    const before = part.size;
    if (part.set(key, value).size === before) return false;
    if (++this.#size === SPLIT_AT) this.#split(part);
    return true;
  }

  #partOf(key: string): Map<string, V> {
    return this.#whole ?? (this.#parts[fnv1a(key) >>> (32 - PART_BITS)] as Map<string, V>);
  }

  #split(whole: Map<string, V>): void {
    this.#whole = undefined;
    this.#parts = Array.from({ length: 2 ** PART_BITS }, () => new Map());
    for (const [key, value] of whole) this.#partOf(key).set(key, value);
  }
}

export class LargeSet {
  readonly #members = new LargeMap<true>();

  has(key: string): boolean {
    return this.#members.has(key);
  }

  /** Returns whether the key is new. */
  add(key: string): boolean {
    return this.#members.set(key, true);
  }
}
