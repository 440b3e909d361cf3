/** A window that one seed in thousands hits: the feed waits for a shard's dead leader, and its collection is dropped. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { leaderOf, runStory } from "./story.ts";

test("the reader goes on without it", async () => {
  await runStory({ replaceAfterMs: 1000 }, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "c", replicationFactor: 1 })) as CollectionRecord;
    const { send } = await cluster.connect();
    const before = await send(({ feed }) => feed.now(1));
    await world.sleep(5000);
    leaderOf(cluster, collection).process?.kill();

    const dropping = world
      .sleep(500)
      .then(() => cluster.command({ kind: "dropCollection", collection: collection.id }));
    const [after] = await Promise.all([send(({ feed }) => feed.now(1)), dropping]);
    expect(after).toBeGreaterThan(before);
  });
});
