/** The companion of a smart edge collection: made with it, changed with it, and in the same shard groups. */
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { mirrorOf } from "../../common/sharding/edge-homes.ts";
import { BY_TARGET } from "../../common/sharding/smart-keys.ts";
import { type Ids, put } from "../edits.ts";

/** Nothing if, with that many shards, no edge of the collection could leave its group. */
export function newMirrorFor(
  edges: CollectionRecord,
  ids: Ids,
  numberOfShards = edges.shards.length,
): CollectionRecord | undefined {
  if (edges.type !== "edge" || !edges.isSmart || edges.isDisjoint || numberOfShards === 1) return undefined;
  const id = ids.next();
  const shards = edges.shards.map((shard) => ({ ...shard, id: ids.next() }));
  return { ...edges, id, mirrorOf: edges.id, shardKeys: BY_TARGET, shards };
}

/** A mirror takes no schema or computed values: it is given documents that have been through both. */
export function putWithMirror(plan: Plan, collection: CollectionRecord): PlanEdit[] {
  const mirror = mirrorOf(plan, collection);
  if (mirror === undefined) return [put("collections", collection)];
  const { name, version, writeConcern, hasDefaultWriteConcern, indexes } = collection;
  const shared = { name, version, writeConcern, hasDefaultWriteConcern, indexes };
  return [put("collections", { ...mirror, ...shared }), put("collections", collection)];
}
