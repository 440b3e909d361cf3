/** Makes the [companions](../../common/plan/companions.ts) of a collection, and changes them with it. */
import { companionIdsOf, companionsOf } from "../../common/plan/companions.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionRecord, IndexRecord, ShardRecord } from "../../common/plan/records.ts";
import { BY_TARGET } from "../../common/sharding/smart-keys.ts";
import { ENTRY_SHARD_KEYS, indexesOfEntries } from "../../indexes/global/entries.ts";
import { kindOf } from "../../indexes/registry.ts";
import { type Ids, put, remove } from "../edits.ts";

/** Nothing if, with that many shards, no edge of the collection could leave its group. */
export function newMirrorFor(
  edges: CollectionRecord,
  ids: Ids,
  numberOfShards = edges.shards.length,
): CollectionRecord | undefined {
  if (edges.type !== "edge" || !edges.isSmart || edges.isDisjoint || numberOfShards === 1) return undefined;
  const [id, shards] = [ids.next(), shardsBeside(edges, ids)];
  return { ...edges, id, mirrorOf: edges.id, shardKeys: BY_TARGET, shards, indexes: indexesOfMirror(edges) };
}

export function newEntriesFor(owner: CollectionRecord, index: IndexRecord, ids: Ids): CollectionRecord {
  const { database, isSystem, isSatellite, shardingStrategy } = owner;
  return {
    id: ids.next(),
    database,
    ...sharedBy(owner),
    mirrorOf: owner.id,
    entriesOf: index.id,
    type: "document",
    isSystem,
    isSatellite,
    waitForSync: false,
    cacheEnabled: false,
    schema: null,
    keyOptions: { type: "uuid", allowUserKeys: true },
    shardKeys: ENTRY_SHARD_KEYS,
    shardingStrategy,
    indexes: indexesOfEntries(index),
    shards: shardsBeside(owner, ids),
  };
}

/** Companions take no schema or computed values: what they are given has been through both. */
export function putWithCompanions(plan: Plan, owner: CollectionRecord): PlanEdit[] {
  const kept = companionsOf(plan, owner).map((companion) => ({
    ...companion,
    ...sharedBy(owner),
    indexes: companion.id === owner.mirror ? indexesOfMirror(owner) : companion.indexes,
  }));
  const lost = companionIdsOf(plan.collections.get(owner.id) ?? owner).filter((id) => !kept.some((c) => c.id === id));
  return [...[...kept, owner].map((each) => put("collections", each)), ...lost.map((id) => remove("collections", id))];
}

function sharedBy({ name, version, writeConcern, hasDefaultWriteConcern }: CollectionRecord) {
  return { name, version, writeConcern, hasDefaultWriteConcern };
}

function shardsBeside({ shards }: CollectionRecord, ids: Ids): ShardRecord[] {
  return shards.map((shard) => ({ ...shard, id: ids.next() }));
}

/** They are only there to be read. It is the edges that are unique, and that expire. */
function indexesOfMirror({ indexes }: CollectionRecord): IndexRecord[] | undefined {
  return indexes
    ?.filter((index) => kindOf(index).reads !== undefined)
    .map(({ global, ...index }) => ({ ...index, unique: false }));
}
