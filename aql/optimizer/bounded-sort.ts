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
import { PRICES } from "./cost.ts";
import { Loop } from "./loop.ts";

const MOST_COPIED_PARTS = 1000;
/** It reads twice, with a further round of calls. So the index must be this many times cheaper, and save this much. */
const LEAST_GAIN = 4;
const LEAST_SAVING = 20 * PRICES.call;

/** For one body. `counted` is the limit whose incoming rows `fullCount` reports. */
export function boundSort(planning: Planning, body: Statements, counted: Statement | undefined): Statements {
  const start = endOfPreamble(body);
  const end = body.findIndex(({ kind }, i) => i > start && kind !== "filter" && kind !== "let");
  const [read, sort, limit] = [body[start], body[end], body[end + 1]];
  if (read?.kind !== "forCollection" || sort?.kind !== "sort" || limit?.kind !== "limit" || limit === counted)
    return body;
  const steps = body.slice(start + 1, end);
  const [first, second] = sort.keys;
  if (first === undefined || second === undefined || pathOf(read.variable, first.value) === undefined) return body;
  const isCopyable = [...steps, sort].every(isPortableStatement) && sizeOf([...steps, sort]) <= MOST_COPIED_PARTS;
  if (!isCopyable || read.options.indexHint !== undefined || !planning.allows("use-index-for-sort")) return body;

  const loop = new Loop(read.variable, steps, planning.allowance);
  const request = { collection: planning.collection(read.collection), options: read.options, loop, limit };
  const accessFor = (order: readonly SortKey[]) => bestAccess(planning, { ...request, filters: loop.filters, order });
  const [whole, leading] = [accessFor(sort.keys), accessFor([first])];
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
      body: [read, ...steps, { kind: "sort", keys: [first] }, upToEnd, returning(first.value)],
    },
    { kind: "let", variable: last, value: call("LAST", reading(list)) },
    // The bound is not known yet, so its estimate says nothing. The index that found it is the one to use.
    { ...read, options: { ...read.options, indexHint: leading.lookups[0]?.index.name ?? null } },
    filter(binary(first.value, first.descending ? ">=" : "<=", reading(last))),
    ...body.slice(start + 1),
  ];
}
