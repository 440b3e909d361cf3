/**
 * What expressions tell `Context.spend`. A value is measured as it would be if it shared none of its parts.
 *
 * `LET b = [a, a]` costs a few bytes, yet forty such steps make a value that nothing can ever compare, hash or send.
 * So an expression pays for the full weight of what it puts into an array or an object, and meets the memory limit
 * long before that. Heavy values are remembered, which makes weighing one as cheap as sharing it.
 */
import { refusal } from "../../common/errors.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Context } from "../context.ts";

export const CHARACTER_BYTES = 2;
export const ELEMENT_BYTES = 16;
/** An attribute, an entry of a map, or a short string with its place in an array. */
export const ENTRY_BYTES = 64;

/** Pays for going through all of a value, as printing, hashing and comparing do. */
export function spendOnWalk(context: Context, value: Value): void {
  if (typeof value === "string" || (typeof value === "object" && value !== null)) context.spend(weigh(value));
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

/** These two are what V8 takes for an empty one, with its place in an array. */
const STRING_BYTES = 24;
const CONTAINER_BYTES = 56;
const HEAVY_BYTES = 8192;
const DEEPEST_VALUE = 1000;

const heavy = new WeakMap<Value[] | ValueObject, { readonly bytes: number; readonly levels: number }>();

/** In bytes. Throws error 1524 for a value so deep that walking it might overflow the stack. */
export function weigh(value: Value): number {
  return typeof value === "object" && value !== null ? new Scale().weigh(value, 0) : weighScalar(value);
}

/** An entry of a map, with its key and the room that the map keeps to grow. */
export function weighEntry(key: string): number {
  return ENTRY_BYTES + weighScalar(key);
}

function weighScalar(value: Value): number {
  return typeof value === "string" ? STRING_BYTES + value.length * CHARACTER_BYTES : ELEMENT_BYTES;
}

class Scale {
  #deepest = 0;

  weigh(value: Value, depth: number): number {
    if (typeof value !== "object" || value === null) return weighScalar(value);

    const known = heavy.get(value);
    const deepestOutside = this.#deepest;
    this.#deepest = depth + (known?.levels ?? 1);
    if (this.#deepest > DEEPEST_VALUE) {
      throw refusal("QUERY_TOO_MUCH_NESTING", `too much nesting: a value has more than ${DEEPEST_VALUE} levels`);
    }
    const bytes = known?.bytes ?? CONTAINER_BYTES + this.#weighParts(value, depth + 1);
    if (known === undefined && bytes >= HEAVY_BYTES) heavy.set(value, { bytes, levels: this.#deepest - depth });
    this.#deepest = Math.max(this.#deepest, deepestOutside);
    return bytes;
  }

  #weighParts(value: Value[] | ValueObject, depth: number): number {
    let bytes = 0;
    if (Array.isArray(value)) for (const item of value) bytes += this.weigh(item, depth);
    else for (const name in value) bytes += name.length * CHARACTER_BYTES + this.weigh(value[name] as Value, depth);
    return bytes;
  }
}
