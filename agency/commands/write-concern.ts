/**
 * Keeps a `writeConcern` that nobody chose in step with the number of copies.
 *
 * It falls with the replication factor at once. It rises only when every shard has the copies in sync that it will
 * need. Otherwise going from one copy to three would refuse all writes for as long as the copying takes.
 */
import { defaultWriteConcern } from "../../common/plan/default-copies.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionRecord, GroupRecord } from "../../common/plan/records.ts";
import { putWithCompanions } from "./companions.ts";

/** `groups` are those of the collection's shards. */
export function writeConcernFor(
  { writeConcern, hasDefaultWriteConcern }: Pick<CollectionRecord, "writeConcern" | "hasDefaultWriteConcern">,
  replicationFactor: number,
  groups: readonly GroupRecord[],
): number {
  if (!hasDefaultWriteConcern) return writeConcern;
  const inSync = Math.min(...groups.map((group) => group.inSync.length));
  return Math.min(defaultWriteConcern(replicationFactor), Math.max(writeConcern, inSync));
}

/** For the collections with a shard in the group, whose in-sync set or replication factor has changed. */
export function adjustWriteConcerns(plan: Plan, { id, replicationFactor }: GroupRecord): PlanEdit[] {
  return plan.shardsIn(id).flatMap(({ collection }) => {
    if (!collection.hasDefaultWriteConcern || collection.mirrorOf !== undefined) return [];
    const writeConcern = writeConcernFor(collection, replicationFactor, groupsOf(plan, collection));
    if (writeConcern === collection.writeConcern) return [];
    return putWithCompanions(plan, { ...collection, writeConcern, version: collection.version + 1 });
  });
}

export function groupsOf(plan: Plan, { shards }: Pick<CollectionRecord, "shards">): GroupRecord[] {
  return shards.flatMap(({ group }) => plan.groups.get(group) ?? []);
}
