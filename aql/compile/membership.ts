/** `IN`. An array that is searched again and again, as a literal or a parameter is, gets a hash table. */
import { valueKey, valuesEqual } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import { ELEMENT_BYTES, weigh } from "../functions/cost.ts";

/** A shorter array is scanned in less time than a table is found. */
const LONG_ARRAY = 16;
/** Building a table costs about as much as this many scans. */
const SCANS_BEFORE_TABLE = 8;
/** V8 refuses to grow a `Set` past this. */
const LARGEST_TABLE = 2 ** 24;
const SHORT_STRING = 1024;

/** The table of each long array, or until then the number of its scans. Values never change, so it cannot go stale. */
const searched = new WeakMap<readonly Value[], Table | number>();

export function isIn(value: Value, array: Value, context: Context): boolean {
  if (!Array.isArray(array)) return false;
  const isPlain = equalsOnlyItself(value);
  if (!isPlain) context.spend(weigh(value));
  if (array.length >= LONG_ARRAY) {
    const table = tableOf(array, context);
    if (table !== undefined) return table.has(value);
    context.spend(array.length * ELEMENT_BYTES);
  }
  return isPlain ? array.includes(value) : array.some((item) => valuesEqual(value, item));
}

/** Whether `===` decides what equals it, and does so quickly. */
export function equalsOnlyItself(value: Value): boolean {
  if (typeof value === "string") return value.length <= SHORT_STRING;
  if (typeof value === "number") return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return value === null || typeof value === "boolean";
}

function tableOf(array: Value[], context: Context): Table | undefined {
  const known = searched.get(array) ?? 0;
  if (known instanceof Table) return known;
  if (known < SCANS_BEFORE_TABLE || array.length >= LARGEST_TABLE) {
    searched.set(array, known + 1);
    return undefined;
  }
  context.spend(weigh(array));
  const table = new Table(array);
  searched.set(array, table);
  return table;
}

class Table {
  readonly #plain = new Set<Value>();
  readonly #keys = new Set<string>();

  constructor(values: readonly Value[]) {
    for (const value of values) {
      if (equalsOnlyItself(value)) this.#plain.add(value);
      else this.#keys.add(valueKey(value));
    }
  }

  has(value: Value): boolean {
    return equalsOnlyItself(value) ? this.#plain.has(value) : this.#keys.has(valueKey(value));
  }
}
