/**
 * The aggregate functions of COLLECT and WINDOW.
 *
 * Each DB server accumulates its own rows and sends its state as JSON, and the coordinator merges the states. Merging
 * them in the order of the rows gives the very result that one accumulator would have, down to the last bit of a sum.
 */
import { LargeSet } from "../common/large-map.ts";
import { compareValues, valueKey } from "../common/values/order.ts";
import type { Value } from "../common/values/value.ts";
import { fromDouble } from "./casts.ts";
import { ExactSum } from "./exact-sum.ts";
import { ELEMENT_BYTES, WeighedList, weigh, weighEntry } from "./functions/cost.ts";
import { inOrder } from "./run/sorter.ts";

/** What each of these takes on the heap before it is given a value. */
const ACCUMULATOR_BYTES = 64;
const SUM_BYTES = 224;
const LIST_BYTES = 256;
const SET_BYTES = 256;

export interface AggregateFunction {
  /** In upper case, and never an alias. */
  readonly name: string;
  /** Its result is its state, sorted. A caller that must not be held up by a long list can do that in steps. */
  readonly sortsState?: boolean;
  /** Its result is the length of its state, a list of distinct values. A caller can count those without keeping them. */
  readonly countsState?: boolean;
  /** Only the optimizer may use it. */
  readonly isInternal?: boolean;
  start(): Accumulator;
}

/** What `state` and `result` return is not changed by later calls, which may go on adding. */
export interface Accumulator {
  add(value: Value): void;
  state(): Value;
  /** Takes the state of another accumulator of the same function. */
  merge(state: Value): void;
  result(): Value;
  /** Its state is a list of values that it was given. */
  readonly growsWithInput: boolean;
  /** About what it takes on the heap, with the values that it keeps. */
  readonly bytes: number;
}

class Count implements Accumulator {
  readonly growsWithInput = false;
  readonly bytes = ACCUMULATOR_BYTES;
  #count = 0;

  add(): void {
    this.#count++;
  }
  state(): Value {
    return this.#count;
  }
  merge(state: Value): void {
    this.#count += state as number;
  }
  result(): Value {
    return this.#count;
  }
}

class First implements Accumulator {
  readonly growsWithInput = false;
  bytes = ACCUMULATOR_BYTES + ELEMENT_BYTES;
  #first: Value | undefined;

  add(value: Value): void {
    if (this.#first !== undefined) return;
    this.#first = value;
    this.bytes = ACCUMULATOR_BYTES + weigh(value);
  }
  state(): Value {
    return this.#first === undefined ? [] : [this.#first];
  }
  merge(state: Value): void {
    for (const value of state as Value[]) this.add(value);
  }
  result(): Value {
    return this.#first ?? null;
  }
}

/** The least or the greatest value that is not null. */
class Extreme implements Accumulator {
  readonly growsWithInput = false;
  bytes = ACCUMULATOR_BYTES + ELEMENT_BYTES;
  readonly #direction: number;
  #best: Value = null;

  constructor(direction: 1 | -1) {
    this.#direction = direction;
  }
  add(value: Value): void {
    if (value === null) return;
    if (this.#best !== null && compareValues(value, this.#best) * this.#direction <= 0) return;
    this.#best = value;
    this.bytes = ACCUMULATOR_BYTES + weigh(value);
  }
  state(): Value {
    return this.#best;
  }
  merge(state: Value): void {
    this.add(state);
  }
  result(): Value {
    return this.#best;
  }
}

/** Returns NaN where there are too few numbers for an answer. */
type Statistic = (count: number, sum: ExactSum, squares: ExactSum) => number;

/** A statistic of numbers. Nulls are passed over. With no rows, or one of another type, the result is null. */
class Moments implements Accumulator {
  readonly growsWithInput = false;
  readonly bytes: number;
  readonly #statistic: Statistic;
  readonly #sum = new ExactSum();
  readonly #squares: ExactSum | undefined;
  #count = 0;
  #hasRows = false;
  #isSpoiled = false;

