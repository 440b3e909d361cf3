/** Puts the statements of a query in the order that is cheapest, before anything is decided about where they run. */
import { childrenOf, isVolatile, mapChildren, needsDatabase, operandsOf, variablesOf } from "../compile/walk.ts";
import { findFunction } from "../functions/registry.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import { type Planning, reading } from "./planning.ts";
import {
  hasEffects,
  isLoop,
  isPortable,
  isRowByRow,
  mapInputs,
  variablesReadBy,
  variablesSetBy,
} from "./statements.ts";

export function rewrite(planning: Planning, statements: readonly Statement[]): Statement[] {
  const placed: Statement[] = [];
  for (const statement of dropUnread(planning, statements)) {
    if (statement.kind === "filter") {
      for (const condition of operandsOf("&&", statement.condition)) placeFilter(planning, placed, condition);
    } else if (statement.kind === "subquery") {
      const subquery = isolateDatabaseCalls(planning, placed, {
        ...statement,
        body: rewrite(planning, statement.body),
      });
      placeOutsideLoops(planning, placed, subquery);
    } else {
      const isolated = isolateDatabaseCalls(planning, placed, statement);
      if (isolated.kind === "let" && needsDatabase(isolated.value)) placeOutsideLoops(planning, placed, isolated);
      else placed.push(isolated);
    }
  }
  return placed;
}

function dropUnread(planning: Planning, statements: readonly Statement[]): Statement[] {
  const read = new Set<Variable>();
  const kept: Statement[] = [];
  for (const statement of statements.toReversed()) {
    const isIdle =
      (statement.kind === "let" || statement.kind === "subquery") &&
      !read.has(statement.variable) &&
      !hasEffects(statement);
    if (isIdle && planning.applies("remove-unnecessary-calculations")) continue;
    for (const variable of variablesReadBy(statement)) read.add(variable);
    kept.push(statement);
  }
  return kept.reverse();
}

/** Only `let` can wait for data in the middle of an expression, so other statements get theirs from one. */
function isolateDatabaseCalls(planning: Planning, placed: Statement[], statement: Statement): Statement {
  if (statement.kind === "let") return statement;
  return mapInputs(statement, (value) => {
    if (!needsDatabase(value)) return value;
    const variable = planning.newVariable();
    placed.push({ kind: "let", variable, value });
    return reading(variable);
  });
}

/** The earliest place to which the statement can move. `passes` says what else it may cross. */
function earliestPlace(placed: readonly Statement[], read: ReadonlySet<Variable>, passes = isRowByRow): number {
  const blocks = (other: Statement): boolean =>
    !passes(other) || variablesSetBy(other).some((variable) => read.has(variable));
  return placed.findLastIndex(blocks) + 1;
}

function placeOutsideLoops(planning: Planning, placed: Statement[], statement: Statement): void {
  const earliest = hasEffects(statement) ? placed.length : earliestPlace(placed, variablesReadBy(statement));
  const loop = placed.findIndex((other, index) => index >= earliest && isLoop(other));
  // A guard, or a filter on the way, may be there to keep it from failing.
  const isGuarded = (statement.kind === "subquery" && statement.guard !== undefined) || mayFail(statement);
  if (loop >= 0 && !isGuarded && planning.applies("move-calculations-up")) placed.splice(loop, 0, statement);
  else placed.push(statement);
}

/** A loop over what is not an array is an error, and that is the only one which depends on the data. */
function mayFail(statement: Statement): boolean {
  if (statement.kind === "subquery") return statement.body.some(mayFail);
  return statement.kind === "forArray" && variablesOf(statement.array).size > 0;
}

function placeFilter(planning: Planning, placed: Statement[], original: Expression): void {
  const filter = isolateDatabaseCalls(planning, placed, {
    kind: "filter",
    condition: liftInvariants(planning, placed, original),
  });
  const passes = (other: Statement): boolean => isRowByRow(other) || (other.kind === "sort" && !hasEffects(other));
  let place = hasEffects(filter) ? placed.length : earliestPlace(placed, variablesReadBy(filter), passes);
  // What is set before the first loop outlives a COLLECT of no rows, so it must not be filtered away.
  place = Math.max(place, placed.some(isLoop) ? placed.findIndex(isLoop) : placed.length);
  // Filters keep their order, since an earlier one may guard a later.
  while (placed[place]?.kind === "filter") place++;
  if (place < placed.length && planning.applies("move-filters-up")) placed.splice(place, 0, filter);
  else placed.push(filter);
}

/**
 * In `FILTER d.expires < DATE_NOW()`, works out the right side before the loop. What is left can then go to the
 * DB servers, and use an index there.
 */
function liftInvariants(planning: Planning, placed: Statement[], condition: Expression): Expression {
  const loop = placed.findLast(isLoop);
  const lift = (expression: Expression): Expression => {
    if (loop === undefined || isPortable(expression)) return expression;
    const place = placed.lastIndexOf(loop);
    const isInvariant = isRepeatable(expression) && earliestPlace(placed, variablesOf(expression)) <= place;
    if (isInvariant && planning.applies("move-calculations-up")) {
      const variable = planning.newVariable();
      placed.splice(place, 0, { kind: "let", variable, value: expression });
      return reading(variable);
    }
    // The parts of these are evaluated only sometimes, or with a variable of their own.
    const isConditional = ["ternary", "expansion", "arrayTest"].includes(expression.kind);
    return isConditional ? expression : mapChildren(expression, lift);
  };
  return lift(condition);
}

/** Nobody can tell whether the time was read once or for every row. */
function isRepeatable(expression: Expression): boolean {
  if (!isVolatile(expression)) return true;
  if (expression.kind === "call" && findFunction(expression.name)?.volatile) return expression.name === "DATE_NOW";
  return childrenOf(expression).every(isRepeatable);
}
