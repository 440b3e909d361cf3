/** The rules that run less of a subquery: as part of the query around it, or only up to the rows that are wanted. */

import { isVolatile } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import { binary, call, isConstant, isPath, isQuiet, isSelection, literal, membersOf, ternary } from "./expressions.ts";
import {
  hasEffects,
  isCalculation,
  isLookup,
  isLoop,
  isRowByRow,
  isSteeredByFilters,
  limitTo,
  mapBodies,
  returning,
  type Statements,
  traitsOf,
  varyingKeys,
} from "./statements.ts";
import { isFirstOperand, type Site, Uses, variableSetTo } from "./uses.ts";

type Subquery = StatementOf<"subquery">;

const COMPARISONS = ["==", "!=", "<", "<=", ">", ">="];
const ALL_ROWS = undefined;

/**
 * Makes a subquery that is only looped over part of the loop, so that the filters, sort and limit which follow reach
 * its collections:
 *
 *     FOR x IN (FOR t IN tickets RETURN t) FILTER …     becomes     FOR t IN tickets LET x = t FILTER …
 */
export function inlineSubqueries(statements: Statements): Statements {
  const uses = Uses.in(statements);
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    const subqueries = new Map<Variable, Subquery>();
    const sourceOf = (loop: Statement | undefined): Subquery | undefined =>
      loop?.kind === "forArray" && loop.array.kind === "variable" ? subqueries.get(loop.array.variable) : undefined;
    let placed: Statement[] = [];
    for (const [i, original] of body.entries()) {
      let statement = original;
      // A subquery that starts with a loop over another takes that in, if both run equally often.
      const [first, ...rest] = statement.kind === "subquery" ? statement.body : [];
      const source = sourceOf(first) ?? sourceOf(statement);
      if (source && statement.kind === "subquery" && first?.kind === "forArray") {
        const isAsOften = placed.slice(placed.indexOf(source)).every(isCalculation);
        if (
          isAsOften &&
          !hasEffects(statement) &&
          !rest.some(isSteeredByFilters) &&
          canInline(source, [], first, rest)
        ) {
          placed = placed.filter((other) => other !== source);
          statement = { ...statement, body: [...inlined(source, first), ...rest] };
        }
      } else if (source && statement.kind === "forArray" && canInline(source, placed, statement, body.slice(i + 1))) {
        placed = [...placed.filter((other) => other !== source), ...inlined(source, statement)];
        continue;
      }
      if (statement.kind === "subquery" && uses.of(statement.variable).length === 1)
        subqueries.set(statement.variable, statement);
      placed.push(statement);
    }
    return placed;
  });
}

function inlined({ body }: Subquery, { variable }: StatementOf<"forArray">): Statement[] {
  const { value } = body.at(-1) as StatementOf<"return">;
  return [...body.slice(0, -1), { kind: "let", variable, value }];
}

function canInline(subquery: Subquery, before: Statements, loop: StatementOf<"forArray">, after: Statements): boolean {
  const inner = subquery.body.slice(0, -1);
  const last = subquery.body.at(-1);
  if (last?.kind !== "return" || last.distinct || subquery.guard !== undefined || hasEffects(subquery)) return false;
  // What is set before the first loop outlives a COLLECT, so a loop must not simply disappear.
  if (!inner.some(isLoop) || inner.some(isSteeredByFilters)) return false;
  if (before.slice(before.indexOf(subquery)).some(hasEffects)) return false;
  // After nothing but calculations there is one row, so a sort, a limit or an aggregate sees the same rows as before.
  if (before.every(({ kind }) => kind === "let" || kind === "subquery")) return true;
  if (!inner.every(isRowByRow)) return false;

  const lastLoop = before.findLastIndex(isLoop);
  const { reads } = traitsOf(subquery);
  const runsForEachRow =
    lastLoop < 0 || before.slice(lastLoop).some((other) => traitsOf(other).sets.some((set) => reads.has(set)));
  return runsForEachRow || becomesJoin(inner, last.value, loop.variable, after);
}

