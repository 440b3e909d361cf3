/** Removes the documents that an index says have expired. These are ordinary writes, which followers only apply. */
import { isReplicated } from "../../common/plan/appliers.ts";
import type { CollectionRecord, IndexId, ShardId } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { kindOf } from "../../indexes/registry.ts";
import type { Change } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { Locks } from "../transactions/locks.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import { keyIn } from "./entries.ts";

const SWEEP_EVERY_MS = 1000;
const BATCH_DOCUMENTS = 500;
/** Locked documents are left for a later sweep. Past this many, so are those behind them. */
const MOST_PASSED_OVER = 5000;

export interface ExpiryTerm extends TermLog {
  readonly locks: Locks;
  readonly pending: PendingBranches;
  readonly succession: { readonly isOpen: boolean; readonly isClosed: boolean };
  hasCopiesFor(collection: CollectionRecord): boolean;
}

/** Runs until the index is dropped, or the epoch ends. */
export async function expireDocuments(term: ExpiryTerm, shard: ShardId, id: IndexId): Promise<void> {
  const { context, copy, leader, succession } = term;
  for (;;) {
    await context.background.turn(true);
    leader.check();
    const collection = context.membership.plan.shard(shard)?.collection;
    const record = collection?.indexes?.find((index) => index.id === id);
    const cutoff = record && kindOf(record).expiredBelow?.(record, context.runtime.clock.wallMs());
    const index = collection && copy.shard(shard).index(id);
    if (collection === undefined || cutoff === undefined || index === undefined || succession.isClosed) return;

    // A replica's documents expire when its source says so, and a restore's or a reshard's once they are in service.
    const { plan } = context.membership;
    const isCopied = isReplicated(plan, collection) || plan.restores.has(collection.database) || !succession.isOpen;
    const mayExpire = term.hasCopiesFor(collection) && !isCopied && !plan.cluster.isReadOnly;
    const changes = mayExpire ? removalsBefore(term, shard, index, cutoff) : [];
    if (changes.length > 0) await leader.whenCommitted(await remove(term, changes));
    else await leader.changed.until(() => !leader.isActive, SWEEP_EVERY_MS);
  }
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
