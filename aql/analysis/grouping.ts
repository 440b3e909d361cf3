/** COLLECT and WINDOW. */
import { refusal } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import { findAggregate } from "../aggregates.ts";
import { isVolatile } from "../compile/walk.ts";
import { parseDuration } from "../functions/dates/calendar.ts";
import type { Aggregate, Expression, Variable, WindowFrame } from "../query.ts";
import { type Assignment, literal, type OperationOf } from "../syntax/tree.ts";
import { type Analysis, reference } from "./analysis.ts";
import { checkArgumentCount, lower, type Place } from "./expressions.ts";
import { optionsOf } from "./options.ts";

/** Its variable is declared only when all of the statement's expressions have been analysed. */
type Undeclared = Omit<Aggregate, "variable"> & { readonly target: string };

type Into = NonNullable<OperationOf<"collect">["into"]>;

export function lowerCollect(analysis: Analysis, operation: OperationOf<"collect">): void {
  const { scope } = analysis;
  const place: Place = { notYetSet: new Set([...operation.groups, ...operation.aggregates].map(({ name }) => name)) };
  const keys = operation.groups.map(({ name, value }) => ({ name, value: lower(analysis, value, place) }));
  const aggregates = operation.aggregates.map((assignment) => lowerAggregate(analysis, assignment, place));
  const { into } = operation;
  if (into) aggregates.push({ target: into.name, name: "PUSH", argument: groupMember(analysis, into, place) });
  const options = optionsOf(analysis, "COLLECT", operation.options);

  scope.startGroups();
  const groups = keys.map(({ name, value }) => ({ variable: scope.declare(name), value }));
  analysis.emit({ kind: "collect", groups, aggregates: declare(analysis, aggregates), options });
}

function groupMember(analysis: Analysis, { projection, keep }: Into, place: Place): Expression {
  if (projection) return lower(analysis, projection, place);
  const kept = keep ? [...new Set(keep)].map((name) => keptVariable(analysis, name)) : analysis.scope.groupMembers();
  analysis.grow("terms outside of literals", kept.length);
  const members = kept.map(([name, variable]) => ({ name: literal(name), value: reference(variable) }));
  return { kind: "object", members };
}

function keptVariable(analysis: Analysis, name: string): [string, Variable] {
  const variable = analysis.scope.find(name);
  if (variable !== undefined) return [name, variable];
  throw refusal("QUERY_VARIABLE_NAME_UNKNOWN", `use of unknown variable '${name}' for KEEP`);
}

function lowerAggregate(analysis: Analysis, { name: target, value }: Assignment, place: Place): Undeclared {
  const aggregate = value.kind === "call" ? findAggregate(value.name) : undefined;
  const name = aggregate?.isInternal ? undefined : aggregate?.name;
  if (value.kind !== "call" || name === undefined) {
    const message = `invalid aggregate expression for '${target}': expecting a call of an aggregate function`;
    throw refusal("QUERY_INVALID_AGGREGATE_EXPRESSION", message);
  }
  const countsRows = name === "LENGTH";
  checkArgumentCount({ name, minArgs: countsRows ? 0 : 1, maxArgs: 1 }, value.args.length);
  const argument = lower(analysis, value.args[0] ?? literal(1), place);
  // `COUNT(doc)` must not make the query fetch whole documents.
  return { target, name, argument: countsRows && !isVolatile(argument) ? literal(1) : argument };
}

function declare(analysis: Analysis, aggregates: readonly Undeclared[]): Aggregate[] {
  return aggregates.map(({ target, name, argument }) => ({ variable: analysis.scope.declare(target), name, argument }));
}

export function lowerWindow(analysis: Analysis, operation: OperationOf<"window">): void {
  if (analysis.collections.modifications > 0) {
    throw refusal("QUERY_WINDOW_AFTER_MODIFICATION", "WINDOW operation after data-modification");
  }
  const { preceding, following } = optionsOf(analysis, "WINDOW", operation.bounds);
  if (preceding === undefined && following === undefined) {
    throw refusal("BAD_PARAMETER", "WINDOW needs a 'preceding' or a 'following' bound");
  }
  let frame: WindowFrame;
  if (operation.rangeValue) {
    const lowered = lower(analysis, operation.rangeValue);
    const value = isVolatile(lowered) ? analysis.bind(lowered) : lowered;
    frame = { kind: "range", value, ...rangeBounds(preceding, following) };
    analysis.emit({ kind: "sort", keys: [{ value, descending: false }] });
  } else {
    frame = { kind: "rows", preceding: rowBound(preceding ?? 0), following: rowBound(following ?? 0) };
  }
  const aggregates = operation.aggregates.map((assignment) => lowerAggregate(analysis, assignment, {}));
  analysis.emit({ kind: "window", frame, aggregates: declare(analysis, aggregates) });
}

function rowBound(bound: Value): number | "unbounded" {
  if (bound === "unbounded" || (typeof bound === "number" && Number.isInteger(bound) && bound >= 0)) return bound;
  throw refusal("BAD_PARAMETER", 'a bound of a row-based WINDOW must be a whole number of 0 or more, or "unbounded"');
}

function rangeBounds(
  preceding: Value | undefined,
  following: Value | undefined,
): Record<"preceding" | "following", number | string> {
  const zero = typeof (preceding ?? following) === "string" ? "P0D" : 0;
  const [before, after] = [preceding ?? zero, following ?? zero];
  const areOffsets = typeof before === "number" && typeof after === "number" && before >= 0 && after >= 0;
  const areDurations = isDuration(before) && isDuration(after);
  if (areOffsets || areDurations) return { preceding: before, following: after };
  const message = "the bounds of a range-based WINDOW must both be numbers of 0 or more, or both ISO 8601 durations";
  throw refusal("BAD_PARAMETER", message);
}

function isDuration(bound: Value): bound is string {
  return typeof bound === "string" && parseDuration(bound) !== undefined;
}
