/** Windows that random faults seldom hit: a read reaches a leader that is cut off, and whose follower takes over. */
import { expect, test } from "vitest";
import type { Machine } from "./cluster.ts";
import { followerOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";

const CUT_OFF_MS = 15_000;

test("a leader that does not know of its heir serves no read that misses the heir's write", async () => {
  await runStory({ dbServers: 2, coordinators: 2 }, async (cluster) => {
    const book = await KeyBook.create(cluster);
    await book.add(1);
    const leader = leaderOf(cluster, book.collection);
    const [readersHome, writersHome] = cluster.all("coord") as [Machine, Machine];
    const [reader, writer] = [await cluster.connect(readersHome), await cluster.connect(writersHome)];
    const read = (key: string) => reader.send(({ documents }) => documents.read(book.collection, key));
    expect(await read("late")).toBeUndefined();

    const island = [leader.name, readersHome.name];
    cluster.network.partition((from, to) => island.includes(from) !== island.includes(to), CUT_OFF_MS);
    succeeded(await writer.send(({ documents }) => documents.write(book.collection, inserts([{ _key: "late" }]), {})));
    expect(leaderOf(cluster, book.collection)).not.toBe(leader);

    expect(await read("late")).toBeDefined();
  });
});

test("nor does a read see a write that dies with the leader", async () => {
  await runStory({ dbServers: 2, coordinators: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    await book.add(1);
    const [leader, follower] = [leaderOf(cluster, book.collection), followerOf(cluster, book.collection)];
    const [readersHome, writersHome] = cluster.all("coord") as [Machine, Machine];
    const [reader, writer] = [await cluster.connect(readersHome), await cluster.connect(writersHome)];
    const read = () => reader.send(({ documents }) => documents.read(book.collection, "doomed"));
    // This also gives the leader a lease.
    expect(await read()).toBeUndefined();

    cluster.network.partition((from, to) => from === leader.name && to === follower.name, CUT_OFF_MS);
    const write = writer.send(({ documents }) => documents.write(book.collection, inserts([{ _key: "doomed" }]), {}));
    const unanswered = expect(write).rejects.toThrow();
    await world.sleep(50);
    const meanwhile = read();
    await world.sleep(50);
    // Without its coordinator, nobody sends the write again.
    writersHome.process?.kill();
    leader.process?.kill();
    await unanswered;

    expect([await meanwhile, await read()]).toEqual([undefined, undefined]);
  });
});
