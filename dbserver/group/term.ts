import { revisionAt } from "../../common/documents/stored.ts";
import { invariant, refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { shardName } from "../../common/plan/plan.ts";
import type { CollectionRecord, GroupRecord, ShardId } from "../../common/plan/records.ts";
import { nextTurn, Signal } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import {
  type LogEntry,
  OperationKind,
  OverwriteMode,
  type Settled,
  type ShardOperation,
} from "../../proto/generated/messages.ts";
import { deposed } from "../../proto/refusals.ts";
import type { ServerContext } from "../context.ts";
import { Computer } from "../documents/computed-values.ts";
import { KeyCounters } from "../documents/key-counters.ts";
import type { Workspace } from "../documents/operations.ts";
import { Requests } from "../documents/requests.ts";
import { MICROS_PER_MS } from "../hybrid-clock.ts";
import { IndexGuard } from "../indexes/guard.ts";
import { SegmentUpkeep } from "../indexes/segments/upkeep.ts";
import { IndexUpkeep } from "../indexes/upkeep.ts";
import { LatestSnapshot, OpenSnapshots, type SnapshotLease } from "../mvcc/open-snapshots.ts";
import { GroupSnapshot } from "../mvcc/snapshot.ts";
import { type Draft, Leader } from "../replication/leader.ts";
import { carryAcross } from "../reshard/across.ts";
import { Heir } from "../reshard/heir.ts";
import { Succession } from "../reshard/succession.ts";
import type { Copy } from "../storage/copy.ts";
import { Branches } from "../transactions/branches.ts";
import { Claims } from "../transactions/claims.ts";
import type { DeadlockDetector } from "../transactions/deadlocks.ts";
import { type LockOwner, Locks } from "../transactions/locks.ts";
import { PendingBranches } from "../transactions/pending.ts";
import { Returning } from "../transactions/returning.ts";
import type { TermLog } from "./term-log.ts";

const BULK_OPERATIONS = 16;
/** How far back a snapshot may lie, in time and in steps of the log, to be rewound to within one turn. */
const NEAR_MS = 1000;
const NEAR_STEP_BYTES = 64 * KiB;
const COPIES_PATIENCE_MS = FAILOVER_PATIENCE_MS / 2;
const HOLD_READER_MS = FAILOVER_PATIENCE_MS / 4;

/** All that the leader of a group holds in memory for one epoch. It ends with the epoch; the next starts from the log. */
export class Term implements TermLog {
  readonly context: ServerContext;
  readonly leader: Leader;
  readonly copy: Copy;
  readonly locks: Locks;
  readonly requests: Requests;
  readonly keys: KeyCounters;
  readonly branches: Branches;
  readonly pending: PendingBranches;
  readonly snapshots: OpenSnapshots;
  readonly claims: Claims;
  readonly indexes: IndexUpkeep;
  readonly segments: SegmentUpkeep;
  readonly succession: Succession;
  readonly heir: Heir;
  readonly returning: Returning;
  /** A participant that prepared at or below this may have been [told](../transactions/decisions.ts) to abort. */
  abortedThrough: number;
  readonly #latest: LatestSnapshot;
  readonly #changed: Signal;
  #changedAt: number;
  /** The log has grown little since this timestamp. */
  #nearSince: number;
  #mark: { readonly appendedBytes: number; readonly timestamp: number };

  constructor(context: ServerContext, group: GroupRecord, copy: Copy, deadlocks: DeadlockDetector) {
    this.context = context;
    this.copy = copy;
    this.abortedThrough = context.clock.now();
    this.#changed = new Signal(context.runtime.clock);
    this.#changedAt = copy.log.timestamp;
    this.#nearSince = copy.log.timestamp;
    this.#mark = { appendedBytes: 0, timestamp: copy.log.timestamp };
    this.locks = new Locks(context.runtime.clock, () => deadlocks.watch(this.locks));
    this.requests = new Requests(copy, context.membership.plan);
    this.keys = new KeyCounters(copy, context.clock);
    this.#latest = new LatestSnapshot(context, copy);
    this.succession = new Succession(this);
    this.returning = new Returning(context.runtime.clock);
    this.heir = new Heir(this);
    this.snapshots = new OpenSnapshots(
      context.runtime.clock,
      (at) => this.#openSnapshot(at),
      (snapshot, at) => (this.succession.covers(at) ? snapshot.rewindTo(at) : carryAcross(this, snapshot, at)),
    );
    this.claims = new Claims(copy);
    this.branches = new Branches(this);
    this.pending = new PendingBranches(this);
    this.indexes = new IndexUpkeep(this);
    this.segments = new SegmentUpkeep(this);
    this.leader = new Leader(context, group, copy, this.pending);
  }

  /** Resolves once it may serve. */
  async begin(): Promise<void> {
    // What we inherit may have been written under waitForSync.
    await this.leader.whenSynced(this.copy.log.position);
    await this.pending.recover();
  }

  end(): void {
    this.leader.resign();
    for (const waiter of this.locks.waiters) waiter.timer.cancel();
    for (const waiter of this.locks.waiters) waiter.refuse(deposed());
    this.locks.waiters.clear();
    this.branches.endAll();
    this.pending.abandon();
    this.returning.end();
    this.segments.end();
    this.#latest.drop();
    this.#changed.notify();
  }

  append(draft: Draft): LogEntry {
    const entry = this.leader.append(draft, this.keys.drain());
    this.#markLog(entry);
    this.segments.noteEntry();
    if (entry.changes.length + entry.truncations.length > 0) {
      invariant(entry.timestamp <= this.succession.sealedAt, "a group that is sealed commits nothing");
      this.#changedAt = entry.timestamp;
      this.#changed.notify();
    }
    return entry;
  }

  /** For a reader of the feed who has seen all up to `after`. Resolves to the timestamp of the latest change. */
  async whenChanged(after: number): Promise<number> {
    await this.#changed.until(() => this.#changedAt > after || !this.leader.isActive, HOLD_READER_MS);
    return this.#changedAt;
  }

  async whenRoom(): Promise<void> {
    const { runtime, backlog, disk } = this.context;
    let heldSinceMs: number | undefined;
    while (this.leader.isCongested) {
      await Promise.all([this.leader.whenCommitted(), disk.flushed()]);
      // The first wait does not count: it may have been for a dead follower to be dropped.
      heldSinceMs ??= runtime.clock.monotonicMs();
      backlog.note(heldSinceMs);
      // One at a time, or all who wait would find the same room.
      await nextTurn(runtime.clock);
    }
    this.leader.check();
  }

  /** Whether carrying them out takes long enough to wait for a turn like a query. Hundreds of calls may arrive at once. */
  isLongWork(shard: ShardId, operations: readonly ShardOperation[]): boolean {
    if (operations.length >= BULK_OPERATIONS) return true;
    let bytes = 0;
    for (const { kind, overwrite, key, body } of operations) {
      const isPatch = kind === OperationKind.UPDATE || overwrite === OverwriteMode.MERGE;
      bytes += body.length + (isPatch ? this.copy.shard(shard).document(key).length : 0);
      if (bytes >= this.context.sizes.bulkCost) return true;
    }
    return false;
  }

  /** Resolves once what was just read is known to be committed, and to have been current. */
  async confirmRead(): Promise<void> {
    await Promise.all([this.leader.whenCommitted(), this.leader.confirmLease()]);
  }

  collectionOf(shard: ShardId): CollectionRecord {
    const collection = this.context.membership.plan.shard(shard)?.collection;
    if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
    return collection;
  }

  hasCopiesFor({ writeConcern }: Pick<CollectionRecord, "writeConcern">): boolean {
    return writeConcern === 1 || this.leader.inSync.size >= writeConcern;
  }

  /** Refuses a write below its write concern. A copy that is only restarting or catching up is waited for first. */
  async requireCopies(shard: ShardId, when: "before" | "after"): Promise<void> {
    const { leader } = this;
    const collection = this.collectionOf(shard);
    const isSettled = (): boolean =>
      !leader.isActive || this.hasCopiesFor(collection) || leader.hopedCopies < collection.writeConcern;
    await leader.changed.until(isSettled, COPIES_PATIENCE_MS);
    if (!leader.isActive) throw deposed();
    if (this.hasCopiesFor(collection)) return;
    const facts = `shard ${shardName(shard)} has ${leader.inSync.size} in-sync copies, and writeConcern is ${collection.writeConcern}`;
    throw when === "before"
      ? refusal("ARANGO_READ_ONLY", `write concern not fulfilled: ${facts}`)
      : refusal(
          "REPLICATION_WRITE_CONCERN_NOT_FULFILLED",
          `the write took effect, but a copy was lost meanwhile: ${facts}`,
        );
  }

  /** The latest state of a shard. Keys that it generates are locked for `owner`, if there is one. */
  workspace(id: ShardId, owner: LockOwner | undefined): Workspace {
    const collection = this.collectionOf(id);
    const shard = this.copy.shard(id);
    return {
      collection,
      shard: id,
      guard: new IndexGuard(this.context.disk, shard, collection),
      computer: new Computer(this.context.runtime, collection),
      document: (key) => shard.document(key),
      latest: (key) => shard.document(key),
      isOutdated: () => false,
      newRevision: () => revisionAt(this.context.clock.next()),
      noteKey: (key) => this.keys.note(id, collection.keyOptions, key),
      generateKey: () => {
        let key: string | undefined;
        do key = this.keys.nextKey(id, collection.keyOptions);
        while (key !== undefined && (this.locks.holderOf(id, key) ?? owner) !== owner);
        if (key !== undefined && owner !== undefined) this.locks.seize(owner, id, key);
        return key;
      },
    };
  }

  /**
   * Readies the group's part of the cluster-wide snapshot at `timestamp`. For every group to show the same transactions,
   * the set of commits at or below it must be final here first: our clock passes it, so do those of our heirs, and
   * the prepared transactions that could still commit below it are waited out. Returns nothing if it is final already.
   */
  whenSettled(timestamp: number): Promise<void> | undefined {
    const reserving = this.whenReserved(timestamp);
    const waitOutPrepared = () => this.pending.whenSettled(timestamp);
    return reserving === undefined ? waitOutPrepared() : reserving.then(waitOutPrepared);
  }

  /** The first part of that. It is enough for a reader of documents that no prepared transaction holds. */
  whenReserved(timestamp: number): Promise<void> | undefined {
    this.context.clock.observe(timestamp);
    return this.leader.whenReserved(timestamp);
  }

  /** For a follower that wants to serve the snapshot. Every copy that is in sync then holds the entry returned. */
  async settleForFollower(timestamp: number): Promise<Settled> {
    await this.whenSettled(timestamp);
    this.leader.check();
    const { position, epochs } = this.copy.log.head;
    await this.leader.whenCommitted();
    return { position, epoch: epochs.at(-1)?.epoch ?? 0 };
  }

  /** Whether `openAtOnce` may be used. An older snapshot is worth sharing and keeping, since the log may be trimmed. */
  isRecent(timestamp: number): boolean {
    const { log } = this.copy;
    if (!this.succession.covers(timestamp)) return false;
    const isNear = timestamp >= this.#nearSince && timestamp >= log.timestamp - NEAR_MS * MICROS_PER_MS;
    return timestamp >= log.timestamp || (isNear && timestamp >= log.head.trimmedTimestamp);
  }

  /** For a timestamp that is settled and recent. What it shows may not be committed yet. */
  openAtOnce(timestamp: number): SnapshotLease {
    const snapshot = this.#latest.toRewindTo(timestamp).rewindAtOnceTo(timestamp);
    return { snapshot, timestamp, release: () => snapshot.release() };
  }

  /**
   * Once this has resolved, the server's clock is above every acknowledged commit that wrote here, even one whose
   * decision has yet to reach us. Returns nothing if it is so already.
   */
  whenCurrent(): Promise<void> | undefined {
    if (this.succession.isClosed) return Promise.resolve().then(() => this.succession.checkNotClosed());
    return this.pending.whenNoneOverdue()?.then(() => this.leader.confirmLease()) ?? this.leader.confirmLease();
  }

  async readClock(): Promise<number> {
    await this.whenCurrent();
    return this.context.clock.now();
  }

  /** Without a timestamp, reads a snapshot of this group alone, as of now. */
  async inSnapshot<T>(timestamp: number | undefined, use: (snapshot: GroupSnapshot) => T | Promise<T>): Promise<T> {
    const lease = await this.snapshots.lease(timestamp ?? (await this.readClock()));
    try {
      return await use(lease.snapshot);
    } finally {
      lease.release();
    }
  }

  /** Shows the copy as it is once `timestamp` is settled. The caller rewinds it to there. */
  async #openSnapshot(timestamp: number): Promise<GroupSnapshot> {
    await this.whenSettled(timestamp);
    this.leader.check();
    const isOwn = this.succession.covers(timestamp);
    const snapshot = isOwn ? this.#latest.toRewindTo(timestamp) : new GroupSnapshot(this.context, this.copy);
    await this.leader.whenCommitted().catch((error: unknown) => {
      snapshot.release();
      throw error;
    });
    return snapshot;
  }

  /** Keeps `#nearSince` between one and two steps of bytes behind the end of the log. */
  #markLog({ timestamp }: LogEntry): void {
    const { appendedBytes } = this.leader;
    const grownBytes = appendedBytes - this.#mark.appendedBytes;
    if (grownBytes < NEAR_STEP_BYTES) return;
    this.#nearSince = grownBytes < 2 * NEAR_STEP_BYTES ? this.#mark.timestamp : timestamp;
    this.#mark = { appendedBytes, timestamp };
  }
}
