/**
 * Kills each server at each step of a commit across three groups. The steps are not listed by hand: they are every
 * frame that the coordinator and the DB servers send for it, and the kill comes as that frame leaves.
 */
import { expect, test } from "vitest";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { shardOf } from "../../common/sharding/shard-keys.ts";
import { BATCH_SIZES, type BatchSizes } from "../../dbserver/batch-sizes.ts";
import type { Machine } from "./cluster.ts";
import { storedDocuments } from "./disks.ts";
import { comeToRest } from "./simulate.ts";
import { runStory } from "./story.ts";
import { inserts, succeeded, termsFor } from "./workloads/workload.ts";

const KEYS = [..."abcdefghijklmn"];

interface Ending {
  readonly crashed: boolean;
  readonly acknowledged: boolean;
  readonly stored: number;
  readonly reportedLater: boolean;
}

function commitWithCrash(sizes: BatchSizes, victimName: string, atFrame: number): Promise<Ending> {
  return runStory({ coordinators: 2, sizes }, async (cluster, world) => {
    const collection = (await cluster.createCollection({ name: "c", numberOfShards: 3 })) as CollectionRecord;
    const connection = await cluster.connect();
    const home = cluster.machines.find(({ coordinator }) => coordinator === connection.coordinator) as Machine;
    const victim = cluster.machines.find(({ name }) => name === victimName) ?? home;
    const stream = await connection.send(({ transactions }) => transactions.begin(termsFor([collection], "write")));
    const documents = () => inserts(KEYS.map((_key) => ({ _key })));
    succeeded(await connection.send(() => stream.documents.write(collection, documents(), {})));

    const shards = KEYS.map((key) => shardOf(collection, key, {}));
    expect(new Set(shards).size).toBe(3);

    let frames = 0;
    cluster.network.onSend = ({ from, to }) => {
      const isData = ![from, to].some((process) => process?.host.name.startsWith("agent"));
      if (isData && ++frames === atFrame) victim.process?.kill();
    };
    const acknowledged = await connection
      .send(() => stream.commit())
      .then(
        () => true,
        () => false,
      );
    cluster.network.onSend = undefined;

    // With the victim still dead, the others must settle it by themselves: this read waits for any prepared write.
    const other = await cluster.connect();
    const stored = (await other.send((c) => c.documents.readMany(collection, KEYS))).filter(Boolean).length;
    const reportedLater = (await other.send((c) => c.transactions.committerOf(1, stream.id))) !== undefined;
    cluster.start(victim);
    await comeToRest(cluster);
    const finallyStored = storedDocuments(cluster, collection).length;
    // A commit that was under way as its coordinator died may land after the read, but then it lands whole.
    expect([0, finallyStored]).toContain(stored);

    // This would wait for any lock that was left behind, for far longer than is allowed here.
    const startMs = world.nowMs;
    succeeded(await other.send((c) => c.documents.write(collection, documents(), { overwriteMode: "replace" })));
    expect(world.nowMs - startMs).toBeLessThan(5000);
    return { crashed: frames >= atFrame, acknowledged, stored: finallyStored, reportedLater };
  });
}

const VARIANTS = [
  { kind: "one entry per group", sizes: BATCH_SIZES },
  { kind: "several entries per group", sizes: { ...BATCH_SIZES, entryChanges: 2 } },
];

test.each(
  VARIANTS.flatMap((variant) => ["the coordinator", "db1", "db2", "db3"].map((victim) => ({ ...variant, victim }))),
)("a commit of $kind is all or nothing wherever $victim dies", async ({ sizes, victim }) => {
  const endings: Ending[] = [];
  while (endings.at(-1)?.crashed !== false) endings.push(await commitWithCrash(sizes, victim, endings.length + 1));

  expect(endings.length).toBeGreaterThan(12);
  for (const [step, { acknowledged, stored, reportedLater }] of endings.entries()) {
    expect(stored, `step ${step + 1}`).toBe(reportedLater ? KEYS.length : 0);
    // Only its own coordinator's death keeps a transaction from committing, or the client from hearing of it.
    expect(acknowledged, `step ${step + 1}`).toBe(victim !== "the coordinator" || step === endings.length - 1);
    if (acknowledged) expect(reportedLater).toBe(true);
  }
  if (victim === "the coordinator")
    expect(new Set(endings.map(({ stored }) => stored))).toEqual(new Set([0, KEYS.length]));
});
