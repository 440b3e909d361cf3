/** Single-document operations on a few keys. Each key's history must be linearizable. */
import { isRefusal } from "../../../common/errors.ts";
import type { Documents, Operation } from "../../../coordinator/services.ts";
import { isLinearizable, type RegisterOperation } from "../checkers/linearizability.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, verify, type Workload } from "./workload.ts";

const KEYS = ["a", "b", "c", "d"];

type Observation = Omit<RegisterOperation, "startMs" | "endMs">;

export async function registers(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const collection = await collectionFor(setting, { name: "registers", numberOfShards: world.random.int(1, 3) });
  const histories = new Map(KEYS.map((key) => [key, [] as RegisterOperation[]]));
  const lastRead = new Map<string, { _rev: string; value: string }>();
  let values = 0;

  const valueIn = (text: string | undefined): string | null => (text === undefined ? null : JSON.parse(text).value);

  /** `intent` is what is known of the operation if it gets no answer. */
  async function record(key: string, intent: Observation, run: (documents: Documents) => Promise<Observation>) {
    const connection = await cluster.connect();
    const startMs = world.nowMs;
    try {
      const observation = await connection.send(({ documents }) => run(documents));
      histories.get(key)?.push({ startMs, endMs: world.nowMs, ...observation });
      world.note("client", key, { startMs, ...observation });
    } catch (error) {
      if (judge(setting, error) === "unknown")
        histories.get(key)?.push({ startMs, endMs: Number.POSITIVE_INFINITY, ...intent });
    }
  }

  const read = (key: string) =>
    record(key, {}, async (documents) => {
      const text = await documents.read(collection, key);
      if (text !== undefined) lastRead.set(key, JSON.parse(text));
      return { saw: valueIn(text) };
    });

  const swap = (key: string, wrote = `v${++values}`) =>
    record(key, { wrote }, async (documents) => {
      const options = { overwriteMode: "replace", returnOld: true } as const;
      const [outcome] = succeeded(await documents.write(collection, inserts([{ _key: key, value: wrote }]), options));
      return { saw: valueIn(outcome?.old), wrote };
    });

  /** Updates or removes the document, if it is still as it was last read. */
  function compareAndSet(key: string, wrote: string | null) {
    const { _rev: ifRevision, value: saw } = lastRead.get(key) ?? { _rev: "none", value: "none" };
    const operation: Operation =
      wrote === null
        ? { kind: "remove", key, ifRevision }
        : { kind: "update", key, ifRevision, document: { value: wrote } };
    return record(key, { saw, wrote }, async (documents) => {
      const [{ error } = {}] = await documents.write(collection, [operation], {});
      if (isRefusal(error, "ARANGO_DOCUMENT_NOT_FOUND")) return { saw: null };
      if (isRefusal(error, "ARANGO_CONFLICT")) return { sawOtherThan: saw };
      if (error !== undefined) throw error;
      return { saw, wrote };
    });
  }

  return {
    clients: 5,
    step() {
      const key = world.random.pick(KEYS);
      const dice = world.random.next();
      if (dice < 0.45) return read(key);
      if (dice < 0.8) return swap(key);
      return compareAndSet(key, dice < 0.95 ? `v${++values}` : null);
    },
    async check() {
      for (const [key, history] of histories) {
        await swap(key);
        await read(key);
        verify(isLinearizable(history), () => `the history of '${key}' is not linearizable`);
      }
    },
  };
}
