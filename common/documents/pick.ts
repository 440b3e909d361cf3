/**
 * Reads some attributes of a stored document and steps over the rest, which costs a fraction of parsing it.
 *
 * It relies on the text being as `stringifyJson` writes it: with no spaces, no name twice, and one spelling of each name.
 */
import { codeAt } from "../code-at.ts";
import { parseJson } from "../values/json.ts";
import { endOfElement, endOfString, QUOTE } from "../values/json-scan.ts";
import { assign, type Value, type ValueObject } from "../values/value.ts";

/** Each name in the text is compared with each that is wanted, so past this many the whole document is parsed. */
const MOST_NAMES = 16;
const ZERO = 0x30;
const EXACT_DIGITS = 15;

/** What it returns has those of `names` that the document has, and may have others. */
export function attributePicker(names: readonly string[] | undefined): (stored: string) => ValueObject {
  if (names === undefined || names.length > MOST_NAMES) return (stored) => parseJson(stored) as ValueObject;
  const wanted = [...new Set(names)].map((name) => ({ name, quoted: JSON.stringify(name) }));
  return (stored) => {
    const picked: ValueObject = {};
    for (let at = 1, missing = wanted.length; missing > 0 && codeAt(stored, at) === QUOTE; ) {
      const colon = endOfString(stored, at) + 1;
      const end = endOfElement(stored, colon + 1);
      for (const { name, quoted } of wanted) {
        if (quoted.length !== colon - at || !stored.startsWith(quoted, at)) continue;
        assign(picked, name, valueIn(stored, colon + 1, end));
        missing--;
      }
      at = end + 1;
    }
    return picked;
  };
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

/** A short whole number, which many attributes are, is read without the cost of a call to the parser. */
function valueIn(text: string, start: number, end: number): Value {
  let number = 0;
  for (let at = start; at < end; at++) {
    const digit = codeAt(text, at) - ZERO;
    if (digit < 0 || digit > 9 || at - start === EXACT_DIGITS) return parseJson(text.slice(start, end));
    number = 10 * number + digit;
  }
  return number;
}
