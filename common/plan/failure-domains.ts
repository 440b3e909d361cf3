/**
 * The DB servers of one machine, and those of one zone, may fail together. So the copies of a group should share
 * machines and zones as little as the servers allow.
 *
 * Each pair of copies that shares one has a cost, and the sum is the group's crowding. A shared machine costs more than
 * any number of shared zones: copies stay on different machines whenever there are enough. A server without a zone
 * shares one with nobody, and so does one that has yet to name its machine.
 */
import type { Plan } from "./plan.ts";
import type { ServerId, ServerRecord } from "./records.ts";

export type ServerLocation = Pick<ServerRecord, "id" | "zone" | "machine">;

const SHARED_ZONE = 1;
const SHARED_MACHINE = 2 ** 20;

export class FailureDomains {
  /** False if every placement is as good as any other: no two servers share anything, or all share the same. */
  readonly matter: boolean;
  readonly #locations: ReadonlyMap<ServerId, ServerLocation>;

  static of(plan: Plan): FailureDomains {
    return new FailureDomains(plan.serversIn("DBServer"));
  }

  constructor(servers: readonly ServerLocation[] = []) {
    this.#locations = new Map(servers.map((server) => [server.id, server]));
    this.matter = (["zone", "machine"] as const).some((kind) => {
      const domains = new Set(servers.map((server) => server[kind] ?? server)).size;
      return domains > 1 && domains < servers.length;
    });
  }

  /** The cost of what `server` shares with the others among `servers`. */
  overlap(server: ServerId, servers: readonly ServerId[]): number {
    if (!this.matter) return 0;
    return servers.reduce((sum, other) => sum + (other === server ? 0 : this.#costOfPair(server, other)), 0);
  }

  /** Three copies in two zones make one pair that shares a zone, and in one zone three. */
  crowding(servers: readonly ServerId[]): number {
    return servers.reduce((sum, server) => sum + this.overlap(server, servers), 0) / 2;
  }

  /** The candidates that share the least with `servers`, in their order. */
  furthest(candidates: readonly ServerId[], servers: readonly ServerId[]): ServerId[] {
    const least = Math.min(...candidates.map((id) => this.overlap(id, servers)));
    return candidates.filter((id) => this.overlap(id, servers) === least);
  }

  /** Whether `server` is on the machine of another among `servers`. */
  sharesMachine(server: ServerId, servers: readonly ServerId[]): boolean {
    return this.overlap(server, servers) >= SHARED_MACHINE;
  }

  #costOfPair(first: ServerId, second: ServerId): number {
    const [a, b] = [this.#locations.get(first), this.#locations.get(second)];
    if (a === undefined || b === undefined) return 0;
    const haveZones = a.zone !== undefined && b.zone !== undefined;
    // Host names need not be unique beyond a zone.
    if (haveZones && a.zone !== b.zone) return 0;
    return (haveZones ? SHARED_ZONE : 0) + (a.machine !== undefined && a.machine === b.machine ? SHARED_MACHINE : 0);
  }
}
