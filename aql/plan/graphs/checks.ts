/**
 * Finds the filters after a traversal or a path search that can stop a path early, and restates each for its last step:
 *
 *   p.edges[*].open ALL == true     →   e.open == true, at every depth
 *   p.vertices[1].age > 30          →   v.age > 30, at depth 1
 *   e.since > 2020                  →   itself, at the greatest depth: elsewhere the path may go on and pass later
 */
import { mapChildren, pathFrom, variablesOf } from "../../compile/walk.ts";
import { isPortable, not, reading } from "../../logical/expressions.ts";
import type { Loop } from "../../optimizer/loop.ts";
import type { Expression, Variable } from "../../query.ts";
import type { Bound, Check, Traversal } from "./operators.ts";

export type Part = "edges" | "vertices";

type Subject = Pick<Traversal, "vertex" | "edge" | "path" | "maxDepth" | "uniqueVertices">;

export function checksOn(part: Part, traversal: Subject, loop: Loop): Check[] {
  const { vertex, edge, path, maxDepth, uniqueVertices } = traversal;
  const own = part === "edges" ? edge : vertex;
  const isOuter = (variable: Variable): boolean =>
    variable !== edge && variable !== path && loop.isKnownBefore(reading(variable));
  const readsOnly = (expression: Expression, allowed: Variable | undefined): boolean => {
    const variables = [...variablesOf(expression)];
    return variables.some((v) => v === allowed) && variables.every((v) => v === allowed || isOuter(v));
  };
  const isPart = (list: Expression): boolean =>
    list.kind === "attribute" && list.name === part && list.of.kind === "variable" && list.of.variable === path;

  return loop.filters.filter(isPortable).flatMap((filter): Check[] => {
    // Under global uniqueness, an edge that fails the filter still uses up the vertex that it leads to.
    if (part === "edges" && readsOnly(filter, edge))
      return uniqueVertices === "global" ? [] : [{ condition: filter, depth: maxDepth }];
    if (!readsOnly(filter, path)) return [];
    const quantified = uniqueVertices === "global" ? filter : asQuantified(filter);
    const check = onEveryStep(quantified, isPart, own) ?? onOneStep(filter, isPart, own, part === "edges" ? 1 : 0);
    return check !== undefined && readsOnly(check.condition, own) ? [check] : [];
  });
}

/** Finds filters such as `p.weight < 100` and `LENGTH(p.edges) <= hops`. */
export function boundsOn(path: Variable, loop: Loop): Bound[] {
  const isAttribute = (part: Expression | undefined, name: string): boolean =>
    part !== undefined && pathFrom(path, part)?.join(".") === name;
  return loop.filters.flatMap((filter): Bound[] => {
    if (filter.kind !== "binary" || !["<", "<=", "==", ">=", ">"].includes(filter.operator)) return [];
    const { operator, left, right } = filter;
    const isTurned = operator.startsWith(">") || (operator === "==" && loop.isKnownBefore(left));
    const [measure, limit] = isTurned ? [right, left] : [left, right];
    const isLength = measure.kind === "call" && measure.name === "LENGTH" && isAttribute(measure.args[0], "edges");
    if (!(isLength || isAttribute(measure, "weight")) || !loop.isKnownBefore(limit)) return [];
    return [{ on: isLength ? "edges" : "weight", limit, isStrict: operator.length === 1 }];
  });
}

type IsPart = (list: Expression) => boolean;

/** What the filter implies of every element of a list, where it says so in other words than `ALL` or `NONE`. */
function asQuantified(filter: Expression): Expression {
  if (filter.kind === "unary" && filter.operator === "!") return noneOf(filter.operand) ?? filter;
  if (filter.kind !== "binary") return filter;
  const { left, operator, right } = filter;
  if (operator === "NOT IN") return noneOf({ ...filter, operator: "IN" }) ?? filter;
  const isZero = (part: Expression): boolean => part.kind === "literal" && part.value === 0;
  const counted = operator !== "==" ? undefined : isZero(right) ? left : isZero(left) ? right : undefined;
  if (counted?.kind === "call" && counted.name === "LENGTH") return noneOf(counted) ?? filter;
  if ((operator === "<" || operator === "<=") && left.kind === "call" && left.name === "MAX")
    return { kind: "quantified", quantifier: { kind: "ALL" }, operator, left: left.args[0] as Expression, right };
  return filter;
}

/** The opposite of a test for whether some element is so. */
function noneOf(test: Expression): Expression | undefined {
  const quantifier = { kind: "NONE" } as const;
  const noneEquals = (left: Expression, right: Expression): Expression => ({
    kind: "quantified",
    quantifier,
    operator: "==",
    left,
    right,
  });
  if (test.kind === "binary") return test.operator === "IN" ? noneEquals(test.right, test.left) : undefined;
  if (test.kind === "quantified" || test.kind === "arrayTest")
    return test.quantifier.kind === "ANY" ? { ...test, quantifier } : undefined;
  if (test.kind !== "call") return undefined;
  const [list, value, option] = test.args;
  if (test.name === "POSITION" && list && value && !option) return noneEquals(list, value);
  if (test.name !== "LENGTH" || list?.kind !== "expansion" || list.flatten > 0 || list.count) return undefined;
  return { kind: "arrayTest", quantifier, of: list.of, element: list.element, filter: list.filter };
}

function onOneStep(filter: Expression, isPart: IsPart, own: Variable, firstDepth: number): Check | undefined {
  const depths = new Set<number>();
  const condition = replaced(filter, own, (part) => {
    const place = part.kind === "index" && isPart(part.of) && part.index.kind === "literal" ? part.index.value : null;
    const isStep = typeof place === "number" && Number.isInteger(place) && place >= 0;
    if (isStep) depths.add(place + firstDepth);
    return isStep;
  });
  return depths.size === 1 ? { condition, depth: [...depths][0] } : undefined;
}

function onEveryStep(filter: Expression, isPart: IsPart, own: Variable): Check | undefined {
  if (filter.kind !== "quantified" && filter.kind !== "arrayTest") return undefined;
  const { kind } = filter.quantifier;
  if (kind !== "ALL" && kind !== "NONE") return undefined;
  const signed = (test: Expression): Expression => (kind === "ALL" ? test : not(test));
  const restated = (test: Expression, element: Variable): Check => ({
    condition: replaced(test, own, (part) => part.kind === "variable" && part.variable === element),
  });
  if (filter.kind === "arrayTest")
    return isPart(filter.of) && filter.filter ? restated(signed(filter.filter), filter.element) : undefined;

  const { left: list, operator, right } = filter;
  if (list.kind !== "expansion" || !isPart(list.of) || list.flatten > 0 || list.count || list.offset) return undefined;
  const test = signed({ kind: "binary", operator, left: list.result, right });
  return restated(
    list.filter ? { kind: "binary", operator: "||", left: not(list.filter), right: test } : test,
    list.element,
  );
}

function replaced(expression: Expression, by: Variable, matches: (part: Expression) => boolean): Expression {
  return matches(expression) ? reading(by) : mapChildren(expression, (child) => replaced(child, by, matches));
}
