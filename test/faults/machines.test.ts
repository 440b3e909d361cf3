/** Several DB servers on each machine. */
import { hostname } from "node:os";
import { expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { underTraffic } from "./traffic.ts";

const SHARDS = 6;

const cluster = useCluster({ dbservers: 2 });
const operator = new Operator(cluster);

/** For each shard, the machines of its in-sync copies. */
async function machinesOf(collection: string): Promise<string[]> {
  const machines = new Map((await operator.summary()).servers.map(({ name, machine }) => [name, machine]));
  const placements = await operator.placements(collection);
  return placements.map(({ leader, followers }) =>
    [leader, ...followers]
      .map((name) => (machines.get(name) === hostname() ? "here" : machines.get(name)))
      .sort()
      .join(" "),
  );
}

test("copies share the only machine, and are parted under traffic once there is another", async () => {
  await operator.client.ok("POST", "/_api/collection", { name: "old", numberOfShards: SHARDS, replicationFactor: 2 });
  expect(await machinesOf("old")).toEqual(Array(SHARDS).fill("here here"));

  const { problems } = await underTraffic(cluster, "old", async () => {
    for (let i = 0; i < 2; i++) await cluster.addDbServer((spec) => ({ ...spec, env: { ZUTANO_MACHINE: "there" } }));
    await expect.poll(() => machinesOf("old")).toEqual(Array(SHARDS).fill("here there"));
  });
  expect(problems).toEqual([]);
});

test("the loss of all DB servers of one machine, with their disks, loses nothing", async () => {
  await operator.client.ok("POST", "/_api/collection", { name: "new", numberOfShards: SHARDS, replicationFactor: 2 });
  const documents = await operator.countAgreed("old");

  const loseMachine = () => Promise.all(cluster.dbservers.slice(0, 2).map((server) => server.wipe()));
  expect((await underTraffic(cluster, "new", loseMachine)).problems).toEqual([]);
  expect(await operator.countAgreed("old")).toBe(documents);
  expect(await machinesOf("new")).toEqual(Array(SHARDS).fill("there there"));
});
