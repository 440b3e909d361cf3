/** What a coordinator says about the deployment as a whole, and does to all of it. */
import { availableParallelism, release, totalmem, type } from "node:os";
import { isRefusal, refusal } from "../../../common/errors.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { requireSuperuser } from "../../auth/access.ts";
import { gather } from "../../http/gather.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { Api, ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { endpointOf } from "../cluster/health.ts";

export const DEPLOYMENT_ROUTES: readonly Route[] = [
  route("GET", "/_admin/deployment/id", "database:read", ({ plan }) => json(200, { id: plan.cluster.id })),
  route("GET", "/_admin/license", "database:read", license),
  route("GET", "/_admin/support-info", "admin:system", supportInfo),
  route("PUT", "/_admin/compact", "admin", compact),
];

/** ArangoDB's answer when it has no licence key. We have no limit, which it has no way to say. */
async function license({ api }: ApiRequest): Promise<Reply> {
  const bytesUsed = (await api.cluster.agency.groupHealth()).reduce((sum, { bytes }) => sum + bytes, 0);
  const diskUsage = { bytesUsed, bytesLimit: Number.MAX_SAFE_INTEGER, limitReached: false, status: "good" };
  return json(200, { upgrading: false, diskUsage });
}

async function supportInfo(request: ApiRequest): Promise<Reply> {
  const { api, plan } = request;
  const agents = request.isForwarded ? null : await countAgents(request);
  return gather(request, { id: api.cluster.self.id, ...describeHost() }, (hosts) => {
    const [coordinators, dbServers] = [plan.serversIn("Coordinator"), plan.serversIn("DBServer")];
    const servers = [...coordinators, ...dbServers].map((server) => [
      server.id,
      { ...describeServer(api, server), ...hosts.find(({ id }) => id === server.id) },
    ]);
    const collections = [...plan.databases.values()].flatMap(({ id }) => plan.collectionsIn(id));
    const deployment = {
      type: "cluster",
      servers: Object.fromEntries(servers),
      agents,
      coordinators: coordinators.length,
      dbServers: dbServers.length,
      shards: {
        databases: plan.databases.size,
        collections: collections.length,
        shards: collections.reduce((sum, { shards }) => sum + shards.length, 0),
      },
    };
    return { deployment, date: new Date(api.runtime.clock.wallMs()).toISOString() };
  });
}

/** The rest is worth having while the agency is down. */
async function countAgents({ api }: ApiRequest): Promise<number | null> {
  try {
    return (await api.cluster.agency.health()).agents.length;
  } catch (error) {
    if (isRefusal(error, "CLUSTER_AGENCY_COMMUNICATION_FAILED")) return null;
    throw error;
  }
}

function describeServer(api: Api, { id, shortName, address, role, version }: ServerRecord): ValueObject {
  return {
    id,
    alias: shortName,
    endpoint: endpointOf(api, address),
    role: role === "DBServer" ? "PRIMARY" : "COORDINATOR",
    version,
  };
}

function describeHost(): ValueObject {
  return {
    os: `${type()} ${release()}`,
    platform: process.platform,
    physicalMemory: { value: totalmem(), overridden: false },
    numberOfCores: { value: availableParallelism(), overridden: false },
    processStats: { processUptime: process.uptime(), residentSetSize: process.memoryUsage.rss() },
  };
}

async function compact(request: ApiRequest): Promise<Reply> {
  requireSuperuser(request);
  const body = new Options(request.optionalObject());
  const missed = await request.api.cluster.agency.compact(body.boolean("compactBottomMostLevel") ?? false);
  if (missed.length === 0) return json(200, {});
  const names = missed.map(({ shortName }) => shortName).join(", ");
  throw refusal("CLUSTER_BACKEND_UNAVAILABLE", `the other DB servers are compacting, but not ${names}`);
}
