/**
 * Searches one shard's inverted index.
 *
 * The index is a few [segments](../segments/segment.ts), each of which lists some documents in order, and has a
 * [dictionary](dictionary.ts) of [terms](terms.ts) with their [postings](postings.ts). The DB server
 * [keeps them up](../../dbserver/indexes/segments/sealer.ts), and hands a statement those that make up its snapshot, with
 * the documents that are no longer live marked in each. What was written last, by this transaction too, comes as segments
 * like the others, made in memory. So nothing here knows of time.
 *
 * Invariant: a result depends only on the live documents. It does not depend on how they are divided among segments or
 * shards, or on what has been deleted. Three things see to that:
 *
 * - Scores come from [statistics](counting.ts) that leave out what is not live, and that add up over shards.
 * - Matches, and ties among the best, are in the order of the documents' places, and never that of the segments.
 * - A score is summed in the order of the query, so it rounds alike everywhere.
 *
 * For `text == "quick" OR text == "fox"` by BM25, each shard first counts its documents with a `text`, their tokens, and
 * those with each word. With the sums, the query is [resolved](clauses.ts), and [compiled](compile.ts) for each segment to
 * an `or` of two cursors. Once ten have been found, the [matchers](matchers.ts) pass over every block of postings that
 * cannot beat the tenth. No document is read, and only the keys of the best are.
 */
import type { Memory } from "../../aql/run/memory.ts";
import { Heap } from "../../aql/run/sorter.ts";
import type { ShardSource } from "../../aql/storage.ts";
import type { IndexId } from "../../common/plan/records.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Found } from "../cursors.ts";
import type { LiveSegment, LiveSegments } from "../segments/format.ts";
import type { Segment } from "../segments/segment.ts";
import type { Steps } from "../segments/steps.ts";
import { clauseOf } from "./clauses.ts";
import { MatcherCompiler, type PreparedSearch } from "./compile.ts";
import { countIn, sumOver } from "./counting.ts";
import type { SearchDefinition } from "./definition.ts";
import { invertedFormatOf } from "./format.ts";
import { highlightsIn } from "./highlights.ts";
import { Effort, type Matcher } from "./matchers.ts";
import { END } from "./postings.ts";
import type { Highlights, Match, Scorer, SearchQuery, SearchRequest, SearchStatistics } from "./query.ts";
import { Scope } from "./scopes.ts";
import { tokensOf } from "./terms.ts";
import { finalScore } from "./weights.ts";

/** What a walk gives when it has worked for a step, and has found nothing yet. */
const PAUSE = -1;
const HIT_BYTES = 200;
/** Far more than rounding can part a sum of bounds from a sum of scores, or either from its single precision. */
const ROUNDING = 1e-6;

interface OpenIndex extends LiveSegments {
  readonly definition: SearchDefinition;
  /** One for each segment. */
  readonly scopes: readonly Scope[];
}

interface Hit {
  readonly segment: Segment;
  readonly ordinal: number;
  readonly scores: readonly number[];
}

/** One inverted index of one shard, as a statement sees it. It serves any number of searches. */
export class ShardSearch {
  readonly #source: ShardSource;
  readonly #id: IndexId;
  readonly #memory: Memory;
  #index: OpenIndex | undefined;
  #last: { readonly request: SearchRequest; readonly search: PreparedSearch } | undefined;

  /** What a search holds in `memory` is given back when it ends. */
  constructor(source: ShardSource, index: IndexId, memory: Memory) {
    this.#source = source;
    this.#id = index;
    this.#memory = memory;
  }

