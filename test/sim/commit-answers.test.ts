/** What the answer to a commit promises, when a server is lost just as it runs. */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Connection, Machine, SimCluster } from "./cluster.ts";
import { machineOf, storedDocuments } from "./disks.ts";
import { leaderOf, runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");

/** An open transaction in two groups. The branch with the most to write is the one that decides. */
async function writeToBoth(cluster: SimCluster, { send }: Connection, copies: number) {
  const layout = { replicationFactor: copies, writeConcern: copies };
  const participant = (await cluster.createCollection({ name: "small", ...layout })) as CollectionRecord;
  const decider = (await cluster.createCollection({ name: "large", ...layout })) as CollectionRecord;
  const stream = await send(({ transactions }) => transactions.begin(termsFor([participant, decider], "write")));
  succeeded(await send(() => stream.documents.write(decider, inserts([{ text: "x".repeat(1000) }]), {})));
  succeeded(await send(() => stream.documents.write(participant, inserts([{ _key: "k" }]), {})));
  return { stream, participant, decider };
}

test.each([
  { loser: "participant", errorNum: 1004, status: "aborted", stored: 0 },
  { loser: "decider", errorNum: 1429, status: "committed", stored: 1 },
] as const)("a $loser that falls below its write concern gives $errorNum", async ({ loser, errorNum, ...want }) => {
  await runStory({ dbServers: 4 }, async (cluster) => {
    const connection = await cluster.connect();
    const { stream, ...collections } = await writeToBoth(cluster, connection, 2);
    const group = cluster.storedPlan().groups.get(collections[loser].shards[0]?.group ?? 0);
    machineOf(cluster, group?.servers.find((server) => server !== group.leader) ?? "")?.process?.kill();

    await expect(connection.send(() => stream.commit())).rejects.toMatchObject({ errorNum });
    await expect(connection.send(() => stream.commit())).rejects.toThrow();
    expect(stream.status).toBe(want.status);
    for (const each of Object.values(collections)) expect(storedDocuments(cluster, each)).toHaveLength(want.stored);
  });
});

test("a snapshot holds a commit that its only leader has yet to hear of, however far behind its clock is", async () => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const writer = await cluster.connect();
    let reader = writer;
    while (reader.coordinator === writer.coordinator) reader = await cluster.connect();
    const { stream, participant, decider } = await writeToBoth(cluster, writer, 1);
    const beside = cluster.machines.find(({ coordinator }) => coordinator === reader.coordinator) as Machine;
    const island = [leaderOf(cluster, participant).name, beside.name];

    cluster.network.onSend = ({ bytes }) => {
      if (!FRAME.decode(bytes).calls.some(({ method }) => method === "Commit")) return;
      cluster.network.onSend = undefined;
      cluster.network.partition((from, to) => island.includes(from) !== island.includes(to), 40_000);
      leaderOf(cluster, decider).wallOffsetMs += 600_000;
    };
    const healsAtMs = world.nowMs + 40_000;
    await writer.send(() => stream.commit());
    expect(world.nowMs).toBeLessThan(healsAtMs - 5000);
    await world.sleep(healsAtMs - 5000 - world.nowMs);

    const [found] = await reader.send(({ documents }) => documents.readMany(participant, ["k", "other"]));
    expect(found).toContain('"k"');
  });
});
