/**
 * Walks the ranges of an index that lists of values ask for: one for each combination of the lists, in index order.
 *
 * There may be billions, so each is made only when it is reached, and a reader that has seen where the index goes on
 * skips all that lie before. For `a IN 1..1000000 && b IN ["x", "y"]`, a reader at (1, "x") that meets the entry
 * (70000, "z") goes straight to (70001, "x"). A look-up thus costs the lesser of its ranges and the entries among them.
 */

import type { Run } from "../../aql/run/run.ts";
import type { Candidates } from "../../aql/run/values.ts";
import { type IndexRange, WHOLE_RANGE } from "../../aql/storage.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";

const PAST_THE_END = "\xff\xff";

export class Spans {
  /** The range that the walk has reached. Absent at the end. */
  current: IndexRange | undefined;
  readonly count: number;
  readonly #fields: readonly Field[];
  /** In the order of the walk. */
  readonly #bounds: readonly IndexRange[];
  readonly #reverse: boolean;

  /** `lists` are for the first fields, each ascending and without repeats. `bounds` are ascending ranges of what follows those. */
  constructor(lists: readonly Candidates[], bounds: readonly IndexRange[], reverse: boolean, run: Pick<Run, "spend">) {
    this.#fields = lists.map((list) => new Field(list, reverse, run));
    this.#bounds = reverse ? bounds.toReversed() : bounds;
    this.#reverse = reverse;
    this.count = lists.reduce((count, { length }) => count * length, bounds.length);
    if (this.count > 0) this.skipTo(reverse ? PAST_THE_END : "");
  }

  /** How many fields it has a list for. */
  get depth(): number {
    return this.#fields.length;
  }

  /** How long the encoded values of the first `depth` fields are in the current range. */
  prefixLength(depth: number): number {
    return this.#fields.slice(0, depth).reduce((length, field) => length + field.encodedAt(field.index).length, 0);
  }

  /** The value of the first field in the current range. */
  get firstValue(): Value | undefined {
    return this.#fields[0]?.value;
  }

  /** From the start of the current range to the end of the last. */
  get rest(): IndexRange {
    const { from, to } = this.current as IndexRange;
    const last = this.#fields.map((field) => field.encodedAt(field.length - 1)).join("");
    const end = this.#bounds.at(-1) as IndexRange;
    return this.#reverse ? { from: last + end.from, to } : { from, to: last + end.to };
  }

  next(): void {
    const { from, to } = this.current as IndexRange;
    this.skipTo(this.#reverse ? from : to);
  }

  /** Passes the ranges that a scan has left behind once it is at `place`, an entry's encoded values and key. */
  skipTo(place: string): void {
    if (this.current === undefined || this.#isBehind("", this.current, place)) this.current = this.#seek(0, "", place);
  }

  #seek(depth: number, prefix: string, place: string): IndexRange | undefined {
    const field = this.#fields[depth];
    if (field === undefined) {
      const bounds = this.#bounds;
      const next =
        bounds[firstNotBefore(0, bounds.length, (i) => this.#isBehind(prefix, bounds[i] as IndexRange, place))];
      return next && { from: prefix + next.from, to: prefix + next.to };
    }
    const isBehind = (index: number): boolean => this.#isBehind(prefix + field.encodedAt(index), WHOLE_RANGE, place);
    const start = field.prefix === prefix ? field.index : 0;
    field.prefix = prefix;
    // If the place is past all that this value has, the next value's first range is the one.
    for (field.index = firstNotBefore(start, field.length, isBehind); field.index < field.length; field.index++) {
      const range = this.#seek(depth + 1, prefix + field.encodedAt(field.index), place);
      if (range !== undefined) return range;
    }
    return undefined;
  }

  #isBehind(prefix: string, { from, to }: IndexRange, place: string): boolean {
    return this.#reverse ? prefix + from >= place : prefix + to <= place;
  }
}

/** One list, in the order of the walk. */
class Field {
  readonly length: number;
  /** Where the walk is, among the ranges whose earlier fields are encoded as `prefix`. */
  index = 0;
  prefix = "";
  readonly #list: Candidates;
  readonly #reverse: boolean;
  readonly #run: Pick<Run, "spend">;
  #encodedIndex = -1;
  #encoded = "";

  constructor(list: Candidates, reverse: boolean, run: Pick<Run, "spend">) {
    this.length = list.length;
    this.#list = list;
    this.#reverse = reverse;
    this.#run = run;
  }

  get value(): Value {
    return this.#valueAt(this.index);
  }

  encodedAt(index: number): string {
    if (index !== this.#encodedIndex) {
      this.#encoded = encodeIndexValue(this.#valueAt(index));
      this.#encodedIndex = index;
      this.#run.spend(this.#encoded.length);
    }
    return this.#encoded;
  }

  #valueAt(index: number): Value {
    return this.#list.at(this.#reverse ? this.length - 1 - index : index) as Value;
  }
}

/**
 * The first index from `start` on that is not `isBefore`, or `length`. It gallops, so an answer near `start` takes few
 * tests however long the list is.
 */
function firstNotBefore(start: number, length: number, isBefore: (index: number) => boolean): number {
  let [low, high] = [start, start];
  while (high < length && isBefore(high)) [low, high] = [high + 1, high + Math.max(1, high - start)];
  for (high = Math.min(high, length); low < high; ) {
    const middle = low + Math.floor((high - low) / 2);
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
