/**
 * The rules that move a statement to where it runs for the fewest rows.
 *
 * None of them moves a variable from before the first loop of its body to after it, or lets a filter get before one
 * that is set there. Such a variable outlives a COLLECT, even of no rows.
 */
import { childrenOf, needsDatabase, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, StatementOf, Variable } from "../query.ts";
import {
  binary,
  COMPARISONS,
  call,
  isPortable,
  isQuiet,
  isSmall,
  literal,
  reading,
  substitute,
} from "./expressions.ts";
import {
  filter,
  hasEffects,
  isCalculation,
  isHarmless,
  isLookup,
  isLoop,
  isPortableStatement,
  isRowByRow,
  isSteeredByFilters,
  mapBodies,
  mapInputs,
  mustSeeEveryRow,
  type RuleContext,
  type Statements,
  traitsOf,
} from "./statements.ts";

/** A limit of up to this many rows is taken to leave fewer than any loop makes. */
const FEW_ROWS = 1000;
/** No larger group key is copied into a filter, nor into a larger filter. */
const MOST_PARTS = 100;
/** With these kinds of expression, and these operators, equal operands give equal results. */
const COMPARING = ["variable", "attribute", "array", "!", "&&", "||", "IN", "NOT IN", ...COMPARISONS];
const COMPARING_FUNCTIONS = ["IS_NULL", "STARTS_WITH"];
/** A filter or a calculation may move across these, also if they draw random values. */
const PASSABLE = ["let", "subquery", "filter", "sort"];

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

/**
 * A filter goes right after the statement that sets the last of its variables. One that may warn stays behind the loops
 * and filters before it, which may drop the rows that it would warn for, and an early copy goes in its place.
 */
export function moveFiltersUp(statements: Statements, context: RuleContext): Statements {
  return mapBodies(statements, (body) => {
    const isSteered = body.some(isSteeredByFilters);
    const passes = (other: Statement): boolean =>
      isRowByRow(other) || (!isSteered && PASSABLE.includes(other.kind) && !mustSeeEveryRow(other));
    // Each group is a statement and the filters after it. Those keep their order, since an earlier may guard a later.
    const groups: Statement[][] = [[]];
    const groupOf = new Map<Variable, number>();
    const copied = new Set<Expression>();
    let [earliest, lastLoop, lastFilter] = [0, 0, 0];
    for (const statement of body) {
      if (statement.kind === "filter" && !hasEffects(statement)) {
        let place = earliest;
        for (const variable of traitsOf(statement).reads) place = Math.max(place, groupOf.get(variable) ?? 0);
        if (statement.isEarly) copied.add(statement.condition);
        if (place < Math.max(lastLoop, lastFilter) && !isHarmless(statement, context)) {
          const isWorthCopying = place < lastLoop && !isSteered && isPortableStatement(statement);
          if (isWorthCopying && !copied.has(statement.condition)) groups[place]?.push({ ...statement, isEarly: true });
          place = Math.max(lastLoop, lastFilter);
        }
        groups[place]?.push(statement);
        lastFilter = Math.max(lastFilter, place);
        continue;
      }
      if (isLoop(statement)) lastLoop = groups.length;
      if (statement.kind === "filter") lastFilter = groups.length;
      for (const variable of traitsOf(statement).sets) groupOf.set(variable, groups.length);
      if (lastLoop === 0 || !passes(statement)) earliest = groups.length;
      groups.push([statement]);
    }
    return groups.flat();
  });
}

/**
 * A filter on the keys of a COLLECT keeps or drops whole groups, so it can as well drop their rows:
 *
 *     COLLECT o = t.owner FILTER o == 7     becomes     FILTER t.owner == 7 COLLECT o = t.owner
 */
export function filterBeforeCollect(statements: Statements, context: RuleContext): Statements {
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    const placed: Statement[] = [];
    /** The last COLLECT, while filters can still get to it, with all the variables that are set from there on. */
    let last: { place: number; keys: Map<Variable, Expression>; later: Set<Variable> } | undefined;
    for (const statement of body) {
      if (last !== undefined && statement.kind === "filter" && isAboutKeys(statement, last.keys, last.later, context)) {
        const { keys } = last;
        placed.splice(last.place++, 0, filter(substitute(statement.condition, (variable) => keys.get(variable))));
        continue;
      }
      if (hasEffects(statement) || !(isRowByRow(statement) || statement.kind === "sort")) last = undefined;
      if (statement.kind === "collect" && !hasEffects(statement)) {
        const copyable = statement.groups.filter(({ value }) => isSmall(value, MOST_PARTS) && isQuiet(value));
        const keys = new Map(copyable.map(({ variable, value }) => [variable, value]));
        last = { place: placed.length, keys, later: new Set() };
      }
      for (const variable of traitsOf(statement).sets) last?.later.add(variable);
      placed.push(statement);
    }
    return placed;
  });
}

/**
 * The rows of a group have equal keys, but not always the same ones: `[1]` equals `[1, null]`. So the filter must be
 * one that cannot tell equal values apart.
 */
function isAboutKeys(
  statement: StatementOf<"filter">,
  keys: ReadonlyMap<Variable, Expression>,
  later: ReadonlySet<Variable>,
  context: RuleContext,
): boolean {
  const readsKey = (part: Expression): boolean => [...variablesOf(part)].some((variable) => keys.has(variable));
  // LIKE sees arrays and objects as their texts, which start with a bracket.
  const matchesOnlyScalars = (pattern: Expression): boolean =>
    context.truthOf(binary(call("LEFT", pattern, literal(1)), "NOT IN", literal([..."%_[{\\"]))) === true;
  const isSameForEquals = (part: Expression): boolean => {
    if (!readsKey(part)) return true;
    const compares =
      part.kind === "call"
        ? COMPARING_FUNCTIONS.includes(part.name) ||
          (part.name === "LIKE" && matchesOnlyScalars(part.args[1] as Expression))
        : COMPARING.includes(part.kind === "unary" || part.kind === "binary" ? part.operator : part.kind);
    return compares && childrenOf(part).every(isSameForEquals);
  };
  const { condition } = statement;
  const { reads, size } = traitsOf(statement);
  if (size > MOST_PARTS || !isPortable(condition) || !isQuiet(condition) || !readsKey(condition)) return false;
  return [...reads].every((variable) => keys.has(variable) || !later.has(variable)) && isSameForEquals(condition);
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
    if (traitsOf(other).reads.has(calculation.variable) || mustSeeEveryRow(other)) break;
    if (other.kind === "limit") {
      if (!needsFewRows || keepsFewRows(other, context)) place = i + 1;
    } else if (PASSABLE.includes(other.kind) || isRowByRow(other)) {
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
