import { formatBytes } from "../../common/limits.ts";
import { CommandFailed, type Connection } from "../client/connection.ts";
import { counted, table } from "./format.ts";
import { shareDone } from "./jobs.ts";
import type { Health, HealthById, Job, ServerHealth, ServerSummary, Summary } from "./replies.ts";

const JOBS_SHOWN = 10;

export async function showStatus(connection: Connection): Promise<void> {
  const summary = await connection.request<Summary>("GET", "/_admin/cluster/summary");
  const health = await connection.request<Health>("GET", "/_admin/cluster/health").catch((error: unknown) => {
    if (!(error instanceof CommandFailed)) throw error;
    console.error(`warning: ${error.message}`);
    return undefined;
  });
  console.log(serverTable(summary, health?.Health ?? {}));
  const conditions = Object.entries(summary.groups).filter(([, count]) => count > 0);
  console.log(`\nShard groups: ${conditions.map(([name, count]) => `${count} ${name}`).join(", ") || "none"}`);
  if (summary.maintenanceUntil !== null) console.log(`Maintenance: no failover until ${summary.maintenanceUntil}`);
  if (summary.jobs.length > 0) console.log(`\n${jobTable(summary)}`);
}

export function nameIn({ servers }: Summary, id: string): string {
  return servers.find((server) => server.id === id)?.name ?? id;
}

function serverTable({ servers }: Summary, health: HealthById): string {
  const hasZones = servers.some(({ zone }) => zone !== undefined);
  const zoneCell = (text = ""): string[] => (hasZones ? [text] : []);
  const members = servers.map((server) => {
    const { id, name, role, address, leaders, copies, bytes } = server;
    const load = role === "DBServer" ? [leaders, copies, formatBytes(bytes)] : ["", "", ""];
    return [
      name,
      address,
      server.machine ?? "",
      ...zoneCell(server.zone),
      health[id]?.Status ?? "UNKNOWN",
      ...load,
      noteOn(server, health[id]),
    ];
  });
  const agents = Object.values(health)
    .filter(({ Role }) => Role === "Agent")
    .map(({ Endpoint, Status, Leading }) => {
      return [
        "Agent",
        Endpoint.replace(/^\w+:\/\//, ""),
        "",
        ...zoneCell(),
        Status,
        "",
        "",
        "",
        Leading ? "leads" : "",
      ];
    });
  const numeric = ["LEADERS", "COPIES", "DATA"];
  return table(
    ["SERVER", "ADDRESS", "MACHINE", ...zoneCell("ZONE"), "STATUS", ...numeric, "NOTE"],
    [...members, ...agents],
    numeric,
  );
}

function noteOn({ cleaned, retiring, maintenanceUntil }: ServerSummary, health: ServerHealth | undefined): string {
  const notes = [
    health?.Process !== undefined && `process ${health.Process}`,
    retiring && (cleaned ? "cleaned out" : "cleaning out"),
    health?.SyncStatus === "STOPPING" && "stopping",
    maintenanceUntil !== null && "maintenance",
  ];
  return notes.filter((note) => note !== false).join(", ");
}

function jobTable(summary: Summary): string {
  const subjectOf = (job: Job): string => {
    if (job.type === "reshard") return `${job.collection} to ${counted(job.numberOfShards, "shard")}`;
    return job.type === "moveShard" ? `${job.collection}/${job.shard}` : nameIn(summary, job.server);
  };
  const rows = summary.jobs
    .slice(0, JOBS_SHOWN)
    .map((job) => [job.job, job.type, subjectOf(job), `${Math.floor(100 * shareDone(job))}%`, job.reason ?? ""]);
  const more = summary.jobs.length - rows.length;
  const rest = more > 0 ? `\nand ${counted(more, "more job")}` : "";
  return table(["JOB", "TYPE", "OF", "DONE", "STATE"], rows, ["DONE"]) + rest;
}
