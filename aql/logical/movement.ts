/**
 * The rules that move a statement to where it runs for the fewest rows.
 *
 * None of them moves a variable from before the first loop of its body to after it, or lets a filter get before one
 * that is set there. Such a variable outlives a COLLECT, even of no rows.
 */
import { childrenOf, isVolatile, needsDatabase, variablesOf } from "../compile/walk.ts";
import { findFunction } from "../functions/registry.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import { binary, isPortable, literal, reading, rewriteChildren } from "./expressions.ts";
import {
  hasEffects,
  isCalculation,
  isLookup,
  isLoop,
  isRowByRow,
  isSteeredByFilters,
  mapBodies,
  mapInputs,
  type RuleContext,
  type Statements,
  traitsOf,
} from "./statements.ts";

/** A limit of up to this many rows is taken to leave fewer than any loop makes. */
const FEW_ROWS = 1000;

/** Only `let` can wait for data in the middle of an expression, so other statements get theirs from one. */
export function isolateDatabaseCalls(statements: Statements, context: RuleContext): Statements {
  return mapBodies(statements, (body) =>
    body.flatMap((statement) => {
      if (statement.kind === "let" || !traitsOf(statement).needsDatabase) return statement;
      const calls: Statement[] = [];
      const isolated = mapInputs(statement, (value) => {
        if (!needsDatabase(value)) return value;
        const variable = context.newVariable();
        calls.push({ kind: "let", variable, value });
        return reading(variable);
      });
      return [...calls, isolated];
    }),
  );
}

/** A filter goes right after the statement that sets the last of its variables. */
export function moveFiltersUp(statements: Statements): Statements {
  return mapBodies(statements, (body) => {
    const passesSorts = !body.some(isSteeredByFilters);
    const passes = (other: Statement) =>
      isRowByRow(other) || (passesSorts && other.kind === "sort" && !hasEffects(other));
    // Each group is a statement and the filters after it. Those keep their order, since an earlier may guard a later.
    const groups: Statement[][] = [[]];
    const groupOf = new Map<Variable, number>();
    let earliest = 0;
    let hasLooped = false;
    for (const statement of body) {
      if (statement.kind === "filter" && !hasEffects(statement)) {
        let place = earliest;
        for (const variable of traitsOf(statement).reads) place = Math.max(place, groupOf.get(variable) ?? 0);
        groups[place]?.push(statement);
        continue;
      }
      hasLooped ||= isLoop(statement);
      for (const variable of traitsOf(statement).sets) groupOf.set(variable, groups.length);
      if (!hasLooped || !passes(statement)) earliest = groups.length;
      groups.push([statement]);
    }
    return groups.flat();
  });
}

/**
 * Takes out of a loop what does not depend on it: look-ups, and the calculations that filters and look-ups wait for.
 * In `FILTER d.expires < DATE_NOW()` that is the right side, and what is left can go to an index.
 */
export function moveCalculationsUp(statements: Statements, context: RuleContext): Statements {
  return mapBodies(statements, (body) => {
    const awaited = awaitedIn(body);
    const placed: Statement[] = [];
    const place = (statement: Statement): void => {
      const { reads, mayWarn } = traitsOf(statement);
      const isAwaited = isCalculation(statement) && awaited.has(statement.variable) && (!mayWarn || reads.size === 0);
      const isWanted = isAwaited || isLookup(statement);
      placed.splice((isWanted ? placeOutsideLoops(placed, statement) : undefined) ?? placed.length, 0, statement);
    };
    for (const statement of body) {
      if (statement.kind === "filter") place(mapInputs(statement, (part) => liftInvariants(placed, part, context)));
      else if (statement.kind === "subquery") place(liftFromBody(placed, statement));
      else place(statement);
    }
    return placed;
  });
}

/** The variables that filters and look-ups read, themselves or through calculations. */
function awaitedIn(body: Statements): Set<Variable> {
  const awaited = new Set<Variable>();
  for (const statement of body.toReversed()) {
    const waits =
      statement.kind === "filter" ||
      isLookup(statement) ||
      (statement.kind === "let" && awaited.has(statement.variable));
    if (waits) for (const variable of traitsOf(statement).reads) awaited.add(variable);
  }
  return awaited;
}

