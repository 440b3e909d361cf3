/**
 * What expressions tell `Context.spend`. A value is measured as it would be if it shared none of its parts.
 *
 * `LET b = [a, a]` costs a few bytes, yet forty such steps make a value that nothing can ever compare, hash or send.
 * So an expression pays for the full weight of what it puts into an array or an object, and meets the memory limit
 * long before that. Heavy values are remembered, which makes weighing one as cheap as sharing it.
 */
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Context } from "../context.ts";

export const CHARACTER_BYTES = 2;
export const ELEMENT_BYTES = 16;
/** An attribute, an entry of a map, or a short string with its place in an array. */
export const ENTRY_BYTES = 64;

/** Work of this size takes up to about half a second. */
const MOST_BYTES_AT_ONCE = 128 * MiB;

/** Pays for work that cannot be stopped half way. The limit on time would come too late for it, so its size has one. */
export function spendAtOnce(context: Context, bytes: number): void {
  context.spend(bytes);
  if (bytes <= MOST_BYTES_AT_ONCE) return;
  const limit = `one step of an expression may build or go through ${MOST_BYTES_AT_ONCE} bytes`;
  throw refusal("RESOURCE_LIMIT", `a value is too large: ${limit}; use FOR for long loops`, { code: 500 });
}

/** Pays for going through all of a value, as printing, hashing and comparing do. */
export function spendOnWalk(context: Context, value: Value): void {
  if (typeof value === "string" || (typeof value === "object" && value !== null)) spendAtOnce(context, weigh(value));
}

/** Returns the value, once its weight is paid for, as it must be to be put into another. */
export function walked<T extends Value>(context: Context, value: T): T {
  if (typeof value === "string" || (typeof value === "object" && value !== null)) context.spend(weigh(value));
  return value;
}

/** Returns the array, once a copy of it is paid for. */
export function copied<T extends readonly Value[]>(context: Context, array: T): T {
  spendAtOnce(context, array.length * ELEMENT_BYTES);
  return array;
}

/** Joins strings, which may be one long string many times over. */
export function joinText(context: Context, pieces: readonly string[], separator = ""): string {
  spendAtOnce(context, pieces.reduce((length, piece) => length + piece.length + separator.length, 0) * CHARACTER_BYTES);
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

/** Remembers the weight of an object that has the attributes of `parts`, and no others. */
export function weighByParts(object: ValueObject, parts: readonly ValueObject[]): void {
  const scale = new Scale();
  const bytes = parts.reduce((sum, part) => sum + scale.weigh(part, 0) - CONTAINER_BYTES, CONTAINER_BYTES);
  heavy.set(object, { bytes, levels: scale.deepest });
}

/** Builds a list and weighs it on the way, since weighing a long one afterwards would hold up the event loop. */
export class WeighedList {
  readonly #items: Value[] = [];
  readonly #scale = new Scale();
  #bytes = CONTAINER_BYTES;

  /** Returns the item's weight. */
  push(item: Value): number {
    const bytes = this.#scale.weigh(item, 1);
    this.#bytes += bytes;
    this.#items.push(item);
    return bytes;
  }

  /** Nothing more may be pushed. */
  finish(): Value[] {
    return this.#weighed(this.#items);
  }

  copy(): Value[] {
    return this.#weighed(this.#items.slice());
  }

  #weighed(items: Value[]): Value[] {
    if (this.#bytes >= HEAVY_BYTES) heavy.set(items, { bytes: this.#bytes, levels: this.#scale.deepest || 1 });
    return items;
  }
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

  get deepest(): number {
    return this.#deepest;
  }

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
    if (Array.isArray(value)) for (let i = 0; i < value.length; i++) bytes += this.weigh(value[i] as Value, depth);
    else for (const name in value) bytes += name.length * CHARACTER_BYTES + this.weigh(value[name] as Value, depth);
    return bytes;
  }
}
