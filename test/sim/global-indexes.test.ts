/** Windows in the life of a global index that random faults seldom hit. */
import { expect, test, vi } from "vitest";
import { isFilling } from "../../common/plan/companions.ts";
import type { CollectionRecord, IndexRecord } from "../../common/plan/records.ts";
import type { Coordinator } from "../../coordinator/coordinator.ts";
import type { Machine, SimCluster } from "./cluster.ts";
import { comeToRest } from "./simulate.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

// A planted bug is run without the project's settings, and must not count as caught by a timeout.
vi.setConfig({ testTimeout: 600_000 });

const UNIQUE = { type: "persistent", fields: ["email"], storedValues: [], unique: true, sparse: false } as const;
const KEYS = Array.from({ length: 1200 }, (_, i) => `k${i}`);

/** Each has its key for its address. */
async function usersIn(cluster: SimCluster, numberOfShards: number, keys = KEYS.slice(0, 12)) {
  const users = (await cluster.createCollection({ name: "users", numberOfShards })) as CollectionRecord;
  const { send } = await cluster.connect();
  succeeded(
    await send(({ documents }) => documents.write(users, inserts(keys.map((_key) => ({ _key, email: _key }))), {})),
  );
  const change = async ({ documents }: Pick<Coordinator, "documents">, key: string, email: string) =>
    (await documents.write(users, [{ kind: "update", key, document: { email } }], {}))[0]?.error?.errorNum;
  const index = () => cluster.storedPlan().collections.get(users.id)?.indexes?.[0] as IndexRecord;
  return { users, send, change, index };
}

test("a coordinator that has not heard of a global index cannot write around it", async () => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const { users, change } = await usersIn(cluster, 3);
    const [stale, informed] = cluster.all("coord") as [Machine, Machine];
    const isCut = (a: string, b: string) => a === stale.name && b.startsWith("agent");
    cluster.network.partition((from, to) => isCut(from, to) || isCut(to, from), 15_000);
    await (await cluster.connect(informed)).send(({ indexes }) => indexes.ensure(users.id, UNIQUE));

    const { send, coordinator } = await cluster.connect(stale);
    expect(coordinator.plan.collections.get(users.id)?.indexes).toBeUndefined();
    expect(await send((coordinator) => change(coordinator, "k1", "k2"))).toBe(1210);
    await world.sleep(5000);
    await comeToRest(cluster);
  });
});

test("a filling goes on after the death of every coordinator", async () => {
  await runStory({ coordinators: 2 }, async (cluster, world) => {
    const { users, change, index } = await usersIn(cluster, 2, KEYS);
    await cluster.command({ kind: "createIndex", collection: users.id, spec: UNIQUE });
    await world.sleep(15);
    expect(isFilling(index())).toBe(true);
    for (const { process } of cluster.all("coord")) process?.kill();
    cluster.start(cluster.add("coord"));
    expect(await world.until(() => index().ready, 30_000, 100)).toBe(true);
    expect(await (await cluster.connect()).send((coordinator) => change(coordinator, "k1", "k999"))).toBe(1210);
    await comeToRest(cluster);
  });
});

test("a transaction that keeps taking a lock back does not hold a filling up for ever", async () => {
  await runStory({}, async (cluster, world) => {
    const { users, send, change, index } = await usersIn(cluster, 2, KEYS);
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users], "write")));
    await cluster.command({ kind: "createIndex", collection: users.id, spec: UNIQUE });
    for (let i = 0; !index().ready && i < 2000; i++) {
      await send(() => change(stream, "k999", `new${i}`));
      await world.sleep(i < 20 ? 1 : 500);
    }
    expect(index().ready).toBe(true);
    await send(() => stream.commit());
    await comeToRest(cluster);
  });
});

test("a reshard makes a local unique index global, under a transaction that has swapped two values", async () => {
  await runStory({}, async (cluster, world) => {
    const { users, send, change, index } = await usersIn(cluster, 1);
    const local = (await send(({ indexes }) => indexes.ensure(users.id, UNIQUE))).index;
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users], "write")));
    for (const [key, email] of [
      ["k1", "spare"],
      ["k2", "k1"],
      ["k1", "k2"],
      ["k3", "new"],
    ] as const)
      expect(await send(() => change(stream, key, email))).toBeUndefined();

    const job = (await cluster.reshard(users, 4)) as number;
    while (cluster.storedPlan().jobs.get(job)?.status === "Pending") {
      expect(await send((coordinator) => change(coordinator, "k4", "k5"))).toBe(1210);
      await world.sleep(5);
    }
    expect(cluster.storedPlan().collections.get(users.id)?.shards).toHaveLength(4);
    expect(index()).toEqual({ ...local, global: { entries: expect.any(Number), filledAt: expect.any(Number) } });
    await send(() => stream.commit());
    for (const email of ["new", "k1", "k2", "k7"])
      expect(await send((coordinator) => change(coordinator, "k6", email))).toBe(1210);
    expect(await send((coordinator) => change(coordinator, "k6", "k3"))).toBeUndefined();
    await comeToRest(cluster);
  });
});

test("on one shard, a transaction that owes its entries keeps its values, and hears of a duplicate at once", async () => {
  await runStory({}, async (cluster, world) => {
    const { users, send, change, index } = await usersIn(cluster, 1);
    await send(({ indexes }) => indexes.ensure(users.id, UNIQUE));
    const stream = await send(({ transactions }) => transactions.begin(termsFor([users], "write")));
    expect(await send(() => change(stream, "k1", "new"))).toBeUndefined();
    await send(({ indexes }) => indexes.ensure(users.id, { ...UNIQUE, isGlobal: true }));
    expect(index().global?.filledAt).toBeDefined();

    expect(await send(() => change(stream, "k2", "k3"))).toBe(1210);
    const rival = send((coordinator) => change(coordinator, "k4", "new"));
    await world.sleep(100);
    await send(() => stream.commit());
    expect(await rival).toBe(1210);
    await comeToRest(cluster);
  });
});