/** A subquery that could run once for a whole loop is inlined only if an index or a hash table can then join it. */
function becomesJoin(inner: Statements, result: Expression, element: Variable, after: Statements): boolean {
  const [first, ...rest] = inner;
  const isPlainScan = first?.kind === "forCollection" && rest.every((other) => !isLoop(other) && !isLookup(other));
  if (!isPlainScan || !(isPath(result) || (membersOf(result) !== undefined && isSelection(result)))) return false;
  const startsAtElement = (side: Expression): boolean =>
    side.kind === "attribute" ? startsAtElement(side.of) : side.kind === "variable" && side.variable === element;
  const end = after.findIndex((other) => !isRowByRow(other));
  return after.slice(0, end < 0 ? undefined : end).some((other) => {
    if (other.kind !== "filter" || other.condition.kind !== "binary") return false;
    const { left, operator, right } = other.condition;
    return operator === "==" && traitsOf(other).reads.size > 1 && startsAtElement(left) !== startsAtElement(right);
  });
}

/**
 * Stops a subquery once it has as many rows as anything reads: one for `FIRST(s)`, `s[0]` and `LENGTH(s) > 0`, and six
 * for `LENGTH(s) > 5`. If only their number is read, the rows are not worked out either.
 */
export function optimizeSubqueries(statements: Statements): Statements {
  const uses = Uses.in(statements);
  return mapBodies(statements, (body) =>
    body.map((statement) =>
      statement.kind === "subquery" && isCalculation(statement) ? shortened(statement, uses) : statement,
    ),
  );
}

function shortened(subquery: Subquery, uses: Uses): Subquery {
  const { variable, body } = subquery;
  const last = body.at(-1);
  const wanted = mostOf(uses.of(variable).map((site) => rowsReadAt(site, uses)));
  if (last?.kind !== "return" || wanted === ALL_ROWS || isLimitedTo(body.at(-2), wanted)) return subquery;
  // A limit counts the rows before DISTINCT, so it is right only for the first.
  if (last.distinct && !(wanted.kind === "literal" && wanted.value === 1)) return subquery;
  const steps = body.slice(0, -1);
  if (uses.elementPathsOf(variable).length > 0)
    return { ...subquery, body: [...steps, limitTo(wanted), returning(last.value)] };
  // Only the number of rows is read, and the last sort does not change that.
  const across = steps.findLast((step) => !isRowByRow(step));
  const unsorted = steps.filter(
    (step) => step !== across || step.kind !== "sort" || varyingKeys(step.keys).length === 0,
  );
  return { ...subquery, body: [...unsorted, limitTo(wanted), returning(literal(true))] };
}

/** Also true of the one row that an aggregate without groups gives. */
function isLimitedTo(statement: Statement | undefined, wanted: Expression): boolean {
  if (statement?.kind === "collect") return statement.groups.length === 0;
  const [has, wants] = [statement?.kind === "limit" ? countIn(statement.count) : undefined, countIn(wanted)];
  return has !== undefined && wants !== undefined && has <= wants;
}

/** How many of the list's first rows are enough for what is done with it here. */
function rowsReadAt(list: Site, uses: Uses): Expression | undefined {
  const { parent } = list;
  const outer = parent?.expression;
  if (parent === undefined || outer === undefined) return ALL_ROWS;
  if (outer.kind === "binary" && (outer.operator === "==" || outer.operator === "!=")) {
    const other = outer.left === list.expression ? outer.right : outer.left;
    return other.kind === "literal" && Array.isArray(other.value) ? literal(other.value.length + 1) : ALL_ROWS;
  }
  if (!isFirstOperand(list)) return ALL_ROWS;
  if (outer.kind === "index") return sumOf(outer.index, literal(1));
  if (outer.kind === "arrayTest")
    return outer.filter === undefined && ["ANY", "NONE"].includes(outer.quantifier.kind) ? literal(1) : ALL_ROWS;
  if (outer.kind === "expansion" && outer.flatten === 0 && outer.filter === undefined) {
    // It has an element for each row, so what is read of it is read of the list.
    if (isVolatile(outer)) return ALL_ROWS;
    return outer.count === undefined ? rowsReadAt(parent, uses) : sumOf(outer.offset ?? literal(0), outer.count);
  }
  if (outer.kind !== "call") return ALL_ROWS;
  const [, second, third] = outer.args;
  if (outer.name === "FIRST") return literal(1);
  if (outer.name === "NTH") return sumOf(second, literal(1));
  if (outer.name === "SLICE") return sumOf(second, third);
  return outer.name === "LENGTH" ? rowsCountedAt(parent, uses) : ALL_ROWS;
}

