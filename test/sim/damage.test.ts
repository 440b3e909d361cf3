/** Chosen kinds of damage, in chosen places. Random faults flip bits too, but only where the cluster must bear it. */
import { expect, test } from "vitest";
import { numberKey } from "../../common/storage/key-value.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { documentKey } from "../../dbserver/storage/document-key.ts";
import type { CopyKeys } from "../../dbserver/storage/keys.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { copyOn, storedDocuments } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, groupOf, KeyBook, leaderOf, runStory } from "./story.ts";
import type { World } from "./world/world.ts";

const SCRUBBED = { dbServers: 2, scrub: { everyMs: 5000, bytesPerSecond: 1e7 } };
const ON_N = { type: "persistent", fields: ["n"], storedValues: [], unique: false, sparse: false } as const;
const ROLES = { leader: leaderOf, follower: followerOf };

type Place = (keys: CopyKeys, shard: number, index: number) => string;

/** The start of the keys of each part of a copy. */
const PLACES: Record<string, Place> = {
  documents: (keys, shard) => keys.documentsOf(shard, 0) + documentKey("k1005"),
  index: (keys, shard, index) => keys.generationOf(shard, 0) + numberKey(index),
  log: (keys) => keys.entry(8),
  bookkeeping: (keys) => keys.shards,
};

async function filledBook(cluster: SimCluster, replicationFactor = 2) {
  const book = await KeyBook.create(cluster, { replicationFactor });
  await (await cluster.connect()).send(({ indexes }) => indexes.ensure(book.collection.id, ON_N));
  await book.add(20, { n: 1 });
  const [{ id: shard, group } = { id: 0, group: 0 }] = book.collection.shards;
  const index = cluster.storedPlan().collections.get(book.collection.id)?.indexes?.[0]?.id ?? 0;
  /** Where that part begins among the machine's keys. */
  const find = (machine: Machine, place: string) =>
    machine.disk.contents.indexOf((PLACES[place] as Place)(copyOn(machine, group)?.keys as CopyKeys, shard, index));
  return { book, find };
}

async function untilFound(world: World): Promise<void> {
  expect(await world.until(() => world.counts.has("found damage"), 20_000)).toBe(true);
  await world.sleep(3000);
}

const everyPlace = Object.keys(ROLES).flatMap((role) => Object.keys(PLACES).map((place) => ({ role, place })));

test("a verification ends, and finds three copies alike, while writes and truncates go on", async () => {
  await runStory({ sizes: { ...BATCH_SIZES, sendBytes: 500 } }, async (cluster) => {
    const { book } = await filledBook(cluster, 3);
    const { id, servers } = groupOf(cluster, book.collection);
    const { send } = await cluster.connect();
    const truncate = () => send(({ collections }) => collections.truncate(book.collection, { waitForSync: false }));
    const [alike] = await Promise.all([send(({ agency }) => agency.verify(id)), book.add(10, { n: 2 }).then(truncate)]);
    expect(alike.toSorted()).toEqual(servers.toSorted());
  });
});

test.each(everyPlace)(
  "the scrub finds a bad block in the $place of a $role, which is rebuilt",
  async ({ role, place }) => {
    await runStory(SCRUBBED, async (cluster, world) => {
      const { book, find } = await filledBook(cluster);
      const victim = ROLES[role as keyof typeof ROLES](cluster, book.collection);
      victim.disk.flipBit(find(victim, place), 2);
      await untilFound(world);
      await book.add(5, { n: 2 });
      await comeToRest(cluster);
      expect(victim.disk.badBlocks).toEqual([]);

      cluster
        .all("db")
        .find((machine) => machine !== victim)
        ?.process?.kill();
      expect(await book.lost()).toEqual([]);
    });
  },
);

