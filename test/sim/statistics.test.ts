/** What statistics may cost a query, in the simulator's time. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { shardOf } from "../../common/sharding/shard-keys.ts";
import type { QueryRequest } from "../../coordinator/queries/queries.ts";
import type { SimCluster } from "./cluster.ts";
import { leaderOf, runStory } from "./story.ts";
import { aql } from "./workloads/aql.ts";
import type { World } from "./world/world.ts";

/** Makes a collection, and a function that times a look-up outside its first shard. */
async function setUp(cluster: SimCluster, world: World) {
  const spec = { name: "c", numberOfShards: 3, replicationFactor: 1 };
  const collection = (await cluster.createCollection(spec)) as CollectionRecord;
  const key = [..."abcdefgh"].find((each) => shardOf(collection, each, {}) !== collection.shards[0]) as string;
  const { send } = await cluster.connect();
  await send((coordinator) => aql(coordinator, "INSERT { _key: @key, n: 1 } INTO c", { key }));
  const lookUpMs = (): Promise<number> =>
    send(async (coordinator) => {
      const beganAtMs = world.nowMs;
      expect(await aql(coordinator, "FOR d IN c FILTER d._key == @key RETURN d.n", { key })).toEqual([1]);
      return world.nowMs - beganAtMs;
    });
  return { collection, lookUpMs };
}

test.each(["dead", "frozen"])(
  "a %s shard holds up only the first query on another, and not for long",
  async (fault) => {
    await runStory({}, async (cluster, world) => {
      const { collection, lookUpMs } = await setUp(cluster, world);
      const { process } = leaderOf(cluster, collection);
      if (fault === "dead") process?.kill();
      else process?.freeze(60_000);

      expect(await lookUpMs()).toBeLessThan(900);
      for (const pauseMs of [0, 200, 2000, 12_000, 12_000, 12_000]) {
        await world.sleep(pauseMs);
        expect(await lookUpMs()).toBeLessThan(100);
      }
    });
  },
);

test("a query that runs often never waits for them, and keeps its plan beside a few writes", async () => {
  await runStory({}, async (cluster, world) => {
    const { lookUpMs } = await setUp(cluster, world);
    await lookUpMs();
    await cluster.connect().then(({ send }) =>
      send(async (coordinator) => {
        const { queries, plan } = coordinator;
        const database = plan.databases.get(1) as QueryRequest["database"];
        const permissions = { allows: () => true, denial: () => new Error("denied") };
        const request = { database, text: "FOR d IN c RETURN d", parameters: {}, options: {}, user: null, permissions };
        const first = await queries.prepare(request);
        for (let i = 0; i < 200; i++) {
          await (i % 10 === 0
            ? aql(coordinator, 'UPSERT { _key: "x" } INSERT { _key: "x" } UPDATE { i: @i } IN c', { i })
            : world.sleep(10));
          expect(queries.prepare(request) === first).toBe(true);
        }
      }),
    );
  });
});

test("a collection that is rewritten all the time is sampled at most 8 times in 30 s", async () => {
  await runStory({}, async (cluster, world) => {
    const { id } = (await cluster.createCollection({ name: "c", replicationFactor: 1 })) as CollectionRecord;
    const { send } = await cluster.connect();
    await send(async (coordinator) => {
      const statistics = coordinator.statistics.of(id);
      /** Each sample gives a new version. */
      const samplesAfter = async (statement: string, pauseMs: number): Promise<number> => {
        await aql(coordinator, statement);
        await world.sleep(pauseMs);
        await statistics.whenCurrent();
        return statistics.version;
      };
      const rewrite = "FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c";
      const samples = [await samplesAfter("FOR n IN 1..1300 INSERT { n } INTO c", 1000)];
      for (let round = 0; round < 10; round++) samples.push(await samplesAfter(rewrite, 1000));
      samples.push(await samplesAfter(rewrite, 30_000));
      expect(samples).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 8, 8, 8, 9]);
    });
  });
});
