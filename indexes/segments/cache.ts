import { MiB } from "../../common/limits.ts";

/** What an item costs besides its contents. */
const ITEM_BYTES = 160;

interface Item {
  readonly value: unknown;
  readonly bytes: number;
}

/**
 * The pages of segments, and what has been worked out from them. A name stands for one content for ever, so nothing is
 * ever invalidated. Items are kept in two generations: when the young one is full, the old one goes.
 */
export class SegmentCache {
  readonly #capacityBytes: number;
  readonly #names = new WeakMap<object, string>();
  #young = new Map<string, Item>();
  #old = new Map<string, Item>();
  #youngBytes = 0;
  #lastName = 0;

  constructor(capacityBytes = 64 * MiB) {
    this.#capacityBytes = capacityBytes;
  }

  /** A start for names that no other object has. */
  nameOf(owner: object): string {
    const name = this.#names.get(owner) ?? `${++this.#lastName}:`;
    this.#names.set(owner, name);
    return name;
  }

  get<T>(name: string): T | undefined {
    const young = this.#young.get(name);
    if (young !== undefined) return young.value as T;
    const old = this.#old.get(name);
    return old && this.set(name, old.value as T, old.bytes);
  }

  /** Returns the value, which it does not keep if that is too large. */
  set<T>(name: string, value: T, bytes: number): T {
    const cost = ITEM_BYTES + name.length + bytes;
    if (cost > this.#capacityBytes / 4) return value;
    if (this.#youngBytes + cost > this.#capacityBytes / 2) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#youngBytes = 0;
    }
    this.#young.set(name, { value, bytes });
    this.#youngBytes += cost;
    return value;
  }
}
