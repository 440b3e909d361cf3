/**
 * Gives the documents that are older than a global index their [entries](entry-writes.ts), while writes go on.
 *
 * From the moment that a shard's leader knows of the index, every write there keeps it up. So for each shard, the filling
 * first has the leader end the transactions that wrote before then, and then goes through its keys. Each page is a
 * transaction that locks the documents, and takes the entries that they have by then. No entry is ever untrue, so one that
 * names another document is a real duplicate.
 *
 * A page with a document that is past the limits of the index is refused, and tried again, until its shard has built its own
 * part of the index. Either that build fails, and the index is dropped; or it takes the document, as it does in a restore.
 *
 * Taking an entry twice does no harm. A coordinator that takes over therefore starts from the beginning, and so does one
 * that finds the collection with other shards.
 */
import { shardTarget } from "../../cluster/leaders.ts";
import { freshTimestamp } from "../../cluster/snapshots.ts";
import { type ArangoError, isRefusal } from "../../common/errors.ts";
import { type GlobalIndex, isFilling } from "../../common/plan/companions.ts";
import type { CollectionRecord, FillOutcome, ShardId, ShardRecord } from "../../common/plan/records.ts";
import type { Target } from "../../proto/generated/messages.ts";
import type { Links } from "../data/links.ts";
import type { AgencyAccess } from "../services.ts";
import type { OpenTransactions } from "../transactions/open-transactions.ts";
import type { Chore } from "./chores.ts";
import { reindex } from "./entry-writes.ts";

/** A client's transaction that holds a document for longer is made to let go, since it may never end. */
const LOCK_PATIENCE_MS = 5000;

/** How far it has got in one shard. */
interface Progress {
  /** The keys that were listed last, less those that are done. */
  keys: string[];
  /** Where the next list begins. Absent after the last. */
  afterKey: string | undefined;
}

export function fillChore(links: Links, transactions: OpenTransactions, agency: AgencyAccess): Chore {
  return {
    isDue: (_, index) => isFilling(index) && index.global?.duplicate === undefined,
    begin() {
      const fill = new Fill(links, transactions);
      return async (collection, index) => {
        const outcome = await fill.step(collection, index as GlobalIndex);
        if (outcome !== undefined)
          await agency.change({ kind: "endFill", collection: collection.id, index: index.id, outcome });
      };
    },
  };
}

class Fill {
  readonly #links: Links;
  readonly #transactions: OpenTransactions;
  readonly #progress = new Map<ShardId, Progress>();
  /** How many documents it tries to lock at once. That falls while it meets other writers. */
  #stride = Number.POSITIVE_INFINITY;

  constructor(links: Links, transactions: OpenTransactions) {
    this.#links = links;
    this.#transactions = transactions;
  }

  /** Resolves to the outcome, once there is one. */
  async step(owner: CollectionRecord, index: GlobalIndex): Promise<FillOutcome | undefined> {
    for (const shard of owner.shards) {
      const progress = this.#progress.get(shard.id) ?? { keys: [], afterKey: "" };
      this.#progress.set(shard.id, progress);
      if (progress.keys.length > 0) {
        const duplicate = await this.#fillSome(owner, index, shard, progress.keys);
        return duplicate && { duplicate: duplicate.message };
      }
      const { afterKey } = progress;
      if (afterKey === undefined) continue;
      const { keys, isLast } = await this.#links.leaders.call(shard.group, "ListKeys", (target) => ({
        target: shardTarget(target, owner, shard),
        afterKey,
      }));
      this.#progress.set(shard.id, { keys: [...keys], afterKey: isLast ? undefined : keys.at(-1) });
      return undefined;
    }
    return {
      filledAt: await freshTimestamp(
        this.#links,
        owner.shards.map(({ group }) => group),
      ),
    };
  }

  /** Takes those that it has done out of `keys`. It waits for a lock only while it holds up no other document. */
  async #fillSome(
    owner: CollectionRecord,
    index: GlobalIndex,
    shard: ShardRecord,
    keys: string[],
  ): Promise<ArangoError | undefined> {
    const some = keys.slice(0, this.#stride);
    const lockTimeoutMs = some.length === 1 ? LOCK_PATIENCE_MS : 0;
    // It changes no document, so it may go on in a replica too.
    const transaction = this.#transactions.begin({
      lockTimeoutMs,
      maxBytes: Number.POSITIVE_INFINITY,
      isApplier: true,
    });
    try {
      const duplicate = await reindex(transaction, owner, [index], new Map([[shard, some]]));
      // Only the commit shows that the documents were still locked when their entries were tried.
      await transaction.commit(true);
      if (duplicate !== undefined) return duplicate;
      keys.splice(0, some.length);
      this.#stride *= 2;
    } catch (error) {
      if (!isRefusal(error, "LOCK_TIMEOUT")) throw error;
      this.#stride = Math.ceil(some.length / 2);
      const request = (target: Target) => ({ target: shardTarget(target, owner, shard), key: some[0] as string });
      if (some.length === 1) await this.#links.leaders.call(shard.group, "Dislodge", request);
    } finally {
      transaction.abort();
    }
    return undefined;
  }
}
