/** Whose a transaction is, and what can be learned about it. */
import { beforeAll, describe, expect, test } from "vitest";
import { basicAuthorization, Client, type Json, type Reply } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { countOf, numbered, runningIds, TestTransaction } from "../support/transactions.ts";

const cluster = useCluster({ coordinators: 2, rootPassword: "pw" });

const NOTES = "/_api/document/notes";
const errorOf = ({ status, body }: Reply): string => `${status} ${body.errorNum}`;

function as(user: string, database: string, coordinator = 0): Client {
  return new Client(`${cluster.urls[coordinator]}/_db/${database}`, basicAuthorization(user, "pw"));
}

async function createDatabase(name: string): Promise<void> {
  await cluster.client().ok("POST", "/_api/database", { name });
  await as("root", name).ok("POST", "/_api/collection", { name: "notes", numberOfShards: 3 });
  for (const user of ["ann", "bob"]) await grant(user, name, "rw");
}

function grant(user: string, on: string, level: string): Promise<unknown> {
  return cluster.client().ok("PUT", `/_api/user/${user}/database/${on}`, { grant: level });
}

beforeAll(async () => {
  for (const user of ["ann", "bob"]) await cluster.client().ok("POST", "/_api/user", { user, passwd: "pw" });
  for (const name of ["shop", "other"]) await createDatabase(name);
});

describe.each([
  { where: "at its home", coordinator: 0 },
  { where: "through another coordinator", coordinator: 1 },
])("$where, a transaction", ({ coordinator }) => {
  const attempts = (transaction: TestTransaction, client: Client): Promise<Reply>[] => [
    transaction.inside(client).post(NOTES, {}),
    client.post(`${transaction.path}/savepoint`, { name: "s" }),
    transaction.commit(client),
    client.get(transaction.path),
    client.get(`${transaction.path}/metrics`),
  ];

  test("does not exist for another user, or in another database", async () => {
    const transaction = await TestTransaction.begin(as("ann", "shop"), { write: "notes" });
    for (const stranger of [as("bob", "shop", coordinator), as("ann", "other", coordinator)]) {
      const replies = await Promise.all([...attempts(transaction, stranger), transaction.abort(stranger)]);
      expect(replies.map(errorOf)).toEqual(Array(6).fill("404 1655"));
      expect(await runningIds(stranger)).toEqual([]);
    }
    expect((await transaction.commit(as("ann", "shop", coordinator))).status).toBe(200);
  });

  test("can be watched and aborted by an administrator, but not used", async () => {
    const transaction = await TestTransaction.begin(as("ann", "shop"), { write: "notes" });
    const root = as("root", "shop", coordinator);
    expect((await Promise.all(attempts(transaction, root))).map(({ status }) => status)).toEqual([
      403, 403, 403, 200, 200,
    ]);
    expect(await runningIds(root)).toEqual([transaction.id]);
    await transaction.abort(root);
    expect(await transaction.status()).toBe("aborted");
  });
});

test("grants are checked at the start, at each request and at the commit", async () => {
  await createDatabase("guarded");
  const ann = as("ann", "guarded");
  const begin = async (collections: Json): Promise<string> =>
    errorOf(await ann.post("/_api/transaction/begin", { collections }));
  const transaction = await TestTransaction.begin(ann, { write: "notes" });
  await transaction.inside().ok("POST", NOTES, { _key: "a" });

  await grant("ann", "guarded/notes", "ro");
  expect([await begin({ write: "notes" }), await begin({ exclusive: "notes" })]).toEqual(["403 1004", "403 1004"]);
  expect(errorOf(await transaction.inside().post(NOTES, {}))).toBe("403 1004");
  expect(errorOf(await transaction.commit())).toBe("403 1004");
  await grant("ann", "guarded/notes", "none");
  expect(await begin({ read: "notes" })).toBe("403 11");
  expect(errorOf(await transaction.inside().get(`${NOTES}/a`))).toBe("403 11");
  expect((await transaction.abort()).status).toBe(200);
  expect(await countOf(as("bob", "guarded"), "notes")).toBe(0);
});