  /** What the request needs of this shard. Add them up with `mergeStatistics`. */
  statistics(query: SearchQuery, scorers: readonly Scorer[]): Steps<SearchStatistics> {
    return this.#run({ query, scorers }, function* ({ statistics }) {
      yield;
      return statistics;
    });
  }

  /** In the order of the primary sort, and then of the keys' bytes. So it is the same on every copy. */
  matches(request: SearchRequest): Found<Match> {
    return this.#run(request, function* (search, index, memory) {
      const heads: { readonly walk: Walk; hit: Hit; place: string }[] = [];
      for (let i = 0; i < index.segments.length; i++) {
        const walk = yield* Walk.over(index, i, search, memory);
        const hit = walk && (yield* walk.nextHit());
        if (walk && hit) heads.push({ walk, hit, place: hit.segment.placeAt(hit.ordinal) });
      }
      const heap = new Heap(heads, (a, b) => (a.place < b.place ? -1 : 1));
      for (let head = heap.top; head !== undefined; head = heap.top) {
        yield matchOf(head.hit, index.definition);
        const hit = yield* head.walk.nextHit();
        if (hit === undefined) {
          heap.pop();
        } else {
          head.hit = hit;
          head.place = hit.segment.placeAt(hit.ordinal);
          heap.sift();
        }
      }
    });
  }

  /** Those that the first scorer puts highest, from the best down. Ties are in the order of `matches`. */
  best(request: SearchRequest, count: number): Steps<Match[]> {
    return this.#run(request, function* (search, index, memory) {
      const best = new Best(count, memory);
      for (let i = 0; i < index.segments.length && count > 0; i++) {
        const held = memory.share();
        const walk = yield* Walk.over(index, i, search, held);
        while (walk?.offerSome(best)) yield;
        held.release();
      }
      const matches: Match[] = [];
      for (const hit of best.worstFirst()) yield void matches.push(matchOf(hit, index.definition));
      return matches.reverse();
    });
  }

  /** How many match. */
  count(request: SearchRequest): Steps<number> {
    return this.#run({ ...request, scorers: [] }, function* (search, index, memory) {
      const { clause } = search;
      if (clause.kind === "tokens" && "listed" in clause.tokens.set && clause.tokens.set.listed.length === 1)
        return (yield* sumOver(index.scopes, tokensOf(clause.field.name), clause.tokens.set)).documents;
      let count = 0;
      for (let i = 0; i < index.segments.length; i++) {
        const held = memory.share();
        const walk = yield* Walk.over(index, i, search, held);
        for (let found = walk?.next() ?? END; found !== END; found = walk?.next() ?? END) {
          if (found === PAUSE) yield;
          else count++;
        }
        held.release();
      }
      return count;
    });
  }

  /** Where the query's leaves match in the document, in the fields that have the "offset" feature. */
  highlights(request: SearchRequest, document: ValueObject): Steps<Highlights[]> {
    return this.#run(request, (search, { definition }) => highlightsIn(document, definition, search));
  }

  *#run<Yield, T>(
    request: SearchRequest,
    work: (search: PreparedSearch, index: OpenIndex, memory: Memory) => Generator<Yield, T>,
  ): Generator<Yield | undefined, T> {
    const memory = this.#memory.share();
    try {
      if (this.#index === undefined) {
        const live = yield* this.#source.segments(this.#id, memory);
        this.#index = {
          ...live,
          definition: invertedFormatOf(live.settings).definition,
          scopes: live.segments.map(Scope.of),
        };
        memory.release();
      }
      memory.hold(this.#index.heldBytes);
      return yield* work(yield* this.#prepare(request, this.#index), this.#index, memory);
    } finally {
      memory.release();
    }
  }

  *#prepare(request: SearchRequest, { definition, scopes }: OpenIndex): Steps<PreparedSearch> {
    const { query, scorers } = request;
    const last = this.#last;
    if (
      last?.request.query === query &&
      last.request.scorers === scorers &&
      last.request.statistics === request.statistics
    )
      return last.search;
    const clause = yield* clauseOf(query, definition, scorers.length > 0);
    const search = { clause, scorers, statistics: request.statistics ?? (yield* countIn(scopes, clause)) };
    this.#last = { request, search };
    return search;
  }
}

function matchOf({ segment, ordinal, scores }: Hit, { storedValues }: SearchDefinition): Match {
  const { key, kept } = segment.document(ordinal);
  return {
    key,
    scores,
    values: storedValues.length === 0 ? [] : kept === "" ? undefined : (parseJson(kept) as Value[]),
  };
}

/** The live matches of one segment, in order. */
class Walk {
  readonly #live: LiveSegment;
  readonly #matcher: Matcher;
  readonly #scorers: readonly Scorer[];
  readonly #effort: Effort;
  /** All before it have been dealt with. */
  #at = 0;
  /** The end of the current window. */
  #through = -1;

