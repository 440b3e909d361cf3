/**
 * Branches that are past their last step and not yet applied: prepared ones that wait for the decision, and committed
 * ones that are too large for one log entry.
 *
 * Each has a record in the group, and its changes in the log, so a new leader takes up both its locks and its work.
 * Readers that it could matter to wait for it to end. That is what makes many entries, in many groups, appear at once.
 */
import { BusyMap } from "../../common/busy-map.ts";
import { invariant, refusal } from "../../common/errors.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { inBackground, nextTurn, Signal } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import type { Change, PendingBranch, RecordChange, Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { KEY_COST, nextBatch } from "../batch-sizes.ts";
import type { TermLog } from "../group/term-log.ts";
import { uniqueCostOf, valueLocksOf } from "../indexes/guard.ts";
import { changeDeferredIndexes } from "../indexes/pieces.ts";
import type { Draft, Unfinished } from "../replication/leader.ts";
import { PENDING_BRANCH, PENDING_RECORDS } from "../storage/copy.ts";
import { AbortedShares } from "./aborted-shares.ts";
import type { Claims } from "./claims.ts";
import { LockOwner, type Locks } from "./locks.ts";
import type { FinalChange } from "./write-set.ts";

/** A coordinator resolves within milliseconds. After this long, the branch asks the deciding group itself. */
const ASK_AFTER_MS = 500;
const DOUBT_PATIENCE_MS = FAILOVER_PATIENCE_MS * 0.75;

export interface Pending {
  readonly owner: LockOwner;
  readonly changes: readonly FinalChange[];
  record: PendingBranch;
  /** The record as the copy has it, if it does. */
  stored?: Uint8Array;
  /** Monotonic time. Absent if it was prepared in an earlier epoch. */
  preparedAtMs?: number;
  /** Set once the outcome is known. Resolves to the position of the entry that ends the branch. */
  ending?: Promise<number>;
}

interface PendingTerm extends TermLog {
  readonly locks: Locks;
  readonly claims: Claims;
}

/** What a decider adds to the first entry of its commit. */
type Opening = Pick<Draft, "request" | "records">;

/** What one entry applies. */
interface Portion extends Pick<Draft, "deferredIndexes"> {
  readonly batch: readonly Change[];
  readonly cost: number;
}

const NO_CHANGES: Portion = { batch: [], cost: 0 };

/** Every field at its default. */
export const NEW_RECORD: PendingBranch = {
  decider: 0,
  timestamp: 0,
  stagedAt: [],
  truncatedShards: [],
  lockedShards: [],
  commitTimestamp: 0,
  applied: 0,
  byClient: false,
};

export class PendingBranches implements Unfinished {
  readonly #term: PendingTerm;
  readonly #pending = new BusyMap<string, Pending>();
  readonly #ended: Signal;
  readonly #aborted: AbortedShares;
  /** Staged entries outlive their branch until its last entry is committed, since that one could still be undone. */
  readonly #needed = new BusyMap<Pending, number>();
  #recovered = false;
  #asking = false;

  constructor(term: PendingTerm) {
    this.#term = term;
    this.#ended = new Signal(term.context.runtime.clock);
    this.#aborted = new AbortedShares(term);
  }

