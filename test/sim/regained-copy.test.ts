/** A window that one seed in thousands hits: a server loses a copy and is given it back, before it hears of either. */
import { expect, test } from "vitest";
import type { CollectionRecord, GroupRecord, ShardRecord } from "../../common/plan/records.ts";
import { copyOn, machineOf } from "./disks.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded } from "./workloads/workload.ts";

test("it is not admitted for the copy that it is about to discard", async () => {
  await runStory({ dbServers: 2 }, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "c" })) as CollectionRecord;
    const shard = collection.shards[0] as ShardRecord;
    const group = () => cluster.storedPlan().groups.get(shard.group) as GroupRecord;
    const follower = machineOf(cluster, group().servers[1] ?? "");
    const keep = (replicationFactor: number) =>
      cluster.command({ kind: "updateCollection", collection: collection.id, settings: {}, replicationFactor });
    succeeded(await (await cluster.connect()).send(({ documents }) => documents.write(collection, inserts([{}]), {})));
    await world.sleep(5000);

    cluster.network.onSend = ({ from, to, bytes }) => {
      if (to?.host !== follower || !Buffer.from(bytes).includes(`"inSync":["${group().leader}"]`)) return;
      cluster.network.onSend = undefined;
      for (const end of cluster.network.ends) if (end.process === from && end.peer?.process === to) end.out.stall(700);
    };
    await keep(1);
    expect(await world.until(() => cluster.network.onSend === undefined, 5000, 10)).toBe(true);
    await keep(2);
    await world.sleep(10_000);
    expect(group().inSync).toHaveLength(2);
    expect(copyOn(follower, shard.group)?.shard(shard.id).count).toBe(1);
  });
});
