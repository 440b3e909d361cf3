/** The agency's store is rolled back beneath its files, so that only the servers can tell. */
import { expect, test } from "vitest";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import type { PlanMark } from "../../proto/generated/messages.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { copyOn, machineOf, storedDocuments } from "./disks.ts";
import { Nemesis } from "./nemesis.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, groupOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

/**
 * Returns what rolls the store back to now. That stops all machines but the `spared`, and starts the agency and the
 * coordinators again. It gives a list, to which the reason of each server that stops or is refused is added.
 */
function snapshotAgency(cluster: SimCluster): (spared?: readonly Machine[]) => string[] {
  const restore = (cluster.all("agent")[0] as Machine).disk.checkpoint();
  return (spared = []) => {
    for (const machine of cluster.machines) if (!spared.includes(machine)) machine.process?.kill();
    restore(false);
    for (const machine of cluster.machines) if (machine.role !== "db") cluster.start(machine);
    const stops: string[] = [];
    const fail = cluster.world.fail.bind(cluster.world);
    cluster.world.fail = (error) =>
      /lost or set back|is older/.test(String(error)) ? void stops.push(String(error)) : fail(error);
    return stops;
  };
}

function keysSetAside(cluster: SimCluster, ending = ""): string[] {
  const files = cluster.all("db").flatMap(({ disk }) => [...disk.keptFiles]);
  const lines = files.flatMap(([name, text]) => (name.endsWith(ending) ? text.split("\n") : []));
  return lines.flatMap((line) => (line === "" ? [] : JSON.parse(line)._key));
}

async function restart(cluster: SimCluster, machine: Machine, times: number): Promise<void> {
  for (let done = 0; done < times; done++) {
    machine.process?.kill();
    cluster.start(machine);
    await cluster.world.sleep(1000);
  }
}

/** The stale copy misses the last five of ten keys, and the snapshot has it in sync. */
async function leaveOneBehind(cluster: SimCluster, staleOf = followerOf) {
  const book = await KeyBook.create(cluster);
  await book.add(5);
  const copies = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
  const stale = staleOf(cluster, book.collection);
  const rollBack = snapshotAgency(cluster);
  stale.process?.kill();
  await book.add(5);
  await cluster.world.sleep(100);
  const others = cluster.all("db").filter((machine) => !copies.includes(machine));
  return { book, rollBack, stale, better: copies.find((machine) => machine !== stale) as Machine, others };
}

test.each([
  { witness: "a DB server without a copy, as it starts", role: "db", keepsRunning: false, agencyRestarts: 0 },
  { witness: "the same, after the store has passed its revision", role: "db", keepsRunning: false, agencyRestarts: 9 },
  { witness: "a DB server without a copy that has kept running", role: "db", keepsRunning: true, agencyRestarts: 0 },
  { witness: "a coordinator that has kept running", role: "coord", keepsRunning: true, agencyRestarts: 0 },
])("a stale copy is not promoted if the only witness is $witness", async ({ role, keepsRunning, agencyRestarts }) => {
  await runStory({}, async (cluster, world) => {
    const { book, rollBack, stale, better, others } = await leaveOneBehind(cluster);
    const witness = (role === "db" ? others : cluster.all("coord"))[0] as Machine;
    const stops = rollBack(keepsRunning ? [witness] : []);
    await restart(cluster, cluster.all("agent")[0] as Machine, agencyRestarts);
    for (const machine of [witness, stale]) cluster.start(machine);
    await world.sleep(10_000);
    expect(stops).toHaveLength(Number(keepsRunning));

    if (role === "coord") cluster.start(witness);
    await expect(book.lost()).rejects.toMatchObject({ errorNum: 1478 });
    for (const machine of [better, witness, ...others]) cluster.start(machine);
    await comeToRest(cluster);
    expect([await book.lost(), keysSetAside(cluster)]).toEqual([[], []]);
  });
});

