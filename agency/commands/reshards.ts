/** Begins a reshard, switches it, and ends it. See common/plan/reshards.ts. */
import { refusal } from "../../common/errors.ts";
import type { AdminCommand } from "../../common/plan/commands.ts";
import { openServers } from "../../common/plan/placement.ts";
import { isServing, type Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord, JobRecord, ReshardRecord } from "../../common/plan/records.ts";
import { checkMayReshard, firstShardOf, isUnderWay, membersOf, schemaVersionOf } from "../../common/plan/reshards.ts";
import { firstHashOf } from "../../common/sharding/hash.ts";
import { type ReshardReport, ReshardState } from "../../proto/generated/messages.ts";
import { Ids, put, remove } from "../edits.ts";
import { collectionOf } from "./collections.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { withHistory } from "./history.ts";
import { isUniqueAcrossShards } from "./indexes.ts";
import { groupAt } from "./leadership.ts";
import { newGroup } from "./new-groups.ts";

const SWITCHING = "switching to the new shards";

/** It begins without members. [Supervision](../supervision/reshard-job.ts) enlists them, and those that are made later. */
export function startReshard(
  plan: Plan,
  { collection: id, placements, documents }: Extract<AdminCommand, { kind: "startReshard" }>,
  nowMs: number,
): Decision {
  const collection = collectionOf(plan, id);
  const numberOfShards = placements.length;
  checkMayReshard(plan, collection, numberOfShards);
  const open = openServers(plan);
  const closed = placements.flat().find((server) => !open.includes(server));
  if (closed !== undefined) {
    const why = "it is failed, stopping or cleaned out";
    throw refusal("HTTP_PRECONDITION_FAILED", `${plan.shortNameOf(closed)} takes no shards: ${why}`);
  }

  const ids = new Ids(plan);
  const heirs = placements.map((servers) => newGroup(plan, ids.next(), servers, plan.replicationFactorOf(collection)));
  const names = { database: databaseOf(plan, collection.database).name, collection: collection.name };
  const job: JobRecord = {
    id: ids.next(),
    task: { type: "reshard", collection: id, numberOfShards, names },
    status: "Pending",
    createdAtMs: nowMs,
    startedAtMs: nowMs,
    progress: { done: 0, total: documents },
  };
  const reshard: ReshardRecord = {
    id: job.id,
    database: collection.database,
    from: collection.shards.map(({ group, firstHash }) => ({ group, firstHash })),
    to: heirs.map((group, index) => ({ group: group.id, firstHash: firstHashOf(index, numberOfShards) })),
    members: [],
    phase: "copying",
  };
  const groups = heirs.map((group) => put("groups", group));
  return { edits: [ids.edit(), ...groups, put("reshards", reshard), put("jobs", job)], id: job.id };
}

export function keepSources(plan: Plan, id: number): Decision {
  const reshard = plan.reshards.get(id);
  if (reshard?.phase !== "kept") return { edits: [] };
  return { edits: [put("reshards", { ...reshard, renewals: (reshard.renewals ?? 0) + 1 })] };
}

/** Takes in what the driver of a reshard reports, which is all that moves its job on. */
export function hearDriver(plan: Plan, report: ReshardReport, nowMs: number): PlanEdit[] {
  const reshard = plan.reshardInto(groupAt(plan, report.target.group, report.target.epoch).id);
  const job = plan.jobs.get(reshard?.id ?? 0);
  if (reshard === undefined || job === undefined || !isUnderWay(reshard)) return [];
  const { state, copied: done, switchedAt, problem } = report;
  const pending = (reason: string | undefined): PlanEdit[] => {
    const progress = { done, total: Math.max(done, job.progress.total) };
    return reason === job.reason && done === job.progress.done ? [] : [put("jobs", { ...job, progress, reason })];
  };

  if (state === ReshardState.OPENED) {
    const kept = { ...reshard, phase: "kept", switchedAt } as const;
    const ended = { status: "Finished", reason: undefined, progress: { done, total: done }, endedAtMs: nowMs } as const;
    // It is still copying only if the agency's store has been set back to before the switch.
    const switching = reshard.phase === "copying" ? switchOver(plan, reshard, nowMs) : [];
    return [...switching, put("reshards", kept), put("jobs", { ...job, ...ended })];
  }
  if (reshard.phase === "switching") return pending(problem || SWITCHING);
  if (state === ReshardState.FLAWED && mayGiveUp(plan, reshard)) return giveUp(plan, reshard, problem, nowMs);
  if (state !== ReshardState.CAUGHT_UP) return pending(problem || "copying");
  const obstacle = obstacleToSwitch(plan, reshard, report.schemaVersion, nowMs);
  if (obstacle !== undefined) return pending(obstacle);
  return [...switchOver(plan, reshard, nowMs), ...pending(SWITCHING)];
}

