/**
 * Answers the optimizer's questions about one query: how many documents there are, how many different values a path
 * has, and what share of the documents passes a filter.
 *
 * Where statistics are missing it guesses, so every question has an answer. Conditions on different attributes are
 * taken to be independent, unless a compound index has had them sampled together. No share is below half a document:
 * statistics lag, and an estimate of zero would make all that follows look free.
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import {
  type Condition,
  conditionsIn,
  type Equality,
  equalityOn,
  type LoopFilters,
  type Prefix,
  type Values,
} from "../../indexes/conditions.ts";
import type { CollectionEstimator } from "../../indexes/kind.ts";
import { rangesOfPrefix } from "../../indexes/prefixes.ts";
import { usableIndexes } from "../../indexes/registry.ts";
import { clip } from "../../indexes/sorted/ranges.ts";
import { endsOfRange, operandsOf } from "../compile/walk.ts";
import { isConstant } from "../logical/expressions.ts";
import type { Expression } from "../query.ts";
import { type IndexRange, WHOLE_RANGE } from "../storage.ts";
import { BindValues, magnitudeOf } from "./bind-values.ts";
import { type CollectionStatistics, type Statistics, shareOfRange, shareOfValue, statisticsKey } from "./statistics.ts";

/** The guesses. */
const DOCUMENTS = 10_000;
const DOCUMENT_BYTES = 200;
const LIST_LENGTH = 10;
const DOCUMENTS_PER_VALUE = 10;
const BOUND_SHARE = 1 / 4;
const PREFIX_SHARE = 1 / 20;
const FILTER_SHARE = 1 / 3;

/** Of a longer list, only this many values are looked at. */
const VALUES_PEEKED = 16;
/** Further filters are taken to pass everything. */
const MOST_FILTERS = 200;
/** Below so many levels of `||` and `!`, a filter's share is guessed. */
const MOST_DEPTH = 3;
const ABOVE_NULL = `${encodeIndexValue(null)}\xff`;

export class Estimator {
  readonly bindValues: BindValues;
  readonly #statistics: Statistics;
  readonly #collections = new Map<CollectionRecord, CollectionEstimates>();

  constructor(statistics: Statistics, parameters: ValueObject) {
    this.#statistics = statistics;
    this.bindValues = new BindValues(parameters);
  }

  /** The mirror of an edge collection is taken to be like that collection. */
  of(collection: CollectionRecord): CollectionEstimates {
    let estimates = this.#collections.get(collection);
    if (estimates === undefined) {
      const statistics = this.#statistics.get(collection.mirrorOf ?? collection.id);
      estimates = new CollectionEstimates(collection, statistics, this.bindValues);
      this.#collections.set(collection, estimates);
    }
    return estimates;
  }

  /** Of a list or a range. */
  lengthOf(list: Expression): number {
    return this.bindValues.lengthOf(list) ?? LIST_LENGTH;
  }
}

export class CollectionEstimates implements CollectionEstimator {
  /** At least 1, so that plans for an empty collection still differ in cost. */
  readonly documents: number;
  readonly documentBytes: number;
  readonly #collection: CollectionRecord;
  readonly #statistics: CollectionStatistics | undefined;
  readonly #bindValues: BindValues;
  /** The fields of each index that allows one document for a value. */
  readonly #uniqueKeys: readonly (readonly string[])[];

