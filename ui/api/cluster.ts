/** What the cluster's routes say about servers. */
import type {
  Health,
  HealthById,
  ServerHealth,
  ServerSummary,
  Summary,
} from "../../coordinator/api/cluster/replies.ts";
import type { Database } from "./client.ts";

export const REFRESH_MS = 2000;

/** Any user gets `health`, from the agency. Administrators get `summary`, even while the agency is down. */
export interface Server {
  readonly id: string;
  readonly name: string;
  readonly role: ServerHealth["Role"];
  readonly address: string;
  readonly health?: ServerHealth;
  readonly summary?: ServerSummary;
}

export async function loadHealth(db: Database): Promise<HealthById> {
  return (await db.get<Health>("/_admin/cluster/health")).Health;
}

export function loadSummary(db: Database): Promise<Summary> {
  return db.get("/_admin/cluster/summary");
}

export function serversFrom(health: HealthById | undefined, summary: Summary | undefined): Server[] {
  const servers = new Map<string, Server>();
  for (const server of summary?.servers ?? []) servers.set(server.id, { ...server, summary: server });
  for (const [id, heard] of Object.entries(health ?? {})) {
    const address = heard.Endpoint.replace(/^\w+:\/\//, "");
    // An agency process has only its id.
    const name = heard.ShortName ?? id.split("-", 2).join("-");
    servers.set(id, { ...servers.get(id), id, name, role: heard.Role, address, health: heard });
  }
  return [...servers.values()].sort((a, b) => a.name.localeCompare(b.name));
}

export function takesShards({ health, summary }: Server): boolean {
  return health?.Status === "GOOD" && !summary?.cleaned && !summary?.retiring;
}
