/**
 * The layout of a DB server's one key space. Numbers are six big-endian bytes.
 *
 *   i                                        who this server is
 *   t                                        the clock's durable ceiling
 *   h                                        the ranges that were lost to damage, as JSON
 *   c <group>                                CopyState, which names the copy's <prefix>
 *   p <group>                                the latest GroupRecord that this server has acted on, as JSON
 *   x <prefix>                               a discarded copy that is yet to be purged
 *   g <prefix> d <shard> <generation> …      the contents of a shard between two truncates:
 *       <0> <encoded key>                    a document
 *       <index> <values> <encoded key>       an index entry
 *       <index> ff <values>                  how many entries have these values, for a sample of them
 *       <index> ff ff <values> <encoded key> an entry that an [upgrade](../upgrade/upgrade.ts) is moving
 *       <index> <segment> …                  for an index that [keeps segments](segmented-index.ts) in place of entries
 *   g <prefix> h                             LogHead
 *   g <prefix> l <position>                  LogEntry
 *   g <prefix> q <client> <page>             SlotPage
 *   g <prefix> r <name>                      a record, such as a prepared transaction
 *   g <prefix> s <shard>                     ShardState
 *   g <prefix> x <shard> …                   marks the contents that start so as dropped, and yet to be purged
 *
 * All that belongs to a group lies under its prefix, so a snapshot is a plain copy of that range.
 */
import { PRIMARY_INDEX } from "../../common/plan/records.ts";
import { type KeyRange, numberKey, prefixRange } from "../../common/storage/key-value.ts";
import type { LogHead, ShardState } from "../../proto/generated/messages.ts";

/** Raised with any change to this layout, to log.proto's meaning, to stored documents or keys, or to the sharding hash. */
export const DATA_FORMAT = 2;

export const IDENTITY_KEY = "i";
export const CLOCK_KEY = "t";
export const HOLES_KEY = "h";
export const COPY_STATES = "c";
export const GROUP_RECORDS = "p";
export const DISCARDED_COPIES = "x";

/** In an index that keeps segments, this stands where a segment's id would. */
export const JOURNAL = 0;

export class CopyKeys {
  readonly all: string;
  readonly contents: string;
  readonly head: string;
  readonly entries: string;
  readonly slots: string;
  readonly records: string;
  readonly shards: string;
  readonly garbage: string;
  /** All but the contents and the log's entries. Without this part, neither of those can be made sense of. */
  readonly bookkeeping: readonly KeyRange[];

  constructor(prefix: number) {
    this.all = `g${numberKey(prefix)}`;
    this.contents = `${this.all}d`;
    this.head = `${this.all}h`;
    this.entries = `${this.all}l`;
    this.slots = `${this.all}q`;
    this.records = `${this.all}r`;
    this.shards = `${this.all}s`;
    this.garbage = `${this.all}x`;
    this.bookkeeping = [prefixRange(this.head), { from: this.slots, to: prefixRange(this.all).to }];
  }

  /** An index's id follows this. */
  generationOf(shard: number, generation: number): string {
    return this.contents + numberKey(shard) + numberKey(generation);
  }

  /** A document's encoded key follows this. */
  documentsOf(shard: number, generation: number): string {
    return this.generationOf(shard, generation) + numberKey(PRIMARY_INDEX);
  }

  /** The keys of a shard's documents, and those of each of its indexes, in order. Dropped segments are not among them. */
  contentsOf(shard: number, { generation, indexes }: ShardState): KeyRange[] {
    const paths = indexes.flatMap(({ definition, segments }) => {
      if (definition.segments === undefined) return [[definition.id]];
      return [{ id: JOURNAL }, ...(segments?.segments ?? [])].map(({ id }) => [definition.id, id]);
    });
    const start = this.generationOf(shard, generation);
    return [[PRIMARY_INDEX], ...paths].map((path) => prefixRange(start + path.map(numberKey).join("")));
  }

  rangeOfLog({ trimmed, position }: LogHead): KeyRange {
    return { from: this.entry(trimmed + 1), to: this.entry(position + 1) };
  }

  entry(position: number): string {
    return this.entries + numberKey(position);
  }

  shard(shard: number): string {
    return this.shards + numberKey(shard);
  }

  /** Covers a whole shard, one generation of it, one index in that, or one of its segments. */
  garbageOf(...path: [shard: number, generation?: number, index?: number, segment?: number]): string {
    return this.garbage + path.map((part) => numberKey(part ?? 0)).join("");
  }
}
