/**
 * How a step sees the stored documents of one shard, at its transaction's snapshot.
 *
 * A `GroupSnapshot` costs more than the rest of a small step, and must wait for every prepared transaction of the group.
 * But a document that has not changed since the snapshot, and that no prepared transaction holds, is in the snapshot as
 * it is now. So a step first takes a *glance* at the latest state. If it has met any other document by the end, what it
 * worked out is thrown away, and it does that again on the exact view.
 */
import type { ShardId } from "../../common/plan/records.ts";
import type { Step } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import { MICROS_PER_MS } from "../hybrid-clock.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import type { Branch } from "./branches.ts";

/** An older snapshot cannot wait for the sweep that pins those of lasting branches. */
const PIN_AFTER_MICROS = 500 * MICROS_PER_MS;

export interface ShardView {
  readonly isGlance: boolean;
  /** False once it has given something that the snapshot may not show. */
  readonly isRight: boolean;
  /** The stored text, or "" if there was none. */
  document(key: string): string;
  hasChanged(key: string): boolean;
  /** Returns nothing if what it has given is committed already. */
  whenCommitted(): Promise<void> | undefined;
}

/** A glance, unless the branch has the exact view at hand. */
export async function quickView(term: Term, branch: Branch, step: Step): Promise<ShardView> {
  const { snapshot, shard } = step;
  if (snapshot === undefined || snapshot === branch.lease?.timestamp || !term.succession.covers(snapshot))
    return exactView(term, branch, step);
  branch.snapshot = snapshot;
  if (term.context.clock.now() - snapshot > PIN_AFTER_MICROS) term.branches.pin(branch);
  await term.whenReserved(snapshot);
  term.branches.check(branch);
  return new Glance(term, shard, snapshot);
}

export async function exactView(term: Term, branch: Branch, step: Step): Promise<ShardView> {
  const snapshot = await snapshotOf(term, branch, step);
  return {
    isGlance: false,
    isRight: true,
    document: (key) => snapshot.document(step.shard, key),
    hasChanged: (key) => snapshot.document(step.shard, key) !== term.copy.shard(step.shard).document(key),
    whenCommitted: () => undefined,
  };
}

/** A statement that is run again after a conflict keeps its branch, and comes with a later snapshot. */
export async function snapshotOf(term: Term, branch: Branch, { snapshot }: Step): Promise<GroupSnapshot> {
  if (branch.lease !== undefined && branch.lease.timestamp === snapshot) return branch.lease.snapshot;
  const lease = await term.snapshots.lease(snapshot ?? (await term.readClock()));
  try {
    term.branches.check(branch);
  } catch (error) {
    lease.release();
    throw error;
  }
  branch.lease?.release();
  branch.lease = lease;
  return lease.snapshot;
}

class Glance implements ShardView {
  readonly isGlance = true;
  isRight = true;
  readonly #term: Term;
  readonly #shard: ShardId;
  readonly #timestamp: number;
  #restsOn = 0;

  constructor(term: Term, shard: ShardId, timestamp: number) {
    this.#term = term;
    this.#shard = shard;
    this.#timestamp = timestamp;
  }

  document(key: string): string {
    this.#check(key);
    return this.#term.copy.shard(this.#shard).document(key);
  }

  hasChanged(key: string): boolean {
    this.#check(key);
    return false;
  }

  whenCommitted(): Promise<void> | undefined {
    return this.#term.leader.whenCommittedThrough(this.#restsOn);
  }

  #check(key: string): void {
    const { context, copy, pending } = this.#term;
    const changedAt = context.readCache.of(copy, copy.shard(this.#shard)).changedAt(key);
    this.#restsOn = Math.max(this.#restsOn, changedAt);
    if (changedAt > this.#timestamp || pending.mayChange(this.#shard, key, this.#timestamp)) this.isRight = false;
  }
}
