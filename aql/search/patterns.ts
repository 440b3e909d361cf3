/** The patterns that match terms, as the search functions and the parts of a phrase spell them. */
import type { Token } from "../../analyzers/analyzer.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { PhraseQuery, TermPattern } from "../../indexes/inverted/query.ts";
import { Arguments } from "./arguments.ts";

const DEFAULT_FUZZY_TERMS = 64;
const MAX_SKIP = 2 ** 30;

export function rangePattern([low, high, includeLow, includeHigh]: readonly Value[]): TermPattern {
  const args = new Arguments("IN_RANGE()");
  const [first, last] = [args.term(low), args.term(high)];
  if (typeof first !== typeof last) throw args.invalid("both bounds", "of one type");
  return {
    kind: "range",
    low: { term: first, inclusive: args.boolean(includeLow, "includeLow") },
    high: { term: last, inclusive: args.boolean(includeHigh, "includeHigh") },
  };
}

export function fuzzyPattern(values: readonly Value[]): TermPattern {
  const args = new Arguments("LEVENSHTEIN_MATCH()");
  const [target, distance, swaps = true, maxTerms = DEFAULT_FUZZY_TERMS, prefix = ""] = values;
  const transpositions = args.boolean(swaps, "transpositions");
  return {
    kind: "fuzzy",
    term: args.string(target, "the target"),
    prefix: args.string(prefix, "the prefix"),
    distance: args.count(distance, "the distance", transpositions ? 3 : 4),
    transpositions,
    maxTerms: args.count(maxTerms, "maxTerms"),
  };
}

/** `values` are the arguments of `PHRASE` between the attribute and the analyzer. */
export function phraseParts(values: readonly Value[], tokensOf: (text: string) => Token[]): PhraseQuery["parts"] {
  const args = new Arguments("PHRASE()");
  const parts: PhraseQuery["parts"][number][] = [];
  let next = 0;
  for (const item of values.flat()) {
    if (typeof item === "number") {
      next += Math.trunc(args.number(item, "a number of tokens to skip", -MAX_SKIP, MAX_SKIP));
    } else if (typeof item === "string") {
      const tokens = tokensOf(item);
      for (const { value, position } of tokens)
        parts.push({ offset: next + position, pattern: { kind: "term", term: value } });
      next += (tokens.at(-1)?.position ?? -1) + 1;
    } else if (Array.isArray(item)) {
      const terms = item.flatMap((text) => tokensOf(args.string(text, "an alternative")).map(({ value }) => value));
      if (item.length > 0) parts.push({ offset: next++, pattern: { kind: "terms", terms } });
    } else {
      if (!isObject(item)) throw args.invalid("a part", "a string, a number, an array or an object");
      parts.push({ offset: next++, pattern: objectPattern(item, args) });
    }
  }
  return parts;
}

/** Such as `{ STARTS_WITH: "qui" }`. No analyzer is applied to these. */
function objectPattern(item: ValueObject, args: Arguments): TermPattern {
  const [[name, given] = ["", null], another] = Object.entries(item);
  const values = Array.isArray(given) ? given : [given];
  const text = (): string => args.string(values.length === 1 ? values[0] : undefined, `the value of ${name}`);
  switch (another === undefined && name.toUpperCase()) {
    case "TERM":
      return { kind: "term", term: text() };
    case "TERMS":
      return { kind: "terms", terms: values.map((value) => args.string(value, "each of TERMS")) };
    case "STARTS_WITH":
      return { kind: "prefix", prefix: text() };
    case "WILDCARD":
      return { kind: "wildcard", pattern: text() };
    case "LEVENSHTEIN_MATCH":
      return fuzzyPattern(values);
    case "IN_RANGE":
      args.string(values[0], "a bound");
      return rangePattern(values);
    default:
      throw args.invalid("an object", "one of TERM, TERMS, STARTS_WITH, WILDCARD, LEVENSHTEIN_MATCH and IN_RANGE");
  }
}
