/** The rules that run less of a subquery: as part of the query around it, or only up to the rows that are wanted. */

import { isVolatile } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import {
  binary,
  COMPARISONS,
  call,
  countIn,
  isConstant,
  isPath,
  isQuiet,
  isSelection,
  isSmall,
  literal,
  membersOf,
  ternary,
} from "./expressions.ts";
import {
  allIn,
  expansionOf,
  hasEffects,
  isCalculation,
  isLookup,
  isLoop,
  isPortableStatement,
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

const ALL_ROWS = undefined;
/** Of the counts that go into one limit. */
const MOST_PARTS = 100;

/**
 * Makes a subquery that is only looped over part of the loop, so that the filters, sort and limit which follow reach
 * its collections:
 *
 *     FOR x IN (FOR t IN tickets RETURN t) FILTER …     becomes     FOR t IN tickets LET x = t FILTER …
 */
export function inlineSubqueries(statements: Statements): Statements {
  const uses = Uses.in(statements);
  const paths = new Set(allIn(statements).flatMap(pathSetBy));
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    const subqueries = new Map<Variable, Subquery>();
    const sourceOf = (loop: Statement | undefined): Subquery | undefined =>
      loop?.kind === "forArray" && loop.array.kind === "variable" ? subqueries.get(loop.array.variable) : undefined;
    let placed: Statement[] = [];
    for (const [i, original] of body.entries()) {
      let statement = asExpansion(original, paths) ?? original;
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

function pathSetBy(statement: Statement): Variable | [] {
  if (statement.kind === "traversal") return statement.path ?? [];
  return statement.kind === "paths" && statement.search !== "SHORTEST_PATH" ? statement.variable : [];
}

/** `FOR e IN p.edges FILTER … RETURN …` as `p.edges[* FILTER … RETURN …]`, in which form a walk can check it at each step. */
function asExpansion(statement: Statement, paths: ReadonlySet<Variable>): Statement | undefined {
  if (statement.kind !== "subquery" || statement.guard !== undefined || !isPortableStatement(statement))
    return undefined;
  const expansion = expansionOf(statement.body);
  if (expansion === undefined) return undefined;
  const { of } = expansion;
  const isOfPath = of.kind === "attribute" && of.of.kind === "variable" && paths.has(of.of.variable);
  if (!isOfPath || (of.name !== "edges" && of.name !== "vertices")) return undefined;
  return { kind: "let", variable: statement.variable, value: expansion };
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
 * for `LENGTH(s) > 5`. If only their number is read, the rows are not worked out either. For `LAST(s)` and `s[-2]`, a
 * sort is turned round.
 */
export function optimizeSubqueries(statements: Statements): Statements {
  const uses = Uses.in(statements);
  return mapBodies(statements, (body) =>
    body.map((statement) =>
      statement.kind === "subquery" && isCalculation(statement)
        ? (shortenedAtStart(statement, uses) ?? shortened(statement, uses))
        : statement,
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

function shortenedAtStart(subquery: Subquery, uses: Uses): Subquery | undefined {
  const { variable, body } = subquery;
  const wanted = mostOf(uses.of(variable).map((site) => lastRowsReadAt(site, uses)));
  const [place, last] = [body.findIndex((step) => !isRowByRow(step)), body.at(-1)];
  const sort = body[place];
  if (wanted === ALL_ROWS || sort?.kind !== "sort" || last?.kind !== "return" || last.distinct) return undefined;
  // Turning the sort round does not turn its ties. Those of collections have no order, but those of arrays and walks do.
  const [before, after] = [body.slice(0, place), body.slice(place + 1, -1)];
  const loops = before.filter(isLoop);
  if (loops.length === 0 || loops.some(({ kind }) => kind !== "forCollection")) return undefined;
  if (varyingKeys(sort.keys).length === 0 || after.some((step) => isLoop(step) || !isRowByRow(step))) return undefined;
  const turned: Statement = { ...sort, keys: sort.keys.map((key) => ({ ...key, descending: !key.descending })) };
  const turnedBack = countIn(wanted) === 1 ? [] : [sort];
  return { ...subquery, body: [...before, turned, ...after, limitTo(wanted), ...turnedBack, last] };
}

/** As `rowsReadAt`, for the list's last rows. */
function lastRowsReadAt(list: Site, uses: Uses): Expression | undefined {
  const { parent } = list;
  const outer = parent?.expression;
  if (parent === undefined || outer === undefined || !isFirstOperand(list)) return ALL_ROWS;
  const isMapping = outer.kind === "expansion" && outer.flatten === 0 && !outer.filter && !outer.count;
  if (isMapping && !isVolatile(outer)) return lastRowsReadAt(parent, uses);
  const name = outer.kind === "call" ? outer.name : undefined;
  if (name === "LAST") return literal(1);
  if (name === "REVERSE") return rowsReadAt(parent, uses);
  const start =
    outer.kind === "index" ? outer.index : outer.kind === "call" && name === "SLICE" ? outer.args[1] : undefined;
  if (start?.kind === "literal")
    return typeof start.value === "number" && start.value <= -1 ? literal(Math.ceil(-start.value)) : ALL_ROWS;
  // `-@n`, where a number that is not positive does not count from the end.
  const count =
    start?.kind === "unary" && start.operator === "-" && start.operand.kind === "parameter" ? start.operand : undefined;
  const isPositive = count && binary(call("IS_NUMBER", count), "&&", binary(count, ">=", literal(1)));
  return count && isPositive ? ternary(isPositive, call("CEIL", count), literal(null)) : ALL_ROWS;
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
  if (numbers.every((number) => number !== undefined))
    return literal(numbers.reduce((most, number) => Math.max(most, number)));
  if (!counts.every((count) => count !== ALL_ROWS)) return ALL_ROWS;
  const all: Expression = { kind: "array", items: counts };
  if (!isSmall(all, MOST_PARTS)) return ALL_ROWS;
  return ternary(binary(literal(null), "IN", all), literal(null), call("MAX", all));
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