/**
 * For an agency process that takes over, before it tells anybody of the Plan. A switch of many collections takes several
 * writes, and nobody may see some of them switched and others not.
 */
export function completeSwitches(plan: Plan, nowMs: number): PlanEdit[] {
  const isCutShort = (reshard: ReshardRecord): boolean =>
    reshard.phase === "switching" && reshard.from.some(({ group }) => plan.shardsIn(group).length > 0);
  // The ledger stores one unit after another, so only one can have been cut short.
  const reshard = [...plan.reshards.values()].find(isCutShort);
  return reshard === undefined ? [] : switchOver(plan, reshard, nowMs);
}

/** After a set-back of the agency's store, one that seems to be copying may have switched, and its heirs taken writes. */
export function mayGiveUp({ cluster }: Plan, { id, phase }: ReshardRecord): boolean {
  return phase === "copying" && !cluster.lostAfter?.some((lastId) => lastId >= id);
}

/** The heirs are then of no use, and disband. */
export function giveUp(plan: Plan, { id }: ReshardRecord, reason: string, nowMs: number): PlanEdit[] {
  const job = plan.jobs.get(id);
  const failed = job === undefined ? [] : [put("jobs", { ...job, status: "Failed", reason, endedAtMs: nowMs })];
  return [remove("reshards", id), ...failed];
}

/** For groups that an operator has made go on without writes that they acknowledged. The two layouts may differ now. */
export function giveUpAfterLoss(plan: Plan, groups: readonly GroupId[], nowMs: number): PlanEdit[] {
  const reshards = new Set(
    groups.flatMap((group) => [plan.reshardOutOf(group) ?? [], plan.reshardInto(group) ?? []].flat()),
  );
  return [...reshards]
    .filter((reshard) => mayGiveUp(plan, reshard))
    .flatMap((reshard) => giveUp(plan, reshard, "the last in-sync copy of one of its shards was written off", nowMs));
}

/** None of this bears on safety, but for the members. From the switch until the heirs are open, clients wait. */
function obstacleToSwitch(plan: Plan, reshard: ReshardRecord, version: number, nowMs: number): string | undefined {
  const collections = plan.shardsIn(reshard.from[0]?.group ?? 0).map(({ collection }) => collection);
  const enlisted = new Set(reshard.members.map(([from]) => from));
  if (collections.some(({ database }) => plan.restores.has(database))) return "waiting for a restore to end";
  if (collections.some(({ indexes = [] }) => indexes.some(({ ready }) => !ready)))
    return "waiting for an index to be built";
  if (reshard.to.length > 1 && !collections.every(isUniqueAcrossShards)) return "making its unique indexes global";
  if (version !== schemaVersionOf(plan, reshard) || !collections.every((each) => enlisted.has(firstShardOf(each).id)))
    return "catching up with a change of the schema";
  if ((plan.cluster.maintenanceUntilMs ?? 0) > nowMs) return "waiting for maintenance mode to end";

  const groupsIn = (layout: ReshardRecord["from"]): GroupRecord[] =>
    layout.flatMap(({ group }) => plan.groups.get(group) ?? []);
  const [sources, heirs] = [groupsIn(reshard.from), groupsIn(reshard.to)];
  const unled = [...sources, ...heirs].find(({ leader }) => !isServing(plan.servers.get(leader)));
  if (unled !== undefined) return `waiting for ${plan.shortNameOf(unled.leader)}, which leads one of its shards`;
  const copies = Math.min(
    ...sources.map(({ inSync, replicationFactor }) => Math.min(inSync.length, replicationFactor)),
  );
  return heirs.some(({ inSync }) => inSync.length < copies) ? "waiting for copies of the new shards" : undefined;
}

/** The decision is stored first. From a Plan that has only the first of these edits, this gives the rest. */
function switchOver(plan: Plan, reshard: ReshardRecord, nowMs: number): PlanEdit[] {
  const members = membersOf(plan, reshard).flatMap((member) => member ?? []);
  const ids = new Set(members.map(({ to }) => to.id));
  const numberOfShards = reshard.to.length;
  // To a reader of the feed the graph is as it was, so its version stays.
  const graphs = [...plan.graphs.values()]
    .filter((graph) => ids.has(graph.initial ?? 0) && graph.numberOfShards !== numberOfShards)
    .map((graph) => put("graphs", { ...graph, numberOfShards }));
  const collections = members
    .filter(({ from }) => plan.collections.get(from.id) === from)
    .map(({ to }) => put("collections", { ...to, version: to.version + 1 }));
  const { edits } = withHistory(plan, { edits: [...graphs, ...collections] }, nowMs);
  return [put("reshards", { ...reshard, phase: "switching" }), ...edits];
}
