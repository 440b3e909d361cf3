/** RocksDB's own write stall, and the space that it frees. */
import { randomBytes } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { FAILED_AFTER_MS } from "../../common/timing.ts";
import { blockFlushes } from "../support/blocked-disk.ts";
import { clusterForTest } from "../support/fixtures.ts";
import { sample, scrape } from "../support/metrics.ts";
import type { Server } from "../support/server.ts";
import { waitFor } from "../support/waiting.ts";

const documentOf = (bytes: number) => ({ text: randomBytes(bytes / 2).toString("hex") });

test("a server whose flushes never end holds bulk writes back, then all; it stays alive, says so, and stops at once", async () => {
  const cluster = await clusterForTest({ dbservers: 1, flags: { dbserver: ["--memory", "256M"] } });
  const [client, server] = [cluster.client(), cluster.dbservers[0] as Server];
  for (const name of ["bulk", "small"]) await client.ok("POST", "/_api/collection", { name });
  await client.ok("POST", "/_api/document/small", { _key: "k" });
  blockFlushes(server);
  const metric = async (name: string) => sample(await scrape(client, "/_admin/metrics?serverId=DBServer0001"), name);
  const writeForEver = async (collection: string, bytes: number) => {
    for (;;) await client.ok("POST", `/_api/document/${collection}`, documentOf(bytes));
  };

  writeForEver("bulk", 200_000).catch(() => {});
  await waitFor("bulk writes to wait", async () => (await metric("zutano_bulk_wait_seconds_total")) > 1);
  await client.ok("POST", "/_api/document/small", documentOf(100));
  expect(await metric("zutano_rocksdb_writes_stopped")).toBe(0);

  writeForEver("small", 20_000).catch(() => {});
  await waitFor("all writes to stop", async () => (await metric("zutano_rocksdb_writes_stopped")) === 1);
  await sleep(2 * FAILED_AFTER_MS);
  expect(await metric("zutano_rocksdb_write_stalls_total")).toBeGreaterThan(0);
  expect((await client.get("/_api/document/small/k")).status).toBe(200);
  expect(cluster.agents[0]?.log).not.toContain("a server has stopped answering");

  const run = server.process;
  run?.signal("SIGTERM");
  await sleep(500);
  run?.signal("SIGTERM");
  expect(await waitFor("the second signal to end the server", () => run?.exit)).toEqual({
    code: null,
    signal: "SIGKILL",
  });
});

test.each([
  { size: "small", bytes: 1000 },
  { size: "large", bytes: 100_000 },
])("dropping a collection of $size documents frees its space on a server that nobody writes to", async ({ bytes }) => {
  const cluster = await clusterForTest({ dbservers: 1 });
  const [client, directory] = [cluster.client(), cluster.dbservers[0]?.spec.directory as string];
  const used = () =>
    readdirSync(directory).reduce(
      (sum, name) => sum + (statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0),
      0,
    );
  for (const name of ["kept", "dropped"]) await client.ok("POST", "/_api/collection", { name });
  for (let round = 0; round < 10; round++) {
    await client.ok("POST", "/_api/document/kept", documentOf(bytes));
    await client.ok(
      "POST",
      "/_api/document/dropped?silent=true",
      Array.from({ length: 1e6 / bytes }, () => documentOf(bytes)),
    );
  }
  await cluster.dbservers[0]?.restart("SIGTERM");
  const before = used();
  expect(before).toBeGreaterThan(10e6);
  await client.ok("DELETE", "/_api/collection/dropped");
  await waitFor("the space to be freed", () => used() < before / 4);
  expect((await client.ok("GET", "/_api/collection/kept/count")).count).toBe(10);
});
