/**
 * The whole cluster at a glance, for `zutano cluster status`. ArangoDB has no such route. It needs no agency, so it
 * answers when that is down too.
 */
import { isInService, retiringServers, unfinishedJobs } from "../../../common/plan/placement.ts";
import { holdersOf, type Plan } from "../../../common/plan/plan.ts";
import type { GroupId, GroupRecord, JobRecord, ServerId } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { GroupHealth } from "../../services.ts";
import { describeJob } from "./jobs.ts";
import { maintenanceUntil } from "./maintenance.ts";
import type { GroupCondition, ServerSummary } from "./replies.ts";

export const SUMMARY_ROUTES: readonly Route[] = [route("GET", "/_admin/cluster/summary", "admin", summary)];

async function summary(request: ApiRequest): Promise<Reply> {
  const { api, plan } = request;
  const reports = new Map((await api.cluster.agency.groupHealth()).map((report) => [report.group, report]));
  const retiring = retiringServers(plan);
  const servers = new Map(
    [...plan.serversIn("DBServer"), ...plan.serversIn("Coordinator")].map((server) => {
      const { id, shortName: name, role, address, cleaned = false } = server;
      const state = {
        ...(server.machine === undefined ? {} : { machine: server.machine }),
        ...(server.zone === undefined ? {} : { zone: server.zone }),
        cleaned,
        retiring: retiring.has(id),
        maintenanceUntil: maintenanceUntil(request, server) ?? null,
      };
      return [id, { id, name, role, address, ...state, leaders: 0, copies: 0, bytes: 0 } satisfies ServerSummary];
    }),
  );

  const groups: Record<GroupCondition, number> = { healthy: 0, moving: 0, degraded: 0, unavailable: 0 };
  for (const group of plan.groups.values()) {
    if (!isInService(plan, group.id)) continue;
    groups[reports.has(group.id) ? conditionOf(plan, group) : "unavailable"]++;
    for (const server of holdersOf(group).flatMap((id) => servers.get(id) ?? [])) {
      server.copies++;
      server.bytes += reports.get(group.id)?.bytes ?? 0;
      if (server.id === group.leader) server.leaders++;
    }
  }
  return success({
    servers: [...servers.values()],
    groups,
    jobs: unfinishedJobs(plan).map((job) => ({ ...describeJob(job), ...bytesCopied(job, reports) })),
    maintenanceUntil: maintenanceUntil(request, plan.cluster) ?? null,
  });
}

function bytesCopied({ task }: JobRecord, reports: ReadonlyMap<GroupId, GroupHealth>): ValueObject {
  if (task.type !== "moveShard") return {};
  const copy = reports.get(task.group)?.catchingUp.find(({ server }) => server === task.to);
  return copy === undefined ? {} : { bytes: { done: copy.current, total: copy.total } };
}

/** Of a group whose leader serves. */
function conditionOf(plan: Plan, group: GroupRecord): GroupCondition {
  const { replicationFactor, servers, inSync, leader } = group;
  const isLive = (id: ServerId): boolean => plan.servers.get(id)?.failedAtMs === undefined;
  if (inSync.filter(isLive).length < replicationFactor) return "degraded";
  return holdersOf(group).length > replicationFactor || leader !== servers[0] ? "moving" : "healthy";
}
