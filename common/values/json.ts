/**
 * JSON that keeps 64-bit integers exact, at close to the speed of the built-in functions.
 *
 * `JSON.parse` does all the parsing. One scan comes first, to bound the nesting before any memory is spent on it and to
 * find the *wide* numbers, those of magnitude 2^53 or more. Each of them is swapped in the text for a stand-in, the
 * n-th for 2^53 + 2n, and swapped back in the result, where every number that large must be a stand-in. Most texts can
 * be seen to need no scan.
 */
import { codeAt } from "../code-at.ts";
import { type ArangoError, messageOf, refusal } from "../errors.ts";
import { LIMIT_FLAGS } from "../limits.ts";
import { hasEscapedName, isFollowedByColon, parseWithNumberedNames } from "./json-names.ts";
import { closes, countValues, endOfElement, endOfString, isDigit, opens, QUOTE } from "./json-scan.ts";
import { assign, type Value, type ValueObject } from "./value.ts";

const FIRST_WIDE = 2 ** 53;
const DIGITS_OF_FIRST_WIDE = 16;
const INT64_MIN = -(2n ** 63n);
const UINT64_MAX = 2n ** 64n - 1n;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const SHORT_INTEGER = /^-?\d{1,20}$/;
/** Every wide number ends like this: in 16 digits and perhaps a fraction, or in an exponent. */
const END_OF_WIDE = /\d(?:\d{15}(?:\.\d+)?|[eE][+-]?\d+)(?:[\s,\]}]|$)/;

/** V8 hashes a longer string by its length alone, so many such names would take quadratic time to parse. */
export const LONG_NAME = 16_000;
export const MAX_LONG_NAMES = 100;
const WIDE_INTEGER = /(?:^|[:,[])-?\d{16,20}(?:[,\]}]|$)/;

interface WideNumber {
  readonly start: number;
  readonly end: number;
  readonly value: number | bigint;
}

/** `maxDepth` counts arrays and objects: `1` has depth 0, and `[{}]` has depth 2. */
export function parseJson(text: string, maxDepth = Number.POSITIVE_INFINITY): Value {
  const isPlain = text.length <= Math.min(2 * maxDepth, LONG_NAME * MAX_LONG_NAMES) && !END_OF_WIDE.test(text);
  const wide = isPlain ? undefined : scan(text, maxDepth);
  if (wide?.some(({ value }) => typeof value === "bigint") !== true) return parseNatively(text);
  return restoreWide(parseNatively(withStandIns(text, wide)), wide);
}

/** As `parseJson`, but it refuses an object that has a name twice. `values` is what `countValues` says of the text. */
export function parseWithUniqueNames(text: string, maxDepth?: number, values = countValues(text)): Value {
  const value = parseJson(text, maxDepth);
  // Of two attributes with one name, parsing keeps one.
  if (1 + countParts(value) !== values) throw repeatedName();
  return value;
}

/** As `parseJson`, but of two attributes with one name the first counts, as in AQL's `{ a: 1, a: 2 }`. */
export function parseKeepingFirstNames(text: string, maxDepth: number, values = countValues(text)): Value {
  const value = parseJson(text, maxDepth);
  return 1 + countParts(value) === values ? value : parseJson(withoutRepeatedNames(text));
}

/** The text is valid JSON. */
function withoutRepeatedNames(text: string): string {
  const pieces: string[] = [];
  /** The names so far in each array or object that is open. */
  const names: (Set<string> | undefined)[] = [];
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const char = codeAt(text, at);
    if (opens(char)) names.push(undefined);
    else if (closes(char)) names.pop();
    if (char !== QUOTE) continue;
    const start = at;
    at = endOfString(text, start);
    if (!isFollowedByColon(text, at + 1)) continue;
    const seen = names.pop() ?? new Set();
    names.push(seen);
    if (seen.size < seen.add(JSON.parse(text.slice(start, at + 1)) as string).size) continue;
    pieces.push(text.slice(copied, text.lastIndexOf(",", start)));
    copied = endOfElement(text, start);
    at = copied - 1;
  }
  return pieces.join("") + text.slice(copied);
}

export function repeatedName(): ArangoError {
  return malformed("an object has two attributes with the same name");
}

/** As `countValues` does, it counts one part in an empty array or object. */
function countParts(value: Value): number {
  if (typeof value !== "object" || value === null) return 0;
  let count = 0;
  if (Array.isArray(value)) for (const item of value) count += 1 + countParts(item);
  else for (const name in value) count += 1 + countParts(value[name] as Value);
  return count || 1;
}

export function stringifyJson(value: Value): string {
  try {
    return JSON.stringify(value);
  } catch (error) {
    // This is how it refuses a bigint. Looking for one first would slow down every other value.
    if (error instanceof TypeError) return stringifyExactly(value);
    throw error;
  }
}

/**
 * As `stringifyJson`, but a wide double, such as `1e18`, is written with its exponent. Its digits would be read back as a
 * bigint, which is not even always equal to it.
 */
export function stringifyLosslessly(value: Value): string {
  const text = stringifyJson(value);
  return WIDE_INTEGER.test(text) ? stringifyExactly(value, true) : text;
}

