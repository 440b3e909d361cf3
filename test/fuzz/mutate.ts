/** Damages a query, mostly along the borders of its tokens, where a parser makes its decisions. */
import { BINARY_LEVELS, KEYWORDS } from "../../aql/syntax/vocabulary.ts";
import type { Random } from "../sim/world/random.ts";

const PIECES = [
  ...KEYWORDS,
  ...Object.keys(BINARY_LEVELS),
  ..."()[]{},.:?=!@\"'`´\\\0\n😀",
  ..."OPTIONS PRUNE KEEP COUNT SEARCH TO AT LEAST CURRENT OLD NEW users v0 __proto__ :: /* */ // [* [? @@ 0x 1e".split(
    " ",
  ),
];

/** `donor` is another query, to take pieces from. */
export function mutate(random: Random, text: string, donor: string): string {
  const tokens = tokensOf(text);
  const at = random.int(0, tokens.length);
  const length = random.int(1, 4);
  const span = tokens.slice(at, at + length).join("");
  const edits: readonly (() => [removed: number, inserted: string])[] = [
    () => [length, ""],
    () => [0, ` ${random.pick(PIECES)} `],
    () => [1, ` ${random.pick(PIECES)} `],
    () => [1, ` ${random.pick(tokens)} `],
    () => [0, random.pick(PIECES)],
    () => [tokens.length, ""],
    () => [random.int(0, 3), excerpt(random, tokensOf(donor))],
    // Long chains and deep nests, on both sides of the limits.
    () => [0, span.repeat(random.chance(0.1) ? random.int(200, 1200) : 1)],
  ];
  const [removed, inserted] = random.pick(edits)();
  return tokens.toSpliced(at, removed, inserted).join("");
}

function tokensOf(text: string): string[] {
  return text.match(/(?:[@\w]+|[^\s])\s*/g) ?? [""];
}

function excerpt(random: Random, tokens: readonly string[]): string {
  const start = random.int(0, tokens.length);
  return ` ${tokens.slice(start, start + random.int(1, 12)).join("")} `;
}
