/** Inserts with generated keys, one or several at a time. Each is stored once if acknowledged, and never in part. */
import { storedDocuments } from "../disks.ts";
import { aql } from "./aql.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, verify, type Workload } from "./workload.ts";

const APPLIED_WITHIN_MS = 1000;

export async function events(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { random } = cluster.world;
  const keyOptions = random.pick([
    { type: "traditional", allowUserKeys: false },
    { type: "autoincrement", allowUserKeys: false, offset: 0, increment: 1 },
  ] as const);
  const collection = await collectionFor(setting, { name: "events", numberOfShards: random.int(1, 2), keyOptions });
  const batches: { size: number; fate: "acknowledged" | "refused" | "unknown" }[] = [];

  async function step() {
    const batch: (typeof batches)[number] = { size: random.pick([1, 1, 1, 2, 7]), fate: "acknowledged" };
    const id = batches.push(batch) - 1;
    const operations = inserts(Array.from({ length: batch.size }, () => ({ batch: id })));
    try {
      succeeded(await (await cluster.connect()).send(({ documents }) => documents.write(collection, operations, {})));
    } catch (error) {
      batch.fate = judge(setting, error);
    }
  }

  function verifyBatches(documents: readonly Record<string, unknown>[], how: string) {
    for (const [id, { size, fate }] of batches.entries()) {
      const found = documents.filter(({ batch }) => batch === id).length;
      const allowed = { acknowledged: [size], refused: [0], unknown: [0, size] }[fate];
      verify(allowed.includes(found), () => `batch ${id} of ${size} inserts was ${fate}, and ${found} are ${how}`);
    }
  }

  return {
    clients: 1,
    step,
    async check() {
      await step();
      // A reader sees the last batch at once. A participant's disk may have it only as prepared for a moment.
      const seen = await (await cluster.connect()).send((coordinator) => aql(coordinator, "FOR e IN events RETURN e"));
      verifyBatches(seen as Record<string, unknown>[], "seen");
      await cluster.world.sleep(APPLIED_WITHIN_MS);
      verifyBatches(storedDocuments(cluster, collection), "stored");
    },
  };
}
