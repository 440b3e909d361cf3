/**
 * This server's copy of one shard group.
 *
 * Invariant: its documents, indexes, counters, records and request slots are exactly what applying its log gives. Leaders and
 * followers change them only through `apply` and `undoLast`, which write the entry and its effects in one batch.
 * If either fails halfway, that batch is never written, and the server [starts afresh](../server.ts).
 */
import { invariant, messageOf } from "../../common/errors.ts";
import type { GroupId, ShardId } from "../../common/plan/records.ts";
import { keyAfter, numberAt, numberKey, prefixRange } from "../../common/storage/key-value.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Change, CopyState, LogEntry } from "../../proto/generated/messages.ts";
import type { Disk } from "./disk.ts";
import { COPY_STATES, CopyKeys } from "./keys.ts";
import { Log } from "./log.ts";
import { RequestSlots } from "./request-slots.ts";
import { PURGING, Shard, UNDOING } from "./shard.ts";

export const COPY_STATE = codecOf("CopyState");
export const PENDING_BRANCH = codecOf("PendingBranch");
/** Starts the names of the records of [pending branches](../transactions/pending.ts). */
export const PENDING_RECORDS = "pending/";
export const ABORTED_SHARE = codecOf("AbortedShare");
/** The same for [aborted shares](../transactions/aborted-shares.ts). */
export const ABORTED_RECORDS = "aborted/";

export class ApplyFailed extends Error {
  readonly group: GroupId;

  constructor(group: GroupId, cause: unknown) {
    super(`a log entry could not be applied or undone: ${messageOf(cause)}`, { cause });
    this.group = group;
  }
}

export class Copy {
  readonly group: GroupId;
  readonly keys: CopyKeys;
  readonly log: Log;
  readonly slots: RequestSlots;
  /** Entries up to here will never be undone, and no transaction needs them. The leader says how far that is. */
  safeToTrim = 0;
  /** A follower that is catching up would like the entries after this one kept. */
  wantedAfter = Number.POSITIVE_INFINITY;
  /** False once the janitor has found none. */
  mayHaveGarbage = true;
  /** Another object from each undo on. While it is the same, what an entry has stored stands for the same contents. */
  history: object = {};
  readonly #disk: Disk;
  readonly #shards = new Map<ShardId, Shard>();
  #state: CopyState;
  #isRetired = false;

  constructor(disk: Disk, group: GroupId, state: CopyState) {
    this.#disk = disk;
    this.group = group;
    this.#state = state;
    this.keys = new CopyKeys(state.prefix);
    this.log = new Log(disk, this.keys);
    this.slots = new RequestSlots(disk, this.keys);
  }

  get state(): CopyState {
    return this.#state;
  }

  /** Such a copy follows no leader, and leads only while there is no better one. */
  get isDamaged(): boolean {
    return this.#state.damage !== undefined || this.#disk.hasHoleIn(prefixRange(this.keys.all));
  }

  setState(changes: Partial<Omit<CopyState, "prefix">>): void {
    this.#state = { ...this.#state, ...changes };
    this.#disk.put(COPY_STATES + numberKey(this.group), COPY_STATE.encode(this.#state));
  }

