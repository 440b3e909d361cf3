/**
 * The distinct values of a list in ascending order, which is how an index is walked for it.
 *
 * Sorting millions of values takes seconds, so the work comes in short steps. Whoever needs the result takes the next
 * step, and so all the shards that are given one list sort it once between them.
 */
import { compareValues } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { weigh } from "../functions/cost.ts";
import { Sorter } from "./sorter.ts";

const VALUES_PER_STEP = 64;
/** A sorted copy shares the values with its list. */
const SORTED_ELEMENT_BYTES = 8;

export class SortedList {
  /** Absent until the last step. */
  values: readonly Value[] | undefined;
  /** The weight of the heaviest value. */
  heaviestBytes = 0;
  /** What it takes beside the list, which is nothing if that was in order. */
  bytes = 0;
  readonly #steps: Iterator<void>;

  /** With `convert`, it sorts what that gives for each item, if anything. */
  constructor(list: readonly Value[], convert?: (item: Value) => Value | undefined) {
    this.#steps = this.#sort(list, convert);
  }

  step(): void {
    this.#steps.next();
  }

  *#sort(list: readonly Value[], convert?: (item: Value) => Value | undefined): Generator<void> {
    let isAscending = convert === undefined;
    for (let i = 0; i < list.length; i++) {
      this.heaviestBytes = Math.max(this.heaviestBytes, weigh(list[i] as Value));
      isAscending &&= i === 0 || compareValues(list[i - 1] as Value, list[i] as Value) < 0;
      if ((i + 1) % VALUES_PER_STEP === 0) yield;
    }
    if (isAscending) {
      this.values = list;
      return;
    }

    const sorter = new Sorter(compareValues);
    let count = 0;
    for (const item of list) {
      const value = convert === undefined ? item : convert(item);
      if (value !== undefined) sorter.add(value);
      this.bytes += value === item ? SORTED_ELEMENT_BYTES : weigh(value ?? null);
      if (++count % VALUES_PER_STEP === 0) yield;
    }
    const values: Value[] = [];
    for (const value of sorter.sorted()) {
      if (values.length === 0 || compareValues(values.at(-1) as Value, value) !== 0) values.push(value);
      if (++count % VALUES_PER_STEP === 0) yield;
    }
    this.values = values;
  }
}

/** Values never change, so these cannot go stale. */
const sortedLists = new WeakMap<readonly Value[], SortedList>();

export function sortedListOf(list: readonly Value[]): SortedList {
  const sorted = sortedLists.get(list) ?? new SortedList(list);
  sortedLists.set(list, sorted);
  return sorted;
}