test.each([
  { name: "in a later epoch", staleOf: followerOf, epochsBefore: 0, epochsAfter: 0 },
  { name: "in an epoch of the same number", staleOf: leaderOf, epochsBefore: 0, epochsAfter: 0 },
  { name: "in a far earlier epoch", staleOf: followerOf, epochsBefore: 70, epochsAfter: 0 },
  { name: "in a far later epoch", staleOf: followerOf, epochsBefore: 0, epochsAfter: 70 },
])("the better copy's documents are set aside if the stale one has taken writes $name", async (story) => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { book, rollBack, stale, better } = await leaveOneBehind(cluster, story.staleOf);
    await restart(cluster, better, story.epochsBefore);
    const before = [...book.keys];
    rollBack();
    cluster.start(stale);
    await book.add(5);
    await restart(cluster, stale, story.epochsAfter);

    // It dies as it writes the files.
    cluster.start(better);
    await world.sleep(70);
    expect(keysSetAside(cluster)).toEqual([]);
    await restart(cluster, better, 1);
    await comeToRest(cluster);
    expect([await book.lost(), keysSetAside(cluster)]).toEqual([before.slice(5), before]);
  });
});

test.each([
  { name: "as it starts", keepsRunning: false },
  { name: "that has kept running", keepsRunning: true },
])("a follower $name sets aside what it holds of a change that the agency never told it", async ({ keepsRunning }) => {
  await runStory({}, async (cluster, world) => {
    const book = await KeyBook.create(cluster, { replicationFactor: 3 });
    const machines = groupOf(cluster, book.collection).servers.map((server) => machineOf(cluster, server));
    const [leader, stale, follower] = machines as [Machine, Machine, Machine];
    await book.add(5);
    const rollBack = snapshotAgency(cluster);
    stale.process?.kill();
    cluster.network.partition((from, to) => from === "agent1" && to === follower.name, 3000);
    // The follower has this entry before the stale copy is dropped, and no other comes after it.
    await book.add(1);
    expect(groupOf(cluster, book.collection).inSync).toHaveLength(2);
    if (keepsRunning) follower.process?.freeze(20_000);
    const stops = rollBack(keepsRunning ? [follower] : []);
    if (keepsRunning) cluster.network.breakLinks(follower.name, 1);
    cluster.start(stale);
    await world.sleep(30_000);
    expect(stops).toHaveLength(Number(keepsRunning));

    // The leader stays away, as if it were lost.
    cluster.start(follower);
    await world.sleep(10_000);
    expect([leader.process?.alive, await book.lost()]).toEqual([false, book.keys.slice(5)]);
    expect(keysSetAside(cluster)).toEqual(book.keys);
  });
});

test.each(["prepared", "committed"])(
  "the changes of a %s transaction that wait in the log are set aside",
  async (state) => {
    await runStory(
      { dbServers: 2, sizes: { ...BATCH_SIZES, entryChanges: 1, uncommittedCost: 1 } },
      async (cluster, world) => {
        const notes = (await cluster.createCollection({ name: "notes" })) as CollectionRecord;
        const { book, rollBack, stale, better } = await leaveOneBehind(cluster);
        const { send } = await cluster.connect();
        const stream = await send(({ transactions }) =>
          transactions.begin(termsFor([book.collection, notes], "write")),
        );
        const added = [..."abcdefghij"];
        const operations = [...inserts(added.map((_key) => ({ _key }))), { kind: "remove", key: "k1000" } as const];
        succeeded(await send(() => stream.documents.write(book.collection, operations, {})));
        // The branch with the most to write is the one that decides.
        if (state === "prepared")
          succeeded(await send(() => stream.documents.write(notes, inserts([{ text: "x".repeat(10_000) }]), {})));

        send(() => stream.commit()).catch(() => {});
        const { id, group } = book.collection.shards[0] as ShardRecord;
        const isDue = (copy = copyOn(better, group)): boolean =>
          state === "prepared"
            ? copy?.records.some((name) => name.startsWith("pending/")) === true
            : copy?.shard(id).count !== 10;
        expect(await world.until(isDue, 5000, 0.1)).toBe(true);
        rollBack();
        cluster.start(stale);
        await book.add(1);
        cluster.start(better);
        await comeToRest(cluster);

        expect(keysSetAside(cluster, `-${state}.jsonl`)).toEqual(added);
        expect(keysSetAside(cluster, `-${state}-removals.jsonl`)).toEqual(["k1000"]);
      },
    );
  },
);

