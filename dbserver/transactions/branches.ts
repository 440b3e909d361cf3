/**
 * The open branches of one group: each transaction's locks, writes and snapshot, before it prepares or commits.
 *
 * They exist only in this leader's memory, and may be dropped at any moment. That is always safe, since a transaction
 * cannot commit without the very instance that did its work; and it is seldom fatal, since the coordinator keeps what
 * it needs to restore one. So a coordinator that falls silent simply loses its branches, and their locks are free.
 */

import type { Memory } from "../../aql/run/memory.ts";
import { BusyMap } from "../../common/busy-map.ts";
import type { ShardId } from "../../common/plan/records.ts";
import type { Timer } from "../../common/runtime/runtime.ts";
import { BRANCH_EXPIRES_AFTER_MS } from "../../common/timing.ts";
import type { BranchRef, Step, StepReply } from "../../proto/generated/messages.ts";
import { branchLost } from "../../proto/refusals.ts";
import type { TermLog } from "../group/term-log.ts";
import type { OpenSnapshots, SnapshotLease, SnapshotPin } from "../mvcc/open-snapshots.ts";
import { LockOwner, type Locks } from "./locks.ts";
import type { PendingBranches } from "./pending.ts";
import { WriteSet } from "./write-set.ts";

/** Well within the time for which the log keeps every entry. */
const SWEEP_EVERY_MS = BRANCH_EXPIRES_AFTER_MS / 6;

export class Branch {
  readonly owner: LockOwner;
  readonly instance: number;
  /** Its locks and writes. Locks outlast writes that fail or are rolled back, so its size does not bound them. */
  readonly memory: Memory;
  readonly writes = new WriteSet();
  readonly lockedShards = new Set<ShardId>();
  /** The shards of global indexes that it has written to. It can commit though they have been dropped. */
  readonly entryShards: ShardId[] = [];
  /** The timestamp that it has last read at. If the branch lasts, that snapshot is pinned. */
  snapshot: number | undefined;
  pin: SnapshotPin | undefined;
  lease: SnapshotLease | undefined;
  lastStep: { readonly serial: number; readonly reply: Promise<StepReply> } | undefined;
  /** Set while its changes are being staged, to the timestamp that it will be prepared with. */
  preparing: Promise<number> | undefined;
  heardAtMs = 0;

  constructor(owner: LockOwner, instance: number, memory: Memory) {
    this.memory = memory;
    this.owner = owner;
    this.instance = instance;
  }

  get name(): string {
    return this.owner.name;
  }
}

/** The names of those that have locks to lose, and that their coordinators will restore. */
export function restorableAmong(branches: Iterable<Branch>): string[] {
  const holding = [...branches].filter(({ writes, lockedShards }) => writes.size + lockedShards.size > 0);
  return holding.filter(({ owner }) => !owner.restartable).map(({ name }) => name);
}

interface BranchesTerm extends TermLog {
  readonly locks: Locks;
  readonly pending: PendingBranches;
  readonly snapshots: OpenSnapshots;
  readonly succession: { checkNotClosed(): void };
}

export class Branches {
  readonly #term: BranchesTerm;
  readonly #open = new BusyMap<string, Branch>();
  /** The locks of branches that were ended for their coordinators to restore. */
  readonly #parked = new Map<string, { readonly owner: LockOwner; readonly expiry: Timer }>();
  #sweep: Timer | undefined;

  constructor(term: BranchesTerm) {
    this.#term = term;
  }

  all(): Iterable<Branch> {
    return this.#open.values();
  }

  named(transaction: string): Branch | undefined {
    return this.#open.get(transaction);
  }

  get({ transaction, instance }: BranchRef): Branch {
    this.#term.succession.checkNotClosed();
    const branch = this.#open.get(transaction);
    if (branch?.instance !== instance) throw branchLost(transaction);
    this.keepAlive(transaction);
    return branch;
  }

