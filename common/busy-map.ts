/**
 * A map whose entries come and go all the time, such as one of the calls under way.
 *
 * A plain `Map` is costly there. V8 replaces its table after every few deletions, and leaves in the old one its entries
 * and a link to the new. Once one table is in the old generation, that chain keeps every later one alive until the next
 * full collection, with every request that was ever in them. Starting a new `Map` now and then cuts the chain.
 */
const RENEW_AFTER_DELETIONS = 256;

export class BusyMap<K, V> {
  #entries = new Map<K, V>();
  #deletions = 0;

  get size(): number {
    return this.#entries.size;
  }

  get(key: K): V | undefined {
    return this.#entries.get(key);
  }

  has(key: K): boolean {
    return this.#entries.has(key);
  }

  set(key: K, value: V): void {
    // A large one is slow to copy, and seldom gets a new table.
    if (this.#deletions >= RENEW_AFTER_DELETIONS && this.#entries.size <= RENEW_AFTER_DELETIONS) {
      this.#entries = new Map(this.#entries);
      this.#deletions = 0;
    }
    this.#entries.set(key, value);
  }

  delete(key: K): boolean {
    this.#deletions++;
    return this.#entries.delete(key);
  }

  clear(): void {
    this.#entries.clear();
  }

  /** A loop over this, or over `values`, may delete entries, but must not set any. */
  keys(): Iterable<K> {
    return this.#entries.keys();
  }

  values(): Iterable<V> {
    return this.#entries.values();
  }
}
