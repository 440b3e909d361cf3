/** WINDOW: for each row, aggregates over the rows around it. */
import { ERRORS } from "../common/error-numbers.ts";
import { invariant } from "../common/errors.ts";
import type { Value } from "../common/values/value.ts";
import { type Accumulator, type AggregateFunction, findAggregate } from "./aggregates.ts";
import type { Context } from "./context.ts";
import { ELEMENT_BYTES } from "./functions/cost.ts";
import { addDuration, parseDuration } from "./functions/dates/calendar.ts";
import type { WindowFrame } from "./query.ts";

/** The rows from `start` up to, but without, `end`. */
type Span = readonly [start: number, end: number];

/** Adding up this few rows again is quicker than merging two states. */
const FEW_ROWS = 8;

/**
 * Yields the results of each row in turn. `args[i]` holds row i's argument for each aggregate. Only a frame of kind
 * "range" reads `rangeValues`, which must be sorted; a row whose value is no number gets a warning and nulls.
 */
export function* windowValues(
  frame: WindowFrame,
  aggregates: readonly string[],
  rangeValues: readonly Value[],
  args: readonly (readonly Value[])[],
  context: Context,
): Generator<Value[]> {
  const spanOf = frame.kind === "rows" ? rowSpans(frame, args.length) : rangeSpans(frame, rangeValues);
  const sliders = aggregates.map((name, column) => new Slider(name, (row) => args[row]?.[column] ?? null, context));
  for (let row = 0; row < args.length; row++) {
    const span = spanOf(row);
    if (span === undefined) context.warn(ERRORS.QUERY_INVALID_ARITHMETIC_VALUE.errorNum, "invalid WINDOW range value");
    const results = sliders.map((slider) => (span === undefined ? null : slider.over(span)));
    for (const result of results) if (Array.isArray(result)) context.spend(result.length * ELEMENT_BYTES);
    yield results;
  }
}

function rowSpans({ preceding, following }: WindowFrame & { kind: "rows" }, rows: number): (row: number) => Span {
  return (row) => [
    preceding === "unbounded" ? 0 : Math.max(0, row - preceding),
    following === "unbounded" ? rows : Math.min(rows, row + following + 1),
  ];
}

function rangeSpans(
  frame: WindowFrame & { kind: "range" },
  values: readonly Value[],
): (row: number) => Span | undefined {
  const [lowest, highest] = [shifter(frame.preceding, -1), shifter(frame.following, 1)];
  // Sorted values have all of their numbers side by side.
  const numbers: Span = [values.findIndex(isNumber), values.findLastIndex(isNumber) + 1];
  return (row) => {
    if (!isNumber(values[row])) return undefined;
    const [low, high] = [lowest(Number(values[row])), highest(Number(values[row]))];
    if (Number.isNaN(low) || Number.isNaN(high)) return undefined;
    const start = firstRow(numbers, (at) => Number(values[at]) >= low);
    return [start, firstRow([start, numbers[1]], (at) => Number(values[at]) > high)];
  };
}

function isNumber(value: Value | undefined): boolean {
  return typeof value === "number" || typeof value === "bigint";
}

/** A binary search: `isReached` must hold for all rows after the first for which it does. */
function firstRow([start, end]: Span, isReached: (row: number) => boolean): number {
  while (start < end) {
    const middle = (start + end) >>> 1;
    if (isReached(middle)) end = middle;
    else start = middle + 1;
  }
  return start;
}

/** With a duration the values are timestamps, and one that is beyond all dates may give NaN. */
function shifter(offset: number | string, sign: 1 | -1): (value: number) => number {
  if (typeof offset === "number") return (value) => value + sign * offset;
  const duration = parseDuration(offset);
  invariant(duration !== undefined, "analysis refuses a malformed duration");
  return (timestamp) => addDuration(timestamp, duration, sign);
}

/**
 * One aggregate over a span that moves forward, in constant time per row on average.
 *
 * A value cannot be taken out of a minimum again, so the span is cut in two at a pivot. The rows after it are in an
 * accumulator that only grows. For each row before it, we have the state from there up to the pivot. Once the start
 * has passed the pivot, the end becomes the new pivot and those states are made again.
 */
class Slider {
  readonly #aggregate: AggregateFunction;
  readonly #valueAt: (row: number) => Value;
  readonly #context: Context;
  #pivot = 0;
  #end = 0;
  /** The n-th is for the n + 1 rows before the pivot. */
  #heads: Value[] = [];
  #tail: Accumulator;

  constructor(name: string, valueAt: (row: number) => Value, context: Context) {
    const aggregate = findAggregate(name);
    invariant(aggregate !== undefined, "analysis refuses unknown aggregates");
    this.#aggregate = aggregate;
    this.#valueAt = valueAt;
    this.#context = context;
    this.#tail = aggregate.start();
  }

  over([start, end]: Span): Value {
    // Months differ in length, so a span of months may step back too.
    if (start > this.#pivot || start < this.#pivot - this.#heads.length || end < this.#end) this.#restart(start, end);
    this.#context.spend((end - this.#end) * ELEMENT_BYTES);
    while (this.#end < end) this.#tail.add(this.#valueAt(this.#end++));
    if (start === this.#pivot) return this.#tail.result();
    const whole = this.#aggregate.start();
    whole.merge(this.#heads[this.#pivot - start - 1] as Value);
    whole.merge(this.#tail.state());
    return whole.result();
  }

  #restart(start: number, end: number): void {
    // A state that holds its values is as long as its span, so one for each row would be quadratic in memory.
    const keepsHeads = end - start > FEW_ROWS && !this.#tail.growsWithInput;
    this.#pivot = keepsHeads ? end : start;
    this.#end = this.#pivot;
    this.#tail = this.#aggregate.start();
    this.#heads = [];
    for (let row = this.#pivot - 1; row >= start; row--) {
      this.#context.spend(ELEMENT_BYTES);
      const head = this.#aggregate.start();
      head.add(this.#valueAt(row));
      if (this.#heads.length > 0) head.merge(this.#heads.at(-1) as Value);
      this.#heads.push(head.state());
    }
  }
}
