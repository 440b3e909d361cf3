/** What supervision does for a reshard: it keeps the list of members whole, and clears the sources away afterwards. */
import { invariant } from "../../common/errors.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionRecord, ReshardRecord } from "../../common/plan/records.ts";
import { firstShardOf } from "../../common/plan/reshards.ts";
import { newMirrorFor } from "../commands/companions.ts";
import { withHistory } from "../commands/history.ts";
import { makeUniqueIndexesGlobal } from "../commands/indexes.ts";
import { giveUp } from "../commands/reshards.ts";
import { unseenByRestores } from "../commands/stand-ins.ts";
import { Ids, put, remove } from "../edits.ts";
import type { Facts } from "./survey.ts";

/** A pass of supervision. It gives at most one step that issues ids, and leaves the others to the next pass. */
export function steerReshards(plan: Plan, { nowMs, unreadReshards }: Facts): PlanEdit[][] {
  const stepOf = (reshard: ReshardRecord): PlanEdit[] =>
    reshard.phase === "copying"
      ? stepCopying(plan, reshard, nowMs)
      : clearAway(plan, reshard, unreadReshards?.has(reshard.id) ?? false);
  return [...plan.reshards.values()]
    .map(stepOf)
    .filter((edits) => edits.length > 0)
    .slice(0, 1);
}

function stepCopying(plan: Plan, reshard: ReshardRecord, nowMs: number): PlanEdit[] {
  const collections = plan.shardsIn(reshard.from[0]?.group ?? 0).map(({ collection }) => collection);
  const [first] = collections;
  if (first === undefined || !plan.jobs.has(reshard.id))
    return giveUp(plan, reshard, "the collection was dropped", nowMs);

  for (const collection of collections) {
    const edits = prepare(plan, collection, reshard.to.length);
    if (edits.length > 0)
      return [...withHistory(plan, { edits: unseenByRestores(plan, collection, edits) }, nowMs).edits];
  }
  const enlisted = new Set(reshard.members.map(([from]) => from));
  const newcomers = collections.filter((collection) => !enlisted.has(firstShardOf(collection).id));
  if (newcomers.length > 0) return enlist(plan, reshard, newcomers);

  const replicationFactor = plan.replicationFactorOf(first);
  return reshard.to
    .flatMap(({ group }) => plan.groups.get(group) ?? [])
    .filter((heir) => heir.replicationFactor !== replicationFactor)
    .map((heir) => put("groups", { ...heir, replicationFactor }));
}

/** Gives a collection with one shard what it will need with several. */
function prepare(plan: Plan, collection: CollectionRecord, numberOfShards: number): PlanEdit[] {
  if (collection.mirrorOf !== undefined || numberOfShards === 1) return [];
  const ids = new Ids(plan);
  const spanning = makeUniqueIndexesGlobal(plan, collection, ids);
  if (spanning.length > 0) return [ids.edit(), ...spanning];
  if (collection.mirror !== undefined) return [];
  const edges = { ...collection, version: collection.version + 1 };
  const mirror = newMirrorFor(edges, ids, numberOfShards);
  if (mirror === undefined) return [];
  return [ids.edit(), put("collections", mirror), put("collections", { ...edges, mirror: mirror.id })];
}

function enlist(plan: Plan, reshard: ReshardRecord, collections: readonly CollectionRecord[]): PlanEdit[] {
  const ids = new Ids(plan);
  const members = collections.map((collection) => {
    const from = firstShardOf(collection).id;
    invariant(
      collection.shards.every(({ id }, index) => id === from + index),
      "a collection's shards have consecutive ids",
    );
    const [to] = reshard.to.map(() => ids.next());
    return [from, to as number] as const;
  });
  return [ids.edit(), put("reshards", { ...reshard, members: [...reshard.members, ...members] })];
}

/** Reshards of the same collections go in their order, since each is found through the one after it. */
function clearAway(plan: Plan, reshard: ReshardRecord, isUnread: boolean): PlanEdit[] {
  const { id, phase, from } = reshard;
  const earlier = plan.reshardInto(from[0]?.group ?? 0);
  if (phase === "kept") {
    const isDropped = from.every(({ group }) => plan.storedIn(group).length === 0);
    const isDue = (isDropped || isUnread) && (earlier?.phase ?? "released") === "released";
    return isDue ? [put("reshards", { ...reshard, phase: "released" })] : [];
  }
  const isNeeded = earlier !== undefined || from.some(({ group }) => plan.history.groups.has(group));
  return phase === "released" && !isNeeded ? [remove("reshards", id)] : [];
}
