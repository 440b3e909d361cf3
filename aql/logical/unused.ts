/** The rules that leave out work whose result nothing sees. */
import { isVolatile } from "../compile/walk.ts";
import type { SortKey, Statement, Variable } from "../query.ts";
import { areSame } from "./expressions.ts";
import {
  hasEffects,
  ignoresOrder,
  isCalculation,
  isRowByRow,
  isSteeredByFilters,
  mapBodies,
  orSame,
  type Statements,
  traitsOf,
  varyingKeys,
  withNested,
} from "./statements.ts";

/** A `LET` or a subquery whose variable is never read. */
export function removeUnnecessaryCalculations(statements: Statements): Statements {
  return withoutUnread(statements, (statement, read) =>
    isCalculation(statement) && !read.has(statement.variable) ? undefined : statement,
  );
}

/** An `INTO` or an aggregate whose variable is never read. */
export function removeCollectVariables(statements: Statements): Statements {
  return withoutUnread(statements, (statement, read) => {
    if (statement.kind !== "collect") return statement;
    const aggregates = statement.aggregates.filter(
      ({ variable, argument }) => read.has(variable) || isVolatile(argument),
    );
    return aggregates.length === statement.aggregates.length ? statement : { ...statement, aggregates };
  });
}

/** Goes from the last statement to the first. `reduce` is told which variables the later ones read. */
function withoutUnread(
  statements: Statements,
  reduce: (statement: Statement, read: ReadonlySet<Variable>) => Statement | undefined,
): Statements {
  const read = new Set<Variable>();
  const body = (original: Statements): Statements => {
    const kept: Statement[] = [];
    for (const statement of original.toReversed()) {
      const reduced = reduce(statement, read);
      if (reduced === undefined) continue;
      // The change of an UPSERT reads what its nested statements set.
      const whole = reduced.kind === "upsert" ? reduced : withNested(reduced, body);
      for (const variable of traitsOf(whole).reads) read.add(variable);
      kept.push(whole);
    }
    return orSame(original, kept.reverse());
  };
  return body(statements);
}

/**
 * A sort whose rows go to an aggregate that takes them in any order, and one that asks for no more than an earlier sort
 * has done.
 */
export function removeRedundantSorts(statements: Statements): Statements {
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    const nextAcrossRows = (from: number): Statement | undefined =>
      body.find((other, i) => i > from && !isRowByRow(other) && (other.kind !== "sort" || hasEffects(other)));
    let order: readonly SortKey[] = [];
    return body.filter((statement, i) => {
      if (statement.kind === "collect") order = [];
      if (statement.kind !== "sort") return true;
      const keys = varyingKeys(statement.keys);
      // `SORT null` tells the COLLECT before it not to sort.
      if (keys.length === 0) return true;
      if (!hasEffects(statement) && (startsWith(order, keys) || ignoresOrder(nextAcrossRows(i)))) return false;
      order = hasEffects(statement) ? [] : keys;
      return true;
    });
  });
}

function startsWith(order: readonly SortKey[], keys: readonly SortKey[]): boolean {
  return keys.every(({ value, descending }, i) => {
    const earlier = order[i];
    return earlier?.descending === descending && areSame(earlier.value, value);
  });
}
