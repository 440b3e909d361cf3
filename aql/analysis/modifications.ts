/** INSERT, UPDATE, REPLACE, REMOVE and UPSERT. */
import { refusal } from "../../common/errors.ts";
import { isObject, type ValueObject } from "../../common/values/value.ts";
import { isVolatile, needsDatabase } from "../compile/walk.ts";
import type { Expression, Statement, Variable } from "../query.ts";
import { literal, type OperationOf, type Term } from "../syntax/tree.ts";
import { type Analysis, reference } from "./analysis.ts";
import { lower } from "./expressions.ts";
import { optionsOf } from "./options.ts";
import { badParameter } from "./parameters.ts";
import type { Returned } from "./scope.ts";

type Modification = OperationOf<"insert" | "update" | "replace" | "remove" | "upsert">;

/** It distributes over the union, which a plain `Omit` does not. */
type Without<Union, Keys extends string> = Union extends unknown ? Omit<Union, Keys> : never;
type Inputs = Without<Extract<Statement, { kind: Modification["kind"] }>, "collection" | "options">;

export function lowerModification(analysis: Analysis, operation: Modification): void {
  const { kind } = operation;
  const inputs = lowerInputs(analysis, operation);
  const options = optionsOf(analysis, kind.toUpperCase() as Uppercase<typeof kind>, operation.options);
  const collection = analysis.collections.modify(analysis.nameOf(operation.collection));
  const statement = { ...inputs, collection, options };
  analysis.emit(statement);

  if (kind !== "insert" || mayOverwrite(options)) analysis.scope.imply("old", statement);
  if (kind !== "remove") analysis.scope.imply("new", statement);
}

function mayOverwrite(options: ValueObject): boolean {
  return Boolean(options.overwrite) || options.overwriteMode !== undefined;
}

function lowerInputs(analysis: Analysis, operation: Modification): Inputs {
  switch (operation.kind) {
    case "insert":
      return { kind: "insert", document: lower(analysis, operation.document) };
    case "update":
    case "replace": {
      const key = operation.key && lower(analysis, operation.key);
      return { kind: operation.kind, key, document: lower(analysis, operation.document) };
    }
    case "remove":
      return { kind: "remove", key: lower(analysis, operation.key) };
    case "upsert":
      return lowerUpsert(analysis, operation);
  }
}

function lowerUpsert(analysis: Analysis, operation: OperationOf<"upsert">): Inputs {
  const candidate = analysis.scope.temporary();
  const match =
    operation.lookup === "filter"
      ? lower(analysis, operation.match, { current: candidate, isRepeated: true })
      : matchExample(analysis, candidate, operation.match);
  const insert = lower(analysis, operation.insert);

  const returned: Returned = {};
  analysis.scope.imply("old", returned);
  const modificationsBefore = analysis.collections.modifications;
  const { result: change, statements } = analysis.capture(() => lower(analysis, operation.change));
  const upsert = { kind: "upsert", match, candidate, insert, mode: operation.mode, change, ...returned } as const;

  if (statements.length === 0 || returned.old === undefined) {
    for (const statement of statements) analysis.emit(statement);
    return upsert;
  }
  if (analysis.collections.modifications > modificationsBefore) {
    throw refusal("QUERY_MULTI_MODIFY", "multi-modify query: the part of an UPSERT that reads OLD cannot modify data");
  }
  return { ...upsert, beforeChange: statements };
}

/** `{ a: 1, b: { c: 2 } }` is met by a document with `a == 1 && b.c == 2`, whatever else `b` has. */
function matchExample(analysis: Analysis, candidate: Variable, term: Term): Expression {
  const example = term.kind === "parameter" ? boundExample(analysis, term.name) : lower(analysis, term);
  const conditions: Expression[] = [];
  const addConditions = (of: Expression, members: readonly [string, Expression][], depth: number): void => {
    analysis.checkDepth(depth);
    analysis.grow("terms outside of literals", members.length * (depth + 3));
    for (const [name, value] of members) {
      const left: Expression = { kind: "attribute", of, name };
      const inner = membersOf(value) ?? [];
      if (inner.length > 0) addConditions(left, inner, depth + 1);
      else conditions.push({ kind: "binary", operator: "==", left, right: settled(analysis, value) });
    }
  };
  const members = membersOf(example);
  if (members === undefined) {
    throw refusal(
      "QUERY_PARSE",
      "the search expression of UPSERT must be an object literal with fixed attribute names",
    );
  }
  addConditions(reference(candidate), members, 1);
  return conjunction(conditions);
}

/** The lookup evaluates its condition anew for each candidate, and on a DB server. */
function settled(analysis: Analysis, value: Expression): Expression {
  return isVolatile(value) || needsDatabase(value) ? analysis.bind(value) : value;
}

function boundExample(analysis: Analysis, parameter: string): Expression {
  const value = analysis.parameters.buildIn(parameter);
  if (!isObject(value)) throw badParameter(parameter, "an object");
  return literal(value);
}

/** `undefined` unless it is an object whose attribute names are known. */
function membersOf(expression: Expression): [string, Expression][] | undefined {
  if (expression.kind === "literal" && isObject(expression.value)) {
    return Object.entries(expression.value).map(([name, value]) => [name, literal(value)]);
  }
  if (expression.kind !== "object") return undefined;
  const members = new Map<string, Expression>();
  for (const { name, value } of expression.members) {
    if (name.kind !== "literal" || typeof name.value !== "string") return undefined;
    if (!members.has(name.value)) members.set(name.value, value);
  }
  return [...members];
}

/** Balanced, so that a wide example does not make a deep expression. */
function conjunction(conditions: readonly Expression[]): Expression {
  if (conditions.length <= 1) return conditions[0] ?? literal(true);
  const half = Math.ceil(conditions.length / 2);
  const [left, right] = [conjunction(conditions.slice(0, half)), conjunction(conditions.slice(half))];
  return { kind: "binary", operator: "&&", left, right };
}
