/** Accepts and cancels jobs. The supervisor carries them out. */
import { refusal } from "../../common/errors.ts";
import { isUnfinished, type MoveTask, openServers, type PlacementTask } from "../../common/plan/placement.ts";
import { holdersOf, type Plan } from "../../common/plan/plan.ts";
import type { GroupId, JobRecord, ServerId } from "../../common/plan/records.ts";
import { Ids, put, without } from "../edits.ts";
import { failedDependents, obstacleToMove, withoutBegunCopy } from "../supervision/move-job.ts";
import type { Decision } from "./decision.ts";
import { giveUp, mayGiveUp } from "./reshards.ts";
import { dbServerOf } from "./servers.ts";

const CANCELLED = "aborted on request";

export function startJobs(plan: Plan, tasks: readonly PlacementTask[], nowMs: number): Decision {
  const open = openServers(plan);
  const moving = new Set<GroupId>();
  for (const job of plan.jobs.values())
    if (job.task.type === "moveShard" && isUnfinished(job)) moving.add(job.task.group);

  const ids = new Ids(plan);
  const jobs = tasks.map((task): JobRecord => {
    if (task.type === "moveShard") checkMove(plan, task, open, moving);
    else if (task.type === "cleanOutServer") checkCleanOut(plan, task.server, open);
    else dbServerOf(plan, task.server);
    return { id: ids.next(), task, status: "ToDo", createdAtMs: nowMs, progress: { done: 0, total: 0 } };
  });
  return { edits: [ids.edit(), ...jobs.map((job) => put("jobs", job))], id: jobs[0]?.id };
}

/** What the job has done stays done. A copy that it had only begun goes, and the moves that counted on it fail too. */
export function cancelJob(plan: Plan, id: number, nowMs: number): Decision {
  const job = plan.jobs.get(id);
  if (job === undefined) throw refusal("HTTP_NOT_FOUND", `job ${id} not found`);
  if (!isUnfinished(job)) throw refusal("HTTP_BAD_PARAMETER", `job ${id} has already ended, as ${job.status}`);
  const reshard = plan.reshards.get(id);
  if (reshard !== undefined) {
    if (mayGiveUp(plan, reshard)) return { edits: giveUp(plan, reshard, CANCELLED, nowMs) };
    const why =
      reshard.phase === "copying" ? "may have switched before the agency's store was set back" : "has switched";
    throw refusal("HTTP_BAD_PARAMETER", `job ${id} can no longer be cancelled: it ${why}`);
  }
  const group = withoutBegunCopy(plan, job);
  return {
    edits: [
      ...failedDependents(plan, job, nowMs).map((dependent) => put("jobs", dependent)),
      ...(group === undefined ? [] : [put("groups", group)]),
      put("jobs", { ...job, status: "Failed", reason: CANCELLED, endedAtMs: nowMs }),
    ],
  };
}

function checkMove(plan: Plan, move: MoveTask, open: readonly ServerId[], moving: Set<GroupId>): void {
  const to = dbServerOf(plan, move.to);
  dbServerOf(plan, move.from);
  if (!open.includes(to.id)) {
    throw refusal("HTTP_PRECONDITION_FAILED", `${to.shortName} takes no shards: it is failed, stopping or cleaned out`);
  }
  // Behind another move of the same group, this one is checked when its turn comes.
  const obstacle = moving.has(move.group) ? undefined : obstacleToMove(plan, move);
  if (obstacle !== undefined) throw obstacle;
  moving.add(move.group);
}

function checkCleanOut(plan: Plan, id: ServerId, open: readonly ServerId[]): void {
  const server = dbServerOf(plan, id);
  const left = without(open, id).length;
  const refuse = (why: string): Error =>
    refusal("CLUSTER_INSUFFICIENT_DBSERVERS", `${server.shortName} cannot be cleaned out: ${why}`, { code: 412 });
  if (left === 0) throw refuse("no other DB server can take shards");
  for (const group of plan.groups.values()) {
    if (!holdersOf(group).includes(id) || !plan.isLive(group.id)) continue;
    const collections = plan.storedIn(group.id).map((placed) => placed.collection);
    const [collection] = collections;
    const what = collection === undefined ? "a OneShard database" : `collection '${collection.name}'`;
    const [setting, needed] = group.isSatellite
      ? ["writeConcern", Math.max(...collections.map(({ writeConcern }) => writeConcern))]
      : ["replicationFactor", group.replicationFactor];
    if (needed > left) throw refuse(`${what} has ${setting} ${needed}, and only ${left} DB servers would be left`);
    if (server.failedAtMs !== undefined && without(group.inSync, id).length === 0) {
      throw refuse(`it has failed, and holds the only in-sync copy of a shard of ${what}`);
    }
  }
}
