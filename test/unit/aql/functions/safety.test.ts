/** No arguments make a function crash, hang, change its input, or return something that is not a value. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { ALL_FUNCTIONS, findFunction } from "../../../../aql/functions/registry.ts";
import { MiB } from "../../../../common/limits.ts";
import { isObject, type Value } from "../../../../common/values/value.ts";
import { numbers, scalars, valuesOver } from "../../../support/values.ts";
import { call, fails, warns } from "./calls.ts";

const WORDS = [
  "day",
  "months",
  "P1Y",
  "2024-02-29",
  "9999-12-31T23:59",
  "Asia/Tokyo",
  "%yyyy%z",
  "a/b",
  "(a)|$1",
  "[-0]",
];
const anyValue = valuesOver(fc.oneof(scalars, fc.constantFrom(...WORDS, "interpolation", "wgs84", "RANGE")));
const anyArgument = fc.oneof(anyValue, numbers, fc.constantFrom(...WORDS), fc.array(numbers, { maxLength: 3 }));
/** Drawn once, since drawing takes far longer than calling. */
const POOL = fc.sample(anyArgument, { seed: 5, numRuns: 3000 }).map(frozen);

function frozen(value: Value): Value {
  if (typeof value === "object" && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
  return value;
}

function isValue(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value === "bigint")
    return !Number.isSafeInteger(Number(value)) && value >= -(2n ** 63n) && value < 2n ** 64n;
  if (Array.isArray(value)) return Array.from(value).every(isValue);
  if (isObject(value)) return Object.getPrototypeOf(value) === Object.prototype && Object.values(value).every(isValue);
  return value === null || typeof value === "boolean" || typeof value === "string";
}

test.each(ALL_FUNCTIONS)("$name answers random arguments with a value or a numbered error", (found) => {
  const picks = fc.array(fc.noBias(fc.nat(POOL.length - 1)), {
    minLength: found.minArgs,
    maxLength: Math.min(found.maxArgs, 7),
  });
  const behaves = (args: Value[]): boolean => {
    const { result, errorNum } = call(found.name, Object.freeze(args), MiB);
    return errorNum !== undefined || isValue(result);
  };
  const argumentLists = picks.map((indexes) => indexes.map((index) => POOL[index] as Value));
  fc.assert(fc.property(argumentLists, behaves), { seed: 5, numRuns: 300 });
});

test("no two functions share a name", () => {
  const hidden = ALL_FUNCTIONS.filter((found) =>
    [found.name, ...(found.aliases ?? [])].some((name) => findFunction(name) !== found),
  );
  expect(hidden).toEqual([]);
});

function nested(levels: number, wrap: (inner: Value) => Value): Value {
  return Array.from({ length: levels }).reduce<Value>(wrap, "x");
}

const HUGE_ARRAY = nested(60, (inner) => [inner, inner]);
const HUGE_OBJECT = nested(60, (inner) => ({ a: inner, b: inner }));
const OTHER_HUGE_ARRAY = nested(60, (inner) => [inner, inner]);
const LONG = "a".repeat(100_000);

// biome-ignore format: one case to a line
test.each<[string, Value[]]>([
  ["RANGE", [0, 1e15]],
  ["RANGE", [0, 1, 1e-300]],
  ["REPLACE_NTH", [[], 1e12, 0, 0]],
  ["REPLACE_NTH", [[], 1000, 0, LONG]],
  ["JSON_STRINGIFY", [HUGE_ARRAY]],
  ["TO_STRING", [HUGE_OBJECT]],
  ["HASH", [HUGE_OBJECT]],
  ["FLATTEN", [HUGE_ARRAY, 100]],
  ["UNIQUE", [HUGE_ARRAY]],
  ["SORTED", [[HUGE_ARRAY, OTHER_HUGE_ARRAY]]],
  ["MAX", [[HUGE_ARRAY, OTHER_HUGE_ARRAY]]],
  ["POSITION", [[HUGE_ARRAY], OTHER_HUGE_ARRAY]],
  ["MERGE_RECURSIVE", [HUGE_OBJECT, HUGE_OBJECT]],
  ["UNSET_RECURSIVE", [HUGE_OBJECT, "c"]],
  ["CONCAT", [Array(1000).fill(LONG)]],
  ["CONCAT_SEPARATOR", [LONG, Array(1000).fill("")]],
  ["SUBSTITUTE", ["a".repeat(1000), "a", LONG]],
  ["REGEX_REPLACE", ["a".repeat(1000), "a", "a".repeat(10_000)]],
  ["REGEX_TEST", [LONG, "(a?){500}[b]"]],
  ["REGEX_MATCHES", ["a".repeat(1000), "(a+)+\\1[b]"]],
  ["LIKE", [LONG, `%${"a".repeat(4000)}b%`]],
  ["FIND_LAST", [LONG, `${"a".repeat(50_000)}b`]],
  ["LEVENSHTEIN_DISTANCE", [LONG, LONG]],
  ["NGRAM_SIMILARITY", [LONG, LONG, 1000]],
])("%s meets the memory limit before it does too much (%#)", (name, args) => {
  expect(call(name, args, 8 * MiB)).toEqual(fails(32));
});

test("deep nesting is refused", () => {
  expect(call("JSON_PARSE", ["[".repeat(191) + "]".repeat(191)])).toEqual(warns(1542));
  expect(call("JSON_STRINGIFY", [nested(50_000, (inner) => [inner])])).toEqual(fails(1524));
  expect(call("FLATTEN", [nested(50_000, (inner) => [inner]), 1e9])).toEqual(fails(32));
});

test("patterns that would backtrack forever are answered", () => {
  expect(call("REGEX_TEST", [`${LONG}!`, "^(a+)+$"]).result).toBe(false);
  expect(call("LIKE", [LONG, `${"%a".repeat(1000)}%b`]).result).toBe(false);
});

test("the longest pattern compiles, and a longer one is an error", () => {
  expect(call("LIKE", ["É".repeat(4096), "é_".repeat(2048), true]).result).toBe(true);
  expect(call("LIKE", ["", "a".repeat(4097)])).toEqual(fails(32));
});

test("set operations cost in proportion to their input", () => {
  const many = Array.from({ length: 20_000 }, (_, id) => ({ id }));
  expect(call("INTERSECTION", [many, many.toReversed()], 8 * MiB).result).toHaveLength(many.length);
});
