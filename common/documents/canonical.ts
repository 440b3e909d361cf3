/**
 * Takes a client's document apart without parsing it, if its text is *canonical*: just what `stringifyJson` would write
 * for it, and so what we would store. `JSON.stringify` and most libraries' compact output give such text.
 *
 * Invariant: a text that is accepted is valid JSON, and parsing and writing it would give the same text. Any other is
 * declined, and so are a few that are canonical but rare. The caller parses those, and finds any error that way.
 */
import { codeAt } from "../code-at.ts";
import { parseJson } from "../values/json.ts";
import { COMMA, isDigit, QUOTE } from "../values/json-scan.ts";
import { assign, type ValueObject } from "../values/value.ts";
import { SYSTEM_ATTRIBUTES } from "./stored.ts";

export interface SplitDocument {
  /** Its system attributes, and those that were asked for. */
  readonly attributes: ValueObject;
  /** The text without the system attributes. */
  readonly body: string;
  /** As `countValues` has it. */
  readonly values: number;
}

/** Each name is compared with those before it in its object. */
const MOST_ATTRIBUTES = 128;
/** The scan recurses. */
const MOST_LEVELS = 32;
/** No longer text is scanned at a stroke, and none this short can pass the limit on long names. */
const LONGEST_TEXT = 256 * 1024;
const EXACT_DIGITS = 15;
const DECLINED = -1;

const [BACKSLASH, COLON, SPACE, ZERO, NINE] = [0x5c, 0x3a, 0x20, 0x30, 0x39];
const [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = [0x7b, 0x7d, 0x5b, 0x5d];
const SURROGATES = { from: 0xd800, to: 0xe000 };
const SHORT_ESCAPES = new Set(Array.from('"\\bfnrt', (char) => char.charCodeAt(0)));
const WORDS = ["true", "false", "null"];

export class CanonicalReader {
  readonly #maxDepth: number;
  readonly #wanted: { readonly name: string; readonly quoted: string; readonly hash: number }[] = [];
  /** The hashes of the names so far in the objects that are open, up to `#nameCount`. */
  readonly #names = new Int32Array(MOST_LEVELS * MOST_ATTRIBUTES);
  #nameCount = 0;
  #text = "";
  /** Of the string that was scanned last. */
  #hash = 0;
  #values = 0;
  #attributes: ValueObject = {};
  /** The members that stay in the body, each followed by a comma, up to `#keptTo` of the text. */
  #kept = "";
  #keptTo = 0;

  /** `names` are the attributes whose values the caller needs. `maxDepth` is as for `parseJson`. */
  constructor(names: readonly string[], maxDepth: number) {
    this.#maxDepth = Math.min(maxDepth, MOST_LEVELS);
    for (const name of new Set([...SYSTEM_ATTRIBUTES, ...names])) {
      this.#text = JSON.stringify(name);
      if (this.#endOfString(0) !== DECLINED) this.#wanted.push({ name, quoted: this.#text, hash: this.#hash });
    }
  }

  split(text: string): SplitDocument | undefined {
    const { length } = text;
    if (length > LONGEST_TEXT || codeAt(text, 0) !== OPEN_BRACE) return undefined;
    this.#text = text;
    this.#nameCount = 0;
    this.#values = 1;
    this.#attributes = {};
    this.#kept = "";
    this.#keptTo = 1;
    if (this.#endOfValue(0, 0) !== length) return undefined;
    let body = text;
    if (this.#keptTo === length) body = `{${this.#kept.slice(0, -1)}}`;
    else if (this.#keptTo > 1) body = `{${this.#kept}${text.slice(this.#keptTo)}`;
    return { attributes: this.#attributes, body, values: this.#values };
  }

  /** These all give the index after what starts at `start`, or `DECLINED`. */
  #endOfValue(start: number, depth: number): number {
    const char = codeAt(this.#text, start);
    if (char === QUOTE) return this.#endOfString(start);
    if (char === OPEN_BRACE || char === OPEN_BRACKET) {
      return depth < this.#maxDepth ? this.#endOfContainer(start, char === OPEN_BRACE, depth + 1) : DECLINED;
    }
    if (char <= NINE) return this.#endOfNumber(start);
    for (const word of WORDS) if (this.#text.startsWith(word, start)) return start + word.length;
    return DECLINED;
  }

  #endOfContainer(start: number, isObject: boolean, depth: number): number {
    const text = this.#text;
    const close = isObject ? CLOSE_BRACE : CLOSE_BRACKET;
    const firstName = this.#nameCount;
    let at = start;
    do {
      this.#values++;
      if (at === start && codeAt(text, at + 1) === close) return at + 2;
      at = isObject ? this.#endOfMember(at + 1, firstName, depth) : this.#endOfValue(at + 1, depth);
      if (at === DECLINED) return DECLINED;
    } while (codeAt(text, at) === COMMA);
    this.#nameCount = firstName;
    return codeAt(text, at) === close ? at + 1 : DECLINED;
  }

  #endOfMember(start: number, firstName: number, depth: number): number {
    const text = this.#text;
    // JavaScript moves names that are numbers to the front.
    if (codeAt(text, start) !== QUOTE || isDigit(codeAt(text, start + 1))) return DECLINED;
    const colon = this.#endOfString(start);
    if (colon === DECLINED || codeAt(text, colon) !== COLON) return DECLINED;
    const hash = this.#hash;
    if (this.#nameCount - firstName === MOST_ATTRIBUTES) return DECLINED;
    for (let i = firstName; i < this.#nameCount; i++) if (this.#names[i] === hash) return DECLINED;
    this.#names[this.#nameCount++] = hash;

    const end = this.#endOfValue(colon + 1, depth);
    if (depth > 1 || end === DECLINED) return end;
    for (const wanted of this.#wanted) {
      if (wanted.hash === hash && text.startsWith(wanted.quoted, start)) this.#take(wanted.name, start, colon, end);
    }
    return end;
  }

  #take(name: string, start: number, colon: number, end: number): void {
    assign(this.#attributes, name, parseJson(this.#text.slice(colon + 1, end)));
    if (!SYSTEM_ATTRIBUTES.includes(name)) return;
    this.#kept += this.#text.slice(this.#keptTo, start);
    this.#keptTo = end + 1;
  }

  #endOfString(start: number): number {
    const text = this.#text;
    let hash = 0;
    let at = start + 1;
    for (let char = codeAt(text, at); char !== QUOTE; char = codeAt(text, ++at)) {
      // Past the end of the text, `char` is NaN.
      if (!(char >= SPACE) || (char >= SURROGATES.from && char < SURROGATES.to)) return DECLINED;
      if (char === BACKSLASH && !SHORT_ESCAPES.has(codeAt(text, ++at))) return DECLINED;
      hash = (Math.imul(hash, 31) + char) | 0;
    }
    this.#hash = hash;
    return at + 1;
  }

  #endOfNumber(start: number): number {
    const text = this.#text;
    let end = start;
    while (isDigit(codeAt(text, end))) end++;
    const digits = end - start;
    while (isInNumber(codeAt(text, end))) end++;
    if (digits === end - start && digits > 0 && digits <= EXACT_DIGITS && codeAt(text, start) !== ZERO) return end;
    const literal = text.slice(start, end);
    return JSON.stringify(Number(literal)) === literal ? end : DECLINED;
  }
}

/** A digit, or one of `+-.e`. */
function isInNumber(char: number): boolean {
  return isDigit(char) || char === 0x2b || char === 0x2d || char === 0x2e || char === 0x65;
}
