/**
 * LIKE, without backtracking.
 *
 * A pattern is a list of runs with a `%` between each two. A run has a fixed length, so the leftmost place where it
 * fits is never worse than a later one. Each run is therefore searched for once, by a native regular expression of
 * only literals and dots.
 *
 * Ignoring case folds it fully, as ICU does: "STRASSE" is like "straße". Native expressions fold one character to one, so
 * where a character folds to several, the ICU matcher searches for the runs. The leftmost place is still the best.
 */
import { toBool } from "../../casts.ts";
import { asText } from "../arguments.ts";
import { define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { Matcher } from "./icu-regex/matcher.ts";
import { compilePattern, type Program } from "./icu-regex/program.ts";
import { PatternCache } from "./pattern-cache.ts";

interface LikePattern {
  readonly runs: readonly RegExp[];
  /** In characters. A search makes at most this many comparisons at each place in the text. */
  readonly longestRun: number;
}

const PATTERNS_KEPT = 64;
const LONGEST_PATTERN = 4096;
/** Has every character that folds to several, and a few others. */
const FOLDS_TO_SEVERAL = /[ßİŉǰΐΰև\u1e96-\u1e9e\u1f50-\u1ffc\ufb00-\ufb17]/;
const patterns = new PatternCache(PATTERNS_KEPT, LONGEST_PATTERN, compile);
const foldingPatterns = new PatternCache(PATTERNS_KEPT, LONGEST_PATTERN, compileFolding);

export const LIKE: AqlFunction = define("LIKE", [2, 3], ([value, search, ignoreCase = false], context) => {
  const [text, pattern, ignoresCase] = [asText(context, value), asText(context, search), toBool(ignoreCase)];
  const { runs, longestRun } = patterns.get(pattern, ignoresCase);
  context.spend(text.length * longestRun);
  if (ignoresCase && (FOLDS_TO_SEVERAL.test(pattern) || FOLDS_TO_SEVERAL.test(text)))
    return new Matcher(foldingPatterns.get(pattern, true), text, context).find();
  return hasRuns(text, runs);
});

/** For many texts, with regard to case. `start` is what all matches start with, and `rest` the pattern after that. */
export function likeTestOf(pattern: string) {
  const { runs, longestRun } = patterns.get(pattern, false);
  return { test: (text: string) => hasRuns(text, runs), longestRun, ...splitLike(pattern) };
}

export function splitLike(pattern: string): { start: string; rest: string } {
  const literal = /^(?:\\[%_\\]|[^%_])*/.exec(pattern)?.[0] ?? "";
  return { start: literal.replace(/\\([%_\\])/g, "$1"), rest: pattern.slice(literal.length) };
}

function hasRuns(text: string, runs: readonly RegExp[]): boolean {
  let at = 0;
  for (const run of runs) {
    run.lastIndex = at;
    if (!run.test(text)) return false;
    at = run.lastIndex;
  }
  return true;
}

/** Gives each character of each run in a regular expression: `any` for a `_`, and otherwise by its code after `lead`. */
function runsOf(pattern: string, any: string, lead: string): string[][] {
  const runs: string[][] = [[]];
  // A backslash before any other character stands for itself.
  for (const [token, escaped] of pattern.matchAll(/\\([%_\\])|./gsu)) {
    if (token === "%") runs.push([]);
    else runs.at(-1)?.push(token === "_" ? any : `${lead}{${(escaped ?? token).codePointAt(0)?.toString(16)}}`);
  }
  return runs;
}

function compile(pattern: string, ignoreCase: boolean): LikePattern {
  const runs = runsOf(pattern, ".", "\\u");
  const flags = ignoreCase ? "isu" : "su";
  const expressions = runs.flatMap((run, index) => {
    if (run.length === 0 && runs.length > 1) return [];
    return new RegExp(run.join("") + (index === runs.length - 1 ? "$" : ""), flags + (index === 0 ? "y" : "g"));
  });
  return { runs: expressions, longestRun: Math.max(0, ...runs.slice(1).map((run) => run.length)) };
}

function compileFolding(pattern: string): Program {
  const any = "\\p{all}";
  const [first, ...rest] = runsOf(pattern, any, "\\x").map((run) => run.join(""));
  const last = rest.splice(-1).map((run) => (run === "" ? "" : `${any}*?${run}\\z`))[0] ?? "\\z";
  return compilePattern(`\\A${first}${rest.map((run) => `(?>${any}*?${run})`).join("")}${last}`, true);
}
