/** AQL's conversions between types. Every value converts to every type, without a warning. */
import { stringifyJson } from "../common/values/json.ts";
import { isObject, type Value } from "../common/values/value.ts";

const DECIMAL = /^[ \t\r\n\f]*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?[ \t\r\n\f]*$/;

export function toBool(value: Value): boolean {
  return Boolean(value);
}

/** Always finite. A 64-bit integer becomes the nearest double. */
export function toNumber(value: Value): number {
  if (typeof value === "number") return value;
  if (typeof value === "string") {
    const number = DECIMAL.test(value) ? Number(value) : 0;
    return Number.isFinite(number) ? number + 0 : 0;
  }
  if (Array.isArray(value)) return value.length === 1 ? toNumber(value[0] as Value) : 0;
  return isObject(value) ? 0 : Number(value);
}

export function toText(value: Value): string {
  if (typeof value === "string") return value;
  if (typeof value !== "object") return `${value}`;
  return value === null ? "" : stringifyJson(value);
}

/** An array is returned as it is, not copied. */
export function toArray(value: Value): Value[] {
  if (Array.isArray(value)) return value;
  if (isObject(value)) return Object.values(value);
  return value === null ? [] : [value];
}

/**
 * The result of a calculation as a value: null if it is not finite, and never -0. An integer of 54 to 64 bits becomes a
 * bigint, because JSON would print the double rounded, and another server would read that as a different integer.
 */
export function fromDouble(number: number): number | bigint | null {
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number + 0;
  if (number >= -(2 ** 63) && number < 2 ** 64) return BigInt(number);
  return Number.isFinite(number) ? number : null;
}
