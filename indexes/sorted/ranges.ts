/** Turns the conditions that a sorted index serves into ranges of it, for one row. */

import { isIn, LONG_ARRAY } from "../../aql/compile/membership.ts";
import { compileKey } from "../../aql/compile/muted.ts";
import { weigh } from "../../aql/functions/cost.ts";
import type { Row } from "../../aql/query.ts";
import type { Run } from "../../aql/run/run.ts";
import { SortedList, sortedListOf } from "../../aql/run/sorted-list.ts";
import { type Candidates, compileValues, keyOfId, WholeNumbers } from "../../aql/run/values.ts";
import { type IndexRange, WHOLE_RANGE } from "../../aql/storage.ts";
import { KiB } from "../../common/limits.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import type { Bound, Prefix, Values } from "../conditions.ts";
import type { Lookup } from "../kind.ts";
import { rangesOfPrefix } from "../prefixes.ts";
import { Spans } from "./spans.ts";

/** The entries that have these values in their first columns, and lie within the bounds in those that follow. */
export interface RangeLookup extends Lookup {
  readonly equal: readonly Values[];
  readonly lower: readonly Bound[];
  readonly upper: readonly Bound[];
  readonly prefix?: Prefix | undefined;
  /** If any of these turns out to be null, the index may lack a match, and the whole shard is read. */
  readonly unlessNull: readonly Values[];
  /** The entries are wanted in the order of the columns from this one on, so the ranges have to be merged. */
  readonly mergesFrom?: number | undefined;
}

/** What the entries are sorted by: the fields, and then the key. */
export function columnsOf({ fields }: { readonly fields: readonly string[] }): readonly string[] {
  return fields.includes("_key") ? fields : [...fields, "_key"];
}

/** A heavier value would take too long to encode at a stroke. Its field, and those after it, are left to the filter. */
const HEAVIEST_VALUE_BYTES = 512 * KiB;

/** As `sortedListOf` has them, for lists of ids. */
const sortedKeys = new WeakMap<readonly Value[], SortedList>();

type ForRow<T> = (row: Row, run: Run) => T;

interface Equality extends Values {
  readonly candidates: ForRow<Candidates>;
}

export class LookupRanges {
  /** A row never has more than one range, and `soleRange` gives that. */
  readonly isSole: boolean;
  /** Each range is one value of all the fields, unless a value is too heavy. */
  readonly isPoint: boolean;
  readonly #equal: Equality[];
  readonly #unlessNull: ForRow<Candidates>[];
  readonly #lower: ForRow<string | undefined>[];
  readonly #upper: ForRow<string | undefined>[];
  readonly #prefix: ForRow<IndexRange[] | undefined> | undefined;

  constructor({ index, equal, lower, upper, prefix, unlessNull }: RangeLookup) {
    this.isSole = prefix === undefined && !equal.some(({ isList }) => isList);
    this.isPoint = equal.length === index.fields.length && lower.length + upper.length === 0 && prefix === undefined;
    this.#equal = equal.map((values) => ({ ...values, candidates: compileValues(values) }));
    this.#unlessNull = unlessNull.map(compileValues);
    this.#lower = lower.map((bound) => compileBound(bound, false));
    this.#upper = upper.map((bound) => compileBound(bound, true));
    this.#prefix = prefix && compilePrefix(prefix);
  }

