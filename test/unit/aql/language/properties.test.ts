import { expect, test } from "vitest";
import { compileExpression } from "../../../../aql/compile/compile.ts";
import { printExpression } from "../../../../aql/compile/print.ts";
import { childrenOf, mapChildren, needsDatabase, variablesOf, visit } from "../../../../aql/compile/walk.ts";
import type { Expression, Variable } from "../../../../aql/query.ts";
import { ArangoError } from "../../../../common/errors.ts";
import { MiB } from "../../../../common/limits.ts";
import { stringifyJson } from "../../../../common/values/json.ts";
import type { Value, ValueObject } from "../../../../common/values/value.ts";
import { Grammar, randomValue } from "../../../fuzz/grammar.ts";
import { Random } from "../../../sim/world/random.ts";
import { analyzed, frozen, Recorder } from "./harness.ts";
import { interpret } from "./interpreter.ts";

const VARIABLES = ["x", "y"];

const SAMPLES = Array.from({ length: 1500 }, (_, seed) => {
  const random = new Random(seed);
  const grammar = new Grammar(random, { variables: VARIABLES, subqueries: false });
  const text = grammar.expression(random.int(1, 4));
  return { random, text, parameters: frozen(grammar.parameters), ...expressionOf(text, grammar.parameters) };
});

function expressionOf(text: string, given: ValueObject): { expression: Expression; names: readonly string[] } {
  const parameters = Object.fromEntries(Object.entries(given).filter(([name]) => new RegExp(`@${name}\\b`).test(text)));
  const { statements, variableNames } = analyzed(`FOR x IN [] FOR y IN [] RETURN ${text}`, parameters);
  return { expression: (statements.at(-1) as { value: Expression }).value, names: variableNames };
}

function unlessRefused(evaluate: () => Value): Value | undefined {
  try {
    return evaluate();
  } catch (error) {
    if (error instanceof ArangoError) return undefined;
    throw error;
  }
}

/** Numbers the elements in order of appearance, since folding may have left gaps. */
function renumbered(expression: Expression, numbers = new Map<Variable, Variable>()): Expression {
  if (expression.kind === "variable") {
    return { ...expression, variable: numbers.get(expression.variable) ?? expression.variable };
  }
  if (!("element" in expression)) return mapChildren(expression, (child) => renumbered(child, numbers));
  const element = VARIABLES.length + numbers.size;
  numbers.set(expression.element, element);
  return mapChildren({ ...expression, element }, (child) => renumbered(child, numbers));
}

test("compiled code agrees with a naive interpreter, and leaves its inputs alone", () => {
  let compared = 0;
  for (const { random, text, parameters, expression, names } of SAMPLES) {
    if (needsDatabase(expression)) continue;
    const evaluate = compileExpression(expression);
    for (let round = 0; round < 8; round++) {
      const row = frozen(names.map(() => randomValue(random)));
      // The interpreter skips less, so it may meet an error that compiled code does not.
      const want = unlessRefused(() => interpret(expression, row, new Recorder(parameters, MiB)));
      if (want === undefined) continue;
      expect(evaluate(row, new Recorder(parameters)), `${text} with ${stringifyJson(row)}`).toEqual(want);
      compared++;
    }
  }
  expect(compared).toBeGreaterThan(8000);
});

test("what is printed parses to the same expression", () => {
  const printed = SAMPLES.map((sample) => ({ ...sample, text: printExpression(sample.expression, sample.names) }));
  // AQL has no name for an outer element within an inner RETURN, where the printer falls back on its number.
  const parsable = printed.filter(({ text }) => !/#\d/.test(text));
  expect(parsable.length).toBeGreaterThan(0.95 * SAMPLES.length);
  for (const { text, parameters, expression } of parsable) {
    expect(renumbered(expressionOf(text, parameters).expression), text).toEqual(renumbered(expression));
  }
});

test("mapChildren visits what childrenOf lists, and keeps all else", () => {
  for (const { text, expression } of SAMPLES) {
    visit(expression, (part) => {
      const visited: Expression[] = [];
      const copy = mapChildren(part, (child) => visited[visited.push(child) - 1] as Expression);
      expect([copy, visited], text).toEqual([part, childrenOf(part)]);
    });
  }
});

test("the elements of expansions are not among an expression's variables", () => {
  const { expression } = expressionOf("y[* FILTER CURRENT[? FILTER CURRENT == x] RETURN CURRENT.a]", {});
  expect(variablesOf(expression)).toEqual(new Set([0, 1]));
});
