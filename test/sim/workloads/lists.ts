/** Transactions that read and append to lists, with savepoints and aborts, checked for the anomalies of isolation. */
import type { StreamTransaction } from "../../../coordinator/transactions/stream-transaction.ts";
import { findAnomaly, type ListAction, type ListTransaction } from "../checkers/snapshot-isolation.ts";
import type { Connection } from "../cluster.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, termsFor, verify, type Workload } from "./workload.ts";

const KEYS = ["p", "q", "r", "s", "t", "u"];

export async function lists(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const collection = await collectionFor(setting, { name: "lists", numberOfShards: random.int(2, 3) });
  const history: ListTransaction[] = [];
  let transactions = 0;
  let elements = 0;

  const listIn = (text: string | undefined): string[] => JSON.parse(text ?? '{"list":[]}').list;

  async function act({ send }: Connection, { documents }: StreamTransaction, actions: ListAction[]) {
    const key = random.pick(KEYS);
    const list = listIn(await send(() => documents.read(collection, key)));
    actions.push({ kind: "read", key, list });
    if (random.chance(0.5)) return;
    const element = `e${++elements}`;
    const write = inserts([{ _key: key, list: [...list, element] }]);
    succeeded(await send(() => documents.write(collection, write, { overwriteMode: "replace" })));
    actions.push({ kind: "append", key, element });
  }

  /** Asks again, as a client would: first the same coordinator, then any. */
  async function inquire(connection: Connection, stream: StreamTransaction): Promise<ListTransaction["outcome"]> {
    const status = await connection.send(() => stream.settledStatus()).catch((error) => void judge(setting, error));
    if (status === "committed" || status === "aborted") return status;
    const asking = (await cluster.connect()).send(({ transactions }) => transactions.committerOf(1, stream.id));
    return (await asking.catch((error) => void judge(setting, error))) === undefined ? "unknown" : "committed";
  }

  async function step() {
    const connection = await cluster.connect();
    const { send } = connection;
    const [name, startMs] = [`T${++transactions}`, world.nowMs];
    const actions: ListAction[] = [];
    let outcome: ListTransaction["outcome"] = "aborted";
    let stream: StreamTransaction | undefined;
    try {
      const begun = await send((coordinator) => coordinator.transactions.begin(termsFor([collection], "write")));
      stream = begun;
      for (let left = random.int(1, 4); left > 0; left--) {
        if (random.chance(0.1)) {
          await send(() => begun.savepoint("here"));
          await act(connection, begun, []);
          await send(() => begun.rollBackTo("here"));
        }
        await act(connection, begun, actions);
        if (random.chance(0.1)) await world.sleep(random.scale(10, 3000));
      }
      if (random.chance(0.9)) {
        outcome = "unknown";
        await send(() => begun.commit());
        outcome = "committed";
      }
    } catch (error) {
      if (judge(setting, error) === "refused") outcome = "aborted";
    }
    if (outcome === "aborted") await send(async () => stream?.abort()).catch(() => {});
    if (outcome === "unknown" && stream !== undefined) outcome = await inquire(connection, stream);
    history.push({ name, startMs, endMs: world.nowMs, outcome, actions });
    world.note("client", `${name} ${stream?.id} ${outcome}`, { startMs, actions });
    world.count(`a list transaction ended as ${outcome}`);
  }

  return {
    clients: 3,
    step,
    async check() {
      await step();
      const texts = await (await cluster.connect()).send(({ documents }) => documents.readMany(collection, KEYS));
      const anomaly = findAnomaly(history, new Map(KEYS.map((key, index) => [key, listIn(texts[index])])));
      verify(anomaly === undefined, () => `not snapshot isolation: ${anomaly}`);
    },
  };
}
