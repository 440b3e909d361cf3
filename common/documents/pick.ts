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
const ZERO = 0x30;
const BRACE = 0x7b;
/** So many digits are exact. V8 copies so short a slice, where a longer one would keep the whole document alive. */
const SHORT_VALUE = 14;

/** An attribute of which, if it is an object, only some members are wanted. */
export interface PartlyRead {
  readonly name: string;
  readonly members: readonly string[];
}

interface Wanted {
  readonly name: string;
  readonly quoted: string;
  readonly members: readonly Wanted[] | undefined;
}

/** What it returns has those of `names` that the document has, and may have others. */
export function attributePicker(
  names: readonly string[] | undefined,
  partly: readonly PartlyRead[] = [],
): (stored: string) => ValueObject {
  if (names === undefined || names.length > MOST_NAMES) return (stored) => parseJson(stored) as ValueObject;
  const wanted = wantedOf(names, partly);
  return (stored) => pickFrom(stored, 0, wanted);
}

function wantedOf(names: readonly string[], partly: readonly PartlyRead[]): Wanted[] {
  return [...new Set(names)].map((name) => {
    const { members } = partly.find((each) => each.name === name) ?? {};
    const isPicked = members !== undefined && members.length <= MOST_NAMES;
    return { name, quoted: JSON.stringify(name), members: isPicked ? wantedOf(members, []) : undefined };
  });
}

/** `start` is at the object's brace. */
function pickFrom(text: string, start: number, wanted: readonly Wanted[]): ValueObject {
  const picked: ValueObject = {};
  for (let at = start + 1, missing = wanted.length; missing > 0 && codeAt(text, at) === QUOTE; ) {
    const colon = endOfString(text, at) + 1;
    let found: Wanted | undefined;
    for (const each of wanted) if (each.quoted.length === colon - at && text.startsWith(each.quoted, at)) found = each;
    const members = codeAt(text, colon + 1) === BRACE ? found?.members : undefined;
    if (found !== undefined) missing--;
    if (members !== undefined) assign(picked, (found as Wanted).name, pickFrom(text, colon + 1, members));
    if (members !== undefined && missing === 0) break;
    const end = endOfElement(text, colon + 1);
    if (found !== undefined && members === undefined) assign(picked, found.name, valueIn(text, colon + 1, end));
    if (codeAt(text, end) !== COMMA) break;
    at = end + 1;
  }
  return picked;
}

/** The same from text to text. With no names, it gives the whole document. */
export function textPicker(names: readonly string[] = []): (stored: string) => string {
  if (names.length === 0 || names.length > MOST_NAMES) return (stored) => stored;
  const wanted = [...new Set(names)].map((name) => JSON.stringify(name));
  return (stored) => {
    let picked = "";
    for (let at = 1, missing = wanted.length; missing > 0 && codeAt(stored, at) === QUOTE; ) {
      const colon = endOfString(stored, at) + 1;
      const end = endOfElement(stored, colon + 1);
      for (const quoted of wanted) {
        if (quoted.length !== colon - at || !stored.startsWith(quoted, at)) continue;
        picked += stored.slice(picked === "" ? at : at - 1, end);
        missing--;
      }
      at = end + 1;
    }
    return `{${picked}}`;
  };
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
