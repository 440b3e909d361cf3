/** A document with too many index entries for one turn has them changed in pieces, between any two of which anything can happen. */
import { expect, test, vi } from "vitest";
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import type { Operation } from "../../coordinator/cluster.ts";
import { BATCH_SIZES, KEY_COST } from "../../dbserver/batch-sizes.ts";
import { Disk } from "../../dbserver/storage/disk.ts";
import { readShardState } from "../../dbserver/storage/shard.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { copyOn, storedDocuments } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { followerOf, KeyBook, leaderOf, runStory } from "./story.ts";
import { aql, type Extras } from "./workloads/aql.ts";
import { succeeded, termsFor } from "./workloads/workload.ts";

const SIZES = { ...BATCH_SIZES, documentEntries: 50, entryCost: 16_000, turnCost: 8000, uncommittedCost: 30_000 };
const ON_TAGS = {
  name: "tags",
  type: "persistent",
  fields: ["tags[*]"],
  storedValues: ["note"],
  unique: false,
  sparse: false,
};
const COUNT = 600;
const FIND = `FOR t IN 0..${2 * COUNT} FOR d IN book OPTIONS { indexHint: "tags", forceIndexHint: true } FILTER t IN d.tags RETURN t`;

const tagsFrom = (first: number, length = COUNT): number[] => Array.from({ length }, (_, n) => first + n);
const put = (document: object): Operation => ({ kind: "insert", document }) as Operation;
const large = (tags: number[], more = {}): Operation => put({ _key: "large", tags, ...more });

async function stage(cluster: SimCluster, index: object = {}) {
  const { collection } = await KeyBook.create(cluster);
  const { send } = await cluster.connect();
  await send(({ indexes }) => indexes.ensure(collection.id, { ...ON_TAGS, ...index } as never));
  const write = (...operations: Operation[]) =>
    send(({ documents }) => documents.write(collection, operations, { overwriteMode: "replace" }));
  succeeded(await write(large(tagsFrom(0))));
  /** Which of the tags the index finds. */
  const found = (extras?: Extras) => send((coordinator) => aql(coordinator, FIND, {}, extras));
  return { collection, send, write, found };
}

function indexBytesOn(machine: Machine, { shards }: CollectionRecord): number | undefined {
  const { id, group } = shards[0] as ShardRecord;
  const copy = copyOn(machine, group);
  return copy && readShardState(machine.disk.contents, copy.keys, id).indexes[0]?.bytes;
}

async function untilPieces(cluster: SimCluster, machine: Machine, collection: CollectionRecord, count: number) {
  for (let seen = 0; seen < count; seen++) {
    const bytes = indexBytesOn(machine, collection);
    expect(await cluster.world.until(() => indexBytesOn(machine, collection) !== bytes, 5000, 0.1)).toBe(true);
  }
}

const SHIFTED = [...tagsFrom(COUNT / 2), ...tagsFrom(COUNT / 2, 30)];
const CHANGES = [
  { change: "a removal", operation: { kind: "remove", key: "large" } as Operation, tags: [] },
  { change: "a replacement that shifts and repeats tags", operation: large(SHIFTED), tags: tagsFrom(COUNT / 2) },
  { change: "a change of a stored value", operation: large(tagsFrom(0), { note: "new" }), tags: tagsFrom(0) },
];

test.each(CHANGES)("no turn of any server writes much more than an entry for $change", async ({ operation, tags }) => {
  await runStory({ sizes: SIZES }, async (cluster, world) => {
    const { write, found } = await stage(cluster);
    const keysByTurn = new Map<number, number>();
    const { put } = Disk.prototype;
    const spy = vi.spyOn(Disk.prototype, "put").mockImplementation(function (this: Disk, ...args) {
      keysByTurn.set(world.events, (keysByTurn.get(world.events) ?? 0) + 1);
      put.apply(this, args);
    });
    succeeded(await write(operation).finally(() => spy.mockRestore()));
    expect(Math.max(...keysByTurn.values())).toBeLessThan(SIZES.entryCost / KEY_COST);
    expect(await found()).toEqual(tags);
    await comeToRest(cluster);
  });
});

