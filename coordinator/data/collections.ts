/** What concerns a whole collection's contents, outside a client's transaction. */

import { shardTarget } from "../../cluster/leaders.ts";
import { freshTimestamp } from "../../cluster/snapshots.ts";
import { refusal } from "../../common/errors.ts";
import { isServing } from "../../common/plan/plan.ts";
import type { CollectionRecord, GroupRecord, ShardId, ShardRecord } from "../../common/plan/records.ts";
import { attributeOf, shardOf } from "../../common/sharding/shard-keys.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { attribute, type ValueObject } from "../../common/values/value.ts";
import type { ChecksumReply, ChecksumRequest, ShardState, Target } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { ChecksumOptions, Collections, ShardChecksum, ShardFigures } from "../services.ts";
import type { AtomicWriter } from "../transactions/atomic-writer.ts";
import type { Links } from "./links.ts";
import { onCurrentShards } from "./resharded.ts";

/** A checksum reads the whole shard. */
const CHECKSUM_CALL = { timeoutMs: 3_600_000 };

export function shardFigures(
  shard: ShardRecord,
  { count, bytes, revision, lastKey, lastClientWrite }: ShardState,
): ShardFigures {
  return { shard: shard.id, count, bytes, revision, lastKey, lastClientWrite };
}

export class StandaloneCollections implements Collections {
  readonly #links: Links;
  readonly #atomic: AtomicWriter;

  constructor(links: Links, atomic: AtomicWriter) {
    this.#links = links;
    this.#atomic = atomic;
  }

  figures(collection: CollectionRecord): Promise<ShardFigures[]> {
    return onCurrentShards(this.#links.membership.plan, collection, (current) => this.#figures(current));
  }

  async #figures(collection: CollectionRecord): Promise<ShardFigures[]> {
    const timestamp = collection.shards.length > 1 ? await this.#snapshotOf(collection) : undefined;
    return Promise.all(
      collection.shards.map(async (shard) => {
        const request = (target: Target) => ({ target: shardTarget(target, collection, shard), timestamp });
        return shardFigures(shard, await this.#links.leaders.call(shard.group, "Figures", request));
      }),
    );
  }

  truncate(collection: CollectionRecord, options: { readonly waitForSync: boolean }): Promise<void> {
    const waitForSync = options.waitForSync || collection.waitForSync;
    const write = { truncateFirst: true, allOrNothing: false, waitForSync };
    return onCurrentShards(this.#links.membership.plan, collection, (current) => this.#atomic.write(current, write));
  }

  async checksums(collection: CollectionRecord, options: ChecksumOptions): Promise<ShardChecksum[]> {
    const timestamp = await this.#snapshotOf(collection);
    const sums = await Promise.all(
      collection.shards.map((shard) => this.#checksumsOf(collection, shard, options, timestamp)),
    );
    return sums.flat();
  }

  /** A leader serves only once each follower has its first entry or has been dropped, so only the dropped are awaited. */
  async whenServing(
    collection: CollectionRecord,
    { withFollowers }: { readonly withFollowers: boolean },
  ): Promise<void> {
    const { plan, planChanged } = this.#links.membership;
    const isWhole = (group: GroupRecord | undefined): boolean =>
      group?.servers.every((id) => group.inSync.includes(id) || !isServing(plan.servers.get(id))) ?? true;
    await this.#snapshotOf(collection);
    if (!withFollowers) return;
    await planChanged.until(
      () => collection.shards.every(({ group }) => isWhole(plan.groups.get(group))),
      FAILOVER_PATIENCE_MS,
    );
  }

  responsibleShard(collection: CollectionRecord, document: ValueObject): ShardId {
    if (collection.shardKeys.some((shardKey) => attribute(document, attributeOf(shardKey)) === undefined)) {
      throw refusal("CLUSTER_NOT_ALL_SHARDING_ATTRIBUTES_GIVEN", "not all sharding attributes given");
    }
    return shardOf(collection, String(document._key), document).id;
  }

  #snapshotOf({ shards }: CollectionRecord): Promise<number> {
    return freshTimestamp(
      this.#links,
      shards.map(({ group }) => group),
    );
  }

  /** A follower that does not answer is left out. */
  async #checksumsOf(collection: CollectionRecord, shard: ShardRecord, options: ChecksumOptions, timestamp: number) {
    const { leaders, peers, membership } = this.#links;
    const { withRevisions, withData, allCopies } = options;
    const request = (target: Target, timestamp?: number): ChecksumRequest => ({
      target: shardTarget(target, collection, shard),
      withRevisions,
      withData,
      timestamp,
    });
    const entry = (server: string, isLeader: boolean, { count, checksum }: ChecksumReply): ShardChecksum => ({
      shard: shard.id,
      server,
      isLeader,
      count,
      checksum: BigInt(checksum),
    });
    const own = await leaders.call(shard.group, "Checksum", (target) => request(target, timestamp), CHECKSUM_CALL);
    const { leader = "", inSync = [], epoch = 0 } = membership.plan.groups.get(shard.group) ?? {};
    const followers = inSync
      .filter((server) => allCopies && server !== leader)
      .map(async (server) => {
        const call = peers.call(server, "Checksum", request({ group: shard.group, epoch }), CHECKSUM_CALL);
        const reply = await call.catch(ignoreCallFailure);
        return reply === undefined ? [] : [entry(server, false, reply)];
      });
    return [entry(leader, true, own), ...(await Promise.all(followers)).flat()];
  }
}
