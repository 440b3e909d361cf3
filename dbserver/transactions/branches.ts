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

  constructor(name: string, restartable: boolean, instance: number, memory: Memory) {
    this.memory = memory;
    this.owner = new LockOwner(name, restartable);
    this.instance = instance;
  }

  get name(): string {
    return this.owner.name;
  }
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
  #sweep: Timer | undefined;

  constructor(term: BranchesTerm) {
    this.#term = term;
  }

  all(): Iterable<Branch> {
    return this.#open.values();
  }

  /** The names of those that their coordinators will restore if they are lost. */
  get restorable(): string[] {
    const holding = [...this.#open.values()].filter(({ writes, lockedShards }) => writes.size + lockedShards.size > 0);
    return holding.filter(({ owner }) => !owner.restartable).map(({ name }) => name);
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
    const branch = new Branch(ref.transaction, restartable, clock.next(), memory.share());
    this.#open.set(branch.name, branch);
    this.keepAlive(branch.name);
    return branch;
  }

  /** Throws unless the branch is still open. Called after every wait. */
  check(branch: Branch): void {
    this.#term.leader.check();
    if (this.#open.get(branch.name) !== branch) throw branchLost(branch.name);
  }

  keepAlive(transaction: string): void {
    const branch = this.#open.get(transaction);
    if (branch === undefined) return;
    const { clock } = this.#term.context.runtime;
    branch.heardAtMs = clock.monotonicMs();
    this.#sweep ??= clock.after(SWEEP_EVERY_MS, () => this.#sweepOnce());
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
