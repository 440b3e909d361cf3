/** What the planner needs to build, compare and rewrite expressions. */
import { isDeepStrictEqual } from "node:util";
import { attribute, isObject, type Value } from "../../common/values/value.ts";
import { childrenOf, endsOfRange, isVolatile, mapChildren, needsDatabase, variablesOf } from "../compile/walk.ts";
import { findFunction } from "../functions/registry.ts";
import type { Expression, Variable } from "../query.ts";

export type Rewrite = (expression: Expression) => Expression;

export type ExpressionOf<Kind extends Expression["kind"]> = Extract<Expression, { readonly kind: Kind }>;

/** Attribute names, as in `variable.a.b`. The empty path is the whole value. */
export type Path = readonly string[];

export const COMPARISONS: readonly string[] = ["==", "!=", "<", "<=", ">", ">="];
const ARITHMETIC = ["+", "-", "*", "/", "%", ".."];

/** These take arguments of any type without a warning. */
export const QUIET_FUNCTIONS: ReadonlySet<string> = new Set([
  ...["IS_NULL", "IS_BOOL", "IS_NUMBER", "IS_STRING", "IS_ARRAY", "IS_OBJECT", "TYPENAME", "HAS", "NOT_NULL"],
  ...["TO_BOOL", "TO_NUMBER", "TO_STRING", "TO_ARRAY", "LENGTH", "ABS", "CEIL", "FLOOR", "ROUND"],
  ...["CONCAT", "CONTAINS", "LIKE", "LOWER", "UPPER", "LEFT", "RIGHT", "SUBSTRING", "TRIM"],
]);

/** These are volatile only in their results. Nobody can tell whether they were called for a row that is dropped. */
const DRAWING_FUNCTIONS: ReadonlySet<string> = new Set(["DATE_NOW", "RAND", "RANDOM_TOKEN", "UUID"]);

/** These make an array of arrays without a warning. */
const LIST_FUNCTIONS: ReadonlySet<string> = new Set([
  ...["UNIQUE", "SORTED", "SORTED_UNIQUE", "REVERSE"],
  ...["UNION", "UNION_DISTINCT", "INTERSECTION", "MINUS"],
]);

export function reading(variable: Variable): Expression {
  return { kind: "variable", variable };
}

export function literal(value: Value): Expression {
  return { kind: "literal", value };
}

export function call(name: string, ...args: Expression[]): Expression {
  return { kind: "call", name, args };
}

export function binary(left: Expression, operator: ExpressionOf<"binary">["operator"], right: Expression): Expression {
  return { kind: "binary", operator, left, right };
}

export function not(operand: Expression): Expression {
  return { kind: "unary", operator: "!", operand };
}

export function ternary(condition: Expression, ifTrue: Expression, ifFalse: Expression): Expression {
  return { kind: "ternary", condition, ifTrue, ifFalse };
}

/** A whole number of 0 or more, written out. */
export function countIn(expression: Expression | undefined): number | undefined {
  const value = expression?.kind === "literal" ? expression.value : undefined;
  return typeof value === "number" && Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}

/** `of.name`. Of an object that is written out, this is the member itself. */
export function attributeOf(of: Expression, name: string): Expression {
  if (of.kind === "literal" && isObject(of.value)) return literal(attribute(of.value, name) ?? null);
  const members = membersOf(of);
  return members === undefined ? { kind: "attribute", of, name } : (members.get(name) ?? literal(null));
}

/** `undefined` unless it is an object whose names are all written out, each once. */
export function membersOf(expression: Expression): Map<string, Expression> | undefined {
  if (expression.kind !== "object") return undefined;
  const members = new Map<string, Expression>();
  for (const { name, value } of expression.members) {
    if (name.kind !== "literal" || typeof name.value !== "string" || members.has(name.value)) return undefined;
    members.set(name.value, value);
  }
  return members;
}

export function objectOf(members: Iterable<readonly [string, Expression]>): Expression {
  return { kind: "object", members: Array.from(members, ([name, value]) => ({ name: literal(name), value })) };
}

export function areSame(a: Expression, b: Expression): boolean {
  return isDeepStrictEqual(a, b);
}

/** As `mapChildren`, but gives the expression itself if no child changes. That is how rules show that they did nothing. */
export function rewriteChildren(expression: Expression, rewrite: Rewrite): Expression {
  let hasChanged = false;
  const copy = mapChildren(expression, (child) => {
    const rewritten = rewrite(child);
    hasChanged ||= rewritten !== child;
    return rewritten;
  });
  return hasChanged ? copy : expression;
}