test("the list and the metrics say what each transaction is doing", async () => {
  await createDatabase("busy");
  const writer = await TestTransaction.begin(as("ann", "busy", 1), { write: "notes" }, { lockTimeout: 0 });
  const reader = await TestTransaction.begin(as("bob", "busy", 0), { read: "notes" });
  await writer.inside().ok("POST", NOTES, numbered(3, { text: "x".repeat(1000) }));
  await writer.inside().ok("GET", `${NOTES}/k1`);

  const { result } = await as("ann", "busy").ok<{ result: Json }>("GET", `${writer.path}/metrics`);
  expect(result).toMatchObject({ operationsCount: 4, collectionsRead: ["notes"], collectionsWritten: ["notes"] });
  expect(result.sizeInBytes).toBeGreaterThan(3000);
  expect(result.peakMemoryUsage).toBe(result.sizeInBytes);
  const running = { database: "busy", state: "running", runTime: expect.any(Number) };
  expect((await as("root", "busy").ok("GET", "/_api/transaction")).transactions).toMatchObject([
    {
      ...running,
      id: reader.id,
      user: "bob",
      sizeInBytes: 0,
      lockTimeout: 900,
      collections: { read: ["notes"], write: [] },
    },
    {
      ...running,
      id: writer.id,
      user: "ann",
      sizeInBytes: result.sizeInBytes,
      lockTimeout: 0,
      collections: { write: ["notes"] },
    },
  ]);
});

describe("the history", () => {
  interface History {
    readonly transactions: readonly { readonly id: string; readonly status: string; readonly runTime: number }[];
    readonly totalCount: number;
    readonly averageRunTime: number;
    readonly successRate: number;
  }
  const ask = (query: string, user = "root") =>
    as(user, "past").ok<History>("GET", `/_api/transaction/history?${query}`);
  const ids: string[] = [];

  beforeAll(async () => {
    await createDatabase("past");
    for (const [n, user] of ["ann", "ann", "ann", "bob"].entries()) {
      const transaction = await TestTransaction.begin(as(user, "past", n % 2), { write: "notes" });
      await transaction.inside().ok(
        "POST",
        NOTES,
        numbered(10).map(() => ({})),
      );
      await (n === 1 ? transaction.abort() : transaction.commit());
      ids.push(transaction.id);
    }
  });

  test.each([
    { query: "", listed: [3, 2, 1, 0], totalCount: 4, successRate: 0.75 },
    { query: "limit=2&offset=1", listed: [2, 1], totalCount: 4, successRate: 0.75 },
    { query: "includeAborted=false", listed: [3, 2, 0], totalCount: 3, successRate: 1 },
    { query: "minRunTime=3600", listed: [], totalCount: 0, successRate: 0 },
    { query: "maxRunTime=0", listed: [], totalCount: 0, successRate: 0 },
    { query: "startDate=2999-01-01", listed: [], totalCount: 0, successRate: 0 },
    { query: "endDate=2001-01-01T00:00:00Z", listed: [], totalCount: 0, successRate: 0 },
    {
      query: "startDate=2001-01-01&endDate=2999-01-01&maxRunTime=3600&limit=1",
      listed: [3],
      totalCount: 4,
      successRate: 0.75,
    },
  ])("of both coordinators, with '$query'", async ({ query, listed, ...totals }) => {
    const history = await ask(query);
    expect(history.transactions.map(({ id }) => ids.indexOf(id))).toEqual(listed);
    expect(history).toMatchObject(totals);
  });

  test("shows users their own transactions, and averages over those", async () => {
    const { transactions, averageRunTime } = await ask("", "ann");
    expect(transactions.map(({ status }) => status)).toEqual(["committed", "aborted", "committed"]);
    expect(averageRunTime).toBeCloseTo(transactions.reduce((sum, { runTime }) => sum + runTime, 0) / 3, 6);
  });

  test.each(["limit=-1", "offset=1.5", "minRunTime=long", "startDate=5"])("refuses %s", async (query) => {
    expect(errorOf(await as("root", "past").get(`/_api/transaction/history?${query}`))).toBe("400 400");
  });
});
