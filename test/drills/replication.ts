/** How soon a change reaches a reader of the feed and a replica, and whether both stay right through minutes of faults. */
import { setTimeout as sleep } from "node:timers/promises";
import { quantile } from "../bench/report.ts";
import { anyOf } from "../faults/bank.ts";
import { BANK_CLUSTER } from "../faults/bank-run.ts";
import { REPLICA_CLUSTER, runReplicatedBank } from "../faults/replicated-bank.ts";
import { type ClusterOptions, startCluster, type TestCluster } from "../support/cluster.ts";
import { openStream } from "../support/feed.ts";
import { caughtUp } from "../support/replicas.ts";
import { countOf } from "../support/transactions.ts";
import type { Drill, Figure } from "./figure.ts";
import { writeWhenDue } from "./paced-writes.ts";

const WRITES_PER_SECOND = 2000;
/** The rate rises evenly through the warm-up, so that servers whose code is not compiled yet build up no backlog. */
const WARM_UP_MS = 16_000;
const MEASURED_MS = 20_000;
const LOOK_EVERY_MS = 100;
const KILLS = 12;

function onPair(
  [ours, theirs]: readonly [ClusterOptions, ClusterOptions],
  drill: (source: TestCluster, replica: TestCluster) => AsyncIterable<Figure>,
): Drill {
  return async function* () {
    const [source, replica] = await Promise.all([startCluster(ours), startCluster(theirs)]);
    try {
      yield* drill(source, replica);
    } finally {
      await Promise.all([source.stop(), replica.stop()]);
    }
  };
}

/** Single inserts at a fixed rate. A delay runs from the moment that a write was due, so a slow source counts too. */
export const feedLag = onPair([{}, { dbservers: 2 }], async function* (sources, replicas) {
  const [source, replica] = [sources.client(), replicas.client()];
  await source.ok("POST", "/_api/collection", { name: "c", numberOfShards: 6, replicationFactor: 2 });
  await replica.ok("PUT", "/_api/replication/make-follower", { endpoint: source.url });
  const stream = await openStream(source, "collections=c");
  const warmUp = (WRITES_PER_SECOND * WARM_UP_MS) / 2000;
  const total = warmUp + (WRITES_PER_SECOND * MEASURED_MS) / 1000;
  const startMs = performance.now();
  const dueMs = (n: number): number =>
    startMs + WARM_UP_MS * Math.sqrt(Math.min(n / warmUp, 1)) + (1000 * Math.max(n - warmUp, 0)) / WRITES_PER_SECOND;

  const readerMs: number[] = [];
  const read = async (): Promise<void> => {
    for await (const { data } of stream.events) {
      const n = Number(data?.new?.n);
      if (n >= warmUp && readerMs.push(performance.now() - dueMs(n)) === total - warmUp) return;
    }
  };
  const behindMs: number[] = [];
  const watch = async (): Promise<void> => {
    for (let count = 0; count < total; await sleep(LOOK_EVERY_MS)) {
      count = await countOf(replica, "c");
      if (count >= warmUp && count < total) behindMs.push(performance.now() - dueMs(count));
    }
  };
  const [writtenMs] = await Promise.all([
    writeWhenDue(source, total, dueMs).then(() => performance.now()),
    read(),
    watch(),
  ]);
  await caughtUp(source, replica);
  yield { what: "Writes a second", value: (1000 * (total - warmUp)) / (writtenMs - dueMs(warmUp)) };
  yield { what: "From a write to a reader of the feed: median", value: quantile(readerMs, 0.5), unit: "ms" };
  yield {
    what: "From a write to a reader of the feed: 99th percentile",
    value: quantile(readerMs, 0.99),
    unit: "ms",
    atMost: 250,
  };
  yield { what: "The replica is behind by: median", value: quantile(behindMs, 0.5), unit: "ms" };
  yield { what: "The replica is behind by: at most", value: Math.max(...behindMs), unit: "ms", atMost: 1000 };
});

export const replicatedBank = onPair([BANK_CLUSTER, REPLICA_CLUSTER], async function* (source, replica) {
  const victims = Array.from({ length: KILLS }, () => anyOf(["dbserver", "coordinator"] as const));
  const { problems, ...report } = await runReplicatedBank(source, replica, { victims, periodMs: 10_000 });
  for (const problem of problems.slice(0, 5)) console.error(problem);
  yield { what: "Kills on the source", value: KILLS };
  yield { what: "Kills on the replica", value: report.replicaKills };
  yield { what: "Shard moves on the source", value: report.moves };
  yield { what: "Changes in the feed", value: report.changes };
  yield { what: "Snapshots of the replica added up", value: report.replicaAudits };
  yield { what: "Wrong totals, and changes missed or repeated", value: problems.length, atMost: 0 };
});
