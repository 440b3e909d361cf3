/**
 * Chooses the indexes for a loop. It goes by the shape of the conditions, not by statistics or by the values of
 * parameters, so a plan can be kept and does not change from one day to the next.
 */
import { refusal } from "../../common/errors.ts";
import { type UsableIndex, usableIndexes } from "../../common/plan/indexes.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Expression } from "../query.ts";
import { type Condition, type Loop, type Order, valuesFor } from "./conditions.ts";
import type { Bound, Lookup, Values } from "./operators.ts";
import type { Planning } from "./planning.ts";
import { operandsOf } from "./statements.ts";

/** Guesses. Only how they compare matters. */
export const COLLECTION_ROWS = 1_000_000;
export const LIST_ROWS = 100;
const EQUALITY_SHARE = 1 / 1000;
const BOUND_SHARE = 1 / 4;
const UNSORTED_PENALTY = 2;

export interface Access {
  readonly lookups: readonly Lookup[];
  readonly rows: number;
  /** It gives the rows in the order that was asked for. */
  readonly isOrdered: boolean;
}

const FULL_SCAN: Access = { lookups: [], rows: COLLECTION_ROWS, isOrdered: false };

export interface AccessRequest {
  readonly collection: CollectionRecord;
  readonly options: ValueObject;
  readonly loop: Loop;
  readonly filters: readonly Expression[];
  readonly order: Order | undefined;
}

export function chooseAccess(planning: Planning, request: AccessRequest): Access {
  const { collection, options } = request;
  if (options.disableIndex === true || !planning.allows("use-indexes")) return FULL_SCAN;
  const indexes = usableIndexes(collection);
  const hints = [options.indexHint ?? []].flat();
  const known = new Set<Value>(indexes.map(({ name }) => name));
  const hinted = [...new Set(hints.filter((name) => known.has(name)))]
    .map((name) =>
      bestOf(
        indexes.filter((index) => index.name === name),
        request,
      ),
    )
    .find((a) => a !== FULL_SCAN);
  if (hinted === undefined && hints.length > 0 && options.forceIndexHint === true) {
    throw refusal(
      "QUERY_FORCED_INDEX_HINT_UNUSABLE",
      `could not use index hint to serve query; tried ${hints.join(", ")}`,
    );
  }
  const access = hinted ?? bestOf(indexes, request);
  if (access !== FULL_SCAN) planning.applies("use-indexes");
  return access;
}

export function rowsIn({ expression, isList }: Values): number {
  if (!isList) return 1;
  if (expression.kind === "array") return expression.items.length;
  return expression.kind === "literal" && Array.isArray(expression.value) ? expression.value.length : LIST_ROWS;
}

function bestOf(indexes: readonly UsableIndex[], { loop, filters, order }: AccessRequest): Access {
  const cheapest = (candidates: readonly Access[]): Access => {
    const cost = ({ rows, isOrdered }: Access): number =>
      order === undefined || isOrdered ? rows : rows * UNSORTED_PENALTY;
    return candidates.reduce(
      (best, access) => (best === FULL_SCAN || cost(access) < cost(best) ? access : best),
      FULL_SCAN,
    );
  };
  const serving = (conditions: readonly Condition[], wanted?: Order): Access[] =>
    indexes.flatMap((index) => accessBy(index, conditions, wanted) ?? []);

  const conditions = loop.conditionsIn(filters);
  // An OR can be served if each of its branches can, by whatever index.
  const unions = filters.flatMap((filter): Access[] => {
    const branches = operandsOf("||", filter).map((branch) => loop.conditionsIn(operandsOf("&&", branch)));
    const parts =
      branches.length === 1 ? [FULL_SCAN] : branches.map((own) => cheapest(serving([...own, ...conditions])));
    if (parts.includes(FULL_SCAN)) return [];
    return [
      {
        lookups: parts.flatMap(({ lookups }) => lookups),
        rows: parts.reduce((sum, { rows }) => sum + rows, 0),
        isOrdered: false,
      },
    ];
  });
  return cheapest([...serving(conditions, order), ...unions]);
}

function accessBy(index: UsableIndex, conditions: readonly Condition[], order: Order | undefined): Access | undefined {
  const { id, name, fields, storedValues } = index;
  const equal: Values[] = [];
  for (const field of fields) {
    const values = valuesFor(conditions, field);
    if (values === undefined) break;
    equal.push(values);
  }
  // A document with an empty array has no entry, and two arrays are indexed pair by pair.
  const arrays = fields.filter((field) => field.includes("[*]"));
  if (arrays.length > 1 || arrays.some((field) => fields.indexOf(field) >= equal.length)) return undefined;
  const unlessNull = nullGuards(index.sparse ? fields : arrays, conditions);
  if (unlessNull === undefined) return undefined;

  const boundsOn = (kind: "lower" | "upper"): Bound[] =>
    conditions.flatMap((condition) =>
      condition.kind === kind && condition.path === fields[equal.length] ? condition.bound : [],
    );
  const [lower, upper] = [boundsOn("lower"), boundsOn("upper")];
  const isOrdered = order !== undefined && arrays.length + unlessNull.length === 0 && givesOrder(fields, equal, order);
  if (equal.length + lower.length + upper.length === 0 && !isOrdered) return undefined;

  const isPoint = index.unique && equal.length === fields.length;
  const share =
    (EQUALITY_SHARE ** Math.min(equal.length, 1) / 2 ** equal.length) *
    BOUND_SHARE ** (Math.sign(lower.length) + Math.sign(upper.length));
  const rows = equal.reduce((count, values) => count * rowsIn(values), isPoint ? 1 : COLLECTION_ROWS * share);
  return { lookups: [{ index: { id, name, fields, storedValues }, equal, lower, upper, unlessNull }], rows, isOrdered };
}

/** Fields that are fixed to one value can be passed over. */
function givesOrder(fields: readonly string[], equal: readonly Values[], { paths }: Order): boolean {
  const start = fields.indexOf(paths[0] ?? "");
  const isFixed = start >= 0 && start <= equal.length && equal.slice(0, start).every(({ isList }) => !isList);
  return isFixed && paths.every((path, offset) => fields[start + offset] === path);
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
    const guard = valuesFor(own, field) ?? (lower && { expression: lower, isList: false });
    if (guard === undefined) return undefined;
    const { expression, isList } = guard;
    if (expression.kind !== "literal") guards.push(guard);
    else if ((isList && Array.isArray(expression.value) ? expression.value : [expression.value]).includes(null))
      return undefined;
  }
  return guards;
}