/** `undefined` if it cannot leave any loop. */
function placeOutsideLoops(placed: Statements, statement: Statement): number | undefined {
  const { reads, mayFail } = traitsOf(statement);
  // A guard, or a filter on the way, may be there to keep it from failing.
  if (mayFail || (statement.kind === "subquery" && statement.guard !== undefined)) return undefined;
  const earliest = earliestPlace(placed, reads);
  const loop = placed.findIndex((other, i) => i >= earliest && isLoop(other));
  return loop < 0 ? undefined : loop;
}

/** The look-ups that a subquery starts with run once for each outer row, so they too may leave the outer loops. */
function liftFromBody(placed: Statement[], subquery: StatementOf<"subquery">): Statement {
  if (subquery.guard !== undefined) return subquery;
  let lifted = 0;
  for (const statement of subquery.body) {
    const place = isLookup(statement) ? placeOutsideLoops(placed, statement) : undefined;
    if (place === undefined) break;
    placed.splice(place, 0, statement);
    lifted++;
  }
  return lifted === 0 ? subquery : { ...subquery, body: subquery.body.slice(lifted) };
}

function liftInvariants(placed: Statement[], condition: Expression, context: RuleContext): Expression {
  const loop = isPortable(condition) ? undefined : placed.findLast(isLoop);
  const lift = (expression: Expression): Expression => {
    if (loop === undefined || isPortable(expression)) return expression;
    const place = placed.lastIndexOf(loop);
    if (isRepeatable(expression) && earliestPlace(placed, variablesOf(expression)) <= place) {
      const variable = context.newVariable();
      placed.splice(place, 0, { kind: "let", variable, value: expression });
      return reading(variable);
    }
    // The parts of these are evaluated only sometimes, or with a variable of their own.
    const isConditional = ["ternary", "expansion", "arrayTest"].includes(expression.kind);
    return isConditional ? expression : rewriteChildren(expression, lift);
  };
  return lift(condition);
}

/** Nobody can tell whether the time was read once or for every row. */
function isRepeatable(expression: Expression): boolean {
  if (!isVolatile(expression)) return true;
  if (expression.kind === "call" && findFunction(expression.name)?.volatile) return expression.name === "DATE_NOW";
  return childrenOf(expression).every(isRepeatable);
}

/** The earliest place to which a statement can move. */
function earliestPlace(placed: Statements, reads: ReadonlySet<Variable>): number {
  const blocks = (other: Statement): boolean =>
    !isRowByRow(other) || traitsOf(other).sets.some((variable) => reads.has(variable));
  return placed.findLastIndex(blocks) + 1;
}

/**
 * A calculation that no filter or sort needs goes behind the limit that follows them:
 *
 *     FOR t IN tickets LET who = DOCUMENT(t.owner) SORT t.due LIMIT 5 RETURN who
 *
 * then looks up five documents, and the shards can sort and limit, which the look-up had kept them from.
 */
export function moveCalculationsDown(statements: Statements, context: RuleContext): Statements {
  return mapBodies(statements, (body) => {
    const firstLoop = body.findIndex(isLoop);
    if (firstLoop < 0 || !body.some(({ kind }) => kind === "limit")) return body;
    // From the last to the first, so that what a calculation reads can follow it.
    const following: Statement[] = [];
    for (const statement of body.slice(firstLoop).reverse()) {
      const place = isCalculation(statement) ? placeBehindLimits(statement, following, context) : 0;
      following.splice(place, 0, statement);
    }
    return [...body.slice(0, firstLoop), ...following];
  });
}

function placeBehindLimits(
  calculation: StatementOf<"let" | "subquery">,
  following: Statements,
  context: RuleContext,
): number {
  let place = 0;
  // After a loop it would run for more rows. And a plain calculation may read far more than it gives, all of which must
  // then be sorted and sent to the coordinator.
  let needsFewRows = !isLookup(calculation);
  for (const [i, other] of following.entries()) {
    if (traitsOf(other).reads.has(calculation.variable) || hasEffects(other)) break;
    if (other.kind === "limit") {
      if (!needsFewRows || keepsFewRows(other, context)) place = i + 1;
    } else if (other.kind === "sort" || isRowByRow(other)) {
      needsFewRows ||= isLoop(other);
    } else {
      break;
    }
  }
  return place;
}

function keepsFewRows({ count }: StatementOf<"limit">, context: RuleContext): boolean {
  if (count.kind === "literal") return typeof count.value === "number" && count.value <= FEW_ROWS;
  const isFew = binary(binary(count, "!=", literal(null)), "&&", binary(count, "<=", literal(FEW_ROWS)));
  return context.truthOf(isFew) === true;
}
