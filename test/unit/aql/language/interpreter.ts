/** The meaning of expressions, written for clarity alone. The compiler is held to it. */
import { fromDouble, toBool, toNumber, toText } from "../../../../aql/casts.ts";
import type { Context } from "../../../../aql/context.ts";
import { findFunction } from "../../../../aql/functions/registry.ts";
import type { Arithmetic, Comparison, Expression, Quantifier, Row, Variable } from "../../../../aql/query.ts";
import { compareValues } from "../../../../common/values/order.ts";
import { isObject, type Value } from "../../../../common/values/value.ts";

const COMPARISONS: Record<Comparison, (a: Value, b: Value) => boolean> = {
  "==": (a, b) => compareValues(a, b) === 0,
  "!=": (a, b) => compareValues(a, b) !== 0,
  "<": (a, b) => compareValues(a, b) < 0,
  "<=": (a, b) => compareValues(a, b) <= 0,
  ">": (a, b) => compareValues(a, b) > 0,
  ">=": (a, b) => compareValues(a, b) >= 0,
  IN: (a, b) => Array.isArray(b) && b.some((item) => compareValues(a, item) === 0),
  "NOT IN": (a, b) => !COMPARISONS.IN(a, b),
};

const ARITHMETIC: Record<Arithmetic, (a: number, b: number) => number> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
};

export function interpret(e: Expression, row: Row, context: Context): Value {
  const valueOfPart = (part: Expression): Value => interpret(part, row, context);
  const integer = (part: Expression): number => Math.trunc(toNumber(valueOfPart(part)));
  const given = (element: Variable, item: Value, part: Expression) => interpret(part, row.with(element, item), context);
  const holds = (quantifier: Quantifier, items: Value, test: (item: Value) => Value): boolean => {
    if (!Array.isArray(items)) return false;
    const count = items.filter((item) => toBool(test(item))).length;
    if (quantifier.kind === "AT LEAST") return count >= integer(quantifier.count);
    if (quantifier.kind !== "BETWEEN")
      return { ALL: count === items.length, ANY: count > 0, NONE: !count }[quantifier.kind];
    return count >= integer(quantifier.low) && count <= integer(quantifier.high ?? quantifier.low);
  };

  switch (e.kind) {
    case "literal":
      return e.value;
    case "variable":
      return row[e.variable] as Value;
    case "parameter":
      return member(context.parameters, e.name);
    case "array":
      return e.items.map(valueOfPart);
    case "object": {
      const members = e.members.map(({ name, value }) => [toText(valueOfPart(name)), valueOfPart(value)] as const);
      return Object.fromEntries(members.filter(([name], i) => members.findIndex(([first]) => first === name) === i));
    }
    case "attribute":
      return member(valueOfPart(e.of), e.name);
    case "index":
      return indexed(valueOfPart(e.of), valueOfPart(e.index));
    case "unary": {
      const operand = valueOfPart(e.operand);
      return e.operator === "!" ? !toBool(operand) : fromDouble(ARITHMETIC[e.operator](0, toNumber(operand)));
    }
    case "binary": {
      const { operator } = e;
      const left = valueOfPart(e.left);
      if (operator === "&&" || operator === "||")
        return toBool(left) === (operator === "&&") ? valueOfPart(e.right) : left;
      const right = valueOfPart(e.right);
      if (operator === "..") return range(Math.trunc(toNumber(left)), Math.trunc(toNumber(right)), context);
      if (operator in COMPARISONS) return COMPARISONS[operator as Comparison](left, right);
      return fromDouble(ARITHMETIC[operator as Arithmetic](toNumber(left), toNumber(right)));
    }
    case "quantified": {
      const [left, right] = [valueOfPart(e.left), valueOfPart(e.right)];
      return holds(e.quantifier, left, (item) => COMPARISONS[e.operator](item, right));
    }
    case "ternary":
      return valueOfPart(toBool(valueOfPart(e.condition)) ? (e.ifTrue ?? e.condition) : e.ifFalse);
    case "call":
      return findFunction(e.name)?.call(context, e.args.map(valueOfPart)) as Value;
    case "expansion": {
      const { element, filter, result } = e;
      const source = valueOfPart(e.of);
      const items = Array.isArray(source) ? ((source as unknown[]).flat(e.flatten) as Value[]) : [];
      const offset = e.offset ? integer(e.offset) : 0;
      const count = e.count && valueOfPart(e.count) !== null ? integer(e.count) : items.length;
      return items
        .filter((item) => filter === undefined || toBool(given(element, item, filter)))
        .filter((_, position) => offset >= 0 && position >= offset && position - offset < count)
        .map((item) => given(element, item, result));
    }
    case "arrayTest":
      return holds(e.quantifier, valueOfPart(e.of), (item) => (e.filter ? given(e.element, item, e.filter) : true));
  }
}

function member(of: Value, name: string): Value {
  return isObject(of) ? (new Map(Object.entries(of)).get(name) ?? null) : null;
}

function indexed(of: Value, index: Value): Value {
  if (typeof index !== "number" && typeof index !== "bigint" && typeof index !== "string") return null;
  const name = String(typeof index === "number" ? Math.trunc(index) : index);
  if (!Array.isArray(of)) return member(of, name);
  const position = /^-?\d+$/.test(name) ? Number(name) : Number.NaN;
  return of[position < 0 ? of.length + position : position] ?? null;
}

function range(from: number, to: number, context: Context): Value[] {
  const length = Math.abs(to - from) + 1;
  context.spend(length * 16);
  return Array.from({ length }, (_, step) => fromDouble(from < to ? from + step : from - step));
}
