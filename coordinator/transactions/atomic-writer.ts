/**
 * Commits one request's writes atomically when they span shards or are too large for one log entry.
 *
 * Its transaction has no snapshot: it works on the latest version of what it locks, so it never meets a conflict.
 * A small one first sends its writes with its commit. Otherwise, or if that fails, it tries all shards at once, without
 * waiting for any lock. If one is taken, it starts again and takes its locks in the order of groups and keys, as all such
 * requests do, so that they wait in line instead of deadlocking.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { mirrorOf } from "../../common/sharding/edge-homes.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import { isBranchLost } from "../../proto/refusals.ts";
import type { Links } from "../data/links.ts";
import { MirrorWrites } from "../data/mirror-writes.ts";
import type { Batch, WritePlan, WriteRecorder } from "../data/write-plan.ts";
import type { OpenTransactions } from "./open-transactions.ts";
import type { Transaction } from "./transaction.ts";

const MAX_RUNS = 50;

export interface AtomicWrite {
  readonly plan?: WritePlan;
  readonly truncateFirst: boolean;
  readonly allOrNothing: boolean;
  readonly waitForSync: boolean;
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
  if (plan === undefined || truncateFirst || (allOrNothing && plan.hasFailures)) return false;
  return !plan.options.returnOld && !plan.options.returnNew;
}

/** Every write of a transaction that is not left to its commit comes through here, so none misses an edge's mirror. */
export async function runWrite(
  transaction: Transaction,
  collection: CollectionRecord,
  { plan, truncateFirst }: Pick<AtomicWrite, "plan" | "truncateFirst">,
  inOrder: boolean,
): Promise<void> {
  const writeShards = async (
    target: CollectionRecord,
    recorder: WriteRecorder | undefined,
    all: readonly Batch[],
  ): Promise<void> => {
    const batches = new Map(all.map((batch) => [batch.shard, inOrder ? sortedByKey(batch) : batch]));
    const shards = truncateFirst ? target.shards : [...batches.keys()];
    const writeShard = async (shard: ShardRecord): Promise<void> => {
      const batch = batches.get(shard);
      if (truncateFirst) await transaction.truncate(target, shard);
      if (recorder !== undefined && batch !== undefined) await transaction.write(recorder, batch);
    };
    if (inOrder) for (const shard of shards.toSorted((a, b) => a.group - b.group)) await writeShard(shard);
    else await allEnded(shards.map(writeShard));
  };

  transaction.checkMayWrite(collection);
  const mirror = mirrorOf(transaction.plan, collection);
  const mirrors = mirror && plan?.crossesGroups ? new MirrorWrites(mirror, plan) : undefined;
  await writeShards(collection, mirrors?.edges ?? plan, plan?.batches ?? []);
  if (mirror !== undefined) await writeShards(mirror, mirrors, mirrors?.batches ?? []);
}

/** The sort is stable, so operations on one key keep their order. */
function sortedByKey({ shard, operations }: Batch): Batch {
  return { shard, operations: operations.toSorted((a, b) => Number(a.key > b.key) - Number(a.key < b.key)) };
}
