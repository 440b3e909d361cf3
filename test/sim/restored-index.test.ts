/** A restore indexes a document with very many entries over many log entries, between any two of which a leader can fail. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { readShardState } from "../../dbserver/storage/shard.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { copyOn } from "./disks.ts";
import { followerOf, groupOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";
import type { World } from "./world/world.ts";

const ON_TAGS = { type: "persistent", fields: ["tags[*]"], storedValues: [], unique: false, sparse: false } as const;
const NO_SCOPE = { replace: [], refill: [], append: [], refer: [], replaceGraphs: [] };
const DISTINCT_TAGS = 26_000;
const CUT_OFF_MS = 10_000;

/** Resolves while the large document is partly indexed. Its tags repeat, so that pieces overlap. */
async function beginBuild(cluster: SimCluster, world: World) {
  const database = await cluster.command({ kind: "beginRestore", database: 1, scope: NO_SCOPE });
  const { collection } = await KeyBook.create(cluster, { database });
  const { send } = await cluster.connect();
  const tags = Array.from({ length: DISTINCT_TAGS + 4000 }, (_, n) => (n * 7919) % DISTINCT_TAGS);
  const write = async (...some: Parameters<typeof inserts>[0]) =>
    succeeded(await send(({ documents }) => documents.write(collection, inserts(some), { overwriteMode: "replace" })));
  await write({ _key: "a", tags: [1] }, { _key: "large", tags }, { _key: "z", tags: [1] });

  const built = send(({ indexes }) => indexes.ensure(collection.id, ON_TAGS));
  const leader = leaderOf(cluster, collection);
  expect(await world.until(() => entriesOn(leader, collection) > 1, 5000, 1)).toBe(true);
  expect(entriesOn(leader, collection)).toBeLessThan(DISTINCT_TAGS / 4);
  return { collection, leader, built, write };
}

function entriesOn(machine: Machine, { shards: [shard] }: CollectionRecord): number {
  const copy = copyOn(machine, shard?.group ?? 0);
  return (copy && readShardState(machine.disk.contents, copy.keys, shard?.id ?? 0).indexes[0]?.entries) ?? 0;
}

test("the next leader completes the pieces, and the old one undoes those that only it had", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { collection, leader, built } = await beginBuild(cluster, world);
    const follower = followerOf(cluster, collection);
    await world.until(() => entriesOn(follower, collection) > 1, 5000, 1);
    expect(await world.until(() => entriesOn(leader, collection) > entriesOn(follower, collection), 500, 0.1)).toBe(
      true,
    );
    cluster.network.partition((from, to) => from === leader.name && to === follower.name, CUT_OFF_MS);
    await world.sleep(200);
    expect(entriesOn(leader, collection)).toBeGreaterThan(entriesOn(follower, collection));
    leader.process?.kill();
    await built;

    await world.sleep(CUT_OFF_MS);
    cluster.start(leader);
    // No longer than this, or the scrub would mend what the undo had left.
    expect(await world.until(() => groupOf(cluster, collection).inSync.length === 2, 10_000)).toBe(true);
    const [{ id: shard, group } = { id: 0, group: 0 }] = collection.shards;
    const indexed = cluster.storedPlan().collections.get(collection.id) as CollectionRecord;
    for (const machine of [leader, follower]) {
      expect(copyOn(machine, group)?.indexFault(indexed, shard)).toBeUndefined();
      expect(entriesOn(machine, collection)).toBe(DISTINCT_TAGS + 2);
    }
  });
});

test.each([
  { what: "the document is replaced", _key: "large" },
  { what: "another comes before it", _key: "b" },
])("the build fails if $what meanwhile", async ({ _key }) => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const { built, write } = await beginBuild(cluster, world);
    const failed = expect(built).rejects.toThrow("changed while it was being indexed");
    await write({ _key, tags: [1] });
    await failed;
  });
});
