/** Finds the terms that a pattern stands for in a segment's dictionary. */
import { likeTestOf } from "../../aql/functions/text/like.ts";
import { refusal } from "../../common/errors.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { Pacer, type Steps } from "../segments/steps.ts";
import type { Dictionary } from "./dictionary.ts";
import type { TermEntry } from "./postings.ts";
import type { FuzzyPattern, Term, TermBound, TermPattern } from "./query.ts";
import { bytesOf, endOfPrefix, textOf, tokenOf } from "./terms.ts";

/** In any one segment. A prefix or a range has no limit, since it visits only terms that match. */
const MOST_TERMS = 250_000;
const LONGEST_PATTERN = 4096;
const MOST_COMPARISONS = 100_000_000;
const MOST_EDITS = 4;

/** Some of one field's tokens, as their bytes. */
export type TokenSet = { readonly listed: readonly string[] } | TokenRange;

interface TokenRange {
  readonly from: string;
  readonly to: string;
  readonly filter?: TokenFilter;
}

interface TokenFilter {
  /** Returns whether the token is in the set, or else a start of it that no token in the set has. */
  test(token: string): boolean | string;
  /** For each character, in the units of a `Pacer`. */
  readonly cost: number;
  readonly what: string;
}

/** All of the pattern's terms must be strings, or none. */
export function tokenSetOf(pattern: TermPattern): TokenSet {
  switch (pattern.kind) {
    case "term":
      return { listed: [tokenOf(pattern.term)] };
    case "terms":
      return { listed: [...new Set(pattern.terms.map(tokenOf))] };
    case "prefix":
      return startingWith(bytesOf(pattern.prefix));
    case "range":
      return rangeOf(pattern.low, pattern.high);
    case "wildcard":
      return wildcardOf(pattern.pattern);
    case "fuzzy":
      return new FuzzyTokens(pattern);
  }
}

export function startingWith(bytes: string): TokenSet {
  return { from: bytes, to: endOfPrefix(bytes) };
}

export function holds(set: TokenRange, token: string): boolean {
  return token >= set.from && token < set.to && (set.filter?.test(token) ?? true) === true;
}

/** `prefix` is that of the field's terms. `visit` may go on for some steps, but must leave the dictionary alone. */
export function* visitTerms(
  dictionary: Dictionary,
  prefix: string,
  set: TokenSet,
  visit: (entry: TermEntry, token: string) => Steps | undefined,
): Steps {
  const pacer = new Pacer();
  if ("listed" in set) {
    for (const token of set.listed) {
      const entry = dictionary.find(prefix + token);
      const steps = entry && visit(entry, token);
      if (steps !== undefined) yield* steps;
      if (pacer.isDue(256)) yield;
    }
    return;
  }
  const { filter } = set;
  const end = prefix + set.to;
  let found = 0;
  for (let term = dictionary.seek(prefix + set.from); term !== undefined && term < end; ) {
    const token = term.slice(prefix.length);
    const verdict = filter?.test(token) ?? true;
    if (verdict === true) {
      if (filter !== undefined && ++found > MOST_TERMS) throw tooManyTerms(filter.what, MOST_TERMS);
      const steps = visit(dictionary.entry, token);
      if (steps !== undefined) yield* steps;
    }
    term = dictionary.next();
    if (typeof verdict === "string" && term?.startsWith(verdict, prefix.length))
      term = dictionary.seek(endOfPrefix(prefix + verdict));
    if (pacer.isDue(32 + (filter?.cost ?? 0) * token.length)) yield* pacer.rest();
  }
}

export function tooManyTerms(what: string, most: number): Error {
  return refusal("RESOURCE_LIMIT", `${what} matches more than ${most} different terms; make it narrower`, {
    code: 400,
  });
}

/** In the encoding, null comes first, then the booleans, and then the numbers. */
function rangeOf(low: TermBound | undefined, high: TermBound | undefined): TokenSet {
  const typeOf = (term: Term): string => (term === null ? "null" : typeof term === "bigint" ? "number" : typeof term);
  const [type = "", otherType = type] = [low, high].flatMap((bound) => (bound === undefined ? [] : typeOf(bound.term)));
  if (type !== otherType) return { listed: [] };
  const [firstBoolean, afterBooleans] = [encodeIndexValue(false), endOfPrefix(encodeIndexValue(true))];
  const first = type === "boolean" ? firstBoolean : type === "number" ? afterBooleans : "";
  const end = type === "null" ? firstBoolean : type === "boolean" ? afterBooleans : endOfPrefix("");
  return {
    from: low === undefined ? first : tokenOf(low.term) + (low.inclusive ? "" : "\0"),
    to: high === undefined ? end : tokenOf(high.term) + (high.inclusive ? "\0" : ""),
  };
}

