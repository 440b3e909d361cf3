/**
 * The ranges of an index in which `LIKE "x%"`, `=~ "^x"` and `STARTS_WITH` can find a match.
 *
 * Invariant: every value that matches lies in them. Two things make that more than one range from "x" to "y":
 *
 * - Strings sort by their letters first, and only then by accents and case, so "ab" < "AB1" < "ab2". The range is
 *   therefore that of the prefix's letters, and the filter drops what differs in the rest.
 * - All but STARTS_WITH turn any value into text. The number 120 matches "12%", `true` matches "t%", and an array matches "[%".
 */
import { toText } from "../aql/casts.ts";
import { splitLike } from "../aql/functions/text/like.ts";
import { type IndexRange, WHOLE_RANGE } from "../aql/storage.ts";
import { joinRanges } from "../common/storage/key-value.ts";
import { encodeIndexValue, encodeTextPrefix } from "../common/values/index-key.ts";
import type { Value } from "../common/values/value.ts";

/**
 * "plain" is a string, or a list of which any may match, as `STARTS_WITH` takes them. "text" is a string too, but
 * any value whose text starts with it matches.
 */
export type PrefixSyntax = "plain" | "text" | "like" | "likeAnyCase" | "regex" | "regexAnyCase";

/** The rest of a longer prefix is left to the filter, and so is a longer list or regular expression. */
const LONGEST_PREFIX = 256;
const MOST_PREFIXES = 256;

/** The characters after `^` that stand for themselves, but for one to which a repetition may apply. */
const AFTER_ANCHOR = /^\^((?:(?:[^\\.^$|?*+()[\]{}]|\\[!-/:-@[-`{-~])(?![?*+{]|\(\?|\\Q))*)/u;
/** All that folds to these has their letter weights, as "ß" has those of "ss". */
const CASED_SIMPLY = /^[ -~]*/;
const STARTS_NUMBER = /^[-\d][-+.\de]*$/;

const FALSE = startingWith(encodeIndexValue(false));
const TRUE = startingWith(encodeIndexValue(true));
const STRINGS = startingWith(encodeTextPrefix(""));
const NUMBERS: IndexRange = { from: TRUE.to, to: STRINGS.from };
const ARRAYS: IndexRange = { from: encodeIndexValue([]), to: encodeIndexValue({}) };
const OBJECTS: IndexRange = { from: ARRAYS.to, to: WHOLE_RANGE.to };

/** Ascending and apart. None holds null. `undefined` if any value may match. */
export function rangesOfPrefix(argument: Value, syntax: PrefixSyntax): IndexRange[] | undefined {
  if (syntax === "plain") return rangesOfAny(Array.isArray(argument) ? argument : [argument]);
  if (typeof argument === "object") return undefined;
  const pattern = toText(argument);
  const literal =
    syntax === "text"
      ? pattern.slice(0, LONGEST_PREFIX)
      : syntax.startsWith("like")
        ? startOfLike(pattern)
        : startOfRegex(pattern);
  const prefix = syntax.endsWith("AnyCase") ? (CASED_SIMPLY.exec(literal)?.[0] ?? "").toLowerCase() : literal;
  if (prefix === "") return undefined;
  return [
    ...("false".startsWith(prefix) ? [FALSE] : []),
    ...("true".startsWith(prefix) ? [TRUE] : []),
    ...(STARTS_NUMBER.test(prefix) ? [NUMBERS] : []),
    startingWith(encodeTextPrefix(prefix)),
    ...(prefix.startsWith("[") ? [ARRAYS] : []),
    ...(prefix.startsWith("{") ? [OBJECTS] : []),
  ];
}

function startOfLike(pattern: string): string {
  // The cut may part a backslash from what it escapes, so those at its end do not count.
  const head = pattern.length > LONGEST_PREFIX ? pattern.slice(0, LONGEST_PREFIX).replace(/\\+$/, "") : pattern;
  return splitLike(head).start;
}

function startOfRegex(pattern: string): string {
  if (pattern.length > LONGEST_PREFIX || mayHaveAlternatives(pattern)) return "";
  return (AFTER_ANCHOR.exec(pattern)?.[1] ?? "").replace(/\\(.)/g, "$1");
}

/** Outside all groups, as in `^a|b`. Brackets, comments, `\Q` and `\c` can hide a parenthesis, so with those any `|` counts. */
function mayHaveAlternatives(pattern: string): boolean {
  if (/[[#]|\\[Qc]/.test(pattern)) return pattern.includes("|");
  let depth = 0;
  for (const character of pattern.replace(/\\./gs, "")) {
    if (character === "|" && depth <= 0) return true;
    depth += character === "(" ? 1 : character === ")" ? -1 : 0;
  }
  return false;
}

/** With a prefix that is no string, each document gives a warning, so none is passed over. */
function rangesOfAny(prefixes: readonly Value[]): IndexRange[] | undefined {
  if (prefixes.length > MOST_PREFIXES || !prefixes.every((prefix) => typeof prefix === "string")) return undefined;
  return joinRanges(prefixes.map((prefix) => startingWith(encodeTextPrefix(prefix.slice(0, LONGEST_PREFIX)))));
}

function startingWith(start: string): IndexRange {
  return { from: start, to: start + WHOLE_RANGE.to };
}
