/**
 * The logical plan: a list of statements, as analysis gives them, in which a subquery holds a list of its own. It says
 * what a query computes, and nothing about indexes or servers.
 *
 * Statements are never changed in place. So what is known about one is worked out once, and a rewrite that has nothing
 * to do returns the very list that it was given.
 */
import { isVolatile, needsDatabase, variablesOf, visit } from "../compile/walk.ts";
import type { Expression, GraphStatement, SortKey, Statement, StatementOf, Variable } from "../query.ts";
import {
  binary,
  call,
  callsForEffect,
  countIn,
  type ExpressionOf,
  isConstant,
  isQuiet,
  isSureList,
  literal,
  type Rewrite,
  replaceParts,
} from "./expressions.ts";

export type Statements = readonly Statement[];

/** All that a rule may know besides the plan. */
export interface RuleContext {
  newVariable(): Variable;
  /** Whether an expression of bind parameters is true, if that can be told. The plan then serves only such values. */
  truthOf(expression: Expression): boolean | undefined;
}

export type Rule = (statements: Statements, context: RuleContext) => Statements;

type VariableField = "variable" | "vertex" | "edge" | "path" | "old" | "new";

/** Each takes in the statements that are nested in this one. */
interface Traits {
  /** Those that are set outside of it. */
  readonly reads: ReadonlySet<Variable>;
  /** Its own variables, and none of theirs. */
  readonly sets: readonly Variable[];
  readonly modifies: boolean;
  readonly isVolatile: boolean;
  readonly callsForEffect: boolean;
  readonly needsDatabase: boolean;
  /** It may warn or fail, as a loop over what is not an array does. */
  readonly mayRaise: boolean;
  /** The number of its statements, and of the parts of their expressions. */
  readonly size: number;
}

/** Their results depend on the order of the rows. */
export const ORDERED_AGGREGATES: readonly string[] = ["PUSH", "UNIQUE", "FIRST"];

const MODIFICATIONS = ["insert", "update", "replace", "remove", "upsert"];
const MOST_PEEKED_PARTS = 100;
const MOST_JOINED_FILTERS = 16;
const knownTraits = new WeakMap<Statement, Traits>();

// Making statements

export function filter(condition: Expression): Statement {
  return { kind: "filter", condition };
}

export function limitTo(count: Expression): Statement {
  return { kind: "limit", offset: literal(0), count };
}

export function returning(value: Expression): Statement {
  return { kind: "return", value, distinct: false };
}

// Rewriting them

/** Rewrites the expressions that are evaluated on the statement's incoming row, each time and in any case. */
export function mapInputs(statement: Statement, rewrite: Rewrite): Statement {
  return unlessUnchanged(statement, rewrite, (f) => withInputs(statement, f));
}

/** Rewrites all its expressions that can read a variable, but not those of nested statements. */
export function mapExpressions(statement: Statement, rewrite: Rewrite): Statement {
  return unlessUnchanged(statement, rewrite, (f) => {
    if (statement.kind === "upsert")
      return { ...statement, match: f(statement.match), insert: f(statement.insert), change: f(statement.change) };
    if (statement.kind === "traversal" && statement.prune !== undefined)
      return { ...statement, start: f(statement.start), prune: f(statement.prune) };
    return withInputs(statement, f);
  });
}

function unlessUnchanged(statement: Statement, rewrite: Rewrite, copy: (f: Rewrite) => Statement): Statement {
  let hasChanged = false;
  const copied = copy((expression) => {
    const rewritten = rewrite(expression);
    hasChanged ||= rewritten !== expression;
    return rewritten;
  });
  return hasChanged ? copied : statement;
}

function withInputs(statement: Statement, f: Rewrite): Statement {
  const maybe = (expression: Expression | undefined): Expression | undefined => expression && f(expression);
  switch (statement.kind) {
    case "search":
      return { ...statement, operands: statement.operands.map((operand) => f(operand)) };
    case "forArray":
      return { ...statement, array: f(statement.array) };
    case "let":
    case "return":
      return { ...statement, value: f(statement.value) };
    case "subquery":
      return { ...statement, guard: maybe(statement.guard) };
    case "filter":
      return { ...statement, condition: f(statement.condition) };
    case "sort":
      return { ...statement, keys: statement.keys.map((key) => ({ ...key, value: f(key.value) })) };
    case "collect": {
      const groups = statement.groups.map((group) => ({ ...group, value: f(group.value) }));
      return { ...statement, groups, aggregates: statement.aggregates.map((a) => ({ ...a, argument: f(a.argument) })) };
    }
    case "window": {
      const frame =
        statement.frame.kind === "range" ? { ...statement.frame, value: f(statement.frame.value) } : statement.frame;
      return { ...statement, frame, aggregates: statement.aggregates.map((a) => ({ ...a, argument: f(a.argument) })) };
    }
    case "insert":
      return { ...statement, document: f(statement.document) };
    case "update":
    case "replace":
      return { ...statement, key: maybe(statement.key), document: f(statement.document) };
    case "remove":
      return { ...statement, key: f(statement.key) };
    case "traversal":
      return { ...statement, start: f(statement.start) };
    case "paths":
      return { ...statement, start: f(statement.start), target: f(statement.target) };
    case "forCollection":
    case "limit":
    case "upsert":
      return statement;
  }
}

