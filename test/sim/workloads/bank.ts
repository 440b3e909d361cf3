/** Transfers between accounts, and reloads of a table of rates. Every snapshot must add up. */
import type { Documents } from "../../../coordinator/services.ts";
import type { StreamTransaction } from "../../../coordinator/transactions/stream-transaction.ts";
import type { Connection } from "../cluster.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, termsFor, verify, type Workload } from "./workload.ts";

const ACCOUNTS = ["ann", "bob", "cyd", "dee", "eve", "fay"];
const TOTAL = 600;

export async function bank(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const accounts = await collectionFor(setting, { name: "accounts", numberOfShards: 3 });
  const rates = await collectionFor(setting, { name: "rates", distributeShardsLike: accounts.id });
  let edition = 0;

  const balanceIn = (text: string | undefined): number => JSON.parse(text ?? "{}").balance;
  const verifyTotal = (texts: readonly (string | undefined)[]) =>
    verify(
      texts.reduce((sum, text) => sum + balanceIn(text), 0) === TOTAL,
      () => `a snapshot does not add up: ${texts}`,
    );

  async function inTransaction(access: "read" | "write" | "exclusive", work: (run: Run) => Promise<void>) {
    const connection = await cluster.connect();
    let stream: StreamTransaction | undefined;
    try {
      const begun = await connection.send(({ transactions }) => transactions.begin(termsFor([accounts], access)));
      stream = begun;
      await work((request) => connection.send(() => request(begun.documents)));
      await connection.send(() => begun.commit());
      world.count(`a bank transaction committed`);
    } catch (error) {
      judge(setting, error);
      await connection.send(async () => stream?.abort()).catch(() => {});
    }
  }
  type Run = <T>(request: (documents: Documents) => Promise<T>) => Promise<T>;

  const transfer = () =>
    inTransaction(random.chance(0.15) ? "exclusive" : "write", async (run) => {
      const parties = random.shuffled(ACCOUNTS).slice(0, random.pick([2, 2, 4]));
      const amount = random.int(1, 20);
      for (const [index, key] of parties.entries()) {
        const balance =
          balanceIn(await run((documents) => documents.read(accounts, key))) + (index % 2 ? amount : -amount);
        succeeded(
          await run((documents) => documents.write(accounts, [{ kind: "update", key, document: { balance } }], {})),
        );
      }
    });

  /** Slowly, so that the shards are first read long after the snapshot was taken. */
  const audit = () =>
    inTransaction("read", async (run) => {
      const texts = [];
      for (const key of random.shuffled(ACCOUNTS)) {
        texts.push(await run((documents) => documents.read(accounts, key)));
        await world.sleep(random.scale(1, 600));
      }
      verifyTotal(texts);
    });

  async function alone(request: Parameters<Connection["send"]>[0]) {
    await (await cluster.connect()).send(request).catch((error) => judge(setting, error));
  }

  const glance = () => alone(async ({ documents }) => verifyTotal(await documents.readMany(accounts, ACCOUNTS)));

  const reload = (truncateFirst: boolean) => {
    const table = inserts(random.shuffled(ACCOUNTS).map((_key) => ({ _key, edition: edition + 1 })));
    edition++;
    return alone(async ({ documents }) =>
      succeeded(await documents.write(rates, table, { truncateFirst, overwriteMode: "replace" })),
    );
  };

  const readRates = () =>
    alone(async ({ documents, collections }) => {
      const editions = (await documents.readMany(rates, ACCOUNTS)).map((text) => JSON.parse(text ?? "{}").edition);
      verify(new Set(editions).size === 1 && editions[0] > 0, () => `a snapshot shows half a reload: ${editions}`);
      const count = (await collections.figures(rates)).reduce((sum, shard) => sum + shard.count, 0);
      verify(count === ACCOUNTS.length, () => `a count shows half a reload: ${count}`);
    });

  const opening = inserts(ACCOUNTS.map((_key) => ({ _key, balance: TOTAL / ACCOUNTS.length })));
  await alone(({ documents }) => documents.write(accounts, opening, {}));
  await reload(false);

  const steps = [
    transfer,
    transfer,
    transfer,
    transfer,
    audit,
    glance,
    glance,
    readRates,
    () => reload(random.chance(0.5)),
  ];
  return {
    clients: 3,
    step: () => random.pick(steps)(),
    async check() {
      // This would wait for any lock that was left behind.
      await inTransaction("exclusive", async (run) =>
        verifyTotal(await run((documents) => documents.readMany(accounts, ACCOUNTS))),
      );
      await readRates();
      await reload(true);
    },
  };
}
