/**
 * Chooses how one loop is joined to the rows before it.
 *
 *   nested       the loop runs for each outer row, through an index if there is one
 *   co-located   the same, within the shard group that the outer row came from, so that no row travels
 *   hash         the loop runs once, and each outer row looks up its matches in a table
 *
 * All three keep the outer rows in their order, and the elements of an array in theirs.
 */
import { MiB } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { equalityOn } from "../../indexes/conditions.ts";
import { inputsOf, usableIndexes } from "../../indexes/registry.ts";
import { endsOfRange, variablesOf } from "../compile/walk.ts";
import { type Anchors, placeOf, routeFor, withAnchor } from "../distribute/placement.ts";
import { isPortable, isQuiet } from "../logical/expressions.ts";
import { filter } from "../logical/statements.ts";
import type { Window } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, SortKey, StatementOf, Variable } from "../query.ts";
import { type Access, bestAccess } from "./access.ts";
import type { HashTable, JoinStatement, PlannedJoin, PlannedRead } from "./choices.ts";
import { type Flow, START } from "./cost.ts";
import { keyFiltersOf } from "./ids.ts";
import { Loop } from "./loop.ts";

/**
 * Reading everything again for each of many rows is ruinous, while a needless hash table costs a few scans. So where
 * only statistics say that the outer rows are few, the choice is made as if there were this many.
 */
const DOUBTFUL_ROWS = 100;
/** A table displaces an index only for this many outer rows, if it is this small, and this many times cheaper. */
const MANY_ROWS = 1000;
const SMALL_TABLE_BYTES = 16 * MiB;
const CLEAR_GAIN = 2;

/** Worked out when it is first wanted. Estimates may tie a plan to its bind values, so none is made without need. */
export type LazyFlow = () => Flow;

/** A point in a plan. */
export interface Position {
  readonly flow: LazyFlow;
  /** Present while the rows are on the DB servers. */
  readonly anchors: Anchors | undefined;
}

export interface JoinRequest extends Position {
  readonly statement: JoinStatement;
  readonly loop: Loop;
  /** The sort that an index could spare, and the limit that can stop the loop early. */
  readonly order?: readonly SortKey[] | undefined;
  readonly limit?: Window | undefined;
  /** It is the outermost loop of its body, so the limit counts its rows. */
  readonly isFirst: boolean;
  /** The variables that have one value for the whole query. `undefined` if no table may outlive an outer row. */
  readonly invariants: ReadonlySet<Variable> | undefined;
}

export interface Join extends Position {
  readonly planned: PlannedJoin;
}

export function lazily(compute: () => Flow): LazyFlow {
  let flow: Flow | undefined;
  return () => (flow ??= compute());
}

/** The same rows, once they are on the coordinator. */
export function gathered({ costs }: Planning, position: Position): Position {
  const { flow, anchors } = position;
  return anchors === undefined ? position : { flow: lazily(() => costs.receive(flow())), anchors: undefined };
}

export function chooseJoin(planning: Planning, request: JoinRequest): Join {
  const nested = nestedJoin(planning, request);
  if (!mayHash(planning, request, nested.planned)) return nested;
  const keys = hashKeysOf(request.loop) ?? (isRescanned(nested.planned) ? listKeysOf(request.loop) : undefined);
  if (keys === undefined) return nested;
  return isHashingBetter(planning, request, nested, keys) ? hashJoin(planning, request, nested.planned, keys) : nested;
}

/**
 * For the last of several loops under `SORT … LIMIT`: only the first matches of each outer row can be among the result,
 * so an index that has those in order need be read no further. `join` is what was chosen without regard to that.
 */
export function withEarlyStop(planning: Planning, request: JoinRequest, join: Join, limit: Window): Join {
  const { statement, loop, anchors } = request;
  const [{ planned }, order] = [join, loop.resolvedSortKeys];
  if (statement.kind !== "forCollection" || planned.kind !== "forCollection" || order === undefined) return join;
  if (planned.hashTable !== undefined || placeOf(planning, anchors, planned.record, loop) !== "remote") return join;
  const shards = shardsAsked(planning, planned.record, loop);
  const ordered = planRead(planning, statement, { ...request, order, limit, isFirst: true }, shards);
  const isBetter = ordered.order !== undefined && !isRescanned(ordered) && ordered.access.cost < planned.access.cost;
  return isBetter ? { ...join, planned: ordered } : join;
}