/** Rewrites every list of statements in a plan, the inner ones first. */
export function mapBodies(statements: Statements, rewrite: (body: Statements) => Statements): Statements {
  const withRewrittenBodies = statements.map((statement) =>
    withNested(statement, (nested) => mapBodies(nested, rewrite)),
  );
  return orSame(statements, rewrite(withRewrittenBodies));
}

/** Replaces those very parts of expressions, wherever in the plan they stand. */
export function withReplaced(statements: Statements, replacements: ReadonlyMap<Expression, Expression>): Statements {
  const replaced: Rewrite = (expression) => replaceParts(expression, (part) => replacements.get(part));
  return mapBodies(statements, (body) => body.map((statement) => mapExpressions(statement, replaced)));
}

export function withNested(statement: Statement, rewrite: (body: Statements) => Statements): Statement {
  const nested = nestedIn(statement);
  const rewritten = nested.length === 0 ? nested : rewrite(nested);
  if (rewritten === nested) return statement;
  if (statement.kind === "subquery") return { ...statement, body: rewritten };
  return { ...(statement as StatementOf<"upsert">), beforeChange: rewritten };
}

/** `rewritten`, or `original` if they hold the same items. */
export function orSame<T>(original: readonly T[], rewritten: readonly T[]): readonly T[] {
  return areIdentical(original, rewritten) ? original : rewritten;
}

export function areIdentical<T>(a: readonly T[], b: readonly T[]): boolean {
  return a.length === b.length && a.every((item, i) => item === b[i]);
}

// Asking about them

export function nestedIn(statement: Statement): Statements {
  if (statement.kind === "subquery") return statement.body;
  return statement.kind === "upsert" ? (statement.beforeChange ?? []) : [];
}

/** Nested ones too, each after the one that holds it. */
export function allIn(statements: Statements, found: Statement[] = []): Statement[] {
  for (const statement of statements) {
    found.push(statement);
    allIn(nestedIn(statement), found);
  }
  return found;
}

/** Without those of nested statements. */
export function expressionsOf(statement: Statement): Expression[] {
  const found: Expression[] = [];
  mapExpressions(statement, (expression) => {
    found.push(expression);
    return expression;
  });
  return found;
}

function variablesSetBy(statement: Statement): Variable[] {
  const { variable, vertex, edge, path, old, new: next } = statement as Partial<Record<VariableField, Variable>>;
  const listed = [
    ...("groups" in statement ? statement.groups : []),
    ...("aggregates" in statement ? statement.aggregates : []),
    ...(statement.kind === "search" ? [...statement.scores, ...statement.highlights] : []),
  ];
  return [variable, vertex, edge, path, old, next, ...listed.map((item) => item.variable)].filter(
    (v) => v !== undefined,
  );
}

export function traitsOf(statement: Statement): Traits {
  let traits = knownTraits.get(statement);
  if (traits === undefined) {
    traits = examine(statement);
    knownTraits.set(statement, traits);
  }
  return traits;
}

function examine(statement: Statement): Traits {
  const expressions = expressionsOf(statement);
  const nested = nestedIn(statement);
  const inner = nested.map(traitsOf);
  const reads = new Set<Variable>();
  for (const some of [...expressions.map(variablesOf), ...inner.map((traits) => traits.reads)])
    for (const variable of some) reads.add(variable);
  const sets = variablesSetBy(statement);
  for (const variable of [...sets, ...inner.flatMap((traits) => traits.sets)]) reads.delete(variable);
  if (statement.kind === "upsert") reads.delete(statement.candidate);
  let size = 1 + sizeOf(nested);
  for (const expression of expressions) visit(expression, () => size++);
  return {
    size,
    reads,
    sets,
    modifies: MODIFICATIONS.includes(statement.kind) || inner.some((traits) => traits.modifies),
    isVolatile: expressions.some(isVolatile) || inner.some((traits) => traits.isVolatile),
    callsForEffect: expressions.some(callsForEffect) || inner.some((traits) => traits.callsForEffect),
    needsDatabase: expressions.some(needsDatabase) || inner.some((traits) => traits.needsDatabase),
    mayRaise: mayItselfRaise(statement, expressions) || inner.some((traits) => traits.mayRaise),
  };
}

