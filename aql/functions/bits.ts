/** Unsigned 32-bit integers as sets of bits. */
import type { Value } from "../../common/values/value.ts";
import { expectArray, expectString, expectUnsigned } from "./arguments.ts";
import { BAD_ARGUMENT, define } from "./define.ts";
import type { AqlFunction } from "./definition.ts";

const WORD_BITS = 32;
const POSITIONS = Array.from({ length: WORD_BITS }, (_, position) => position);

export const BIT_FUNCTIONS: readonly AqlFunction[] = [
  combining("BIT_AND", (a, b) => a & b),
  combining("BIT_OR", (a, b) => a | b),
  combining("BIT_XOR", (a, b) => a ^ b),
  define("BIT_NEGATE", [2, 2], ([value, bits]) => lowBits(~word(value) >>> 0, bits)),
  // JavaScript's shifts take their count modulo 32, and here a shift by 32 clears the word.
  define("BIT_SHIFT_LEFT", [3, 3], ([value, shift, bits]) => lowBits(word(value) * 2 ** width(shift), bits)),
  define("BIT_SHIFT_RIGHT", [3, 3], ([value, shift, bits]) =>
    lowBits(Math.floor(word(value) / 2 ** width(shift)), bits),
  ),
  define("BIT_TEST", [2, 2], ([value, index]) => isSet(word(value), position(index))),
  define("BIT_POPCOUNT", [1, 1], ([value]) => setPositions(word(value)).length),
  define("BIT_DECONSTRUCT", [1, 1], ([value]) => setPositions(word(value))),
  define("BIT_CONSTRUCT", [1, 1], ([positions]) =>
    expectArray(positions).reduce<number>((bits, index) => (bits | (1 << position(index))) >>> 0, 0),
  ),
  define("BIT_TO_STRING", [1, 2], ([value, bits]) => {
    const digits = word(value).toString(2);
    return bits === undefined ? digits : digits.padStart(WORD_BITS, "0").slice(WORD_BITS - width(bits));
  }),
  define("BIT_FROM_STRING", [1, 1], ([text]) => {
    if (!/^[01]{0,32}$/.test(expectString(text))) throw BAD_ARGUMENT;
    return Number(`0b0${text}`);
  }),
];

/** Takes two numbers, or an array of numbers and nulls. */
function combining(name: string, combine: (a: number, b: number) => number): AqlFunction {
  return define(name, [1, 2], (args) => {
    const words = (args.length === 2 ? args : expectArray(args[0]).filter((item) => item !== null)).map(word);
    return words.length === 0 ? null : words.reduce(combine) >>> 0;
  });
}

function word(value: Value): number {
  return expectUnsigned(value, 2 ** WORD_BITS - 1);
}

function width(value: Value): number {
  return expectUnsigned(value, WORD_BITS);
}

function position(value: Value): number {
  return expectUnsigned(value, WORD_BITS - 1);
}

function lowBits(number: number, bits: Value): number {
  return number % 2 ** width(bits);
}

function isSet(bits: number, index: number): boolean {
  return ((bits >>> index) & 1) === 1;
}

function setPositions(bits: number): number[] {
  return POSITIONS.filter((index) => isSet(bits, index));
}
