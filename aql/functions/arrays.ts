/** Arrays as sequences. Those that add or remove elements take null for an empty array. */
import { refusal } from "../../common/errors.ts";
import { compareValues, valuesEqual } from "../../common/values/order.ts";
import { isObject, type Value } from "../../common/values/value.ts";
import { toBool, toText } from "../casts.ts";
import { isIn } from "../compile/membership.ts";
import type { Context } from "../context.ts";
import { asInteger, asLimit, expectArray, expectList } from "./arguments.ts";
import { copied, ELEMENT_BYTES, spendAtOnce, walked } from "./cost.ts";
import { define, MANY } from "./define.ts";
import type { AqlFunction } from "./definition.ts";
import { distinct } from "./sets.ts";
import { characterCount, charactersOf } from "./text/characters.ts";

export const ARRAY_FUNCTIONS: readonly AqlFunction[] = [
  define("LENGTH", [1, 1], ([value]) => lengthOf(value), { aliases: ["COUNT"] }),
  define("FIRST", [1, 1], ([array]) => expectList(array)[0] ?? null),
  define("LAST", [1, 1], ([array]) => expectList(array).at(-1) ?? null),
  define("NTH", [2, 2], ([array, position]) => expectList(array)[asInteger(position)] ?? null),
  define(
    "POSITION",
    [2, 3],
    ([array, wanted, asIndex = false], context) => {
      if (!toBool(asIndex)) return isIn(wanted, expectList(array), context);
      return copied(context, expectList(array)).findIndex(equalTo(context, wanted));
    },
    { aliases: ["CONTAINS_ARRAY"] },
  ),
  define("SLICE", [2, 3], ([array, start, length = null], context) => {
    const items = expectArray(array);
    const from = asInteger(start) < 0 ? Math.max(0, items.length + asInteger(start)) : asInteger(start);
    const count = length === null ? items.length : asInteger(length);
    return copied(context, items.slice(from, count < 0 ? count : from + count));
  }),

  define("APPEND", [2, 3], ([array, values, unique = false], context) => {
    const items = editable(context, array);
    const added = walked(context, Array.isArray(values) ? values : values === null ? [] : [values]);
    if (array === null || added.length === 0) return array === null ? added : items;
    return toBool(unique) ? distinct(context, items.concat(added)) : items.concat(added);
  }),
  define("PUSH", [2, 3], ([array, value, unique = false], context) => {
    const items = editable(context, array);
    return toBool(unique) && items.some(equalTo(context, value)) ? items : items.concat([walked(context, value)]);
  }),
  define("UNSHIFT", [2, 3], ([array, value, unique = false], context) => {
    const items = editable(context, array);
    return toBool(unique) && items.some(equalTo(context, value)) ? items : [walked(context, value)].concat(items);
  }),
  define("POP", [1, 1], ([array], context) => (array === null ? null : editable(context, array).slice(0, -1))),
  define("SHIFT", [1, 1], ([array], context) => (array === null ? null : editable(context, array).slice(1))),
  define("REMOVE_NTH", [2, 2], ([array, position], context) => {
    const items = editable(context, array);
    return asInteger(position) < -items.length ? items : items.toSpliced(asInteger(position), 1);
  }),
  define("REMOVE_VALUE", [2, 3], ([array, value, limit], context) => {
    const isUnwanted = equalTo(context, value);
    let removalsLeft = asLimit(limit);
    return editable(context, array).filter((item) => !(isUnwanted(item) && removalsLeft-- > 0));
  }),
  define("REPLACE_NTH", [3, 4], ([array, position, value, padding], context) =>
    replaceNth(context, editable(context, array), asInteger(position), walked(context, value), padding),
  ),

  define("REVERSE", [1, 1], ([value], context) =>
    typeof value === "string"
      ? charactersOf(context, value).reverse().join("")
      : copied(context, expectList(value)).toReversed(),
  ),
  define("SORTED", [1, 1], ([array], context) => sorted(context, expectList(array))),
  define("SORTED_UNIQUE", [1, 1], ([array], context) => sorted(context, distinct(context, expectList(array)))),
  define("FLATTEN", [1, 2], ([array, depth = 1], context) =>
    flatten(context, expectList(array), Math.max(1, asInteger(depth)), []),
  ),
  define("INTERLEAVE", [2, MANY], (args, context) =>
    interleave(
      context,
      args.map((arg) => walked(context, expectArray(arg))),
    ),
  ),
];

function lengthOf(value: Value): number {
  if (Array.isArray(value)) return value.length;
  if (isObject(value)) return Object.keys(value).length;
  return typeof value === "boolean" ? Number(value) : characterCount(toText(value));
}

function editable(context: Context, array: Value): Value[] {
  return array === null ? [] : copied(context, expectArray(array));
}

function equalTo(context: Context, wanted: Value): (item: Value) => boolean {
  if (typeof wanted !== "object" || wanted === null) return (item) => valuesEqual(item, wanted);
  return (item) => valuesEqual(walked(context, item), wanted);
}

function replaceNth(context: Context, items: Value[], position: number, value: Value, padding?: Value): Value[] {
  const gap = position - items.length;
  if (gap <= 0) return items.toSpliced(position, 1, value);
  if (padding === undefined) {
    const message = "function 'REPLACE_NTH()' needs a padding value for a position past the end of the array";
    throw refusal("QUERY_FUNCTION_ARGUMENT_TYPE_MISMATCH", message);
  }
  spendAtOnce(context, gap * ELEMENT_BYTES);
  const filler = Array.from({ length: gap }, () => walked(context, padding));
  return items.concat(filler, [value]);
}

/** Spending nothing now and then lets the query stop a long sort. */
function sorted(context: Context, items: Value[]): Value[] {
  walked(context, copied(context, items));
  let comparisons = 0;
  return items.toSorted((a, b) => {
    if (++comparisons % 1024 === 0) context.spend(0);
    return compareValues(a, b);
  });
}

function flatten(context: Context, items: readonly Value[], depth: number, flat: Value[]): Value[] {
  for (const item of items) {
    context.spend(ELEMENT_BYTES);
    if (depth > 0 && Array.isArray(item)) flatten(context, item, depth - 1, flat);
    else flat.push(item);
  }
  return flat;
}

function interleave(context: Context, arrays: readonly Value[][]): Value[] {
  const result: Value[] = [];
  for (let index = 0, left = arrays; left.length > 0; index++) {
    left = left.filter((array) => index < array.length);
    context.spend(left.length * ELEMENT_BYTES);
    for (const array of left) result.push(array[index] as Value);
  }
  return result;
}
