/** An applier is started while a client writes through servers that have yet to hear of it. */
import { expect, test } from "vitest";
import { GLOBAL_APPLIER } from "../../common/plan/appliers.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { DEFAULT_SETTINGS } from "../../coordinator/api/replication/settings.ts";
import { whenClosed } from "../../coordinator/applier/closing.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Connection, Machine, SimCluster } from "./cluster.ts";
import { storedDocuments } from "./disks.ts";
import { leaderOf, runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const FRAME = codecOf("Frame");

/** Resolves when the applier may begin. It replicates only the collection `copied`. */
async function startApplier({ send }: Connection): Promise<void> {
  const scope = { restrictType: "include", restrictCollections: ["copied"] } as const;
  const task = { kind: "sync", settings: { ...DEFAULT_SETTINGS, ...scope }, thenFollow: true } as const;
  await send(({ agency }) => agency.change({ kind: "startApplier", applier: GLOBAL_APPLIER, task }));
  await send(({ inner }) => whenClosed(inner.links, [1]));
}

function cutFromAgency(cluster: SimCluster, machines: readonly Machine[], durationMs: number): void {
  const names = machines.map(({ name }) => name);
  cluster.network.partition((from, to) => from.startsWith("agent") && names.includes(to), durationMs);
}

async function cast(cluster: SimCluster) {
  const create = async (name: string) =>
    (await cluster.createCollection({ name, replicationFactor: 1 })) as CollectionRecord;
  const [informed, stale] = cluster.all("coord") as [Machine, Machine];
  const [operator, client] = [await cluster.connect(informed), await cluster.connect(stale)];
  return { copied: await create("copied"), own: await create("own"), stale, operator, client };
}

test("no write is acknowledged once the applier may begin, though its coordinator and leader were cut off", async () => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const { copied, stale, operator, client } = await cast(cluster);
    cutFromAgency(cluster, [stale], 60_000);
    cutFromAgency(cluster, [leaderOf(cluster, copied)], 10_000);
    const write = () => client.send(({ documents }) => documents.write(copied, inserts([{}]), {}));
    const started = startApplier(operator);
    await world.sleep(1000);
    succeeded(await write());
    await started;
    await expect(write()).rejects.toMatchObject({ errorNum: 1004 });
  });
});

test("a transaction that was prepared before the start has ended by the time that the applier may begin", async () => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const { copied, own, operator, client } = await cast(cluster);
    const stream = await client.send(({ transactions }) => transactions.begin(termsFor([copied, own], "write")));
    // The branch with the most to write is the one that decides.
    succeeded(await client.send(() => stream.documents.write(own, inserts([{ text: "x".repeat(1000) }]), {})));
    succeeded(await client.send(() => stream.documents.write(copied, inserts([{}]), {})));
    let isDeciding = false;
    cluster.network.onSend = ({ bytes }) => {
      if (isDeciding || !FRAME.decode(bytes).calls.some(({ method }) => method === "Commit")) return;
      isDeciding = true;
      leaderOf(cluster, own).process?.freeze(1500);
    };
    const ended = client.send(() => stream.commit()).catch(() => {});
    await world.until(() => isDeciding, 1000, 1);

    await startApplier(operator);
    const atStart = storedDocuments(cluster, copied);
    await ended;
    await world.sleep(5000);
    expect(storedDocuments(cluster, copied)).toEqual(atStart);
  });
});
