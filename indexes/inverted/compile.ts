/** Makes the [matcher](matchers.ts) of a query for one segment, with only the terms that the segment has. */
import type { Memory } from "../../aql/run/memory.ts";
import { KiB } from "../../common/limits.ts";
import type { Steps } from "../segments/steps.ts";
import type { Clause, LeafClause, Tokens } from "./clauses.ts";
import { chosenOf, frequencyOf } from "./counting.ts";
import {
  AndMatcher,
  type Effort,
  type Matcher,
  NestedMatcher,
  NotMatcher,
  OrMatcher,
  SomeMatcher,
  TermMatcher,
  type Weights,
} from "./matchers.ts";
import { type FuzzyTokens, tooManyTerms, visitTerms } from "./patterns.ts";
import { BLOCK_POSTINGS, Postings } from "./postings.ts";
import type { Scorer, SearchStatistics } from "./query.ts";
import type { Scope } from "./scopes.ts";
import { NgramMatcher, PhraseMatcher } from "./sequences.ts";
import { holdersOf, tokensOf } from "./terms.ts";
import { unionOf } from "./union.ts";
import { Weight } from "./weights.ts";

/** Each has a cursor of its own, since its positions are needed. */
const MOST_TERMS_IN_PHRASE_PART = 4096;
const [CURSOR_BYTES, POSTING_BYTES] = [KiB / 2, 24];

/** A query, with all that is the same for every segment. */
export interface PreparedSearch {
  readonly clause: Clause;
  readonly scorers: readonly Scorer[];
  readonly statistics: SearchStatistics;
}

export class MatcherCompiler {
  readonly #search: PreparedSearch;
  readonly #memory: Memory;
  readonly #effort: Effort;

  constructor(search: PreparedSearch, memory: Memory, effort: Effort) {
    this.#search = search;
    this.#memory = memory;
    this.#effort = effort;
  }

  /** Gives nothing if nothing in the scope can match. */
  *compile(clause: Clause, scope: Scope): Steps<Matcher | undefined> {
    switch (clause.kind) {
      case "some": {
        const operands: Matcher[] = [];
        let spare = clause.operands.length - clause.least;
        for (const operand of clause.operands) {
          const matcher = yield* this.compile(operand, scope);
          if (matcher !== undefined) operands.push(matcher);
          else if (--spare < 0) return undefined;
        }
        return someOf(operands, clause.least);
      }
      case "not":
        return new NotMatcher(yield* this.compile(clause.operand, scope));
      case "nested": {
        const entry = scope.dictionary.find(holdersOf(clause.scope));
        if (entry === undefined) return undefined;
        const { scope: objects, starts } = yield* scope.below(clause.scope);
        const holders = this.#counted(new Postings(scope.segment, entry));
        const operand = yield* this.compile(clause.operand, objects);
        return new NestedMatcher({ holders, starts, operand }, clause.count, this.#search.scorers.length, this.#effort);
      }
      case "tokens":
        return clause.tokens.most !== undefined && clause.boost !== undefined
          ? yield* this.#variants(clause, clause.tokens, scope)
          : yield* this.#tokens(clause, clause.tokens, scope);
      default:
        return yield* this.#sequence(clause, scope);
    }
  }

  *#tokens(leaf: LeafClause, tokens: Tokens, scope: Scope): Steps<Matcher | undefined> {
    const { statistics } = this.#search;
    const postings = yield* unionOf(scope, tokensOf(leaf.field.name), chosenOf(tokens, statistics), this.#memory);
    return postings && new TermMatcher(this.#counted(postings), this.#weights(leaf, [frequencyOf(tokens, statistics)]));
  }

  *#variants(leaf: LeafClause, { name, set }: Tokens, scope: Scope): Steps<Matcher | undefined> {
    const operands: Matcher[] = [];
    for (const [token, distance, documents] of this.#search.statistics.variants[name]?.nearest ?? []) {
      const entry = scope.dictionary.find(tokensOf(leaf.field.name) + token);
      yield;
      if (entry === undefined) continue;
      const weights = this.#weights(leaf, [documents], (set as FuzzyTokens).similarityOf(token, distance));
      operands.push(new TermMatcher(this.#counted(new Postings(scope.segment, entry)), weights));
    }
    return someOf(operands, 1);
  }

  *#sequence(leaf: LeafClause & { kind: "phrase" | "ngram" }, scope: Scope): Steps<Matcher | undefined> {
    const { statistics } = this.#search;
    const parts: Postings[][] = [];
    let spare = leaf.kind === "phrase" ? 0 : leaf.parts.length - leaf.least;
    for (const { tokens } of leaf.parts) {
      const part: Postings[] = [];
      yield* visitTerms(scope.dictionary, tokensOf(leaf.field.name), chosenOf(tokens, statistics), (entry) => {
        if (part.push(this.#counted(new Postings(scope.segment, entry))) > MOST_TERMS_IN_PHRASE_PART)
          throw tooManyTerms("a part of PHRASE", MOST_TERMS_IN_PHRASE_PART);
        return undefined;
      });
      if (part.length === 0 && --spare < 0) return undefined;
      parts.push(part);
    }
    const frequencies = leaf.parts.map(({ tokens }) => frequencyOf(tokens, statistics));
    const weights = this.#weights(leaf, frequencies);
    if (leaf.kind === "ngram") return new NgramMatcher(parts, leaf.least, weights, this.#effort);
    const offsets = leaf.parts.map(({ offset }) => offset);
    return new PhraseMatcher(parts, offsets, weights, this.#effort);
  }

  #weights({ field, boost }: LeafClause, frequencies: readonly number[], factor = 1): Weights {
    const { scorers, statistics } = this.#search;
    if (boost === undefined) return [];
    return scorers.map((scorer) => new Weight(scorer, field, boost * factor, frequencies, statistics));
  }

  #counted(postings: Postings): Postings {
    this.#memory.hold(CURSOR_BYTES + POSTING_BYTES * Math.min(postings.documents, BLOCK_POSTINGS));
    this.#effort.cursors++;
    return postings;
  }
}

function someOf(operands: readonly Matcher[], least: number): Matcher | undefined {
  if (least > operands.length) return undefined;
  if (least === operands.length) return least === 1 ? operands[0] : new AndMatcher(operands);
  return least === 1 ? new OrMatcher(operands) : new SomeMatcher(operands, least);
}
