import { refusal } from "../../common/errors.ts";
import { FailureDomains } from "../../common/plan/failure-domains.ts";
import { openServers } from "../../common/plan/placement.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { GroupId, GroupRecord, ServerId } from "../../common/plan/records.ts";
import type { Ids } from "../edits.ts";
import { cheapest, Load } from "../supervision/load.ts";

export interface GroupsWanted {
  readonly count: number;
  readonly replicationFactor: number;
  /** If false, groups start with the copies that there are servers for, and gain the rest as servers join. */
  readonly enforce: boolean;
}

/**
 * Places the groups of a new collection. They are spread evenly among themselves first, since they will be busy
 * together, and then by what the servers already hold. One leader's followers are spread too, so that its failure
 * does not hand all its work to a single server. Before all of that, a follower goes where it shares the least.
 */
export function placeNewGroups(plan: Plan, ids: Ids, wanted: GroupsWanted): GroupRecord[] {
  const { count, replicationFactor } = wanted;
  const open = openServers(plan);
  if (open.length < (wanted.enforce ? replicationFactor : 1)) {
    const message = `replicationFactor is ${replicationFactor}, but only ${open.length} DB servers can take shards`;
    throw refusal("CLUSTER_INSUFFICIENT_DBSERVERS", message);
  }
  const all = new Load(plan.groups.values());
  const domains = FailureDomains.of(plan);
  const ring = open.toSorted((a, b) => all.leaders(a) - all.leaders(b) || all.copies(a) - all.copies(b));
  const leaders = Array.from({ length: count }, (_, index) => ring[index % ring.length] as ServerId);
  const copies = new Map(ring.map((server) => [server, leaders.filter((leader) => leader === server).length]));

  return leaders.map((leader, index) => {
    // Each time round the ring, followers are sought one step further from their leader.
    const lap = Math.floor(index / ring.length);
    const others = rotate(rotate(ring, index).slice(1), lap);
    const servers = [leader];
    while (servers.length < Math.min(replicationFactor, open.length)) {
      const free = others.filter((server) => !servers.includes(server));
      // A full lap comes out even by itself, unless machines or zones make it skip servers.
      const isEven = (lap + 1) * ring.length <= count && !domains.matter;
      // A server that is yet to lead has fewer chances left to follow, so among equals it goes first.
      const leadsLater = (s: ServerId): number => -Number(leaders.includes(s, index + 1));
      const costs = isEven ? [] : [(s: ServerId) => copies.get(s) ?? 0, leadsLater, (s: ServerId) => all.copies(s)];
      const follower = cheapest(domains.furthest(free, servers), ...costs) as ServerId;
      copies.set(follower, (copies.get(follower) ?? 0) + 1);
      servers.push(follower);
    }
    return newGroup(plan, ids.next(), servers, replicationFactor);
  });
}

/** The first of `servers` leads it. */
export function newGroup(
  plan: Plan,
  id: GroupId,
  servers: readonly ServerId[],
  replicationFactor: number,
): GroupRecord {
  const leader = servers[0] as ServerId;
  const leaderIncarnation = plan.servers.get(leader)?.incarnation ?? 0;
  return { id, replicationFactor, servers, epoch: 1, leader, leaderIncarnation, inSync: servers, inSyncSerial: 0 };
}

/** It starts on the servers that can take it. The supervisor brings it to the others. */
export function placeSatelliteGroup(plan: Plan, ids: Ids): GroupRecord {
  const replicationFactor = Math.max(1, openServers(plan).length);
  const [group] = placeNewGroups(plan, ids, { count: 1, replicationFactor, enforce: true });
  return { ...(group as GroupRecord), isSatellite: true };
}

function rotate<T>(items: readonly T[], by: number): T[] {
  const cut = by % Math.max(1, items.length);
  return [...items.slice(cut), ...items.slice(0, cut)];
}
