/**
 * Reads one group at a timestamp, and keeps track of how far back that answer holds.
 *
 * Most of what a short query reads has not changed since its timestamp. That comes from the [cache](cache.ts), or from
 * the store as it is now. A `GroupSnapshot` is opened only for a scan, for an item that has changed, or when the
 * reader is kept beyond this turn of the event loop.
 *
 * Invariant: what has been read depends on no log entry later than `restsOn`. So it is the same in every snapshot from
 * there up to `timestamp`, and may be sent once the entries up to there are committed, however many follow them.
 */
import type { Memory } from "../../aql/run/memory.ts";
import type { Cursor, IndexEntry, IndexRange, PlacedEntry, ShardSource } from "../../aql/storage.ts";
import type { GroupId, IndexId, ShardId } from "../../common/plan/records.ts";
import { whenAll } from "../../common/runtime/waiting.ts";
import type { LiveSegments } from "../../indexes/segments/format.ts";
import type { Steps } from "../../indexes/segments/steps.ts";
import type { Validity } from "../../proto/generated/messages.ts";
import { decodeEntry } from "../indexes/entries.ts";
import type { SnapshotLease } from "../mvcc/open-snapshots.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import { type OwnWrites, shardSource } from "../mvcc/source.ts";
import type { Leader } from "../replication/leader.ts";
import type { Copy } from "../storage/copy.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import type { CacheUse, ListFormat, ReadCache, ShardCache } from "./cache.ts";

const MOST_FILLS = 10_000;
/** In a shard that has not changed for so long, it does not pay to ask when each item did. */
const QUIET_MICROS = 10_000_000;
const ROW_END = "\0";

const AS_ROWS: ListFormat = (rows) => rows.join(ROW_END);

/** Thrown by a reader that has come to need what a prepared transaction may change. No `Error`, since it is routine. */
export const UNSETTLED = Symbol("a prepared transaction must end first");

/** A copy whose commits up to the timestamp are final, but for those of `pending`. */
export interface SettledGroup {
  readonly copy: Copy;
  readonly timestamp: number;
  /** Absent on a follower, which is given only what is committed. */
  readonly leader?: Leader;
  /** What the reader's transaction has written there. */
  readonly own?: OwnWrites;
  /** Present if some of them have not been waited for. Only documents that they do not hold can be read then. */
  readonly pending?: Pick<PendingBranches, "mayChange">;
  /** The timestamp is [across a reshard](../reshard/across.ts), so the copy's cache cannot tell what has changed. */
  readonly isCarried?: boolean;
  /** Must be called in the turn in which the group was found settled. */
  open(): SnapshotLease;
}

export class GroupReader {
  readonly cacheUse: CacheUse = { hits: 0, misses: 0, fills: MOST_FILLS };
  readonly #cache: ReadCache;
  readonly #group: SettledGroup;
  /** The timestamp of the log's last entry when the group was found settled. No later one is in the snapshot. */
  readonly #logEnd: number;
  #lease: SnapshotLease | undefined;
  #restsOn = 0;
  #committedThrough = 0;

  constructor(cache: ReadCache, group: SettledGroup, lease?: SnapshotLease) {
    this.#cache = cache;
    this.#group = group;
    this.#lease = lease;
    this.#logEnd = group.copy.log.timestamp;
  }

  get group(): GroupId {
    return this.#group.copy.group;
  }

  get timestamp(): number {
    return this.#group.timestamp;
  }

