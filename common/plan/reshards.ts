/**
 * What the Plan says of a change in the number of shards. The [protocol](../../dbserver/reshard/driver.ts) is the DB servers'.
 *
 * A *layout* is a list of hash ranges, each with its shard group. A reshard takes all the collections of one layout, its
 * *members*, to another, whose groups are all new. The groups of the old one are its *sources*, and the others its *heirs*.
 *
 *   copying     the sources serve, and the heirs are filled. The job can be cancelled.
 *   switching   the members' records have the new shards. The sources are being sealed, and the heirs opened.
 *   kept        the job has finished. The sources still serve readers that began on them, who renew that like a lease.
 *   released    their documents are purged. Their logs stay for as long as the change feed's history reaches back to them.
 *
 * Whoever holds a `CollectionRecord` holds one layout of it. Any layout can be read at any timestamp, so a reader goes on
 * with the one that it has. A writer is told that its shard has moved, and starts again with `currentOf` its record.
 */
import { refusal } from "../errors.ts";
import { DECISIONS_KEPT_MS } from "../timing.ts";
import type { Plan } from "./plan.ts";
import type { CollectionRecord, GroupId, ReshardRecord, ShardRecord } from "./records.ts";
import { shardsFrom } from "./schema-index.ts";

/** How long the sources are kept, from the end of the job or from the last renewal. They hold commit decisions too. */
export const SOURCES_KEPT_MS = DECISIONS_KEPT_MS;

/** A collection in the two layouts of a reshard. */
export interface Member {
  readonly from: CollectionRecord;
  readonly to: CollectionRecord;
}

export function firstShardOf({ shards }: Pick<CollectionRecord, "shards">): ShardRecord {
  return shards[0] as ShardRecord;
}

/** By their places in the record. One that has been dropped leaves a gap. */
export function membersOf(plan: Plan, { members }: ReshardRecord): (Member | undefined)[] {
  return members.map(([fromId, toId]) => {
    const [from, to] = [plan.shard(fromId)?.collection, plan.shard(toId)?.collection];
    return from && to && { from, to };
  });
}

/** Rises whenever a member joins or is changed, so that the agency can tell which schema the heirs were found ready for. */
export function schemaVersionOf(plan: Plan, reshard: ReshardRecord): number {
  return membersOf(plan, reshard).reduce((sum, member) => sum + (member?.from.version ?? 0), reshard.members.length);
}

/** Whether this Plan knows that the reshard is past copying. */
export function hasSwitched(plan: Plan, reshard: number): boolean {
  return plan.hasIssued(reshard) && plan.reshards.get(reshard)?.phase !== "copying";
}

/** The ids of all such. */
export function switchedReshards(plan: Plan): number[] {
  return [...plan.reshards.keys()].filter((id) => hasSwitched(plan, id));
}

/** The reshard whose switch has taken the group out of service. */
export function supersededBy(plan: Plan, group: GroupId): ReshardRecord | undefined {
  const reshard = plan.reshardOutOf(group);
  return reshard?.phase === "copying" ? undefined : reshard;
}

/** The same for a collection's layout. */
export function isSuperseded(plan: Plan, { shards }: CollectionRecord): boolean {
  return plan.reshards.size > 0 && supersededBy(plan, shards[0]?.group ?? 0) !== undefined;
}

/** The collection with the shards that serve now. It is the very same record unless those are others. */
export function currentOf(plan: Plan, collection: CollectionRecord): CollectionRecord {
  if (!isSuperseded(plan, collection)) return collection;
  const latest = laterShards(plan, collection.shards).at(-1)?.[0];
  const current = latest && plan.shard(latest.id)?.collection;
  if (current === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", "collection or view not found");
  return current;
}

/** The groups, with the heirs in place of any that are superseded. It is the very same list if none is. */
export function currentGroups(plan: Plan, groups: readonly GroupId[]): readonly GroupId[] {
  if (plan.reshards.size === 0) return groups;
  const reshards = new Set(groups.flatMap((group) => supersededBy(plan, group) ?? []));
  if (reshards.size === 0) return groups;
  const heirs = [...reshards].flatMap(({ to }) => to.map(({ group }) => group));
  const others = groups.filter((group) => supersededBy(plan, group) === undefined);
  return currentGroups(plan, [...new Set([...others, ...heirs])]);
}

/** The collection in the layout that `group` is of, if it has shards there. Otherwise as it is. */
export function inLayoutOf(plan: Plan, group: GroupId, collection: CollectionRecord): CollectionRecord {
  if (plan.reshardOutOf(group) === undefined && plan.reshardInto(group) === undefined) return collection;
  return plan.storedIn(group).find((placed) => placed.collection.id === collection.id)?.collection ?? collection;
}

/** The shards that these have replaced, oldest layout first, as far back as they have commits above `since`. */
export function earlierShards(plan: Plan, shards: readonly ShardRecord[], since: number): ShardRecord[][] {
  const { id, group } = firstShardOf({ shards });
  const reshard = plan.reshardInto(group);
  const member = reshard?.members.find(([, to]) => to === id);
  if (reshard === undefined || member === undefined || (reshard.switchedAt ?? since + 1) <= since) return [];
  const earlier = shardsFrom(member[0], reshard.from);
  return [...earlierShards(plan, earlier, since), earlier];
}

/** The shards that have replaced these, in the order in which they did. */
export function laterShards(plan: Plan, shards: readonly ShardRecord[]): ShardRecord[][] {
  const { id, group } = firstShardOf({ shards });
  const reshard = supersededBy(plan, group);
  const member = reshard?.members.find(([from]) => from === id);
  if (reshard === undefined || member === undefined) return [];
  const later = shardsFrom(member[1], reshard.to);
  return [later, ...laterShards(plan, later)];
}

/** Throws unless a job could take the collection to that many shards. */
export function checkMayReshard(plan: Plan, collection: CollectionRecord, numberOfShards: number): void {
  const { name, database, shards } = collection;
  const { group } = firstShardOf(collection);
  const refuse = (why: string): Error => refusal("BAD_PARAMETER", `'${name}' cannot be resharded: ${why}`);
  if (plan.groups.get(group)?.isSatellite)
    throw refuse("a satellite has one shard, of which every DB server has a copy");
  if (plan.databases.get(database)?.singleGroup !== undefined) throw refuse("its database is a OneShard one");
  const underWay = [plan.reshardOutOf(group), plan.reshardInto(group)].find((each) => each && isUnderWay(each));
  if (underWay !== undefined) throw refusal("ARANGO_CONFLICT", `'${name}' is being resharded by job ${underWay.id}`);
  if (numberOfShards === shards.length) throw refuse(`it has ${numberOfShards} shards already`);
}

export function isUnderWay({ phase }: ReshardRecord): boolean {
  return phase === "copying" || phase === "switching";
}
