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

/** Keeps a long run of sorts from taking quadratic time. */
const MOST_MERGED_KEYS = 8;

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
 * has done. One that another sort follows only breaks that one's ties, so its keys go there: `SORT a SORT b` is `SORT b, a`.
 */
export function removeRedundantSorts(statements: Statements): Statements {
  return mapBodies(statements, (body) => {
    if (body.some(isSteeredByFilters)) return body;
    const nextAcrossRows = (from: number): Statement | undefined =>
      body.find((other, i) => i > from && !isRowByRow(other) && (other.kind !== "sort" || hasEffects(other)));
    const kept: Statement[] = [];
    let order: readonly SortKey[] = [];
    for (const [i, statement] of body.entries()) {
      if (statement.kind === "collect" || (statement.kind === "sort" && hasEffects(statement))) order = [];
      // `SORT null` tells the COLLECT before it not to sort.
      const keys = statement.kind === "sort" && !hasEffects(statement) ? varyingKeys(statement.keys) : [];
      if (keys.length === 0) {
        kept.push(statement);
      } else if (!startsWith(order, keys) && !ignoresOrder(nextAcrossRows(i))) {
        const place = kept.findLastIndex((other) => !isRowByRow(other));
        const previous = kept[place];
        const isMerged =
          previous?.kind === "sort" &&
          varyingKeys(previous.keys).length > 0 &&
          order.length > 0 &&
          order.length < MOST_MERGED_KEYS;
        if (isMerged) kept.splice(place, 1);
        order = isMerged
          ? [...keys, ...order.filter(({ value }) => !keys.some((key) => areSame(key.value, value)))]
          : keys;
        kept.push(isMerged ? { kind: "sort", keys: order } : statement);
      }
    }
    return kept;
  });
}

function startsWith(order: readonly SortKey[], keys: readonly SortKey[]): boolean {
  return keys.every(({ value, descending }, i) => {
    const earlier = order[i];
    return earlier?.descending === descending && areSame(earlier.value, value);
  });
}
