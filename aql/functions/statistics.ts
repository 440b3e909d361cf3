/** Summaries of an array. Nulls are passed over. */
import { invariant } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import { findAggregate } from "../aggregates.ts";
import type { Context } from "../context.ts";
import { expectList, expectNumber, isNumber } from "./arguments.ts";
import { ELEMENT_BYTES, spendAtOnce, walked } from "./cost.ts";
import { BAD_ARGUMENT, define, Objection, type Traits } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const NO_NUMBER = new Objection("QUERY_INVALID_ARITHMETIC_VALUE", "invalid arithmetic value");
/** What sorting a number costs, beside copying one. */
const SORT_BYTES = 2 * ELEMENT_BYTES;

export const STATISTICS_FUNCTIONS: readonly AqlFunction[] = [
  likeAggregate("MIN", walked),
  likeAggregate("MAX", walked),
  // The aggregate gives null for no rows, and this gives 0.
  likeAggregate("SUM", (context, items) => ([0] as Value[]).concat(numbersIn(context, items))),
  likeAggregate("AVERAGE", numbersIn, { aliases: ["AVG"] }),
  likeAggregate("VARIANCE_POPULATION", numbersIn, { aliases: ["VARIANCE"] }),
  likeAggregate("VARIANCE_SAMPLE", numbersIn),
  likeAggregate("STDDEV_POPULATION", numbersIn, { aliases: ["STDDEV"] }),
  likeAggregate("STDDEV_SAMPLE", numbersIn),
  define("PRODUCT", [1, 1], ([array], context) =>
    numbersIn(context, expectList(array)).reduce<number>((product, factor) => product * Number(factor), 1),
  ),
  define("MEDIAN", [1, 1], ([array], context) => {
    const sorted = sortedNumbers(context, array);
    if (sorted.length === 0) return null;
    const [low, high] = [atRank(sorted, Math.ceil(sorted.length / 2)), atRank(sorted, (sorted.length >> 1) + 1)];
    return low === high ? low : low / 2 + high / 2;
  }),
  define("PERCENTILE", [2, 3], ([array, percent, method = "rank"], context) => {
    const sorted = sortedNumbers(context, array);
    const p = expectNumber(percent);
    if (p < 0 || p > 100 || (method !== "rank" && method !== "interpolation")) throw BAD_ARGUMENT;
    if (sorted.length === 0) return null;
    if (method === "rank") return atRank(sorted, Math.ceil((p * sorted.length) / 100));
    const rank = (p * (sorted.length + 1)) / 100;
    const below = atRank(sorted, Math.floor(rank));
    return below + (rank % 1) * (atRank(sorted, Math.ceil(rank)) - below);
  }),
];

/** Runs the accumulator of COLLECT, so that the two agree to the last bit. */
function likeAggregate(
  name: string,
  read: (context: Context, items: Value[]) => Value[],
  traits?: Traits,
): AqlFunction {
  const aggregate = findAggregate(name);
  invariant(aggregate !== undefined, `${name} is an aggregate`);
  const summarize = (context: Context, items: Value[]): Value => {
    const accumulator = aggregate.start();
    for (const item of items) {
      context.spend(0);
      accumulator.add(item);
    }
    return accumulator.result();
  };
  return define(name, [1, 1], ([array], context) => summarize(context, read(context, expectList(array))), traits);
}

function numbersIn(context: Context, items: Value[]): Value[] {
  return items.filter((item) => {
    context.spend(ELEMENT_BYTES);
    if (item !== null && !isNumber(item)) throw NO_NUMBER;
    return item !== null;
  });
}

function sortedNumbers(context: Context, array: Value): Float64Array {
  const numbers = numbersIn(context, expectList(array));
  spendAtOnce(context, numbers.length * SORT_BYTES);
  return new Float64Array(numbers.map(Number)).sort();
}

/** Ranks count from 1. One that is out of range stands for the nearest end. */
function atRank(sorted: Float64Array, rank: number): number {
  return sorted[Math.min(Math.max(rank, 1), sorted.length) - 1] as number;
}
