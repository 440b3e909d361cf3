import type { IndexId } from "../common/plan/records.ts";
import type { Value } from "../common/values/value.ts";
import type { LiveSegments } from "../indexes/segments/format.ts";
import type { Steps } from "../indexes/segments/steps.ts";
import type { Memory } from "./run/memory.ts";

/**
 * One shard as a query sees it: a snapshot, under the writes that its transaction had made when it began.
 * The same snapshot gives the same rows in the same order on any copy, which lets a scan resume after a failover.
 */
export interface ShardSource {
  /** The stored text, or "" if there is no such document. */
  document(key: string): string;
  /** Stored texts, in the order of `encodeIndexValue(_key)`. This is the primary index; `WHOLE_RANGE` is a full scan. */
  documents(range: IndexRange, reverse: boolean): Cursor<string>;
  /** In the order of the indexed values, then of the keys. A document is met once for each entry that it has. */
  entries(index: IndexId, range: IndexRange, reverse: boolean): Cursor<IndexEntry>;
  /** As `entries`, for a reader that wants only some of those in the range. */
  placedEntries(index: IndexId, range: IndexRange, reverse: boolean): Cursor<PlacedEntry>;
  /** For an index that keeps segments. It holds in `memory` those that it has to make. */
  segments(index: IndexId, memory: Memory): Steps<LiveSegments>;
}

/**
 * The entries whose values and key, encoded with `encodeIndexValue` and joined, lie in [from, to). To take in all that
 * start with some values, `to` is their encoding and then "\xff".
 */
export interface IndexRange {
  readonly from: string;
  readonly to: string;
  /** It is an equality on all of the index's fields, so `from` is the encoded values of each of its entries. */
  readonly isPoint?: boolean;
}

export const WHOLE_RANGE: IndexRange = { from: "", to: "\xff" };

export interface IndexEntry {
  readonly key: string;
  /** Those of `fields`, then those of `storedValues`. Absent if they were too large to keep in the index. */
  readonly values: readonly Value[] | undefined;
}

export interface PlacedEntry {
  /** Its encoded values and key, to compare with an `IndexRange`. */
  readonly place: string;
  read(): IndexEntry;
}

export interface Cursor<T> {
  /** At most `count`, and fewer if they are large or it had to step over much. `undefined` once there are no more. */
  next(count: number): T[] | undefined;
}
