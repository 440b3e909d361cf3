/** The agency's real stores, put back from a backup or damaged. The simulator has the histories. */
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import type { TestCluster } from "../support/cluster.ts";
import { DataTools } from "../support/data-tools.ts";
import { hasEtcd } from "../support/etcd.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { sample, scrape } from "../support/metrics.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";

/** `backUp` gives what restores the store, once everything has stopped. */
async function survivesRestore(cluster: TestCluster, backUp: () => Promise<() => Promise<void>>): Promise<void> {
  const [client, operator] = [cluster.client(), new Operator(cluster)];
  await client.ok("POST", "/_api/collection", { name: "c", replicationFactor: 2 });
  const { leader, followers } = await operator.firstShard("c");
  const [current, stale] = [await operator.serverNamed(leader), await operator.serverNamed(followers[0] as string)];
  const restore = await backUp();
  await stale.kill();
  await client.ok("POST", "/_api/document/c", { _key: "later" });

  await cluster.killAll();
  await restore();
  await cluster.etcd?.startAll();
  await Promise.all([...cluster.agents, ...cluster.coordinators, stale].map((server) => server.start()));
  const { status, body } = await client.get("/_api/document/c/later");
  expect([status, body.errorMessage]).toEqual([503, expect.stringContaining(`waits for ${leader}`)]);

  await current.start();
  expect((await client.get("/_api/document/c/later")).status).toBe(200);
  await operator.settled();
  expect(await operator.countAgreed("c")).toBe(1);
}

test("an older copy of the embedded store promotes no stale copy", async () => {
  const cluster = await clusterForTest({ dbservers: 2 });
  const directory = cluster.agents[0]?.spec.directory as string;
  await survivesRestore(cluster, async () => {
    cpSync(directory, `${directory}.backup`, { recursive: true });
    return async () => {
      rmSync(directory, { recursive: true });
      cpSync(`${directory}.backup`, directory, { recursive: true, preserveTimestamps: true });
    };
  });
});

test("writes that a rolled-back store has gone on without are set aside, and can be imported", async () => {
  const cluster = await clusterForTest({ dbservers: 2 });
  const [client, operator] = [cluster.client(), new Operator(cluster)];
  const directory = cluster.agents[0]?.spec.directory as string;
  await client.ok("POST", "/_api/collection", { name: "c", replicationFactor: 2 });
  const { leader, followers } = await operator.firstShard("c");
  const [better, stale] = [await operator.serverNamed(leader), await operator.serverNamed(followers[0] as string)];
  cpSync(directory, `${directory}.snapshot`, { recursive: true });
  await stale.kill();
  // More than one piece of the file.
  const query = `FOR n IN 1..1000 INSERT { text: REPEAT("ü", 500) } INTO c`;
  await client.ok("POST", "/_api/cursor", { query });

  await cluster.killAll();
  // A snapshot of the volume would keep the inode of this file, by which the store knows itself.
  for (const name of readdirSync(directory)) if (name !== "IDENTITY") rmSync(join(directory, name));
  cpSync(`${directory}.snapshot`, directory, { recursive: true, force: false });
  await Promise.all([...cluster.agents, ...cluster.coordinators, stale].map((server) => server.start()));
  await client.ok("POST", "/_api/document/c", { _key: "meanwhile" });

  await better.start();
  await operator.settled();
  expect(await operator.countAgreed("c")).toBe(1);
  expect(sample(await scrape(client, `/_admin/metrics?serverId=${leader}`), "zutano_set_aside_files")).toBe(1);
  const aside = join(better.spec.directory as string, "set-aside");
  const file = join(aside, readdirSync(aside)[0] as string);
  expect(better.log).toContain(file);
  await new DataTools(cluster).ok(`import --file ${file} --collection c --on-duplicate ignore`);
  expect(await operator.countAgreed("c")).toBe(1001);
});

describe.runIf(await hasEtcd())("etcd", () => {
  test("an older snapshot promotes no stale copy, and a mere restart is not taken for one", async () => {
    const cluster = await clusterForTest({ store: "etcd", dbservers: 2 });
    await cluster.killAll();
    await cluster.startAll();
    expect(cluster.logs(1000)).not.toContain("set back");
    await survivesRestore(cluster, () => (cluster.etcd as NonNullable<TestCluster["etcd"]>).backUp());
  });
});

test("an agency whose write-ahead log is damaged stays down until an operator has decided", async () => {
  const cluster = await clusterForTest({ dbservers: 1 });
  const [client, agent] = [cluster.client(), cluster.agents[0] as Server];
  const directory = agent.spec.directory as string;
  await client.ok("POST", "/_api/collection", { name: "c" });
  await client.ok("POST", "/_api/document/c", { _key: "k" });
  await client.ok("POST", "/_api/user", { user: "latest" });
  await cluster.killAll();
  const wal = join(directory, readdirSync(directory).find((name) => name.endsWith(".log")) as string);
  writeFileSync(wal, readFileSync(wal, "latin1").replace("latest", "latesu"), "latin1");

  for (const _restart of [1, 2]) await expect(agent.start()).rejects.toThrow("may lack its latest changes");
  rmSync(join(directory, "DAMAGED"));
  await cluster.startAll();
  expect(agent.log).toContain("the store has been set back");
  expect((await client.get("/_api/document/c/k")).status).toBe(200);
});
