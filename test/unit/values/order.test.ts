import { inspect } from "node:util";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeAnyValue, encodeIndexValue, encodePlainText } from "../../../common/values/index-key.ts";
import { compareValues, valueKey, valuesEqual } from "../../../common/values/order.ts";
import type { Value } from "../../../common/values/value.ts";
import { numbers, objectOf, strings, values } from "../../support/values.ts";

const SEEDED = { seed: 5, numRuns: 100 };
const LONG = "x".repeat(20_000);

/** In ascending order, with equal values on one line. */
const LADDER: readonly (readonly Value[])[] = [
  [null],
  [false],
  [true],
  [-1e300],
  [-(2n ** 63n), -(2 ** 63)],
  [-256],
  [-255.5],
  [-0.25],
  [0, -0],
  [Number.MIN_VALUE],
  [2 ** 53 - 1],
  [2n ** 53n, 2 ** 53],
  [2n ** 53n + 1n],
  [2n ** 60n, 2 ** 60],
  [2n ** 64n - 1n],
  [2 ** 64],
  [""],
  ["0"],
  [`${LONG}A`],
  [`${LONG}a`],
  [[], [null], [null, null]],
  [[null, false]],
  [[1], [1, null]],
  [[1, 99]],
  [[2]],
  [["a", "b"]],
  [["a,b"]],
  [[[]], [[null]]],
  [{}, { a: null }],
  [{ constructor: 1 }],
  [{ b: 9 }],
  [{ a: 1 }, { b: null, a: 1 }],
  [
    { a: 1, b: 2 },
    { b: 2, a: 1 },
  ],
  [objectOf([["__proto__", 0]])],
];

/** Every way to compare must give each pair of the values the order that `wanted` does. */
function expectOrder(some: readonly Value[], wanted: (a: number, b: number) => number): void {
  const rows = some.map((value) => ({ value, key: valueKey(value), indexKey: encodeIndexValue(value) }));
  for (const [i, a] of rows.entries()) {
    for (const [j, b] of rows.entries()) {
      const sign = Math.sign(wanted(i, j));
      const orders = [
        compareValues(a.value, b.value),
        Number(a.indexKey > b.indexKey) - Number(a.indexKey < b.indexKey),
      ];
      const equalities = [valuesEqual(a.value, b.value), a.key === b.key, b.indexKey.startsWith(a.indexKey)];
      if (orders.some((order) => Math.sign(order) !== sign) || equalities.includes(sign !== 0)) {
        expect.fail(`${inspect([a.value, b.value])}: wanted ${sign}, got ${orders} and ${equalities}`);
      }
    }
  }
}

test("values of all types fall into one order", () => {
  const ranks = LADDER.flatMap((equals, rank) => equals.map(() => rank));
  expectOrder(LADDER.flat(), (a, b) => (ranks[a] as number) - (ranks[b] as number));
});

const longStrings = fc
  .array(fc.tuple(fc.constantFrom(0, 249, 250, 251), fc.constantFrom("e", "é", "e\u0301", "E")), { maxLength: 2 })
  .map((runs) => runs.reduce((text, [length, end]) => text + "e".repeat(length) + end, "").padEnd(520, "e"));

test.each<{ name: string; arbitrary: fc.Arbitrary<Value>; numRuns?: number }>([
  { name: "values", arbitrary: values },
  { name: "numbers", arbitrary: numbers },
  { name: "strings", arbitrary: strings },
  {
    name: "strings with the same letters",
    arbitrary: fc.string({ unit: fc.constantFrom(..."eEé\u0301\0"), maxLength: 4 }),
  },
  { name: "strings with accents far apart", arbitrary: longStrings, numRuns: 3 },
])("comparisons, hash keys and index keys agree on random $name", ({ arbitrary, numRuns = SEEDED.numRuns }) => {
  const agree = (some: Value[]): void => expectOrder(some, (a, b) => compareValues(some[a] as Value, some[b] as Value));
  fc.assert(fc.property(fc.array(arbitrary, { minLength: 20, maxLength: 20 }), agree), { ...SEEDED, numRuns });
});

describe("index keys", () => {
  test("every UTF-16 unit has its own, in order", () => {
    const units = Array.from({ length: 0x10000 }, (_, unit) => String.fromCharCode(unit));
    const keys = units.sort(compareValues).map(encodeIndexValue);
    expect(keys.findIndex((key, index) => index > 0 && key <= (keys[index - 1] as string))).toBe(-1);
  });

  test("are bytes, and start with neither 00 nor ff", () => {
    const isWellFormed = (value: Value): boolean => {
      const key = encodeIndexValue(value);
      return Buffer.from(key, "latin1").toString("latin1") === key && key >= "\x01" && key < "\xff";
    };
    fc.assert(fc.property(values, isWellFormed), { ...SEEDED, numRuns: 2000 });
  });

  test.each<[Value, string]>([
    [null, "02"],
    [false, "03"],
    [true, "04"],
    [0, "2000"],
    [7, "210700"],
    [1000, "2203e800"],
    [-1000, "1dfc17ff"],
    [1.5, "2101013fe0000000000000"],
    [2n ** 64n - 1n, "28ffffffffffffffff00"],
    [1e300, "297e37e43c8800759c"],
    ["", "30000000"],
    ["ab", "3046480000a000"],
    ["Hello", "30544e5c5c6200002a8000"],
    ["né", "30604e00fd001100a8fe00eb00"],
    ["ß²", "306a6a3e00ff000200b05850ff00e100"],
    ["я电", "307939dcc4bf0000a000"],
    [[1, null, "a", null], "402101000230460000800000"],
    [{ b: true, a: 1, c: null }, "50cfb9ffff7fff210100cfb7ffff7fff0400"],
  ])("the stored form of %o stays %s", (value, hex) => {
    expect(Buffer.from(encodeIndexValue(value), "latin1").toString("hex")).toBe(hex);
  });
});

test("the quick encoding of printable ASCII is the general one", () => {
  const printable = fc.string({ unit: "grapheme-ascii", size: "medium" });
  const agrees = (text: string): boolean => encodePlainText(text) === encodeAnyValue(text);
  fc.assert(fc.property(printable, agrees), { ...SEEDED, numRuns: 2000 });
  expect(["a\tb", "é", "\x7f"].map(encodePlainText)).toEqual([undefined, undefined, undefined]);
});
