/** What functions tell `Context.spend` before they build or walk something. */
import { refusal } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";

export const CHARACTER_BYTES = 2;
export const ELEMENT_BYTES = 16;
/** An attribute, an entry of a map, or a short string with its place in an array. */
export const ENTRY_BYTES = 64;

/** Well above what a document or an expression may have, and well below what overflows the stack. */
const DEEPEST_VALUE = 1000;

/**
 * Pays for going through all of a value, as printing, hashing and comparing do.
 *
 * Values share their parts, so a value can be far larger than the memory that it takes: forty steps like
 * `LET b = [a, a]` make a trillion elements. This pays as it walks, so it stops at the limit.
 */
export function spendOnWalk(context: Context, value: Value, depth = 0): void {
  if (typeof value === "string") context.spend(value.length * CHARACTER_BYTES);
  if (typeof value !== "object" || value === null) return;
  if (depth >= DEEPEST_VALUE) {
    throw refusal("QUERY_TOO_MUCH_NESTING", `too much nesting: a value has more than ${DEEPEST_VALUE} levels`);
  }
  const children = Array.isArray(value) ? value : Object.values(value);
  let bytes = (1 + children.length) * ELEMENT_BYTES;
  if (children !== value) for (const name of Object.keys(value)) bytes += name.length * CHARACTER_BYTES;
  for (const child of children) {
    if (typeof child === "string") bytes += child.length * CHARACTER_BYTES;
    else if (typeof child === "object") spendOnWalk(context, child, depth + 1);
  }
  context.spend(bytes);
}

/** Returns the value, once a walk through it is paid for. Putting a value into another one costs that too. */
export function walked<T extends Value>(context: Context, value: T): T {
  spendOnWalk(context, value);
  return value;
}

/** Returns the array, once a copy of it is paid for. */
export function copied<T extends readonly Value[]>(context: Context, array: T): T {
  context.spend(array.length * ELEMENT_BYTES);
  return array;
}

/** Joins strings, which may be one long string many times over. */
export function joinText(context: Context, pieces: readonly string[], separator = ""): string {
  context.spend(pieces.reduce((length, piece) => length + piece.length + separator.length, 0) * CHARACTER_BYTES);
  return pieces.join(separator);
}