export function isArrayText(text: string): boolean {
  return /^[ \t\r\n]*\[/.test(text);
}

/** The text of each element of a JSON array, so that a large one can be parsed a little at a time. */
export function* elementsOf(arrayText: string): Generator<string> {
  if (/^[ \t\r\n]*\[[ \t\r\n]*\][ \t\r\n]*$/.test(arrayText)) return;
  let end = arrayText.indexOf("[");
  do {
    const start = end + 1;
    end = endOfElement(arrayText, start);
    yield arrayText.slice(start, end);
  } while (arrayText[end] === ",");
  if (!/^\][ \t\r\n]*$/.test(arrayText.slice(end))) throw malformed("the array does not end where the text does");
}

export function tooDeep(maxDepth: number): ArangoError {
  return malformed(`nested deeper than ${maxDepth} levels (${LIMIT_FLAGS.nestingLevels})`);
}

export function malformed(reason: string): ArangoError {
  return refusal("HTTP_CORRUPTED_JSON", `invalid JSON: ${reason}`);
}

function parseNatively(text: string): Value {
  try {
    const value = JSON.parse(text) as Value;
    return hasEscapedName(text) ? parseWithNumberedNames(text) : value;
  } catch (error) {
    throw malformed(messageOf(error));
  }
}

function scan(text: string, maxDepth: number): WideNumber[] | undefined {
  let wide: WideNumber[] | undefined;
  let depth = 0;
  let longNames = 0;
  for (let at = 0, { length } = text; at < length; at++) {
    const char = codeAt(text, at);
    if (char === QUOTE) {
      const start = at;
      at = endOfString(text, at);
      if (at - start > LONG_NAME && isFollowedByColon(text, at + 1) && ++longNames > MAX_LONG_NAMES) {
        throw malformed(`more than ${MAX_LONG_NAMES} attribute names are longer than ${LONG_NAME} characters`);
      }
    } else if (opens(char)) {
      if (++depth > maxDepth) throw tooDeep(maxDepth);
    } else if (closes(char)) {
      depth--;
    } else if (isDigit(char)) {
      const start = text[at - 1] === "-" ? at - 1 : at;
      let end = endOfDigits(text, at);
      let mayBeWide = end - at >= DIGITS_OF_FIRST_WIDE;
      if (text[end] === ".") end = endOfDigits(text, end + 1);
      if (text[end] === "e" || text[end] === "E") {
        mayBeWide = true;
        end = endOfDigits(text, text[end + 1] === "+" || text[end + 1] === "-" ? end + 2 : end + 1);
      }
      const value = mayBeWide ? wideValue(text, start, end) : undefined;
      if (value !== undefined) {
        wide ??= [];
        wide.push({ start, end, value });
      }
      at = end - 1;
    }
  }
  return wide;
}

function endOfDigits(text: string, start: number): number {
  let end = start;
  while (isDigit(codeAt(text, end))) end++;
  return end;
}

function wideValue(text: string, start: number, end: number): number | bigint | undefined {
  const literal = text.slice(start, end);
  const value = Number(literal);
  // A malformed number stays in the text, for `JSON.parse` to refuse.
  if (Math.abs(value) < FIRST_WIDE || !NUMBER.test(literal)) return undefined;
  if (!Number.isFinite(value)) throw malformed(`the number at position ${start} is out of range`);
  if (!SHORT_INTEGER.test(literal)) return value;
  const exact = BigInt(literal);
  return exact >= INT64_MIN && exact <= UINT64_MAX ? exact : value;
}

function withStandIns(text: string, wide: readonly WideNumber[]): string {
  const pieces: string[] = [];
  let copied = 0;
  for (const [index, { start, end }] of wide.entries()) {
    // The spaces keep a stand-in from joining its neighbours in a valid number.
    pieces.push(text.slice(copied, start), ` ${FIRST_WIDE + 2 * index} `);
    copied = end;
  }
  return pieces.join("") + text.slice(copied);
}

/** Keeps its own stack, since the caller may have set no limit on nesting. */
function restoreWide(root: Value, wide: readonly WideNumber[]): Value {
  const pending: (Value[] | ValueObject)[] = [];
  const restore = (value: Value): Value => {
    if (typeof value === "object" && value !== null) pending.push(value);
    if (typeof value !== "number" || value < FIRST_WIDE) return value;
    return wide[(value - FIRST_WIDE) / 2]?.value ?? value;
  };
  const result = restore(root);
  for (let parent = pending.pop(); parent !== undefined; parent = pending.pop()) {
    if (Array.isArray(parent)) for (let i = 0; i < parent.length; i++) parent[i] = restore(parent[i] as Value);
    else for (const name of Object.keys(parent)) assign(parent, name, restore(parent[name] as Value));
  }
  return result;
}

function stringifyExactly(value: Value, marksDoubles = false): string {
  if (marksDoubles && typeof value === "number" && Math.abs(value) >= FIRST_WIDE) return value.toExponential();
  if (typeof value === "bigint") return value.toString();
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map((item) => stringifyExactly(item, marksDoubles)).join(",")}]`;
  const members = Object.entries(value).filter(([, item]) => item !== undefined);
  return `{${members.map(([name, item]) => `${JSON.stringify(name)}:${stringifyExactly(item, marksDoubles)}`).join(",")}}`;
}
