import { compareValues } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";

/** Sorting this many at once takes a few milliseconds. */
const RUN_LENGTH = 4096;

export type Compare<T> = (a: T, b: T) => number;

/** Compares lists of values, which start at `offset` in each array. */
export function compareKeys(descending: readonly boolean[], offset = 0): Compare<readonly Value[]> {
  return (a, b) => {
    for (let i = 0; i < descending.length; i++) {
      const order = compareValues(a[offset + i] as Value, b[offset + i] as Value);
      if (order !== 0) return descending[i] ? -order : order;
    }
    return 0;
  };
}

/** A binary heap whose least item is looked at, changed in place, and sifted. Merges are made of that. */
export class Heap<T> {
  readonly #items: T[];
  readonly #compare: Compare<T>;

  constructor(items: readonly T[], compare: Compare<T>) {
    this.#items = items.toSorted(compare);
    this.#compare = compare;
  }

  get top(): T | undefined {
    return this.#items[0];
  }

  /** Some of the least, in no order. */
  nearTop(count: number): T[] {
    return this.#items.slice(0, count);
  }

  push(item: T): void {
    const items = this.#items;
    let index = items.length;
    for (let parent = (index - 1) >> 1; index > 0; index = parent, parent = (index - 1) >> 1) {
      if (this.#compare(items[parent] as T, item) <= 0) break;
      items[index] = items[parent] as T;
    }
    items[index] = item;
  }

  pop(): void {
    const last = this.#items.pop() as T;
    if (this.#items.length === 0) return;
    this.#items[0] = last;
    this.sift();
  }

  /** Called after the top has grown. */
  sift(): void {
    const items = this.#items;
    const item = items[0] as T;
    let index = 0;
    for (let child = 1; child < items.length; child = 2 * index + 1) {
      if (child + 1 < items.length && this.#compare(items[child + 1] as T, items[child] as T) < 0) child++;
      if (this.#compare(item, items[child] as T) <= 0) break;
      items[index] = items[child] as T;
      index = child;
    }
    items[index] = item;
  }
}

/** A stable sort that never does much at once: short runs are sorted as they fill, and merged as they are read. */
export class Sorter<T> {
  readonly #compare: Compare<T>;
  readonly #wanted: number;
  #runs: T[][] = [];
  #current: T[] = [];
  /** Once `wanted` items are known, the last of them. Nothing that is not below it can be wanted. */
  #bar: T | undefined;

  /** If only the first `wanted` will be read, and they are few, no more than twice as many are kept. */
  constructor(compare: Compare<T>, wanted = Number.POSITIVE_INFINITY) {
    this.#compare = compare;
    this.#wanted = wanted;
  }

  get keepsAll(): boolean {
    return this.#wanted > RUN_LENGTH;
  }

  get size(): number {
    return this.#runs.length * RUN_LENGTH + this.#current.length;
  }

  /** Forgets its items, but not what they have shown to be unwanted. */
  clear(): void {
    this.#runs = [];
    this.#current = [];
  }

  admits(item: T): boolean {
    return this.#bar === undefined || this.#compare(item, this.#bar) < 0;
  }

  /** Returns the items that are left, if it has just thrown some away. */
  add(item: T): readonly T[] | undefined {
    this.#current.push(item);
    if (this.#current.length < (this.keepsAll ? RUN_LENGTH : 2 * this.#wanted + 16)) return undefined;
    this.#current.sort(this.#compare);
    if (this.keepsAll) {
      this.#runs.push(this.#current);
      this.#current = [];
      return undefined;
    }
    this.#current.length = this.#wanted;
    this.#bar = this.#current.at(-1);
    return this.#current;
  }

  *sorted(): Iterable<T> {
    this.#current.sort(this.#compare);
    if (this.#runs.length === 0) return yield* this.#current;
    const runs = [...this.#runs, this.#current]
      .filter((run) => run.length > 0)
      .map((items, rank) => ({ items, rank, at: 0 }));
    const heap = new Heap(runs, (a, b) => this.#compare(a.items[a.at] as T, b.items[b.at] as T) || a.rank - b.rank);
    for (let run = heap.top; run !== undefined; run = heap.top) {
      yield run.items[run.at++] as T;
      if (run.at === run.items.length) heap.pop();
      else heap.sift();
    }
  }
}

/** Yields after each item, so that the run can pause. */
export function* inOrder<T>(items: Iterable<T>, compare: Compare<T>): Generator<undefined, Iterable<T>> {
  const sorter = new Sorter<T>(compare);
  for (const item of items) yield void sorter.add(item);
  return sorter.sorted();
}
