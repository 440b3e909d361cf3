import { revisionAt } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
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
import { IndexGuard } from "../indexes/guard.ts";
import { IndexUpkeep } from "../indexes/upkeep.ts";
import { OpenSnapshots } from "../mvcc/open-snapshots.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import { StandingView } from "../mvcc/standing-view.ts";
import { type Draft, Leader } from "../replication/leader.ts";
import type { Copy } from "../storage/copy.ts";
import { Branches } from "../transactions/branches.ts";
import { Claims } from "../transactions/claims.ts";
import type { DeadlockDetector } from "../transactions/deadlocks.ts";
import { type LockOwner, Locks } from "../transactions/locks.ts";
import { PendingBranches } from "../transactions/pending.ts";

const BULK_OPERATIONS = 16;
const COPIES_PATIENCE_MS = FAILOVER_PATIENCE_MS / 2;
const HOLD_READER_MS = FAILOVER_PATIENCE_MS / 4;

/** All that the leader of a group holds in memory for one epoch. It ends with the epoch; the next starts from the log. */
export class Term {
  readonly context: ServerContext;
  readonly leader: Leader;
  readonly copy: Copy;
  readonly locks: Locks;
  readonly requests: Requests;
  readonly keys: KeyCounters;
  readonly branches: Branches;
  readonly pending: PendingBranches;
  readonly views: OpenSnapshots;
  readonly claims: Claims;
  readonly indexes: IndexUpkeep;
  readonly #standing: StandingView;
  readonly #changed: Signal;
  #changedAt: number;

  constructor(context: ServerContext, group: GroupRecord, copy: Copy, deadlocks: DeadlockDetector) {
    this.context = context;
    this.copy = copy;
    this.#changed = new Signal(context.runtime.clock);
    this.#changedAt = copy.log.head.timestamp;
    this.locks = new Locks(context.runtime.clock, () => deadlocks.watch(this.locks));
    this.requests = new Requests(copy, context.membership.plan);
    this.keys = new KeyCounters(copy, context.clock);
    this.#standing = new StandingView(context, copy);
    this.views = new OpenSnapshots(context.runtime.clock, (timestamp) => this.#openView(timestamp));
    this.claims = new Claims(copy);
    this.branches = new Branches(this);
    this.pending = new PendingBranches(this);
    this.indexes = new IndexUpkeep(this);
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
    this.#standing.drop();
    this.#changed.notify();
  }

  append(draft: Draft): LogEntry {
    const entry = this.leader.append(draft, this.keys.drain());
    if (entry.changes.length + entry.truncations.length > 0) {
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

  /** Holds a writer back while the followers, or the disk, are far behind. */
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
      guard: new IndexGuard(this.context.disk, shard),
      computer: new Computer(this.context.runtime, collection),
      document: (key) => shard.document(key),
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
   * the prepared transactions that could still commit below it are waited out.
   */
  async settle(timestamp: number): Promise<void> {
    this.context.clock.observe(timestamp);
    await this.leader.whenReserved(timestamp);
    await this.pending.whenSettled(timestamp);
  }

  /** For a follower that wants to serve the snapshot. Every copy that is in sync then holds the entry returned. */
  async settleForFollower(timestamp: number): Promise<Settled> {
    await this.settle(timestamp);
    this.leader.check();
    const { position, epochs } = this.copy.log.head;
    await this.leader.whenCommitted();
    return { position, epoch: epochs.at(-1)?.epoch ?? 0 };
  }

  async #openView(timestamp: number): Promise<GroupSnapshot> {
    await this.settle(timestamp);
    this.leader.check();
    const view = this.#standing.viewFor(timestamp);
    try {
      await this.leader.whenCommitted();
      await view.rewindTo(timestamp);
      return view;
    } catch (error) {
      view.release();
      throw error;
    }
  }

  /** A timestamp above every acknowledged commit that wrote here, even one whose decision has yet to reach us. */
  async readClock(): Promise<number> {
    if (!this.pending.isEmpty) await this.pending.whenNoneOverdue();
    return this.peekAtClock();
  }

  /** A timestamp above every commit that the group has applied. */
  async peekAtClock(): Promise<number> {
    await this.leader.confirmLease();
    return this.context.clock.now();
  }
}
