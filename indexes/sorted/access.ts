/**
 * Which conditions and orders a sorted index serves. The primary, edge and persistent indexes are all such: their
 * entries lie in the order of the fields' values, and then of the documents' keys. Those are the index's *columns*.
 */
import type { Expression } from "../../aql/query.ts";
import type { IndexRecord } from "../../common/plan/records.ts";
import { type Bound, type Condition, type Equality, equalityOn, pathOf, type Values } from "../conditions.ts";
import { isExpanded } from "../fields.ts";
import type { AccessPath, AccessRequest, IndexReads } from "../kind.ts";
import type { PrefixSyntax } from "../prefixes.ts";
import { columnsOf, type RangeLookup } from "./ranges.ts";
import { SortedScan } from "./scan.ts";

/** The values of up to this many leading fields are sampled together, and so are those of all. */
const MOST_SAMPLED_FIELDS = 3;

const PREFIX_OPERATORS: Readonly<Record<PrefixSyntax, string>> = {
  plain: "starts with",
  text: "starts with",
  like: "LIKE",
  likeAnyCase: "LIKE",
  regex: "=~",
  regexAnyCase: "=~",
};

const ABOVE_NULL: Bound = { expression: { kind: "literal", value: null }, inclusive: false };

export const SORTED_READS: IndexReads<RangeLookup> = {
  accessPaths,

  inputsOf: ({ equal, lower, upper, prefix, unlessNull }) =>
    [...equal, ...lower, ...upper, ...(prefix ? [prefix] : []), ...unlessNull].map(({ expression }) => expression),

  pointOf: ({ index, equal }) => (equal.length === index.fields.length ? equal : undefined),

  heldPaths: ({ index }) => ["_key", "_id", ...index.fields, ...index.storedValues].filter((path) => !isExpanded(path)),

  print({ index, equal, lower, upper, prefix }, text: (expression: Expression) => string) {
    const columns = columnsOf(index);
    const next = columns[equal.length];
    const printBound = (operator: string, { expression, inclusive, paths }: Bound): string =>
      `${paths ? `[${paths.join(", ")}]` : next} ${operator}${inclusive ? "=" : ""} ${text(expression)}`;
    return [
      ...equal.map(
        ({ expression, isList, areIds }, i) =>
          `${areIds ? "_id" : columns[i]} ${isList ? "IN" : "=="} ${text(expression)}`,
      ),
      ...lower.map((bound) => printBound(">", bound)),
      ...upper.map((bound) => printBound("<", bound)),
      ...(prefix ? [`${next} ${PREFIX_OPERATORS[prefix.syntax]} ${text(prefix.expression)}`] : []),
    ].join(" && ");
  },

  compile: (lookup) => new SortedScan(lookup),

  sampledPaths: ({ fields }) =>
    fields.flatMap((field, i) => {
      const isCombined = i > 0 && (i < MOST_SAMPLED_FIELDS || i === fields.length - 1);
      return isCombined ? [[field], fields.slice(0, i + 1)] : [[field]];
    }),
};

export function wholeIndex({ id, name, type, fields, storedValues }: IndexRecord): RangeLookup {
  return { index: { id, name, type, fields, storedValues }, equal: [], lower: [], upper: [], unlessNull: [] };
}

function accessPaths(index: IndexRecord, request: AccessRequest): AccessPath<RangeLookup>[] {
  const { fields } = index;
  const { conditions, estimator } = request;
  const equalities: Equality[] = [];
  for (const field of fields) {
    const equality = equalityOn(conditions, field);
    if (equality === undefined) break;
    equalities.push(equality);
  }
  // A document with an empty array has no entry, and two arrays are indexed pair by pair.
  const arrays = fields.filter(isExpanded);
  if (arrays.length > 1 || arrays.some((field) => fields.indexOf(field) >= equalities.length)) return [];

  const equal = equalities.map(({ values }) => values);
  const rest = columnsOf(index).slice(equal.length);
  const onNext = conditions.filter(({ path }) => path === rest[0]);
  const boundsOf = (kind: "lower" | "upper"): Bound[] =>
    onNext.flatMap((condition) => (condition.kind === kind ? withinColumns(condition.bound, rest) : []));
  const [lower, upper] = [boundsOf("lower"), boundsOf("upper")];
  const prefix = onNext
    .flatMap((condition) => (condition.kind === "prefix" ? condition.prefix : []))
    .find((each) => estimator.narrows(each) !== false);
  const isNarrowed = equal.length + lower.length + upper.length > 0 || prefix !== undefined;
  let order = orderFrom(index, equal, request);
  // That may well leave most documents, so it does not count as narrowing, and a full scan may be preferred.
  const skipsNulls = rest[0] !== "_key" && onNext.some(({ kind }) => kind === "notNull");
  if (skipsNulls) lower.push(ABOVE_NULL);
  if (!isNarrowed && !skipsNulls && (order === undefined || order.isSettled)) return [];

  let unlessNull = nullGuards(index.sparse ? fields : arrays, request);
  // The whole shard would come in another order. So for a sort it is worth a plan for just those values that are not null.
  if (order !== undefined) unlessNull = unlessNull?.filter((values) => estimator.mayBeNull(values));
  if (unlessNull === undefined) return [];
  if (unlessNull.length > 0) order = undefined;
  if (!isNarrowed && !skipsNulls && order === undefined) return [];

  const served = [...equalities, ...onNext.filter(({ kind }) => kind !== "equal")];
  // A scan skips the ranges that have no entry, so it never opens many more than there are documents.
  const seeks = equal.reduce((count, values) => Math.min(count * estimator.countOf(values), estimator.documents), 1);
  const matching = estimator.documents * estimator.selectivity(served);
  const mergesFrom = order?.mergesFrom;
  return [
    {
      lookup: { ...wholeIndex(index), equal, lower, upper, prefix, unlessNull, mergesFrom },
      served: isNarrowed ? served : [],
      isOrdered: order !== undefined,
      reverse: order?.reverse ?? false,
      seeks,
      seeksUpFront: mergesFrom === undefined ? Math.min(1, seeks) : seeks,
      entries: index.unique && equal.length === fields.length ? Math.min(seeks, matching) : matching,
      holdsDocuments: false,
    },
  ];
}

