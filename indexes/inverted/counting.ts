/** Takes one shard's statistics for a query. They count only what is live, so they are those of the statement's snapshot. */
import type { Steps } from "../segments/steps.ts";
import type { Clause, IndexedField, LeafClause, Tokens } from "./clauses.ts";
import { tokensIn } from "./clauses.ts";
import { type FuzzyTokens, type TokenSet, tooManyTerms, visitTerms } from "./patterns.ts";
import type { TermEntry } from "./postings.ts";
import type { SearchStatistics, Variants } from "./query.ts";
import type { Scope } from "./scopes.ts";
import { nearestOf } from "./statistics.ts";
import { holdersOf, lengthsOf, ROOT_SCOPE, scopeOf, tokensOf } from "./terms.ts";
import { countsOf } from "./weights.ts";

/** Each is scored by itself, and travels in the statistics. */
const MOST_VARIANTS = 4096;

export function* countIn(roots: readonly Scope[], clause: Clause): Steps<SearchStatistics> {
  const counts: Record<string, number> = {};
  const variants: Record<string, Variants> = {};
  for (const leaf of leavesOf(clause)) {
    const { field, boost } = leaf;
    const wanted = tokensIn(leaf).filter(({ most }) => boost !== undefined || most !== undefined);
    if (wanted.length === 0) continue;
    const scopes: Scope[] = [];
    for (const root of roots) scopes.push(yield* scopeIn(root, scopeOf(field.name)));
    const names = countsOf(field);
    if (boost !== undefined && counts[names.documents] === undefined) {
      const lengths = yield* sumOver(scopes, lengthsOf(field.name), { listed: [""] });
      counts[names.documents] = lengths.documents;
      counts[names.tokens] = lengths.occurrences;
    }
    for (const { name, set, most } of wanted) {
      if (most === undefined) counts[name] ??= (yield* sumOver(scopes, tokensOf(field.name), set)).documents;
      else variants[name] ??= yield* variantsIn(scopes, field, set as FuzzyTokens, most);
    }
  }
  return { counts, variants };
}

export function* leavesOf(clause: Clause, isUnderNot = true): Iterable<LeafClause> {
  if (clause.kind === "some") for (const operand of clause.operands) yield* leavesOf(operand, isUnderNot);
  else if (!("operand" in clause)) yield clause;
  else if (clause.kind === "nested" || isUnderNot) yield* leavesOf(clause.operand, isUnderNot);
}

/** For a fuzzy term, that is the variants which the statistics have chosen. */
export function chosenOf({ name, set, most }: Tokens, { variants }: SearchStatistics): TokenSet {
  return most === undefined ? set : { listed: variants[name]?.nearest.map(([token]) => token) ?? [] };
}

/** In how many documents the tokens are, added up. */
export function frequencyOf({ name, most }: Tokens, { counts, variants }: SearchStatistics): number {
  if (most === undefined) return counts[name] ?? 0;
  return variants[name]?.nearest.reduce((sum, [, , documents]) => sum + documents, 0) ?? 0;
}

export function* sumOver(scopes: readonly Scope[], prefix: string, set: TokenSet) {
  const sum = { documents: 0, occurrences: 0 };
  const add = ({ documents, occurrences }: typeof sum): undefined => {
    sum.documents += documents;
    sum.occurrences += occurrences;
  };
  for (const scope of scopes) {
    const addLive = function* (entry: TermEntry): Steps {
      add(yield* scope.liveCounts(entry));
    };
    yield* visitTerms(scope.dictionary, prefix, set, scope.isAllLive ? add : addLive);
  }
  return sum;
}

function* scopeIn(root: Scope, name: string): Steps<Scope> {
  if (name === ROOT_SCOPE) return root;
  const above = yield* scopeIn(root, scopeOf(holdersOf(name)));
  return (yield* above.below(name)).scope;
}

function* variantsIn(scopes: readonly Scope[], field: IndexedField, set: FuzzyTokens, most: number): Steps<Variants> {
  let all: Variants = { most, nearest: [] };
  for (const scope of scopes) {
    const found = [...all.nearest];
    // Tokens come in order, so at each distance only the first few can be among the nearest.
    const taken: number[] = [];
    yield* visitTerms(scope.dictionary, tokensOf(field.name), set, function* (entry, token) {
      const distance = set.distanceOf(token);
      if (taken[distance] === Math.min(most || Number.POSITIVE_INFINITY, MOST_VARIANTS + 1)) return;
      const { documents } = yield* scope.liveCounts(entry);
      if (documents === 0) return;
      taken[distance] = (taken[distance] ?? 0) + 1;
      found.push([token, distance, documents]);
    });
    all = nearestOf(found, most);
    if (all.nearest.length > MOST_VARIANTS) throw tooManyTerms("LEVENSHTEIN_MATCH", MOST_VARIANTS);
    yield;
  }
  return all;
}
