/**
 * ArangoDB's order of values: null < booleans < numbers < strings < arrays < objects.
 *
 * What an array or an object lacks counts as null, so `[1]` equals `[1, null]` and `{}` equals `{ a: null }`. Objects
 * compare attribute by attribute in the order of the names, so `{ b: 1 }` < `{ a: 0 }`.
 */
import { createHash } from "node:crypto";
import { compareStrings } from "./collation.ts";
import { attribute, isObject, type Value, type ValueObject } from "./value.ts";

/** V8 hashes a string of 16,384 characters or more by its length alone, which makes a `Map` of such keys quadratic. */
const LONGEST_KEY = 16_000;

/** Negative if `a` comes first, positive if `b` does, and zero if they are equal. */
export function compareValues(a: Value, b: Value): number {
  if (typeof a === "number" && typeof b === "number") return a < b ? -1 : a > b ? 1 : 0;
  if (typeof a === "string" && typeof b === "string") return compareStrings(a, b);
  if (a === b) return 0;
  const byType = typeRank(a) - typeRank(b);
  if (byType !== 0) return byType;
  if (Array.isArray(a)) return compareArrays(a, b as Value[]);
  if (isObject(a)) return compareObjects(a, b as ValueObject);
  // Booleans, or numbers with a bigint among them, which `<` compares exactly.
  return (a as bigint) < (b as bigint) ? -1 : (a as bigint) > (b as bigint) ? 1 : 0;
}

export function valuesEqual(a: Value, b: Value): boolean {
  if (a === b) return true;
  if (typeof a !== "object") return (typeof a === "bigint" || typeof b === "bigint") && compareValues(a, b) === 0;
  if (Array.isArray(a)) return Array.isArray(b) && arraysEqual(a, b);
  return a !== null && isObject(b) && objectsEqual(a, b);
}

/** Text that is the same for equal values and for no others, to key a `Map` with. It is no storage format. */
export function valueKey(value: Value): string {
  const key = typeof value === "string" ? `'${value}` : delimitedKey(value);
  return key.length <= LONGEST_KEY ? key : `#${createHash("sha256").update(key, "utf16le").digest("base64")}`;
}

/** How many elements of an array take part in comparisons: all but the nulls at its end. */
export function significantLength(array: readonly Value[]): number {
  let length = array.length;
  while (length > 0 && array[length - 1] === null) length--;
  return length;
}

/** The attributes of an object that take part in comparisons, in no particular order. */
export function significantNames(object: ValueObject): string[] {
  return Object.keys(object).filter((name) => object[name] !== null);
}

function typeRank(value: Value): number {
  switch (typeof value) {
    case "boolean":
      return 1;
    case "number":
    case "bigint":
      return 2;
    case "string":
      return 3;
    default:
      return value === null ? 0 : Array.isArray(value) ? 4 : 5;
  }
}

function compareArrays(a: readonly Value[], b: readonly Value[]): number {
  for (let index = 0; index < a.length || index < b.length; index++) {
    const order = compareValues(a[index] ?? null, b[index] ?? null);
    if (order !== 0) return order;
  }
  return 0;
}

function compareObjects(a: ValueObject, b: ValueObject): number {
  const names = Object.keys(a).concat(Object.keys(b).filter((name) => !Object.hasOwn(a, name)));
  for (const name of names.sort(compareStrings)) {
    const order = compareValues(attribute(a, name) ?? null, attribute(b, name) ?? null);
    if (order !== 0) return order;
  }
  return 0;
}

function arraysEqual(a: readonly Value[], b: readonly Value[]): boolean {
  for (let index = 0; index < a.length || index < b.length; index++) {
    if (!valuesEqual(a[index] ?? null, b[index] ?? null)) return false;
  }
  return true;
}

function objectsEqual(a: ValueObject, b: ValueObject): boolean {
  return (
    Object.keys(a).every((name) => valuesEqual(a[name] as Value, attribute(b, name) ?? null)) &&
    Object.keys(b).every((name) => b[name] === null || Object.hasOwn(a, name))
  );
}

function delimitedKey(value: Value): string {
  if (typeof value === "string") return `"${value.length}:${value}`;
  // A large double prints rounded, and must print as the bigint that it equals.
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) return `${BigInt(value)}`;
  if (Array.isArray(value)) return `[${value.slice(0, significantLength(value)).map(delimitedKey).join()}]`;
  if (!isObject(value)) return `${value}`;
  const names = significantNames(value).sort();
  return `{${names.map((name) => delimitedKey(name) + delimitedKey(value[name] as Value)).join()}}`;
}
