/** Finding literal strings in a text, and splitting or substituting there. */
import { isObject, type Value } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import type { Context } from "../../context.ts";
import { asInteger, asLimit, asText, expectNumber } from "../arguments.ts";
import { copied, ENTRY_BYTES, joinText } from "../cost.ts";
import { BAD_ARGUMENT, define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { characterCount, charactersOf, sliceCharacters } from "./characters.ts";

export const SEARCH_FUNCTIONS: readonly AqlFunction[] = [
  define("CONTAINS", [2, 3], ([value, search, asIndex = false], context) => {
    const text = asText(context, value);
    const at = text.indexOf(needleFor(context, text, search));
    return toBool(asIndex) ? characterIndex(text, at) : at >= 0;
  }),
  finding("FIND_FIRST", (text, needle) => text.indexOf(needle)),
  finding("FIND_LAST", (text, needle) => text.lastIndexOf(needle)),
  define("STARTS_WITH", [2, 3], ([text, search, minMatches = 1], context) => {
    const prefixes = listOf(context, search);
    if (!prefixes.every((prefix) => typeof prefix === "string") || expectNumber(minMatches) < 0) throw BAD_ARGUMENT;
    if (typeof text !== "string") return false;
    return prefixes.filter((prefix) => text.startsWith(asText(context, prefix))).length >= Number(minMatches);
  }),
  define("SPLIT", [1, 3], ([value, separators = null, limit], context) => {
    const text = asText(context, value);
    const needles =
      separators === null ? [] : listOf(context, separators).map((item) => needleFor(context, text, item));
    const isByCharacter = needles.length > 0 && needles.every((needle) => needle === "");
    const parts = isByCharacter ? charactersOf(context, text) : cut(context, text, needles, asLimit(limit)).gaps;
    return parts.slice(0, asLimit(limit));
  }),
  define("SUBSTITUTE", [2, 4], ([value, search, third, fourth], context) => {
    const text = asText(context, value);
    if (isObject(search)) return substitute(context, text, Object.keys(search), Object.values(search), asLimit(third));
    const searches = listOf(context, search);
    const replacements = Array.isArray(third) ? third : searches.map(() => third ?? null);
    return substitute(context, text, searches, replacements, asLimit(fourth));
  }),
];

function listOf(context: Context, value: Value): Value[] {
  return Array.isArray(value) ? copied(context, value) : [value];
}

/** At worst V8 compares much of the needle at each position, and nothing can interrupt it. So that is paid first. */
function needleFor(context: Context, text: string, search: Value): string {
  const needle = asText(context, search);
  context.spend(Math.max(0, text.length - needle.length) * Math.ceil(needle.length / 4));
  return needle;
}

function characterIndex(text: string, at: number): number {
  return at < 0 ? at : characterCount(text.slice(0, at));
}

/** Searches from the character at `start` to the one at `end`, both included. */
function finding(name: string, search: (text: string, needle: string) => number): AqlFunction {
  return define(name, [2, 4], ([text, needle, start = 0, end = null], context) => {
    const first = asInteger(start);
    const last = end === null ? Number.POSITIVE_INFINITY : asInteger(end);
    const whole = asText(context, text);
    if (first < 0 || last < first || first > characterCount(whole)) return -1;
    const part = sliceCharacters(whole, first, last + 1);
    const at = search(part, needleFor(context, part, needle));
    return at < 0 ? -1 : first + characterIndex(part, at);
  });
}

/**
 * Cuts up to `limit` needles out of a text, from the left. Of two at one place, the first in the list wins.
 * Returns the index of each needle that was cut, and the texts before, between and after them.
 */
function cut(context: Context, text: string, needles: string[], limit: number): { found: number[]; gaps: string[] } {
  const found: number[] = [];
  const gaps: string[] = [];
  const nextAt = needles.map((needle) => (needle === "" ? -1 : text.indexOf(needle)));
  let from = 0;
  while (found.length < limit) {
    context.spend(ENTRY_BYTES + needles.length);
    let [winner, start] = [-1, text.length];
    for (const [index, needle] of needles.entries()) {
      let at = nextAt[index] as number;
      if (at >= 0 && at < from) at = nextAt[index] = text.indexOf(needle, from);
      if (at >= 0 && at < start) [winner, start] = [index, at];
    }
    if (winner < 0) break;
    found.push(winner);
    gaps.push(text.slice(from, start));
    from = start + (needles[winner] as string).length;
  }
  gaps.push(text.slice(from));
  return { found, gaps };
}

function substitute(context: Context, text: string, searches: Value[], replacements: Value[], limit: number): string {
  const needles = searches.map((search) => needleFor(context, text, search));
  const texts = searches.map((_, index) => asText(context, replacements[index] ?? null));
  const { found, gaps } = cut(context, text, needles, limit);
  const pieces = gaps.map((gap, index) => gap + (texts[found[index] ?? -1] ?? ""));
  return joinText(context, pieces);
}
