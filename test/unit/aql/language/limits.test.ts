import { describe, expect, test } from "vitest";
import { compileExpression } from "../../../../aql/compile/compile.ts";
import { printExpression } from "../../../../aql/compile/print.ts";
import { describeParsed } from "../../../../aql/syntax/describe.ts";
import { parse } from "../../../../aql/syntax/parse.ts";
import type { Value } from "../../../../common/values/value.ts";
import { analyzed, evaluated, LIMITS, Recorder } from "./harness.ts";

const TOO_NESTED = { errorNum: 1524, errorMessage: expect.stringContaining("--query.max-nesting") };

function times(count: number, piece: (n: number) => string, separator = " "): string {
  return Array.from({ length: count }, (_, n) => piece(n)).join(separator);
}

function nest(count: number, before: string, after: string): string {
  return `${before.repeat(count)}x${after.repeat(count)}`;
}

describe.each([
  { name: "parentheses", most: 500, write: (n: number) => nest(n, "(", ")") },
  { name: "arrays", most: 500, write: (n: number) => nest(n, "[", "]") },
  { name: "objects", most: 500, write: (n: number) => nest(n, "{ a: ", "}") },
  { name: "calls", most: 500, write: (n: number) => nest(n, "ABS(", ")") },
  { name: "negations", most: 500, write: (n: number) => nest(n, "!", "") },
  { name: "a sum", most: 500, write: (n: number) => nest(n, "", " + x") },
  { name: "alternatives", most: 500, write: (n: number) => nest(n, "", " || x") },
  { name: "conditions", most: 500, write: (n: number) => nest(n, "x ? 1 : ", "") },
  { name: "attributes", most: 500, write: (n: number) => nest(n, "", ".a") },
  { name: "expansions", most: 500, write: (n: number) => nest(n, "", "[*]") },
  { name: "projections", most: 500, write: (n: number) => nest(n, "x[* RETURN ", "]") },
  { name: "counts", most: 500, write: (n: number) => nest(n, "x[? ", "]") },
  { name: "subqueries", most: 250, write: (n: number) => nest(n, "(RETURN ", ")") },
  { name: "guarded subqueries", most: 166, write: (n: number) => nest(n, "x.a && (RETURN ", ")") },
  // Each chain is short, yet together they make a tall tree.
  { name: "chains within chains", most: 50, write: (n: number) => nest(n, "(", `)${" + x".repeat(9)}`) },
])("$name", ({ most, write }) => {
  test("at the limit, it goes through every stage", () => {
    const text = `FOR x IN [] RETURN ${write(most)}`;
    expect(JSON.stringify(describeParsed(parse(text, LIMITS)))).toContain("root");
    const { statements, variableNames } = analyzed(text);
    const last = statements.at(-1);
    if (last?.kind !== "return") throw new Error("the query must end in RETURN");
    expect(printExpression(last.value, variableNames)).not.toBe("");
    expect(compileExpression(last.value)(Array(variableNames.length).fill([1]), new Recorder())).toBeDefined();
  });

  test.each([most + 1, 20_000])("%i deep is refused", (count) => {
    expect(() => parse(`RETURN ${write(count)}`, LIMITS)).toThrow(expect.objectContaining(TOO_NESTED));
  });
});

test.each([
  { name: "statements", text: `${"FILTER true ".repeat(1000)} RETURN 1` },
  { name: "variables", text: `LET [${times(2001, (n) => `v${n}`, ", ")}] = [] RETURN 1` },
  { name: "levels of a pattern", text: `LET ${nest(20_000, "[", "]")} = [] RETURN 1` },
  { name: "terms", text: `LET x = 1 RETURN [${"x,".repeat(100_000)}]` },
  { name: "names in a bound path", text: "RETURN {}.@value", value: Array(1000).fill("a") },
  {
    name: "attributes in an example",
    text: "UPSERT @value INSERT {} UPDATE {} IN users",
    value: Object.fromEntries(Array.from({ length: 30_000 }, (_, n) => [`a${n}`, n])),
  },
] as { name: string; text: string; value?: Value }[])("too many $name are refused", ({ text, value }) => {
  expect(() => analyzed(text, value === undefined ? {} : { value })).toThrow(expect.objectContaining(TOO_NESTED));
});

test("the length of a query is counted in bytes", () => {
  const limits = { ...LIMITS, textBytes: 12 };
  expect(parse('RETURN "abc"', limits).operations).toHaveLength(1);
  const refused = { errorNum: 32, errorMessage: expect.stringContaining("--query.max-text-size") };
  expect(() => parse('RETURN "abç"', limits)).toThrow(expect.objectContaining(refused));
});

test("a literal of megabytes stays one literal", () => {
  const documents = Array.from({ length: 45_000 }, (_, n) => ({ _key: `k${n}`, n: -n - 1, tags: [true, null] }));
  const [statement] = analyzed(`RETURN ${JSON.stringify(documents)}`).statements;
  const want = { kind: "return", value: { kind: "literal", value: documents }, distinct: false };
  expect(JSON.stringify(statement)).toBe(JSON.stringify(want));
});

const doubled = (step: (v: string) => string): string =>
  `LET v0 = @seed ${times(60, (n) => `LET v${n + 1} = ${step(`v${n}`)}`)} RETURN v60`;

test.each([
  { name: "a long range", text: "RETURN @seed[0]..1e12" },
  { name: "nested expansions", text: `RETURN ${"(@seed[0]..999)[* FILTER ".repeat(4)}false${"]".repeat(4)}` },
  { name: "nested tests", text: `LET a = @seed[0]..999 RETURN ${"a[? ALL FILTER ".repeat(4)}true${"]".repeat(4)}` },
  { name: "an array that doubles", text: doubled((v) => `[${v}, ${v}]`) },
  { name: "an object that doubles", text: doubled((v) => `{ a: [${v}], b: ${v} }`) },
  { name: "an expansion that doubles", text: doubled((v) => `[1, 2][* RETURN ${v}]`) },
  { name: "a huge option", text: "FOR u IN users OPTIONS { indexHint: @seed[0]..1e12 } RETURN u" },
])("$name meets the memory limit", ({ text }) => {
  const context = new Recorder({ seed: [1] }, 10_000_000);
  expect(() => evaluated(text, context)).toThrow(expect.objectContaining({ errorNum: 32 }));
});

test("a value cannot be made deep a statement at a time", () => {
  const steps = times(5, (n) => `LET v${n + 1} = ${nest(400, "[", "]").replace("x", `v${n}`)}`);
  const context = new Recorder({ seed: 1 });
  expect(() => evaluated(`LET v0 = @seed ${steps} RETURN v5`, context)).toThrow(
    expect.objectContaining({ errorNum: 1524 }),
  );
});
