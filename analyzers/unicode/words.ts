/**
 * Finds the boundaries of words, by the rules of https://www.unicode.org/reports/tr29/ and from
 * [fixed tables](characters.ts). Comments name those rules, as in "WB5".
 */
import { codeAt } from "../../common/code-at.ts";
import { after } from "../../common/values/combining-marks.ts";
import type { Spend } from "../analyzer.ts";
import { characterTable, Trait, WordClass } from "./characters.ts";
import { splitByDictionary } from "./dictionary.ts";

export type SpanVisitor = (start: number, end: number) => void;

const { newline, extend, flag, katakana, hebrew, singleQuote, doubleQuote, midNumLet, midLetter, midNum } = WordClass;
const { numeric, connector, space, letter, han, ideograph, hangul, unspaced } = WordClass;

const [CARRIAGE_RETURN, LINE_FEED, ZERO_WIDTH_JOINER] = [0x0d, 0x0a, 0x200d];
const ASCII_END = 0x80;
const MAY_BRIDGE = singleQuote | doubleQuote | midNumLet | midLetter | midNum;
const BEGINS_WORD = letter | hebrew | numeric | katakana | connector | han | ideograph | hangul | unspaced;
const NEEDS_DICTIONARY = han | katakana | unspaced;

/** Where the segment that begins at `start` ends, as the annex has it: each Chinese or Thai letter is one by itself. */
export function endOfSegment(text: string, start: number): number {
  return endByRules(text, start, letter | hebrew | hangul);
}

/** Visits the words of a text, as ICU finds them: with dictionaries for the scripts that are written without spaces. */
export function visitWords(text: string, visit: SpanVisitor, spend: Spend): void {
  const table = characterTable();
  const { length } = text;
  for (let start = 0; start < length; ) {
    // Most words are ASCII letters and digits before a space, and need no rules.
    let end = start;
    let unit = 0;
    for (; end < length; end++) {
      unit = codeAt(text, end);
      if (unit >= ASCII_END || ((table[unit] as number) & (letter | numeric)) === 0) break;
    }
    const isSettled =
      unit < ASCII_END && ((table[unit] as number) & (end > start ? MAY_BRIDGE | connector : connector)) === 0;
    if (!isSettled) {
      start = visitByRules(text, start, visit, spend);
      continue;
    }
    if (end > start) visit(start, end);
    start = end + 1;
  }
}

/** Visits the words of one segment, and returns its end. */
function visitByRules(text: string, start: number, visit: SpanVisitor, spend: Spend): number {
  const first = bitsAt(text, start);
  if ((first & BEGINS_WORD) === 0) return after(text, start);
  if ((first & (NEEDS_DICTIONARY | hangul)) === 0) {
    const end = endByRules(text, start, letter | hebrew);
    if ((first & connector) === 0 || end > endOfRun(text, after(text, start), extend)) visit(start, end);
    return end;
  }
  const end = endOfRun(text, start, extend | (first & (han | katakana) ? han | katakana : first & (hangul | unspaced)));
  if (first & hangul) visit(start, end);
  else splitByDictionary(text, start, end, visit, spend);
  return end;
}

function endByRules(text: string, start: number, letters: number): number {
  let last = bitsAt(text, start);
  let at = after(text, start);
  // WB3 to WB3d
  if (last & newline) return codeAt(text, start) === CARRIAGE_RETURN && codeAt(text, at) === LINE_FEED ? at + 1 : at;
  if (last & space) at = endOfRun(text, at, space);
  for (;;) {
    // WB4
    at = endOfRun(text, at, extend);
    const next = bitsAt(text, at);
    if (joins(last, next, letters) || (next & Trait.pictograph && codeAt(text, at - 1) === ZERO_WIDTH_JOINER)) {
      // WB15 and WB16: flags are pairs.
      last = next & ~flag;
      at = after(text, at);
      continue;
    }
    if ((next & MAY_BRIDGE) === 0) return at;
    const beyond = endOfRun(text, after(text, at), extend);
    const third = bitsAt(text, beyond);
    // WB7a
    if (!bridges(last, next, third, letters)) return last & hebrew && next & singleQuote ? beyond : at;
    last = third;
    at = after(text, beyond);
  }
}

/** WB5, WB8 to WB10, and WB13 to WB16. */
function joins(last: number, next: number, letters: number): boolean {
  if (last & (letters | numeric)) return (next & (letters | numeric | connector)) !== 0;
  if (last & connector) return (next & (letters | numeric | connector | katakana)) !== 0;
  if (last & katakana) return (next & (katakana | connector)) !== 0;
  return (last & next & flag) !== 0;
}

/** WB6, WB7, WB7b, WB7c, WB11 and WB12: "can't" and "3.14" are words. */
function bridges(last: number, middle: number, next: number, letters: number): boolean {
  if (middle & doubleQuote) return (last & next & hebrew) !== 0;
  if (last & letters && next & letters) return (middle & midNum) === 0;
  return (last & next & numeric) !== 0 && (middle & midLetter) === 0;
}

function bitsAt(text: string, at: number): number {
  return at < text.length ? (characterTable()[text.codePointAt(at) as number] as number) : 0;
}

function endOfRun(text: string, at: number, classes: number): number {
  while (bitsAt(text, at) & classes) at = after(text, at);
  return at;
}
