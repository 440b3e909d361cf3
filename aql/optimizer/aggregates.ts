/**
 * Answers an aggregate over a whole loop without running the loop. A count of all documents is the stored count, and an
 * extreme is the first entry of an index:
 *
 *     FOR t IN tickets FILTER t.queue == 1 COLLECT AGGREGATE last = MAX(t.due)
 *
 * becomes
 *
 *     LET last = (FOR t IN tickets FILTER t.queue == 1 FILTER t.due > null SORT t.due DESC LIMIT 1 RETURN t.due)[0]
 */
import { pathOf } from "../../indexes/conditions.ts";
import { binary, call, literal, reading, substitute } from "../logical/expressions.ts";
import {
  endOfPreamble,
  filter,
  isPortableStatement,
  limitTo,
  mapExpressions,
  mustSeeEveryRow,
  returning,
  type Statements,
  sizeOf,
} from "../logical/statements.ts";
import type { Planning } from "../plan/planning.ts";
import type { Aggregate, Expression, Statement, StatementOf } from "../query.ts";
import { bestAccess } from "./access.ts";
import { Loop } from "./loop.ts";

/** Each extreme is a read of its own. */
const MOST_AGGREGATES = 8;
const MOST_COPIED_PARTS = 1000;

type ForCollection = StatementOf<"forCollection">;

/** For one body. Those of its subqueries stay as they are. */
export function answerAggregates(planning: Planning, body: Statements): Statements {
  const start = endOfPreamble(body);
  const loop = body[start];
  if (loop?.kind !== "forCollection" || loop.options.indexHint !== undefined) return body;
  const end = body.findIndex((statement, i) => i > start && statement.kind !== "filter");
  const collect = body[end];
  if (collect?.kind !== "collect" || collect.groups.length > 0 || collect.aggregates.length > MOST_AGGREGATES)
    return body;
  const filters = body.slice(start + 1, end);
  if (![...filters, collect].every(isPortableStatement) || sizeOf(filters) > MOST_COPIED_PARTS) return body;

  const isAnswered = (aggregate: Aggregate): boolean =>
    aggregate.name === "LENGTH"
      ? filters.length === 0 && hasStoredCount(planning, loop)
      : hasIndexFor(planning, loop, filters, aggregate);
  if (collect.aggregates.length === 0 || !collect.aggregates.every(isAnswered)) return body;
  if (!passesPreamble(planning, body)) return body;
  const answers = collect.aggregates.flatMap((aggregate): Statement[] =>
    aggregate.name === "LENGTH"
      ? [{ kind: "let", variable: aggregate.variable, value: storedCount(planning, loop) }]
      : extreme(planning, loop, filters, aggregate),
  );
  return [...body.slice(0, start), ...answers, ...body.slice(end + 1)];
}

/**
 * The number of rows that reach the limit which `fullCount` is about, if that is the stored count. The limit can then
 * stop the loop.
 */
export function storedFullCount(
  planning: Planning,
  body: Statements,
  counted: StatementOf<"limit">,
): Expression | undefined {
  const [loop, ...between] = body.slice(endOfPreamble(body), body.indexOf(counted));
  const keepsRows = ({ kind }: Statement): boolean => kind === "let" || kind === "subquery" || kind === "sort";
  if (loop?.kind !== "forCollection" || !between.every(keepsRows) || between.some(mustSeeEveryRow)) return undefined;
  if (!hasStoredCount(planning, loop) || !passesPreamble(planning, body)) return undefined;
  // A limit of no rows may never start the steps before it.
  if (planning.truthOf(binary(counted.count, ">=", literal(1))) !== true) return undefined;
  return storedCount(planning, loop);
}

/** Whether the first loop is sure to start. */
function passesPreamble(planning: Planning, body: Statements): boolean {
  return body
    .slice(0, endOfPreamble(body))
    .every((statement) => statement.kind !== "filter" || planning.truthOf(statement.condition) === true);
}

/** A loop never sees its own statement's writes, but the count might. */
function hasStoredCount(planning: Planning, { collection }: ForCollection): boolean {
  return planning.allows("use-stored-count") && !planning.written.has(collection);
}

function storedCount(planning: Planning, { collection }: ForCollection): Expression {
  planning.applies("use-stored-count");
  return call("COLLECTION_COUNT", literal(collection));
}

function hasIndexFor(planning: Planning, read: ForCollection, filters: Statements, aggregate: Aggregate): boolean {
  const { name, argument } = aggregate;
  const isExtreme = (name === "MIN" || name === "MAX") && pathOf(read.variable, argument) !== undefined;
  if (!isExtreme || !planning.allows("use-index-for-extremes") || !planning.allows("use-index-for-sort")) return false;
  const loop = new Loop(read.variable, filters, planning.allowance);
  const all = { collection: planning.collection(read.collection), options: read.options, loop, filters: loop.filters };
  const first = bestAccess(planning, {
    ...all,
    filters: [...loop.filters, isNotNull(argument)],
    order: [{ value: argument, descending: name === "MAX" }],
    limit: { offset: literal(0), count: literal(1) },
  });
  return (
    first.isOrdered && (filters.length === 0 || first.cost <= bestAccess(planning, { ...all, order: undefined }).cost)
  );
}

function extreme(planning: Planning, read: ForCollection, filters: Statements, aggregate: Aggregate): Statement[] {
  planning.applies("use-index-for-extremes");
  const { variable, name, argument } = aggregate;
  const [document, list] = [planning.newVariable(read.variable), planning.newVariable()];
  const steps: Statement[] = [
    ...filters,
    filter(isNotNull(argument)),
    { kind: "sort", keys: [{ value: argument, descending: name === "MAX" }] },
    limitTo(literal(1)),
    returning(argument),
  ];
  const renamed = (expression: Expression): Expression =>
    substitute(expression, (other) => (other === read.variable ? reading(document) : undefined));
  const body = [{ ...read, variable: document }, ...steps.map((step) => mapExpressions(step, renamed))];
  return [
    { kind: "subquery", variable: list, body },
    { kind: "let", variable, value: { kind: "index", of: reading(list), index: literal(0) } },
  ];
}

/** As a bound, so that an index starts after its nulls. */
function isNotNull(value: Expression): Expression {
  return binary(value, ">", literal(null));
}
