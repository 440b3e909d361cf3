/** Grows, shrinks and restarts a cluster of a million documents, under load. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Proposal } from "../../cli/cluster/replies.ts";
import { RoamingClient, underTraffic } from "../faults/traffic.ts";
import type { TestCluster } from "../support/cluster.ts";
import { type Distribution, Operator, type Shards } from "../support/operator.ts";
import { importDocuments, person } from "../support/people.ts";
import type { Server } from "../support/server.ts";
import { type Figure, problemsIn } from "./figure.ts";
import { onCluster } from "./on-cluster.ts";

const DOCUMENTS_EACH = 500_000;
const PAUSE_TARGET_MS = 500;
const JOB_PATIENCE_MS = 600_000;
const LOOK_EVERY_MS = 100;

export const reshape = onCluster(async function* (cluster) {
  const [first, second] = [cluster.client(0), cluster.client(1)];
  const clients = [new RoamingClient([first, second]), new RoamingClient([second, first])];
  const operator = new Operator(cluster, clients[0]);
  await first.ok("POST", "/_api/collection", { name: "customers", numberOfShards: 12, replicationFactor: 2 });
  await first.ok("POST", "/_api/collection", { name: "suppliers", distributeShardsLike: "customers" });
  await Promise.all(["customers", "suppliers"].map((name) => importDocuments(first, name, DOCUMENTS_EACH, person)));

  const figures: Figure[] = [];
  const done = new AbortController();
  const sightings = countTimesApart(operator, done.signal);
  const outcome = await underTraffic(
    cluster,
    "customers",
    async (writers) => {
      for (const [name, step] of Object.entries(stepsOn(cluster, operator))) {
        const startedAtMs = performance.now();
        await step();
        const led = (await operator.settled()).servers.filter(({ copies }) => copies > 0).map(({ leaders }) => leaders);
        const what = `${name} (${Math.round((performance.now() - startedAtMs) / 1000)} s)`;
        figures.push(
          { what: `${what}: longest pause`, value: writers.takeLongestWaitMs(), unit: "ms", atMost: PAUSE_TARGET_MS },
          {
            what: `${what}: spread of leaders, ${led.join(" ")}`,
            value: Math.max(...led) - Math.min(...led),
            atMost: 1,
          },
        );
      }
    },
    { clients, documents: DOCUMENTS_EACH },
  ).finally(() => done.abort());

  yield* figures;
  yield { what: "Times that the co-sharded collections were seen apart", value: await sightings, atMost: 0 };
  const missing = Math.abs(DOCUMENTS_EACH - (await operator.countAgreed("suppliers")));
  yield { what: "Documents lost or gained by the collection that was left alone", value: missing, atMost: 0 };
  yield problemsIn("Throughout", outcome);
});

function stepsOn(cluster: TestCluster, operator: Operator): Record<string, () => Promise<unknown>> {
  const retiree = cluster.dbservers[0] as Server;
  const restart = async (servers: readonly Server[]): Promise<void> => {
    for (const server of servers.filter((each) => each !== retiree)) {
      await server.restart("SIGTERM");
      await operator.settled();
    }
  };
  return {
    async "Add a server and rebalance"() {
      await operator.describe(await cluster.addDbServer());
      const options = { version: 1, moveLeaders: true, moveFollowers: true };
      const { jobs = [] } = await operator.admin<Proposal>("PUT", "rebalance", options);
      for (const id of jobs) await operator.finished(id, JOB_PATIENCE_MS);
    },
    async "Clean out another and remove it"() {
      const server = await operator.nameOf(retiree);
      await operator.finished(await operator.startJob("cleanOutServer", { server }), JOB_PATIENCE_MS);
      await retiree.kill("SIGTERM");
      await operator.untilStatus(server, "FAILED");
      await operator.admin("POST", "removeServer", { server });
    },
    "Restart each DB server": () => restart(cluster.dbservers),
    "Restart each coordinator": () => restart(cluster.coordinators),
    async "Restart each agent and etcd member"() {
      await restart(cluster.agents);
      for (const member of cluster.etcd?.members ?? []) {
        await member.kill();
        await cluster.etcd?.startAll();
      }
    },
  };
}

async function countTimesApart(operator: Operator, signal: AbortSignal): Promise<number> {
  const layout = (shards: Record<string, Shards> = {}) => Object.values(shards).map((each) => Object.values(each));
  let times = 0;
  for (; !signal.aborted; await sleep(LOOK_EVERY_MS)) {
    const { results } = await operator.admin<Distribution>("GET", "shardDistribution");
    if (!isDeepStrictEqual(layout(results.customers), layout(results.suppliers))) times++;
  }
  return times;
}
