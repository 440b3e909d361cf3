/**
 * What analyzers know of each character.
 *
 * Invariant: an analyzer's tokens depend on its definition and the text, and on nothing else. Each copy of a shard derives
 * its index from the log, and takes a document out by analysing it again, perhaps years later. If the tokens had changed,
 * copies would differ, old entries would stay for ever, and searches would miss words.
 *
 * `Intl.Segmenter`, `Intl.Collator`, `toLowerCase`, `normalize` and `\p{…}` all follow the ICU that Node.js was built with,
 * which changes even between minor releases. So this folder does their work from [fixed tables](table.ts) of Unicode 17 and
 * [fixed dictionaries](dictionary.ts). Characters that are added later are left as they are, and are part of no word.
 */
import { codesOfRun, fromHex, wordsOf } from "../../common/values/collation-text.ts";
import { TRAITS, WORD_CLASSES } from "./table.ts";

/** Those of https://www.unicode.org/reports/tr29/, with its "Format" and "ZWJ" as `extend`. Each is a bit, to make sets. */
export const WordClass = {
  newline: 1 << 0,
  extend: 1 << 1,
  flag: 1 << 2,
  katakana: 1 << 3,
  hebrew: 1 << 4,
  singleQuote: 1 << 5,
  doubleQuote: 1 << 6,
  midNumLet: 1 << 7,
  midLetter: 1 << 8,
  midNum: 1 << 9,
  numeric: 1 << 10,
  connector: 1 << 11,
  space: 1 << 12,
  letter: 1 << 13,
  /** The annex does not tell these apart. `han` has hiragana too, and `unspaced` is Thai and its like. */
  han: 1 << 14,
  ideograph: 1 << 15,
  hangul: 1 << 16,
  unspaced: 1 << 17,
} as const;

export const Trait = {
  pictograph: 1 << 18,
  alphanumeric: 1 << 19,
  accent: 1 << 20,
  cased: 1 << 21,
  caseIgnorable: 1 << 22,
} as const;

const CODES_END = 0x110000;
/** Few enough to be the arguments of a call. */
const CODES_PER_CALL = 4096;
const NOT_ASCII = /[^\0-\x7f]/;

let table: Int32Array | undefined;

/** By code point: the bit of its `WordClass`, if it has one, and those of its `Trait`s. */
export function characterTable(): Int32Array {
  table ??= readTable();
  return table;
}

function readTable(): Int32Array {
  const bits: Readonly<Record<string, number>> = { ...WordClass, ...Trait };
  const read = new Int32Array(CODES_END);
  let bit = 0;
  for (const word of [...wordsOf(WORD_CLASSES), ...wordsOf(TRAITS)]) {
    if (word.endsWith(":")) bit = bits[word.slice(0, -1)] as number;
    else for (const code of codesOfRun(word)) read[code] = (read[code] as number) | bit;
  }
  return read;
}

export function hasTrait(code: number, trait: number): boolean {
  return ((characterTable()[code] as number) & trait) !== 0;
}

/** Reads words such as `df=53+53`. */
export function readMapping(text: string): Map<number, number[]> {
  return new Map(
    wordsOf(text).map((word) => {
      const [code = 0, ...pieces] = word.split(/[=+]/).map(fromHex);
      return [code, pieces];
    }),
  );
}

export function isAscii(text: string): boolean {
  return !NOT_ASCII.test(text);
}

export function codesOf(text: string): number[] {
  const codes: number[] = [];
  for (let at = 0; at < text.length; at++) {
    const code = text.codePointAt(at) as number;
    if (code > 0xffff) at++;
    codes.push(code);
  }
  return codes;
}

export function textOf(codes: readonly number[]): string {
  let text = "";
  for (let at = 0; at < codes.length; at += CODES_PER_CALL)
    text += String.fromCodePoint(...codes.slice(at, at + CODES_PER_CALL));
  return text;
}
