/** The servers of the cluster, and whether they answer. */
import { holdersOf, isServing } from "../../../common/plan/plan.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { Api, ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { AgentHealth, ServerHealth } from "../../services.ts";

export const HEALTH_ROUTES: readonly Route[] = [
  // Drivers ask this in `_system`, whichever database they work in.
  route("GET", "/_api/cluster/endpoints", "user", endpoints),
  route("GET", "/_admin/cluster/health", "database:read", health),
];

export function endpointOf({ tls }: Api, address: string): string {
  return `${tls ? "ssl" : "tcp"}://${address}`;
}

function endpoints({ api, plan }: ApiRequest): Reply {
  const serving = plan.serversIn("Coordinator").filter(isServing);
  const addresses = new Set(serving.map((server) => server.address));
  return success({ endpoints: [...addresses].map((address) => ({ endpoint: endpointOf(api, address) })) });
}

async function health({ api, plan }: ApiRequest): Promise<Reply> {
  const { servers, agents } = await api.cluster.agency.health();
  const nowMs = api.runtime.clock.wallMs();
  const holders = new Set([...plan.groups.values()].flatMap(holdersOf));
  const byId: ValueObject = {};
  for (const heard of servers) {
    const server = plan.servers.get(heard.id);
    if (server !== undefined) byId[server.id] = describeServer(api, server, heard, holders.has(server.id), nowMs);
  }
  for (const agent of agents) byId[agent.id] = describeAgent(api, agent, agents, nowMs);
  return success({ ClusterId: plan.cluster.id, Health: byId });
}

function describeServer(
  api: Api,
  server: ServerRecord,
  heard: ServerHealth,
  holdsShards: boolean,
  nowMs: number,
): ValueObject {
  const activity = server.stopping ? "STOPPING" : "SERVING";
  return {
    Role: server.role,
    ShortName: server.shortName,
    Endpoint: endpointOf(api, server.address),
    ...(server.process === undefined ? {} : { Process: server.process }),
    ...(server.machine === undefined ? {} : { Machine: server.machine }),
    ...(server.zone === undefined ? {} : { Zone: server.zone }),
    Status: heard.status,
    SyncStatus: heard.status === "GOOD" ? activity : "UNKNOWN",
    Version: server.version,
    Engine: "rocksdb",
    LastAckedTime: lastHeard(heard, nowMs),
    CanBeDeleted: heard.status === "FAILED" && !holdsShards,
  };
}

function describeAgent(api: Api, agent: AgentHealth, agents: readonly AgentHealth[], nowMs: number): ValueObject {
  return {
    Role: "Agent",
    Endpoint: endpointOf(api, agent.address),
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
