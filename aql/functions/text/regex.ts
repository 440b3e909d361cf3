/**
 * Regular expressions, on RE2. It never backtracks, so a search takes at most the text's length times the size of the
 * compiled pattern. Nothing can interrupt a search, so that much is paid before it starts.
 */
import { createRequire } from "node:module";
import type { Matcher, RE2JS } from "re2js";
import type { Value } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import type { Context } from "../../context.ts";
import { asLimit, asText } from "../arguments.ts";
import { CHARACTER_BYTES, ENTRY_BYTES } from "../cost.ts";
import { define, Objection } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { invalidPattern, PatternCache } from "./pattern-cache.ts";

/** What one instruction on one character is charged as. */
const STEP_BYTES = 8;
/** Each step copies the bounds of all groups, and this many of them double its cost. */
const GROUPS_PER_STEP = 8;
const MOST_INSTRUCTIONS = 50_000;
const MOST_GROUPS = 100;
/** Few, since each may grow an automaton of 8 MiB. */
const PATTERNS_KEPT = 16;
const BAD_GROUP = new Objection("QUERY_INVALID_REGEX", "the replacement names a group that the pattern lacks");

// Most servers never see a regular expression, and need not wait for this library at start.
const load = createRequire(import.meta.url);
const patterns = new PatternCache(PATTERNS_KEPT, compile);

export const REGEX_FUNCTIONS: readonly AqlFunction[] = [
  define("REGEX_TEST", [2, 3], ([value, pattern, ignoreCase], context) => {
    const text = asText(context, value);
    return regexFor(context, text, pattern, ignoreCase).test(text);
  }),
  define("REGEX_MATCHES", [2, 3], ([value, pattern, ignoreCase], context) => {
    const text = asText(context, value);
    const matcher = regexFor(context, text, pattern, ignoreCase).matcher(text);
    return matcher.find() ? [matcher.group() ?? "", ...capturesOf(context, matcher)] : null;
  }),
  define("REGEX_SPLIT", [2, 4], ([value, pattern, ignoreCase, limit], context) => {
    const text = asText(context, value);
    return split(context, text, regexFor(context, text, pattern, ignoreCase).matcher(text), asLimit(limit));
  }),
  define("REGEX_REPLACE", [3, 4], ([value, pattern, replacement, ignoreCase], context) => {
    const text = asText(context, value);
    const matcher = regexFor(context, text, pattern, ignoreCase).matcher(text);
    return replace(context, text, matcher, parseReplacement(context, asText(context, replacement), matcher));
  }),
];

function compile(pattern: string, ignoreCase: boolean): RE2JS | Objection {
  const { RE2JS, RE2JSException } = load("re2js") as typeof import("re2js");
  try {
    const regex = RE2JS.compile(inRe2Syntax(pattern), ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
    if (regex.groupCount() > MOST_GROUPS) return invalidPattern(`more than ${MOST_GROUPS} groups`);
    return regex.programSize() <= MOST_INSTRUCTIONS ? regex : invalidPattern("too large");
  } catch (error) {
    if (error instanceof RE2JSException) return invalidPattern(error.message);
    throw error;
  }
}

/** RE2 writes `\u00e9` as `\x{00e9}`. The library's own translation would also turn `\Z` and its kin into letters. */
function inRe2Syntax(pattern: string): string {
  return pattern.replace(/\\(?:u([0-9a-fA-F]{4})|.)/gs, (token, hex?: string) => (hex ? `\\x{${hex}}` : token));
}

function regexFor(context: Context, text: string, pattern: Value, ignoreCase: Value = false): RE2JS {
  const regex = patterns.get(asText(context, pattern), toBool(ignoreCase));
  context.spend(text.length * regex.programSize() * STEP_BYTES * (1 + regex.groupCount() / GROUPS_PER_STEP));
  return regex;
}

/** A group that took no part in the match is empty. */
function capturesOf(context: Context, matcher: Matcher): string[] {
  context.spend((1 + matcher.groupCount()) * ENTRY_BYTES);
  return Array.from({ length: matcher.groupCount() }, (_, index) => matcher.group(index + 1) ?? "");
}

function split(context: Context, text: string, matcher: Matcher, limit: number): string[] {
  const parts: string[] = [];
  let from = 0;
  while (parts.length < limit && matcher.find()) {
    const captures = capturesOf(context, matcher);
    // An empty match separates only where there is text on both sides.
    if (matcher.end() === from || matcher.start() === text.length) continue;
    parts.push(text.slice(from, matcher.start()), ...captures);
    from = matcher.end();
  }
  parts.push(text.slice(from));
  return parts.slice(0, limit);
}

/** Texts, and the numbers of groups. As in ICU, `$1` and `${name}` are groups, and a backslash makes a literal. */
function parseReplacement(context: Context, replacement: string, matcher: Matcher): (string | number)[] {
  context.spend(replacement.length * ENTRY_BYTES);
  const groups = matcher.groupCount();
  return [...replacement.matchAll(/\\(.)|\$(\d+)|\$\{(\w+)\}|[^\\$]+|./gs)].flatMap(
    ([token, escaped, digits, name]) => {
      if (name !== undefined) {
        const named = matcher.pattern().namedGroups();
        if (!Object.hasOwn(named, name)) throw BAD_GROUP;
        return [named[name] as number];
      }
      if (digits === undefined) return [escaped ?? token];
      // With fewer than twelve groups, `$12` is the first group and a "2".
      let length = Math.min(digits.length, `${groups}`.length);
      if (Number(digits.slice(0, length)) > groups) length--;
      if (length === 0) throw BAD_GROUP;
      return [Number(digits.slice(0, length)), digits.slice(length)];
    },
  );
}

function replace(context: Context, text: string, matcher: Matcher, replacement: readonly (string | number)[]): string {
  const pieces: string[] = [];
  const append = (piece: string): void => {
    context.spend(ENTRY_BYTES + piece.length * CHARACTER_BYTES);
    pieces.push(piece);
  };
  let from = 0;
  while (matcher.find()) {
    append(text.slice(from, matcher.start()));
    for (const part of replacement) append(typeof part === "string" ? part : (matcher.group(part) ?? ""));
    from = matcher.end();
  }
  return pieces.join("") + text.slice(from);
}