  constructor(statistic: Statistic, needsSquares = false) {
    this.bytes = ACCUMULATOR_BYTES + SUM_BYTES * (needsSquares ? 2 : 1);
    this.#statistic = statistic;
    this.#squares = needsSquares ? new ExactSum() : undefined;
  }
  add(value: Value): void {
    this.#hasRows = true;
    if (typeof value === "number" || typeof value === "bigint") {
      this.#count++;
      this.#sum.add(value);
      this.#squares?.addSquareOf(value);
    } else if (value !== null) {
      this.#isSpoiled = true;
    }
  }
  state(): Value {
    return [this.#count, this.#hasRows, this.#isSpoiled, this.#sum.state(), this.#squares?.state() ?? null];
  }
  merge(state: Value): void {
    const [count, hasRows, isSpoiled, sum, squares] = state as [number, boolean, boolean, Value, Value];
    this.#count += count;
    this.#hasRows ||= hasRows;
    this.#isSpoiled ||= isSpoiled;
    this.#sum.merge(sum);
    this.#squares?.merge(squares);
  }
  result(): Value {
    if (this.#isSpoiled || !this.#hasRows) return null;
    return fromDouble(this.#statistic(this.#count, this.#sum, this.#squares ?? new ExactSum()));
  }
}

class Distinct implements Accumulator {
  readonly growsWithInput = true;
  bytes = LIST_BYTES + SET_BYTES;
  readonly #finish: (values: readonly Value[]) => Value;
  readonly #keys = new LargeSet();
  readonly #values: Value[] = [];

  constructor(finish: (values: readonly Value[]) => Value) {
    this.#finish = finish;
  }
  add(value: Value): void {
    const key = valueKey(value);
    if (!this.#keys.add(key)) return;
    this.#values.push(value);
    this.bytes += weighEntry(key) + weigh(value);
  }
  state(): Value {
    return this.#values.slice();
  }
  merge(state: Value): void {
    for (const value of state as Value[]) this.add(value);
  }
  result(): Value {
    return this.#finish(this.#values);
  }
}

class List implements Accumulator {
  readonly growsWithInput = true;
  bytes = LIST_BYTES;
  readonly #values = new WeighedList();

  add(value: Value): void {
    // It has a second place in the result.
    this.bytes += this.#values.push(value) + ELEMENT_BYTES;
  }
  state(): Value {
    return this.result();
  }
  merge(state: Value): void {
    for (const value of state as Value[]) this.add(value);
  }
  result(): Value {
    return this.#values.copy();
  }
}

/** Nulls are passed over. Anything else that is no unsigned 32-bit integer makes the result null. */
class Bits implements Accumulator {
  readonly growsWithInput = false;
  readonly bytes = ACCUMULATOR_BYTES;
  readonly #combine: (a: number, b: number) => number;
  #bits: number | null | "spoiled" = null;

  constructor(combine: (a: number, b: number) => number) {
    this.#combine = combine;
  }
  add(value: Value): void {
    if (value === null || this.#bits === "spoiled") return;
    if (typeof value !== "number" || value !== value >>> 0) this.#bits = "spoiled";
    else this.#bits = this.#bits === null ? value : this.#combine(this.#bits, value) >>> 0;
  }
  state(): Value {
    return this.#bits;
  }
  merge(state: Value): void {
    this.add(state);
  }
  result(): Value {
    return this.#bits === "spoiled" ? null : this.#bits;
  }
}

const total: Statistic = (_count, sum) => sum.dividedBy(1);
const mean: Statistic = (count, sum) => (count > 0 ? sum.dividedBy(count) : Number.NaN);
const populationVariance: Statistic = (count, sum, squares) =>
  count > 0 ? ExactSum.variance(sum, squares, count, count) : Number.NaN;
const sampleVariance: Statistic = (count, sum, squares) =>
  count > 1 ? ExactSum.variance(sum, squares, count, count - 1) : Number.NaN;
const populationDeviation: Statistic = (...moments) => Math.sqrt(populationVariance(...moments));
const sampleDeviation: Statistic = (...moments) => Math.sqrt(sampleVariance(...moments));

const AGGREGATES: readonly (AggregateFunction & { readonly alias?: string })[] = [
  { name: "LENGTH", alias: "COUNT", start: () => new Count() },
  { name: "MIN", start: () => new Extreme(-1) },
  { name: "MAX", start: () => new Extreme(1) },
  { name: "SUM", start: () => new Moments(total) },
  { name: "AVERAGE", alias: "AVG", start: () => new Moments(mean) },
  { name: "VARIANCE_POPULATION", alias: "VARIANCE", start: () => new Moments(populationVariance, true) },
  { name: "VARIANCE_SAMPLE", start: () => new Moments(sampleVariance, true) },
  { name: "STDDEV_POPULATION", alias: "STDDEV", start: () => new Moments(populationDeviation, true) },
  { name: "STDDEV_SAMPLE", start: () => new Moments(sampleDeviation, true) },
  { name: "UNIQUE", start: () => new Distinct((values) => values.slice()) },
  { name: "SORTED_UNIQUE", sortsState: true, start: () => new Distinct((values) => values.toSorted(compareValues)) },
  {
    name: "COUNT_DISTINCT",
    alias: "COUNT_UNIQUE",
    countsState: true,
    start: () => new Distinct((values) => values.length),
  },
  { name: "BIT_AND", start: () => new Bits((a, b) => a & b) },
  { name: "BIT_OR", start: () => new Bits((a, b) => a | b) },
  { name: "BIT_XOR", start: () => new Bits((a, b) => a ^ b) },
  { name: "PUSH", start: () => new List() },
  { name: "FIRST", isInternal: true, start: () => new First() },
];

/** The accumulator's result. It yields while it sorts a list. */
export function* resultOf(aggregate: AggregateFunction, accumulator: Accumulator): Generator<undefined, Value> {
  if (!aggregate.sortsState) return accumulator.result();
  const list: Value[] = [];
  for (const value of yield* inOrder(accumulator.state() as Value[], compareValues)) yield void list.push(value);
  return list;
}

/** In any case, and by an alias too. */
export function findAggregate(name: string): AggregateFunction | undefined {
  const wanted = name.toUpperCase();
  return AGGREGATES.find((aggregate) => aggregate.name === wanted || aggregate.alias === wanted);
}