  constructor(collection: CollectionRecord, statistics: CollectionStatistics | undefined, bindValues: BindValues) {
    this.documents = Math.max(1, statistics?.documents ?? DOCUMENTS);
    this.documentBytes = statistics?.documentBytes ?? DOCUMENT_BYTES;
    this.#collection = collection;
    this.#statistics = statistics;
    this.#bindValues = bindValues;
    this.#uniqueKeys = usableIndexes(collection).flatMap(({ unique, sparse, fields }) =>
      unique && !sparse ? [fields] : [],
    );
  }

  /** As they would be with no statistics: those of a collection of some size. */
  guessed(): CollectionEstimates {
    return new CollectionEstimates(this.#collection, undefined, this.#bindValues);
  }

  /** How many different combinations of values the documents have at these paths. */
  distinct(...paths: readonly string[]): number {
    if (paths.includes("_id") || this.#isUnique(paths)) return this.documents;
    const known = this.#statistics?.distributionOf(paths)?.distinct;
    if (known !== undefined) return Math.max(1, known);
    if (paths.length === 1) return Math.max(1, this.documents / DOCUMENTS_PER_VALUE);
    return Math.min(
      this.documents,
      paths.reduce((product, path) => product * this.distinct(path), 1),
    );
  }

  /** The share of the documents that pass all of a loop's filters, whether or not an index could serve them. */
  filterSelectivity(loop: LoopFilters, depth = 0): number {
    const conditions: Condition[] = [];
    let share = 1;
    for (const filter of loop.filters.slice(0, MOST_FILTERS)) {
      const own = conditionsIn({ ...loop, filters: [filter] }).filter(
        (condition) => condition.kind !== "prefix" || this.narrows(condition.prefix) !== false,
      );
      conditions.push(...own);
      if (own.length === 0)
        share *= depth < MOST_DEPTH ? this.#shareOfOtherFilter(loop, filter, depth + 1) : FILTER_SHARE;
    }
    return this.#clamped(share * this.selectivity(conditions));
  }

  selectivity(conditions: readonly Condition[]): number {
    const paths = new Set(conditions.map(({ path }) => path));
    const equalitiesOn = (fields: readonly string[]) => fields.flatMap((path) => equalityOn(conditions, path) ?? []);
    let share = 1;
    for (const fields of (this.#statistics?.combinations ?? []).toSorted((a, b) => b.length - a.length)) {
      const equalities = equalitiesOn(fields);
      if (equalities.length < fields.length || !fields.every((path) => paths.has(path))) continue;
      share *= this.#shareOfCombination(equalities);
      for (const path of fields) paths.delete(path);
    }
    for (const path of paths) {
      const own = conditions.filter((condition) => condition.path === path);
      const equality = equalityOn(own, path);
      share *= equality === undefined ? this.#shareOfBounds(path, own) : this.#shareOfEquality(equality);
    }
    for (const fields of this.#uniqueKeys) {
      const equalities = equalitiesOn(fields);
      if (equalities.length === fields.length) share = Math.min(share, this.#combinations(equalities) / this.documents);
    }
    return this.#clamped(share);
  }

  countOf({ expression, isList }: Values): number {
    return isList ? (this.#bindValues.lengthOf(expression) ?? LIST_LENGTH) : 1;
  }

  mayBeNull({ expression, isList }: Values): boolean {
    return isList || this.#bindValues.isNull(expression) !== false;
  }

  narrows({ expression, syntax }: Prefix): boolean | undefined {
    const measure = ([value]: readonly (Value | undefined)[]) =>
      value === undefined ? undefined : rangesOfPrefix(value, syntax) !== undefined;
    return this.#bindValues.ask(`narrows ${syntax}`, [expression], measure, (answer) => answer);
  }

  #shareOfOtherFilter(loop: LoopFilters, filter: Expression, depth: number): number {
    const shareOf = (part: Expression): number =>
      this.filterSelectivity({ ...loop, filters: operandsOf("&&", part) }, depth);
    if (filter.kind === "unary" && filter.operator === "!") return 1 - shareOf(filter.operand);
    if (filter.kind !== "binary") return this.#shareOfTruthy(loop, filter);
    if (filter.operator === "!=") return 1 - shareOf({ ...filter, operator: "==" });
    if (filter.operator === "NOT IN") return 1 - shareOf({ ...filter, operator: "IN" });
    if (filter.operator !== "||") return FILTER_SHARE;
    return 1 - operandsOf("||", filter).reduce((failing, branch) => failing * (1 - shareOf(branch)), 1);
  }

  /** `FILTER doc.active` passes all but null, false, 0 and "". */
  #shareOfTruthy(loop: LoopFilters, filter: Expression): number {
    const falsy: Expression = { kind: "literal", value: [null, false, 0, ""] };
    const [condition] = conditionsIn({
      ...loop,
      filters: [{ kind: "binary", operator: "IN", left: filter, right: falsy }],
    });
    const distribution = condition && this.#statistics?.distributionOf([condition.path]);
    if (distribution === undefined) return FILTER_SHARE;
    return [null, false, 0, ""].reduce<number>(
      (share, value) => share - (distribution.frequent.get(statisticsKey(value)) ?? 0),
      1,
    );
  }

  #shareOfEquality({ path, values }: Equality): number {
    const { expression, isList } = values;
    const distribution = this.#isUnique([path]) ? undefined : this.#statistics?.distributionOf([path]);
    if (distribution === undefined) return Math.min(1, this.countOf(values) / this.distinct(path));
    // Without frequent values, any value is as good as another, and the plan need not depend on which it is.
    if (distribution.frequent.size === 0 || !isConstant(expression) || (isList && endsOfRange(expression))) {
      return Math.min(1, this.countOf(values) * shareOfValue(distribution));
    }
    return this.#peek(`${isList ? "in" : "equal"} ${path}`, [expression], ([value]) => {
      if (value === undefined) return (isList ? LIST_LENGTH : 1) * shareOfValue(distribution);
      const list = !isList ? [value] : Array.isArray(value) ? value : [];
      const step = Math.max(1, list.length / VALUES_PEEKED);
      let share = 0;
      for (let at = 0; at < list.length; at += step) {
        share += step * shareOfValue(distribution, statisticsKey(list[Math.floor(at)] as Value));
      }
      return share;
    });
  }

  /** It lies between what independent attributes would give, and the share of the rarest attribute alone. */
  #shareOfCombination(equalities: readonly Equality[]): number {
    const paths = equalities.map(({ path }) => path);
    const shares = equalities.map((equality) => this.#shareOfEquality(equality));
    const independent = shares.reduce((product, share) => product * share, 1);
    const distribution = this.#statistics?.distributionOf(paths);
    if (distribution === undefined) return independent;
    const expressions = equalities.map(({ values }) => values.expression);
    const areKnown = equalities.every(({ values }) => !values.isList && isConstant(values.expression));
    if (!areKnown || distribution.frequent.size === 0) {
      return Math.min(...shares, Math.max(independent, this.#combinations(equalities) * shareOfValue(distribution)));
    }
    const together = this.#peek(`together ${paths.join()}`, expressions, (values) =>
      shareOfValue(distribution, statisticsKey(...values.map((value) => value ?? null))),
    );
    return Math.min(...shares, together);
  }

  #shareOfBounds(path: string, conditions: readonly Condition[]): number {
    const limits = conditions.flatMap((condition) => ("bound" in condition || "prefix" in condition ? condition : []));
    const distribution = this.#statistics?.distributionOf([path]);
    if (distribution === undefined) return guessedShare(limits);
    const unseenShare = this.#statistics?.unseenShare ?? 0;
    const start = conditions.some(({ kind }) => kind === "notNull") ? ABOVE_NULL : WHOLE_RANGE.from;
    const expressions = limits.map((limit) => ("bound" in limit ? limit.bound : limit.prefix).expression);
    return this.#peek(`range ${path} ${start} ${limits.map(formOf)}`, expressions, (values) => {
      let ranges = [{ from: start, to: WHOLE_RANGE.to }];
      for (const [i, limit] of limits.entries()) {
        const value = values[i];
        if (value !== undefined) ranges = narrowed(ranges, limit, value);
      }
      // Times and counters grow, so the range that queries ask for most is the one that the sample knows least about.
      const highest = distribution.histogram.at(-1);
      const unseen = highest !== undefined && ranges.some(({ to }) => to > highest + WHOLE_RANGE.to) ? unseenShare : 0;
      const share = ranges.reduce((sum, range) => sum + shareOfRange(distribution, range), unseen);
      return share * guessedShare(limits.filter((_, i) => values[i] === undefined));
    });
  }

  /** A share that depends on the expressions' values. The plan then relies on about how many documents that is. */
  #peek(
    topic: string,
    expressions: readonly Expression[],
    measure: (values: readonly (Value | undefined)[]) => number,
  ): number {
    const { documents } = this;
    const classify = (share: number) => magnitudeOf(Math.min(1, share) * documents);
    return Math.min(1, this.#bindValues.estimate(`${this.#collection.id} ${topic}`, expressions, measure, classify));
  }

  #combinations(equalities: readonly Equality[]): number {
    return equalities.reduce((count, { values }) => count * this.countOf(values), 1);
  }

  #isUnique(paths: readonly string[]): boolean {
    return this.#uniqueKeys.some((fields) => fields.every((field) => paths.includes(field)));
  }

  #clamped(share: number): number {
    return Math.min(1, Math.max(share, 0.5 / this.documents));
  }
}

