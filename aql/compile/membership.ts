/**
 * `IN`. An array that is searched again and again, as a literal or a parameter is, gets a hash table. That of a long
 * array is built a part with each search, so that no row takes long.
 */
import { fnv1a } from "../../common/fnv.ts";
import { MiB } from "../../common/limits.ts";
import { valueKey, valuesEqual } from "../../common/values/order.ts";
import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import { ELEMENT_BYTES, weigh } from "../functions/cost.ts";

/** A shorter array is scanned in less time than a table is found. */
export const LONG_ARRAY = 16;
/** Building a table costs about as much as this many scans. */
const SCANS_BEFORE_TABLE = 8;
/** The weight of the elements that one search adds to a table. A scan allocates nothing, and counts as no more. */
const STEP_BYTES = 2 * MiB;
const SLOTS_PER_ELEMENT = 1.5;
const SHORT_STRING = 1024;

/** The table of each long array, or until then the number of its scans. Values never change, so it cannot go stale. */
const searched = new WeakMap<readonly Value[], Table | number>();

export function isIn(value: Value, array: Value, context: Context): boolean {
  if (!Array.isArray(array)) return false;
  const isPlain = equalsOnlyItself(value);
  if (!isPlain) context.spend(weigh(value));
  if (array.length >= LONG_ARRAY) {
    const table = tableOf(array, context);
    if (table?.complete(context)) return table.has(value);
    context.spend(Math.min(array.length * ELEMENT_BYTES, STEP_BYTES));
  }
  return isPlain ? array.includes(value) : array.some((item) => valuesEqual(value, item));
}

/** `a ANY IN b`, which goes through the shorter of the two. */
export function overlaps(a: Value, b: Value, context: Context): boolean {
  if (!Array.isArray(a) || !Array.isArray(b)) return false;
  const [shorter, longer] = a.length <= b.length ? [a, b] : [b, a];
  return shorter.some((item) => {
    context.spend(ELEMENT_BYTES);
    return isIn(item, longer, context);
  });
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
  if (known < SCANS_BEFORE_TABLE) {
    searched.set(array, known + 1);
    return undefined;
  }
  const slots = Math.ceil(array.length * SLOTS_PER_ELEMENT);
  context.kept?.("query").charge(Table, slots * Uint32Array.BYTES_PER_ELEMENT);
  const table = new Table(array, slots);
  searched.set(array, table);
  return table;
}

/** A `Set` would take several times the memory, and stop the process to rehash all of itself as it grew. */
class Table {
  readonly #array: readonly Value[];
  /** Each holds the index of an element plus one, or 0. Collisions go to the next slot. */
  readonly #slots: Uint32Array;
  #added = 0;

  constructor(array: readonly Value[], slots: number) {
    this.#array = array;
    this.#slots = new Uint32Array(slots);
  }

  /** Adds some of the elements that it lacks, and says whether it now has all. */
  complete(context: Context): boolean {
    let bytes = 0;
    while (this.#added < this.#array.length && bytes < STEP_BYTES) {
      const value = this.#array[this.#added++] as Value;
      this.#slots[this.#slotOf(value)] = this.#added;
      bytes += weigh(value);
    }
    if (bytes > 0) context.spend(bytes);
    return this.#added === this.#array.length;
  }

  has(value: Value): boolean {
    return this.#slots[this.#slotOf(value)] !== 0;
  }

  /** The one that has the value, or else the free one that would. */
  #slotOf(value: Value): number {
    const slots = this.#slots;
    for (let slot = hashOf(value) % slots.length; ; slot = (slot + 1) % slots.length) {
      const held = slots[slot] as number;
      if (held === 0 || valuesEqual(this.#array[held - 1] as Value, value)) return slot;
    }
  }
}

/** The last steps are those of MurmurHash3. They scatter neighbouring numbers, which would otherwise form long chains. */
function hashOf(value: Value): number {
  let hash: number;
  if (typeof value === "number" && (value | 0) === value) hash = value;
  else hash = fnv1a(typeof value === "string" ? value : valueKey(value));
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 1;
}
