import { setTimeout as sleep } from "node:timers/promises";
import { LEADER_FAULTS, loseLeader } from "../faults/leader-faults.ts";
import { underTraffic } from "../faults/traffic.ts";
import { problemsIn } from "./figure.ts";
import { onCluster } from "./on-cluster.ts";

const FAILOVER_TARGET_MS = 4000;
const OUTAGE_MS = 60_000;

export const failover = onCluster(async function* (cluster) {
  for (const [index, fault] of LEADER_FAULTS.entries()) {
    const outcome = await loseLeader(cluster, `fault${index}`, fault);
    const what = `A leader ${fault.name}`;
    yield { what: `${what}: longest wait`, value: outcome.longestWaitMs, unit: "ms", atMost: FAILOVER_TARGET_MS };
    yield problemsIn(what, outcome);
  }
});

export const agencyOutage = onCluster(async function* (cluster) {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "outage", numberOfShards: 6, replicationFactor: 2 });
  let writesMeanwhile = 0;
  const outcome = await underTraffic(cluster, "outage", async (writers) => {
    await Promise.all([...cluster.agents, ...(cluster.etcd?.members ?? [])].map((each) => each.kill()));
    const before = writers.acknowledged;
    await sleep(OUTAGE_MS);
    writesMeanwhile = writers.acknowledged - before;
    await cluster.startAll();
    await client.ok("POST", "/_api/collection", { name: "afterwards" });
  });
  const what = "No agency for a minute";
  yield { what: `${what}: writes meanwhile`, value: writesMeanwhile };
  yield { what: `${what}: longest wait`, value: outcome.longestWaitMs, unit: "ms" };
  yield problemsIn(what, outcome);
});
