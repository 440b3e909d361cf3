/** The agency's store is put back to what it was before copies fell behind, led and moved. */
import { expect, test } from "vitest";
import type { Machine, SimCluster } from "./cluster.ts";
import { copyOn, storedDocuments } from "./disks.ts";
import { Nemesis } from "./nemesis.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, groupOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { registers } from "./workloads/registers.ts";

/** Returns what stops every machine, puts the store back, and starts the agency and the coordinators again. */
function backUp(cluster: SimCluster): (isNoticed: boolean) => void {
  const restore = (cluster.all("agent")[0] as Machine).disk.checkpoint();
  return (isNoticed) => {
    for (const { process } of cluster.machines) process?.kill();
    restore(isNoticed);
    for (const machine of cluster.machines) if (machine.role !== "db") cluster.start(machine);
  };
}

test.each([
  { name: "the stale copy is back first", isNoticed: true, first: followerOf },
  { name: "only the leader can tell", isNoticed: false, first: leaderOf },
])("a copy that the old Plan has in sync is not promoted if $name", async ({ isNoticed, first }) => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    await book.add(5);
    const restore = backUp(cluster);
    const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    const early = first(cluster, book.collection);
    follower.process?.kill();
    await book.add(5);

    restore(isNoticed);
    cluster.start(early);
    await world.sleep(1000);
    leader.process?.kill();
    cluster.start(follower);
    await expect(book.lost()).rejects.toMatchObject({ errorNum: 1478 });
    cluster.start(leader);
    await comeToRest(cluster);
    expect(await book.lost()).toEqual([]);
  });
});

test("a server with a collection that the old Plan lacks is refused, however many ids have been issued since", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const old = await KeyBook.create(cluster, { name: "old" });
    const restore = backUp(cluster);
    const book = await KeyBook.create(cluster, { distributeShardsLike: old.collection.id });
    await book.add(5);
    const { inSync } = groupOf(cluster, old.collection);
    restore(true);
    await world.sleep(5000);

    const refusals: unknown[] = [];
    world.fail = (error) => void refusals.push(error);
    for (const machine of cluster.all("db")) cluster.start(machine);
    await world.sleep(10_000);
    Reflect.deleteProperty(world, "fail");
    expect(refusals.map(String)).toEqual(inSync.map(() => expect.stringContaining("store is older")));
    expect(storedDocuments(cluster, book.collection)).toHaveLength(5);
  });
});

test.each([true, false])(
  "running servers stop at an older store, even one whose revision has passed theirs (noticed: %s)",
  async (isNoticed) => {
    await runStory({ dbServers: 2 }, async (cluster, world) => {
      const [agent, coordinator] = [cluster.all("agent")[0] as Machine, cluster.all("coord")[0] as Machine];
      const restore = agent.disk.checkpoint();
      const book = await KeyBook.create(cluster);
      await book.add(5);
      const copies = () =>
        cluster.all("db").map((machine) => copyOn(machine, book.collection.shards[0]?.group ?? 0) !== undefined);
      for (const { process } of cluster.all("db")) process?.freeze(20_000);
      coordinator.process?.kill();
      agent.process?.kill();
      restore(isNoticed);
      // Each start of the agency raises its revision, and issues no id.
      for (let restarts = 0; restarts < 10; restarts++) {
        agent.process?.kill();
        cluster.start(agent);
        await world.sleep(500);
      }

      const stops: unknown[] = [];
      world.fail = (error) => void stops.push(error);
      await world.sleep(30_000);
      Reflect.deleteProperty(world, "fail");
      expect(stops.map(String)).toEqual([expect.stringContaining("set back"), expect.stringContaining("set back")]);
      expect(copies()).toEqual([true, true]);
    });
  },
);

test.each([1, 2, 3, 4, 5, 6, 7, 8])(
  "history %i stays linearizable, in whatever order the servers return",
  async (seed) => {
    const story = async (cluster: SimCluster) => {
      const { world } = cluster;
      const setting = { cluster, spec: { replicationFactor: 2 }, mayFail: true, losesAgency: false };
      const workload = await registers(setting);
      const restore = backUp(cluster);
      let isBusy = true;
      const client = async () => {
        for (; isBusy; await world.sleep(100)) await workload.step();
      };
      const clients = Promise.all([client(), client()]);
      await new Nemesis(cluster, { deeds: ["crash", "isolate", "move", "restart"], everyMs: 800, allSynced: true }).run(
        10_000,
      );

      restore(true);
      for (const machine of world.random.shuffled(cluster.all("db"))) {
        cluster.start(machine);
        await world.sleep(world.random.scale(100, 8000));
      }
      isBusy = false;
      await clients;
      await comeToRest(cluster);
      setting.mayFail = false;
      await workload.check();
      return world.counts.get("the store has been set back; each shard group waits until all its servers are heard");
    };
    expect(await runStory({ dbServers: 4, replaceAfterMs: 2000 }, story, seed)).toBe(1);
  },
);
