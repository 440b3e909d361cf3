/** Removes the documents that an index says have expired. These are ordinary writes, which followers only apply. */

import { revisionOf } from "../../common/documents/stored.ts";
import { isReplicated } from "../../common/plan/appliers.ts";
import { companionIdsOf } from "../../common/plan/companions.ts";
import type { CollectionRecord, IndexId, ShardId } from "../../common/plan/records.ts";
import { EXPIRE_EVERY_MS } from "../../common/timing.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { expiresDocuments, kindOf } from "../../indexes/registry.ts";
import type { Change, ExpiredReply } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { Locks } from "../transactions/locks.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import { keyIn } from "./entries.ts";

const BATCH_DOCUMENTS = 500;
/** Locked documents are left for a later sweep. Past this many, so are those behind them. */
const MOST_PASSED_OVER = 5000;

export interface ExpiryTerm extends TermLog {
  readonly locks: Locks;
  readonly pending: PendingBranches;
  readonly succession: { readonly isOpen: boolean; readonly isClosed: boolean };
  collectionOf(shard: ShardId): CollectionRecord;
  hasCopiesFor(collection: CollectionRecord): boolean;
}

/** Runs until the index is dropped, or the epoch ends. */
export async function expireDocuments(term: ExpiryTerm, shard: ShardId, id: IndexId): Promise<void> {
  const { context, leader } = term;
  for (;;) {
    await context.background.turn(true);
    leader.check();
    const collection = context.membership.plan.shard(shard)?.collection;
    if (!collection?.indexes?.some((index) => index.id === id) || term.succession.isClosed) return;
    const changes = companionIdsOf(collection).length === 0 ? dueRemovals(term, collection, shard) : [];
    if (changes.length > 0) await leader.whenCommitted(await remove(term, changes));
    else await leader.changed.until(() => !leader.isActive, EXPIRE_EVERY_MS);
  }
}

/** It takes a [coordinator](../../coordinator/indexes/expiry.ts) to remove a document together with what its companions have. */
export async function listExpired(term: ExpiryTerm, shard: ShardId): Promise<ExpiredReply> {
  await term.context.background.turn(true);
  term.leader.check();
  const changes = dueRemovals(term, term.collectionOf(shard), shard);
  return { keys: changes.map(({ key }) => key), revisions: changes.map(({ before }) => revisionOf(before)) };
}

function dueRemovals(term: ExpiryTerm, collection: CollectionRecord, shard: ShardId): Change[] {
  const { membership, runtime } = term.context;
  const { plan } = membership;
  const record = collection.indexes?.find(expiresDocuments);
  const cutoff = record && kindOf(record).expiredBelow?.(record, runtime.clock.wallMs());
  const index = record && term.copy.shard(shard).index(record.id);
  // A replica's documents expire when its source says so, and a restore's or a reshard's once they are in service.
  const isCopied = isReplicated(plan, collection) || plan.restores.has(collection.database) || !term.succession.isOpen;
  const mayExpire = term.hasCopiesFor(collection) && !isCopied && !plan.cluster.isReadOnly;
  return mayExpire && cutoff !== undefined && index !== undefined ? removalsBefore(term, shard, index, cutoff) : [];
}

/** Resolves to the position of the last entry. The first document that needs [pieces](pieces.ts) goes by itself. */
async function remove(term: ExpiryTerm, changes: readonly Change[]): Promise<number> {
  const large = changes.find(({ shard, before }) => term.copy.shard(shard).indexesToDefer(before, "").length > 0);
  return large === undefined ? term.append({ changes }).position : term.pending.commitAlone(large);
}

function removalsBefore(
  { context, copy, locks }: ExpiryTerm,
  shard: ShardId,
  index: StoredIndex,
  cutoff: Value,
): Change[] {
  const { entryChanges, entryCost } = context.sizes;
  const end = index.prefix + encodeIndexValue(cutoff);
  const changes: Change[] = [];
  let first: string | undefined;
  let [cost, passedOver] = [0, 0];
  for (const row of context.disk.scanText({ from: index.floor, to: end })) {
    first ??= row.key;
    const key = keyIn(row.value);
    if (locks.areFree(shard, [{ key }])) {
      const before = copy.shard(shard).document(key);
      changes.push({ shard, key, before, after: "" });
      cost += copy.shard(shard).costOf(before, "");
    } else {
      passedOver++;
    }
    const isFull = changes.length === Math.min(entryChanges, BATCH_DOCUMENTS) || cost > entryCost;
    if (isFull || passedOver === MOST_PASSED_OVER) break;
  }
  index.floor = first ?? end;
  return changes;
}