function mayItselfRaise(statement: Statement, expressions: readonly Expression[]): boolean {
  if (statement.kind === "forArray") return !isSureList(statement.array);
  if (statement.kind === "filter" && statement.isEarly) return false;
  if (statement.kind === "limit") return [statement.offset, statement.count].map(countIn).includes(undefined);
  return isWalk(statement) || statement.kind === "window" || statement.kind === "search" || !expressions.every(isQuiet);
}

/** Whether it can run for rows that would never have reached it. For a constant, the bind values tell. */
export function isHarmless(statement: Statement, context: Pick<RuleContext, "truthOf">): boolean {
  const { mayRaise, reads, size } = traitsOf(statement);
  if (!mayRaise) return true;
  const value =
    statement.kind === "let" ? statement.value : statement.kind === "filter" ? statement.condition : undefined;
  if (value === undefined || reads.size > 0 || size > MOST_PEEKED_PARTS || !isConstant(value)) return false;
  return context.truthOf(binary(call("IS_NULL", value), "||", literal(true))) === true;
}

export function setsAny(statement: Statement, variables: ReadonlySet<Variable>): boolean {
  return traitsOf(statement).sets.some((variable) => variables.has(variable));
}

export function sizeOf(statements: Statements): number {
  return statements.reduce((sum, statement) => sum + traitsOf(statement).size, 0);
}

export function isWalk(statement: Statement): statement is GraphStatement {
  return statement.kind === "traversal" || statement.kind === "paths";
}

export function isLoop(statement: Statement): boolean {
  const { kind } = statement;
  return kind === "forCollection" || kind === "forArray" || kind === "search" || isWalk(statement);
}

/** Whether DB servers can evaluate all its expressions. */
export function isPortableStatement(statement: Statement): boolean {
  return !hasEffects(statement) && !traitsOf(statement).needsDatabase;
}

/** Whether it writes or is volatile, so that it may be neither repeated nor moved. */
export function hasEffects(statement: Statement): boolean {
  const { modifies, isVolatile } = traitsOf(statement);
  return modifies || isVolatile;
}

/** Whether it could be noticed if it did not run for a row that is dropped anyway. That is not so of `RAND()`. */
export function mustSeeEveryRow(statement: Statement): boolean {
  const { modifies, callsForEffect } = traitsOf(statement);
  return modifies || callsForEffect;
}

/** Whether it only sets a variable, so that it can be moved, or left out if nothing reads that. */
export function isCalculation(statement: Statement): statement is StatementOf<"let" | "subquery"> {
  return (statement.kind === "let" || statement.kind === "subquery") && !hasEffects(statement);
}

/** Whether it is a calculation that reads data, which costs far more than any other. */
export function isLookup(statement: Statement): boolean {
  return isCalculation(statement) && (statement.kind === "subquery" || traitsOf(statement).needsDatabase);
}

/** Whether it takes each row by itself, so that a later filter could as well come first. */
export function isRowByRow(statement: Statement): boolean {
  const { kind } = statement;
  return (isLoop(statement) || kind === "let" || kind === "subquery" || kind === "filter") && !hasEffects(statement);
}

/** The body `FOR x IN list FILTER … RETURN …` in other words, provided that `list` is an array. */
export function expansionOf([loop, ...rest]: Statements): ExpressionOf<"expansion"> | undefined {
  const last = rest.at(-1);
  const filters = rest.flatMap((statement) => (statement.kind === "filter" ? statement.condition : []));
  if (loop?.kind !== "forArray" || last?.kind !== "return" || last.distinct) return undefined;
  if (filters.length !== rest.length - 1 || filters.length > MOST_JOINED_FILTERS) return undefined;
  const filter = filters.length === 0 ? undefined : filters.reduce((a, b) => binary(a, "&&", b));
  return { kind: "expansion", of: loop.array, flatten: 0, element: loop.variable, filter, result: last.value };
}

/** The place of a body's first statement that may give more rows than one, or work across rows. */
export function endOfPreamble(body: Statements): number {
  return body.findIndex(({ kind }) => kind !== "let" && kind !== "subquery" && kind !== "filter");
}

/** Without the constants, as in `SORT null`, which ask for no order. */
export function varyingKeys(keys: readonly SortKey[]): SortKey[] {
  return keys.filter(({ value }) => value.kind !== "literal");
}

/** Whether its result is the same in whatever order the rows reach it. */
export function ignoresOrder(statement: Statement | undefined): boolean {
  return (
    statement?.kind === "collect" &&
    !hasEffects(statement) &&
    statement.aggregates.every(({ name }) => !ORDERED_AGGREGATES.includes(name))
  );
}

/**
 * Under global uniqueness, the filters that follow a traversal decide which path gets to a vertex. So no rule may change
 * which filters those are.
 */
export function isSteeredByFilters(statement: Statement): boolean {
  return statement.kind === "traversal" && statement.options.uniqueVertices === "global";
}
