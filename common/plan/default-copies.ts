/** How many copies a shard gets, and how many of them a write needs, where nobody has said. */
import { retiringServers } from "./placement.ts";
import type { Plan } from "./plan.ts";

/**
 * Two, unless the cluster has a single DB server. A server that is down counts until it is cleaned out or removed:
 * otherwise a collection that was made during a restart would have one copy for good.
 */
export function defaultReplicationFactor(plan: Plan): number {
  const retiring = retiringServers(plan);
  return plan.serversIn("DBServer").filter(({ id }) => !retiring.has(id)).length > 1 ? 2 : 1;
}

/** A write needs two copies wherever it can have them with one server down. */
export function defaultWriteConcern(replicationFactor: number): number {
  return replicationFactor >= 3 ? 2 : 1;
}