test.each(CHANGES)("readers see all of $change or none, while its pieces are logged", async ({ operation, tags }) => {
  await runStory({ sizes: SIZES }, async (cluster) => {
    const { collection, send, write, found } = await stage(cluster);
    const transaction = await send(({ transactions }) => transactions.begin(termsFor([collection], "read")));
    expect(await found()).toEqual(tagsFrom(0));
    let isWritten = false;
    const writing = write(operation).finally(() => (isWritten = true));
    await untilPieces(cluster, leaderOf(cluster, collection), collection, 2);

    const later = found();
    const [earlier] = await Promise.all([found({ transaction }), write(put({ _key: "small", tags: [-1] }))]);
    expect([earlier, isWritten]).toEqual([tagsFrom(0), false]);
    expect(await later).toEqual(tags);
    succeeded(await writing);
  });
});

test.each(CHANGES.flatMap((story) => [0, 1, 5].map((pieces) => ({ ...story, pieces }))))(
  "the next leader completes $change after $pieces pieces, and the old one undoes those that only it had",
  async ({ operation, tags, pieces }) => {
    await runStory({ dbServers: 2, sizes: SIZES }, async (cluster, world) => {
      const { collection, write, found } = await stage(cluster);
      const [leader, follower] = [leaderOf(cluster, collection), followerOf(cluster, collection)];
      const writing = write(operation);
      await untilPieces(cluster, follower, collection, pieces);
      cluster.network.partition((from, to) => from === leader.name && to === follower.name, 10_000);
      await world.sleep(200);
      expect(indexBytesOn(leader, collection)).not.toBe(indexBytesOn(follower, collection));
      leader.process?.kill();
      succeeded(await writing);
      expect(await found()).toEqual(tags);
      cluster.start(leader);
      await comeToRest(cluster);
    });
  },
);

test.each([
  { name: "another document's value", operations: [large([...tagsFrom(1), -1])], errors: [1210] },
  { name: "a value twice", operations: [large([...tagsFrom(1), 1])], errors: [1210] },
  { name: "its own values in other places", operations: [large(tagsFrom(0).reverse())], errors: [0] },
  {
    name: "a value that the same request takes first",
    operations: [put({ _key: "a", tags: [-2] }), large([...tagsFrom(1), -2]), put({ _key: "z", tags: [COUNT] })],
    errors: [0, 1210, 0],
  },
  {
    name: "a value that the same request wants later",
    operations: [large(tagsFrom(1)), put({ _key: "y", tags: [0] }), put({ _key: "z", tags: [COUNT] })],
    errors: [0, 0, 1210],
  },
])("a unique index judges a large document with $name", async ({ operations, errors }) => {
  await runStory({ sizes: SIZES }, async (cluster) => {
    const { write } = await stage(cluster, { unique: true, deduplicate: false });
    succeeded(await write(put({ _key: "small", tags: [-1] })));
    expect((await write(...operations)).map(({ error }) => error?.errorNum ?? 0)).toEqual(errors);
    await comeToRest(cluster);
  });
});

test.each([{ failsOver: false }, { failsOver: true }])(
  "nobody takes a unique value that is only between two pieces (failover: $failsOver)",
  async ({ failsOver }) => {
    await runStory({ sizes: SIZES }, async (cluster) => {
      const { collection, write } = await stage(cluster, { unique: true });
      const writing = write(large(tagsFrom(0).reverse()));
      await untilPieces(cluster, followerOf(cluster, collection), collection, 2);
      if (failsOver) leaderOf(cluster, collection).process?.kill();
      const [rival] = await write(put({ _key: "rival", tags: [0] }));
      expect(rival?.error?.errorNum).toBe(1210);
      succeeded(await writing);
    });
  },
);

test("a large document expires in pieces", async () => {
  await runStory({ sizes: SIZES }, async (cluster) => {
    const { collection, send, write } = await stage(cluster);
    succeeded(await write(put({ _key: "a", at: 1 }), large(tagsFrom(0), { at: 2 }), put({ _key: "z", at: 3 })));
    const expiring = { ...ON_TAGS, name: "ttl", type: "ttl", fields: ["at"], storedValues: [], expireAfter: 0 };
    const built = send(({ indexes }) => indexes.ensure(collection.id, expiring as never));
    await untilPieces(cluster, leaderOf(cluster, collection), collection, 5);
    await built;
    await cluster.world.sleep(3000);
    await comeToRest(cluster);
    expect(storedDocuments(cluster, collection)).toEqual([]);
  });
});
