/**
 * Which conditions and orders a sorted index serves. The primary, edge and persistent indexes are all such: their
 * entries lie in the order of the fields' values, and then of the documents' keys.
 */
import type { Expression } from "../../aql/query.ts";
import type { IndexRecord } from "../../common/plan/records.ts";
import { type Bound, type Condition, type Equality, equalityOn, pathOf, type Values } from "../conditions.ts";
import { isExpanded } from "../fields.ts";
import type { AccessPath, AnalyzedRequest, IndexReads, Lookup } from "../kind.ts";

/** The entries that have these values in their first fields, and lie within the bounds in the next. */
export interface RangeLookup extends Lookup {
  readonly equal: readonly Values[];
  readonly lower: readonly Bound[];
  readonly upper: readonly Bound[];
  /** If any of these turns out to be null, the index may lack a match, and the whole shard is read. */
  readonly unlessNull: readonly Values[];
}

export const SORTED_READS: IndexReads<RangeLookup> = {
  accessPaths,

  inputsOf: ({ equal, lower, upper, unlessNull }) =>
    [...equal, ...lower, ...upper, ...unlessNull].map(({ expression }) => expression),

  heldPaths: ({ index }) => ["_key", "_id", ...index.fields, ...index.storedValues].filter((path) => !isExpanded(path)),

  print({ index: { fields }, equal, lower, upper }, text: (expression: Expression) => string) {
    const next = fields[equal.length];
    return [
      ...equal.map(
        ({ expression, isList, areIds }, i) =>
          `${areIds ? "_id" : fields[i]} ${isList ? "IN" : "=="} ${text(expression)}`,
      ),
      ...lower.map(({ expression, inclusive }) => `${next} ${inclusive ? ">=" : ">"} ${text(expression)}`),
      ...upper.map(({ expression, inclusive }) => `${next} ${inclusive ? "<=" : "<"} ${text(expression)}`),
    ].join(" && ");
  },
};

export function wholeIndex({ id, name, type, fields, storedValues }: IndexRecord): RangeLookup {
  return { index: { id, name, type, fields, storedValues }, equal: [], lower: [], upper: [], unlessNull: [] };
}

function accessPaths(index: IndexRecord, request: AnalyzedRequest): AccessPath<RangeLookup>[] {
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
  const unlessNull = nullGuards(index.sparse ? fields : arrays, conditions);
  if (unlessNull === undefined) return [];

  const equal = equalities.map(({ values }) => values);
  const bounding = conditions.filter(({ path }) => path === fields[equal.length]);
  const boundsOf = (kind: "lower" | "upper"): Bound[] =>
    bounding.flatMap((condition) => (condition.kind === kind ? condition.bound : []));
  const [lower, upper] = [boundsOf("lower"), boundsOf("upper")];
  const isOrdered = arrays.length + unlessNull.length === 0 && givesOrder(fields, equal, request);
  if (equal.length + lower.length + upper.length === 0 && !isOrdered) return [];

  const served = [...equalities, ...bounding];
  const seeks = equal.reduce((count, values) => count * estimator.countOf(values), 1);
  const isPoint = equal.length === fields.length;
  const matching = estimator.documents * estimator.selectivity(served);
  return [
    {
      lookup: { ...wholeIndex(index), equal, lower, upper, unlessNull },
      served,
      isOrdered,
      reverse: isOrdered && request.sortKeys?.[0]?.descending === true,
      seeks,
      seeksUpFront: Math.min(1, seeks),
      isPoint,
      entries: isPoint && index.unique ? Math.min(seeks, matching) : matching,
      holdsDocuments: false,
    },
  ];
}

/** Fields that are fixed to one value can be passed over. */
function givesOrder(fields: readonly string[], equal: readonly Values[], request: AnalyzedRequest): boolean {
  const { variable, sortKeys = [] } = request;
  if (sortKeys.some(({ descending }) => descending !== sortKeys[0]?.descending)) return false;
  const paths = sortKeys.map(({ value }) => pathOf(variable, value));
  const start = fields.indexOf(paths[0] ?? "");
  const isFixed = start >= 0 && start <= equal.length && equal.slice(0, start).every(({ isList }) => !isList);
  return isFixed && paths.every((path, offset) => path !== undefined && fields[start + offset] === path);
}

/**
 * For an index that has no entries for null in these fields: the values that must not be null at run time if it is to
 * hold every match. `undefined` if a null can match whatever they are.
 */
function nullGuards(fields: readonly string[], conditions: readonly Condition[]): Values[] | undefined {
  const guards: Values[] = [];
  for (const field of fields) {
    const own = conditions.filter(({ path }) => path === field);
    if (
      own.some(
        (condition) => condition.kind === "notNull" || (condition.kind === "lower" && !condition.bound.inclusive),
      )
    )
      continue;
    const lower = own.flatMap((condition) => (condition.kind === "lower" ? condition.bound.expression : []))[0];
    const guard = equalityOn(own, field)?.values ?? (lower && { expression: lower, isList: false });
    if (guard === undefined) return undefined;
    const { expression, isList } = guard;
    if (expression.kind !== "literal") guards.push(guard);
    else if ((isList && Array.isArray(expression.value) ? expression.value : [expression.value]).includes(null))
      return undefined;
  }
  return guards;
}
