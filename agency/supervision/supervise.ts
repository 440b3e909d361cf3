/**
 * Supervision, as pure functions from the Plan and the facts to the next edits. Nothing is remembered between passes,
 * so a process that takes over carries on from the Plan alone. Each inner list of edits is stored as one.
 */

import { isInMaintenance, isUnfinished, type PlacementTask, unfinishedJobs } from "../../common/plan/placement.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { DatabaseId, GroupId, JobRecord, ServerId } from "../../common/plan/records.ts";
import { settleRestores } from "../commands/restores.ts";
import { put, remove } from "../edits.ts";
import { endSetBack, isInDoubt } from "../set-back.ts";
import { assignAppliers } from "./appliers.ts";
import { adjustCopies } from "./copies.ts";
import { chooseLeader } from "./failover.ts";
import { forgetHistory } from "./forget-history.ts";
import type { JobStep } from "./job-step.ts";
import { failedDependents, stepMove } from "./move-job.ts";
import { steerReshards } from "./reshard-job.ts";
import { stepCleanOut, stepResign } from "./server-jobs.ts";
import { type Facts, Survey } from "./survey.ts";

const ENDED_JOBS_KEPT = 1000;
const HOUR_MS = 3_600_000;

export type Pass = (plan: Plan, facts: Facts) => PlanEdit[][];

/** Each sees the edits of those before it. */
export const PASSES: readonly Pass[] = [
  recordHealth,
  endSetBack,
  settleRestores,
  steerReshards,
  collectGarbage,
  steerGroups,
  assignAppliers,
];

function recordHealth(plan: Plan, { nowMs, heard, silent }: Facts): PlanEdit[][] {
  return [...plan.servers.values()].flatMap((server) => {
    const failed = server.failedAtMs !== undefined;
    if (!failed && silent.has(server.id)) return [[put("servers", { ...server, failedAtMs: nowMs })]];
    if (failed && heard.has(server.id)) return [[put("servers", { ...server, failedAtMs: undefined })]];
    return [];
  });
}

function collectGarbage(plan: Plan, { nowMs, silent, replaceAfterMs }: Facts): PlanEdit[][] {
  const isGone = (database: DatabaseId): boolean => !plan.databases.has(database) && !plan.restores.has(database);
  const collections = [...plan.collections.values()].filter(
    ({ id, database, mirrorOf = id }) => isGone(database) || !plan.collections.has(mirrorOf),
  );
  const graphs = [...plan.graphs.values()].filter(({ database }) => isGone(database));
  const analyzers = [...plan.analyzers.values()].filter(({ database }) => isGone(database));
  const views = [...plan.views.values()].filter(({ database }) => isGone(database));
  // Giving a log up cannot be undone, so this process must have missed the server itself: it may have just taken over.
  const isLost = (id: ServerId): boolean => {
    const server = plan.servers.get(id);
    const isExcused = isInMaintenance(plan.cluster, nowMs) || isInMaintenance(server, nowMs);
    return silent.has(id) && !isExcused && nowMs - (server?.failedAtMs ?? nowMs + 1) >= replaceAfterMs;
  };
  // A leader disbands its unused group itself, once it has passed on its commit decisions. These have none to do so.
  const isAbandoned = (id: GroupId): boolean => !plan.isLive(id) && (plan.groups.get(id)?.inSync ?? []).every(isLost);
  const groups = [...plan.groups.values()].filter(({ id }) => !plan.isInUse(id) && isAbandoned(id));
  const isOld = (atMs: number | undefined): boolean => atMs !== undefined && nowMs - atMs > HOUR_MS;
  const jobs = [...plan.jobs.values()].filter((job) => isOld(job.endedAtMs)).sort((a, b) => b.id - a.id);
  // A coordinator holds nothing, and one that comes back registers again.
  const coordinators = plan.serversIn("Coordinator").filter(({ failedAtMs }) => isOld(failedAtMs));
  return [
    ...collections.map(({ id }) => [remove("collections", id)]),
    ...graphs.map(({ id }) => [remove("graphs", id)]),
    ...analyzers.map(({ id }) => [remove("analyzers", id)]),
    ...views.map(({ id }) => [remove("views", id)]),
    ...groups.map(({ id }) => [remove("groups", id)]),
    ...forgetHistory(plan, nowMs, isAbandoned),
    ...jobs.slice(ENDED_JOBS_KEPT).map(({ id }) => [remove("jobs", id)]),
    ...coordinators.map(({ id }) => [remove("servers", id)]),
  ];
}

function steerGroups(plan: Plan, facts: Facts): PlanEdit[][] {
  const survey = new Survey(plan, facts);
  const serverJobs: PlanEdit[][] = [];
  // A move's own record goes with its group's, since it says which step the group is at.
  const moves = new Map<GroupId, PlanEdit[]>();
  const failedWithAnother = new Set<number>();

  for (const job of unfinishedJobs(plan)) {
    const { task } = job;
    if (task.type === "reshard" || failedWithAnother.has(job.id)) continue;
    const group = task.type === "moveShard" ? task.group : undefined;
    const step = stepJob(survey, job, task, group !== undefined && moves.has(group));
    const dependents = step.status === "Failed" ? failedDependents(plan, job, facts.nowMs) : [];
    for (const { id } of dependents) failedWithAnother.add(id);
    const edits = [...dependents.map((dependent) => put("jobs", dependent)), ...jobEdits(job, step, facts.nowMs)];
    if (group !== undefined && !moves.has(group) && plan.groups.has(group)) moves.set(group, edits);
    else serverJobs.push(edits);
  }

  const groups: PlanEdit[][] = [];
  for (const group of survey.groups()) {
    if (isInDoubt(plan, plan.groups.get(group.id))) continue;
    const placed = survey.resting || moves.has(group.id) ? group : adjustCopies(survey, group);
    survey.revise(chooseLeader(survey, placed));
    const revised = survey.revised(group.id);
    groups.push([...(revised === undefined ? [] : [put("groups", revised)]), ...(moves.get(group.id) ?? [])]);
  }
  return [...groups, ...serverJobs].filter((edits) => edits.length > 0);
}

function stepJob(survey: Survey, job: JobRecord, task: PlacementTask, behindAnother: boolean): JobStep {
  const { status } = job;
  if (survey.resting) return { status, reason: "waiting for maintenance mode to end" };
  if (behindAnother) return { status, reason: "waiting for an earlier move of the same shard" };
  if (task.type === "moveShard") return stepMove(survey, job, task);
  return (task.type === "cleanOutServer" ? stepCleanOut : stepResign)(survey, job, task.server);
}

function jobEdits(job: JobRecord, step: JobStep, nowMs: number): PlanEdit[] {
  const { status, reason, progress = job.progress, server } = step;
  const unchanged = status === job.status && reason === job.reason && progress.done === job.progress.done;
  if (unchanged && progress.total === job.progress.total) return [];
  const next = { ...job, status, reason, progress };
  if (status !== "ToDo") next.startedAtMs ??= nowMs;
  if (!isUnfinished(next)) next.endedAtMs = nowMs;
  return [...(server === undefined ? [] : [put("servers", server)]), put("jobs", next)];
}