  shard(id: ShardId): Shard {
    let shard = this.#shards.get(id);
    if (shard === undefined) {
      shard = new Shard(this.#disk, this.keys, id);
      this.#shards.set(id, shard);
    }
    return shard;
  }

  /** `undefined` once this is no longer the server's copy of the group: its keys may be gone then. */
  currentShard(id: ShardId): Shard | undefined {
    return this.#isRetired ? undefined : this.shard(id);
  }

  /** It has been discarded, or opened afresh. */
  retire(): void {
    this.#isRetired = true;
    for (const shard of this.#shards.values()) shard.endObserver();
  }

  record(name: string): Uint8Array | undefined {
    return this.#disk.getBytes(this.keys.records + name);
  }

  /** The records whose names start with `prefix`, in order, beginning after the one named `after`. */
  *records(prefix: string, after?: string): Iterable<{ name: string; value: Uint8Array }> {
    const range = prefixRange(this.keys.records + prefix);
    const from = after === undefined ? range.from : keyAfter(this.keys.records + after);
    for (const { key, value } of this.#disk.scanBytes({ from, to: range.to })) {
      yield { name: key.slice(this.keys.records.length), value };
    }
  }

  /** What it takes to apply the changes. See `BatchSizes`. */
  costOf(changes: readonly Change[]): number {
    return changes.reduce((sum, { shard, before, after }) => sum + this.shard(shard).costOf(before, after), 0);
  }

  apply(entry: LogEntry, encoded: Uint8Array): void {
    this.#wholeOrNothing(() => this.#apply(entry, encoded));
  }

  /** Takes back an entry that was never acknowledged, and that the current leader does not have. */
  undoLast(): void {
    this.#wholeOrNothing(() => this.#undoLast());
  }

  storedShards(): ShardId[] {
    return Array.from(this.#disk.scanKeys(prefixRange(this.keys.shards)), (key) =>
      numberAt(key, this.keys.shards.length),
    );
  }

  /** Those, and the ones whose state is yet to be saved. */
  knownShards(): ShardId[] {
    return [...new Set([...this.storedShards(), ...this.#shards.keys()])].sort((a, b) => a - b);
  }

  /** Leaves the documents of dropped shards to the janitor. */
  forgetShards(isDropped: (shard: ShardId) => boolean): void {
    // One that has only been read is open, but not stored.
    for (const [id, shard] of this.#shards) {
      if (!isDropped(id)) continue;
      shard.endObserver();
      this.#shards.delete(id);
    }
    for (const shard of this.storedShards().filter(isDropped)) {
      this.#disk.put(this.keys.shard(shard), undefined);
      this.#disk.put(this.keys.garbageOf(shard), PURGING);
      this.mayHaveGarbage = true;
    }
  }

  #wholeOrNothing(change: () => void): void {
    try {
      change();
    } catch (error) {
      this.#disk.fail(new ApplyFailed(this.group, error));
      throw error;
    }
  }

  #apply(entry: LogEntry, encoded: Uint8Array): void {
    const { position, timestamp } = entry;
    this.log.append(entry, encoded);
    for (const { shard } of entry.truncations) {
      this.shard(shard).truncate(position, timestamp);
      this.mayHaveGarbage = true;
    }
    for (const { shard, key, before, after } of entry.changes)
      this.shard(shard).change(key, before, after, timestamp, entry.deferredIndexes);
    if (entry.byClient) {
      for (const { shard } of entry.truncations) this.shard(shard).noteClientWrite(timestamp);
      for (const { shard } of entry.changes) this.shard(shard).noteClientWrite(timestamp);
    }
    for (const change of entry.indexChanges) {
      this.shard(change.shard).changeIndex(change, position);
      this.mayHaveGarbage ||= change.after === undefined || change.step !== undefined;
    }
    for (const { shard, lastKey } of entry.keyCounters) this.shard(shard).raiseLastKey(lastKey);
    for (const marks of entry.inherited) this.shard(marks.shard).inherit(marks);
    for (const { name, after } of entry.records) this.#disk.put(this.keys.records + name, after);
    if (entry.request !== undefined) this.slots.record(entry.request.id, position);
  }

  #undoLast(): void {
    invariant(this.log.position > this.log.trimmed, "only entries that are still in the log are undone");
    const entry = this.log.removeLast();
    this.history = {};
    for (const { shard } of entry.changes) this.shard(shard).endObserver();
    if (entry.request !== undefined) this.slots.record(entry.request.id, 0);
    for (const { name, before } of entry.records.toReversed()) this.#disk.put(this.keys.records + name, before);
    for (const change of entry.indexChanges.toReversed()) this.shard(change.shard).undoIndexChange(change);
    for (const { shard, key, before, after } of entry.changes.toReversed())
      this.shard(shard).change(key, after, before, UNDOING, entry.deferredIndexes);
    for (const { shard, before } of entry.truncations.toReversed()) this.shard(shard).undoTruncate(before);
  }
}
