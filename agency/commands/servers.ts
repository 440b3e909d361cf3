import { refusal } from "../../common/errors.ts";
import type { AdminCommand } from "../../common/plan/commands.ts";
import { openServers } from "../../common/plan/placement.ts";
import { holdersOf, isServing, type Plan, type PlanEdit } from "../../common/plan/plan.ts";
import type { GroupRecord, ServerId, ServerRecord, ServerRole } from "../../common/plan/records.ts";
import type { RegisterRequest } from "../../proto/generated/messages.ts";
import { Ids, ledBy, placedOn, preferring, put, remove, without } from "../edits.ts";
import { holdsWhatWasLost } from "../set-back.ts";
import { cheapest, Load } from "../supervision/load.ts";
import type { Decision } from "./decision.ts";
import { giveUpAfterLoss } from "./reshards.ts";

/** Gives a starting process a new incarnation. `uuid` is used if it is a coordinator at a new address. */
export function register(
  plan: Plan,
  request: RegisterRequest,
  uuid: string,
): { edits: PlanEdit[]; server: ServerRecord } {
  const role = request.role as ServerRole;
  const atAddress =
    role === "Coordinator" ? plan.serversIn(role).filter(({ address }) => address === request.address) : [];
  const known =
    role === "DBServer"
      ? knownDbServer(plan, request)
      : atAddress.find(({ process = 1 }) => process === (request.process ?? 1));
  // A coordinator that comes back with fewer processes would otherwise show the rest as failed.
  const surplus = atAddress.filter(({ process = 1 }) => process > (request.processes ?? 1));
  const ids = new Ids(plan);
  const number = plan.cluster.lastShortName[role] + (known === undefined ? 1 : 0);
  const server: ServerRecord = {
    id: known?.id ?? (request.server || `CRDN-${uuid}`),
    role,
    shortName: known?.shortName ?? `${role}${String(number).padStart(4, "0")}`,
    address: request.address,
    version: request.version,
    incarnation: ids.next(),
    zone: request.zone || undefined,
    machine: request.machine,
    process: request.process,
    cleaned: known?.cleaned,
    maintenanceUntilMs: known?.maintenanceUntilMs,
  };
  const lastShortName = { ...plan.cluster.lastShortName, [role]: number };
  const removals = surplus.map(({ id }) => remove("servers", id));
  return { edits: [ids.edit({ lastShortName }), put("servers", server), ...removals], server };
}

/** A DB server deletes whatever the Plan does not list, so it must never be let into a Plan that is not its own. */
function knownDbServer(plan: Plan, request: RegisterRequest): ServerRecord | undefined {
  const { server, cluster } = request;
  const known = plan.servers.get(server);
  if (cluster === "") return known;
  const refuse = (why: string): Error => refusal("CLUSTER_SERVER_UNKNOWN", `${why}. Its data was left as it is.`);
  if (cluster !== plan.cluster.id) {
    throw refuse("This data directory belongs to another cluster, or the agency has lost its store");
  }
  if (holdsWhatWasLost(plan, request)) throw refuse("The agency's store is older than this data directory");
  if (known === undefined)
    throw refuse("This server was removed from the cluster; to join again, it needs an empty directory");
  return known;
}

export function removeServer(plan: Plan, id: ServerId, force: boolean, nowMs: number): Decision {
  const server = serverOf(plan, id);
  const held = [...plan.groups.values()].filter((group) => holdersOf(group).includes(id));
  if (server.failedAtMs === undefined) {
    throw refusal("HTTP_PRECONDITION_FAILED", `${server.shortName} is not FAILED; stop it before removing it`);
  }
  // A satellite's copy is not made again elsewhere, so there is nothing to wait for.
  const needed = held.filter((group) => !group.isSatellite || without(group.inSync, id).length === 0);
  if (needed.length > 0 && !force) {
    throw refusal(
      "HTTP_PRECONDITION_FAILED",
      `${server.shortName} still holds copies of ${needed.length} shard groups`,
    );
  }
  const load = new Load(plan.groups.values());
  const groups = held.map((group) => {
    const after = writeOff(plan, load, group, id);
    load.replace(group, after);
    return put("groups", after);
  });
  const lossy = held.filter(({ inSync }) => without(inSync, id).length === 0).map((group) => group.id);
  return { edits: [...giveUpAfterLoss(plan, lossy, nowMs), ...groups, remove("servers", id)] };
}

/** If this was the last copy in sync, the group goes on from a lagging copy, or else empty. */
function writeOff(plan: Plan, load: Load, group: GroupRecord, lost: ServerId): GroupRecord {
  const rest = { ...placedOn(group, without(group.servers, lost)), inSync: without(group.inSync, lost) };
  if (group.leader !== lost) return ledBy(plan, rest, group.leader);
  const heir =
    cheapest(rest.inSync.length > 0 ? rest.inSync : rest.servers, (id) => Number(!isServing(plan.servers.get(id)))) ??
    cheapest(openServers(plan), (id) => load.copies(id));
  if (heir === undefined) throw refusal("CLUSTER_INSUFFICIENT_DBSERVERS", "no DB server is left to take its shards");
  return ledBy(plan, { ...preferring(rest, heir), inSync: rest.inSync.length > 0 ? rest.inSync : [heir] }, heir);
}

export function setMaintenance(plan: Plan, id: ServerId | undefined, untilMs: number | undefined): Decision {
  if (id === undefined) return { edits: [put("cluster", { ...plan.cluster, maintenanceUntilMs: untilMs })] };
  return { edits: [put("servers", { ...dbServerOf(plan, id), maintenanceUntilMs: untilMs })] };
}

export function setReadOnly(plan: Plan, isReadOnly: boolean): Decision {
  return { edits: [put("cluster", { ...plan.cluster, isReadOnly: isReadOnly || undefined })] };
}

export function setTargets(plan: Plan, command: Extract<AdminCommand, { kind: "setTargets" }>): Decision {
  const { dbServers, coordinators, cleanedServers } = command;
  const cluster = { ...plan.cluster };
  if (dbServers !== undefined) cluster.targetDBServers = dbServers ?? undefined;
  if (coordinators !== undefined) cluster.targetCoordinators = coordinators ?? undefined;
  const cleaned = new Set(cleanedServers?.map((id) => dbServerOf(plan, id).id));
  const servers = (cleanedServers === undefined ? [] : plan.serversIn("DBServer"))
    .filter((server) => cleaned.has(server.id) !== (server.cleaned ?? false))
    .map((server) => put("servers", { ...server, cleaned: cleaned.has(server.id) || undefined }));
  return { edits: [...servers, put("cluster", cluster)] };
}

function serverOf(plan: Plan, id: ServerId): ServerRecord {
  const server = plan.servers.get(id);
  if (server === undefined) throw refusal("HTTP_NOT_FOUND", `unknown server ${id}`);
  return server;
}

export function dbServerOf(plan: Plan, id: ServerId): ServerRecord {
  const server = serverOf(plan, id);
  if (server.role !== "DBServer") throw refusal("BAD_PARAMETER", `${server.shortName} is not a DB server`);
  return server;
}