function wildcardOf(pattern: string): TokenSet {
  checkLength(pattern, "the pattern of LIKE");
  const { test, longestRun, start, rest } = likeTestOf(pattern);
  if (rest === "") return { listed: [bytesOf(start)] };
  if (/^%+$/.test(rest)) return startingWith(bytesOf(start));
  const filter = {
    test(token: string): boolean {
      if (token.length * longestRun <= MOST_COMPARISONS) return test(textOf(token));
      const limit = `its longest part times the length of a term may be ${MOST_COMPARISONS}`;
      throw refusal("RESOURCE_LIMIT", `the pattern of LIKE is too long for this field: ${limit}`, { code: 400 });
    },
    cost: (1 + longestRun) / 8,
    what: "the pattern of LIKE",
  };
  return { ...startingWith(bytesOf(start)), filter };
}

function checkLength(text: string, what: string): void {
  if (text.length > LONGEST_PATTERN)
    throw refusal("RESOURCE_LIMIT", `${what} may have ${LONGEST_PATTERN} characters in a search`, { code: 400 });
}

/**
 * Computes edit distances a row at a time, and only near the diagonal. Neighbours in a dictionary start alike, so most of
 * the rows for one token serve the next. Once a row is beyond the distance, so is every token with that start.
 */
export class FuzzyTokens implements TokenRange {
  readonly from: string;
  readonly to: string;
  readonly filter: TokenFilter;
  readonly #pattern: FuzzyPattern;
  readonly #target: readonly number[];
  /** For the first `i` characters, the distance to the target's first `j` is in `rows[i][j - i + distance + 1]`. */
  readonly #rows: number[][];
  readonly #characters: number[] = [];

  constructor(pattern: FuzzyPattern) {
    const { term, prefix, distance } = pattern;
    checkLength(term, "the target of LEVENSHTEIN_MATCH");
    if (!Number.isInteger(distance) || distance < 0 || distance > MOST_EDITS)
      throw refusal("BAD_PARAMETER", `the distance of LEVENSHTEIN_MATCH must be from 0 to ${MOST_EDITS}`);
    this.from = bytesOf(prefix);
    this.to = endOfPrefix(this.from);
    const test = (token: string): boolean | string => {
      const found = this.#measure(token);
      return typeof found === "string" ? found : found <= distance;
    };
    this.filter = { test, cost: 2, what: "LEVENSHTEIN_MATCH" };
    this.#pattern = pattern;
    this.#target = Array.from(textOf(bytesOf(term)), (character) => character.codePointAt(0) as number);
    const isInTarget = (j: number): boolean => j >= 0 && j <= Math.min(this.#target.length, distance);
    this.#rows = [
      Array.from({ length: 2 * distance + 3 }, (_, at) => (isInTarget(at - distance - 1) ? at - distance - 1 : FAR)),
    ];
  }

  /** Of a token in the set. */
  distanceOf(token: string): number {
    return this.#measure(token) as number;
  }

  /** How much a match of the token counts, from 0 to 1. */
  similarityOf(token: string, distance: number): number {
    const shorter = Math.min([...textOf(token)].length, [...this.#pattern.prefix].length + this.#target.length);
    return Math.max(0, 1 - distance / Math.max(1, shorter));
  }

  /** The distance, or else a start of the token that is too far already. */
  #measure(token: string): number | string {
    const { distance } = this.#pattern;
    const [characters, text] = [this.#characters, textOf(token.slice(this.from.length))];
    let count = 0;
    for (let at = 0; at < text.length; count++) {
      const character = text.codePointAt(at) as number;
      at += character > 0xffff ? 2 : 1;
      if (count < characters.length && characters[count] === character) continue;
      characters.length = count;
      if (this.#addRow(character) > distance) return this.from + bytesOf(text.slice(0, at));
      characters.push(character);
    }
    return (this.#rows[count] as number[])[this.#target.length - count + distance + 1] ?? FAR;
  }

  /** Returns the least distance in it. */
  #addRow(character: number): number {
    const { distance, transpositions } = this.#pattern;
    const [target, rows, i] = [this.#target, this.#rows, this.#characters.length + 1];
    rows[i] ??= new Array<number>(2 * distance + 3).fill(FAR);
    const [row, above] = [rows[i], rows[i - 1] as number[]];
    let least = FAR;
    for (let at = 1; at <= 2 * distance + 1; at++) {
      const j = i + at - distance - 1;
      let edits = FAR;
      if (j >= 0 && j <= target.length) {
        const replaced = (above[at] as number) + (target[j - 1] === character ? 0 : 1);
        edits = Math.min(replaced, (above[at + 1] as number) + 1, (row[at - 1] as number) + 1);
        if (transpositions && i > 1 && target[j - 2] === character && target[j - 1] === this.#characters[i - 2])
          edits = Math.min(edits, ((rows[i - 2] as number[])[at] as number) + 1);
      }
      row[at] = edits;
      least = Math.min(least, edits);
    }
    return least;
  }
}

const FAR = MOST_EDITS + 1;
