/** Where copies may go, and where a move leaves them. The agency acts by these rules, and coordinators plan by them. */
import { isServing, type Plan } from "./plan.ts";
import type { GroupId, GroupRecord, JobRecord, JobTask, ServerId } from "./records.ts";

/** The jobs that supervision carries out by moving copies and leaderships. */
export type PlacementTask = Exclude<JobTask, { type: "reshard" }>;
export type MoveTask = Extract<JobTask, { type: "moveShard" }>;

export function isUnfinished(job: JobRecord): boolean {
  return job.status === "ToDo" || job.status === "Pending";
}

/** Oldest first, which is the order in which they run. */
export function unfinishedJobs(plan: Plan): JobRecord[] {
  return [...plan.jobs.values()].filter(isUnfinished).sort((a, b) => a.id - b.id);
}

export function isInMaintenance(record: { readonly maintenanceUntilMs?: number } | undefined, nowMs: number): boolean {
  return (record?.maintenanceUntilMs ?? 0) > nowMs;
}

/** Servers that are being cleaned out, or have been. */
export function retiringServers(plan: Plan): Set<ServerId> {
  const retiring = new Set([...plan.servers.values()].filter(({ cleaned }) => cleaned).map(({ id }) => id));
  for (const job of plan.jobs.values()) {
    if (job.task.type === "cleanOutServer" && isUnfinished(job)) retiring.add(job.task.server);
  }
  return retiring;
}

/** The DB servers that may be given new copies. */
export function openServers(plan: Plan): ServerId[] {
  const retiring = retiringServers(plan);
  return plan
    .serversIn("DBServer")
    .filter((server) => isServing(server) && !retiring.has(server.id))
    .map(({ id }) => id);
}

/** Whether clients' requests go to the group. They do not to those that a reshard is filling, or has replaced. */
export function isInService(plan: Plan, group: GroupId): boolean {
  return (
    plan.isLive(group) &&
    (plan.shardsIn(group).length > 0 || (plan.reshardInto(group) ?? plan.reshardOutOf(group)) === undefined)
  );
}

/** Whether the server leads the group, or should. */
export function leads(group: GroupRecord, server: ServerId): boolean {
  return group.leader === server || group.servers[0] === server;
}

/** The group's `servers` once the move is done. They may already include its target. */
export function serversAfter(group: GroupRecord, { from, to, remainsFollower }: MoveTask): ServerId[] {
  const others = group.servers.filter((server) => server !== to);
  if (!leads(group, from)) return others.map((server) => (server === from ? to : server));
  const rest = others.filter((server) => server !== from);
  if (!remainsFollower) return [to, ...rest];
  const byUse = [...rest.filter((id) => group.inSync.includes(id)), ...rest.filter((id) => !group.inSync.includes(id))];
  return [to, from, ...byUse].slice(0, group.replicationFactor);
}
