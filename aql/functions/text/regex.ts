/** The functions that take a regular expression, which has ICU's syntax and meaning. */
import type { Value } from "../../../common/values/value.ts";
import { toBool } from "../../casts.ts";
import type { Context } from "../../context.ts";
import { asLimit, asText } from "../arguments.ts";
import { CHARACTER_BYTES, ENTRY_BYTES, spendAtOnce } from "../cost.ts";
import { define, Objection } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { Matcher } from "./icu-regex/matcher.ts";
import { compilePattern, type Program } from "./icu-regex/program.ts";
import { PatternCache } from "./pattern-cache.ts";

const PATTERNS_KEPT = 32;
const LONGEST_PATTERN = 16_384;
const MOST_DIGITS = 16;
const BAD_GROUP = new Objection("QUERY_INVALID_REGEX", "a $ in the replacement names no group of the pattern");
const REPLACEMENT_TOKEN = /\\(u\p{AHex}{4}|U00(?:0\p{AHex}|10)\p{AHex}{4})|\\(.?)|\$(\d+)|\$(?:\{(\w+)\})?|[^\\$]+/gsu;

const patterns = new PatternCache(PATTERNS_KEPT, LONGEST_PATTERN, compilePattern);

export const REGEX_FUNCTIONS: readonly AqlFunction[] = [
  define("REGEX_TEST", [2, 3], ([value, pattern, ignoreCase], context) =>
    matcherFor(context, asText(context, value), pattern, ignoreCase).find(),
  ),
  define("REGEX_MATCHES", [2, 3], ([value, pattern, ignoreCase], context) => {
    const matcher = matcherFor(context, asText(context, value), pattern, ignoreCase);
    return matcher.find() ? [matcher.group(0), ...capturesOf(context, matcher)] : null;
  }),
  define("REGEX_SPLIT", [2, 4], ([value, pattern, ignoreCase, limit], context) => {
    const text = asText(context, value);
    return split(context, text, matcherFor(context, text, pattern, ignoreCase), asLimit(limit));
  }),
  define("REGEX_REPLACE", [3, 4], ([value, pattern, replacement, ignoreCase], context) => {
    const text = asText(context, value);
    return replace(context, text, matcherFor(context, text, pattern, ignoreCase), asText(context, replacement));
  }),
];

function matcherFor(context: Context, text: string, pattern: Value, ignoreCase: Value = false): Matcher {
  const source = asText(context, pattern);
  // The pattern may have to be compiled, and the text searched for its first character.
  context.spend(source.length * ENTRY_BYTES + text.length);
  return new Matcher(patterns.get(source, toBool(ignoreCase)), text, context);
}

function capturesOf(context: Context, matcher: Matcher): string[] {
  const { groups } = matcher.program;
  context.spend((1 + groups) * ENTRY_BYTES);
  return Array.from({ length: groups }, (_, index) => matcher.group(index + 1));
}

function split(context: Context, text: string, matcher: Matcher, limit: number): string[] {
  const parts: string[] = [];
  let from = 0;
  while (parts.length < limit && matcher.find()) {
    const captures = capturesOf(context, matcher);
    // An empty match separates only where there is text on both sides.
    if (matcher.end === from || matcher.start === text.length) continue;
    parts.push(text.slice(from, matcher.start), ...captures);
    from = matcher.end;
  }
  parts.push(text.slice(from));
  return parts.slice(0, limit);
}

/** Texts, and the numbers of groups. As in ICU, `$1` and `${name}` are groups, and a backslash makes a literal. */
function parseReplacement(context: Context, replacement: string, { groups, names }: Program): (string | number)[] {
  spendAtOnce(context, replacement.length * ENTRY_BYTES);
  return [...replacement.matchAll(REPLACEMENT_TOKEN)].flatMap(([token, code, escaped, digits, name]) => {
    if (code !== undefined) return String.fromCodePoint(Number.parseInt(code.slice(1), 16));
    if (!token.startsWith("$")) return escaped ?? token;
    if (digits === undefined) {
      const group = names.get(name ?? "");
      if (group === undefined) throw BAD_GROUP;
      return group;
    }
    // With fewer than twelve groups, `$12` is the first group and a "2".
    let length = 0;
    while (length < Math.min(digits.length, MOST_DIGITS) && Number(digits.slice(0, length + 1)) <= groups) length++;
    if (length === 0) throw BAD_GROUP;
    return [Number(digits.slice(0, length)), digits.slice(length)];
  });
}

function replace(context: Context, text: string, matcher: Matcher, replacement: string): string {
  let parts: readonly (string | number)[] | undefined;
  const pieces: string[] = [];
  const append = (piece: string): void => {
    context.spend(ENTRY_BYTES + piece.length * CHARACTER_BYTES);
    pieces.push(piece);
  };
  let from = 0;
  while (matcher.find()) {
    append(text.slice(from, matcher.start));
    parts ??= parseReplacement(context, replacement, matcher.program);
    for (const part of parts) append(typeof part === "string" ? part : matcher.group(part));
    from = matcher.end;
  }
  return pieces.join("") + text.slice(from);
}
