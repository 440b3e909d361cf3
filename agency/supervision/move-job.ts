/** Moves one copy of a group: add the new copy, wait until it is in sync, switch, and wait for the switch to settle. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { FailureDomains } from "../../common/plan/failure-domains.ts";
import { leads, type MoveTask, serversAfter, unfinishedJobs } from "../../common/plan/placement.ts";
import { isServing, type Plan } from "../../common/plan/plan.ts";
import type { GroupRecord, JobRecord, ServerId } from "../../common/plan/records.ts";
import { placedOn, without } from "../edits.ts";
import type { JobStep } from "./job-step.ts";
import type { Survey } from "./survey.ts";

const COPYING = { done: 0, total: 1 };
const SWITCHED = { done: 1, total: 1 };

export function obstacleToMove(plan: Plan, move: MoveTask): ArangoError | undefined {
  const { group: id, from, to, names } = move;
  const group = plan.groups.get(id);
  if (group === undefined) return refusal("HTTP_NOT_FOUND", `shard ${names.shard} no longer exists`);
  if (!group.servers.includes(from))
    return refusal("HTTP_NOT_FOUND", `shard ${names.shard} is not on ${plan.shortNameOf(from)}`);
  if (from === to || (group.servers.includes(to) && !leads(group, from))) {
    return refusal("HTTP_BAD_PARAMETER", `shard ${names.shard} already has a copy on ${plan.shortNameOf(to)}`);
  }
  // Supervision would only move it away again.
  const domains = FailureDomains.of(plan);
  const after = serversAfter(group, move);
  if (domains.crowding(after) > domains.crowding(group.servers)) {
    const { machine, zone } = plan.servers.get(to) ?? {};
    const target = plan.shortNameOf(to);
    const place = domains.sharesMachine(to, after)
      ? `on ${target}'s machine, ${machine}`
      : `in ${target}'s zone, ${zone}`;
    return refusal("HTTP_PRECONDITION_FAILED", `shard ${names.shard} already has a copy ${place}`);
  }
  return undefined;
}

export function stepMove(survey: Survey, job: JobRecord, move: MoveTask): JobStep {
  const group = survey.group(move.group);
  const target = survey.plan.shortNameOf(move.to);
  if (group === undefined || !survey.plan.isLive(group.id))
    return { status: "Failed", reason: "the shard was dropped" };
  if (job.progress.done > 0) return settle(survey, group, move);
  if (!survey.plan.servers.has(move.to) || survey.hasFailed(move.to) || survey.isRetiring(move.to)) {
    return { status: "Failed", reason: `${target} has failed or is being cleaned out` };
  }

  if (job.status === "ToDo") {
    const obstacle = obstacleToMove(survey.plan, move);
    if (obstacle !== undefined) return { status: "Failed", reason: obstacle.message };
  } else if (!group.servers.includes(move.from)) {
    return { status: "Failed", reason: `the shard is no longer on ${survey.plan.shortNameOf(move.from)}` };
  }

  const copying = { status: "Pending", progress: COPYING, reason: `waiting for ${target} to catch up` } as const;
  if (!group.servers.includes(move.to)) {
    if (!survey.hasRoom(move.to)) return { status: job.status, reason: `waiting for other copies to reach ${target}` };
    survey.revise(placedOn(group, [...group.servers, move.to]));
    return copying;
  }
  if (!survey.isReadyToLead(group, move.to)) return copying;
  survey.revise(placedOn(group, serversAfter(group, move)));
  return { status: "Pending", progress: SWITCHED, reason: "waiting for the switch" };
}

/**
 * The queued moves that must fail with this job, as they are to be stored.
 *
 * A move is planned on the placement that those before it will leave, and means something else on any other. After
 * "B's copy to C", the move "the leader to C" copies nothing. Without it, that move would make the copy on C after all.
 * So a move depends on each earlier one of its group with which it shares a server.
 */
export function failedDependents(plan: Plan, { id, task, progress }: JobRecord, nowMs: number): JobRecord[] {
  if (task.type !== "moveShard" || progress.done > 0) return [];
  const unsettled = new Set([task.from, task.to]);
  const reason = `it was planned on top of job ${id}, which has failed`;
  const dependents: JobRecord[] = [];
  for (const job of unfinishedJobs(plan)) {
    const { task: move } = job;
    if (job.id <= id || move.type !== "moveShard" || move.group !== task.group) continue;
    if (!unsettled.has(move.from) && !unsettled.has(move.to)) continue;
    unsettled.add(move.from).add(move.to);
    dependents.push({ ...job, status: "Failed", reason, endedAtMs: nowMs });
  }
  return dependents;
}

/**
 * The group without the copy that a cancelled move has begun, if it has begun one and the group can spare it. Left to
 * itself, supervision would drop the copy on the fullest server, and so complete the move.
 */
export function withoutBegunCopy(plan: Plan, { task, status, progress }: JobRecord): GroupRecord | undefined {
  if (task.type !== "moveShard" || status !== "Pending" || progress.done > 0) return undefined;
  const group = plan.groups.get(task.group);
  if (group === undefined || group.servers.indexOf(task.to) < group.replicationFactor) return undefined;
  const others = without(group.servers, task.to);
  const isSound = (id: ServerId): boolean => group.inSync.includes(id) && isServing(plan.servers.get(id));
  const isNeeded = group.leader === task.to || (group.inSync.includes(task.to) && !others.every(isSound));
  return isNeeded ? undefined : placedOn(group, others);
}

function settle(survey: Survey, group: GroupRecord, { to }: MoveTask): JobStep {
  const awaitsLeadership = group.servers[0] === to && group.leader !== to && survey.canLead(group, to);
  const awaitsRemoval = group.inSync.some((server) => !group.servers.includes(server));
  // The old copy may have taken over again. Supervision repairs the group, but not while a move is pending.
  if (awaitsRemoval && (!survey.plan.servers.has(to) || survey.hasFailed(to)))
    return { status: "Failed", reason: `${survey.plan.shortNameOf(to)} failed during the switch` };
  if (awaitsLeadership || awaitsRemoval) return { status: "Pending", reason: "waiting for the switch" };
  return { status: "Finished" };
}
