import { Heap } from "../run/sorter.ts";

/** How many of the lightest items a search reads ahead for, whenever it has to wait for the first. */
const READ_AHEAD = 128;

/** Gives the lightest item first, and of equal ones the earliest. */
export class Queue<T> {
  readonly #heap = new Heap<{ item: T; weight: number; serial: number }>(
    [],
    (a, b) => a.weight - b.weight || a.serial - b.serial,
  );
  #serial = 0;

  /** Infinite if it is empty. */
  get leastWeight(): number {
    return this.#heap.top?.weight ?? Number.POSITIVE_INFINITY;
  }

  add(item: T, weight: number): void {
    this.#heap.push({ item, weight, serial: this.#serial++ });
  }

  take(): T | undefined {
    const top = this.#heap.top;
    this.#heap.pop();
    return top?.item;
  }

  /** Some that are likely to be taken soon. */
  upcoming(): T[] {
    return this.#heap.nearTop(READ_AHEAD).map(({ item }) => item);
  }
}
