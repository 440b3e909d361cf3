/**
 * Keeps the shards safe when the agency's store has been set back: restored, rolled back with its disk, or cut short.
 *
 * An older Plan may call a copy in sync that has missed writes since. Promoting it would lose them, and have the better
 * copy undo them too. But the DB servers remember the latest record of each group that they have acted on, and each in-sync
 * copy stores one before anything is acknowledged on the strength of it. So between them they know what was lost.
 *
 * Invariant: after a set-back, a group's record changes only by what its servers remember, until all the servers that
 * it names have been heard. Each leader was named by the record before its own, so by then the record is the latest.
 *
 *   the backup       epoch 3, led by A, in sync: A, B
 *   B registers      remembers the same; A is unheard, so B is not promoted however long A stays away
 *   A registers      remembers epoch 3, in sync: A. The record takes that on, and supervision resumes.
 *
 * The store itself shows that it was restored, unless it was rolled back beneath its files. Then the first server to
 * have seen any later Plan does, be it a coordinator or a DB server that holds nothing: its mark names a tenure, or a
 * revision of one, that the store lacks.
 *
 * If all who know are out of reach, B is promoted, and the group has two pasts. Neither is given up without a trace:
 *
 *   A registers      remembers epoch 3, in sync: A. The record has epoch 4, which followed on epoch 3 with both in sync.
 *   …and lists A     so B has acknowledged nothing yet. A's past is taken on, in an epoch above both.
 *   …and lacks A     so clients may count on B's writes. A saves its documents to files before it is let in.
 *
 * A server that holds a collection of which the Plan knows nothing is refused, since it would have to delete it.
 */
import { refusal } from "../common/errors.ts";
import { descendsFrom, epochsOf, latestOf, unheardHolders } from "../common/plan/group-records.ts";
import { holdersOf, type Plan, type PlanEdit } from "../common/plan/plan.ts";
import type { GroupId, GroupRecord, ServerId } from "../common/plan/records.ts";
import type { PlanMark, RegisterRequest } from "../proto/generated/messages.ts";
import { put } from "./edits.ts";

/** The ids that were issued after the backup are somewhere among this many, none of which is issued again. */
const SKIPPED_IDS = 10_000_000;
const TENURES_KEPT = 32;

export function beginTenure({ cluster }: Plan, id: string, after: number): PlanEdit[] {
  const tenures = [...(cluster.tenures ?? []), { id, after, lastId: cluster.lastId }].slice(-TENURES_KEPT);
  return [put("cluster", { ...cluster, tenures })];
}

export function beginSetBack({ cluster }: Plan): PlanEdit[] {
  const lostAfter = [...(cluster.lostAfter ?? []), cluster.lastId];
  return [put("cluster", { ...cluster, lastId: cluster.lastId + SKIPPED_IDS, lostAfter, heard: [] })];
}

/** Whether the marked Plan has changes that the store, which is at `revision`, has lost. */
export function isLost({ cluster }: Plan, revision: number, mark: PlanMark): boolean {
  const { tenures = [] } = cluster;
  const last = tenures.findIndex(({ id }) => id === mark.tenures.at(-1));
  // A tenure that we do not list is either older than all that we do, or lost.
  return mark.cluster !== cluster.id || mark.revision > (tenures[last + 1]?.after ?? revision);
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

/** Whether a lost Plan is one of this cluster's, and no set-back has been begun on its account. */
export function isUnnoticed({ cluster }: Plan, lost: PlanMark): boolean {
  return lost.cluster === cluster.id && lost.setBacks >= (cluster.lostAfter?.length ?? 0);
}

/** Whether what a DB server of this cluster holds shows a set-back of which the Plan does not know yet. */
export function showsSetBack(plan: Plan, request: RegisterRequest): boolean {
  if (request.cluster !== plan.cluster.id || plan.cluster.heard !== undefined) return false;
  return request.lastId > plan.cluster.lastId || laterGroupRecords(plan, request).length > 0;
}

/** Whether the server holds something, or counts on a server, that the store has forgotten. */
export function holdsWhatWasLost(plan: Plan, request: RegisterRequest): boolean {
  const { lostAfter = [] } = plan.cluster;
  const isSkipped = lostAfter.some((last) => request.lastId > last && request.lastId <= last + SKIPPED_IDS);
  const hasStranger = (group: GroupRecord): boolean => holdersOf(group).some((server) => !plan.servers.has(server));
  return (
    isSkipped || request.lastId > lastSharedId(plan, request) || laterGroupRecords(plan, request).some(hasStranger)
  );
}

/** The groups that have gone on without what this server's copies may hold. */
export function supersededCopies(plan: Plan, request: RegisterRequest): GroupId[] {
  return recordPairs(plan, request)
    .filter(([known, remembered]) => reconcile(known, remembered, request.server) === undefined)
    .map(([{ id }]) => id);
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

/** Ids that were issued before a set-back was noticed may mean one thing to the store, and another to the server. */
function lastSharedId(plan: Plan, { mark }: RegisterRequest): number {
  const { tenures = [], lastId } = plan.cluster;
  if (mark === undefined || !isLost(plan, Number.POSITIVE_INFINITY, mark)) return lastId;
  const shared = tenures.findLastIndex(({ id }) => mark.tenures.includes(id));
  return (shared < 0 ? undefined : tenures[shared + 1]?.lastId) ?? lastId;
}

function laterGroupRecords(plan: Plan, request: RegisterRequest): GroupRecord[] {
  return recordPairs(plan, request).flatMap(([known, remembered]) => {
    const latest = reconcile(known, remembered, request.server);
    return latest === undefined || latest === known ? [] : [latest];
  });
}

function recordPairs(plan: Plan, { groups }: RegisterRequest): [known: GroupRecord, remembered: GroupRecord][] {
  return groups.flatMap((json) => {
    const remembered: GroupRecord = JSON.parse(json);
    const known = plan.groups.get(remembered.id);
    return known === undefined ? [] : [[known, remembered]];
  });
}

/** The record that has all the news of both. There is none if each side may have acknowledged writes that the other lacks. */
function reconcile(known: GroupRecord, remembered: GroupRecord, server: ServerId): GroupRecord | undefined {
  if (descendsFrom(known, remembered) || descendsFrom(remembered, known)) return latestOf(known, remembered);
  if (!known.inSync.includes(server)) return undefined;
  const epoch = Math.max(known.epoch, remembered.epoch) + 1;
  const pastEpochs = [...epochsOf(known), ...epochsOf(remembered)];
  // No run of the leader has this epoch, so nobody serves until all have been heard.
  return latestOf(known, { ...remembered, epoch, leaderIncarnation: 0, inSyncSerial: 0, pastEpochs });
}