/** A condition that allows ranges of values. */
type Limit = Extract<Condition, { kind: "lower" | "upper" | "prefix" }>;

function guessedShare(limits: readonly Limit[]): number {
  const kinds = new Set(limits.map(({ kind }) => kind));
  return kinds.has("prefix") ? PREFIX_SHARE : BOUND_SHARE ** kinds.size;
}

/** All that `narrowed` goes by, apart from the value. */
function formOf(limit: Limit): string {
  if (limit.kind === "prefix") return limit.prefix.syntax;
  return `${limit.kind} ${limit.bound.inclusive} ${limit.bound.paths !== undefined}`;
}

/** Of a bound on several paths, only the first counts. */
function narrowed(ranges: IndexRange[], limit: Limit, value: Value): IndexRange[] {
  if (limit.kind === "prefix") {
    return rangesOfPrefix(value, limit.prefix.syntax)?.flatMap((allowed) => clip(ranges, allowed)) ?? ranges;
  }
  const { inclusive, paths } = limit.bound;
  const values = paths === undefined ? [value] : value;
  if (!Array.isArray(values)) return ranges;
  const isUpper = limit.kind === "upper";
  const key = statisticsKey(values[0] ?? null) + ((inclusive || paths !== undefined) === isUpper ? WHOLE_RANGE.to : "");
  return clip(ranges, isUpper ? { from: WHOLE_RANGE.from, to: key } : { from: key, to: WHOLE_RANGE.to });
}
