/** Relieves servers of their work, and takes them out of the cluster. */

import { notImplemented } from "../../../common/errors.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { startJob } from "./jobs.ts";
import { bodyOf, dbServerNamed, requiredString, serverNamed, strings } from "./parameters.ts";

export const MEMBERSHIP_ROUTES: readonly Route[] = [
  route("POST", "/_admin/cluster/cleanOutServer", "admin", (request) => relieve(request, "cleanOutServer")),
  route("POST", "/_admin/cluster/resignLeadership", "admin", (request) => relieve(request, "resignLeadership")),
  route("POST", "/_admin/cluster/removeServer", "admin", remove),
  route("GET", "/_admin/cluster/numberOfServers", "database:read", targets),
  route("PUT", "/_admin/cluster/numberOfServers", "admin", setTargets),
];

function relieve(request: ApiRequest, type: "cleanOutServer" | "resignLeadership"): Promise<Reply> {
  const body = bodyOf(request);
  if (body.boolean("undoMoves"))
    throw notImplemented("undoMoves; a server stopped with SIGTERM gets its leaderships back");
  return startJob(request, { type, server: dbServerNamed(request.plan, requiredString(body, "server")).id });
}

async function remove(request: ApiRequest): Promise<Reply> {
  const given = request.json();
  const body = typeof given === "string" ? new Options({ server: given }) : bodyOf(request);
  const server = serverNamed(request.plan, requiredString(body, "server")).id;
  await request.api.cluster.agency.change({ kind: "removeServer", server, force: body.boolean("force") ?? false });
  return success({});
}

function targets({ plan }: ApiRequest): Reply {
  const cleaned = plan.serversIn("DBServer").filter((server) => server.cleaned);
  return success({
    numberOfDBServers: plan.cluster.targetDBServers ?? null,
    numberOfCoordinators: plan.cluster.targetCoordinators ?? null,
    cleanedServers: cleaned.map(({ id }) => id),
  });
}

async function setTargets(request: ApiRequest): Promise<Reply> {
  const body = bodyOf(request);
  const target = (name: string): number | null | undefined =>
    body.has(name) ? (body.integer(name, 0) ?? null) : undefined;
  await request.api.cluster.agency.change({
    kind: "setTargets",
    dbServers: target("numberOfDBServers"),
    coordinators: target("numberOfCoordinators"),
    cleanedServers: strings(body, "cleanedServers")?.map((name) => dbServerNamed(request.plan, name).id),
  });
  return success({});
}