test.each(Object.keys(ROLES))("a %s whose read fails halfway through an entry stores none of it", async (role) => {
  await runStory({ dbServers: 2 }, async (cluster) => {
    const { book, find } = await filledBook(cluster);
    const victim = ROLES[role as keyof typeof ROLES](cluster, book.collection);
    // Applying an entry reads the index's sample of its values, which lies behind its entries.
    const start = victim.disk.contents.keys[find(victim, "index")]?.slice(0, 26) as string;
    victim.disk.badBlocks.push({ from: `${start}\xff`, to: `${start}\xff\xff` });
    for (let n = 0; n < 100; n++) await book.add(1, { n });
    expect(victim.disk.badBlocks).toEqual([]);
    await comeToRest(cluster);
    cluster
      .all("db")
      .find((machine) => machine !== victim)
      ?.process?.kill();
    expect(await book.lost()).toEqual([]);
  });
});

/** What no checksum can show, since it happened before the bytes were stored. */
const SILENT_HARM = [
  { harm: "a changed document", place: "documents", spoil: (text: unknown) => String(text).replace('"n":1', '"n":3') },
  { harm: "a missing document", place: "documents", spoil: () => undefined },
  { harm: "a missing index entry", place: "index", spoil: () => undefined },
];

test.each(SILENT_HARM.flatMap((harm) => Object.keys(ROLES).map((role) => ({ ...harm, role }))))(
  "of two copies, the $role's is rebuilt if it has $harm",
  async ({ role, place, spoil }) => {
    await runStory(SCRUBBED, async (cluster, world) => {
      const { book, find } = await filledBook(cluster);
      const before = storedDocuments(cluster, book.collection);
      const victim = ROLES[role as keyof typeof ROLES](cluster, book.collection);
      const { contents } = victim.disk;
      const key = contents.keys[find(victim, place)] as string;
      contents.set(key, spoil(contents.get(key)));
      await untilFound(world);
      await comeToRest(cluster);
      expect(storedDocuments(cluster, book.collection)).toEqual(before);
    });
  },
);

test("the only copy serves all but its hole, and is whole again once it is truncated", async () => {
  await runStory({ dbServers: 1 }, async (cluster, world) => {
    const { book, find } = await filledBook(cluster, 1);
    const server = leaderOf(cluster, book.collection);
    server.disk.flipBit(find(server, "documents"), 1);
    await expect(book.read("k1005")).rejects.toMatchObject({ errorNum: 1100 });
    await expect(book.lost()).rejects.toMatchObject({ errorNum: 1100 });
    expect(await Promise.all(["k1004", "k1006"].map((key) => book.read(key)))).not.toContain(undefined);
    await book.add(5, { n: 2 });
    await world.sleep(10_000);
    expect([world.counts.get("found damage"), server.disk.supersededStores]).toEqual([2, 1]);

    await (await cluster.connect()).send(({ collections }) =>
      collections.truncate(book.collection, { waitForSync: false }),
    );
    expect(await book.read("k1005")).toBeUndefined();
    await world.sleep(130_000);
    await comeToRest(cluster);
  });
});

test("a damaged leader lets a copy that had fallen behind catch up, and then gives way to it", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { book, find } = await filledBook(cluster);
    const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    follower.process?.kill();
    await book.add(5, { n: 2 });
    leader.disk.flipBit(find(leader, "documents"), 1);
    await expect(book.read("k1005")).rejects.toMatchObject({ errorNum: 1100 });

    cluster.start(follower);
    await world.sleep(5000);
    expect(await book.lost()).toEqual([]);
    await comeToRest(cluster);
  });
});

test("two servers that are damaged in different groups mend each other", async () => {
  await runStory(SCRUBBED, async (cluster, world) => {
    const books = [await KeyBook.create(cluster, { name: "a" }), await KeyBook.create(cluster, { name: "b" })];
    for (const [i, book] of books.entries()) {
      await book.add(10);
      const machine = cluster.all("db")[i] as Machine;
      const contents = copyOn(machine, groupOf(cluster, book.collection).id)?.keys.contents ?? "";
      machine.disk.flipBit(machine.disk.contents.indexOf(contents) + 3, 2);
    }
    for (const { disk } of cluster.all("db")) disk.compactInBackground();
    await untilFound(world);
    await comeToRest(cluster);
    for (const book of books) expect(await book.lost()).toEqual([]);
  });
});

