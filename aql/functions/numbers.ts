/** Arithmetic on single numbers. Arguments are cast, and a result that is no finite number is null. */
import type { Value } from "../../common/values/value.ts";
import { fromDouble, toNumber } from "../casts.ts";
import type { Context } from "../context.ts";
import { asInteger } from "./arguments.ts";
import { ELEMENT_BYTES, spendAtOnce } from "./cost.ts";
import { BAD_ARGUMENT, define } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

export const NUMBER_FUNCTIONS: readonly AqlFunction[] = [
  define("ABS", [1, 1], ([x]) => (typeof x === "bigint" ? (x < 0n ? -x : x) : Math.abs(toNumber(x)))),
  rounding("CEIL", Math.ceil),
  rounding("FLOOR", Math.floor),
  rounding("ROUND", Math.round),
  unary("SQRT", Math.sqrt),
  unary("EXP", Math.exp),
  unary("EXP2", (x) => 2 ** x),
  unary("LOG", Math.log),
  unary("LOG2", Math.log2),
  unary("LOG10", Math.log10),
  unary("SIN", Math.sin),
  unary("COS", Math.cos),
  unary("TAN", Math.tan),
  unary("ASIN", Math.asin),
  unary("ACOS", Math.acos),
  unary("ATAN", Math.atan),
  unary("DEGREES", (radians) => radians * (180 / Math.PI)),
  unary("RADIANS", toRadians),
  define("ATAN2", [2, 2], ([y, x]) => Math.atan2(toNumber(y), toNumber(x))),
  define("POW", [2, 2], ([base, exponent]) => toNumber(base) ** toNumber(exponent)),
  define("PI", [0, 0], () => Math.PI),
  define("RAND", [0, 0], (_args, context) => context.random(), { aliases: ["RANDOM"], volatile: true }),
  define("RANGE", [2, 3], ([start, stop, step = null], context) => {
    if (step !== null) return range(context, toNumber(start), toNumber(stop), toNumber(step));
    const [first, last] = [asInteger(start), asInteger(stop)];
    return range(context, first, last, first <= last ? 1 : -1);
  }),
];

export function toRadians(degrees: number): number {
  return degrees * (Math.PI / 180);
}

function unary(name: string, calculate: (x: number) => number): AqlFunction {
  return define(name, [1, 1], ([x]) => calculate(toNumber(x)));
}

/** A 64-bit integer is whole already, and would only lose digits as a double. */
function rounding(name: string, round: (x: number) => number): AqlFunction {
  return define(name, [1, 1], ([x]) => (typeof x === "bigint" ? x : round(toNumber(x))));
}

function range(context: Context, start: number, stop: number, step: number): Value[] {
  const steps = Math.floor((stop - start) / step);
  if (step === 0 || steps < 0) throw BAD_ARGUMENT;
  spendAtOnce(context, (steps + 1) * ELEMENT_BYTES);
  const numbers: Value[] = [];
  // The division may have rounded either way, so the last candidates are held against `stop` itself.
  for (let index = 0; index <= steps + 1; index++) {
    const number = start + index * step;
    if (step > 0 ? number > stop : number < stop) break;
    numbers.push(fromDouble(number));
    if (number === stop) break;
  }
  return numbers;
}
