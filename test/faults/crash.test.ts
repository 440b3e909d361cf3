/** SIGKILL during writes loses nothing that was acknowledged, and leaves the copies of every shard alike. */
import { describe, expect, onTestFinished, test } from "vitest";
import type { Client } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { hasEtcd } from "../support/etcd.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { waitFor } from "../support/waiting.ts";
import { Writers } from "./writers.ts";

const SHARDS = 6;
const COPIES = 2;
const WRITERS_PER_COORDINATOR = 4;
const WRITES_BETWEEN_CRASHES = 300;
/** A dozen restarts, each of which may wait for an election. */
const TIMEOUT_MS = 300_000;

type Crash = () => Promise<void>;

const scenarios = [
  {
    name: "every process at once, three times",
    crashes: (cluster: TestCluster): Crash[] =>
      Array.from({ length: 3 }, () => async () => {
        await cluster.killAll();
        await cluster.startAll();
      }),
  },
  {
    name: "every process in turn",
    crashes: (cluster: TestCluster): Crash[] =>
      [...cluster.servers, ...(cluster.etcd?.members ?? [])].map((victim) => async () => {
        await victim.kill();
        await cluster.startAll();
      }),
  },
];

interface Copy {
  readonly server: string;
  readonly leader: boolean;
  readonly count: number;
  readonly checksum: string;
}

/** The copies of each shard, once all are in sync again. */
function copiesInSync(client: Client): Promise<Copy[][]> {
  return waitFor(`${COPIES} in-sync copies of every shard`, async () => {
    const path = "/_api/collection/crash/checksum?details=true&withRevisions=true&withData=true";
    const { status, body } = await client.get<{ shards: Record<string, Copy[]> }>(path);
    const shards = status === 200 ? Object.values(body.shards) : [];
    return shards.length === SHARDS && shards.every((copies) => copies.length >= COPIES) && shards;
  });
}

const stores = [
  { store: "embedded", isAvailable: true },
  { store: "etcd", isAvailable: await hasEtcd() },
] as const;

for (const { store, isAvailable } of stores) {
  describe.runIf(isAvailable)(`on the ${store} store, SIGKILL of`, { timeout: TIMEOUT_MS }, () => {
    test.each(scenarios)("$name", async ({ crashes }) => {
      const cluster = await clusterForTest({ store, coordinators: 2 });
      const client = cluster.client();
      await client.ok("POST", "/_api/collection", { name: "crash", numberOfShards: SHARDS, replicationFactor: COPIES });

      const writers = new Writers([cluster.client(0), cluster.client(1)], "crash");
      onTestFinished(() => writers.stop());
      writers.start(WRITERS_PER_COORDINATOR);
      for (const crash of crashes(cluster)) {
        await writers.progress(WRITES_BETWEEN_CRASHES);
        await crash();
      }
      await writers.progress(WRITES_BETWEEN_CRASHES);
      await writers.stop();

      const shards = await copiesInSync(client);
      const { wrong, present } = await writers.audit(client);
      expect(wrong).toEqual([]);

      let stored = 0;
      for (const copies of shards) {
        const leaders = copies.filter((copy) => copy.leader);
        expect(leaders).toHaveLength(1);
        const { count, checksum } = leaders[0] as Copy;
        for (const copy of copies) expect(copy).toMatchObject({ count, checksum });
        stored += count;
      }
      expect(stored).toBe(present);
    });
  });
}
