/**
 * Lets an index serve a sort under a limit although it has only the first key. The limit's last row bounds that key, so
 * only the rows up to it, and those that tie with it, need be sorted:
 *
 *     FOR t IN tickets SORT t.due DESC, t.title LIMIT 5
 *
 * becomes
 *
 *     LET last = LAST(FOR t IN tickets SORT t.due DESC LIMIT 5 RETURN t.due)
 *     FOR t IN tickets FILTER t.due >= last SORT t.due DESC, t.title LIMIT 5
 *
 * The same goes for a join, if it is best begun with the loop that has the first key.
 */
import { pathOf } from "../../indexes/conditions.ts";
import { binary, call, literal, reading, ternary } from "../logical/expressions.ts";
import {
  endOfPreamble,
  filter,
  isPortableStatement,
  limitTo,
  returning,
  type Statements,
  sizeOf,
} from "../logical/statements.ts";
import type { Planning } from "../plan/planning.ts";
import type { SortKey, Statement } from "../query.ts";
import { bestAccess } from "./access.ts";
import { isJoinable } from "./choices.ts";
import { PRICES } from "./cost.ts";
import type { RegionOrder } from "./join-order.ts";
import { Loop } from "./loop.ts";

const MOST_COPIED_PARTS = 1000;
/** It reads twice, with a further round of calls. So the index must be this many times cheaper, and save this much. */
const LEAST_GAIN = 4;
const LEAST_SAVING = 20 * PRICES.call;

/** Puts a run of loops, which a sort and a limit follow, in its best order. */
export type Orderer = (statements: Statements) => RegionOrder;

/** For one body. `counted` is the limit whose incoming rows `fullCount` reports. */
export function boundSort(
  planning: Planning,
  body: Statements,
  counted: Statement | undefined,
  orderOf: Orderer,
): Statements {
  const start = endOfPreamble(body);
  const end = body.findIndex((one, i) => i >= start && !isJoinable(one) && one.kind !== "filter" && one.kind !== "let");
  const [written, sort, limit] = [body.slice(start, end), body[end], body[end + 1]];
  if (sort?.kind !== "sort" || limit?.kind !== "limit" || limit === counted) return body;
  const [first, second] = sort.keys;
  if (first === undefined || second === undefined || !planning.allows("use-index-for-sort")) return body;
  const read = written.find((one) => one.kind === "forCollection" && pathOf(one.variable, first.value) !== undefined);
  const isCopyable = [...written, sort].every(isPortableStatement) && sizeOf([...written, sort]) <= MOST_COPIED_PARTS;
  if (read?.kind !== "forCollection" || read.options.indexHint !== undefined || !isCopyable) return body;

  const byFirstKey: Statement = { kind: "sort", keys: [first] };
  const { region, mayPresort } = orderOf([...written, byFirstKey, limit]);
  if (region[0] !== read || region.length < written.length || !mayPresort) return body;
  const steps = region.slice(1);
  const loop = new Loop(read.variable, [...steps, sort], planning.allowance);
  const request = { collection: planning.collection(read.collection), options: read.options, loop, limit };
  const accessFor = (order: readonly SortKey[]) => bestAccess(planning, { ...request, filters: loop.filters, order });
  // Keys that read later loops are served by no index, and nor is the document itself.
  const wholeOrder = loop.resolvedSortKeys ?? [{ value: reading(read.variable), descending: false }];
  const [whole, leading] = [accessFor(wholeOrder), accessFor([first])];
  const isCheaper = Math.max(LEAST_GAIN * leading.cost, leading.cost + LEAST_SAVING) < whole.cost;
  if (whole.isOrdered || !leading.isOrdered || !isCheaper) return body;

  const [list, last] = [planning.newVariable(), planning.newVariable()];
  // A count of null has no end, and an invalid one is left for the limit itself to refuse.
  const { offset, count } = limit;
  const upToEnd = limitTo(ternary(call("IS_NUMBER", count), call("ABS", binary(offset, "+", count)), literal(null)));
  return [
    ...body.slice(0, start),
    {
      kind: "subquery",
      variable: list,
      body: [read, ...steps, byFirstKey, upToEnd, returning(first.value)],
    },
    { kind: "let", variable: last, value: call("LAST", reading(list)) },
    // The bound is not known yet, so its estimate says nothing. The index that found it is the one to use.
    { ...read, options: { ...read.options, indexHint: leading.lookups[0]?.index.name ?? null } },
    filter(binary(first.value, first.descending ? ">=" : "<=", reading(last))),
    ...steps,
    ...body.slice(end),
  ];
}
