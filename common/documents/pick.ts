/**
 * Reads some attributes of a stored document and steps over the rest, which costs a fraction of parsing it.
 *
 * It relies on the text being as `stringifyJson` writes it: with no spaces, no name twice, and one spelling of each name.
 */
import { codeAt } from "../code-at.ts";
import { parseJson } from "../values/json.ts";
import { COMMA, endOfElement, endOfString, QUOTE } from "../values/json-scan.ts";
import { assign, type Value, type ValueObject } from "../values/value.ts";

/** Each name in the text is compared with each that is wanted, so past this many the whole document is parsed. */
const MOST_NAMES = 16;
/** Each search goes through the text anew, so past this many one walk is quicker. */
const MOST_SEARCHED = 4;
const ZERO = 0x30;
const BRACE = 0x7b;
/** So many digits are exact. V8 copies so short a slice, where a longer one would keep the whole document alive. */
const SHORT_VALUE = 14;

/** An attribute of which, if it is an object, only some members are wanted. */
export interface PartlyRead {
  readonly name: string;
  readonly members: readonly string[];
}

/** What it returns has those of `names` that the document has, and may have others. */
export function attributePicker(
  names: readonly string[] | undefined,
  partly: readonly PartlyRead[] = [],
): (stored: string) => ValueObject {
  if (names === undefined || names.length > MOST_NAMES) return (stored) => parseJson(stored) as ValueObject;
  const finder = new Finder(names, partly);
  return (stored) => pickFrom(stored, 0, finder);
}

/** The same from text to text. With no names, it gives the whole document. */
export function textPicker(names: readonly string[] = []): (stored: string) => string {
  if (names.length === 0 || names.length > MOST_NAMES) return (stored) => stored;
  const finder = new Finder(names, []);
  return (stored) => {
    let picked = "";
    for (let i = 0, count = finder.find(stored, 0); i < count; i++) {
      const { label, start } = finder.found[i] as Wanted;
      picked += (i === 0 ? '"' : ',"') + stored.slice(start - label.length, endOfElement(stored, start));
    }
    return `{${picked}}`;
  };
}

/** What it returns says where the value at `path` starts in a stored document, if it has one. */
export function pathFinder(path: readonly string[]): (stored: string) => number | undefined {
  const finders = path.map((name) => new Finder([name], []));
  return (stored) => {
    let at = 0;
    for (const finder of finders) {
      if (codeAt(stored, at) !== BRACE || finder.find(stored, at) === 0) return undefined;
      at = (finder.found[0] as Wanted).start;
    }
    return at;
  };
}

/** `brace` is where the object opens. */
function pickFrom(text: string, brace: number, finder: Finder): ValueObject {
  const picked: ValueObject = {};
  for (let i = 0, count = finder.find(text, brace); i < count; i++) {
    const { name, start, members } = finder.found[i] as Wanted;
    const isPartly = members !== undefined && codeAt(text, start) === BRACE;
    assign(picked, name, isPartly ? pickFrom(text, start, members) : valueIn(text, start, endOfElement(text, start)));
  }
  return picked;
}

interface Wanted {
  readonly name: string;
  /** What stands before its value, less the opening quote: `age":`. */
  readonly label: string;
  readonly members: Finder | undefined;
  /** Where its value starts, in the object in which it was last found. */
  start: number;
}

/** Finds where some members of an object are. */
class Finder {
  /** Begins with those that `find` has found, in the order of the text. */
  readonly found: Wanted[] = [];
  readonly #wanted: readonly Wanted[];
  /** A name that starts with punctuation could be made up of the end of one string and what follows it. */
  readonly #canSearch: boolean;

  constructor(names: readonly string[], partly: readonly PartlyRead[]) {
    this.#wanted = [...new Set(names)].map((name) => {
      const { members } = partly.find((each) => each.name === name) ?? {};
      const isPicked = members !== undefined && members.length <= MOST_NAMES;
      const label = `${JSON.stringify(name).slice(1)}:`;
      return { name, label, members: isPicked ? new Finder(members, []) : undefined, start: 0 };
    });
    this.#canSearch = names.length <= MOST_SEARCHED && names.every((name) => /^\w/.test(name));
  }

  /** Returns how many it has found. */
  find(text: string, brace: number): number {
    return (this.#canSearch ? this.#search(text, brace) : undefined) ?? this.#walk(text, brace);
  }

  /**
   * Searches for the labels, which is much quicker than stepping over each member. A quote after a comma or a brace is
   * not within a string, so what is found is a name. It is one of this object's if no other brace comes before it. If one
   * does, this gives up.
   */
  #search(text: string, brace: number): number | undefined {
    const { found } = this;
    const inner = text.indexOf("{", brace + 1);
    const closing = brace === 0 ? text.length : text.indexOf("}", brace);
    const certainUntil = inner < 0 ? closing : Math.min(inner, closing);
    let count = 0;
    for (const wanted of this.#wanted) {
      let at = text.indexOf(wanted.label, brace + 2);
      while (at >= 0 && at < certainUntil && !startsName(text, at, brace)) at = text.indexOf(wanted.label, at + 1);
      if (at < 0) continue;
      if (at >= certainUntil) return undefined;
      wanted.start = at + wanted.label.length;
      let place = count++;
      for (; place > 0 && (found[place - 1] as Wanted).start > at; place--) found[place] = found[place - 1] as Wanted;
      found[place] = wanted;
    }
    return count;
  }

  #walk(text: string, brace: number): number {
    let count = 0;
    for (let at = brace + 1; count < this.#wanted.length && codeAt(text, at) === QUOTE; ) {
      const start = endOfString(text, at) + 2;
      for (const wanted of this.#wanted) {
        if (wanted.label.length !== start - at - 1 || !text.startsWith(wanted.label, at + 1)) continue;
        wanted.start = start;
        this.found[count++] = wanted;
      }
      if (count === this.#wanted.length) break;
      const end = endOfElement(text, start);
      if (codeAt(text, end) !== COMMA) break;
      at = end + 1;
    }
    return count;
  }
}

function startsName(text: string, at: number, brace: number): boolean {
  return codeAt(text, at - 1) === QUOTE && (at - 2 === brace || codeAt(text, at - 2) === COMMA);
}

/** A short text or whole number, which many attributes are, is read without the cost of a call to the parser. */
function valueIn(text: string, start: number, end: number): Value {
  if (end - start > SHORT_VALUE) return parseJson(text.slice(start, end));
  if (codeAt(text, start) === QUOTE) {
    const content = text.slice(start + 1, end - 1);
    return content.includes("\\") ? parseJson(text.slice(start, end)) : content;
  }
  let number = 0;
  for (let at = start; at < end; at++) {
    const digit = codeAt(text, at) - ZERO;
    if (digit < 0 || digit > 9) return parseJson(text.slice(start, end));
    number = 10 * number + digit;
  }
  return number;
}