/** Replaces the outermost parts for which `replacementOf` has something. */
export function replaceParts(
  expression: Expression,
  replacementOf: (part: Expression) => Expression | undefined,
): Expression {
  return replacementOf(expression) ?? rewriteChildren(expression, (child) => replaceParts(child, replacementOf));
}

/** Puts definitions in the place of variables, and members in the place of `{ a: x }.a`. */
export function substitute(
  expression: Expression,
  definitionOf: (variable: Variable) => Expression | undefined,
): Expression {
  if (expression.kind === "variable") return definitionOf(expression.variable) ?? expression;
  const rewritten = rewriteChildren(expression, (child) => substitute(child, definitionOf));
  return rewritten !== expression && rewritten.kind === "attribute"
    ? attributeOf(rewritten.of, rewritten.name)
    : rewritten;
}

/** Whether it has at most so many parts. It looks at no more than that. */
export function isSmall(expression: Expression, mostParts: number): boolean {
  const pending = [expression];
  for (const part of pending) {
    const children = childrenOf(part);
    if (pending.length + children.length > mostParts) return false;
    pending.push(...children);
  }
  return true;
}

/** Whether it is a variable, or an attribute of one at any depth. */
export function isPath(expression: Expression): boolean {
  return expression.kind === "variable" || (expression.kind === "attribute" && isPath(expression.of));
}

/** Whether it only selects and compares, which takes next to no time and cannot warn. */
export function isSelection(expression: Expression): boolean {
  const computes =
    expression.kind === "call" ||
    (expression.kind === "binary" && ARITHMETIC.includes(expression.operator)) ||
    (expression.kind === "object" && membersOf(expression) === undefined);
  return !computes && childrenOf(expression).every(isSelection);
}

/**
 * Whether it cannot warn or fail, short of overflowing a double. It may then be evaluated twice, or for rows that it
 * would never have met.
 */
export function isQuiet(expression: Expression): boolean {
  if (expression.kind === "call" && expression.name === "STARTS_WITH") {
    const [text, prefix, count] = expression.args as [Expression, Expression, Expression?];
    const isText = prefix.kind === "parameter" || (prefix.kind === "literal" && typeof prefix.value === "string");
    return isText && count === undefined && isQuiet(text);
  }
  if (expression.kind === "call" && !QUIET_FUNCTIONS.has(expression.name)) return false;
  if (expression.kind === "binary") {
    const { operator, right } = expression;
    const isSafeDivisor = right.kind === "literal" && typeof right.value === "number" && Math.abs(right.value) >= 1;
    if (operator === ".." || ((operator === "/" || operator === "%") && !isSafeDivisor)) return false;
  }
  return childrenOf(expression).every(isQuiet);
}

/** Whether it is sure to give an array, and no warning. `isKnownList` is asked about the parts that do not tell. */
export function isSureList(expression: Expression, isKnownList: (part: Expression) => boolean = () => false): boolean {
  if (expression.kind === "literal") return Array.isArray(expression.value);
  if (expression.kind === "array" || expression.kind === "expansion") return isQuiet(expression);
  const ends = endsOfRange(expression);
  if (ends !== undefined) return ends.every(isQuiet);
  if (expression.kind === "call" && expression.name === "APPEND")
    return expression.args.every((arg, i) => (i === 0 ? isSureList(arg, isKnownList) : isQuiet(arg)));
  if (expression.kind !== "call" || !LIST_FUNCTIONS.has(expression.name)) return isKnownList(expression);
  return expression.args.every((arg) => isSureList(arg, isKnownList));
}

/**
 * Whether a DB server can evaluate it. Volatile ones stay on the coordinator so that a shard's rows are the same each
 * time, which resuming a scan relies on.
 */
export function isPortable(expression: Expression): boolean {
  return !isVolatile(expression) && !needsDatabase(expression);
}

/** Whether it calls a function for what that does, as with `SLEEP` and `ASSERT`. */
export function callsForEffect(expression: Expression): boolean {
  const isItself =
    expression.kind === "call" && findFunction(expression.name)?.volatile && !DRAWING_FUNCTIONS.has(expression.name);
  return isItself || childrenOf(expression).some(callsForEffect);
}

/** Whether it has the same value in every row, and in every run with the same bind values. */
export function isConstant(expression: Expression): boolean {
  return variablesOf(expression).size === 0 && isPortable(expression);
}