  /** The branch that the step names, or a new one if it names none. */
  for({ branch: ref, serial, restartable }: Step): Branch {
    if (ref.instance !== 0) return this.get(ref);
    this.#term.succession.checkNotClosed();
    const existing = this.#open.get(ref.transaction);
    if (existing !== undefined && (existing.lastStep?.serial ?? 0) >= serial) return existing;
    // The coordinator never learned of this one, and has started again.
    if (existing !== undefined) this.drop(existing);
    if (this.#term.pending.has(ref.transaction)) throw branchLost(ref.transaction);
    const { clock, memory } = this.#term.context;
    const owner = this.#unpark(ref.transaction) ?? new LockOwner(ref.transaction, restartable);
    const branch = new Branch(owner, clock.next(), memory.share());
    this.#open.set(branch.name, branch);
    this.keepAlive(branch.name);
    return branch;
  }

  /** Throws unless the branch is still open. Called after every wait. */
  check(branch: Branch): void {
    this.#term.leader.check();
    if (this.#open.get(branch.name) !== branch) throw branchLost(branch.name);
  }

  /** Says whether there is such a branch. */
  keepAlive(transaction: string): boolean {
    const branch = this.#open.get(transaction);
    if (branch === undefined) return false;
    const { clock } = this.#term.context.runtime;
    branch.heardAtMs = clock.monotonicMs();
    this.#sweep ??= clock.after(SWEEP_EVERY_MS, () => this.#sweepOnce());
    return true;
  }

  /** From now on the branch can read its snapshot, however much of the log is trimmed. */
  pin(branch: Branch): void {
    if (branch.snapshot === undefined || branch.snapshot === branch.pin?.timestamp) return;
    branch.pin?.release();
    branch.pin = this.#term.snapshots.pin(branch.snapshot);
  }

  /** Aborts the branch. */
  drop(branch: Branch): void {
    this.close(branch);
    this.#term.locks.end(branch.owner, branchLost(branch.name));
  }

  /** Makes its coordinator restore the branch. Its locks are kept for that, so that nobody gets in between. */
  suspend(branch: Branch): void {
    const { name } = branch;
    if (restorableAmong([branch]).length === 0) {
      this.drop(branch);
      return;
    }
    this.close(branch);
    const owner = this.#term.locks.renew(branch.owner, branchLost(name));
    const expiry = this.#term.context.runtime.clock.after(BRANCH_EXPIRES_AFTER_MS, () => this.abort(name));
    this.#parked.set(name, { owner, expiry });
  }

  /** Frees all that the transaction holds here, unless it has prepared. */
  abort(transaction: string): void {
    const [branch, parked] = [this.#open.get(transaction), this.#unpark(transaction)];
    if (branch !== undefined) this.drop(branch);
    if (parked !== undefined) this.#term.locks.release(parked);
  }

  abortAll(): void {
    for (const name of [...this.#open.keys(), ...this.#parked.keys()]) this.abort(name);
  }

  /** The branch is no longer open, but its locks stay with whoever has taken them over. */
  close(branch: Branch): void {
    this.#open.delete(branch.name);
    branch.pin?.release();
    branch.lease?.release();
    branch.memory.close();
  }

  endAll(): void {
    this.#sweep?.cancel();
    for (const branch of this.#open.values()) this.close(branch);
    for (const name of [...this.#parked.keys()]) this.#unpark(name);
  }

  #unpark(transaction: string): LockOwner | undefined {
    if (this.#parked.size === 0) return undefined;
    const parked = this.#parked.get(transaction);
    parked?.expiry.cancel();
    this.#parked.delete(transaction);
    return parked?.owner;
  }

  #sweepOnce(): void {
    const { clock } = this.#term.context.runtime;
    const silentSinceMs = clock.monotonicMs() - BRANCH_EXPIRES_AFTER_MS;
    for (const branch of this.#open.values()) {
      if (branch.heardAtMs < silentSinceMs) this.drop(branch);
      else this.pin(branch);
    }
    this.#sweep = this.#open.size === 0 ? undefined : clock.after(SWEEP_EVERY_MS, () => this.#sweepOnce());
  }
}
