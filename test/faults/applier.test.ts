/** An applier whose source has trimmed its log, and whose own cluster restarts. It is driven from the shell. */
import { expect, test } from "vitest";
import { tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { applierState, caughtUp, contentsOf, stopped } from "../support/replicas.ts";
import { environmentFor } from "../support/shell-environment.ts";
import { countOf } from "../support/transactions.ts";

const source = useCluster({ dbservers: 1, flags: { dbserver: ["--shard-log.max-size", "20KiB"] } });
const replica = useCluster({ dbservers: 1, coordinators: 2 });

function shell(script: string, coordinator = 0): unknown {
  const { require } = environmentFor(replica.urls[coordinator] ?? "");
  const endpoint = `tcp://${source.coordinators[0]?.address}`;
  return new Function("replication", "endpoint", script)(require("@arangodb/replication"), endpoint);
}

const insert = (count: number) =>
  source
    .client()
    .ok("POST", "/_api/cursor", { query: `FOR n IN 1..${count} INSERT { text: REPEAT("x", 100) } INTO c` });

async function fallBehind(): Promise<void> {
  await caughtUp(source.client(), replica.client());
  shell("replication.applier.stop()");
  const from = await tickNow(source.client());
  await insert(1000);
  await expect.poll(async () => (await source.client().get(`/_api/changes?from=${from}&limit=1`)).status).toBe(410);
}

test("a sync can be left to run, and is asked after", async () => {
  await source.client().ok("POST", "/_api/collection", { name: "c", numberOfShards: 2 });
  await insert(5);
  const id = shell("return replication.sync({ endpoint, async: true })");
  let result: unknown;
  await expect.poll(() => (result = shell(`return replication.getSyncResult("${id}")`, 1))).not.toBe(false);
  expect(result).toMatchObject({ collections: [{ name: "c" }] });
  shell(`replication.applier.properties({ endpoint, idleMinWaitTime: 0.1, idleMaxWaitTime: 0.1 });
    replication.applier.start("${(result as { lastLogTick: string }).lastLogTick}")`);
});

test("past the source's log it stops, copies anew or skips, as its settings say", async () => {
  await fallBehind();
  shell("replication.applier.start()");
  expect((await stopped(replica.client())).lastError.errorNum).toBe(1414);
  expect(await countOf(replica.client(), "c")).toBe(5);

  shell("replication.applier.properties({ autoResync: true, incremental: true }); replication.applier.start()");
  expect(await caughtUp(source.client(), replica.client())).toMatchObject({ totalResyncs: 1, totalGaps: 0 });
  expect(await contentsOf(replica.client())).toEqual(await contentsOf(source.client()));

  await fallBehind();
  shell("replication.applier.properties({ requireFromPresent: false }); replication.applier.start()");
  expect((await caughtUp(source.client(), replica.client())).totalGaps).toBeGreaterThan(0);
  expect(await countOf(replica.client(), "c")).toBeLessThan(2005);
});

test("it outlives each coordinator, but a restart of the cluster only under autoStart", async () => {
  const follows = async (): Promise<void> => {
    const before = await countOf(replica.client(), "c");
    await insert(1);
    await caughtUp(source.client(), replica.client());
    expect(await countOf(replica.client(), "c")).toBe(before + 1);
  };
  const restart = () => replica.killAll().then(() => replica.startAll());
  for (const coordinator of replica.coordinators) {
    await coordinator.restart("SIGKILL");
    await follows();
  }
  await restart();
  expect((await stopped(replica.client())).lastError.errorNum).toBe(0);
  expect((await replica.client().post("/_api/document/c", {})).body).toMatchObject({ code: 403, errorNum: 1004 });

  await replica.client().ok("PUT", "/_api/replication/applier-config", { autoStart: true });
  await restart();
  await expect.poll(async () => (await applierState(replica.client())).running).toBe(true);
  await follows();
});

test("its position gets a second copy at its next start, once there is a second DB server", async () => {
  await replica.addDbServer();
  shell("replication.applier.stop(); replication.applier.start()");
  const properties = () => replica.client().ok("GET", "/_api/collection/_replication/properties");
  await expect.poll(properties).toMatchObject({ replicationFactor: 2 });
});
