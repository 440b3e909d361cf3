import type { Plan } from "../plan/plan.ts";
import { by, CountsBy, gauge, type Metric } from "./metric.ts";

/** The state of the whole cluster, as one server's copy of the Plan has it. */
export function planMetrics(plan: Plan): Metric[] {
  const isUp = (id: string): boolean => plan.servers.has(id) && plan.servers.get(id)?.failedAtMs === undefined;
  const shards = { all: 0, underReplicated: 0, leaderless: 0 };
  for (const { id, leader, inSync, replicationFactor } of plan.groups.values()) {
    const count = plan.shardsIn(id).filter(({ collection }) => collection.mirrorOf === undefined).length;
    shards.all += count;
    if (inSync.filter(isUp).length < replicationFactor) shards.underReplicated += count;
    if (!isUp(leader)) shards.leaderless += count;
  }
  const servers = (["DBServer", "Coordinator"] as const).flatMap((name) => {
    const all = plan.serversIn(name);
    const up = all.filter(({ id }) => isUp(id)).length;
    const role = name.toLowerCase();
    return [[{ role, status: "up" }, up] as const, [{ role, status: "failed" }, all.length - up] as const];
  });
  const jobs = new CountsBy(["ToDo", "Pending", "Finished", "Failed"]);
  for (const { status } of plan.jobs.values()) jobs.add(status);
  return [
    gauge("zutano_cluster_shards", "Shards in the cluster.", shards.all),
    gauge(
      "zutano_cluster_shards_under_replicated",
      "Shards with fewer live copies in sync than their replication factor.",
      shards.underReplicated,
    ),
    gauge("zutano_cluster_shards_leaderless", "Shards whose leader has failed, with no heir.", shards.leaderless),
    gauge("zutano_cluster_servers", "Servers in the Plan.", servers),
    gauge("zutano_cluster_jobs", "Jobs in the Plan.", by("status", jobs)),
  ];
}
