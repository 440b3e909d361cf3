/** Inserts with generated keys, one or several at a time. Each is stored once if acknowledged, and never in part. */
import { storedDocuments } from "../disks.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, verify, type Workload } from "./workload.ts";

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

  return {
    clients: 1,
    step,
    async check() {
      await step();
      const stored = storedDocuments(cluster, collection);
      for (const [id, { size, fate }] of batches.entries()) {
        const found = stored.filter(({ batch }) => batch === id).length;
        const allowed = { acknowledged: [size], refused: [0], unknown: [0, size] }[fate];
        verify(allowed.includes(found), () => `batch ${id} of ${size} inserts was ${fate}, and ${found} are stored`);
      }
    },
  };
}
