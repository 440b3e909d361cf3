/** Readers of arguments. Those named `as…` cast any value; those named `expect…` object to the wrong type. */
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { toNumber, toText } from "../casts.ts";
import type { Context } from "../context.ts";
import { CHARACTER_BYTES, spendAtOnce, spendOnWalk } from "./cost.ts";
import { BAD_ARGUMENT, Objection } from "./define.ts";

const NO_ARRAY = new Objection("QUERY_ARRAY_EXPECTED", "array expected");

/** Pays for one pass over the text, or one copy of it. */
export function asText(context: Context, value: Value): string {
  if (typeof value === "string") spendAtOnce(context, value.length * CHARACTER_BYTES);
  else spendOnWalk(context, value);
  return toText(value);
}

export function asInteger(value: Value): number {
  return Math.trunc(toNumber(value));
}

/** A cap on a count. If it is left out, null or negative, there is none. */
export function asLimit(value: Value | undefined): number {
  const limit = value === undefined || value === null ? -1 : asInteger(value);
  return limit < 0 ? Number.POSITIVE_INFINITY : limit;
}

export function isNumber(value: Value | undefined): value is number | bigint {
  return typeof value === "number" || typeof value === "bigint";
}

export function expectNumber(value: Value | undefined): number {
  if (!isNumber(value)) throw BAD_ARGUMENT;
  return Number(value);
}

/** A whole number from 0 to `max`. */
export function expectUnsigned(value: Value | undefined, max: number): number {
  if (typeof value !== "number" || !Number.isInteger(value) || value < 0 || value > max) throw BAD_ARGUMENT;
  return value;
}

export function expectBoolean(value: Value | undefined): boolean {
  if (typeof value !== "boolean") throw BAD_ARGUMENT;
  return value;
}

export function expectString(value: Value | undefined): string {
  if (typeof value !== "string") throw BAD_ARGUMENT;
  return value;
}

export function expectArray(value: Value | undefined): Value[] {
  if (!Array.isArray(value)) throw BAD_ARGUMENT;
  return value;
}

/** For the array that a function only reads or summarizes. ArangoDB has a warning of its own for those. */
export function expectList(value: Value): Value[] {
  if (!Array.isArray(value)) throw NO_ARRAY;
  return value;
}

export function expectObject(value: Value | undefined): ValueObject {
  if (!isObject(value)) throw BAD_ARGUMENT;
  return value;
}

/** For functions that take either several values or one array of them. */
export function spreadSoleArray(args: readonly Value[]): readonly Value[] {
  return args.length === 1 && Array.isArray(args[0]) ? args[0] : args;
}
