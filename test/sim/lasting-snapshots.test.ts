/** What a transaction's steps see when they did not open its snapshot at first, or did not ask every leader's clock. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { leaderOf, runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

test("a transaction that has touched a shard reads its snapshot there after the log is trimmed", async () => {
  await runStory({ logRetention: { ageMs: 1000, bytes: 1 } }, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "c" })) as CollectionRecord;
    const { send } = await cluster.connect();
    const put = async (_key: string, round: number) =>
      succeeded(
        await send(({ documents }) =>
          documents.write(collection, inserts([{ _key, round }]), { overwriteMode: "replace" }),
        ),
      );
    await put("still", 0);
    await put("busy", 0);
    const begin = () => send(({ transactions }) => transactions.begin(termsFor([collection], "read")));
    const absent = await begin();
    await put("other", 0);
    const touching = await begin();
    await send(() => touching.documents.read(collection, "still"));
    for (let round = 1; round <= 20; round++) await put("busy", round).then(() => world.sleep(500));

    expect(await send(() => touching.documents.read(collection, "busy"))).toContain('"round":0');
    await expect(send(() => absent.documents.read(collection, "busy"))).rejects.toThrow("too old");
  });
});

test("a statement finds the document that it is to update, though it has read only where the clock is behind", async () => {
  await runStory({ coordinators: 2, dbServers: 4 }, async (cluster) => {
    const create = async (spec: object) =>
      (await cluster.createCollection({ name: "", replicationFactor: 1, ...spec })) as CollectionRecord;
    const tasks = await create({ name: "tasks" });
    const people = await create({ name: "people", numberOfShards: 2, shardKeys: ["city"] });
    const writer = await cluster.connect();
    let other = writer;
    while (other.coordinator === writer.coordinator) other = await cluster.connect();
    const statement = "FOR t IN tasks FILTER t._key == 't' UPDATE @key WITH { seen: true } IN people";
    await other.send((coordinator) => aql(coordinator, "INSERT { _key: 't' } INTO tasks"));
    const warm = "FOR i IN 1..20 INSERT { city: i } INTO people RETURN NEW._key";
    const [first] = await other.send((coordinator) => aql(coordinator, warm));
    await other.send((coordinator) => aql(coordinator, statement, { key: first as string }));

    const slow = leaderOf(cluster, tasks);
    expect(leaderOf(cluster, people)).not.toBe(slow);
    for (const machine of cluster.machines) if (machine !== slow) machine.wallOffsetMs += 600_000;
    const [made] = succeeded(await writer.send(({ documents }) => documents.write(people, inserts([{ city: 1 }]), {})));
    await other.send((coordinator) => aql(coordinator, statement, { key: made?.key as string }));
    expect(await other.send(({ documents }) => documents.read(people, made?.key as string))).toContain('"seen":true');
  });
});
