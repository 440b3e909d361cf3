/** Turns the Plan into what the rebalancer works on. */
import { isInMaintenance, openServers } from "../../common/plan/placement.ts";
import type { PlacedShard, Plan } from "../../common/plan/plan.ts";
import type { GroupId, ServerId } from "../../common/plan/records.ts";
import { Forecast } from "./forecast.ts";
import type { Group } from "./layout.ts";

export interface Inventory {
  /** The DB servers that may be given shards, in the order of their names. */
  readonly servers: readonly ServerId[];
  readonly groups: readonly Group[];
}

export interface InventoryOptions {
  readonly nowMs: number;
  /** Has no entry for a group whose leader did not say. */
  readonly bytes: ReadonlyMap<GroupId, number>;
  /** A group is left out unless this holds for one of its shards. */
  includes(shard: PlacedShard): boolean;
}

/**
 * A group that is being moved, mended or cleaned out is pinned, and so is one of unknown size. Satellites weigh
 * the same on every server, and are left out.
 */
export function takeInventory(plan: Plan, { nowMs, bytes, includes }: InventoryOptions): Inventory {
  const servers = openServers(plan).filter((id) => !isInMaintenance(plan.servers.get(id), nowMs));
  const open = new Set(servers);
  const forecast = new Forecast(plan);
  const groups: Group[] = [];
  for (const { id, leader, inSync, servers: planned, isSatellite } of plan.groups.values()) {
    const shards = plan.shardsIn(id);
    if (isSatellite || !shards.some(includes)) continue;
    const isAtRest = leader === planned[0] && planned.every((server) => open.has(server) && inSync.includes(server));
    groups.push({
      id,
      collection: prototypeShard(plan, id).collection.id,
      servers: forecast.group(id)?.servers ?? planned,
      bytes: bytes.get(id) ?? 0,
      pinned: !isAtRest || forecast.isMoving(id) || !bytes.has(id),
    });
  }
  return { servers, groups };
}

/** The shard by which the API names a group that has any. */
export function prototypeShard(plan: Plan, group: GroupId): PlacedShard {
  const shards = plan.shardsIn(group).filter(({ collection }) => collection.mirrorOf === undefined);
  return (shards.find(({ collection }) => collection.distributeShardsLike === undefined) ?? shards[0]) as PlacedShard;
}
