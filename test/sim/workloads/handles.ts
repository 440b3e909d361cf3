/**
 * A few users compete for a few handles, under a unique index that comes and goes. While it is ready, no snapshot may
 * show a handle twice, whatever was open or prepared when it was built.
 */
import { isRefusal } from "../../../common/errors.ts";
import type { IndexSpec } from "../../../common/plan/commands.ts";
import type { Operation } from "../../../coordinator/services.ts";
import type { StreamTransaction } from "../../../coordinator/transactions/stream-transaction.ts";
import type { Connection } from "../cluster.ts";
import { collectionFor, inserts, judge, type Setting, succeeded, termsFor, verify, type Workload } from "./workload.ts";

const USERS = ["ann", "bob", "cyd", "dee"];
const HANDLES = ["a", "b", "c", "d", "e"];
const UNIQUE: IndexSpec = { type: "persistent", fields: ["handle"], storedValues: [], unique: true, sparse: true };
const REPLACING = { overwriteMode: "replace" } as const;

export async function handles(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const users = await collectionFor(setting, { name: "users" });
  /** In another group, which makes a commit take two phases. */
  const notes = await collectionFor(setting, { name: "notes" });
  const dropChance = random.pick([0, 0.3, 1]);

  const readyIndex = () =>
    cluster
      .storedPlan()
      .collections.get(users.id)
      ?.indexes?.find(({ ready, unique }) => ready && unique)?.id;
  const claim = (): Operation => {
    const _key = random.pick(USERS);
    return { kind: "insert", document: { _key, handle: random.chance(0.3) ? null : random.pick(HANDLES) } };
  };

  function tolerate(error: unknown): void {
    if (isRefusal(error, "ARANGO_UNIQUE_CONSTRAINT_VIOLATED")) world.count("a duplicate was refused");
    else if (!isRefusal(error, "ARANGO_INDEX_CREATION_FAILED") && !isRefusal(error, "ARANGO_INDEX_NOT_FOUND")) {
      judge(setting, error);
    }
  }

  async function alone(request: Parameters<Connection["send"]>[0]): Promise<void> {
    await (await cluster.connect()).send(request).catch(tolerate);
  }

  const write = () => {
    const claims = Array.from({ length: random.pick([1, 1, 3]) }, claim);
    return alone(async ({ documents }) => succeeded(await documents.write(users, claims, REPLACING)));
  };

  async function transact(): Promise<void> {
    const connection = await cluster.connect();
    const note = () => connection.send(() => begun.documents.write(notes, inserts([{}]), {}));
    let begun: StreamTransaction;
    try {
      begun = await connection.send(({ transactions }) => transactions.begin(termsFor([users, notes], "write")));
      // The order decides which group prepares.
      const noteFirst = random.chance(0.5);
      if (noteFirst) await note();
      for (let left = random.int(1, 3); left > 0; left--) {
        const operation = claim();
        await connection.send(() => begun.documents.write(users, [operation], REPLACING));
        await world.sleep(random.scale(1, 400));
      }
      if (!noteFirst) await note();
      await connection.send(() => begun.commit());
    } catch (error) {
      tolerate(error);
      await connection.send(async () => begun?.abort()).catch(() => {});
    }
  }

  async function audit(): Promise<void> {
    const index = readyIndex();
    await alone(async ({ documents }) => {
      const texts = await documents.readMany(users, USERS);
      if (index === undefined || index !== readyIndex()) return;
      const taken = texts.flatMap((text) => JSON.parse(text ?? "{}").handle ?? []);
      verify(new Set(taken).size === taken.length, () => `a unique index let in a duplicate: ${texts}`);
      world.count("a unique index was audited");
    });
  }

  async function alter(): Promise<void> {
    const index = readyIndex();
    if (index === undefined) await alone(({ indexes }) => indexes.ensure(users.id, UNIQUE));
    else if (random.chance(dropChance)) await cluster.command({ kind: "dropIndex", collection: users.id, index });
  }

  // Schema changes wait for the agency, so they fail in runs where nothing else may.
  const alterIfAllowed = () => (setting.mayFail ? alter() : audit());
  await alter();
  const steps = [write, write, transact, transact, transact, audit, audit, alterIfAllowed];
  return {
    clients: 4,
    step: () => random.pick(steps)(),
    async check() {
      await audit();
      const { send } = await cluster.connect();
      const giveOut = (handles: readonly string[]) =>
        inserts(USERS.map((_key, i) => ({ _key, handle: handles[i] ?? "" })));
      // This would wait for any lock on a value that was left behind.
      await send(({ documents }) => documents.write(users, inserts(USERS.map((_key) => ({ _key }))), REPLACING));
      await send(({ indexes }) => indexes.ensure(users.id, UNIQUE));
      const outcomes = await send(({ documents }) => documents.write(users, giveOut(["a", "b", "c", "a"]), REPLACING));
      const refused = outcomes.map(({ error }) => error?.errorNum ?? 0).join();
      verify(refused === "0,0,0,1210", () => `a unique index judged wrongly: ${refused}`);
    },
  };
}
