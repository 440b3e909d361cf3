/** Reshards, with something staged at each of the moments that random faults seldom hit. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { SOURCES_KEPT_MS } from "../../common/plan/reshards.ts";
import type { Coordinator } from "../../coordinator/coordinator.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Connection, Machine, SimCluster } from "./cluster.ts";
import { copyOn, storedDocuments } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { KeyBook, leaderOf, runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");
const ALL_KEYS = "FOR d IN book SORT d._key RETURN d._key";
const UNIQUE = { type: "persistent", fields: ["by"], storedValues: [], unique: true, sparse: true };

/** Calls `act` as the first such call is sent. */
function onCall(cluster: SimCluster, method: string, act: (from: Machine, to: Machine) => void): void {
  cluster.network.onSend = ({ from, to, bytes }) => {
    if (!FRAME.decode(bytes).calls.some((call) => call.method === method)) return;
    cluster.network.onSend = undefined;
    act(from.host as Machine, to?.host as Machine);
  };
}

async function ended(cluster: SimCluster, id: number | undefined) {
  const job = () => cluster.storedPlan().jobs.get(id ?? 0);
  await cluster.world.until(() => job()?.endedAtMs !== undefined, 60_000, 50);
  return job();
}

async function reshard(cluster: SimCluster, collection: CollectionRecord, numberOfShards: number): Promise<void> {
  expect(await ended(cluster, await cluster.reshard(collection, numberOfShards))).toMatchObject({ status: "Finished" });
}

async function bookOf(cluster: SimCluster, count: number): Promise<KeyBook> {
  const book = await KeyBook.create(cluster, { numberOfShards: 2 });
  await book.add(count);
  return book;
}

async function ask<T>(cluster: SimCluster, request: (coordinator: Coordinator) => Promise<T>): Promise<T> {
  return (await cluster.connect()).send(request);
}

test.each([
  { name: "commits", updated: "k1001", errorNum: undefined },
  { name: "conflicts with a write from before the switches", updated: "k1002", errorNum: 1200 },
  { name: "conflicts with a write from between them", updated: "k1003", errorNum: 1200 },
])("a transaction from before two reshards keeps its snapshot, and $name", async ({ updated, errorNum }) => {
  await runStory({}, async (cluster) => {
    const book = await bookOf(cluster, 12);
    const { collection } = book;
    const seen = [...book.keys, "own"];
    const { send, coordinator } = await cluster.connect();
    const transaction = await send(({ transactions }) => transactions.begin(termsFor([collection], "write")));
    succeeded(await send(() => transaction.documents.write(collection, inserts([{ _key: "own" }]), {})));
    for (const [key, numberOfShards] of Object.entries({ k1002: 5, k1003: 3 })) {
      succeeded(await send(({ documents }) => documents.write(collection, [{ kind: "remove", key }], {})));
      await book.add(3);
      await reshard(cluster, collection, numberOfShards);
    }
    await book.add(3);

    expect(await send(() => aql(coordinator, ALL_KEYS, {}, { transaction }))).toEqual(seen);
    expect(await send(() => aql(coordinator, "RETURN LENGTH(book)", {}, { transaction }))).toEqual([seen.length]);
    const update = { kind: "update", key: updated, document: { n: 1 } } as const;
    const [outcome] = await send(() => transaction.documents.write(collection, [update], {}));
    expect(outcome?.error?.errorNum).toBe(errorNum);
    await send(() => transaction.commit());
    expect(await book.lost()).toEqual(["k1002", "k1003"]);
    expect(await book.read("own")).toBeDefined();
  });
});

