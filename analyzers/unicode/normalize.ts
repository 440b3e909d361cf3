/** Unicode's normal forms C and D, and its mappings of case, from [fixed tables](characters.ts). All work on code points. */

import { HANGUL } from "../../common/values/collation.ts";
import { MARKS } from "../../common/values/collation-table.ts";
import { codesOfRun, wordsOf } from "../../common/values/collation-text.ts";
import { hasTrait, readMapping, Trait } from "./characters.ts";
import { LOWER_CASE, PAIRS, REPLACED, UPPER_CASE } from "./table.ts";

type Codes = readonly number[];
type Mapping = ReadonlyMap<number, Codes>;

export type Case = "lower" | "upper" | "none";

/** No character before these has a decomposition, or is a mark or the second of a pair. */
const FIRST_COMPOSED = 0xc0;
const FIRST_MARK = 0x300;
const [SIGMA, FINAL_SIGMA] = [0x3a3, 0x3c2];
const [CAPITAL_I, SMALL_I, DOTTED_CAPITAL_I, DOTLESS_SMALL_I] = [0x49, 0x69, 0x130, 0x131];
const HANGUL_INITIALS = 19;

class Tables {
  readonly lower = readMapping(LOWER_CASE);
  readonly upper = readMapping(UPPER_CASE);
  /** Turkish and Azeri have two letters "i". */
  readonly turkic = {
    lower: new Map([...this.lower, [CAPITAL_I, [DOTLESS_SMALL_I]], [DOTTED_CAPITAL_I, [SMALL_I]]]),
    upper: new Map([...this.upper, [SMALL_I, [DOTTED_CAPITAL_I]]]),
  };
  readonly decompositions = readMapping(REPLACED);
  /** By the second of the pair, and then by the first. */
  readonly compositions = new Map<number, Map<number, number>>();
  /** The place of each mark's class in the canonical order, from 1. */
  readonly markClasses = new Map<number, number>();

  constructor() {
    for (const [code, pair] of readMapping(PAIRS)) {
      const [first = 0, second = 0] = pair;
      this.decompositions.set(code, pair);
      this.compositions.set(second, (this.compositions.get(second) ?? new Map()).set(first, code));
    }
    for (const [place, runs] of wordsOf(MARKS).entries())
      for (const code of runs.split(",").flatMap(codesOfRun)) this.markClasses.set(code, place + 1);
  }
}

let loaded: Tables | undefined;

function tables(): Tables {
  loaded ??= new Tables();
  return loaded;
}

function markClassOf(code: number): number {
  return code < FIRST_MARK ? 0 : (tables().markClasses.get(code) ?? 0);
}

/** Form D. */
export function decompose(codes: Codes): number[] {
  const result: number[] = [];
  for (const code of codes) addPieces(result, code);
  for (let start = 0; start < result.length; start++) {
    let end = start;
    while (end < result.length && markClassOf(result[end] as number) !== 0) end++;
    if (end - start > 1) {
      const marks = result.slice(start, end).sort((a, b) => markClassOf(a) - markClassOf(b));
      for (const [offset, mark] of marks.entries()) result[start + offset] = mark;
    }
    start = end;
  }
  return result;
}

function addPieces(result: number[], code: number): void {
  const { first, last, initial, vowel, final, vowels, finals } = HANGUL;
  if (code >= first && code <= last) {
    const [open, closing] = [Math.floor((code - first) / finals), (code - first) % finals];
    result.push(initial + Math.floor(open / vowels), vowel + (open % vowels));
    if (closing > 0) result.push(final + closing);
    return;
  }
  const pieces = code < FIRST_COMPOSED ? undefined : tables().decompositions.get(code);
  if (pieces === undefined) result.push(code);
  else for (const piece of pieces) addPieces(result, piece);
}

/** From form D to form C. */
export function compose(codes: Codes): number[] {
  const result: number[] = [];
  let base = -1;
  /** Of the last mark that has stayed after the base. It keeps those of its own class, and all letters, from the base. */
  let lastClass = -1;
  for (const code of codes) {
    const markClass = markClassOf(code);
    const composed = base >= 0 && lastClass < markClass ? compositionOf(result[base] as number, code) : undefined;
    if (composed !== undefined) {
      result[base] = composed;
      continue;
    }
    if (markClass === 0) base = result.length;
    lastClass = markClass === 0 ? -1 : markClass;
    result.push(code);
  }
  return result;
}

function compositionOf(a: number, b: number): number | undefined {
  if (b < FIRST_MARK) return undefined;
  const { first, last, initial, vowel, final, vowels, finals } = HANGUL;
  if (a >= initial && a < initial + HANGUL_INITIALS && b >= vowel && b < vowel + vowels)
    return first + ((a - initial) * vowels + b - vowel) * finals;
  if (a >= first && a <= last && (a - first) % finals === 0 && b > final && b < final + finals) return a + b - final;
  return tables().compositions.get(b)?.get(a);
}

/** The result is in form C. */
export function withoutAccents(codes: Codes): number[] {
  const bare = decompose(codes).filter((code) => !hasTrait(code, Trait.accent));
  // An accent may have stood between two other marks, which then have to be put in order.
  return compose(bare.some((code) => markClassOf(code) !== 0) ? decompose(bare) : bare);
}

export function isTurkic(language: string): boolean {
  return language === "tr" || language === "az";
}

export function withCase(codes: Codes, wanted: Case, language = ""): Codes {
  if (wanted === "none") return codes;
  const mapping: Mapping = (isTurkic(language) ? tables().turkic : tables())[wanted];
  const result: number[] = [];
  for (let at = 0; at < codes.length; at++) {
    const code = codes[at] as number;
    const pieces = code === SIGMA && wanted === "lower" && endsWord(codes, at) ? [FINAL_SIGMA] : mapping.get(code);
    if (pieces === undefined) result.push(code);
    else for (const piece of pieces) result.push(piece);
  }
  return result;
}

function endsWord(codes: Codes, at: number): boolean {
  const meetsLetter = (step: 1 | -1): boolean => {
    let next = at + step;
    while (codes[next] !== undefined && hasTrait(codes[next] as number, Trait.caseIgnorable)) next += step;
    return codes[next] !== undefined && hasTrait(codes[next] as number, Trait.cased);
  };
  return meetsLetter(-1) && !meetsLetter(1);
}
