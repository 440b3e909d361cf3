import { describe } from "vitest";
import { fails, testCalls, warns } from "./calls.ts";

const ABC = ["a", "b", "c"];

// biome-ignore format: one case to a line
describe("sequences", () => testCalls([
  ["count", [{ a: null, b: 2 }], 2],
  ["LENGTH", ["a😀"], 2],
  ["LENGTH", [-1.5], 4],
  ["LENGTH", [true], 1],
  ["LENGTH", [null], 0],
  ["FIRST", ["abc"], warns(1563)],
  ["LAST", [[]], null],
  ["NTH", [ABC, "1.9"], "b"],
  ["NTH", [ABC, -2], null],
  ["POSITION", [[1, { a: [2] }], { a: [2], b: null }, true], 1],
  ["CONTAINS_ARRAY", [[1], "1"], false],
  ["SLICE", [ABC, -9, 2], ["a", "b"]],
  ["SLICE", [ABC, -1, 1], ["c"]],
  ["SLICE", [ABC, 1, null], ["b", "c"]],
  ["SLICE", [ABC, 2, -2], []],
  ["APPEND", [[1, 1], 2, true], [1, 2]],
  ["APPEND", [[1, 1], [], true], [1, 1]],
  ["APPEND", [null, [2, 2], true], [2, 2]],
  ["APPEND", [[1], null], [1]],
  ["APPEND", [1, [2]], warns(1542)],
  ["PUSH", [null, [1]], [[1]]],
  ["PUSH", [[{}], {}, true], [{}]],
  ["UNSHIFT", [["b"], "a", true], ["a", "b"]],
  ["POP", [null], null],
  ["POP", [ABC], ["a", "b"]],
  ["SHIFT", [[]], []],
  ["REMOVE_NTH", [ABC, -3], ["b", "c"]],
  ["REMOVE_NTH", [ABC, -4], ABC],
  ["REMOVE_NTH", [ABC, 3], ABC],
  ["REMOVE_VALUE", [[0, 1, 0, 0], 0, 2], [1, 0]],
  ["REMOVE_VALUE", [[0, 1], 0, 0], [0, 1]],
  ["REPLACE_NTH", [[], -1, "x"], ["x"]],
  ["REPLACE_NTH", [[1], 3, [4], null], [1, null, null, [4]]],
  ["REPLACE_NTH", [[1], 2, 3], fails(1542)],
  ["REVERSE", ["a😀b"], "b😀a"],
  ["REVERSE", [12], warns(1563)],
  ["SORTED", [["b", [], 10, "B", null, 9]], [null, 9, 10, "B", "b", []]],
  ["SORTED_UNIQUE", [["b", "a", "b"]], ["a", "b"]],
  ["FLATTEN", [[[1, [2, [3]]], 4], 2], [1, 2, [3], 4]],
  ["INTERLEAVE", [ABC, [], [1]], ["a", 1, "b", "c"]],
]));

// biome-ignore format: one case to a line
describe("sets", () => testCalls([
  ["UNIQUE", [[1, "1", [1], [1, null], 2 ** 60, 2n ** 60n]], [1, "1", [1], 2 ** 60]],
  ["COUNT_UNIQUE", [[null, false, 0, "", null]], 4],
  ["UNION", [[[1]], [[1]]], [[1], [1]]],
  ["UNION", [[1], null], warns(1542)],
  ["UNION_DISTINCT", [[3, 1], [1, 2]], [3, 1, 2]],
  ["INTERSECTION", [[1, 1, 2], [2, 3, 3]], [2]],
  ["MINUS", [[1, 1, 2, 3], [2], [3, 4]], [1]],
  ["OUTERSECTION", [[1, 1, 2], [3, 2]], [3]],
  ["JACCARD", [ABC, ["c", "d", "d"]], 0.25],
  ["REMOVE_VALUES", [[1, {}, 1, 2], [{}, 2]], [1, 1]],
  ["REMOVE_VALUES", [[1], null], [1]],
]));
