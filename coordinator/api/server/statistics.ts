/** ArangoDB's older figures, of the process that answers. Those that we do not measure are left out, not given as zero. */
import { readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { BUCKETS_MS, counter, gauge, type Metric } from "../../../common/monitoring/metric.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { Api, ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";

export const STATISTICS_ROUTES: readonly Route[] = [
  route("GET", "/_admin/statistics", "database:read", statistics),
  route("GET", "/_admin/statistics-description", "database:read", description),
];

const GROUPS = {
  system: "The coordinator's process",
  client: "Time taken to answer",
  http: "Requests received",
  server: "The server",
} as const;

interface Figure {
  readonly group: keyof typeof GROUPS;
  readonly identifier: string;
  readonly type: "current" | "accumulated" | "distribution";
  readonly units: "number" | "seconds" | "bytes" | "percent";
  readonly name: string;
  read(api: Api): Value;
}

function figure(
  path: `${Figure["group"]}.${string}`,
  type: Figure["type"],
  units: Figure["units"],
  name: string,
  read: Figure["read"],
): Figure {
  const [group, identifier] = path.split(".") as [Figure["group"], string];
  return { group, identifier, type, units, name, read };
}

const VERBS = ["Get", "Head", "Post", "Put", "Patch", "Delete", "Options"];

const FIGURES: readonly Figure[] = [
  figure(
    "system.minorPageFaults",
    "accumulated",
    "number",
    "Minor page faults",
    () => process.resourceUsage().minorPageFault,
  ),
  figure(
    "system.majorPageFaults",
    "accumulated",
    "number",
    "Major page faults",
    () => process.resourceUsage().majorPageFault,
  ),
  figure("system.userTime", "accumulated", "seconds", "User time", () => process.cpuUsage().user / 1e6),
  figure("system.systemTime", "accumulated", "seconds", "System time", () => process.cpuUsage().system / 1e6),
  figure("system.numberOfThreads", "current", "number", "Threads", () => kernelFigure("Threads")),
  figure("system.residentSize", "current", "bytes", "Resident memory", () => process.memoryUsage.rss()),
  figure(
    "system.residentSizePercent",
    "current",
    "percent",
    "Resident share of physical memory, from 0 to 1",
    () => process.memoryUsage.rss() / totalmem(),
  ),
  figure("system.virtualSize", "current", "bytes", "Virtual memory", () => kernelFigure("VmSize") * 1024),
  figure("client.totalTime", "distribution", "seconds", "Time from a request's headers to its reply", totalTime),
  figure("http.requestsTotal", "accumulated", "number", "Requests", (api) => requests(api, () => true)),
  figure("http.requestsAsync", "accumulated", "number", "Requests run as jobs", ({ meter }) => meter.jobs),
  ...VERBS.map((verb) =>
    figure(
      `http.requests${verb}`,
      "accumulated",
      "number",
      `${verb.toUpperCase()} requests`,
      ({ meter }) => meter.methods.get(verb.toUpperCase()) ?? 0,
    ),
  ),
  figure("http.requestsOther", "accumulated", "number", "Other requests", (api) =>
    requests(api, (method) => VERBS.every((verb) => verb.toUpperCase() !== method)),
  ),
  figure("server.uptime", "current", "seconds", "Uptime", () => process.uptime()),
  figure("server.physicalMemory", "current", "bytes", "Physical memory", totalmem),
];

const [PROCESS, REQUESTS, SERVER] = ["process", "http_request", "server"].map(
  (group) => `arangodb_${group}_statistics`,
);

/** What ArangoDB calls each figure among its metrics. */
const METRIC_NAMES: Readonly<Record<string, string>> = {
  minorPageFaults: `${PROCESS}_minor_page_faults_total`,
  majorPageFaults: `${PROCESS}_major_page_faults_total`,
  userTime: `${PROCESS}_user_time`,
  systemTime: `${PROCESS}_system_time`,
  numberOfThreads: `${PROCESS}_number_of_threads`,
  residentSize: `${PROCESS}_resident_set_size`,
  residentSizePercent: `${PROCESS}_resident_set_size_percent`,
  virtualSize: `${PROCESS}_virtual_memory_size`,
  requestsTotal: `${REQUESTS}_total_requests_total`,
  requestsAsync: `${REQUESTS}_async_requests_total`,
  ...Object.fromEntries(
    VERBS.map((verb) => [`requests${verb}`, `${REQUESTS}_http_${verb.toLowerCase()}_requests_total`]),
  ),
  requestsOther: `${REQUESTS}_other_http_requests_total`,
  uptime: `${SERVER}_server_uptime_total`,
  physicalMemory: `${SERVER}_physical_memory`,
};

/** For dashboards and alerts that were made for ArangoDB. */
export function statisticsAsMetrics(api: Api): Metric[] {
  return FIGURES.flatMap(({ identifier, name: help, read }) => {
    const name = METRIC_NAMES[identifier];
    return name === undefined ? [] : (name.endsWith("_total") ? counter : gauge)(name, `${help}.`, Number(read(api)));
  });
}

export function statistics({ api }: ApiRequest): Reply {
  const groups = Object.keys(GROUPS).map((name) => {
    const figures = FIGURES.filter(({ group }) => group === name);
    return [name, Object.fromEntries(figures.map(({ identifier, read }) => [identifier, read(api)]))];
  });
  return success({ time: api.runtime.clock.wallMs() / 1000, enabled: true, ...Object.fromEntries(groups) });
}

function description(): Reply {
  const cuts = BUCKETS_MS.filter(Number.isFinite).map((ms) => ms / 1000);
  return success({
    groups: Object.entries(GROUPS).map(([group, name]) => ({ group, name, description: name })),
    figures: FIGURES.map(({ read: _, ...rest }) => ({
      ...rest,
      description: rest.name,
      ...(rest.type === "distribution" && { cuts }),
    })),
  });
}

/** Linux has these, and Node.js does not pass them on. */
function kernelFigure(name: string): number {
  const line = readFileSync("/proc/self/status", "utf8")
    .split("\n")
    .find((each) => each.startsWith(`${name}:`));
  return Number(line?.match(/\d+/)?.[0] ?? 0);
}

function totalTime({ meter }: Api): ValueObject {
  const ofRoutes = [...meter.durations.values()];
  const counts = BUCKETS_MS.map((_, bucket) => sum(ofRoutes.map((each) => each.counts[bucket] ?? 0)));
  return { sum: sum(ofRoutes.map(({ sumMs }) => sumMs)) / 1000, count: sum(counts), counts };
}

function requests({ meter }: Api, isCounted: (method: string) => boolean): number {
  return sum(Array.from(meter.methods, ([method, count]) => (isCounted(method) ? count : 0)));
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
