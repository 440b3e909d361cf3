/** The functions that analyse text, as they work without an index. */
import type { Analyzer } from "../../../analyzers/analyzer.ts";
import { builtInAnalyzer } from "../../../analyzers/built-in.ts";
import { signatureOf } from "../../../analyzers/minhash.ts";
import { refusal } from "../../../common/errors.ts";
import { splitAnalyzerName } from "../../../common/plan/analyzers.ts";
import { valueKey } from "../../../common/values/order.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { fromDouble } from "../../casts.ts";
import type { Context } from "../../context.ts";
import { expectArray, expectNumber, expectString } from "../arguments.ts";
import { copied, spendAtOnce, walked } from "../cost.ts";
import { BAD_ARGUMENT, define, Objection } from "../define.ts";
import type { AqlFunction } from "../definition.ts";
import { commonSubsequence } from "./similarity.ts";

const USES_ANALYZER = { usesAnalyzer: true };
const DEFAULT_NGRAM_THRESHOLD = 0.7;
const BAD_THRESHOLD = new Objection("BAD_PARAMETER", "the threshold must be from 0 to 1");
const NO_MINHASH = new Objection("BAD_PARAMETER", "an analyzer of type 'minhash' is expected");

export const ANALYZER_FUNCTIONS: readonly AqlFunction[] = [
  define(
    "TOKENS",
    [1, 2],
    ([input, name = "identity"], context) => {
      const analyzer = analyzerNamed(context, name);
      const analyze = (value: Value): Value => {
        if (Array.isArray(value)) return copied(context, value).map(analyze);
        if (isObject(value)) throw BAD_ARGUMENT;
        return typeof value === "string" ? tokensOf(context, analyzer, value) : [value];
      };
      return analyze(input);
    },
    USES_ANALYZER,
  ),

  // The longest sequence of the target's n-grams that the text has in that order, as a share of them all.
  matching("NGRAM_MATCH", DEFAULT_NGRAM_THRESHOLD, (found, wanted, context) =>
    wanted.length === 0
      ? 0
      : commonSubsequence(context, found.length, wanted.length, (i, j) => Number(found[i] === wanted[j])) /
        wanted.length,
  ),
  matching("MINHASH_MATCH", 0, (found, wanted, _context, analyzer) => {
    if (analyzer.definition.type !== "minhash") throw NO_MINHASH;
    const all = new Set([...found, ...wanted]).size;
    return all === 0 ? 0 : (found.length + wanted.length - all) / all;
  }),

  define("MINHASH", [2, 2], ([values, numHashes], context) => {
    const size = Math.trunc(expectNumber(numHashes));
    if (size < 1) throw BAD_ARGUMENT;
    // A string is hashed as a `minhash` analyzer hashes it.
    const keyOf = (value: Value): string => (typeof value === "string" ? value : `\0${valueKey(value)}`);
    const members = new Set(walked(context, copied(context, expectArray(values))).map(keyOf));
    return signatureOf(members, size, (bytes) => spendAtOnce(context, bytes));
  }),
];

/** Throws if the query's database sees no analyzer of that name. */
export function analyzerNamed(context: Context, name: Value | undefined): Analyzer {
  const text = expectString(name);
  const analyzer = builtInAnalyzer(splitAnalyzerName(text).bare) ?? context.analyzer?.(text);
  if (analyzer !== undefined) return analyzer;
  const reason = context.analyzer === undefined ? "only the built-in analyzers can be used here" : "analyzer not found";
  throw refusal("BAD_PARAMETER", `${reason}: ${text}`);
}

function tokensOf(context: Context, analyzer: Analyzer, text: string): Value[] {
  const tokens: Value[] = [];
  const spend = (bytes: number): void => context.spend(bytes);
  spend(text.length);
  analyzer.visit(text, (token) => tokens.push(typeof token === "number" ? fromDouble(token) : token), spend);
  return tokens;
}

/** A function of `(text, target, threshold?, analyzer)`. Texts that have nothing in common never match. */
function matching(
  name: string,
  defaultThreshold: number,
  similarity: (found: Value[], wanted: Value[], context: Context, analyzer: Analyzer) => number,
): AqlFunction {
  return define(
    name,
    [3, 4],
    (args, context) => {
      const [text, target] = [expectString(args[0]), expectString(args[1])];
      const threshold = args.length === 4 ? expectNumber(args[2]) : defaultThreshold;
      if (threshold < 0 || threshold > 1) throw BAD_THRESHOLD;
      const analyzer = analyzerNamed(context, args.at(-1));
      const score = similarity(
        tokensOf(context, analyzer, text),
        tokensOf(context, analyzer, target),
        context,
        analyzer,
      );
      return score > 0 && score >= threshold;
    },
    USES_ANALYZER,
  );
}
