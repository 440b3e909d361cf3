import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseJson, stringifyJson } from "../../../../common/values/json.ts";
import type { Value } from "../../../../common/values/value.ts";
import { evaluated, Recorder } from "./harness.ts";

const cases = readFileSync(new URL("expressions.txt", import.meta.url), "utf8")
  .split("\n")
  .filter((line) => line !== "" && !line.startsWith("#"))
  .map((line) => line.split(/ +=> | warns /));

test.each(cases)("%s", (expression, value = "", warnings = "") => {
  const context = new Recorder();
  expect(stringifyJson(evaluated(`RETURN ${expression}`, context))).toBe(stringifyJson(parseJson(value)));
  expect(context.warnings.join(", ")).toBe(warnings);
});

test.each([
  { pattern: "[a, , b]", value: [1, 2, 3], want: [1, 3] },
  { pattern: "[a, b]", value: { 0: 1, 1: 2 }, want: [null, null] },
  { pattern: "{ a, x: [b] }", value: { a: 1, x: [2] }, want: [1, 2] },
  { pattern: "{ length: a, b }", value: [1], want: [null, null] },
] as { pattern: string; value: Value; want: Value }[])("LET $pattern = $value", ({ pattern, value, want }) => {
  expect(evaluated(`LET ${pattern} = @value RETURN [a, b]`, new Recorder({ value }))).toEqual(want);
});

test("wide arrays, objects and calls keep their order, and `__proto__` is an attribute in them too", () => {
  const numbers = Array.from({ length: 200 }, (_, n) => n);
  const items = numbers.map((n) => `@zero + ${n}`);
  const members = items.map((item, n) => `a${n}: ${item}`);
  const text = `RETURN [[${items}], CONCAT(${items}), { __proto__: [@zero], ${members} }]`;
  const object = Object.fromEntries([["__proto__", [0]], ...numbers.map((n) => [`a${n}`, n])]);
  expect(stringifyJson(evaluated(text, new Recorder({ zero: 0 })))).toBe(
    JSON.stringify([numbers, numbers.join(""), object]),
  );
});

test("IN goes through a long array a few times, not once for each search", () => {
  const long = "x".repeat(5000);
  const list: Value[] = [...Array.from({ length: 10_000 }, (_, n) => 2 * n), "1", [1], { a: 1 }, 2n ** 60n, long, null];
  const present: Value[] = [0, "1", [1, null], { a: 1, b: null }, 2 ** 60, long, null];
  const absent: Value[] = [1, "0", [0], {}, 2n ** 60n + 1n, `${long}x`, false];
  const sought = Array.from({ length: 100 }, () => [...present, ...absent]).flat();
  const context = new Recorder({ list, sought });
  const found = evaluated("RETURN @sought[* FILTER CURRENT IN @list]", context);
  expect(found).toEqual(sought.filter((value) => present.includes(value)));
  // One scan for each search would be over 200 MB.
  expect(context.spentBytes).toBeLessThan(10_000_000);
});
