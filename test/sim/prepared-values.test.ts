/** A window that random faults seldom hit: a new leader serves while a branch that it inherited is still in doubt. */
import { expect, test } from "vitest";
import { DEFAULT_LOG_RETENTION } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { BATCH_SIZES } from "../../dbserver/batch-sizes.ts";
import { codecOf } from "../../proto/codec.ts";
import { type Machine, SimCluster } from "./cluster.ts";
import { machineOf, storedDocuments } from "./disks.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";
import { World } from "./world/world.ts";

const FRAME = codecOf("Frame");
const SHAPE = { agents: 1, dbServers: 3, coordinators: 2, latencyMs: 1, syncMs: 1, replaceAfterMs: 60_000 };
const UNIQUE = { type: "persistent", fields: ["handle"], storedValues: [], unique: true, sparse: false } as const;

test("a prepared transaction keeps its unique value through a failover", async () => {
  const world = new World(1);
  const cluster = new SimCluster(world, { ...SHAPE, sizes: BATCH_SIZES, logRetention: DEFAULT_LOG_RETENTION });
  const leaderOf = ({ shards }: CollectionRecord): Machine =>
    machineOf(cluster, cluster.storedPlan().groups.get(shards[0]?.group ?? 0)?.leader ?? "") as Machine;
  await world.run(async () => {
    await cluster.boot();
    const users = (await cluster.createCollection({ name: "users" })) as CollectionRecord;
    const notes = (await cluster.createCollection({ name: "notes", replicationFactor: 1 })) as CollectionRecord;
    const [participant, decider] = [leaderOf(users), leaderOf(notes)];
    const { coordinator, send } = await cluster.connect();
    const home = cluster.machines.find((machine) => machine.coordinator === coordinator) as Machine;
    await send(({ indexes }) => indexes.ensure(users.id, UNIQUE));
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users, notes], "write")));
    // The branch with the most to write is the one that decides.
    succeeded(await send(() => stream.documents.write(notes, inserts([{ text: "x".repeat(1000) }]), {})));
    succeeded(await send(() => stream.documents.write(users, inserts([{ _key: "first", handle: "h" }]), {})));

    let committingAt: unknown;
    cluster.network.onSend = ({ from, to, bytes }) => {
      if (FRAME.decode(bytes).calls.some(({ method }) => method === "Commit")) committingAt = to?.host;
      if (committingAt !== decider || from.host !== decider || to?.host !== home) return;
      // The decision is made, and for now nobody can learn of it.
      cluster.network.onSend = undefined;
      home.process?.kill();
      participant.process?.kill();
      decider.process?.freeze(10_000);
    };
    await expect(send(() => stream.commit())).rejects.toThrow();

    const rival = inserts([{ _key: "second", handle: "h" }]);
    const [outcome] = await (await cluster.connect()).send(({ documents }) => documents.write(users, rival, {}));
    expect(outcome?.error?.errorNum).toBe(1210);
    expect(storedDocuments(cluster, users)).toMatchObject([{ _key: "first" }]);
  });
});
