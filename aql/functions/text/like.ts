/**
 * LIKE, without backtracking.
 *
 * A pattern is a list of runs with a `%` between each two. A run has a fixed length, so the leftmost place where it
 * fits is never worse than a later one. Each run is therefore searched for once, by a native regular expression of
 * only literals and dots.
 */
import { toBool } from "../../casts.ts";
import { asText } from "../arguments.ts";
import { define } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { PatternCache } from "./pattern-cache.ts";

interface LikePattern {
  readonly runs: readonly RegExp[];
  /** In characters. A search makes at most this many comparisons at each place in the text. */
  readonly longestRun: number;
}

const PATTERNS_KEPT = 64;
const LONGEST_PATTERN = 4096;
const patterns = new PatternCache(PATTERNS_KEPT, LONGEST_PATTERN, compile);

export const LIKE: AqlFunction = define("LIKE", [2, 3], ([value, pattern, ignoreCase = false], context) => {
  const text = asText(context, value);
  const { runs, longestRun } = patterns.get(asText(context, pattern), toBool(ignoreCase));
  context.spend(text.length * longestRun);
  let at = 0;
  for (const run of runs) {
    run.lastIndex = at;
    if (!run.test(text)) return false;
    at = run.lastIndex;
  }
  return true;
});

function compile(pattern: string, ignoreCase: boolean): LikePattern {
  const runs: string[][] = [[]];
  // A backslash before any other character stands for itself.
  for (const [token, escaped] of pattern.matchAll(/\\([%_\\])|./gsu)) {
    if (token === "%") runs.push([]);
    else runs.at(-1)?.push(token === "_" ? "." : `\\u{${(escaped ?? token).codePointAt(0)?.toString(16)}}`);
  }
  const flags = ignoreCase ? "isu" : "su";
  const expressions = runs.flatMap((run, index) => {
    if (run.length === 0 && runs.length > 1) return [];
    return new RegExp(run.join("") + (index === runs.length - 1 ? "$" : ""), flags + (index === 0 ? "y" : "g"));
  });
  return { runs: expressions, longestRun: Math.max(0, ...runs.slice(1).map((run) => run.length)) };
}
