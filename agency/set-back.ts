/**
 * Keeps the shards safe when the agency's store has been set back: restored from a backup, or cut short by damage.
 *
 * An older Plan may call a copy in sync that has missed writes since. Promoting it would lose them, and have the better
 * copy undo them too. But the DB servers remember the latest record of each group that they have acted on, and a leader
 * stores its own before it acknowledges anything on the strength of it. So between them they know what was lost.
 *
 * Invariant: after a set-back, a group's record changes only by what its servers remember, until all the servers that
 * it names have been heard. Each leader was named by the record before its own, so by then the record is the latest.
 *
 *   the backup       epoch 3, led by A, in sync: A, B
 *   B registers      remembers the same; A is unheard, so B is not promoted however long A stays away
 *   A registers      remembers epoch 3, in sync: A. The record takes that on, and supervision resumes.
 *
 * The store itself usually shows that it has been set back. If it does not, the first server that knows more does.
 * A server that holds a collection of which the Plan knows nothing is refused, since it would have to delete it.
 */
import { refusal } from "../common/errors.ts";
import { latestOf, unheardHolders } from "../common/plan/group-records.ts";
import { holdersOf, type Plan, type PlanEdit } from "../common/plan/plan.ts";
import type { ClusterRecord, GroupRecord } from "../common/plan/records.ts";
import type { RegisterRequest, WatchRequest } from "../proto/generated/messages.ts";
import { put } from "./edits.ts";

/** The ids that were issued after the backup are somewhere among this many, none of which is issued again. */
const SKIPPED_IDS = 10_000_000;

/** What the store can tell of its own set-back. */
export type Evidence = Pick<ClusterRecord, "storeMark" | "setBackTo">;

export function beginSetBack({ cluster }: Plan, evidence: Evidence): PlanEdit[] {
  const lostAfter = [...(cluster.lostAfter ?? []), cluster.lastId];
  const lastId = cluster.lastId + SKIPPED_IDS;
  return [put("cluster", { ...cluster, setBackTo: undefined, ...evidence, lastId, lostAfter, heard: [] })];
}

/** Whether a running server's Plan has changes that the store has lost. Its revision may have been reached again since. */
export function watchesLostPlan({ cluster }: Plan, { revision, setBacks }: WatchRequest): boolean {
  return setBacks < (cluster.lostAfter?.length ?? 0) && revision > (cluster.setBackTo ?? revision);
}

/** A pass of supervision. */
export function endSetBack(plan: Plan): PlanEdit[][] {
  if (plan.cluster.heard === undefined || [...plan.groups.values()].some((group) => isInDoubt(plan, group))) return [];
  return [[put("cluster", { ...plan.cluster, heard: undefined })]];
}

/** Such a group must be left as it is. */
export function isInDoubt(plan: Plan, group: GroupRecord | undefined): boolean {
  return group !== undefined && unheardHolders(plan, group).length > 0;
}

/** Whether a DB server of this cluster shows a set-back of which the Plan does not know yet. */
export function showsSetBack(plan: Plan, request: RegisterRequest): boolean {
  if (request.cluster !== plan.cluster.id || plan.cluster.heard !== undefined) return false;
  return request.lastId > plan.cluster.lastId || laterGroupRecords(plan, request).length > 0;
}

/** Whether the server holds something, or counts on a server, that the store has forgotten. */
export function holdsWhatWasLost(plan: Plan, request: RegisterRequest): boolean {
  const { lastId, lostAfter = [] } = plan.cluster;
  const isLost = (id: number): boolean =>
    id > lastId || lostAfter.some((last) => id > last && id <= last + SKIPPED_IDS);
  const hasStranger = (group: GroupRecord): boolean => holdersOf(group).some((server) => !plan.servers.has(server));
  return isLost(request.lastId) || laterGroupRecords(plan, request).some(hasStranger);
}

/** Takes on what a DB server remembers, as it registers. */
export function hearServer(plan: Plan, request: RegisterRequest): PlanEdit[] {
  const { heard } = plan.cluster;
  if (heard === undefined || request.role !== "DBServer") return [];
  const news = laterGroupRecords(plan, request).map((group) => put("groups", group));
  return [...news, put("cluster", { ...plan.cluster, heard: [...new Set([...heard, request.server])] })];
}

export function requireSettled(plan: Plan, group: GroupRecord): void {
  if (isInDoubt(plan, group)) {
    throw refusal("CLUSTER_NOT_LEADER", `the agency's store was set back, and group ${group.id} waits for its servers`);
  }
}

function laterGroupRecords(plan: Plan, { groups }: RegisterRequest): GroupRecord[] {
  return groups.flatMap((json) => {
    const remembered: GroupRecord = JSON.parse(json);
    const known = plan.groups.get(remembered.id);
    const latest = known && latestOf(known, remembered);
    return latest === undefined || latest === known ? [] : [latest];
  });
}