  /** The earliest snapshot that would have given the same answers. */
  get since(): number {
    return Math.min(this.#restsOn, this.timestamp);
  }

  shard(id: ShardId, usesCache = true): ShardReader {
    const { copy, own, isCarried } = this.#group;
    const cache = usesCache && !isCarried ? copy.currentShard(id) : undefined;
    return new ShardReader(this, id, cache && this.#cache.of(copy, cache), own);
  }

  /** Notes that something was read which last changed at `changedAt`. */
  restOn(changedAt = this.#logEnd): void {
    if (changedAt > this.#restsOn) this.#restsOn = Math.min(changedAt, this.#logEnd);
  }

  /** Throws `UNSETTLED` unless the document is final, or with none given, the whole group. */
  requireSettled(document?: { readonly shard: ShardId; readonly key: string }): void {
    const { pending, timestamp } = this.#group;
    if (pending === undefined) return;
    if (document === undefined || pending.mayChange(document.shard, document.key, timestamp)) throw UNSETTLED;
  }

  /** Opens the snapshot, if it is not open. A reader that is to be used after a wait must do that before it. */
  hold(): GroupSnapshot {
    this.requireSettled();
    this.#lease ??= this.#group.open();
    return this.#lease.snapshot;
  }

  /** Returns nothing if what has been read is committed already. */
  whenCommitted(): Promise<void> | undefined {
    const restsOn = this.#restsOn;
    if (restsOn <= this.#committedThrough) return undefined;
    const committed = (): void => {
      this.#committedThrough = restsOn;
    };
    return this.#group.leader?.whenCommittedThrough(restsOn)?.then(committed) ?? void committed();
  }

  /** With `linger`, a snapshot that others can share stays open a little longer. */
  release(linger: boolean): void {
    this.#lease?.release(linger);
  }
}

/** Returns nothing if all that they have read is committed already. */
export function whenAllCommitted(readers: readonly GroupReader[]): Promise<unknown> | undefined {
  return whenAll(readers, (reader) => reader.whenCommitted());
}

/** The snapshots in which all of them would have read the same, among those of `within`. */
export function validityOf(readers: Iterable<GroupReader>, within?: Validity): Validity {
  let { since = 0, until = Number.POSITIVE_INFINITY } = within ?? {};
  for (const reader of readers) {
    since = Math.max(since, reader.since);
    until = Math.min(until, reader.timestamp);
  }
  return { since, until };
}

/** One shard of the group, under the writes of the reader's transaction. */
export class ShardReader implements ShardSource {
  readonly cacheUse: CacheUse;
  readonly #group: GroupReader;
  readonly #id: ShardId;
  readonly #cache: ShardCache | undefined;
  readonly #own: OwnWrites | undefined;
  #source: ShardSource | undefined;

  constructor(group: GroupReader, id: ShardId, cache: ShardCache | undefined, own: OwnWrites | undefined) {
    this.#group = group;
    this.cacheUse = group.cacheUse;
    this.#id = id;
    this.#cache = cache;
    this.#own = own;
  }

  document(key: string): string {
    this.#group.requireSettled({ shard: this.#id, key });
    return (
      this.#own?.writes.document(this.#id, key, this.#own.asOfSerial) ??
      this.#cacheFor(key)?.document(key, this.cacheUse) ??
      this.#stored().document(key)
    );
  }

  documents(range: IndexRange, reverse: boolean): Cursor<string> {
    return this.#stored().documents(range, reverse);
  }

  entries(index: IndexId, range: IndexRange, reverse: boolean): Cursor<IndexEntry> {
    const list = range.isPoint ? this.list(index, range.from, AS_ROWS) : undefined;
    if (list === undefined) return this.#stored().entries(index, range, reverse);
    const rows = list === "" ? [] : list.split(ROW_END);
    return new ListCursor(reverse ? rows.reverse() : rows);
  }

  placedEntries(index: IndexId, range: IndexRange, reverse: boolean): Cursor<PlacedEntry> {
    return this.#stored().placedEntries(index, range, reverse);
  }

  segments(index: IndexId, memory: Memory): Steps<LiveSegments> {
    return this.#stored().segments(index, memory);
  }

  /** The entries that have these encoded values, if they are few and can be had without a snapshot. */
  list(index: IndexId, values: string, format: ListFormat): string | undefined {
    if (this.#own !== undefined) return undefined;
    this.#group.requireSettled();
    return this.#cacheFor(values)?.list(index, values, format, this.cacheUse);
  }

  /** The cache, if the item is now as it is in the snapshot. */
  #cacheFor(item: string): ShardCache | undefined {
    const cache = this.#cache;
    if (cache === undefined || cache.hasEnded) return undefined;
    const isQuiet = cache.lastChange + QUIET_MICROS < this.#group.timestamp;
    const changedAt = isQuiet ? cache.lastChange : cache.changedAt(item);
    if (changedAt > this.#group.timestamp) return undefined;
    this.#group.restOn(changedAt);
    return cache;
  }

  #stored(): ShardSource {
    this.#group.restOn(this.#cache?.hasEnded === false ? this.#cache.lastChange : undefined);
    this.#source ??= shardSource(this.#group.hold(), this.#id, this.#own);
    return this.#source;
  }
}

class ListCursor implements Cursor<IndexEntry> {
  readonly #rows: readonly string[];
  #given = 0;

  constructor(rows: readonly string[]) {
    this.#rows = rows;
  }

  next(count: number): IndexEntry[] | undefined {
    const first = this.#given;
    this.#given += count;
    return first < this.#rows.length ? this.#rows.slice(first, this.#given).map(decodeEntry) : undefined;
  }
}
