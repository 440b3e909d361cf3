/**
 * The order of strings. It is ICU's root order, upper case first, from a fixed table, so it never changes with Node's ICU.
 *
 * Each character has weights at four levels, and a level matters only if the whole strings tie at those before it:
 *
 *   1. letters   "a" < "B" < "c". Spaces, punctuation, symbols and digits come first, then the letters of each script,
 *                then all that the table lacks, by code point. Control characters weigh nothing.
 *   2. accents   "role" < "rôle" < "roles"
 *   3. forms     "Role" < "role" < "rôle". Besides case, these tell "ア" from "あ", and "²" from "2".
 *   4. identity  tells apart what is left, such as "é" from "e" with a combining accent. So the order is total.
 *
 * A *contraction* is a few characters that weigh as one. Thai "เก" sorts as "กเ", and "и" with a breve as "й". No ASCII
 * character continues a contraction, and none has its letter changed by one. So ASCII needs no table, which is loaded
 * when other text is first met.
 *
 * Where several marks are on one letter, they are read in their [canonical order](./combining-marks.ts), and a contraction
 * may skip some: "и" with a dot below and a breve is "й" with a dot below.
 *
 * Index keys hold these weights, which makes them part of the storage format.
 */
import { codeAt } from "../code-at.ts";
import { LETTERS, SPELLINGS } from "./collation-table.ts";
import { codesOfRun, fromHex, LISTED_END, wordsOf } from "./collation-text.ts";
import { after, CombiningMarks } from "./combining-marks.ts";

export const Level = { letter: 0, accent: 1, form: 2, identity: 3 } as const;
export type Level = (typeof Level)[keyof typeof Level];

/** What follows the last weight of a string. */
export const END = 0;
/** The accent weight of most letters, and the identity weight of a character that the first three levels determine. */
export const PLAIN = 1;
/** The forms of ASCII. A letter without case has the second. All others lie above the first, and below 256. */
export const UPPER = 1;
export const LOWER = 128;

/**
 * A letter weight has three bytes, of which the first is its *lead*. The leads are laid out for short index keys:
 *
 *   up to LAST_ASCII_LEAD   an ASCII character, with zeros; then the letters between it and the next, counting up
 *   below FIRST_LONG_LEAD   256 letters each, with a zero for the last byte: all the alphabets and syllabaries
 *   the rest                65,536 each: Han, and what the table lacks
 *
 * An ASCII character's lead is its place here, from 1. Those marked "·" are unused. Documents' keys have had these leads
 * since format 1, so no upgrade need move a document.
 */
const ASCII_ORDER =
  "\t\n\v\f\r· ·_·-·,;·:!·?·.·'·\"·()[]{}·@*·/\\&·#%·`·^·+·<=>·|·~·$·0123456789a·b·c·d·e·f·g·h·i·j·k·l·m·n·o·p·q·r·s·t·u·v·w·xy·z";
export const LAST_ASCII_LEAD = ASCII_ORDER.length;
export const FIRST_LONG_LEAD = 0xdc;
const SHORT_LETTERS = (FIRST_LONG_LEAD - LAST_ASCII_LEAD - 1) << 8;

const ASCII_END = 0x80;
const CODES_END = 0x110000;
/** U+FFFE is made to sort first, to separate fields. Its lead is that of `END`, and its next byte is above any accent's. */
const SEPARATOR = { code: 0xfffe, weight: 0xff00 };
/** In UTF-16 units. */
const LONGEST_CONTRACTION = 6;
const PART = /^(\w*)\^?(\w*):?(\w*)$/;
export const HANGUL = {
  first: 0xac00,
  last: 0xd7a3,
  initial: 0x1100,
  vowel: 0x1161,
  final: 0x11a7,
  vowels: 21,
  finals: 28,
};

/** Of a character, or a contraction, that is more than a letter in its usual form. `length` is in UTF-16 units. */
interface Spelling {
  readonly length: number;
  readonly weights: readonly [letter: number[], accent: number[], form: number[], identity: number[]];
}

const USUAL_WEIGHTS = [END, PLAIN, LOWER, PLAIN] as const;
const NO_WEIGHTS: readonly number[] = [];
/** Zero for those that weigh nothing. */
const ASCII_LETTER_WEIGHTS = Int32Array.from(
  { length: ASCII_END },
  (_, unit) => (ASCII_ORDER.indexOf(String.fromCharCode(unit).toLowerCase()) + 1) << 16,
);
const ASCII_SPELLINGS = Array.from(ASCII_LETTER_WEIGHTS, (letter, unit): Spelling => {
  if (letter === 0) return { length: 1, weights: [[], [], [], identityOf([unit])] };
  return { length: 1, weights: [[letter], [PLAIN], [unit >= 0x41 && unit <= 0x5a ? UPPER : LOWER], [PLAIN]] };
});

let loaded: Table | undefined;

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

