/**
 * A window that random faults do not hit, since every message carries its sender's clock: a leader whose wall clock is
 * ahead serves a snapshot, and dies before anyone but the reader has seen that timestamp.
 */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { Machine } from "./cluster.ts";
import { leaderOf, runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const HOUR_MS = 3_600_000;
const FAILOVER_MS = 10_000;

test("its heir commits nothing into that snapshot", async () => {
  await runStory({ dbServers: 2, coordinators: 2 }, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "c" })) as CollectionRecord;
    const leader = leaderOf(cluster, collection);
    const heir = cluster.all("db").find((machine) => machine !== leader) as Machine;
    const [readersHome, writersHome] = cluster.all("coord") as [Machine, Machine];
    const [reader, writer] = [await cluster.connect(readersHome), await cluster.connect(writersHome)];
    const insert = async (_key: string) =>
      succeeded(await writer.send(({ documents }) => documents.write(collection, inserts([{ _key }]), {})));
    const takeSnapshot = async () => {
      const { documents } = await reader.send(({ transactions }) => transactions.begin(termsFor([collection], "read")));
      const has = async (key: string) =>
        (await reader.send(() => documents.readMany(collection, [key])))[0] !== undefined;
      expect(await has("before")).toBe(true);
      return has;
    };
    await insert("before");

    // The first snapshot reserves a stretch of timestamps, so that the second needs no word with the heir.
    leader.wallOffsetMs += HOUR_MS;
    await takeSnapshot();
    cluster.network.partition(
      (from, to) => to === heir.name && [leader.name, readersHome.name].includes(from),
      FAILOVER_MS,
    );
    await world.sleep(50);
    const has = await takeSnapshot();
    leader.process?.kill();

    await insert("after");
    await world.sleep(FAILOVER_MS);
    expect([await has("before"), await has("after")]).toEqual([true, false]);
  });
});