  /** The first log entry that must not be trimmed. */
  get neededFrom(): number {
    let position = this.#recovered ? Number.POSITIVE_INFINITY : 1;
    for (const staged of this.#needed.values()) position = Math.min(position, staged);
    return position;
  }

  get finalThrough(): number | undefined {
    if (!this.#recovered) return 0;
    if (this.#pending.size === 0) return undefined;
    let timestamp = Number.POSITIVE_INFINITY;
    for (const { record } of this.#pending.values()) timestamp = Math.min(timestamp, record.timestamp);
    return timestamp - 1;
  }

  get isEmpty(): boolean {
    return this.#pending.size === 0;
  }

  get(transaction: string): Pending | undefined {
    return this.#pending.get(transaction);
  }

  has(transaction: string): boolean {
    return this.#pending.has(transaction);
  }

  /** Keeps the log from `position` on while `pending` is being staged, or until `letGo`. */
  hold(pending: Pending, position: number): void {
    this.#needed.set(pending, position);
  }

  letGo(pending: Pending): void {
    this.#needed.delete(pending);
  }

  /** Returns nothing if the lock holder is not pending. */
  whenEnded(holder: LockOwner | undefined): Promise<void> | undefined {
    const pending = holder && this.#pending.get(holder.name);
    return pending && this.#waitFor([pending]);
  }

  /** Whether any could commit at or below `timestamp`. The clock is past it, so no more can come. */
  mayCommitBy(timestamp: number): boolean {
    return (this.finalThrough ?? timestamp) < timestamp;
  }

  /** Whether one of those holds the document. */
  mayChange(shard: ShardId, key: string, timestamp: number): boolean {
    const holder = this.#term.locks.holderOf(shard, key);
    const pending = holder && this.#pending.get(holder.name);
    return pending !== undefined && pending.record.timestamp <= timestamp;
  }

  /** Waits for all of those. Returns nothing if there are none. */
  whenSettled(timestamp: number): Promise<void> | undefined {
    if (!this.mayCommitBy(timestamp)) return undefined;
    return this.#waitFor([...this.#pending.values()].filter(({ record }) => record.timestamp <= timestamp));
  }

  /** Waits for those that have been in doubt for so long that their commit may have been acknowledged without us. */
  whenNoneOverdue(): Promise<void> | undefined {
    if (this.isEmpty) return undefined;
    const overdueAtMs = this.#term.context.runtime.clock.monotonicMs() - ASK_AFTER_MS;
    const isOverdue = ({ ending, preparedAtMs = overdueAtMs }: Pending): boolean =>
      ending === undefined && preparedAtMs <= overdueAtMs;
    const overdue = [...this.#pending.values()].filter(isOverdue);
    return overdue.length === 0 ? undefined : this.#waitFor(overdue);
  }

  /** Logs the record, with the last changes to be staged, and starts waiting for the decision. */
  prepare(pending: Pending, staged: readonly Change[]): number {
    const transaction = pending.owner.name;
    const records = [this.#recordChange(pending, pending.record)];
    pending.preparedAtMs = this.#term.context.runtime.clock.monotonicMs();
    this.#pending.set(transaction, pending);
    if (!this.#asking) inBackground(this.#term.context.runtime, this.#askDeciders());
    return this.#term.append({ transaction, staged, records }).position;
  }

  /** Appends the first entry at once, with the rest of `draft`. Most branches need no other. */
  commit(pending: Pending, commitTimestamp: number, draft: Opening = {}): Promise<number> {
    this.#pending.set(pending.owner.name, pending);
    pending.ending ??= this.#apply(pending, commitTimestamp, draft);
    return pending.ending;
  }

  /** Commits a change of this server's own, to a document that is not locked. */
  commitAlone(change: Change): Promise<number> {
    const { context, copy, locks } = this.#term;
    const timestamp = context.clock.next();
    const owner = new LockOwner(`${copy.group}-${timestamp}`, false);
    locks.seize(owner, change.shard, change.key);
    return this.commit(
      { owner, changes: [{ ...change, before: "" }], record: { ...NEW_RECORD, timestamp } },
      timestamp,
    );
  }

  /** A `commitTimestamp` of 0 aborts. Resolves to the position of the entry that ends the branch. */
  resolve(pending: Pending, commitTimestamp: number): Promise<number> {
    if (commitTimestamp > 0) return this.commit(pending, commitTimestamp);
    invariant(pending.record.commitTimestamp === 0, "a transaction that has committed is not aborted");
    const records = [this.#recordChange(pending, undefined)];
    pending.ending ??= Promise.resolve(this.#end(pending, this.#term.append({ records }).position));
    return pending.ending;
  }

  /** Takes up what earlier leaders left. */
  async recover(): Promise<void> {
    const { copy, leader, context } = this.#term;
    leader.check();
    for (const { name, value } of [...copy.records(PENDING_RECORDS)]) {
      const record = PENDING_BRANCH.decode(value);
      const owner = new LockOwner(name.slice(PENDING_RECORDS.length), false);
      const pending = { owner, record, stored: value, changes: await this.#relock(owner, record) };
      this.#pending.set(owner.name, pending);
      this.hold(pending, record.stagedAt[0] ?? Number.POSITIVE_INFINITY);
    }
    await this.#aborted.recover();
    this.#recovered = true;
    for (const pending of [...this.#pending.values()]) {
      if (pending.record.commitTimestamp > 0)
        this.commit(pending, pending.record.commitTimestamp).catch(ignoreCallFailure);
    }
    if (this.#pending.size > 0) inBackground(context.runtime, this.#askDeciders(0));
  }

  /** The epoch has ended. Those who wait will find that out. */
  abandon(): void {
    this.#pending.clear();
    this.#ended.notify();
  }

  async #relock(owner: LockOwner, { stagedAt, lockedShards }: PendingBranch): Promise<Change[]> {
    const { copy, leader, locks, context } = this.#term;
    const changes: Change[] = [];
    for (const shard of lockedShards) locks.seize(owner, shard, undefined);
    let cost = 0;
    for (const position of stagedAt) {
      const entry = copy.log.entryAt(position);
      invariant(entry !== undefined, "the log keeps what a pending branch has staged");
      for (const { shard: id, key, after } of entry.staged) {
        const shard = copy.shard(id);
        const change = { key, before: shard.document(key), after };
        locks.seize(owner, id, key);
        // Two branches can want one value only if they are older than its index, whose build then waits for both.
        for (const lock of valueLocksOf(shard, change)) locks.tryKeys(owner, id, [lock]);
        cost += KEY_COST + change.before.length + after.length + uniqueCostOf(shard, change);
        if (cost < context.sizes.entryCost) continue;
        cost = 0;
        await nextTurn(context.runtime.clock);
        leader.check();
      }
      changes.push(...entry.staged);
    }
    return changes;
  }

  async #apply(pending: Pending, commitTimestamp: number, opening: Opening): Promise<number> {
    const term = this.#term;
    const { clock, disk, sizes } = term.context;
    clock.observe(commitTimestamp);
    const first = pending.record.deferredAt === undefined ? this.#nextToApply(pending) : NO_CHANGES;
    // The first entry must not wait, since it may hold the decision. Its changes can.
    const fitsNow = first.cost < sizes.bulkCost || disk.bulk.isClear;
    let position = this.#log(pending, commitTimestamp, fitsNow ? first : NO_CHANGES, opening);
    while (!isApplied(pending)) {
      const { deferredAt } = pending.record;
      if (deferredAt !== undefined) await changeDeferredIndexes(term, deferredAt);
      pending.record = { ...pending.record, deferredAt: undefined };
      await term.whenRoom();
      await disk.bulk.wait();
      term.leader.check();
      position = this.#log(pending, commitTimestamp, this.#nextToApply(pending), {});
    }
    return this.#end(pending, position);
  }

  #nextToApply({ changes, record: { truncatedShards, applied } }: Pending): Portion {
    const { context, copy } = this.#term;
    const { plan } = context.membership;
    const withBefore = ({ shard, key, after, isNew }: FinalChange): Change => {
      // A dropped shard has forgotten what the change replaces. It is left out, or the feed would tell it wrongly.
      if (plan.hasDropped(shard)) return { shard, key, before: after, after };
      const before = isNew || truncatedShards.includes(shard) ? "" : copy.shard(shard).document(key);
      return { shard, key, before, after };
    };
    const costOf = ({ shard, before, after }: Change): number => copy.shard(shard).costOf(before, after);
    const { batch, cost } = nextBatch(context.sizes, changes, applied, costOf, withBefore);
    for (const [i, change] of batch.entries()) {
      const indexes = copy.shard(change.shard).indexesToDefer(change.before, change.after);
      if (indexes.length === 0 || change.before === change.after) continue;
      // Such a change has an entry to itself.
      if (i > 0) return { batch: batch.slice(0, i), cost };
      return { batch: [change], cost, deferredIndexes: indexes.map(({ definition }) => definition.id) };
    }
    return { batch, cost };
  }

  /** Appends one entry of a commit, and returns its position. */
  #log(pending: Pending, commitTimestamp: number, { batch, deferredIndexes }: Portion, opening: Opening): number {
    const term = this.#term;
    const position = term.copy.log.position + 1;
    const truncations = pending.record.truncatedShards.map((shard) => ({
      shard,
      before: term.copy.shard(shard).state,
    }));
    const applied = pending.record.applied + batch.length;
    const deferredAt = deferredIndexes === undefined ? pending.record.deferredAt : position;
    pending.record = { ...pending.record, commitTimestamp, truncatedShards: [], applied, deferredAt };
    const isLast = isApplied(pending);
    // A branch of few bytes was not staged. If it needs more entries all the same, a new leader must find the rest.
    const mustStage = !isLast && pending.record.stagedAt.length === 0;
    if (mustStage) {
      pending.record = { ...pending.record, stagedAt: [position] };
      this.hold(pending, position);
    }
    const claimed = term.claims.note(batch, commitTimestamp);
    const record = this.#recordChange(pending, isLast ? undefined : pending.record);
    return term.append({
      request: opening.request,
      commitTimestamp,
      transaction: pending.owner.name,
      byClient: pending.record.byClient,
      truncations,
      changes: batch.filter((change) => change.before !== change.after),
      deferredIndexes,
      staged: mustStage ? pending.changes : [],
      records: [...(opening.records ?? []), ...claimed, ...(record.before || record.after ? [record] : [])],
    }).position;
  }

  #end(pending: Pending, position: number): number {
    this.#pending.delete(pending.owner.name);
    this.#term.locks.release(pending.owner);
    this.#ended.notify();
    if (this.#needed.has(pending))
      this.#term.leader.whenCommitted(position).then(() => this.letGo(pending), ignoreCallFailure);
    return position;
  }

  /** The caller appends it at once. */
  #recordChange(pending: Pending, after: PendingBranch | undefined): RecordChange {
    const before = pending.stored;
    pending.stored = after && PENDING_BRANCH.encode(after);
    return { name: PENDING_RECORDS + pending.owner.name, before, after: pending.stored };
  }

  /** One that is being applied will end. One whose decider is down may not, and its readers must not pile up. */
  async #waitFor(branches: readonly Pending[]): Promise<void> {
    const isPending = (pending: Pending): boolean => this.#pending.get(pending.owner.name) === pending;
    while (!(await this.#ended.until(() => !branches.some(isPending), DOUBT_PATIENCE_MS))) {
      const stuck = branches.find((pending) => isPending(pending) && pending.ending === undefined);
      if (stuck === undefined) continue;
      const why = `transaction ${stuck.owner.name} has written here, and shard group ${stuck.record.decider}, which decides it, does not answer`;
      throw refusal("CLUSTER_BACKEND_UNAVAILABLE", `the shard cannot be read: ${why}`);
    }
  }

  /** This is why a coordinator's death blocks nothing. */
  async #askDeciders(firstWaitMs = ASK_AFTER_MS): Promise<void> {
    this.#asking = true;
    const asked = new Set<Pending>();
    for (let waitMs = firstWaitMs; this.#pending.size > 0; waitMs = ASK_AFTER_MS) {
      const earlier = [...this.#pending.values()];
      await this.#term.leader.changed.until(() => !this.#term.leader.isActive, waitMs);
      for (const pending of earlier) {
        if (pending.ending !== undefined || asked.has(pending) || !this.#term.leader.isActive) continue;
        asked.add(pending);
        const question = this.#ask(pending).catch(ignoreCallFailure);
        inBackground(
          this.#term.context.runtime,
          question.then(() => asked.delete(pending)),
        );
      }
    }
    this.#asking = false;
  }

  async #ask(pending: Pending): Promise<void> {
    const { leaders, membership } = this.#term.context;
    const { decider, timestamp: preparedAt } = pending.record;
    const transaction = pending.owner.name;
    if (membership.plan.hasIssued(decider) && !membership.plan.groups.has(decider)) {
      // A group settles its decisions before it goes, so it made none for us; unless all its copies were lost.
      return this.#presumeAbort(pending);
    }
    const question = (target: Target) => ({ target, transaction, preparedAt });
    const { undecided, decision } = await leaders.call(decider, "Outcome", question);
    if (undecided || pending.ending !== undefined) return;
    await (decision === undefined ? this.#presumeAbort(pending) : this.resolve(pending, decision.commitTimestamp));
  }

  async #presumeAbort(pending: Pending): Promise<void> {
    await this.#aborted.keep(pending.record, pending.changes);
    if (pending.ending === undefined) await this.resolve(pending, 0);
  }
}

function isApplied({ changes, record }: Pending): boolean {
  return record.applied === changes.length && record.deferredAt === undefined;
}
