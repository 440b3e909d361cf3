/** Documents outside a client's transaction. Each request is atomic, and reads one snapshot. */

import { shardTarget } from "../../cluster/leaders.ts";
import { getTexts } from "../../cluster/pages.ts";
import { Snapshot } from "../../cluster/snapshots.ts";
import { isLegalKey, withId } from "../../common/documents/stored.ts";
import { checkMayWrite } from "../../common/plan/appliers.ts";
import { hasGlobalIndex } from "../../common/plan/companions.ts";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { isShardedByKey, shardOf } from "../../common/sharding/shard-keys.ts";
import { FAILOVER_PATIENCE_MS, WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import type { ReadReply, WriteRequest } from "../../proto/generated/messages.ts";
import { mayKeepEntries } from "../indexes/entry-writes.ts";
import type { Documents, Operation, Outcome, WriteOptions } from "../services.ts";
import type { AtomicWriter } from "../transactions/atomic-writer.ts";
import type { KeySupply } from "./key-supply.ts";
import type { Links } from "./links.ts";
import { type Found, keysByShardInTurns, lookUp, readTexts, type Search, type Visitor } from "./lookup.ts";
import { afterMove, onCurrentShards } from "./resharded.ts";
import { type Batch, chunkAt, WritePlan } from "./write-plan.ts";

const WRITE_CALL = { writes: true, timeoutMs: WRITE_LOCK_TIMEOUT_MS + FAILOVER_PATIENCE_MS };

export class StandaloneDocuments implements Documents {
  readonly #links: Links;
  readonly #keys: KeySupply;
  readonly #atomic: AtomicWriter;

  constructor(links: Links, keys: KeySupply, atomic: AtomicWriter) {
    this.#links = links;
    this.#keys = keys;
    this.#atomic = atomic;
  }

  async read(collection: CollectionRecord, key: string): Promise<string | undefined> {
    if (!isLegalKey(key)) return undefined;
    try {
      const text = isShardedByKey(collection)
        ? (await this.#readLatest(collection, shardOf(collection, key, {}), key)).document
        : (await this.#searchShards(collection, key))?.text;
      return text ? withId(text, collection.name) : undefined;
    } catch (error) {
      return this.read(afterMove(this.#links.membership.plan, collection, error), key);
    }
  }

  readMany(collection: CollectionRecord, keys: readonly string[]): Promise<(string | undefined)[]> {
    const { membership, limits } = this.#links;
    return onCurrentShards(membership.plan, collection, (on) => readTexts(on, keys, this.#searchIn(on), limits));
  }

  write(collection: CollectionRecord, operations: readonly Operation[], options: WriteOptions): Promise<Outcome[]> {
    return onCurrentShards(this.#links.membership.plan, collection, (on) => this.#write(on, operations, options));
  }

  async #write(
    collection: CollectionRecord,
    operations: readonly Operation[],
    options: WriteOptions,
  ): Promise<Outcome[]> {
    const request = { collection, operations, options };
    const plan = await WritePlan.of(this.#links, this.#keys, request, this.#searchIn(collection));
    const checkedAt = options.isApplier ? undefined : this.#links.membership.plan.revision;
    if (!options.isApplier) checkMayWrite(this.#links.membership.plan, collection);
    const { allOrNothing = false, truncateFirst = false } = options;
    const waitForSync = options.waitForSync === true || collection.waitForSync;
    const { batches } = plan;
    const [batch] = batches;
    const hasCompanion =
      plan.crossesGroups || (hasGlobalIndex(collection) && batch?.operations.every(mayKeepEntries) === false);
    const isSimple = !truncateFirst && batches.length <= 1 && !hasCompanion && !(allOrNothing && plan.hasFailures);
    if (isSimple) {
      if (batch === undefined || (await this.#writeInOneEntry(plan, batch, { waitForSync, allOrNothing, checkedAt })))
        return plan.outcomes;
    }
    await this.#atomic.write(collection, { plan, truncateFirst, allOrNothing, waitForSync, needsSteps: isSimple });
    return plan.outcomes;
  }

  /** The fast path: one round trip, and no transaction. Does nothing, and says so, if the batch needs one. */
  async #writeInOneEntry(
    plan: WritePlan,
    batch: Batch,
    terms: Pick<WriteRequest, "waitForSync" | "allOrNothing" | "checkedAt">,
  ): Promise<boolean> {
    const { leaders, requestIds } = this.#links;
    const { collection, options } = plan;
    const { shard, operations } = batch;
    if (chunkAt(operations, 0).length < operations.length) return false;
    const { results } = await requestIds.during(shard.group, (idOf) =>
      leaders.call(
        shard.group,
        "Write",
        (target, attempt) => ({
          target: shardTarget(target, collection, shard),
          id: idOf(attempt),
          operations,
          options,
          ...terms,
        }),
        WRITE_CALL,
      ),
    );
    plan.record(operations, results);
    return results.length > 0;
  }

  #searchIn(collection: CollectionRecord): Search {
    return (keys, visit) => this.#lookUp(collection, keys, visit);
  }

  async #lookUp(collection: CollectionRecord, keys: readonly string[], visit: Visitor): Promise<void> {
    const [first] = keys;
    if (keys.length === 1 && isLegalKey(first) && !isShardedByKey(collection)) {
      const found = await this.#searchShards(collection, first);
      return found && visit(first, found);
    }
    const wanted = await keysByShardInTurns(this.#links.runtime.clock, collection, keys);
    const groups = [...wanted.keys()].map(({ group }) => group);
    const snapshot = new Snapshot(this.#links, { start: "fixed", groups: groups.length > 1 ? groups : undefined });
    const reader = { links: this.#links, snapshot, keepSnapshot: false };
    await lookUp(wanted, (shard, some) => getTexts(reader, { collection, shard, keys: some }), visit);
  }

  /** Answers as soon as one shard has the document, so that another's failover does not hold it up. */
  #searchShards(collection: CollectionRecord, key: string): Promise<Found | undefined> {
    return new Promise((resolve, reject) => {
      const searches = collection.shards.map(async (shard) => {
        const { document: text } = await this.#readLatest(collection, shard, key);
        if (text) resolve({ shard, text });
      });
      Promise.all(searches).then(() => resolve(undefined), reject);
    });
  }

  #readLatest(collection: CollectionRecord, shard: ShardRecord, key: string): Promise<ReadReply> {
    return this.#links.leaders.call(shard.group, "Read", (target) => ({
      target: shardTarget(target, collection, shard),
      key,
    }));
  }
}