test("a follower is not wiped for a leader's copy that turns out to be damaged too", async () => {
  await runStory({ dbServers: 2, sizes: { ...BATCH_SIZES, sendBytes: 200 } }, async (cluster, world) => {
    const { book, find } = await filledBook(cluster);
    const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    leader.disk.flipBit(find(leader, "documents") + 10, 1);
    follower.disk.flipBit(find(follower, "log"), 1);
    follower.disk.compactInBackground();
    await world.sleep(30_000);
    const [{ id, group } = { id: 0, group: 0 }] = book.collection.shards;
    expect(copyOn(follower, group)?.shard(id).documents).toHaveLength(book.keys.length);
  });
});

test("a leader and a follower that are wrong alike are both rebuilt from the third copy", async () => {
  await runStory({}, async (cluster) => {
    const { book, find } = await filledBook(cluster, 3);
    const before = storedDocuments(cluster, book.collection);
    for (const victim of [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)]) {
      const { contents } = victim.disk;
      const key = contents.keys[find(victim, "documents")] as string;
      contents.set(key, contents.getText(key)?.replace('"n":1', '"n":3'));
    }
    await (await cluster.connect()).send(({ agency }) => agency.verify(groupOf(cluster, book.collection).id));
    await comeToRest(cluster);
    expect(storedDocuments(cluster, book.collection)).toEqual(before);
  });
});

test("a server with no room to salvage its only copy waits until it has some", async () => {
  await runStory({ dbServers: 1 }, async (cluster, world) => {
    const { book, find } = await filledBook(cluster, 1);
    const { disk, process } = leaderOf(cluster, book.collection);
    await world.sleep(2000);
    disk.flipBit(find(leaderOf(cluster, book.collection), "log"), 1);
    disk.isFull = true;
    disk.compactInBackground();
    await world.sleep(10_000);
    disk.isFull = false;
    expect([await book.lost(), process?.alive]).toEqual([[], true]);
  });
});

const CUT = { isNoticed: true, isEarly: false, followerIs: "away", failsOnce: false };

test.each([
  { ...CUT, name: "is damaged from before the copy was made", isEarly: true },
  { ...CUT, name: "is damaged, and whose first read then fails,", failsOnce: true },
  { ...CUT, name: "is damaged, while a lagging copy has more,", followerIs: "behind" },
  { ...CUT, name: "was cut short without a trace", isNoticed: false, followerIs: "there" },
])(
  "a leader whose write-ahead log $name takes nothing from the other copy",
  async ({ isNoticed, isEarly, followerIs, failsOnce }) => {
    await runStory({ dbServers: 2 }, async (cluster, world) => {
      const checkpoints = () => new Map(cluster.all("db").map((machine) => [machine, machine.disk.checkpoint()]));
      await world.sleep(1000);
      const early = checkpoints();
      const book = await KeyBook.create(cluster);
      await book.add(5);
      const late = checkpoints();
      await book.add(5);
      const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
      if (followerIs !== "there") follower.process?.kill();
      if (followerIs === "behind") {
        await world.sleep(5000);
        expect(groupOf(cluster, book.collection).inSync).toHaveLength(1);
      }
      leader.process?.kill();
      (isEarly ? early : late).get(leader)?.(isNoticed);
      leader.disk.failsOnce = failsOnce;
      cluster.start(leader);
      await world.sleep(10_000);
      cluster.start(follower);
      await comeToRest(cluster);
      expect(await book.lost()).toEqual([]);
    });
  },
);
