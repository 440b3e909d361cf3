/** Turns the conditions that an index serves into ranges of it, for one row. */
import { KiB } from "../../common/limits.ts";
import { PRIMARY_INDEX } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import type { Bound, Values } from "../../indexes/conditions.ts";
import type { RangeLookup as Lookup } from "../../indexes/sorted/access.ts";
import { compileExpression } from "../compile/compile.ts";
import { isIn, LONG_ARRAY } from "../compile/membership.ts";
import { weigh } from "../functions/cost.ts";
import type { Row } from "../query.ts";
import { type IndexRange, WHOLE_RANGE } from "../storage.ts";
import type { Run } from "./run.ts";
import { SortedList, sortedListOf } from "./sorted-list.ts";
import { Spans } from "./spans.ts";
import { type Candidates, compileValues, keyOfId, WholeNumbers } from "./values.ts";

/** A heavier value would take too long to encode at a stroke. Its field, and those after it, are left to the filter. */
const HEAVIEST_VALUE_BYTES = 512 * KiB;

/** As `sortedListOf` has them, for lists of ids. */
const sortedKeys = new WeakMap<readonly Value[], SortedList>();

interface Equality extends Values {
  readonly candidates: (row: Row, run: Run) => Candidates;
}

export class CompiledLookup {
  readonly index: Lookup["index"];
  readonly hasLists: boolean;
  /** It asks the primary index for keys, so it needs no range opened. */
  readonly isByKey: boolean;
  readonly #equal: Equality[];
  readonly #unlessNull: Equality["candidates"][];
  readonly #lower: ((row: Row, run: Run) => string | undefined)[];
  readonly #upper: ((row: Row, run: Run) => string | undefined)[];

  constructor({ index, equal, lower, upper, unlessNull }: Lookup) {
    const compileBound = ({ expression }: Bound, isAfter: boolean) => {
      const evaluate = compileExpression(expression);
      return (row: Row, run: Run) => encoded(evaluate(row, run), run)?.concat(isAfter ? "\xff" : "");
    };
    this.index = index;
    this.hasLists = equal.some(({ isList }) => isList);
    this.isByKey = index.id === PRIMARY_INDEX && equal.length > 0;
    this.#equal = equal.map((values) => ({ ...values, candidates: compileValues(values) }));
    this.#unlessNull = unlessNull.map(compileValues);
    this.#lower = lower.map((bound) => compileBound(bound, !bound.inclusive));
    this.#upper = upper.map((bound) => compileBound(bound, bound.inclusive));
  }

  mayMiss(row: Row, run: Run): boolean {
    return this.#unlessNull.some((candidates) => {
      const list = candidates(row, run);
      return !(list instanceof WholeNumbers) && isIn(null, list as Value[], run);
    });
  }

  /** For a look-up by key that has no list. */
  soleKey(row: Row, run: Run): Value | undefined {
    return soleValue(this.#equal[0] as Equality, row, run);
  }

  /** For a look-up that has no lists. Nothing if no entry can match. */
  soleRange(row: Row, run: Run): IndexRange | undefined {
    let prefix = "";
    for (const equality of this.#equal) {
      const value = soleValue(equality, row, run);
      if (value === undefined) return undefined;
      const part = encoded(value, run);
      if (part === undefined) return { from: prefix, to: prefix + WHOLE_RANGE.to };
      prefix += part;
    }
    if (this.#equal.length === this.index.fields.length)
      return { from: prefix, to: prefix + WHOLE_RANGE.to, isPoint: true };
    const { from, to } = this.#bounds(row, run);
    return from < to ? { from: prefix + from, to: prefix + to } : undefined;
  }

  /** Yields while it sorts the lists. */
  *spans(row: Row, run: Run, reverse: boolean): Generator<undefined, Spans> {
    const lists: Candidates[] = [];
    for (const { candidates, areIds = false } of this.#equal) {
      const list = yield* inOrder(candidates(row, run), areIds, run);
      if (list === undefined) return new Spans(lists, WHOLE_RANGE, reverse, run);
      lists.push(list);
    }
    return new Spans(lists, this.#bounds(row, run), reverse, run);
  }

  #bounds(row: Row, run: Run): IndexRange {
    let { from, to } = WHOLE_RANGE;
    for (const bound of this.#lower) from = greater(from, bound(row, run) ?? from);
    for (const bound of this.#upper) to = lesser(to, bound(row, run) ?? to);
    return { from, to };
  }
}

const greater = (a: string, b: string): string => (a > b ? a : b);
const lesser = (a: string, b: string): string => (a < b ? a : b);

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
