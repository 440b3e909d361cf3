/** A map that keeps only the entries that were used last. */
export class LruCache<K, V> {
  readonly #capacity: number;
  readonly #entries = new Map<K, V>();
  #newest: K | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(key: K): V | undefined {
    const value = this.#entries.get(key);
    if (value !== undefined && key !== this.#newest) this.set(key, value);
    return value;
  }

  /** Returns the value that had to go, if one did. */
  set(key: K, value: V): V | undefined {
    this.#entries.delete(key);
    this.#entries.set(key, value);
    this.#newest = key;
    if (this.#entries.size <= this.#capacity) return undefined;
    const [oldest, evicted] = this.#entries.entries().next().value as [K, V];
    this.#entries.delete(oldest);
    return evicted;
  }

  delete(key: K): void {
    this.#entries.delete(key);
  }

  entries(): Iterable<[K, V]> {
    return this.#entries.entries();
  }
}