  static *over(
    { segments, scopes }: OpenIndex,
    i: number,
    search: PreparedSearch,
    memory: Memory,
  ): Steps<Walk | undefined> {
    const effort = new Effort();
    const matcher = yield* new MatcherCompiler(search, memory, effort).compile(search.clause, scopes[i] as Scope);
    return matcher && new Walk(segments[i] as LiveSegment, matcher, search.scorers, effort);
  }

  private constructor(live: LiveSegment, matcher: Matcher, scorers: readonly Scorer[], effort: Effort) {
    this.#live = live;
    this.#matcher = matcher;
    this.#scorers = scorers;
    this.#effort = effort;
  }

  /** Gives an ordinal, `PAUSE` or `END`. With `best`, it leaves out some that cannot be among them. */
  next(best?: Best): number {
    const matcher = this.#matcher;
    const { segment, tombstones, hidden } = this.#live;
    while (this.#at < segment.size) {
      if (this.#effort.isDue()) return PAUSE;
      this.#effort.add(2 * this.#effort.cursors);
      const at = this.#at;
      if (at > this.#through && best?.worst !== undefined && !this.#enterWindow(best.worst)) continue;
      this.#at = matcher.next(at);
      if (this.#at !== at) continue;
      this.#at++;
      if (!tombstones.has(at) && !hidden.has(at) && matcher.matches(at)) return at;
    }
    return END;
  }

  *nextHit(): Steps<Hit | undefined> {
    let ordinal = this.next();
    for (; ordinal === PAUSE; ordinal = this.next()) yield;
    return ordinal === END ? undefined : this.#hitAt(ordinal);
  }

  /** Returns whether there may be more. */
  offerSome(best: Best): boolean {
    for (;;) {
      const ordinal = this.next(best);
      if (ordinal === PAUSE || ordinal === END) return ordinal === PAUSE;
      const { worst } = best;
      if (worst !== undefined && finalScore(this.#matcher.score(ordinal, 0)) < scoreOf(worst)) continue;
      best.offer(this.#hitAt(ordinal));
      this.#effort.add(16);
    }
  }

  /** Passes over it instead, if nothing in it can beat `worst`. */
  #enterWindow(worst: Hit): boolean {
    const [matcher, at, least] = [this.#matcher, this.#at, scoreOf(worst)];
    this.#through = matcher.window(at);
    const most = Math.fround(matcher.bound * (1 + ROUNDING * ROUNDING));
    if (most < least || (most === least && comparePlaces({ segment: this.#live.segment, ordinal: at }, worst) > 0)) {
      this.#at = this.#through + 1;
      return false;
    }
    if (least > 0) matcher.prune(least * (1 - ROUNDING), this.#through);
    return true;
  }

  #hitAt(ordinal: number): Hit {
    const scores = this.#scorers.map((_, scorer) => finalScore(this.#matcher.score(ordinal, scorer)));
    return { segment: this.#live.segment, ordinal, scores };
  }
}

/** The best hits so far. */
class Best {
  /** Absent until there are enough. */
  worst: Hit | undefined;
  readonly #heap = new Heap<Hit>([], compareHits);
  readonly #memory: Memory;
  #missing: number;

  constructor(count: number, memory: Memory) {
    this.#missing = count;
    this.#memory = memory;
  }

  offer(hit: Hit): void {
    if (this.worst === undefined) {
      this.#memory.hold(HIT_BYTES);
      this.#missing--;
    } else if (compareHits(hit, this.worst) > 0) {
      this.#heap.pop();
    } else {
      return;
    }
    this.#heap.push(hit);
    if (this.#missing <= 0) this.worst = this.#heap.top;
  }

  *worstFirst(): Iterable<Hit> {
    for (let hit = this.#heap.top; hit !== undefined; hit = this.#heap.top) {
      this.#heap.pop();
      yield hit;
    }
  }
}

function scoreOf({ scores }: Hit): number {
  return scores[0] ?? 0;
}

/** The worse comes first. */
function compareHits(a: Hit, b: Hit): number {
  return scoreOf(a) - scoreOf(b) || comparePlaces(b, a);
}

function comparePlaces(a: Omit<Hit, "scores">, b: Omit<Hit, "scores">): number {
  if (a.segment === b.segment) return a.ordinal - b.ordinal;
  return a.segment.placeAt(a.ordinal) < b.segment.placeAt(b.ordinal) ? -1 : 1;
}
