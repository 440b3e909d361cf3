/**
 * Each file in rules/ is named for a rewrite rule, and shows what that rule alone makes of some queries. After a
 * deliberate change, `vitest run -u` rewrites the expected output, for review.
 */
import { join } from "node:path";
import { expect, test } from "vitest";
import { compileExpression } from "../../../../aql/compile/compile.ts";
import { findFunction } from "../../../../aql/functions/registry.ts";
import { splitFilters } from "../../../../aql/logical/conditions.ts";
import { binary, call, isQuiet, literal, QUIET_FUNCTIONS } from "../../../../aql/logical/expressions.ts";
import { REWRITE_RULES } from "../../../../aql/logical/rules.ts";
import type { Rule } from "../../../../aql/logical/statements.ts";
import { BindValues } from "../../../../aql/optimizer/bind-values.ts";
import type { Value } from "../../../../common/values/value.ts";
import { Random } from "../../../sim/world/random.ts";
import { type Case, casesIn } from "../language/cases.ts";
import { analyzed, Recorder } from "../language/harness.ts";
import { linesOf } from "../language/outline.ts";

function outputOf(apply: Rule, { query, parameters }: Case): string {
  const { statements, variableNames } = analyzed(query, parameters);
  const [names, bindValues] = [[...variableNames], new BindValues(parameters)];
  const before = splitFilters(statements);
  const original = structuredClone(before);
  const after = apply(before, {
    newVariable: () => names.push(`#${names.length}`) - 1,
    truthOf: (expression) => bindValues.truthOf(expression),
  });
  expect(before).toEqual(original);
  return after === before ? "unchanged" : after.flatMap((statement) => linesOf(statement, names)).join("\n");
}

test.each(Object.entries(REWRITE_RULES))("%s", async (name, { apply }) => {
  const path = join(import.meta.dirname, "rules", `${name}.txt`);
  const blocks = casesIn(path).map((one) => `${one.input}\n----\n${outputOf(apply, one)}\n`);
  await expect(blocks.join("\n")).toMatchFileSnapshot(path);
});

test("what is taken to be quiet gives no warning, whatever its arguments", () => {
  const VALUES: Value[] = [
    null,
    true,
    0,
    -1,
    2.5,
    1e100,
    -1e100,
    "",
    "a",
    "%\\",
    "[",
    [],
    [1, "a"],
    [[]],
    {},
    { a: 1 },
  ];
  const random = new Random(1);
  const value = () => literal(random.pick(VALUES));
  const makers = [
    ...[...QUIET_FUNCTIONS, "STARTS_WITH"].map((name) => () => {
      const { minArgs = 0, maxArgs = 0 } = findFunction(name) ?? {};
      return call(name, ...Array.from({ length: random.int(minArgs, Math.min(maxArgs, 3)) }, value));
    }),
    ...(["+", "-", "*", "/", "%"] as const).map((operator) => () => binary(value(), operator, value())),
  ];
  const warning = makers
    .flatMap((make) => Array.from({ length: 400 }, make))
    .filter((expression) => {
      const context = new Recorder();
      if (isQuiet(expression)) compileExpression(expression)([], context);
      return context.warnings.length > 0;
    });
  expect([...new Set(warning.map((part) => (part.kind === "call" ? part.name : JSON.stringify(part))))]).toEqual([]);
});
