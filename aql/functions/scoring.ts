/** Distances between vectors, and scores that decay with distance. */
import type { Value } from "../../common/values/value.ts";
import { fromDouble } from "../casts.ts";
import type { Context } from "../context.ts";
import { expectArray, expectNumber } from "./arguments.ts";
import { copied, ELEMENT_BYTES } from "./cost.ts";
import { BAD_ARGUMENT, define, Objection } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

type Vector = readonly number[];

const OUT_OF_RANGE = new Objection("QUERY_NUMBER_OUT_OF_RANGE", "number out of range");

export const SCORING_FUNCTIONS: readonly AqlFunction[] = [
  measure("L1_DISTANCE", (x, y) => sumOver(x, y, (a, b) => Math.abs(a - b))),
  measure("L2_DISTANCE", (x, y) => Math.sqrt(sumOver(x, y, (a, b) => (a - b) ** 2))),
  measure("COSINE_SIMILARITY", (x, y) => {
    const lengths = Math.sqrt(dotProduct(x, x)) * Math.sqrt(dotProduct(y, y));
    if (lengths === 0) throw BAD_ARGUMENT;
    return dotProduct(x, y) / lengths;
  }),
  decaying("DECAY_GAUSS", (scales, decay) => decay ** (scales * scales)),
  decaying("DECAY_EXP", (scales, decay) => decay ** scales),
  decaying("DECAY_LINEAR", (scales, decay) => Math.max(0, 1 - scales * (1 - decay))),
];

/** Either argument may be a matrix, and then each of its rows is measured against the other. */
function measure(name: string, between: (x: Vector, y: Vector) => number): AqlFunction {
  return define(name, [2, 2], ([x, y], context) => {
    const [rows, other] = isMatrix(y) ? [y, vector(context, x)] : [x, vector(context, y)];
    const measureRow = (row: Value): Value => fromDouble(between(vector(context, row), other));
    return isMatrix(rows) ? rows.map(measureRow) : measureRow(rows);
  });
}

function isMatrix(value: Value): value is Value[][] {
  return Array.isArray(value) && Array.isArray(value[0]);
}

function vector(context: Context, value: Value): Vector {
  return expectArray(value).map((item) => {
    context.spend(ELEMENT_BYTES);
    return expectNumber(item);
  });
}

function sumOver(x: Vector, y: Vector, term: (a: number, b: number) => number): number {
  if (x.length !== y.length) throw BAD_ARGUMENT;
  return x.reduce((sum, a, index) => sum + term(a, y[index] as number), 0);
}

function dotProduct(x: Vector, y: Vector): number {
  return sumOver(x, y, (a, b) => a * b);
}

/** `score` is given the distance past the offset, in units of the scale. At one unit it is `decay`. */
function decaying(name: string, score: (scales: number, decay: number) => number): AqlFunction {
  return define(name, [5, 5], ([values, ...shape], context) => {
    const [origin, scale, offset, decay] = shape.map(expectNumber) as [number, number, number, number];
    if (scale <= 0 || offset < 0 || decay <= 0 || decay >= 1) throw OUT_OF_RANGE;
    const scoreOf = (value: Value): Value =>
      fromDouble(score(Math.max(0, Math.abs(expectNumber(value) - origin) - offset) / scale, decay));
    return Array.isArray(values) ? copied(context, values).map(scoreOf) : scoreOf(values);
  });
}
