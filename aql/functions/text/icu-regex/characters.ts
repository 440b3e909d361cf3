/** Sets of characters and case folding, as ICU defines them. Unicode's data comes from the JavaScript engine. */
import { notImplemented } from "../../../../common/errors.ts";

/** Takes a code point. */
export type CharacterSet = (code: number) => boolean;

export const ASCII_END = 0x80;
/** No later character has a case. */
const CASED_END = 0x1f000;
const DOTLESS_I = 0x131;

export const ANY: CharacterSet = () => true;
export const LINE_END: CharacterSet = (code) =>
  code <= 0x0d ? code >= 0x0a : code === 0x85 || code === 0x2028 || code === 0x2029;
export const WORD = fromNative("[\\p{Alphabetic}\\p{M}\\p{Nd}\\p{Pc}\\u200c\\u200d]");
/** `\b` takes these as a part of the character before them. */
export const COMBINING = fromNative("[\\p{Grapheme_Extend}\\p{Cf}]");
const BLANK = fromNative("[\\p{Zs}\\t]");

/** By the letter after the backslash. Its capital stands for the complement. */
export const SHORTHANDS: ReadonlyMap<string, CharacterSet> = new Map([
  ["d", fromNative("\\p{Nd}")],
  ["h", BLANK],
  ["s", fromNative("\\p{White_Space}")],
  ["v", LINE_END],
  ["w", WORD],
]);

/** The names that ICU adds to Unicode's. */
const POSIX_SETS: ReadonlyMap<string, CharacterSet> = new Map([
  ["all", ANY],
  ["alnum", fromNative("[\\p{Alphabetic}\\p{Nd}]")],
  ["blank", BLANK],
  ["graph", fromNative("[^\\p{White_Space}\\p{Cc}\\p{Cs}\\p{Cn}]")],
  ["print", fromNative("[^\\p{Zl}\\p{Zp}\\p{Cc}\\p{Cs}\\p{Cn}]")],
  ["word", WORD],
  ["xdigit", fromNative("[\\p{Nd}\\p{Hex_Digit}]")],
]);

const PROPERTY_KEYS: ReadonlyMap<string, string> = new Map([
  ["gc", "gc"],
  ["generalcategory", "gc"],
  ["sc", "sc"],
  ["script", "sc"],
  ["scx", "scx"],
  ["scriptextensions", "scx"],
]);

/** Unicode has only so many, and each takes up to a millisecond to compile. */
const nativeProperties = new Map<string, CharacterSet>();

export function not(set: CharacterSet): CharacterSet {
  return (code) => !set(code);
}

/** The same set, with a table for ASCII. */
export function tabulated(set: CharacterSet): CharacterSet {
  const ascii = new Int8Array(ASCII_END);
  return (code) => {
    if (code >= ASCII_END) return set(code);
    if (ascii[code] === 0) ascii[code] = set(code) ? 1 : -1;
    return ascii[code] === 1;
  };
}

/** What `\p{name}` stands for. A name that is unknown here may be known to ICU, so it is not called invalid. */
export function propertySet(name: string): CharacterSet {
  const [key = "", value] = name.split("=");
  const set = value === undefined ? (namedSet(key) ?? namedSet(key.replace(/^Is/, ""))) : valueSet(key, value);
  if (set !== undefined) return set;
  throw notImplemented(`the property '${name}' in a regular expression; use a category, a script or a range`);
}

/** Unicode's full case folding, which may give several characters: "ß" is "ss". */
export function fold(code: number): string {
  if (code < ASCII_END) return String.fromCharCode(code >= 0x41 && code <= 0x5a ? code + 0x20 : code);
  const character = String.fromCodePoint(code);
  return code === DOTLESS_I ? character : character.toLowerCase().toUpperCase().toLowerCase();
}

let caseVariants: ReadonlyMap<number, readonly number[]> | undefined;

/** Adds each character that folds as one of the set does. */
export function ignoringCase(set: CharacterSet): CharacterSet {
  caseVariants ??= findCaseVariants();
  const variants = caseVariants;
  // A set within this one is asked about each variant in turn. Without its last answer, nesting would cost exponentially.
  let lastAsked: readonly number[] | undefined;
  let lastAnswer = false;
  return (code) => {
    const alike = variants.get(code);
    if (alike === undefined) return set(code);
    if (alike !== lastAsked) [lastAsked, lastAnswer] = [alike, alike.some(set)];
    return lastAnswer;
  };
}

function findCaseVariants(): Map<number, number[]> {
  const hasCase = fromNative("[\\p{Changes_When_Casemapped}\\p{Changes_When_Casefolded}]");
  const byFold = new Map<string, number[]>();
  for (let code = 0; code < CASED_END; code++)
    if (hasCase(code)) byFold.set(fold(code), [...(byFold.get(fold(code)) ?? []), code]);
  return new Map([...byFold.values()].flatMap((codes) => codes.map((code) => [code, codes] as const)));
}

function namedSet(name: string): CharacterSet | undefined {
  return POSIX_SETS.get(loose(name)) ?? nativeProperty("", name) ?? nativeProperty("sc=", name);
}

function valueSet(key: string, value: string): CharacterSet | undefined {
  const nativeKey = PROPERTY_KEYS.get(loose(key));
  if (nativeKey !== undefined) return nativeProperty(`${nativeKey}=`, value);
  const set = nativeProperty("", key);
  if (/^(y|yes|t|true)$/.test(loose(value))) return set;
  return set && /^(n|no|f|false)$/.test(loose(value)) ? not(set) : undefined;
}

/** ICU ignores case, spaces, hyphens and underscores in a name. JavaScript does not, so the likely spellings are tried. */
function nativeProperty(key: string, name: string): CharacterSet | undefined {
  if (!/^[\w -]+$/.test(name)) return undefined;
  const words = loose(name) === "whitespace" ? ["white", "space"] : name.trim().split(/[ _-]+|(?<=[a-z])(?=[A-Z])/);
  const titled = words.map((word) => word.charAt(0).toUpperCase() + word.slice(1).toLowerCase()).join("_");
  for (const spelling of [words.join("_"), words.join(""), titled, loose(name), loose(name).toUpperCase()]) {
    try {
      const source = `\\p{${key}${spelling}}`;
      if (!nativeProperties.has(source)) nativeProperties.set(source, fromNative(source));
      return nativeProperties.get(source);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
    }
  }
  return undefined;
}

function loose(name: string): string {
  return name.replace(/[ _-]/g, "").toLowerCase();
}

function fromNative(source: string): CharacterSet {
  const expression = new RegExp(source, "u");
  return tabulated((code) => expression.test(String.fromCodePoint(code)));
}
