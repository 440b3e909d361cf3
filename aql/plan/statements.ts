/** What the planner needs to know of any statement: what it reads and sets, and what may be moved across it. */
import { isVolatile, needsDatabase, variablesOf } from "../compile/walk.ts";
import type { Expression, Statement, Variable } from "../query.ts";

type Setting = "variable" | "vertex" | "edge" | "path" | "old" | "new";
type Rewrite = (expression: Expression) => Expression;

/** Rewrites the expressions that are evaluated on the statement's incoming row, each time and in any case. */
export function mapInputs(statement: Statement, f: Rewrite): Statement {
  const maybe = (expression: Expression | undefined): Expression | undefined => expression && f(expression);
  switch (statement.kind) {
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

function nestedIn(statement: Statement): readonly Statement[] {
  if (statement.kind === "subquery") return statement.body;
  return statement.kind === "upsert" ? (statement.beforeChange ?? []) : [];
}

/** Those of nested statements too. */
export function expressionsOf(statement: Statement): Expression[] {
  const found = nestedIn(statement).flatMap(expressionsOf);
  mapInputs(statement, (expression) => {
    found.push(expression);
    return expression;
  });
  if (statement.kind === "upsert") found.push(statement.match, statement.insert, statement.change);
  if (statement.kind === "traversal" && statement.prune !== undefined) found.push(statement.prune);
  return found;
}

/** It may include variables that nested statements set. Variables are unique, so those are never confused. */
export function variablesReadBy(statement: Statement): Set<Variable> {
  return new Set(expressionsOf(statement).flatMap((expression) => [...variablesOf(expression)]));
}

export function variablesSetBy(statement: Statement): Variable[] {
  const { variable, vertex, edge, path, old, new: next } = statement as Partial<Record<Setting, Variable>>;
  const listed = [
    ...("groups" in statement ? statement.groups : []),
    ...("aggregates" in statement ? statement.aggregates : []),
  ];
  return [variable, vertex, edge, path, old, next, ...listed.map((item) => item.variable)].filter(
    (v) => v !== undefined,
  );
}

export function isLoop({ kind }: Statement): boolean {
  return kind === "forCollection" || kind === "forArray" || kind === "traversal" || kind === "paths";
}

export function modifies(statement: Statement): boolean {
  return (
    ["insert", "update", "replace", "remove", "upsert"].includes(statement.kind) || nestedIn(statement).some(modifies)
  );
}

/** Whether running it for more rows or fewer could be noticed, other than in those rows. */
export function hasEffects(statement: Statement): boolean {
  return modifies(statement) || expressionsOf(statement).some(isVolatile);
}

/** Whether it takes each row by itself, so that a later filter could as well come first. */
export function isRowByRow(statement: Statement): boolean {
  return (isLoop(statement) || ["let", "subquery", "filter"].includes(statement.kind)) && !hasEffects(statement);
}

/**
 * Whether a DB server can evaluate it. Volatile ones stay on the coordinator so that a shard's rows are the same each
 * time, which resuming a scan relies on.
 */
export function isPortable(expression: Expression): boolean {
  return !isVolatile(expression) && !needsDatabase(expression);
}