function nestedJoin(planning: Planning, request: JoinRequest): Join {
  const { statement, anchors } = request;
  const { costs } = planning;
  if (statement.kind === "forArray") {
    const before = isPortable(statement.array) ? request : gathered(planning, request);
    const flow = lazily(() => costs.forArray(before.flow(), statement.variable, statement.array));
    return { planned: statement, flow, anchors: before.anchors };
  }
  const record = planning.collection(statement.collection);
  const place = placeOf(planning, anchors, record, request.loop);
  const shards = place === "remote" ? shardsAsked(planning, record, request.loop) : 1;
  const planned = planRead(planning, statement, request, shards);
  const asked = planned.access.via === undefined ? shards : Math.min(shards, 1 + planned.access.rows);
  const flow = lazily(() => {
    const before = place === "remote" ? costs.send(gathered(planning, request).flow(), asked) : request.flow();
    return costs.read(before, statement.variable, record, planned.estimate);
  });
  if (place === "satellite") return { planned, flow, anchors };
  return { planned, flow, anchors: withAnchor(place === "beside" ? anchors : undefined, statement.variable, record) };
}

function shardsAsked(planning: Planning, record: CollectionRecord, loop: Loop): number {
  const route = planning.allows("restrict-to-single-shard") ? routeFor(record, loop) : undefined;
  return route === undefined || route.some(({ isList }) => isList) ? record.shards.length : 1;
}

function planRead(
  planning: Planning,
  statement: StatementOf<"forCollection">,
  { loop, order, limit, isFirst }: JoinRequest,
  shards: number,
): PlannedRead {
  const record = planning.collection(statement.collection);
  const filters = [...loop.filters, ...keyFiltersOf(loop, record.name)];
  const request = { collection: record, options: statement.options, loop, filters, shards };
  const access = bestAccess(planning, { ...request, order, limit: isFirst ? limit : undefined });
  const mostRows = findsOne(record, access) ? 1 : Number.POSITIVE_INFINITY;
  const estimate = { rows: access.rows, mostRows, cost: access.wholeCost };
  return { ...statement, record, loop, access, estimate, order: access.isOrdered ? order : undefined };
}

function findsOne(record: CollectionRecord, { lookups, served }: Access): boolean {
  const index = lookups.length === 1 ? usableIndexes(record).find(({ id }) => id === lookups[0]?.index.id) : undefined;
  return index?.unique === true && index.fields.every((field) => equalityOn(served, field)?.values.isList === false);
}

// Hash joins

/** Stands for the variable that distribution gives to the elements of a key that is a list. */
const ELEMENT: Variable = -1;

type HashKeys = Omit<HashTable, "build">;

function isCorrelated(expression: Expression): boolean {
  return variablesOf(expression).size > 0;
}

function mayHash(planning: Planning, { invariants }: JoinRequest, nested: PlannedJoin): boolean {
  if (invariants === undefined || !planning.allows("hash-join")) return false;
  if (nested.kind === "forArray") {
    // A range is counted through, and would be too long to keep.
    const isKept = isPortable(nested.array) && endsOfRange(nested.array) === undefined;
    return isKept && [...variablesOf(nested.array)].every((variable) => invariants.has(variable));
  }
  const followsHint = nested.options.indexHint !== undefined && nested.access.lookups.length > 0;
  return (nested.order === undefined || isRescanned(nested)) && !followsHint;
}

/** The two sides of the equalities that tie the loop to earlier rows. */
function hashKeysOf(loop: Loop): HashKeys | undefined {
  const pairs = loop.filters.flatMap((filter) => {
    if (filter.kind !== "binary" || filter.operator !== "==") return [];
    const sides = [
      { buildKey: filter.left, probeKey: filter.right },
      { buildKey: filter.right, probeKey: filter.left },
    ];
    return sides.filter(
      ({ buildKey, probeKey }) =>
        loop.readsOnlyDocument(buildKey) && loop.isKnownBefore(probeKey) && isCorrelated(probeKey),
    );
  });
  if (pairs.length <= 1) return pairs[0];
  return {
    buildKey: { kind: "array", items: pairs.map(({ buildKey }) => buildKey) },
    probeKey: { kind: "array", items: pairs.map(({ probeKey }) => probeKey) },
  };
}

