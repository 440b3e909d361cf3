/**
 * Reads the time once for a loop or a subquery, and not for each of its rows:
 *
 *     FOR s IN sessions FILTER s.expires > DATE_NOW()     becomes     LET now = DATE_NOW() FOR s IN sessions FILTER s.expires > now
 *
 * What used the time is then no longer volatile, so an index can serve it and the other rules can move it.
 *
 * Invariant: the time never seems to run backwards. No reading moves across a write or a `SLEEP`, or ahead of one that
 * stands before the first loop.
 */
import type { Expression, Statement, Variable } from "../query.ts";
import { call, reading, replaceParts } from "./expressions.ts";
import {
  isLoop,
  mapBodies,
  mapExpressions,
  mustSeeEveryRow,
  orSame,
  type RuleContext,
  type Statements,
  traitsOf,
  withNested,
} from "./statements.ts";

export function readClockOnce(statements: Statements, context: RuleContext): Statements {
  const rewritten: Statement[] = [];
  for (let start = 0; start < statements.length; ) {
    const end = endOfSharing(statements, start);
    if (end > start) rewritten.push(...withOneReading(statements.slice(start, end), context));
    else rewritten.push(withNested(statements[start] as Statement, (body) => readClockOnce(body, context)));
    start = Math.max(end, start + 1);
  }
  return orSame(statements, rewritten);
}

/** The statements from `start` up to the result can share a reading. There are none unless a loop or a subquery is there. */
function endOfSharing(body: Statements, start: number): number {
  const first = body[start] as Statement;
  if (mustSeeEveryRow(first)) return start;
  if (!isLoop(first)) return first.kind === "subquery" ? start + 1 : start;
  let end = start + 1;
  // A variable that is set within a loop does not outlive a COLLECT.
  const isPast = (statement: Statement | undefined): boolean =>
    statement === undefined ||
    statement.kind === "return" ||
    statement.kind === "collect" ||
    mustSeeEveryRow(statement);
  while (!isPast(body[end])) end++;
  if (body[end] === undefined || !mustSeeEveryRow(body[end] as Statement)) return end;
  // Each row may be meant to write a time of its own, so the sharing ends with the last filter.
  return start + 1 + body.slice(start, end).findLastIndex(({ kind }, i) => i === 0 || kind === "filter");
}

function withOneReading(statements: Statements, context: RuleContext): Statements {
  if (!statements.some((statement) => traitsOf(statement).isVolatile)) return statements;
  let variable: Variable | undefined;
  const readingOf = (part: Expression): Expression | undefined => {
    if (part.kind !== "call" || part.name !== "DATE_NOW") return undefined;
    variable ??= context.newVariable();
    return reading(variable);
  };
  const rewritten = mapBodies(statements, (body) =>
    body.map((statement) => mapExpressions(statement, (expression) => replaceParts(expression, readingOf))),
  );
  return variable === undefined ? statements : [{ kind: "let", variable, value: call("DATE_NOW") }, ...rewritten];
}
