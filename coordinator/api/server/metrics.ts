/** Prometheus metrics: this coordinator's own or, with `serverId`, those of another server. */
import { text } from "node:stream/consumers";
import { refusal } from "../../../common/errors.ts";
import { LIMIT_FLAGS } from "../../../common/limits.ts";
import { METRICS_TYPE, mergeExpositions } from "../../../common/monitoring/exposition.ts";
import { by, counter, gauge, type Metric } from "../../../common/monitoring/metric.ts";
import { planMetrics } from "../../../common/monitoring/plan-metrics.ts";
import type { ServerRecord } from "../../../common/plan/records.ts";
import { ignoreCallFailure } from "../../../proto/rpc/failure.ts";
import type { Reply } from "../../http/reply.ts";
import type { Api, ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { silent } from "../cluster/parameters.ts";
import { statisticsAsMetrics } from "./statistics.ts";

const TIMEOUT_MS = 5000;

export const METRICS_ROUTES: readonly Route[] = [
  route("GET", "/_admin/metrics", "database:read", metrics),
  route("GET", "/_admin/metrics/v2", "database:read", metrics),
];

async function metrics(request: ApiRequest): Promise<Reply> {
  const { api, plan, query } = request;
  const name = query.string("serverId");
  if (!name && !request.isForwarded && api.cluster.self.process !== undefined) {
    return { status: 200, body: await metricsOfAllProcesses(request), type: METRICS_TYPE };
  }
  const server = name && !request.isForwarded ? plan.serverNamed(name) : api.cluster.self;
  if (server === undefined) throw refusal("HTTP_NOT_FOUND", `no DB server or coordinator is called '${name}'`);
  const body = await metricsOf(server, request);
  if (body === undefined) throw silent(server);
  return { status: 200, body, type: METRICS_TYPE };
}

/** A scrape lands on any process. Sums would fall when one restarts, so each keeps its own series. */
async function metricsOfAllProcesses(request: ApiRequest): Promise<string> {
  const processes = request.plan.serversIn("Coordinator").filter((each) => request.api.siblings.isNeighbour(each));
  const texts = processes.map(async (each) => [each.process, (await metricsOf(each, request)) ?? ""] as const);
  return mergeExpositions("process", await Promise.all(texts));
}

async function metricsOf(server: ServerRecord, { api, url, headers }: ApiRequest): Promise<string | undefined> {
  if (server.id === api.cluster.self.id) return api.exposition.render(ownMetrics(api));
  if (server.role === "DBServer") return api.cluster.agency.metricsOf(server.id, TIMEOUT_MS);
  const { authorization } = headers;
  const question = { method: "GET", path: url, headers: authorization ? { authorization } : {}, timeoutMs: TIMEOUT_MS };
  const response = await api.siblings.send(server, question).catch(ignoreCallFailure);
  const body = response && (await text(response).catch(() => undefined));
  return response?.statusCode === 200 ? body : undefined;
}

function ownMetrics(api: Api): Metric[] {
  const { cluster, meter, admission, queueTime, tracker } = api;
  const refusals = [...admission.refusals].map(([limit, count]) => [LIMIT_FLAGS[limit], count] as const);
  return [
    ...meter.metrics(),
    gauge("zutano_http_requests_in_flight", "Requests taken on and not yet answered.", admission.requestsInFlight),
    gauge("zutano_http_body_bytes_in_flight", "Bytes of their bodies, but for small ones.", admission.bytesInFlight),
    counter("zutano_http_refusals_total", "Requests refused for overload, by limit.", by("limit", refusals)),
    gauge("zutano_queue_time_seconds", "How long work waits for a processor.", Number(queueTime.seconds)),
    gauge("zutano_transactions_open", "Stream and JavaScript transactions.", cluster.transactions.running().length),
    gauge("zutano_queries_running", "Queries that have not ended.", tracker.runningCount),
    counter("zutano_slow_queries_total", "Queries that were logged as slow.", tracker.slowCount),
    ...cluster.queries.metrics(),
    ...planMetrics(cluster.plan),
    ...statisticsAsMetrics(api),
  ];
}