const SHARE = ["a", "b", "c"];

/** Commits a transaction which `decider` decides, and resolves once `notes` has prepared its share. */
async function beginCommit(cluster: SimCluster, decider: CollectionRecord, notes: CollectionRecord) {
  const { send } = await cluster.connect();
  const stream = await send(({ transactions }) => transactions.begin(termsFor([decider, notes], "write")));
  const large = inserts([{ _key: "large", text: "x".repeat(10_000) }]);
  succeeded(await send(() => stream.documents.write(decider, large, {})));
  succeeded(await send(() => stream.documents.write(notes, inserts(SHARE.map((_key) => ({ _key }))), {})));
  const acknowledged = send(() => stream.commit()).then(
    () => true,
    () => false,
  );
  expect(await cluster.world.until(() => hasRecord(cluster, notes, "pending/"), 5000, 0.1)).toBe(true);
  return { acknowledged };
}

function hasRecord(cluster: SimCluster, collection: CollectionRecord, prefix: string): boolean {
  const copy = copyOn(leaderOf(cluster, collection), groupOf(cluster, collection).id);
  return copy?.records.some((name) => name.startsWith(prefix)) === true;
}

test.each([
  { when: "before the participant asks", asksFirst: false, restarts: 0, entryChanges: 2000 },
  { when: "long after the participant has asked", asksFirst: true, restarts: 0, entryChanges: 2000 },
  { when: "after the participant has asked and restarted", asksFirst: true, restarts: 1, entryChanges: 1 },
])("a share that a stale decider aborts is set aside if the better copy returns $when", async (story) => {
  await runStory({ sizes: { ...BATCH_SIZES, entryChanges: story.entryChanges } }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    const notes = (await cluster.createCollection({ name: "notes", replicationFactor: 1 })) as CollectionRecord;
    const [better, stale] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    const participant = leaderOf(cluster, notes);
    expect([better, stale]).not.toContain(participant);
    await world.sleep(100);
    const rollBack = snapshotAgency(cluster);
    // It would be a witness if it saw the stale copy dropped.
    cluster.network.partition((from, to) => from === "agent1" && to === participant.name, 5000);
    stale.process?.kill();
    await book.add(1);
    const { acknowledged } = await beginCommit(cluster, book.collection, notes);
    await world.until(() => hasRecord(cluster, book.collection, "decision/"), 5000, 0.1);
    participant.process?.kill();
    expect(await acknowledged).toBe(true);

    rollBack();
    cluster.start(stale);
    await book.add(1);
    if (story.asksFirst) {
      cluster.start(participant);
      await world.sleep(300_000);
      expect([hasRecord(cluster, notes, "pending/"), keysSetAside(cluster)]).toEqual([false, []]);
      await restart(cluster, participant, story.restarts);
    }
    cluster.start(better);
    await world.sleep(5000);
    cluster.start(participant);
    await world.sleep(20_000);
    await comeToRest(cluster);
    expect([storedDocuments(cluster, notes), keysSetAside(cluster, "-aborted.jsonl")]).toEqual([[], SHARE]);
    expect(keysSetAside(cluster)).toContain("large");
    expect(hasRecord(cluster, notes, "aborted/")).toBe(false);
  });
});