  mayMiss(row: Row, run: Run): boolean {
    return this.#unlessNull.some((candidates) => {
      const list = candidates(row, run);
      return !(list instanceof WholeNumbers) && isIn(null, list as Value[], run);
    });
  }

  /** That of the first field, if `isSole`. */
  soleValue(row: Row, run: Run): Value | undefined {
    return soleValue(this.#equal[0] as Equality, row, run);
  }

  /** Nothing if no entry can match. */
  soleRange(row: Row, run: Run): IndexRange | undefined {
    let start = "";
    for (const equality of this.#equal) {
      const value = soleValue(equality, row, run);
      if (value === undefined) return undefined;
      const part = encoded(value, run);
      if (part === undefined) return { from: start, to: start + WHOLE_RANGE.to };
      start += part;
    }
    if (this.isPoint) return { from: start, to: start + WHOLE_RANGE.to, isPoint: true };
    const { from, to } = this.#bounds(row, run);
    return from < to ? { from: start + from, to: start + to } : undefined;
  }

  /** Yields while it sorts the lists. */
  *spans(row: Row, run: Run, reverse: boolean): Generator<undefined, Spans> {
    const lists: Candidates[] = [];
    for (const { candidates, areIds = false } of this.#equal) {
      const list = yield* inOrder(candidates(row, run), areIds, run);
      if (list === undefined) return new Spans(lists, [WHOLE_RANGE], reverse, run);
      lists.push(list);
    }
    return new Spans(lists, clip(this.#prefix?.(row, run) ?? [WHOLE_RANGE], this.#bounds(row, run)), reverse, run);
  }

  #bounds(row: Row, run: Run): IndexRange {
    let { from, to } = WHOLE_RANGE;
    for (const bound of this.#lower) from = greater(from, bound(row, run) ?? from);
    for (const bound of this.#upper) to = lesser(to, bound(row, run) ?? to);
    return { from, to };
  }
}

/** The parts of `ranges` that lie within `limits`. */
export function clip(ranges: readonly IndexRange[], limits: IndexRange): IndexRange[] {
  return ranges
    .map(({ from, to }) => ({ from: greater(from, limits.from), to: lesser(to, limits.to) }))
    .filter(({ from, to }) => from < to);
}

const greater = (a: string, b: string): string => (a > b ? a : b);
const lesser = (a: string, b: string): string => (a < b ? a : b);

/** Gives the end of a range, or nothing if the bound is left to the filter. */
function compileBound({ expression, inclusive, paths }: Bound, isUpper: boolean): ForRow<string | undefined> {
  const evaluate = compileKey(expression);
  const endAt = (place: string, isIncluded: boolean): string =>
    isIncluded === isUpper ? place + WHOLE_RANGE.to : place;
  return (row, run) => {
    const value = evaluate(row, run);
    const values = paths === undefined ? [value] : value;
    if (!Array.isArray(values)) return undefined;
    const count = paths?.length ?? 1;
    let place = "";
    for (let i = 0; i < count; i++) {
      const part = encoded(values[i] ?? null, run);
      if (part === undefined) return undefined;
      place += part;
    }
    return endAt(place, inclusive || values.length > count);
  };
}

function compilePrefix({ expression, syntax }: Prefix): ForRow<IndexRange[] | undefined> {
  const evaluate = compileKey(expression);
  return (row, run) => rangesOfPrefix(evaluate(row, run), syntax);
}

function soleValue({ candidates, areIds }: Equality, row: Row, run: Run): Value | undefined {
  const value = candidates(row, run).at(0);
  return areIds ? keyOfId(value) : value;
}

function encoded(value: Value, run: Run): string | undefined {
  const bytes = weigh(value);
  if (bytes > HEAVIEST_VALUE_BYTES) return undefined;
  run.spend(bytes);
  return encodeIndexValue(value);
}

/** Nothing if the index cannot be walked for these values. */
function* inOrder(list: Candidates, areIds: boolean, run: Run): Generator<undefined, Candidates | undefined> {
  if (list instanceof WholeNumbers) return areIds ? [] : list.isExact ? list : undefined;
  const isLong = list.length >= LONG_ARRAY;
  const sorted = !isLong
    ? new SortedList(list, areIds ? keyOfId : undefined)
    : areIds
      ? keysOf(list)
      : sortedListOf(list);
  for (sorted.step(); sorted.values === undefined; sorted.step()) {
    run.kept("query").charge(SortedList, sorted.bytes);
    yield;
  }
  return sorted.heaviestBytes > HEAVIEST_VALUE_BYTES ? undefined : sorted.values;
}

function keysOf(ids: readonly Value[]): SortedList {
  const sorted = sortedKeys.get(ids) ?? new SortedList(ids, keyOfId);
  sortedKeys.set(ids, sorted);
  return sorted;
}