test.each([
  { work: "reshard", access: "write" },
  { work: "reshard", access: "exclusive" },
  { work: "reshard that makes its unique index global", access: "write" },
  { work: "move", access: "write" },
  { work: "move", access: "exclusive" },
] as const)("an idle $access transaction keeps its locks through a $work", async ({ work, access }) => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    const { collection } = book;
    await book.add(1);
    if (work.includes("unique")) await ask(cluster, ({ indexes }) => indexes.ensure(collection.id, UNIQUE));
    const [holder, rival] = await Promise.all(cluster.all("coord").map((machine) => cluster.connect(machine)));
    const { send } = holder as Connection;
    const update = (by: string) => [{ kind: "update", key: "k1000", document: { by } }] as const;
    const stream = await send(({ transactions }) => transactions.begin(termsFor([collection], access)));
    succeeded(await send(() => stream.documents.write(collection, update("holder"), {})));
    const waiting = (rival as Connection).send(({ documents }) => documents.write(collection, update("rival"), {}));

    if (work === "reshard") await reshard(cluster, collection, 3);
    // That one cannot get on until the transaction has ended.
    if (work.includes("unique")) await cluster.reshard(collection, 3);
    for (const { id: server } of work === "move" ? cluster.storedPlan().serversIn("DBServer") : [])
      await ended(cluster, await cluster.command({ kind: "startJobs", tasks: [{ type: "resignLeadership", server }] }));
    await world.sleep(4000);
    await send(() => stream.commit());
    succeeded(await waiting);
    expect(await book.read("k1000")).toContain('"by":"rival"');
  });
});

test("a restore that refills a collection outlasts what a reshard does to that", async () => {
  await runStory({}, async (cluster, world) => {
    const { collection } = await KeyBook.create(cluster);
    await ask(cluster, ({ indexes }) => indexes.ensure(collection.id, UNIQUE));
    const scope = { replace: [], refill: ["book"], append: [], refer: [], replaceGraphs: [] };
    const restore = (await cluster.command({ kind: "beginRestore", database: 1, scope })) as number;
    const standIn = cluster.storedPlan().collectionNamed(restore, "book") as CollectionRecord;
    const loaded = inserts(["a", "b", "c"].map((_key) => ({ _key, by: _key })));
    succeeded(await ask(cluster, ({ documents }) => documents.write(standIn, loaded, {})));

    const job = await cluster.reshard(collection, 3);
    await world.sleep(20_000);
    expect(cluster.storedPlan().jobs.get(job ?? 0)?.reason).toBe("waiting for a restore to end");
    await ask(cluster, ({ agency }) => agency.change({ kind: "finishRestore", restore, alsoRefill: [] }));
    expect(await ended(cluster, job)).toMatchObject({ status: "Finished" });
    await comeToRest(cluster);
    expect(await ask(cluster, (coordinator) => aql(coordinator, ALL_KEYS))).toEqual(["a", "b", "c"]);
  });
});

test("the old shards show a timestamp from after the switch", async () => {
  await runStory({}, async (cluster) => {
    const book = await bookOf(cluster, 6);
    const old = book.collection;
    await reshard(cluster, old, 3);
    succeeded(await ask(cluster, ({ documents }) => documents.write(old, [{ kind: "remove", key: "k1000" }], {})));
    await book.add(6);
    const tick = await ask(cluster, ({ feed }) => feed.now(1));
    const then = book.keys.slice(1);
    await book.add(6);

    const texts = await ask(cluster, ({ past }) => past.read(old, tick, book.keys));
    expect(texts.map((text) => JSON.parse(text)._key).sort()).toEqual(then);
  });
});

test("a write whose answer is lost at the switch is made once", async () => {
  await runStory({}, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "book" })) as CollectionRecord;
    const { send } = await cluster.connect();
    const [coordinator, leader] = [cluster.all("coord")[0] as Machine, leaderOf(cluster, collection)];
    const job = cluster.reshard(collection, 2);
    onCall(cluster, "Write", () => {
      cluster.network.partition((from, to) => from === leader.name && to === coordinator.name, 2000);
      world.at(world.nowMs + 1500, () => cluster.network.breakLinks(coordinator.name, 1));
    });
    const writing = send(({ documents }) => documents.write(collection, inserts([{ n: 1 }]), {}));
    expect(await ended(cluster, await job)).toMatchObject({ status: "Finished" });
    expect(storedDocuments(cluster, collection)).toHaveLength(1);

    const [outcome] = succeeded(await writing);
    expect(storedDocuments(cluster, collection)).toMatchObject([{ _key: outcome?.key }]);
  });
});

