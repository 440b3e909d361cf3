import fc from "fast-check";
import { expect, test } from "vitest";
import { type Accumulator, findAggregate } from "../../../aql/aggregates.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import type { Value } from "../../../common/values/value.ts";
import { numbers, values } from "../../support/values.ts";

const SEEDED = { seed: 5, numRuns: 100 };
const STATISTICS = ["SUM", "AVG", "VARIANCE", "VARIANCE_SAMPLE", "STDDEV", "STDDEV_SAMPLE"];
const OTHERS = [
  "COUNT",
  "MIN",
  "MAX",
  "UNIQUE",
  "SORTED_UNIQUE",
  "COUNT_UNIQUE",
  "BIT_AND",
  "BIT_OR",
  "BIT_XOR",
  "PUSH",
  "FIRST",
];

function accumulate(name: string, rows: readonly Value[]): Accumulator {
  const accumulator = findAggregate(name)?.start();
  if (accumulator === undefined) throw new Error(`no aggregate ${name}`);
  for (const row of rows) accumulator.add(row);
  return accumulator;
}

test.each<[string, Value[], Value]>([
  ["count", [null, 0, "a"], 3],
  ["MIN", [null, "a", 7, [0]], 7],
  ["MAX", [null, "a", 7], "a"],
  ["MAX", [], null],
  ["FIRST", [null, 1], null],
  ["SUM", [], null],
  ["SUM", [null], 0],
  ["SUM", [1, "2"], null],
  ["SUM", [1e100, 1, -1e100], 1],
  ["SUM", Array(10).fill(0.1), 1],
  ["SUM", [1e308, 1e308, -1e308], 1e308],
  ["SUM", [1e308, 1e308], null],
  ["SUM", [5e-324, 5e-324], 1e-323],
  ["SUM", [2n ** 60n + 1n, -(2n ** 60n)], 1],
  ["AVG", [1, null, 2], 1.5],
  ["AVG", [1e308, 1e308], 1e308],
  ["AVG", [null], null],
  ["VARIANCE", [1e15 + 1, 1e15 + 3], 1],
  ["VARIANCE", [0.1, 0.1, 0.1], 0],
  ["VARIANCE", [1e200, 1e200], 0],
  ["VARIANCE_SAMPLE", [4], null],
  ["VARIANCE_SAMPLE", [1, 2, 6], 7],
  ["STDDEV", [0.5, 3.5], 1.5],
  ["STDDEV_SAMPLE", [-2, 0, 2], 2],
  ["UNIQUE", [2, null, "2", 2, {}, { a: null }], [2, null, "2", {}]],
  ["SORTED_UNIQUE", ["b", 1, "B", 1], [1, "B", "b"]],
  ["COUNT_DISTINCT", [1, 1, null], 2],
  ["BIT_AND", [0xffffffff, null, 0x80000001], 0x80000001],
  ["BIT_OR", [1, 0.5], null],
  ["BIT_XOR", [6, 3], 5],
  ["PUSH", [1, null, 1], [1, null, 1]],
])("%s of %o is %o", (name, rows, want) => {
  expect(accumulate(name, rows).result()).toEqual(want);
});

test("an alias leads to the main name, and other functions are no aggregates", () => {
  expect(findAggregate("avg")?.name).toBe("AVERAGE");
  expect(findAggregate("MEDIAN")).toBeUndefined();
});

const shardsOf = (rows: fc.Arbitrary<Value>): fc.Arbitrary<Value[][]> => fc.array(fc.array(rows), { maxLength: 4 });
const shards = fc.oneof(shardsOf(numbers), shardsOf(fc.option(fc.nat())), shardsOf(values));

test.each([...STATISTICS, ...OTHERS])("%s does not depend on how the rows are split", (name) => {
  const mergesExactly = (parts: Value[][]): void => {
    const merged = accumulate(name, []);
    for (const part of parts) merged.merge(parseJson(stringifyJson(accumulate(name, part).state())));
    expect(stringifyJson(merged.result())).toBe(stringifyJson(accumulate(name, parts.flat()).result()));
  };
  fc.assert(fc.property(shards, mergesExactly), SEEDED);
});

test.each(STATISTICS)("%s does not depend on the order of the rows", (name) => {
  const isSymmetric = (rows: Value[]): boolean =>
    accumulate(name, rows).result() === accumulate(name, rows.toReversed()).result();
  fc.assert(fc.property(fc.array(numbers), isSymmetric), SEEDED);
});

test("the sum of two doubles is the one that the hardware gives", () => {
  const doubles = fc.double({ min: -1e300, max: 1e300, noNaN: true });
  const agrees = (a: number, b: number): boolean => Number(accumulate("SUM", [a, b]).result()) === a + b;
  fc.assert(fc.property(doubles, doubles, agrees), { ...SEEDED, numRuns: 3000 });
});

test.each([...STATISTICS, ...OTHERS])("%s can be read between rows", (name) => {
  const running = accumulate(name, [3, 5]);
  const earlier = running.result();
  running.add(6);
  expect([earlier, running.result()]).toEqual([
    accumulate(name, [3, 5]).result(),
    accumulate(name, [3, 5, 6]).result(),
  ]);
});
