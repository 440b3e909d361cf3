/** Tells supervision to leave the cluster, or one DB server, alone for a while. */
import { refusal } from "../../../common/errors.ts";
import { isInMaintenance } from "../../../common/plan/placement.ts";
import type { ClusterRecord, ServerRecord } from "../../../common/plan/records.ts";
import type { Value } from "../../../common/values/value.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { bodyOf, dbServerNamed } from "./parameters.ts";

const DEFAULT_SECONDS = 3600;
const MAX_SECONDS = 365 * 86_400;
const MODES = ["maintenance", "normal"] as const;

export const MAINTENANCE_ROUTES: readonly Route[] = [
  route("GET", "/_admin/cluster/maintenance", "database:read", (request) => success(stateOfCluster(request))),
  route("PUT", "/_admin/cluster/maintenance", "admin", setForCluster),
  route("GET", "/_admin/cluster/maintenance/:server", "database:read", ofServer),
  route("PUT", "/_admin/cluster/maintenance/:server", "admin", setForServer),
];

/** When its maintenance ends, if it is in maintenance. */
export function maintenanceUntil({ api }: ApiRequest, record: ClusterRecord | ServerRecord): string | undefined {
  if (!isInMaintenance(record, api.runtime.clock.wallMs())) return undefined;
  return new Date(record.maintenanceUntilMs ?? 0).toISOString();
}

function stateOfCluster(request: ApiRequest): { result: string; until?: string } {
  const until = maintenanceUntil(request, request.plan.cluster);
  return until === undefined ? { result: "Normal" } : { result: "Maintenance", until };
}

async function setForCluster(request: ApiRequest): Promise<Reply> {
  await request.api.cluster.agency.change({ kind: "setMaintenance", durationMs: 1000 * secondsFor(request.json()) });
  const state = stateOfCluster(request);
  const warning = state.until
    ? `Supervision rests, and no shard fails over, until ${state.until}.`
    : "Supervision is at work.";
  return success({ ...state, warning });
}

function secondsFor(mode: Value): number {
  if (mode === "on") return DEFAULT_SECONDS;
  if (mode === "off") return 0;
  const seconds = typeof mode === "string" && /^\d+$/.test(mode) ? Number(mode) : mode;
  if (typeof seconds === "number" && seconds >= 1 && seconds <= MAX_SECONDS) return seconds;
  throw refusal("BAD_PARAMETER", `the body must be "on", "off", or a number of seconds from 1 to ${MAX_SECONDS}`);
}

function ofServer(request: ApiRequest): Reply {
  const until = maintenanceUntil(request, dbServerNamed(request.plan, request.param("server")));
  return success(until === undefined ? {} : { result: { Mode: "maintenance", Until: until } });
}

async function setForServer(request: ApiRequest): Promise<Reply> {
  const server = dbServerNamed(request.plan, request.param("server")).id;
  const body = bodyOf(request);
  const mode = body.choice("mode", MODES);
  if (mode === undefined) throw body.invalid("mode", '"maintenance" or "normal"');
  const seconds = mode === "normal" ? 0 : (body.integer("timeout", 1, MAX_SECONDS) ?? DEFAULT_SECONDS);
  await request.api.cluster.agency.change({ kind: "setMaintenance", server, durationMs: 1000 * seconds });
  return success({});
}