test.each([
  { past: "never", setsBack: false },
  { past: "earlier", setsBack: true },
])("the share of a dead coordinator's transaction goes quietly if the store was $past set back", async (story) => {
  await runStory({}, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    const { collection: notes } = await KeyBook.create(cluster, { name: "notes" });
    if (story.setsBack) {
      const restore = (cluster.all("agent")[0] as Machine).disk.checkpoint();
      for (const { process } of cluster.machines) process?.kill();
      restore(true);
      for (const machine of cluster.machines) cluster.start(machine);
      await world.sleep(10_000);
      expect(cluster.storedPlan().cluster.lostAfter).toHaveLength(1);
    }
    await beginCommit(cluster, book.collection, notes);
    cluster.all("coord")[0]?.process?.kill();
    expect(await world.until(() => hasRecord(cluster, notes, "aborted/"), 10_000)).toBe(true);
    expect(await world.until(() => !hasRecord(cluster, notes, "aborted/"), 150_000, 1000)).toBe(true);
    expect([storedDocuments(cluster, notes), keysSetAside(cluster)]).toEqual([[], []]);
  });
});

test("the better copy leads again if it is back before the stale one has taken a write", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    await book.add(5);
    const [stale, better] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    const rollBack = snapshotAgency(cluster);
    // An entry that only the stale copy has, so that the next epoch begins at another position in each log.
    cluster.network.partition((from, to) => from === stale.name && to === better.name, 1000);
    const { coordinator, send } = await cluster.connect();
    send(({ documents }) => documents.write(book.collection, inserts([{ _key: "unacknowledged" }]), {})).catch(
      () => {},
    );
    await world.sleep(100);
    const home = cluster.machines.find((machine) => machine.coordinator === coordinator) as Machine;
    for (const { process } of [stale, home]) process?.kill();
    cluster.network.breakLinks(better.name, 1);
    cluster.start(home);
    await book.add(5);
    const { epoch } = groupOf(cluster, book.collection);

    rollBack();
    cluster.start(stale);
    // It begins the epoch, and the agency does not hear that it wants to drop the other.
    expect(await world.until(() => groupOf(cluster, book.collection).epoch === epoch, 5000, 10)).toBe(true);
    await world.sleep(200);
    cluster.network.partition((from, to) => from === stale.name && to === "agent1", 6000);
    await world.sleep(4000);
    cluster.start(better);
    await comeToRest(cluster);
    expect([await book.lost(), keysSetAside(cluster)]).toEqual([[], []]);
  });
});

test("a copy that is cut off from the agency takes no entries from another leader of its epoch", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { book, rollBack, stale, better } = await leaveOneBehind(cluster, leaderOf);
    const before = [...book.keys];
    cluster.network.partition((...ends) => ends.includes(better.name) && ends.includes("agent1"), 20_000);
    const stops = rollBack([better]);
    cluster.start(stale);
    await world.sleep(40_000);
    expect(stops).toHaveLength(1);
    cluster.start(better);
    await comeToRest(cluster);
    expect(keysSetAside(cluster)).toEqual(before);
  });
});

test("a running server stops at a group with another past, even if the store has its tenure and revision", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { book, rollBack, stale, better } = await leaveOneBehind(cluster);
    const { disk } = cluster.all("agent")[0] as Machine;
    const rows = ["plan/revision", "plan/cluster/"].map((key) => [key, disk.contents.get(key)] as const);
    better.process?.freeze(20_000);
    const stops = rollBack([better]);
    // So it would be if the agency's process had been rolled back too, and had made as many changes again.
    for (const [key, value] of rows) disk.contents.set(key, value);
    await restart(cluster, cluster.all("agent")[0] as Machine, 1);
    cluster.start(stale);
    await world.sleep(40_000);
    expect(stops).toHaveLength(1);
    cluster.start(better);
    await comeToRest(cluster);
    expect(keysSetAside(cluster)).toEqual(book.keys);
  });
});

