import { describe, expect, test } from "vitest";
import { revisionAt } from "../../../../common/documents/stored.ts";
import { stringifyJson } from "../../../../common/values/json.ts";
import type { Value } from "../../../../common/values/value.ts";
import { objectOf } from "../../../support/values.ts";
import { ADA, call, fails, NOW_MS, testCalls, warns } from "./calls.ts";

// biome-ignore format: one case to a line
describe("objects", () => testCalls([
  ["KEYS", [{ b: 1, _x: 2, B: 3, a: 4 }, true, true], ["a", "B", "b"]],
  ["VALUES", [{ _x: 1, y: null }, true], [null]],
  ["ENTRIES", [{ a: [1] }], [["a", [1]]]],
  ["ENTRIES", [[]], warns(1542)],
  ["ZIP", [[1, null], ["one", "none"]], { 1: "one", "": "none" }],
  ["ZIP", [["a", "b", "a"], [1, 2, 3]], { a: 1, b: 2 }],
  ["ZIP", [["a"], []], warns(1542)],
  ["HAS", [{}, "constructor"], false],
  ["HAS", [null, "a"], false],
  ["VALUE", [{ a: [0, { b: 5 }] }, ["a", -1, "b"]], 5],
  ["VALUE", [{ a: [0] }, ["a", "length"]], null],
  ["TRANSLATE", ["a", { a: null }, "none"], null],
  ["TRANSLATE", ["toString", {}], "toString"],
  ["MATCHES", [{ a: 1 }, [{ a: 2 }, { b: null }], true], 1],
  ["MATCHES", [{ a: 1 }, []], warns(1542)],
  ["KEEP", [{ a: 1, b: 2, 3: 3, d: 4 }, ["a", "x"], 3], { a: 1, 3: 3 }],
  ["KEEP_RECURSIVE", [{ a: { a: 1, b: 2 }, b: { a: 3 } }, "a"], { a: { a: 1 } }],
  ["UNSET", [{ a: 1, b: { a: 2 } }, "a"], { b: { a: 2 } }],
  ["UNSET_RECURSIVE", [{ a: 1, b: { a: 2 } }, "a"], { b: {} }],
  ["MERGE", [{ a: { x: 1 } }, { a: { y: 2 }, b: null }], { a: { y: 2 }, b: null }],
  ["MERGE", [[]], {}],
  ["MERGE", [{}, null], warns(1542)],
  ["MERGE_RECURSIVE", [{ a: { x: 1 } }, { a: 0 }, { a: { y: 2 } }, { a: { z: 3 } }], { a: { y: 2, z: 3 } }],
]));

const TRICKY = objectOf([["__proto__", { x: 1 }]]);

test.each<[string, Value[]]>([
  ["MERGE", [{}, TRICKY]],
  ["MERGE_RECURSIVE", [TRICKY, TRICKY]],
  ["KEEP", [TRICKY, "__proto__"]],
  ["UNSET_RECURSIVE", [TRICKY, "y"]],
  ["ZIP", [["__proto__"], [{ x: 1 }]]],
  ["JSON_PARSE", ['{"__proto__":{"x":10e-1}}']],
])("%s takes __proto__ for an attribute like any other", (name, args) => {
  expect(stringifyJson(call(name, args).result ?? null)).toBe('{"__proto__":{"x":1}}');
});

const NAMED = { rule: { required: ["name"], additionalProperties: { type: "string" } }, message: "no name" };

// biome-ignore format: one case to a line
describe("the database", () => testCalls([
  ["DOCUMENT", ["people/ada"], ADA],
  ["DOCUMENT", ["ada"], null],
  ["DOCUMENT", ["people", ["ada", "bob", 7, "people/ada"]], [ADA, ADA]],
  ["DOCUMENT", ["pets", "people/ada"], null],
  ["COLLECTIONS", [], [{ _id: "7", name: "people" }]],
  ["COLLECTION_COUNT", ["people"], 1],
  ["SCHEMA_GET", ["people"], { message: "schema of people" }],
  ["SHARD_ID", ["people", { city: "Bern" }], "people:city"],
  ["CURRENT_DATABASE", [], "shop"],
  ["CURRENT_USER", [], "root"],
  ["SLEEP", [-1], warns(1542)],
  ["PARSE_IDENTIFIER", [ADA], { collection: "people", key: "ada" }],
  ["PARSE_KEY", ["ada"], warns(1542)],
  ["IS_SAME_COLLECTION", ["peop", ADA], false],
  ["IS_SAME_COLLECTION", ["people", {}], warns(1542)],
  ["DECODE_REV", [revisionAt(NOW_MS * 1000 + 42)], { date: "2023-11-14T22:13:20.000Z", count: 42 }],
  ["DECODE_REV", ["_YU0HOEG--A"], { date: "2019-03-11T16:15:05.314Z", count: 2 }],
  ["DECODE_REV", ["yesterday"], warns(1542)],
  ["SCHEMA_VALIDATE", [{ name: "Ada", _rev: 1 }, NAMED], { valid: true }],
  ["SCHEMA_VALIDATE", [{}, NAMED], { valid: false, errorMessage: "no name" }],
  ["SCHEMA_VALIDATE", [{}, null], { valid: true }],
  ["SCHEMA_VALIDATE", [{}, { rule: { type: 5 } }], fails(1621)],
]));

// biome-ignore format: one case to a line
describe("control", () => testCalls([
  ["NOT_NULL", [null, false, 1], false],
  ["FIRST_LIST", [{}, "a"], null],
  ["FIRST_DOCUMENT", [[], null, { a: 1 }], { a: 1 }],
  ["MIN_MATCH", [true, 0, "a", 2], true],
  ["MIN_MATCH", [true, 0, "", 2], false],
  ["IN_RANGE", [5, 5, "a", true, false], true],
  ["IN_RANGE", [5, 5, "a", false, true], false],
  ["ASSERT", [0, "zero"], fails(1593)],
  ["WARN", [0, "zero"], warns(1594, false)],
  ["FAIL", [], fails(1569)],
  ["CALL", ["upper", "a"], "A"],
  ["APPLY", ["LEFT", ["abc", 2]], "ab"],
  ["APPLY", ["LEFT", ["abc"]], fails(1541)],
  ["CALL", ["constructor"], fails(1540)],
  ["TOKENS", ["a", "my_own"], fails(10)],
]));
