/**
 * Commits one request's writes atomically when they span shards or are too large for one log entry.
 *
 * Its transaction has no snapshot: it works on the latest version of what it locks, so it never meets a conflict.
 * A small one first sends its writes with its commit. Otherwise, or if that fails, it tries all shards at once, without
 * waiting for any lock. If one is taken, it starts again and takes its locks in the order of groups and keys, as all such
 * requests do, so that they wait in line instead of deadlocking.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { mirrorOf } from "../../common/sharding/edge-homes.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import { isBranchLost } from "../../proto/refusals.ts";
import type { Links } from "../data/links.ts";
import { MirrorWrites } from "../data/mirror-writes.ts";
import type { WritePlan } from "../data/write-plan.ts";
import { truncateEntries } from "../indexes/entry-writes.ts";
import { writeWithEntries } from "../indexes/unique-writes.ts";
import type { OpenTransactions } from "./open-transactions.ts";
import { truncateShards, writeBatches } from "./shard-writes.ts";
import type { Transaction } from "./transaction.ts";

const MAX_RUNS = 50;

export interface AtomicWrite {
  readonly plan?: WritePlan;
  readonly truncateFirst: boolean;
  readonly allOrNothing: boolean;
  readonly waitForSync: boolean;
  /** Its shard has already refused to take it in one call. */
  readonly needsSteps?: boolean;
}

export class AtomicWriter {
  readonly #links: Links;
  readonly #transactions: OpenTransactions;

  constructor(links: Links, transactions: OpenTransactions) {
    this.#links = links;
    this.#transactions = transactions;
  }

  async write(collection: CollectionRecord, write: AtomicWrite): Promise<void> {
    let inOrder = false;
    for (let run = 1; run <= MAX_RUNS; run++) {
      const lockTimeoutMs = inOrder ? WRITE_LOCK_TIMEOUT_MS : 0;
      const transaction = this.#transactions.begin({ lockTimeoutMs, maxBytes: this.#links.limits.transactionBytes });
      try {
        const isDeferred = run === 1 && mayDefer(write) && transaction.writeOnCommit(write.plan);
        if (!isDeferred) await runWrite(transaction, collection, write, inOrder);
        if (!(write.allOrNothing && write.plan?.hasFailures)) await transaction.commit(write.waitForSync);
        return;
      } catch (error) {
        if (!inOrder && isRefusal(error, "LOCK_TIMEOUT")) inOrder = true;
        else if (!isBranchLost(error) && !isRefusal(error, "DEADLOCK")) throw error;
      } finally {
        transaction.abort();
      }
    }
    throw refusal("CLUSTER_BACKEND_UNAVAILABLE", `the write was interrupted ${MAX_RUNS} times; nothing was changed`);
  }
}

/** Documents that are to be returned could pass the limit on a reply, which must not show only after the commit. */
function mayDefer(write: AtomicWrite): write is AtomicWrite & { readonly plan: WritePlan } {
  const { plan, truncateFirst, allOrNothing } = write;
  if (plan === undefined || truncateFirst || write.needsSteps || (allOrNothing && plan.hasFailures)) return false;
  return !plan.options.returnOld && !plan.options.returnNew;
}

/** Every write of a transaction that is not left to its commit comes through here, so none misses a companion. */
export async function runWrite(
  transaction: Transaction,
  collection: CollectionRecord,
  { plan, truncateFirst }: Pick<AtomicWrite, "plan" | "truncateFirst">,
  inOrder: boolean,
): Promise<void> {
  transaction.checkMayWrite(collection);
  if (!transaction.restartable) transaction.owedEntries.noteWrite(collection.id);
  const mirror = mirrorOf(transaction.plan, collection);
  if (truncateFirst) {
    await truncateShards(transaction, collection, inOrder);
    if (mirror !== undefined) await truncateShards(transaction, mirror, inOrder);
    await truncateEntries(transaction, collection.id, transaction.owedEntries.promptIndexesOf(collection.id), inOrder);
  }
  if (plan === undefined) return;
  const mirrors = mirror && plan.crossesGroups ? new MirrorWrites(mirror, plan) : undefined;
  await writeWithEntries(transaction, mirrors?.edges ?? plan, plan.batches, inOrder);
  if (mirrors !== undefined) await writeBatches(transaction, mirrors, mirrors.batches, inOrder);
}