test("an agency process that is rolled back with its store goes on refusing the revisions that it has lost", async () => {
  await runStory({}, async (cluster, world) => {
    const { coordinator, send } = await cluster.connect();
    const { membership } = coordinator.inner.links;
    const revision = membership.plan.revision + 1;
    const request = { server: "", revision, mark: { ...(membership.mark as PlanMark), revision } };
    const watch = () => send(() => membership.agency.call("WatchPlan", request, 1000));
    for (const _time of ["ahead", "overtaken"]) {
      await expect(watch()).rejects.toThrow("has a later Plan");
      await world.sleep(2000);
    }
    expect(cluster.storedPlan().cluster.lostAfter).toHaveLength(1);
  });
});

test("a server is refused if the ids of its shards have been issued again", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const rollBack = snapshotAgency(cluster);
    const other = cluster.all("db")[0] as Machine;
    other.process?.kill();
    await world.sleep(5000);
    const book = await KeyBook.create(cluster, { replicationFactor: 1 });
    await book.add(5);
    const holder = leaderOf(cluster, book.collection);
    const stops = rollBack();
    await restart(cluster, other, 10);
    cluster.start(holder);
    await world.sleep(10_000);
    const [{ id, group }] = book.collection.shards as [(typeof book.collection.shards)[0]];
    expect([stops.length, copyOn(holder, group)?.shard(id).count]).toEqual([1, 5]);
  });
});

test("a write-off during a set-back does not make a stale copy the better one", async () => {
  await runStory({}, async (cluster, world) => {
    const book = await KeyBook.create(cluster, { replicationFactor: 3 });
    const { leader, servers } = groupOf(cluster, book.collection);
    const [better, stale, gone] = servers.map((server) => machineOf(cluster, server)) as [Machine, Machine, Machine];
    expect(servers[0]).toBe(leader);
    const restore = (cluster.all("agent")[0] as Machine).disk.checkpoint();
    for (const { process } of [stale, gone]) process?.kill();
    await book.add(5);
    for (const { process } of cluster.machines) process?.kill();
    restore(true);
    for (const machine of cluster.machines) if (machine !== better && machine !== gone) cluster.start(machine);
    await world.sleep(5000);
    await cluster.command({ kind: "removeServer", server: servers[2] as string, force: true });
    cluster.start(better);
    await world.sleep(1000);
    expect([await book.lost(), keysSetAside(cluster), groupOf(cluster, book.collection).leader]).toEqual([
      [],
      [],
      leader,
    ]);
  });
});

test.each([1, 2, 3, 4, 5, 6, 7, 8])("in history %i each acknowledged key is served or set aside", async (seed) => {
  const story = async (cluster: SimCluster) => {
    const { world } = cluster;
    const book = await KeyBook.create(cluster);
    const rollBack = snapshotAgency(cluster);
    const stale = followerOf(cluster, book.collection);
    stale.process?.kill();
    let [isBusy, serial] = [true, 0];
    const client = async () => {
      for (; isBusy; await world.sleep(100)) {
        const _key = `k${serial++}`;
        const { send } = await cluster.connect();
        const outcomes = await send(({ documents }) => documents.write(book.collection, inserts([{ _key }]), {})).catch(
          () => [],
        );
        if (outcomes.some(({ error }) => error === undefined)) book.keys.push(_key);
      }
    };
    const writing = client();
    await new Nemesis(cluster, { deeds: ["isolate", "move", "restart"], everyMs: 800, allSynced: true }).run(8000);

    rollBack();
    for (const machine of [stale, ...world.random.shuffled(cluster.all("db"))]) {
      cluster.start(machine);
      await world.sleep(world.random.scale(1000, 10_000));
    }
    isBusy = false;
    await writing;
    await comeToRest(cluster);
    const aside = keysSetAside(cluster);
    expect((await book.lost()).filter((key) => !aside.includes(key))).toEqual([]);
  };
  await runStory({ dbServers: 4, replaceAfterMs: 2000 }, story, seed);
});