/** Up to where a count must be exact for what is done with it here. */
function rowsCountedAt(count: Site, uses: Uses): Expression | undefined {
  const alias = variableSetTo(count);
  if (alias !== undefined) return mostOf(uses.of(alias).map((site) => rowsCountedAt(site, uses)));
  if (isTested(count)) return literal(1);
  const outer = count.parent?.expression;
  if (outer?.kind !== "binary" || !COMPARISONS.includes(outer.operator)) return ALL_ROWS;
  const isLeft = outer.left === count.expression;
  const bound = isLeft ? outer.right : outer.left;
  const number = countIn(bound);
  // `count >= 3` and `count < 3` are settled by the third row, and the other comparisons by the fourth.
  const isSettledAtBound = (isLeft ? [">=", "<"] : ["<=", ">"]).includes(outer.operator);
  if (number !== undefined) return literal(isSettledAtBound ? number : number + 1);
  if (!isConstant(bound) || !isSelection(bound)) return ALL_ROWS;
  const pastBound = binary(call("MAX", { kind: "array", items: [bound, literal(0)] }), "+", literal(1));
  return ternary(call("IS_NUMBER", bound), pastBound, literal(null));
}

/** Whether all that matters here is that the value is true or false. */
function isTested({ expression, parent, statement }: Site): boolean {
  if (parent === undefined) return statement.kind === "filter" || statement.kind === "subquery";
  const outer = parent.expression;
  if (outer.kind === "unary") return outer.operator === "!";
  if (outer.kind === "ternary") return outer.condition === expression && outer.ifTrue !== undefined;
  if (outer.kind === "call") return outer.name === "TO_BOOL";
  return outer.kind === "binary" && (outer.operator === "&&" || outer.operator === "||") && isTested(parent);
}

function mostOf(counts: readonly (Expression | undefined)[]): Expression | undefined {
  if (counts.length <= 1) return counts[0];
  const numbers = counts.map(countIn);
  return numbers.every((number) => number !== undefined)
    ? literal(numbers.reduce((most, number) => Math.max(most, number)))
    : ALL_ROWS;
}

function sumOf(a: Expression | undefined, b: Expression | undefined): Expression | undefined {
  const [first, second] = [countIn(a), countIn(b)];
  if (first !== undefined && second !== undefined) return literal(first + second);
  if (a === undefined || b === undefined) return ALL_ROWS;
  const bound = [a, b].filter((part) => countIn(part) === undefined);
  if (!bound.every((part) => part.kind !== "literal" && isConstant(part) && isQuiet(part))) return ALL_ROWS;
  // A bind value that is negative counts from the end. A limit of null then keeps every row.
  const areCounts = bound.map((part) => binary(call("IS_NUMBER", part), "&&", binary(part, ">=", literal(0))));
  return ternary(
    areCounts.reduce((all, one) => binary(all, "&&", one)),
    binary(a, "+", b),
    literal(null),
  );
}

/** A whole number of 0 or more, written out. */
function countIn(expression: Expression | undefined): number | undefined {
  const value = expression?.kind === "literal" ? expression.value : undefined;
  return typeof value === "number" && Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}
