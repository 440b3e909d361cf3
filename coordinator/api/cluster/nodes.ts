/** What a coordinator says about itself under `/_api` and `/_admin`, asked of any server by its id. */
import { refusal } from "../../../common/errors.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import { askForPart } from "../../http/gather.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { statistics } from "../server/statistics.ts";
import { engine, PRODUCT } from "../server/status.ts";
import { dbServerNamed, serverNamed, silent } from "./parameters.ts";

export const NODE_ROUTES: readonly Route[] = [
  nodeRoute("nodeVersion", (_, { version }) => json(200, { ...PRODUCT, zutanoVersion: version })),
  nodeRoute("nodeEngine", engine),
  nodeRoute("nodeStatistics", statisticsOf),
  route("GET", "/_admin/cluster/statistics", "admin", (request) =>
    statisticsOf(request, dbServerNamed(request.plan, nameIn(request, "DBserver"))),
  ),
];

function nodeRoute(name: string, answer: (request: ApiRequest, server: ServerRecord) => Reply | Promise<Reply>): Route {
  return route("GET", `/_admin/cluster/${name}`, "admin", (request) =>
    answer(request, serverNamed(request.plan, nameIn(request, "ServerID"))),
  );
}

function nameIn({ query }: ApiRequest, parameter: string): string {
  const name = query.string(parameter);
  if (!name) throw refusal("HTTP_BAD_PARAMETER", `the parameter '${parameter}' must name a server`);
  return name;
}

async function statisticsOf(request: ApiRequest, server: ServerRecord): Promise<Reply> {
  const { cluster, runtime } = request.api;
  if (server.role === "Coordinator") {
    if (server.id === cluster.self.id || request.isForwarded) return statistics(request);
    const body = await askForPart(request, server);
    if (body === undefined) throw silent(server);
    return { status: 200, body };
  }
  const usage = (await cluster.agency.usage()).find(({ id }) => id === server.id);
  if (usage === undefined) throw silent(server);
  return success({
    time: runtime.clock.wallMs() / 1000,
    enabled: true,
    system: { residentSize: usage.residentBytes },
    server: { uptime: usage.uptimeMs / 1000 },
  });
}
