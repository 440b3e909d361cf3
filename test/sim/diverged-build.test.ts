/** A window that random faults seldom hit: a leader alone has built an index, which its heir never will. */
import { expect, test } from "vitest";
import { copyOn } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, KeyBook, leaderOf, runStory } from "./story.ts";

const ON_N = { type: "persistent", fields: ["n"], storedValues: [], unique: false, sparse: false } as const;
const CUT_OFF_MS = 10_000;

test("a returning copy undoes the steps of a build that only it had", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const book = await KeyBook.create(cluster);
    await book.add(5, { n: 1 });
    const { collection } = book;
    const [leader, follower] = [leaderOf(cluster, collection), followerOf(cluster, collection)];
    const [{ id: shard, group } = { id: 0, group: 0 }] = collection.shards;
    const beyondThePlan = () => copyOn(leader, group)?.indexFault(collection, shard);
    const { send } = await cluster.connect();

    cluster.network.partition((from, to) => from === leader.name && to === follower.name, CUT_OFF_MS);
    const abandoned = expect(send(({ indexes }) => indexes.ensure(collection.id, ON_N))).rejects.toThrow();
    expect(await world.until(() => beyondThePlan() !== undefined, 500, 5)).toBe(true);
    leader.process?.kill();
    const index = cluster.storedPlan().collections.get(collection.id)?.indexes?.[0]?.id ?? 0;
    await cluster.command({ kind: "dropIndex", collection: collection.id, index });
    await abandoned;

    await world.sleep(CUT_OFF_MS);
    expect(leaderOf(cluster, collection)).toBe(follower);
    cluster.start(leader);
    await comeToRest(cluster);
    expect(beyondThePlan()).toBeUndefined();
  });
});
