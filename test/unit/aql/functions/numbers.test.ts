import { describe } from "vitest";
import { about, fails, testCalls, warns } from "./calls.ts";

// biome-ignore format: one case to a line
describe("types", () => testCalls([
  ["TO_BOOL", [[]], true],
  ["TO_BOOL", ["0"], true],
  ["TO_NUMBER", [" -1.5e2\n"], -150],
  ["TO_NUMBER", ["0x10"], 0],
  ["TO_NUMBER", ["12 apples"], 0],
  ["TO_NUMBER", ["1e999"], 0],
  ["TO_NUMBER", ["-0"], 0],
  ["TO_NUMBER", [[["7"]]], 7],
  ["TO_NUMBER", ["9007199254740993"], 2n ** 53n + 1n],
  ["TO_STRING", [[null, 2n ** 60n]], "[null,1152921504606846976]"],
  ["TO_STRING", [null], ""],
  ["TO_LIST", [{ a: [1] }], [[1]]],
  ["TO_ARRAY", [""], [""]],
  ["IS_NUMBER", [2n ** 60n], true],
  ["IS_DOCUMENT", [[]], false],
  ["IS_KEY", ["a/b"], false],
  ["TYPENAME", [2n ** 60n], "number"],
  ["TYPENAME", [false], "bool"],
]));

// biome-ignore format: one case to a line
describe("arithmetic", () => testCalls([
  ["ABS", [-(2n ** 53n) - 1n], 2n ** 53n + 1n],
  ["ABS", ["-3"], 3],
  ["CEIL", [-0.5], 0],
  ["FLOOR", [2n ** 60n + 1n], 2n ** 60n + 1n],
  ["ROUND", [-7.5], -7],
  ["SQRT", [-1], null],
  ["EXP", [1000], null],
  ["POW", [2, 60], 2n ** 60n],
  ["DEGREES", [Math.PI / 2], 90],
  ["RANDOM", [], 0.5],
  ["RANGE", [2.9, -1.9], [2, 1, 0, -1]],
  ["RANGE", [1, 0, -0.5], [1, 0.5, 0]],
  ["RANGE", [3, 3, 5], [3]],
  ["RANGE", [1, 5, 0], warns(1542)],
  ["RANGE", [1, 5, -1], warns(1542)],
]));

// biome-ignore format: one case to a line
describe("statistics", () => testCalls([
  ["MIN", [[null, "a", true]], true],
  ["MAX", [3], warns(1563)],
  ["SUM", [[]], 0],
  ["SUM", [[1, "2"]], warns(1561)],
  ["AVG", [[null, 1, 4]], 2.5],
  ["PRODUCT", [[-2, null, 0]], 0],
  ["VARIANCE_SAMPLE", [[1]], null],
  ["STDDEV", [[10, 14]], 2],
  ["MEDIAN", [[10, null, 9, 100]], 10],
  ["MEDIAN", [[1e308, 1.5e308]], 1.25e308],
  ["PERCENTILE", [[30, 10, 20], 0], 10],
  ["PERCENTILE", [[30, 10, 20], 34], 20],
  ["PERCENTILE", [[30, 10, 20], 37.5, "interpolation"], 15],
  ["PERCENTILE", [[30, 10, 20], 99, "interpolation"], 30],
  ["PERCENTILE", [[1], 101], warns(1542)],
]));

// biome-ignore format: one case to a line
describe("scores", () => testCalls([
  ["L1_DISTANCE", [[0, 0], [[3, 4], [-1, 0]]], [7, 1]],
  ["L2_DISTANCE", [[0, 0], [3, 4]], 5],
  ["L2_DISTANCE", [[0], [3, 4]], warns(1542)],
  ["COSINE_SIMILARITY", [[3, 4], [4, 3]], 0.96],
  ["COSINE_SIMILARITY", [[0, 0], [4, 3]], warns(1542)],
  ["DECAY_GAUSS", [[1, 3, -5], 0, 2, 1, 0.5], [1, 0.5, 0.0625]],
  ["DECAY_EXP", [5, 0, 2, 1, 0.5], 0.25],
  ["DECAY_LINEAR", [[3, 50], 0, 2, 1, 0.25], [0.25, 0]],
  ["DECAY_EXP", [5, 0, 0, 1, 0.5], warns(1504)],
]));

// biome-ignore format: one case to a line
describe("bits", () => testCalls([
  ["BIT_AND", [0xffffffff, 0x80000002], 0x80000002],
  ["BIT_OR", [[1, null, 6]], 7],
  ["BIT_XOR", [1, null], warns(1542)],
  ["BIT_AND", [[1, 2 ** 32]], warns(1542)],
  ["BIT_NEGATE", [5, 32], 0xfffffffa],
  ["BIT_SHIFT_LEFT", [3, 31, 32], 0x80000000],
  ["BIT_SHIFT_LEFT", [3, 32, 32], 0],
  ["BIT_SHIFT_RIGHT", [0xf0, 4, 2], 3],
  ["BIT_TEST", [0x80000000, 31], true],
  ["BIT_TEST", [1, 32], warns(1542)],
  ["BIT_POPCOUNT", [0xffffffff], 32],
  ["BIT_CONSTRUCT", [[31, 0, 0]], 0x80000001],
  ["BIT_DECONSTRUCT", [0x80000004], [2, 31]],
  ["BIT_TO_STRING", [13, 3], "101"],
  ["BIT_FROM_STRING", ["00101"], 5],
  ["BIT_FROM_STRING", ["12"], warns(1542)],
]));

const TRIANGLE = [
  [0, 0],
  [4, 0],
  [0, 3],
  [0, 0],
];

// biome-ignore format: one case to a line
describe("geography", () => testCalls([
  ["DISTANCE", [0, 0, 90, 0], about((6_371_000 * Math.PI) / 2, 3)],
  ["DISTANCE", [0, 0, 0, null], warns(1542)],
  ["GEO_DISTANCE", [[180, 0], { type: "Point", coordinates: [0, 0] }], about(6_371_000 * Math.PI, 3)],
  ["GEO_DISTANCE", [[0, 0], [0, 90], "wgs84"], about(10_001_965.729, 2)],
  ["GEO_DISTANCE", [[0, 0], [0, 91]], warns(1505)],
  ["GEO_DISTANCE", [[0, 0], { type: "Polygon", coordinates: [TRIANGLE] }], fails(9)],
  ["GEO_POINT", [7, 50, 60], { type: "Point", coordinates: [7, 50, 60] }],
  ["GEO_LINESTRING", [[[7, 50]]], warns(1542)],
  ["GEO_POLYGON", [TRIANGLE], { type: "Polygon", coordinates: [TRIANGLE] }],
  ["GEO_POLYGON", [[...TRIANGLE, [1, 1]]], warns(1505)],
  ["GEO_MULTIPOLYGON", [[[TRIANGLE]]], warns(1542)],
  ["GEO_MULTILINESTRING", [[TRIANGLE]], warns(1542)],
]));
