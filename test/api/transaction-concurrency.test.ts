/** Clients that run at the same time, through two coordinators. */
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { countOf, numbered, runningIds, TestTransaction } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";

const cluster = useCluster({ coordinators: 2 });
const either = (n: number): Client => cluster.client(n % 2);

async function create(name: string, documents: readonly Json[] = [], numberOfShards = 3): Promise<string> {
  await either(0).ok("POST", "/_api/collection", { name, numberOfShards, replicationFactor: 2 });
  await either(0).ok("POST", `/_api/document/${name}`, documents);
  return `/_api/document/${name}`;
}

test("steps can be sent in parallel, and to any coordinator", async () => {
  const path = await create("parallel", [{ _key: "shared" }]);
  const transaction = await TestTransaction.begin(either(0), { write: "parallel" });
  const steps = numbered(60).flatMap((document, n) => [
    transaction.inside(either(n)).ok("POST", path, document),
    transaction.inside(either(n + 1)).ok("PATCH", `${path}/shared`, { [document._key]: true }),
  ]);
  await Promise.all(steps);
  const commits = await Promise.all([0, 1, 2, 3].map((n) => transaction.commit(either(n))));
  expect(commits.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
  expect(await countOf(either(1), "parallel")).toBe(61);
  expect(Object.keys(await either(1).ok("GET", `${path}/shared`))).toHaveLength(63);
});

test("exclusive transactions run one after another, so a rule over many documents holds", async () => {
  const SEATS = 5;
  const path = await create("seats");
  const book = async (client: Client): Promise<void> => {
    const transaction = await TestTransaction.begin(client, { exclusive: "seats" }, { lockTimeout: 0 });
    if ((await countOf(transaction.inside(), "seats")) < SEATS) await transaction.inside().ok("POST", path, {});
    expect((await transaction.commit()).status).toBe(200);
  };
  await Promise.all(Array.from({ length: 4 * SEATS }, (_, n) => book(either(n))));
  expect(await countOf(either(0), "seats")).toBe(SEATS);
});

test("a write outside a transaction waits for its lock, and meets no conflict", async () => {
  const path = `${await create("queue", [{ _key: "a" }])}/a`;
  const transaction = await TestTransaction.begin(either(0), { write: "queue" });
  await transaction.inside().ok("PATCH", path, { first: true, last: "inside" });
  const outside = either(1).ok("PATCH", path, { last: "outside" });
  await transaction.commit();
  await outside;
  expect(await either(0).ok("GET", path)).toMatchObject({ first: true, last: "outside" });
});

test("an abort ends a request that is waiting for a lock", async () => {
  const path = `${await create("waiting", [{ _key: "a" }])}/a`;
  const holder = await TestTransaction.begin(either(0), { exclusive: "waiting" });
  const waiter = await TestTransaction.begin(either(0), { write: "waiting" }, { lockTimeout: 0 });
  const step = waiter.inside(either(1)).patch(path, {});
  await holder.inside(either(1)).ok("PATCH", path, {});
  expect((await waiter.abort()).status).toBe(200);
  expect((await step).body).toMatchObject({ code: 410, errorNum: 1654 });
  expect((await holder.commit()).status).toBe(200);
});

test.each([2, 3])("a deadlock among %i transactions, on as many servers, has one victim", async (size) => {
  const names = Array.from({ length: size }, (_, n) => `ring${size}_${n}`);
  for (const [n, name] of names.entries()) {
    await create(name, [{ _key: "a" }], 1);
    await new Operator(cluster).makeLead(cluster.dbservers[n] ?? expect.unreachable(), name);
  }
  const pathOf = (n: number): string => `/_api/document/${names[n % size]}/a`;
  const ring = await Promise.all(names.map((_, n) => TestTransaction.begin(either(n), { write: names })));
  await Promise.all(ring.map((transaction, n) => transaction.inside().ok("PATCH", pathOf(n), {})));
  const closeRing = async (transaction: TestTransaction, n: number): Promise<string> => {
    const { status, body } = await transaction.inside().patch(pathOf(n + 1), {});
    const outcome = `${body.errorNum ?? status} ${await transaction.status()}`;
    await transaction.abort();
    return outcome;
  };
  const outcomes = await Promise.all(ring.map(closeRing));
  expect(outcomes.sort()).toEqual([...Array(size - 1).fill("202 running"), "29 aborted"]);
});

test("the victim of a deadlock gives way even if its request also waits for a bystander", async () => {
  const path = await create("tangle", numbered(30));
  const keyOfShard = new Map<unknown, string>();
  for (const { _key } of numbered(30)) {
    keyOfShard.set((await either(0).ok("PUT", "/_api/collection/tangle/responsibleShard", { _key })).shardId, _key);
  }
  const [a, b, c] = [...keyOfShard.values()];
  const beginHolding = async (key: unknown): Promise<TestTransaction> => {
    const transaction = await TestTransaction.begin(either(0), { write: "tangle" });
    await transaction.inside().ok("PATCH", `${path}/${key}`, {});
    return transaction;
  };
  const [bystander, survivor, victim] = [await beginHolding(a), await beginHolding(b), await beginHolding(c)];
  const waits = [either(0).ok("PATCH", `${path}/${a}`, {}), survivor.inside().ok("PATCH", `${path}/${c}`, {})];
  // A server looks seldom at waits that have lasted a while, so the bystander's will not see the cycle for itself.
  await sleep(600);
  expect((await victim.inside().patch(path, [{ _key: a }, { _key: b }])).body).toMatchObject({ errorNum: 29 });
  expect([await bystander.status(), await victim.status()]).toEqual(["running", "aborted"]);
  await Promise.all([bystander.abort(), ...waits]);
  await survivor.abort();
});

test("a transaction that stays idle is aborted, and its locks are freed", async () => {
  const flags = { coordinator: ["--transaction.idle-timeout", "500ms"] };
  const client = (await clusterForTest({ dbservers: 1, flags })).client();
  await client.ok("POST", "/_api/collection", { name: "idle" });
  const transaction = await TestTransaction.begin(client, { exclusive: "idle" });
  await client.ok("POST", "/_api/document/idle", {});
  expect(await runningIds(client)).toEqual([]);
  const { body } = await transaction.inside().post("/_api/document/idle", {});
  expect(body).toMatchObject({ errorNum: 1654, errorMessage: expect.stringContaining("--transaction.idle-timeout") });
});

describe("a reader never sees a part of", () => {
  const DOCUMENTS = 40;
  const ROUNDS = 15;
  const keys = numbered(DOCUMENTS).map(({ _key }) => _key);
  const edition = (n: number): Json[] => numbered(DOCUMENTS, { edition: n });
  const cases = [
    {
      name: "a request for many documents, of which one fails",
      collection: "many",
      write: (n: number) => either(0).ok("PATCH", "/_api/document/many", [...edition(n), { _key: "missing" }]),
    },
    {
      name: "an import with complete=true",
      collection: "imported",
      write: (n: number) =>
        either(0).ok("POST", "/_api/import?collection=imported&type=list&complete=true&overwrite=true", edition(n)),
    },
    {
      name: "a truncate",
      collection: "emptied",
      async write(n: number) {
        await either(0).ok("PUT", "/_api/collection/emptied/truncate");
        await either(0).ok("POST", "/_api/document/emptied", edition(n));
      },
    },
  ];
  test.each(cases)("$name", async ({ collection, write }) => {
    const path = await create(collection, edition(0));
    const mixed: unknown[] = [];
    const writing = (async () => {
      for (let n = 1; n <= ROUNDS; n++) await write(n);
    })();
    const sawLast = async (): Promise<boolean> => {
      const rows = await either(1).ok<Json[]>("PUT", `${path}?onlyget=true`, keys);
      const editions = new Set(rows.map((row) => row.edition));
      const count = await countOf(either(1), collection);
      if (editions.size > 1 || count % DOCUMENTS !== 0) mixed.push({ editions, count });
      return editions.has(ROUNDS);
    };
    await Promise.all([writing, ...[1, 2, 3].map(() => waitFor("the last edition", sawLast))]);
    expect(mixed).toEqual([]);
  });
});
