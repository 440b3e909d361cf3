import { expect, test } from "vitest";
import { followerOf, KeyBook, leaderOf, runStory } from "./story.ts";

const ROLES = { leader: leaderOf, follower: followerOf };

test.each(Object.keys(ROLES))(
  "a write outlives the %s's disk and the other copy's power together, with no operator",
  async (role) => {
    await runStory({}, async (cluster) => {
      const book = await KeyBook.create(cluster);
      const wiped = ROLES[role as keyof typeof ROLES](cluster, book.collection);
      await book.add(10);
      for (const machine of cluster.machines) {
        machine.process?.kill(true);
        machine.disk.losePower("all");
        machine.boots++;
      }
      wiped.disk = cluster.newDisk();
      for (const machine of cluster.machines) cluster.start(machine);
      expect(await book.lost()).toEqual([]);
    });
  },
);

test("under --durability background, a loss of power takes the latest writes, but none that waited for a sync", async () => {
  await runStory({ durability: "background" }, async (cluster) => {
    const [synced, hasty] = [
      await KeyBook.create(cluster, { name: "a", waitForSync: true }),
      await KeyBook.create(cluster),
    ];
    await synced.add(10);
    await hasty.add(10);
    for (const machine of cluster.all("db")) {
      machine.process?.kill(true);
      machine.disk.losePower("all");
      machine.boots++;
      cluster.start(machine);
    }
    expect(await synced.lost()).toEqual([]);
    expect(await hasty.lost()).not.toEqual([]);
  });
});

test("a leader that lost such writes waits for a silent follower that may have them", async () => {
  await runStory({ durability: "background" }, async (cluster) => {
    const book = await KeyBook.create(cluster);
    const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    await book.add(10);
    follower.process?.freeze(10_000);
    leader.process?.kill(true);
    leader.disk.losePower("all");
    leader.boots++;
    cluster.start(leader);
    expect(await book.lost()).toEqual([]);
  });
});
