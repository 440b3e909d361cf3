/**
 * Moves a search through a subquery's result into the subquery, where an index can serve it and a limit can stop it:
 *
 *     (FOR t IN tickets RETURN t)[* FILTER CURRENT.owner == 7 LIMIT 3]     (FOR t IN tickets FILTER t.owner == 7 LIMIT 3 RETURN t)
 *     7 IN (FOR t IN tickets RETURN t.owner)                               LENGTH(FOR t IN tickets FILTER t.owner == 7 RETURN true) > 0
 *
 * The search must be all that reads the result. It may stand in a branch that is never taken, so it must not warn. And
 * it may read only variables that the subquery reads anyway, or that are set before it and before any loop: with others,
 * the subquery would have to run more often.
 */
import { variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import {
  binary,
  call,
  countIn,
  isConstant,
  isPortable,
  isQuiet,
  literal,
  not,
  reading,
  substitute,
} from "./expressions.ts";
import {
  filter,
  isCalculation,
  isLoop,
  isSteeredByFilters,
  mapBodies,
  type RuleContext,
  returning,
  type Statements,
  traitsOf,
  withReplaced,
} from "./statements.ts";
import { isFirstOperand, type Site, Uses } from "./uses.ts";

/** Asks whether some element meets the condition, or whether none does. */
interface Test {
  readonly condition: (element: Expression) => Expression;
  readonly wantsNone: boolean;
}

export function moveSearchesIntoSubqueries(statements: Statements, context: RuleContext): Statements {
  const uses = Uses.in(statements);
  const replacements = new Map<Expression, Expression>();
  const setOnce = new Set<Variable>();
  const inStatement = (statement: Statement): Statement => {
    if (statement.kind !== "subquery" || !isCalculation(statement)) return statement;
    const [site, another] = uses.of(statement.variable);
    const isKnown = (variable: Variable): boolean => setOnce.has(variable) || traitsOf(statement).reads.has(variable);
    return site === undefined || another !== undefined
      ? statement
      : searched(statement, site, isKnown, replacements, context);
  };
  let isOnce = true;
  const rewritten = statements.flatMap((statement) => {
    const result = mapBodies([statement], (body) => body.map(inStatement));
    isOnce &&= !isLoop(statement);
    if (isOnce && statement.kind === "let") setOnce.add(statement.variable);
    return result;
  });
  return replacements.size === 0 ? statements : withReplaced(rewritten, replacements);
}

/** `replacements` gains what is left to be done where the search was. */
function searched(
  subquery: StatementOf<"subquery">,
  list: Site,
  isKnown: (variable: Variable) => boolean,
  replacements: Map<Expression, Expression>,
  context: RuleContext,
): Statement {
  const { variable, body } = subquery;
  const last = body.at(-1);
  if (last?.kind !== "return" || body.some(isSteeredByFilters)) return subquery;
  const isMovable = (part: Expression, element: Variable): boolean =>
    isQuiet(part) && isPortable(part) && [...variablesOf(part)].every((one) => one === element || isKnown(one));

  // Expansions follow one another outwards. `value` is an element of the last that has been taken in.
  const steps = body.slice(0, -1);
  let { value } = last;
  let site = list;
  let isNarrowed = false;
  for (; !last.distinct && site.parent !== undefined && isFirstOperand(site); site = site.parent) {
    const outer = site.parent.expression;
    if (outer.kind !== "expansion" || outer.flatten > 0) break;
    const { element, filter: condition = literal(true), offset = literal(0), count, result } = outer;
    if (!isMovable(condition, element) || !isMovable(result, element)) break;
    if (count !== undefined && !(isCount(offset, context) && isCount(count, context))) break;
    const own = context.newVariable();
    steps.push({ kind: "let", variable: own, value });
    if (outer.filter !== undefined) steps.push(filter(forElement(condition, element, reading(own))));
    if (count !== undefined) steps.push({ kind: "limit", offset, count });
    value = forElement(result, element, reading(own));
    isNarrowed ||= outer.filter !== undefined || count !== undefined;
  }

  const test = testOf(site);
  if (test !== undefined && site.parent !== undefined && isMovable(test.condition(literal(null)), -1)) {
    const own = context.newVariable();
    const count = call("LENGTH", reading(variable));
    replacements.set(site.parent.expression, binary(count, test.wantsNone ? "==" : ">", literal(0)));
    steps.push({ kind: "let", variable: own, value }, filter(test.condition(reading(own))));
    return { ...subquery, body: [...steps, returning(literal(true))] };
  }
  if (!isNarrowed) return subquery;
  replacements.set(site.expression, reading(variable));
  return { ...subquery, body: [...steps, returning(value)] };
}

/** The test that is made of the list there, if it is one. */
function testOf(list: Site): Test | undefined {
  const outer = list.parent?.expression;
  if (outer?.kind === "binary") {
    const { left, operator, right } = outer;
    if (right === list.expression && (operator === "IN" || operator === "NOT IN"))
      return { condition: (element) => binary(element, "==", left), wantsNone: operator === "NOT IN" };
    const other = left === list.expression ? right : left;
    const isEmpty = other.kind === "literal" && Array.isArray(other.value) && other.value.length === 0;
    // What an array lacks counts as null, so `[null] == []`.
    return isEmpty && (operator === "==" || operator === "!=")
      ? { condition: (element) => binary(element, "!=", literal(null)), wantsNone: operator === "==" }
      : undefined;
  }
  if (outer?.kind !== "quantified" && outer?.kind !== "arrayTest") return undefined;
  const { kind } = outer.quantifier;
  if (kind !== "ANY" && kind !== "NONE" && kind !== "ALL") return undefined;
  const tested = (condition: Test["condition"]): Test => ({
    condition: kind === "ALL" ? (element) => not(condition(element)) : condition,
    wantsNone: kind !== "ANY",
  });
  if (outer.kind === "quantified")
    return outer.left === list.expression
      ? tested((element) => binary(element, outer.operator, outer.right))
      : undefined;
  const { of, filter: condition } = outer;
  return of === list.expression && condition
    ? tested((element) => forElement(condition, outer.element, element))
    : undefined;
}

function forElement(expression: Expression, element: Variable, value: Expression): Expression {
  return substitute(expression, (variable) => (variable === element ? value : undefined));
}

/** A `LIMIT` within brackets takes any value, and the statement only these. */
function isCount(expression: Expression, context: RuleContext): boolean {
  if (expression.kind === "literal") return countIn(expression) !== undefined;
  const isWhole = binary(call("ABS", call("FLOOR", expression)), "==", expression);
  return isConstant(expression) && context.truthOf(isWhole) === true;
}
