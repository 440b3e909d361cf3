/**
 * Removes the expired documents of collections that have [companions](../../common/plan/companions.ts).
 *
 * Elsewhere a [leader](../../dbserver/indexes/expiry.ts) does that by itself. Here it only says which are due, since a
 * removal must take a mirror or entries in other groups with it. A document that has changed since then is left alone.
 */
import { shardTarget } from "../../cluster/leaders.ts";
import { companionIdsOf } from "../../common/plan/companions.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import { EXPIRE_EVERY_MS } from "../../common/timing.ts";
import { expiresDocuments } from "../../indexes/registry.ts";
import type { Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import type { Documents, Operation } from "../services.ts";
import type { Chore } from "./chores.ts";

/** A shard that cannot list what is due is passed over. But a removal waits for its entries' groups, and holds up the rest. */
const IN_PASSING = { timeoutMs: 5 * EXPIRE_EVERY_MS, patienceMs: 0 };

export function expiryChore({ leaders, runtime }: Links, documents: Documents): Chore {
  async function dueIn(collection: CollectionRecord, shard: ShardRecord): Promise<Operation[]> {
    const request = (target: Target) => shardTarget(target, collection, shard);
    const due = await leaders.call(shard.group, "ListExpired", request, IN_PASSING).catch(ignoreCallFailure);
    return due?.keys.map((key, i) => ({ kind: "remove", key, ifRevision: due.revisions[i] })) ?? [];
  }

  async function sweep(collection: CollectionRecord): Promise<void> {
    let hasRemoved = false;
    for (const removals of await Promise.all(collection.shards.map((shard) => dueIn(collection, shard)))) {
      const outcomes =
        removals.length === 0 ? [] : await documents.write(collection, removals, {}).catch(ignoreCallFailure);
      hasRemoved ||= outcomes?.some(({ error }) => error === undefined) ?? false;
    }
    if (!hasRemoved) await sleep(runtime.clock, EXPIRE_EVERY_MS);
  }

  return {
    isDue: (collection, index) => expiresDocuments(index) && companionIdsOf(collection).length > 0,
    begin: () => sweep,
  };
}
