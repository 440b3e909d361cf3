/** What the cluster looks like: its servers, and where the shards are. */
import { holdersOf, isServing, type Plan, shardName } from "../../../common/plan/plan.ts";
import type { CollectionRecord, GroupId, GroupRecord, ServerId, ServerRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { AgentHealth, GroupHealth, ServerHealth } from "../../cluster.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { readableCollections } from "../collections/lifecycle.ts";

export const CLUSTER_ROUTES: readonly Route[] = [
  route("GET", "/_api/cluster/endpoints", "database:read", endpoints),
  route("GET", "/_admin/cluster/health", "database:read", health),
  route("GET", "/_admin/cluster/shardDistribution", "database:read", (request) =>
    distribution(request, readableCollections(request)),
  ),
  route("GET", "/_admin/cluster/collectionShardDistribution", "collection:read", (request) =>
    distribution(request, [request.collection]),
  ),
];

export function endpointOf(address: string): string {
  return `tcp://${address}`;
}

function endpoints({ plan }: ApiRequest): Reply {
  const serving = plan.serversIn("Coordinator").filter(isServing);
  const addresses = new Set(serving.map((server) => server.address));
  return success({ endpoints: [...addresses].map((address) => ({ endpoint: endpointOf(address) })) });
}

async function health({ api, plan }: ApiRequest): Promise<Reply> {
  const { servers, agents } = await api.cluster.agency.health();
  const nowMs = api.runtime.clock.wallMs();
  const holders = new Set([...plan.groups.values()].flatMap(holdersOf));
  const byId: ValueObject = {};
  for (const heard of servers) {
    const server = plan.servers.get(heard.id);
    if (server !== undefined) byId[server.id] = describeServer(server, heard, holders.has(server.id), nowMs);
  }
  for (const agent of agents) byId[agent.id] = describeAgent(agent, agents, nowMs);
  return success({ ClusterId: plan.cluster.id, Health: byId });
}

function describeServer(server: ServerRecord, heard: ServerHealth, holdsShards: boolean, nowMs: number): ValueObject {
  const activity = server.stopping ? "STOPPING" : "SERVING";
  return {
    Role: server.role,
    ShortName: server.shortName,
    Endpoint: endpointOf(server.address),
    Status: heard.status,
    SyncStatus: heard.status === "GOOD" ? activity : "UNKNOWN",
    Version: server.version,
    Engine: "rocksdb",
    LastAckedTime: lastHeard(heard, nowMs),
    CanBeDeleted: heard.status === "FAILED" && !holdsShards,
  };
}

function describeAgent(agent: AgentHealth, agents: readonly AgentHealth[], nowMs: number): ValueObject {
  return {
    Role: "Agent",
    Endpoint: endpointOf(agent.address),
    Status: agent.status,
    Leading: agent.leading,
    Leader: agents.find((other) => other.leading)?.id ?? "",
    Version: agent.version,
    Engine: "rocksdb",
    LastAckedTime: lastHeard(agent, nowMs),
    CanBeDeleted: false,
  };
}

function lastHeard({ silentMs }: ServerHealth | AgentHealth, nowMs: number): string {
  return new Date(Math.max(0, nowMs - silentMs)).toISOString();
}

async function distribution({ api, plan }: ApiRequest, collections: readonly CollectionRecord[]): Promise<Reply> {
  const groups = await api.cluster.agency.groupHealth();
  const reports = new Map(groups.map((report) => [report.group, report]));
  const results = collections.map((collection) => [collection.name, placementOf(plan, collection, reports)] as const);
  return success({ results: Object.fromEntries(results) });
}

/** `Plan` has the copies that there should be, and `Current` those that are in sync. */
function placementOf(plan: Plan, collection: CollectionRecord, reports: Map<GroupId, GroupHealth>): ValueObject {
  const planned: ValueObject = {};
  const current: ValueObject = {};
  for (const shard of collection.shards) {
    const group = plan.groups.get(shard.group);
    if (group === undefined) continue;
    const progress = progressOf(reports.get(group.id));
    planned[shardName(shard.id)] = { ...copiesOf(plan, group, group.servers), ...(progress && { progress }) };
    current[shardName(shard.id)] = copiesOf(plan, group, group.inSync);
  }
  return { Plan: planned, Current: current };
}

function copiesOf(plan: Plan, { leader }: GroupRecord, servers: readonly ServerId[]): ValueObject {
  const nameOf = (id: ServerId): string => plan.servers.get(id)?.shortName ?? id;
  return { leader: nameOf(leader), followers: servers.filter((id) => id !== leader).map(nameOf) };
}

function progressOf(report: GroupHealth | undefined): ValueObject | undefined {
  if (report === undefined || report.catchingUp.length === 0) return undefined;
  const sum = (field: "total" | "current"): number => report.catchingUp.reduce((all, copy) => all + copy[field], 0);
  return { total: sum("total"), current: sum("current") };
}
