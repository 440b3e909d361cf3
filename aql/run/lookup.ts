/** Turns the conditions that an index serves into ranges of it, for one row. */
import { PRIMARY_INDEX } from "../../common/plan/indexes.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { Bound, Lookup } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import type { IndexRange } from "../storage.ts";
import type { Run } from "./run.ts";
import { compileValues } from "./values.ts";

/** Past this many combinations of lists, the remaining fields are left to the filter. */
const MAX_RANGES = 100_000;

export interface Span extends IndexRange {
  /** It is this one key of the primary index. */
  readonly key?: Value;
}

export class CompiledLookup {
  readonly index: Lookup["index"];
  readonly #equal: ReturnType<typeof compileValues>[];
  readonly #unlessNull: ReturnType<typeof compileValues>[];
  readonly #lower: ((row: Row, run: Run) => string)[];
  readonly #upper: ((row: Row, run: Run) => string)[];
  readonly #isSoleKey: boolean;

  constructor({ index, equal, lower, upper, unlessNull }: Lookup) {
    const compileBound = ({ expression }: Bound, isAfter: boolean) => {
      const evaluate = compileExpression(expression);
      return (row: Row, run: Run): string => encoded(evaluate(row, run), run) + (isAfter ? "\xff" : "");
    };
    this.index = index;
    this.#equal = equal.map(compileValues);
    this.#unlessNull = unlessNull.map(compileValues);
    this.#lower = lower.map((bound) => compileBound(bound, !bound.inclusive));
    this.#upper = upper.map((bound) => compileBound(bound, bound.inclusive));
    this.#isSoleKey = index.id === PRIMARY_INDEX && equal[0]?.isList === false;
  }

  mayMiss(row: Row, run: Run): boolean {
    return this.#unlessNull.some((values) => values(row, run).includes(null));
  }

  /** The commonest lookup needs no range. */
  soleKey(row: Row, run: Run): readonly Value[] | undefined {
    return this.#isSoleKey ? this.#equal[0]?.(row, run) : undefined;
  }

  /** In order, and apart from one another. */
  ranges(row: Row, run: Run): Span[] {
    if (this.index.id === PRIMARY_INDEX && this.#equal[0] !== undefined) {
      const keys = new Map(this.#equal[0](row, run).map((key) => [encoded(key, run), key]));
      return [...keys.keys()].sort().map((from) => ({ from, to: from, key: keys.get(from) }));
    }
    let prefixes = [""];
    for (const valuesOf of this.#equal) {
      const all = valuesOf(row, run).map((value) => encoded(value, run));
      const values = all.length > 1 ? [...new Set(all)].sort() : all;
      if (prefixes.length > 1 && prefixes.length * values.length > MAX_RANGES)
        return prefixes.map((from) => ({ from, to: `${from}\xff` }));
      const heads = prefixes;
      prefixes = [];
      for (const head of heads) for (const value of values) prefixes.push(head + value);
    }
    let [from, to] = ["", "\xff"];
    for (const bound of this.#lower) from = greater(from, bound(row, run));
    for (const bound of this.#upper) to = lesser(to, bound(row, run));
    return from < to ? prefixes.map((prefix) => ({ from: prefix + from, to: prefix + to })) : [];
  }
}

const greater = (a: string, b: string): string => (a > b ? a : b);
const lesser = (a: string, b: string): string => (a < b ? a : b);

function encoded(value: Value, run: Run): string {
  spendOnWalk(run, value);
  return encodeIndexValue(value);
}
