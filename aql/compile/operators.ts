/** What generated code calls for all but the common cases. None of it changes a value that it is given. */
import { ERRORS } from "../../common/error-numbers.ts";
import { compareValues, valuesEqual } from "../../common/values/order.ts";
import { attribute, isObject, type Value } from "../../common/values/value.ts";
import { fromDouble, toNumber, toText } from "../casts.ts";
import type { Context } from "../context.ts";
import { CHARACTER_BYTES, ELEMENT_BYTES, spendAtOnce, spendOnWalk, weigh } from "../functions/cost.ts";

export { assignIfAbsent } from "../../common/values/value.ts";
export { isIn, overlaps } from "./membership.ts";

const INTEGER = /^-?\d+$/;
const LONG_STRING = 1024;

export function attributeOf(value: Value, name: string): Value {
  return isObject(value) ? (attribute(value, name) ?? null) : null;
}

/** Whether `value[name]` could mean a place in an array, and so is more than `value.name`. */
export function isPosition(name: string): boolean {
  return INTEGER.test(name);
}

export function indexed(value: Value, index: Value): Value {
  const isNumber = typeof index === "number" || typeof index === "bigint";
  if (!isNumber && typeof index !== "string") return null;
  if (!Array.isArray(value)) return attributeOf(value, `${typeof index === "number" ? Math.trunc(index) : index}`);
  return isNumber || isPosition(index) ? (value.at(Number(index)) ?? null) : null;
}

export function nameOf(value: Value, context: Context): string {
  if (typeof value === "object") spendOnWalk(context, value);
  return toText(value);
}

export function payFor(value: Value, context: Context): void {
  context.spend(weigh(value));
}

export function equal(a: Value, b: Value, context: Context): boolean {
  payToCompare(a, b, context);
  return valuesEqual(a, b);
}

export function compare(a: Value, b: Value, context: Context): number {
  payToCompare(a, b, context);
  return compareValues(a, b);
}

function payToCompare(a: Value, b: Value, context: Context): void {
  if (typeof a === "string") {
    if (a.length > LONG_STRING && typeof b === "string") context.spend(Math.min(a.length, b.length) * CHARACTER_BYTES);
  } else if (typeof a === "object" && typeof b === "object" && a !== null && b !== null) {
    spendAtOnce(context, Math.min(weigh(a), weigh(b)));
  }
}

export function positive(value: Value): Value {
  return fromDouble(toNumber(value));
}

export function negative(value: Value): Value {
  return fromDouble(-toNumber(value));
}

export function add(a: Value, b: Value, context: Context): Value {
  return finite(toNumber(a) + toNumber(b), context);
}

export function subtract(a: Value, b: Value, context: Context): Value {
  return finite(toNumber(a) - toNumber(b), context);
}

export function multiply(a: Value, b: Value, context: Context): Value {
  return finite(toNumber(a) * toNumber(b), context);
}

export function divide(a: Value, b: Value, context: Context): Value {
  const divisor = toNumber(b);
  return divisor === 0 ? divisionByZero(context) : finite(toNumber(a) / divisor, context);
}

export function remainder(a: Value, b: Value, context: Context): Value {
  const divisor = toNumber(b);
  return divisor === 0 ? divisionByZero(context) : finite(toNumber(a) % divisor, context);
}

function finite(result: number, context: Context): Value {
  const value = fromDouble(result);
  if (value === null) context.warn(ERRORS.QUERY_INVALID_ARITHMETIC_VALUE.errorNum, "invalid arithmetic value");
  return value;
}

function divisionByZero(context: Context): null {
  context.warn(ERRORS.QUERY_DIVISION_BY_ZERO.errorNum, "division by zero");
  return null;
}

export function toInteger(value: Value): number {
  return Math.trunc(toNumber(value)) + 0;
}

/** Both ends are included, and it counts down if `to` is the lesser. */
export function range(from: Value, to: Value, context: Context): Value[] {
  const first = toInteger(from);
  const distance = toInteger(to) - first;
  const length = Math.abs(distance) + 1;
  spendAtOnce(context, length * ELEMENT_BYTES);
  const step = Math.sign(distance);
  const numbers: Value[] = [];
  for (let index = 0; index < length; index++) numbers.push(fromDouble(first + index * step));
  return numbers;
}

/** `value IN from..to`, without the array. */
export function isInRange(value: Value, from: Value, to: Value): boolean {
  if (typeof value !== "bigint" && !(typeof value === "number" && Number.isInteger(value))) return false;
  const [first, last] = [toInteger(from), toInteger(to)];
  return value >= Math.min(first, last) && value <= Math.max(first, last);
}

/** What an expansion goes through: nothing, if it is given no array. */
export function elementsOf(value: Value, flatten: number, context: Context): readonly Value[] {
  if (!Array.isArray(value)) return [];
  if (flatten === 0) return value;
  payFor(value, context);
  return (value as unknown[]).flat(flatten) as Value[];
}

/** How many elements an inline `LIMIT` lets through. */
export function allowance(offset: number, count: Value): number {
  if (offset < 0) return 0;
  return count === null ? Number.POSITIVE_INFINITY : toInteger(count);
}

/** Whether the elements that remain can still change if the number of matches ends between `least` and `most`. */
export function isUndecided(matches: number, remaining: number, least: number, most: number): boolean {
  const atBest = matches + remaining;
  return remaining > 0 && matches <= most && atBest >= least && (matches < least || atBest > most);
}
