/** What each role costs in processor time: for one operation as the cluster grows, and while nothing happens. */
import { setTimeout as sleep } from "node:timers/promises";
import { WORKLOADS } from "../bench/workloads.ts";
import { zutanoOn } from "../bench/zutano.ts";
import type { TestCluster } from "../support/cluster.ts";
import { importDocuments, person } from "../support/people.ts";
import { processorMs } from "../support/processor-time.ts";
import type { Server } from "../support/server.ts";
import type { Figure } from "./figure.ts";
import { onCluster } from "./on-cluster.ts";

const SERVER_COUNTS = [1, 3, 6];
const OPERATIONS = ["reads", "inserts", "lookups"];
const LOAD = { seconds: 5, connections: 64, threads: 1 };
/** Each server compiles its own code, so more of them take longer to warm up. */
const WARM_UP_SECONDS_EACH = 2;

const SETTLE_MS = 15_000;
const IDLE_MS = 60_000;
/** V8 collects a process's garbage once, up to 100 s after it falls idle. Only the last minute is sure to be free of that. */
const IDLE_WINDOWS = ["first minute", "second minute", "third minute"];
const IDLE_TARGET_MS_PER_SECOND = 30;

type RoleTimes = Readonly<Record<"agency" | "DB servers" | "coordinator", number>>;

export async function* scaleOut(): AsyncIterable<Figure> {
  for (const dbservers of SERVER_COUNTS) yield* onCluster(costPerOperation, { dbservers })();
}

async function* costPerOperation(cluster: TestCluster): AsyncIterable<Figure> {
  const zutano = zutanoOn(cluster);
  const servers = cluster.dbservers.length;
  for (const workload of WORKLOADS.filter(({ name }) => OPERATIONS.includes(name))) {
    await zutano.createTable(workload);
    await zutano.measure(workload, { ...LOAD, seconds: WARM_UP_SECONDS_EACH * (servers + 1) });
    const stop = startCounting(cluster);
    const { requests } = await zutano.measure(workload, LOAD);
    for (const [role, ms] of Object.entries(stop())) {
      yield { what: `${servers} DB servers, ${workload.title}: ${role}`, value: (1000 * ms) / requests, unit: "µs" };
    }
  }
}

export const idle = onCluster(async function* (cluster) {
  yield* idleCost("Empty", cluster);
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "wide", numberOfShards: 1000, replicationFactor: 2 });
  await importDocuments(client, "wide", 10_000, person);
  yield* idleCost("With 1,000 shards", cluster);
}, {});

async function* idleCost(what: string, cluster: TestCluster): AsyncIterable<Figure> {
  await sleep(SETTLE_MS);
  for (const window of IDLE_WINDOWS) yield* costOfWindow(`${what}, ${window}`, cluster);
}

async function* costOfWindow(what: string, cluster: TestCluster): AsyncIterable<Figure> {
  const stop = startCounting(cluster);
  await sleep(IDLE_MS);
  const shares = Object.entries(stop()).map(([role, ms]) => ({ role, value: (1000 * ms) / IDLE_MS }));
  for (const { role, value } of shares) yield { what: `${what}: each second, ${role}`, value, unit: "ms" };
  const value = shares.reduce((sum, share) => sum + share.value, 0);
  yield { what: `${what}: each second, together`, value, unit: "ms", atMost: IDLE_TARGET_MS_PER_SECOND };
}

/** The function that it returns gives the milliseconds used since. */
function startCounting({ agents, dbservers, coordinators }: TestCluster): () => RoleTimes {
  const since = (servers: readonly Server[]): (() => number) => {
    const processes = servers.map(({ process }) => process);
    const before = processorMs(processes);
    return () => processorMs(processes) - before;
  };
  const [agency, stores, coordinator] = [since(agents), since(dbservers), since(coordinators)];
  return () => ({ agency: agency(), "DB servers": stores(), coordinator: coordinator() });
}