test("a commit that is prepared in a source when it is sealed reaches the heirs", async () => {
  await runStory({ dbServers: 4 }, async (cluster) => {
    const spec = { replicationFactor: 1 };
    const small = (await cluster.createCollection({ name: "small", ...spec })) as CollectionRecord;
    const large = (await cluster.createCollection({ name: "large", ...spec })) as CollectionRecord;
    const { send } = await cluster.connect();
    const stream = await send(({ transactions }) => transactions.begin(termsFor([small, large], "write")));
    succeeded(await send(() => stream.documents.write(large, inserts([{ text: "x".repeat(1000) }]), {})));
    succeeded(await send(() => stream.documents.write(small, inserts([{ _key: "k" }]), {})));

    // The driver has caught up. Its report is held up for less than it rests, and the decision for much longer.
    let committing: Promise<void> | undefined;
    const calls: string[] = [];
    const home = [cluster.storedPlan().groups.get(small.shards[0]?.group ?? 0)?.leader as string];
    await cluster.command({ kind: "setMaintenance", durationMs: 60_000 });
    const placements = [home, home];
    const job = await cluster.command({ kind: "startReshard", collection: small.id, placements, documents: 0 });
    await cluster.world.sleep(1000);
    await cluster.command({ kind: "setMaintenance", durationMs: 0 });
    onCall(cluster, "ReportReshard", () => {
      cluster.all("agent")[0]?.process?.freeze(20);
      leaderOf(cluster, large).process?.freeze(400);
      committing = send(() => stream.commit());
      cluster.network.onSend = ({ bytes }) => void calls.push(...FRAME.decode(bytes).calls.map(({ method }) => method));
    });
    expect(await ended(cluster, job)).toMatchObject({ status: "Finished" });
    await committing;
    const steps = calls.filter((method) => ["Prepare", "SealSource", "Resolve"].includes(method));
    expect([...new Set(steps)]).toEqual(["Prepare", "SealSource", "Resolve"]);
    expect(storedDocuments(cluster, small)).toMatchObject([{ _key: "k" }]);
  });
});

test("once the switch is decided, clients go on without the agency", async () => {
  await runStory({}, async (cluster, world) => {
    const book = await bookOf(cluster, 10);
    const agent = cluster.all("agent")[0] as Machine;
    onCall(cluster, "SealSource", () => world.at(world.nowMs + 2, () => agent.process?.kill()));
    const job = await cluster.reshard(book.collection, 3);
    await world.until(() => !agent.process?.alive, 10_000, 1);
    await book.add(10);
    expect(await book.lost()).toEqual([]);
    expect(cluster.storedPlan().reshards.get(job ?? 0)?.phase).toBe("switching");

    cluster.start(agent);
    expect(await ended(cluster, job)).toMatchObject({ status: "Finished" });
  });
});

test("nobody sees half of a switch that took several writes and was cut short", async () => {
  await runStory({ agents: 2 }, async (cluster, world) => {
    const book = await bookOf(cluster, 5);
    for (let i = 0; i < 140; i++)
      await cluster.createCollection({ name: `like${i}`, distributeShardsLike: book.collection.id });
    const { coordinator } = await cluster.connect();
    const countsIn = ({ collections }: Coordinator["plan"]) =>
      [...new Set([...collections.values()].map(({ shards }) => shards.length))].join();
    const seen = new Set<string>();
    coordinator.inner.links.membership.onPlanChange(() => seen.add(countsIn(coordinator.plan)));

    const job = await cluster.reshard(book.collection, 3);
    const isDecided = () => cluster.etcd.rows.get(`reshards/${job}`)?.includes("switching") === true;
    expect(await world.until(isDecided, 30_000, 0.2)).toBe(true);
    for (const { process } of cluster.all("agent")) process?.kill();
    await world.sleep(100);
    expect(countsIn(cluster.storedPlan())).toContain(",");
    for (const agent of cluster.all("agent")) cluster.start(agent);

    expect(await ended(cluster, job)).toMatchObject({ status: "Finished" });
    expect([...seen]).toEqual(["2", "3"]);
    expect(await book.lost()).toEqual([]);
  });
});

