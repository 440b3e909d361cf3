/** A server that is busy stays in its place, and one whose disk is dead does not. */
import { expect, test, vi } from "vitest";
import { BATCH_SIZES, KEY_COST } from "../../dbserver/batch-sizes.ts";
import { Disk } from "../../dbserver/storage/disk.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, groupOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";

const ROLES = { leader: leaderOf, follower: followerOf };

test.each(Object.keys(ROLES))("while a %s's disk is behind, bulk writes wait and small ones do not", async (role) => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const [bulk, small] = [await KeyBook.create(cluster, { name: "bulk" }), await KeyBook.create(cluster)];
    await Promise.all([bulk.add(1), small.add(1)]);
    const before = [groupOf(cluster, bulk.collection), groupOf(cluster, small.collection)];
    const { disk } = ROLES[role as keyof typeof ROLES](cluster, bulk.collection);
    disk.pressure = "rising";
    const loading = bulk.add(1, { text: "x".repeat(BATCH_SIZES.bulkCost) });
    await world.sleep(4000);
    const startMs = world.nowMs;
    await small.add(10);
    expect(world.nowMs - startMs).toBeLessThan(500);
    await world.sleep(4000);
    expect(bulk.keys).toHaveLength(1);

    disk.pressure = "none";
    await loading;
    expect([groupOf(cluster, bulk.collection), groupOf(cluster, small.collection)]).toEqual(before);
  });
});

test("a follower whose disk never catches up is dropped in the end", async () => {
  await runStory({ dbServers: 2 }, async (cluster) => {
    const book = await KeyBook.create(cluster);
    await book.add(1);
    followerOf(cluster, book.collection).disk.pressure = "rising";
    await book.add(1, { text: "x".repeat(BATCH_SIZES.bulkCost) });
    expect(groupOf(cluster, book.collection).inSync).toHaveLength(1);
  });
});

test.each([
  { name: "stalls its writes keeps its place", fault: { pressure: "stalled" }, keepsPlace: true },
  { name: "does not answer is replaced", fault: { isHung: true }, keepsPlace: false },
])("a leader whose disk $name", async ({ fault, keepsPlace }) => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    await book.add(1);
    const leader = leaderOf(cluster, book.collection);
    Object.assign(leader.disk, fault);
    const writing = book.add(1);
    await world.sleep(15_000);
    expect([leaderOf(cluster, book.collection) === leader, book.keys.length]).toEqual([keepsPlace, keepsPlace ? 1 : 2]);
    Object.assign(leader.disk, { pressure: "none", isHung: false });
    await writing;
  });
});

test("no turn of any server writes much more than an entry, however many index entries a request gives", async () => {
  const mostKeys = new Map<unknown, number>();
  await runStory({}, async (cluster, world) => {
    const { put } = Disk.prototype;
    const spy = vi.spyOn(Disk.prototype, "put").mockImplementation(function (this: Disk, ...args) {
      mostKeys.set(world.events, (mostKeys.get(world.events) ?? 0) + 1);
      put.apply(this, args);
    });
    const { collection } = await KeyBook.create(cluster);
    const { send } = await cluster.connect();
    const onTags = (sparse: boolean) =>
      ({ type: "persistent", fields: ["tags[*]"], storedValues: [], unique: false, sparse }) as const;
    await send(({ indexes }) => indexes.ensure(collection.id, onTags(false)));
    const tagged = Array.from({ length: 300 }, (_, n) => ({
      _key: `k${n}`,
      tags: Array.from({ length: 100 }, (_, i) => `t${i}`),
    }));
    const follower = followerOf(cluster, collection);
    succeeded(await send(({ documents }) => documents.write(collection, inserts(tagged), {})));

    // What it misses meanwhile is small in bytes, so it will be sent all at once.
    follower.process?.kill();
    await send(({ indexes }) => indexes.ensure(collection.id, onTags(true)));
    const removals = tagged.map(({ _key: key }) => ({ kind: "remove", key }) as const);
    succeeded(await send(({ documents }) => documents.write(collection, removals, {})));
    cluster.start(follower);
    await comeToRest(cluster);
    spy.mockRestore();
  });
  expect([...mostKeys.values()].reduce((sum, keys) => sum + keys)).toBeGreaterThan(200_000);
  expect(Math.max(...mostKeys.values())).toBeLessThan(BATCH_SIZES.entryCost / KEY_COST);
});
