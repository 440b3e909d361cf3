/** A collection's record, in the shapes that ArangoDB reports it in. */
import { type Plan, shardName } from "../../../common/plan/plan.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { locationOf, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";

const STATUS_LOADED = 3;

export function summaryOf(collection: CollectionRecord): ValueObject {
  return {
    id: String(collection.id),
    name: collection.name,
    status: STATUS_LOADED,
    type: collection.type === "edge" ? 3 : 2,
    isSystem: collection.isSystem,
    globallyUniqueId: `c${collection.id}/`,
  };
}

export function propertiesOf(plan: Plan, collection: CollectionRecord): ValueObject {
  const { smartGraphAttribute, smartJoinAttribute } = collection;
  const prototype = plan.collections.get(collection.distributeShardsLike ?? 0);
  const computedValues = (collection.computedValues ?? []).map((each) => ({ ...each, computeOn: [...each.computeOn] }));
  return {
    ...summaryOf(collection),
    statusString: "loaded",
    waitForSync: collection.waitForSync,
    cacheEnabled: collection.cacheEnabled,
    keyOptions: { ...collection.keyOptions },
    schema: collection.schema && { ...collection.schema, type: "json" },
    computedValues: computedValues.length > 0 ? computedValues : null,
    numberOfShards: collection.shards.length,
    shardKeys: [...collection.shardKeys],
    shardingStrategy: collection.shardingStrategy,
    ...(prototype && { distributeShardsLike: prototype.name }),
    replicationFactor: collection.isSatellite ? "satellite" : plan.replicationFactorOf(collection),
    writeConcern: collection.writeConcern,
    minReplicationFactor: collection.writeConcern,
    isSmart: collection.isSmart ?? false,
    ...(collection.isEnterprise && { isEnterprise: true }),
    isSmartChild: false,
    isDisjoint: collection.isDisjoint ?? false,
    ...(smartGraphAttribute !== undefined && { smartGraphAttribute }),
    ...(smartJoinAttribute !== undefined && { smartJoinAttribute }),
    internalValidatorType: 0,
    syncByRevision: true,
    usesRevisionsAsDocumentIds: true,
  };
}

/** The ids of the servers that are to hold each shard, its leader first. */
export function serversByShard(plan: Plan, collection: CollectionRecord): Record<string, string[]> {
  const placed = collection.shards.map((shard) => {
    const group = plan.groups.get(shard.group);
    return [shardName(shard.id), group ? [...new Set([group.leader, ...group.servers])] : []];
  });
  return Object.fromEntries(placed);
}

/** The reply of the route `/_api/collection/<name>/<part>`, which ArangoDB gives a `Location`. */
export function partReply(request: ApiRequest, part: string, fields: ValueObject): Reply {
  const location = locationOf(request.database.name, "collection", request.collectionName, part);
  return success(fields, 200, { location });
}