test("a store that is set back to before the switch switches again, and the job cannot be cancelled", async () => {
  await runStory({}, async (cluster, world) => {
    const book = await bookOf(cluster, 5);
    await cluster.command({ kind: "setMaintenance", durationMs: 3000 });
    const job = (await cluster.reshard(book.collection, 3)) as number;
    await world.sleep(1000);
    const restore = (cluster.all("agent")[0] as Machine).disk.checkpoint();
    await ended(cluster, job);
    await book.add(5);

    for (const { process } of cluster.machines) process?.kill();
    restore(true);
    for (const machine of cluster.machines) if (machine.role !== "db") cluster.start(machine);
    expect(await cluster.command({ kind: "cancelJob", job })).toBeUndefined();
    for (const machine of cluster.all("db")) cluster.start(machine);
    await book.add(5);
    await comeToRest(cluster);
    expect(await book.lost()).toEqual([]);
    expect(cluster.storedPlan().jobs.get(job)?.status).toBe("Finished");
  });
});

test("one key in two sources fails the job, and both documents stay", async () => {
  await runStory({}, async (cluster) => {
    const spec = { name: "book", numberOfShards: 4, shardKeys: ["owner"] };
    const collection = (await cluster.createCollection(spec)) as CollectionRecord;
    const twins = inserts(["ann", "bob", "cyd", "dee"].map((owner) => ({ _key: "twin", owner })));
    await ask(cluster, ({ documents }) => documents.write(collection, twins, { isRestore: true }));
    const stored = storedDocuments(cluster, collection);
    expect(stored.length).toBeGreaterThan(1);

    const job = await ended(cluster, await cluster.reshard(collection, 1));
    expect(job).toMatchObject({ status: "Failed", reason: expect.stringContaining("have the key 'twin'") });
    await comeToRest(cluster);
    expect(storedDocuments(cluster, collection)).toEqual(stored);
    expect(cluster.storedPlan().groups.size).toBe(4);
  });
});

test("the old shards stay for a cursor that began on them, and then only their logs do, for the feed", async () => {
  await runStory({}, async (cluster, world) => {
    const book = await bookOf(cluster, 0);
    const from = await ask(cluster, ({ feed }) => feed.now(1));
    await book.add(4);
    const oldDocuments = () =>
      book.collection.shards.flatMap(({ id, group }) =>
        cluster.all("db").flatMap((machine) => copyOn(machine, group)?.shard(id).documents ?? []),
      );

    let isFirst = true;
    const { process } = cluster.all("coord")[0] as Machine;
    const pause = async () => {
      if (isFirst) await new Promise<void>((resolve) => process?.clock.after(1.5 * SOURCES_KEPT_MS, resolve));
      isFirst = false;
    };
    const text = "FOR d IN book FOR i IN 1..50000 RETURN d._key";
    const reading = ask(cluster, (coordinator) => aql(coordinator, text, {}, { pause }));
    await world.sleep(500);
    await reshard(cluster, book.collection, 3);
    await book.add(4);
    expect(await reading).toHaveLength(4 * 50_000);
    expect(oldDocuments()).toHaveLength(8);

    expect(await world.until(() => oldDocuments().length === 0, 1.5 * SOURCES_KEPT_MS, 5000)).toBe(true);
    const told = await ask(cluster, async ({ feed }) => {
      const keys: string[] = [];
      const terms = { database: 1, from, limit: 100, maxBytes: 1e6, wants: () => true, wantsGraphs: true };
      for await (const events of feed.page(terms))
        keys.push(...events.map((event) => (event.kind === "document" ? event.key : event.kind)));
      return keys;
    });
    expect(told).toEqual(book.keys);
  });
});

test("without a reader of the feed, nothing is left of the old groups", async () => {
  await runStory({}, async (cluster, world) => {
    const book = await bookOf(cluster, 4);
    await reshard(cluster, book.collection, 5);
    await reshard(cluster, book.collection, 3);
    await world.sleep(1.1 * SOURCES_KEPT_MS);
    const { groups, reshards } = cluster.storedPlan();
    expect([groups.size, reshards.size]).toEqual([3, 0]);
    expect(await ask(cluster, (coordinator) => aql(coordinator, ALL_KEYS))).toEqual(book.keys);
  });
});
