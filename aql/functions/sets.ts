/** Arrays as sets. Every operation takes linear time, and keeps values in the order in which they first occur. */
import { valueKey } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import { equalsOnlyItself } from "../compile/membership.ts";
import type { Context } from "../context.ts";
import { expectArray, expectList } from "./arguments.ts";
import { ELEMENT_BYTES, ENTRY_BYTES, spendAtOnce, spendOnWalk, walked } from "./cost.ts";
import { define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

interface Tally {
  readonly value: Value;
  occurrences: number;
  /** How many of the arrays hold the value, and the index of the last that does. */
  arrays: number;
  lastArray: number;
}

export const SET_FUNCTIONS: readonly AqlFunction[] = [
  define("UNIQUE", [1, 1], ([array], context) => distinct(context, expectList(array))),
  define("COUNT_DISTINCT", [1, 1], ([array], context) => distinct(context, expectList(array)).length, {
    aliases: ["COUNT_UNIQUE"],
  }),
  define("UNION", [2, MANY], (args, context) => union(context, args.map(expectArray))),
  define("UNION_DISTINCT", [2, MANY], (args, context) => distinct(context, union(context, args.map(expectArray)))),
  define("INTERSECTION", [2, MANY], (args, context) => select(context, args, ({ arrays }) => arrays === args.length)),
  define("MINUS", [2, MANY], (args, context) => select(context, args, ({ lastArray }) => lastArray === 0)),
  define("OUTERSECTION", [2, MANY], (args, context) => select(context, args, ({ occurrences }) => occurrences === 1)),
  define("JACCARD", [2, 2], (args, context) => {
    const union = [...tally(context, args).values()];
    return union.length === 0 ? 1 : union.filter(({ arrays }) => arrays === 2).length / union.length;
  }),
  define("REMOVE_VALUES", [2, 2], ([array, values], context) => {
    const unwanted = tally(context, [values ?? []]);
    return expectArray(array ?? []).filter((item) => !unwanted.has(keyOf(context, item)));
  }),
];

export function distinct(context: Context, items: Value[]): Value[] {
  // Most values are their own keys, which is several times quicker.
  const [plain, keys] = [new Set<Value>(), new Set<string>()];
  return items.filter((item) => {
    if (!equalsOnlyItself(item)) return keys.size < keys.add(keyOf(context, item)).size;
    context.spend(ENTRY_BYTES);
    return plain.size < plain.add(item).size;
  });
}

function union(context: Context, arrays: readonly Value[][]): Value[] {
  spendAtOnce(context, arrays.reduce((count, array) => count + walked(context, array).length, 0) * ELEMENT_BYTES);
  return ([] as Value[]).concat(...arrays);
}

function select(context: Context, arrays: readonly Value[], isWanted: (tally: Tally) => boolean): Value[] {
  return [...tally(context, arrays).values()].filter(isWanted).map(({ value }) => value);
}

function keyOf(context: Context, value: Value): string {
  context.spend(2 * ENTRY_BYTES);
  spendOnWalk(context, value);
  return valueKey(value);
}

function tally(context: Context, arrays: readonly Value[]): ReadonlyMap<string, Tally> {
  const tallies = new Map<string, Tally>();
  for (const [index, array] of arrays.map(expectArray).entries()) {
    for (const value of array) {
      const key = keyOf(context, value);
      const seen = tallies.get(key);
      if (seen === undefined) {
        tallies.set(key, { value, occurrences: 1, arrays: 1, lastArray: index });
        continue;
      }
      seen.occurrences++;
      if (seen.lastArray !== index) seen.arrays++;
      seen.lastArray = index;
    }
  }
  return tallies;
}
