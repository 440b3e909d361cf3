import type { Memory } from "../../aql/run/memory.ts";
import type { ShardSource } from "../../aql/storage.ts";
import { notImplemented } from "../../common/errors.ts";
import type { IndexId } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Found } from "../cursors.ts";
import type { Highlights, Match, Scorer, SearchQuery, SearchRequest, SearchStatistics } from "./query.ts";

/** Each `undefined` that it yields is a moment of work, after which the query may give up its turn. */
export type Steps<T> = Generator<undefined, T>;

/** One inverted index of one shard, as a statement sees it. It serves any number of searches. */
export class ShardSearch {
  /** What a search holds in `memory` is given back when it ends. */
  constructor(_source: ShardSource, _index: IndexId, _memory: Memory) {
    throw notImplemented("searching");
  }

  /** What the request needs of this shard. Add them up with `mergeStatistics`. */
  statistics(_query: SearchQuery, _scorers: readonly Scorer[]): Steps<SearchStatistics> {
    throw notImplemented("searching");
  }

  /** In the order of the primary sort, and then of the keys' bytes. So it is the same on every copy. */
  matches(_request: SearchRequest): Found<Match> {
    throw notImplemented("searching");
  }

  /** Those that the first scorer puts highest, from the best down. Ties are in the order of `matches`. */
  best(_request: SearchRequest, _count: number): Steps<Match[]> {
    throw notImplemented("searching");
  }

  /** How many match. */
  count(_request: SearchRequest): Steps<number> {
    throw notImplemented("searching");
  }

  /** Where the query's leaves match in the document, in the fields that have the "offset" feature. */
  highlights(_request: SearchRequest, _document: ValueObject): Steps<Highlights[]> {
    throw notImplemented("searching");
  }
}