/** Cuts a bound on several paths down to those that are the index's next columns. */
function withinColumns(bound: Bound, columns: readonly string[]): Bound {
  const count = bound.paths?.findIndex((path, i) => path !== columns[i]) ?? -1;
  return count < 0 ? bound : { ...bound, inclusive: true, paths: columns.slice(0, count) };
}

interface Order {
  readonly reverse: boolean;
  readonly mergesFrom?: number | undefined;
  /** The filters leave each sort key one value, so any order will do. */
  readonly isSettled?: boolean;
}

/** How to read the index so as to get the order of the request's sort, if that can be done. */
function orderFrom(index: IndexRecord, equal: readonly Values[], request: AccessRequest): Order | undefined {
  const { variable, conditions, sortKeys } = request;
  if (sortKeys === undefined) return undefined;
  const isFixed = (path: string): boolean => !isExpanded(path) && equalityOn(conditions, path)?.values.isList === false;
  const keys: { readonly path: string; readonly descending: boolean }[] = [];
  for (const { value, descending } of sortKeys) {
    if (value.kind === "literal") continue;
    const written = pathOf(variable, value);
    if (written === undefined) return undefined;
    // The ids of a collection all start alike, so they sort as their keys do.
    const path = written === "_id" ? "_key" : written;
    if (!isFixed(path)) keys.push({ path, descending });
    // No two documents tie in this, so later keys make no difference.
    if (path === "_key") break;
  }
  const [first] = keys;
  if (first === undefined) return { reverse: false, isSettled: true };

  const columns = columnsOf(index);
  const start = columns.indexOf(first.path);
  if (start < 0 || start > equal.length) return undefined;
  const varying = columns.slice(start).filter((column) => !isFixed(column));
  if (keys.some(({ path, descending }, i) => path !== varying[i] || descending !== first.descending)) return undefined;
  return { reverse: first.descending, mergesFrom: columns.slice(0, start).every(isFixed) ? undefined : start };
}

/**
 * For an index that has no entries for null in these fields: the values that must not be null at run time if it is to
 * hold every match. `undefined` if a null can match whatever they are.
 */
function nullGuards(fields: readonly string[], { conditions, estimator }: AccessRequest): Values[] | undefined {
  const excludesNull = (condition: Condition): boolean =>
    condition.kind === "notNull" ||
    (condition.kind === "lower" && !condition.bound.inclusive && condition.bound.paths === undefined) ||
    (condition.kind === "prefix" && estimator.narrows(condition.prefix) === true);
  const guards: Values[] = [];
  for (const field of fields) {
    const own = conditions.filter(({ path }) => path === field);
    if (own.some(excludesNull)) continue;
    const [lowest] = own.flatMap((condition) => (condition.kind === "lower" ? firstValueOf(condition.bound) : []));
    const guard = equalityOn(own, field)?.values ?? (lowest && { expression: lowest, isList: false });
    if (guard === undefined) return undefined;
    const { expression, isList } = guard;
    if (expression.kind !== "literal") guards.push(guard);
    else if ((isList && Array.isArray(expression.value) ? expression.value : [expression.value]).includes(null))
      return undefined;
  }
  return guards;
}

function firstValueOf({ expression, paths }: Bound): Expression {
  if (paths === undefined) return expression;
  const written = expression.kind === "array" ? expression.items[0] : undefined;
  return written ?? { kind: "index", of: expression, index: { kind: "literal", value: 0 } };
}
