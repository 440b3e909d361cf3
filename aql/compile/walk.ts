/** Ways to look into an expression and to rewrite it. They recurse freely, since the parser bounds the depth. */
import { findFunction } from "../functions/registry.ts";
import type { Expression, Quantifier, Variable } from "../query.ts";

type Rewrite = (child: Expression) => Expression;

/** In the order of the text. */
export function childrenOf(expression: Expression): readonly Expression[] {
  switch (expression.kind) {
    case "literal":
    case "variable":
    case "parameter":
      return [];
    case "array":
      return expression.items;
    case "object":
      return expression.members.flatMap(({ name, value }) => [name, value]);
    case "attribute":
      return [expression.of];
    case "index":
      return [expression.of, expression.index];
    case "unary":
      return [expression.operand];
    case "binary":
      return [expression.left, expression.right];
    case "quantified":
      return [expression.left, ...boundsOf(expression.quantifier), expression.right];
    case "ternary":
      return present(expression.condition, expression.ifTrue, expression.ifFalse);
    case "call":
      return expression.args;
    case "expansion":
      return present(expression.of, expression.filter, expression.offset, expression.count, expression.result);
    case "arrayTest":
      return present(expression.of, ...boundsOf(expression.quantifier), expression.filter);
  }
}

/** A copy with each direct child replaced. Children are visited in the order of `childrenOf`. */
export function mapChildren(expression: Expression, f: Rewrite): Expression {
  switch (expression.kind) {
    case "literal":
    case "variable":
    case "parameter":
      return expression;
    case "array":
      return { ...expression, items: expression.items.map((item) => f(item)) };
    case "object":
      return { ...expression, members: expression.members.map((m) => ({ name: f(m.name), value: f(m.value) })) };
    case "attribute":
      return { ...expression, of: f(expression.of) };
    case "index":
      return { ...expression, of: f(expression.of), index: f(expression.index) };
    case "unary":
      return { ...expression, operand: f(expression.operand) };
    case "binary":
      return { ...expression, left: f(expression.left), right: f(expression.right) };
    case "quantified": {
      const { left, quantifier, right } = expression;
      return { ...expression, left: f(left), quantifier: mapBounds(quantifier, f), right: f(right) };
    }
    case "ternary": {
      const { condition, ifTrue, ifFalse } = expression;
      return { ...expression, condition: f(condition), ...(ifTrue && { ifTrue: f(ifTrue) }), ifFalse: f(ifFalse) };
    }
    case "call":
      return { ...expression, args: expression.args.map((arg) => f(arg)) };
    case "expansion": {
      const { of, filter, offset, count, result } = expression;
      return {
        ...expression,
        of: f(of),
        ...(filter && { filter: f(filter) }),
        ...(offset && { offset: f(offset) }),
        ...(count && { count: f(count) }),
        result: f(result),
      };
    }
    case "arrayTest": {
      const { of, quantifier, filter } = expression;
      return { ...expression, of: f(of), quantifier: mapBounds(quantifier, f), ...(filter && { filter: f(filter) }) };
    }
  }
}

/** Calls `visitor` with the expression and with everything in it, parents first. */
export function visit(expression: Expression, visitor: (part: Expression) => void): void {
  visitor(expression);
  for (const child of childrenOf(expression)) visit(child, visitor);
}

/** The variables that it reads from the row. The elements of its own expansions are not among them. */
export function variablesOf(expression: Expression): Set<Variable> {
  const read = new Set<Variable>();
  const elements = new Set<Variable>();
  visit(expression, (part) => {
    if (part.kind === "expansion" || part.kind === "arrayTest") elements.add(part.element);
    else if (part.kind === "variable" && !elements.has(part.variable)) read.add(part.variable);
  });
  return read;
}

export function isVolatile(expression: Expression): boolean {
  return callsFunctionThat("volatile", expression);
}

export function needsDatabase(expression: Expression): boolean {
  return callsFunctionThat("needsDatabase", expression);
}

/** The names in `variable.a.b`, or `undefined` if the expression has any other form. */
export function pathFrom(variable: Variable, expression: Expression): string[] | undefined {
  const names: string[] = [];
  let base = expression;
  for (; base.kind === "attribute"; base = base.of) names.unshift(base.name);
  return base.kind === "variable" && base.variable === variable ? names : undefined;
}

/** The parts of `a && b && c`, or of the like with `||`. Any other expression is its own only part. */
export function operandsOf(operator: "&&" | "||", expression: Expression): Expression[] {
  if (expression.kind !== "binary" || expression.operator !== operator) return [expression];
  return [...operandsOf(operator, expression.left), ...operandsOf(operator, expression.right)];
}

/** The ends of `a..b`, or of `RANGE(a, b)`, which means the same. */
export function endsOfRange(expression: Expression): readonly Expression[] | undefined {
  if (expression.kind === "binary" && expression.operator === "..") return [expression.left, expression.right];
  const isRange = expression.kind === "call" && expression.name === "RANGE" && expression.args.length === 2;
  return isRange ? expression.args : undefined;
}

function callsFunctionThat(trait: "volatile" | "needsDatabase", expression: Expression): boolean {
  if (expression.kind === "call" && findFunction(expression.name)?.[trait]) return true;
  return childrenOf(expression).some((child) => callsFunctionThat(trait, child));
}

function present(...parts: (Expression | undefined)[]): Expression[] {
  return parts.filter((part) => part !== undefined);
}

function boundsOf(quantifier: Quantifier): Expression[] {
  if (quantifier.kind === "AT LEAST") return [quantifier.count];
  return quantifier.kind === "BETWEEN" ? present(quantifier.low, quantifier.high) : [];
}

function mapBounds(quantifier: Quantifier, f: Rewrite): Quantifier {
  if (quantifier.kind === "AT LEAST") return { kind: "AT LEAST", count: f(quantifier.count) };
  if (quantifier.kind !== "BETWEEN") return quantifier;
  return { kind: "BETWEEN", low: f(quantifier.low), ...(quantifier.high && { high: f(quantifier.high) }) };
}