/** Likewise for `doc.a IN outer.list` and `outer.a IN doc.list`. The matches then come in no order. */
function listKeysOf(loop: Loop): HashKeys | undefined {
  const isProbe = (side: Expression): boolean => loop.isKnownBefore(side) && isCorrelated(side);
  for (const filter of loop.filters) {
    if (filter.kind !== "binary" || filter.operator !== "IN" || !isQuiet(filter.right)) continue;
    const { left, right } = filter;
    if (loop.readsOnlyDocument(left) && isProbe(right)) return { buildKey: left, probeKey: right, list: "probeKey" };
    if (loop.readsOnlyDocument(right) && isProbe(left)) return { buildKey: right, probeKey: left, list: "buildKey" };
  }
  return undefined;
}

/** Whether it reads the same documents for every outer row. */
function isRescanned(planned: PlannedJoin): boolean {
  if (planned.kind !== "forCollection") return false;
  return !planned.access.lookups.some((lookup) => inputsOf(lookup).some(isCorrelated));
}

function hashJoin(planning: Planning, request: JoinRequest, nested: PlannedJoin, keys: HashKeys): Join {
  const { costs } = planning;
  const { statement, loop, anchors } = request;
  // The table also holds what no outer row will match, so nothing may be raised for it.
  const filters = loop.filters
    .filter((condition) => loop.readsOnlyDocument(condition))
    .map((condition) => ({ kind: "filter", condition, isEarly: !isQuiet(condition) }) as const);
  const own = new Loop(
    statement.variable,
    filters.map(({ condition }) => filter(condition)),
    planning.allowance,
  );
  const source = nestedJoin(planning, {
    statement,
    loop: own,
    flow: () => START,
    anchors: undefined,
    isFirst: true,
    invariants: undefined,
  });
  const isLocal = nested.kind === "forArray" || placeOf(planning, anchors, nested.record, loop) !== "remote";
  const before = isLocal ? request : gathered(planning, request);
  const flow = lazily(() => {
    const spread = (flow: Flow, key: HashKeys["list"] & string): Flow =>
      keys.list === key ? costs.forArray(flow, ELEMENT, keys[key]) : flow;
    const outer = spread(before.flow(), "probeKey");
    const filtered = filters.reduce((flow, { condition }) => costs.filter(flow, condition), source.flow());
    const built = spread(filtered, "buildKey");
    return costs.hashJoin(outer, statement.variable, isLocal ? built : costs.receive(built), keys);
  });
  return {
    planned: {
      ...nested,
      ...(nested.kind === "forCollection" && { order: undefined }),
      hashTable: { build: [source.planned, ...filters], ...keys },
    },
    flow,
    anchors: before.anchors,
  };
}

function isHashingBetter(planning: Planning, request: JoinRequest, nested: Join, keys: HashKeys): boolean {
  const { planned } = nested;
  const usesIndex =
    planned.kind === "forCollection" &&
    planned.access.served.some((served) => served.kind === "equal" && isCorrelated(served.values.expression));
  if (usesIndex) {
    const { documents, documentBytes } = planning.estimator.of(planned.record);
    if (request.limit !== undefined || documents * documentBytes > SMALL_TABLE_BYTES) return false;
    const outer = request.flow();
    if (outer.rows < MANY_ROWS || nested.flow().rows < documents) return false;
    const hashed = hashJoin(planning, request, planned, keys);
    return CLEAR_GAIN * (hashed.flow().cost - outer.cost) < nested.flow().cost - outer.cost;
  }
  const outer = request.flow();
  const rows = Math.max(outer.rows, Math.min(outer.mostRows, DOUBTFUL_ROWS));
  const doubted = { ...request, flow: () => ({ ...outer, rows }) };
  const hashed = hashJoin(planning, doubted, planned, keys).flow().cost;
  // An index that gives the order may be left early, at a limit.
  if (planned.kind === "forCollection" && planned.order !== undefined)
    return hashed < outer.cost + rows * planned.access.cost;
  return hashed < nestedJoin(planning, doubted).flow().cost;
}