/** The start of `text` that has the same letters whatever follows `text`. */
export function settledStart(text: string): string {
  if (!(codeAt(text, text.length - 1) >= ASCII_END)) return text;
  const whole = table().marks.withoutLastMarks(text.replace(/[\ud800-\udbff]$/, ""));
  let end = Math.max(0, whole.length - LONGEST_CONTRACTION);
  while (end < whole.length && !table().unfinished.has(whole.slice(end))) end++;
  while (end > 0 && mayContinue(whole, end)) end--;
  return whole.slice(0, end);
}

/** Reads a string's weights at one level. */
export class WeightReader {
  readonly #text: string;
  readonly #level: Level;
  #at: number;
  /** Those of the character before `#at`, and how many of them have been read. */
  #weights = NO_WEIGHTS;
  #taken = 0;

  constructor(text: string, level: Level, start = 0) {
    this.#text = text;
    this.#level = level;
    this.#at = start;
  }

  next(): number {
    const text = this.#text;
    while (this.#taken === this.#weights.length) {
      const at = this.#at;
      if (at >= text.length) return END;
      const code = text.codePointAt(at) as number;
      const isAscii = code < ASCII_END && (at + 1 === text.length || codeAt(text, at + 1) < ASCII_END);
      const spelling = isAscii ? ASCII_SPELLINGS[code] : table().spellingAt(text, at, code);
      this.#at += spelling?.length ?? (code > 0xffff ? 2 : 1);
      if (!isAscii && table().marks.areStackedAt(text, this.#at)) {
        this.#at = table().marks.endOfMarks(text, this.#at);
        this.#weights = table().stackedWeights(text.slice(at, this.#at), this.#level);
      } else if (spelling === undefined) {
        return table().usualWeight(code, this.#level);
      } else {
        this.#weights = spelling.weights[this.#level];
      }
      this.#taken = 0;
    }
    return this.#weights[this.#taken++] as number;
  }
}

function asciiWeight(unit: number): number {
  return unit < ASCII_END ? (ASCII_LETTER_WEIGHTS[unit] as number) : 0;
}

/** The strings are the same before `start`. */
function compareByLevels(a: string, b: string, start: number): number {
  while (start > 0 && (mayContinue(a, start) || mayContinue(b, start))) start--;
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

/** Whether the unit at `at` may weigh as one with what is before it, or change places with it. */
function mayContinue(text: string, at: number): boolean {
  const unit = codeAt(text, at);
  if (!(unit >= ASCII_END)) return false;
  if (unit >= 0xdc00 && unit <= 0xdfff) return true;
  return table().marks.isMarkAt(text, at) || table().isJoint(text, at);
}

function jointOf(first: number, second: number): number {
  return (first << 16) | second;
}

function identityOf(codes: readonly number[]): number[] {
  const weights: number[] = [];
  for (const code of codes) addIdentity(weights, code);
  return weights;
}

/** Each weight fits in two bytes, and they sort as the code points do. */
function addIdentity(weights: number[], code: number): void {
  const least = PLAIN + 1;
  if (code < 0xf000) weights.push(least + code);
  else weights.push(least + 0xf000 + (code >> 12), least + (code & 0xfff));
}

function table(): Table {
  loaded ??= new Table();
  return loaded;
}

class Table {
  readonly marks = new CombiningMarks();
  /** Each two units that are neighbours in a contraction. */
  readonly #joints = new Set<number>();
  /** The starts of contractions. */
  readonly unfinished = new Set<string>();
  /** Their first code points. */
  readonly #firsts = new Set<number>();
  /** By code point, or zero. */
  readonly #letters = new Int32Array(LISTED_END);
  /** Of the letters after "z". */
  #count = 0;
  readonly #spellings = new Map<number, Spelling>(ASCII_SPELLINGS.entries());
  readonly #contractions = new Map<string, Spelling>();

  constructor() {
    this.#readLetters();
    this.#readSpellings();
  }

  letterWeight(code: number): number {
    const listed = code < LISTED_END ? (this.#letters[code] as number) : 0;
    // U+FFFF is made to sort last, for the ends of ranges, and the replacement character just before it.
    return listed || weightAfterAscii(this.#count + (code === 0xfffd || code === 0xffff ? CODES_END + code : code));
  }

  /** Whether some contraction has the unit at `at` after the one before it. */
  isJoint(text: string, at: number): boolean {
    const unit = codeAt(text, at);
    return unit >= ASCII_END && this.#joints.has(jointOf(codeAt(text, at - 1), unit));
  }

  /** Of a character that has no spelling. */
  usualWeight(code: number, level: Level): number {
    return level === Level.letter ? this.letterWeight(code) : USUAL_WEIGHTS[level];
  }

  /** Of one letter with several marks. A contraction can take the first mark that is left of each class. */
  stackedWeights(text: string, level: Level): number[] {
    const weights: number[] = [];
    if (level === Level.identity) {
      for (let at = 0; at < text.length; at = after(text, at)) addIdentity(weights, text.codePointAt(at) as number);
      return weights;
    }
    const { base, marks } = this.marks.split(text);
    const add = (code: number, unit?: string): void => {
      const spelling = unit === undefined ? this.#spellings.get(code) : this.spellingAt(unit, 0, code);
      if (spelling === undefined) weights.push(this.usualWeight(code, level));
      else for (const weight of spelling.weights[level]) weights.push(weight);
    };
    if (base !== "") add(base.codePointAt(0) as number, this.#withMarks(base, marks));
    for (const ofClass of marks) {
      for (let mark = ofClass.pop(); mark !== undefined; mark = ofClass.pop())
        add(mark, this.#firsts.has(mark) ? this.#withMarks(String.fromCodePoint(mark), marks) : undefined);
    }
    return weights;
  }

  /** The longest contraction that `start` makes with some of `marks`, from which it takes those. */
  #withMarks(start: string, marks: readonly number[][]): string {
    let unit = start;
    for (const ofClass of marks) {
      while (ofClass.length > 0 && this.#contractions.has(unit + String.fromCodePoint(ofClass.at(-1) as number)))
        unit += String.fromCodePoint(ofClass.pop() as number);
    }
    return unit;
  }

  /** `code` is the code point at `at`. */
  spellingAt(text: string, at: number, code: number): Spelling | undefined {
    const next = at + (code > 0xffff ? 2 : 1);
    if (this.isJoint(text, next)) {
      let longest: Spelling | undefined;
      for (let end = next + 1; this.isJoint(text, end - 1) && end - at <= LONGEST_CONTRACTION; end++)
        longest = this.#contractions.get(text.slice(at, end)) ?? longest;
      if (longest !== undefined) return longest;
    }
    return (
      this.#spellings.get(code) ?? (code >= HANGUL.first && code <= HANGUL.last ? this.#spellHangul(code) : undefined)
    );
  }

  #readLetters(): void {
    let weight = 0;
    this.#letters[SEPARATOR.code] = SEPARATOR.weight;
    for (const run of wordsOf(LETTERS)) {
      for (const code of codesOfRun(run)) {
        if (code < ASCII_END) weight = asciiWeight(code);
        else weight = weight >> 16 < LAST_ASCII_LEAD ? weight + 1 : weightAfterAscii(this.#count++);
        this.#letters[code] = weight;
      }
    }
  }

  #readSpellings(): void {
    /** The first character that is just a letter in some form needs no identity, which keeps capitals short. */
    const taken = new Set<string>();
    for (const word of wordsOf(SPELLINGS)) {
      const [name = "", parts = ""] = word.split("=");
      const codes = name.split("+").map(fromHex);
      const isFirstForm = codes.length === 1 && /^\w+:\w+$/.test(parts) && !taken.has(parts);
      if (isFirstForm) taken.add(parts);
      const weights: Spelling["weights"] = [[], [], [], isFirstForm ? [PLAIN] : identityOf(codes)];
      for (const part of parts === "" ? [] : parts.split(",")) {
        const [, letter, accent, form] = PART.exec(part) as RegExpExecArray;
        if (letter) weights[Level.letter].push(this.letterWeight(fromHex(letter)));
        weights[Level.accent].push(accent ? fromHex(accent) : PLAIN);
        weights[Level.form].push(form ? fromHex(form) : LOWER);
      }
      const text = String.fromCodePoint(...codes);
      if (codes.length === 1) this.#spellings.set(codes[0] as number, { length: text.length, weights });
      else this.#addContraction(text, weights);
    }
  }

  #addContraction(text: string, weights: Spelling["weights"]): void {
    this.#contractions.set(text, { length: text.length, weights });
    this.#firsts.add(text.codePointAt(0) as number);
    for (let at = 1; at < text.length; at++) {
      this.#joints.add(jointOf(codeAt(text, at - 1), codeAt(text, at)));
      this.unfinished.add(text.slice(0, at));
    }
  }

  #spellHangul(code: number): Spelling {
    const { first, initial, vowel, final, vowels, finals } = HANGUL;
    const [open, closing] = [Math.floor((code - first) / finals), (code - first) % finals];
    const jamo = [
      initial + Math.floor(open / vowels),
      vowel + (open % vowels),
      ...(closing > 0 ? [final + closing] : []),
    ];
    const weightsAt = (level: Level): number[] =>
      jamo.flatMap((part) => this.#spellings.get(part)?.weights[level] ?? this.usualWeight(part, level));
    const weights = [
      weightsAt(Level.letter),
      weightsAt(Level.accent),
      weightsAt(Level.form),
      identityOf([code]),
    ] as const;
    const spelling: Spelling = { length: 1, weights };
    this.#spellings.set(code, spelling);
    return spelling;
  }
}

function weightAfterAscii(rank: number): number {
  if (rank < SHORT_LETTERS) return ((LAST_ASCII_LEAD + 1) << 16) + (rank << 8);
  return (FIRST_LONG_LEAD << 16) + rank - SHORT_LETTERS;
}
