/** A client writes to a new collection while the server that gives it its tick in the feed has yet to hear of it. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { FeedEvent } from "../../coordinator/changes/events.ts";
import { machineOf } from "./disks.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";

const KEYS = ["a", "b", "c", "d", "e", "f"];

test("the feed shows a collection before any of its documents", async () => {
  await runStory({}, async (cluster, world) => {
    const { send } = await cluster.connect();
    const from = await send(({ feed }) => feed.now(1));
    const plan = cluster.storedPlan();
    const stamper = machineOf(cluster, plan.groups.get(plan.feed?.group ?? 0)?.leader ?? "");
    cluster.network.partition((source, to) => source.startsWith("agent") && to === stamper?.name, 1500);
    const creating = cluster.createCollection({ name: "late", numberOfShards: 3, replicationFactor: 1 });
    await world.sleep(100);

    const late = cluster.storedPlan().collectionNamed(1, "late") as CollectionRecord;
    expect(cluster.storedPlan().history.unannounced).toContain(late.id);
    const write = (_key: string) => send(({ documents }) => documents.write(late, inserts([{ _key }]), {}));
    for (const outcomes of await Promise.all(KEYS.map(write))) succeeded(outcomes);
    await creating;

    const events: FeedEvent[] = [];
    await send(async ({ feed }) => {
      const request = { database: 1, wants: () => true, wantsGraphs: false, from, limit: 100, maxBytes: 1e6 };
      for await (const some of feed.page(request)) events.push(...some);
    });
    expect(events.map(({ kind }) => kind)).toEqual(["collection", ...KEYS.map(() => "document")]);
  });
});
