/**
 * Tokens change hands in a collection that is sharded by their owner, so that a key does not tell the shard. A gift removes
 * one document and inserts another, in a slow transaction with a savepoint. Every snapshot must show each token once.
 */
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import type { StreamTransaction } from "../../../coordinator/transactions/stream-transaction.ts";
import { aql } from "./aql.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, termsFor, verify, type Workload } from "./workload.ts";

const TOKENS = [1, 2, 3, 4, 5, 6, 7, 8];
const OWNERS = ["ann", "bob", "cyd", "dee", "eve"];

export async function tokens(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const spec = { name: "tokens", numberOfShards: random.int(1, 3), shardKeys: ["owner"] };
  const collection = await collectionFor(setting, spec);
  const owned = (numbers: readonly number[]) => inserts(numbers.map((n) => ({ n, owner: random.pick(OWNERS) })));

  async function keysIn(coordinator: Coordinator, transaction?: StreamTransaction): Promise<string[]> {
    const text = "FOR t IN tokens SORT t.n RETURN [t.n, t._key]";
    const found = (await aql(coordinator, text, {}, { transaction })) as [number, string][];
    verify(found.map(([n]) => n).join() === TOKENS.join(), () => `a snapshot has the tokens ${found}`);
    return found.map(([, key]) => key);
  }

  async function give(): Promise<void> {
    const { send, coordinator } = await cluster.connect();
    let begun: StreamTransaction | undefined;
    try {
      const stream = await send(({ transactions }) => transactions.begin(termsFor([collection], "write")));
      begun = stream;
      const slowly = async <T>(request: () => Promise<T>): Promise<T> => {
        await world.sleep(random.scale(1, 300));
        return send(request);
      };
      const gift = async () => {
        const n = random.pick(TOKENS);
        const key = (await slowly(() => keysIn(coordinator, stream)))[n - 1] as string;
        const operations = [{ kind: "remove", key } as const, ...owned([n])];
        succeeded(await slowly(() => stream.documents.write(collection, operations, {})));
      };
      await gift();
      await slowly(() => stream.savepoint("first"));
      if (random.chance(0.9)) await gift();
      else succeeded(await slowly(() => stream.documents.write(collection, owned(TOKENS), { truncateFirst: true })));
      if (random.chance(0.5)) await slowly(() => stream.rollBackTo("first"));
      await slowly(() => keysIn(coordinator, stream));
      await slowly(() => stream.commit());
      world.count("a token changed hands");
    } catch (error) {
      judge(setting, error);
      await send(async () => begun?.abort()).catch(() => {});
    }
  }

  async function look(): Promise<void> {
    await (await cluster.connect()).send((coordinator) => keysIn(coordinator)).catch((error) => judge(setting, error));
  }

  succeeded(await (await cluster.connect()).send(({ documents }) => documents.write(collection, owned(TOKENS), {})));
  return { clients: 2, step: () => (random.chance(0.6) ? give() : look()), check: look };
}
