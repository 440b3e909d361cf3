/**
 * The order of strings. It is the Unicode Collation Algorithm over a fixed table, so it never changes with Node's ICU.
 *
 * Each character has weights at four levels, and a level matters only if the whole strings tie at those before it:
 *
 *   1. letters   "a" < "B" < "c". Spaces, punctuation and digits come first, then Latin, Greek and Cyrillic, then all
 *                that the table lacks, by code point. Control characters weigh nothing.
 *   2. accents   "role" < "rôle" < "roles"
 *   3. case      "Role" < "role" < "rôle"
 *   4. identity  tells apart what is left, such as "é" from "e" with a combining accent. So the order is total.
 *
 * There are no contractions: a character weighs the same wherever it stands, and a common prefix can be skipped.
 * Index keys hold these weights, which makes them part of the storage format.
 */
import { codeAt } from "../code-at.ts";
import { ACCENTS, CAPITALS, LETTERS, SPELLINGS, VARIANT_SPELLINGS } from "./collation-table.ts";

export const Level = { letter: 0, accent: 1, case: 2, identity: 3 } as const;
export type Level = (typeof Level)[keyof typeof Level];

/** What follows the last weight of a string. */
export const END = 0;
/** The accent weight of a letter, and the identity weight of a character that the first three levels determine. */
export const PLAIN = 1;
/** The first of a letter weight's three bytes, for characters that the table lacks. */
export const UNLISTED_LEAD = 0xf0;

/** Case weights are 1 to 4: each of these, and one more for a variant. */
const UPPER = 1;
const LOWER = 3;
const FIRST_PRIVATE_USE = 0xe000;
const ASCII_END = 0x80;

type Weights = readonly [letter: number[], accent: number[], letterCase: number[], identity: number[]];

const TABLE = buildTable();
const UNLISTED_WEIGHTS = [END, PLAIN, LOWER, PLAIN] as const;
/** Zero for those that weigh nothing. */
const ASCII_LETTER_WEIGHTS = Int32Array.from({ length: ASCII_END }, (_, unit) => TABLE.get(unit)?.[0][0] ?? 0);

export function compareStrings(a: string, b: string): number {
  const shorter = Math.min(a.length, b.length);
  let start = 0;
  while (start < shorter && codeAt(a, start) === codeAt(b, start)) start++;

  for (let at = start; at < shorter; at++) {
    const left = asciiWeight(codeAt(a, at));
    const right = asciiWeight(codeAt(b, at));
    if (left === 0 || right === 0) return compareByLevels(a, b, start);
    if (left !== right) return left - right;
  }
  if (a.length === b.length) {
    // The letters are the same, so the first difference is one of case, and ASCII too has upper case first.
    return start === shorter ? 0 : codeAt(a, start) - codeAt(b, start);
  }
  const next = codeAt(a.length > shorter ? a : b, shorter);
  return asciiWeight(next) === 0 ? compareByLevels(a, b, start) : a.length - b.length;
}

/** Reads a string's weights at one level. */
export class WeightReader {
  readonly #text: string;
  readonly #level: Level;
  #at: number;
  /** How many weights of the character at `#at` have been read. */
  #taken = 0;

  constructor(text: string, level: Level, start = 0) {
    this.#text = text;
    this.#level = level;
    this.#at = start;
  }

  next(): number {
    for (; this.#at < this.#text.length; this.#at++, this.#taken = 0) {
      const unit = this.#text.charCodeAt(this.#at);
      const weights = TABLE.get(unit)?.[this.#level];
      if (weights === undefined) {
        this.#at++;
        return this.#level === Level.letter ? unlistedWeight(unit) : UNLISTED_WEIGHTS[this.#level];
      }
      if (this.#taken < weights.length) return weights[this.#taken++] as number;
    }
    return END;
  }
}

function asciiWeight(unit: number): number {
  return unit < ASCII_END ? (ASCII_LETTER_WEIGHTS[unit] as number) : 0;
}

function compareByLevels(a: string, b: string, start: number): number {
  for (let level: Level = Level.letter; level <= Level.identity; level++) {
    const left = new WeightReader(a, level as Level, start);
    const right = new WeightReader(b, level as Level, start);
    for (let weight = PLAIN; weight !== END; ) {
      weight = left.next();
      const order = weight - right.next();
      if (order !== 0) return order;
    }
  }
  return 0;
}

/** Surrogates move above all other UTF-16 units, which puts units in the order of code points. */
function unlistedWeight(unit: number): number {
  const rank = unit < 0xd800 ? unit : unit < 0xe000 ? unit + 0x2000 : unit - 0x800;
  return (UNLISTED_LEAD << 16) | rank;
}

function buildTable(): ReadonlyMap<number, Weights> {
  const table = new Map<number, Weights>();
  const identity = (unit: number): number[] => [PLAIN + 1 + unit];
  const accentWeight = (accent: string): number => PLAIN + 1 + ACCENTS.indexOf(accent);

  for (const [index, weight] of letterWeights().entries()) {
    table.set(CAPITALS.charCodeAt(index), [[weight], [PLAIN], [UPPER], [PLAIN]]);
    table.set(LETTERS.charCodeAt(index), [[weight], [PLAIN], [LOWER], [PLAIN]]);
  }
  for (const accent of ACCENTS) {
    const unit = accent.charCodeAt(0);
    if (unit < FIRST_PRIVATE_USE) table.set(unit, [[], [accentWeight(accent)], [], identity(unit)]);
  }
  for (const [variant, entries] of [SPELLINGS, VARIANT_SPELLINGS].entries()) {
    for (const entry of entries.split("|").slice(0, -1)) {
      const weights: Weights = [[], [], [], identity(entry.charCodeAt(0))];
      for (const part of entry.slice(1)) {
        const [letter, accent, letterCase] = table.get(part.charCodeAt(0)) ?? [[], [accentWeight(part)], []];
        weights[Level.letter].push(...letter);
        weights[Level.accent].push(...accent);
        weights[Level.case].push(...letterCase.map((weight) => weight + variant));
      }
      table.set(entry.charCodeAt(0), weights);
    }
  }
  return table;
}

/**
 * A letter weight is three bytes, laid out for short index keys. An ASCII character has a first byte to itself, and
 * zeros after it. The characters between two of those share a first byte and count up in the second.
 */
function letterWeights(): number[] {
  let lead = 0;
  let trail = 0;
  return Array.from(LETTERS, (letter) => {
    if (letter.charCodeAt(0) < ASCII_END) {
      trail = 0;
      return ++lead << 16;
    }
    if (trail === 0 || trail === 0xff) [lead, trail] = [lead + 1, 0];
    return (lead << 16) | (++trail << 8);
  });
}
