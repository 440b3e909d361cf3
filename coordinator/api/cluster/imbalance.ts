/** How uneven a placement is, in the API's terms. It counts shards, where the rebalancer counts their groups. */
import type { Plan } from "../../../common/plan/plan.ts";
import type { ServerId } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { Inventory } from "../../rebalancer/inventory.ts";
import type { Group } from "../../rebalancer/layout.ts";

/** Each array has an entry for each of `servers`. */
export function describeImbalance(plan: Plan, { servers, groups }: Inventory, piFactor: number): ValueObject {
  const perServer = (holders: (group: Group) => readonly ServerId[], amount: (group: Group) => number): number[] => {
    const sums = new Map<ServerId, number>();
    for (const group of groups) for (const id of holders(group)) sums.set(id, (sums.get(id) ?? 0) + amount(group));
    return servers.map((id) => sums.get(id) ?? 0);
  };
  const leader = (group: Group): ServerId[] => group.servers.slice(0, 1);
  const holders = (group: Group): readonly ServerId[] => group.servers;
  const shards = (group: Group): number =>
    plan.shardsIn(group.id).filter(({ collection }) => collection.mirrorOf === undefined).length;

  const weightUsed = perServer(leader, shards);
  const leaderDupl = surplusLeaders(servers, groups);
  const sizeUsed = perServer(holders, (group) => group.bytes);
  const copies = perServer(holders, shards);
  const system = groups
    .flatMap(({ id }) => plan.shardsIn(id))
    .filter(({ collection }) => collection.isSystem && collection.mirrorOf === undefined);
  return {
    servers: [...servers],
    leader: {
      weightUsed,
      targetWeight: evened(weightUsed),
      numberShards: weightUsed,
      leaderDupl,
      totalWeight: sum(weightUsed),
      totalShards: sum(weightUsed),
      imbalance: squaredError(weightUsed) + piFactor * sum(leaderDupl),
    },
    shards: {
      sizeUsed,
      targetSize: evened(sizeUsed),
      numberShards: copies,
      totalUsed: sum(sizeUsed),
      totalShards: sum(copies),
      totalShardsFromSystemCollections: system.length,
      imbalance: squaredError(sizeUsed),
    },
  };
}

/** How many groups each server leads beyond its share of their collection. */
function surplusLeaders(servers: readonly ServerId[], groups: readonly Group[]): number[] {
  const leadersOf = new Map<number, ServerId[]>();
  for (const { collection, servers } of groups) {
    if (!leadersOf.has(collection)) leadersOf.set(collection, []);
    leadersOf.get(collection)?.push(servers[0] as ServerId);
  }
  const surplus = new Map<ServerId, number>();
  for (const leaders of leadersOf.values()) {
    const share = Math.ceil(leaders.length / servers.length);
    for (const [index, id] of leaders.sort().entries()) {
      if (leaders[index - share] === id) surplus.set(id, (surplus.get(id) ?? 0) + 1);
    }
  }
  return servers.map((id) => surplus.get(id) ?? 0);
}

function sum(amounts: readonly number[]): number {
  return amounts.reduce((total, amount) => total + amount, 0);
}

function evened(amounts: readonly number[]): number[] {
  return amounts.map(() => sum(amounts) / amounts.length);
}

function squaredError(amounts: readonly number[]): number {
  const mean = sum(amounts) / amounts.length;
  return sum(amounts.map((amount) => (amount - mean) ** 2));
}
