/** Which index a loop reads, judged by how much it reads. */
import { beforeAll, describe, expect, test } from "vitest";
import { Client, type Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";

const cluster = useCluster({ coordinators: 2 });

const TICKETS = `{
  _key: CONCAT("t", i), n: i, state: i % 1000 == 999 ? "lost" : "open", owner: i < 3000 ? 0 : i % 1000 + 1,
  queue: i % 3, due: i * 7 % 6000, title: CONCAT("job", i), closed: i % 2 == 0 ? null : i, tags: [i % 2, "any"]
}`;

interface Outcome {
  readonly result: unknown[];
  readonly read: number;
}

async function run(query: string, bindVars: Json = {}, db = cluster.client()): Promise<Outcome> {
  const { result, extra } = await db.ok<{
    result: unknown[];
    extra: { stats: Record<"scannedFull" | "scannedIndex", number> };
  }>("POST", "/_api/cursor", { query, bindVars, batchSize: 10_000 });
  return { result, read: extra.stats.scannedFull + extra.stats.scannedIndex };
}

async function addIndex(collection: string, index: Json): Promise<void> {
  await cluster.client().ok("POST", `/_api/index?collection=${collection}`, { type: "persistent", ...index });
}

async function create(name: string, numberOfShards: number, indexes: Json[]): Promise<void> {
  await cluster.client().ok("POST", "/_api/collection", { name, numberOfShards });
  for (const index of indexes) await addIndex(name, index);
}

function load(name: string, db?: Client): Promise<Outcome> {
  return run(`FOR i IN 0..5999 INSERT ${TICKETS} INTO ${name}`, {}, db);
}

const on = (...fields: string[]): Json => ({ fields });

/** A shard that is stopped by a limit has read a batch or two. */
const A_PAGE = 500;
const BOTH = "FILTER t.state == @state AND t.owner == @owner";

/** The same text comes with different bind values on purpose: the plan for the first must not serve the second. */
const CASES: [name: string, body: string, bindVars: Json, readsAtMost: number][] = [
  ["the more selective of two indexes", 'FILTER t.state == "open" AND t.owner == 7 SORT t.n', {}, 3],
  ["a rare owner", `${BOTH} SORT t.n`, { state: "open", owner: 7 }, 3],
  ["a common owner and a rare state", `${BOTH} SORT t.n`, { state: "lost", owner: 0 }, 6],
  [
    "a narrow range before an equality",
    "FILTER t.owner == @owner AND t.due >= @due SORT t.n",
    { owner: 0, due: 5990 },
    10,
  ],
  ["an equality before a wide range", "FILTER t.owner == @owner AND t.due >= @due SORT t.n", { owner: 7, due: 100 }, 3],
  ["the filter's index, if few match", "FILTER t.owner == @owner SORT t.due LIMIT 5", { owner: 7 }, 3],
  ["the sort's index, if many match", "FILTER t.owner == @owner SORT t.due LIMIT 5", { owner: 0 }, A_PAGE],
  ["the filter's index, if the limit is high", "FILTER t.owner == 0 SORT t.due LIMIT @count", { count: 5000 }, 3000],
  ["the sort's index, if the limit is low", "FILTER t.owner == 0 SORT t.due LIMIT @count", { count: 5 }, A_PAGE],
  ["a sort and then _key", "SORT t.due, t._key LIMIT 5", {}, A_PAGE],
  ["a sort and then _id, backwards", "SORT t.due DESC, t._id DESC LIMIT 5", {}, A_PAGE],
  ["an equality, sorted by _key", "FILTER t.owner == 0 SORT t._key DESC LIMIT 5", {}, A_PAGE],
  ["a list merged in order", "FILTER t.queue IN @queues SORT t.n DESC LIMIT 5", { queues: [2, 0] }, A_PAGE],
  ["an array's element, sorted", 'FILTER "any" IN t.tags SORT t.title LIMIT 5', {}, A_PAGE],
  ["a sparse index, sorted from a bind value", "FILTER t.closed >= @from SORT t.closed LIMIT 5", { from: 1 }, A_PAGE],
  [
    "no sparse index, where that is null",
    "FILTER t.closed >= @from SORT t.closed, t._key LIMIT 5",
    { from: null },
    6000,
  ],
  [
    "keyset paging with OR",
    "FILTER t.owner > @o OR (t.owner == @o AND t._key > @k) SORT t.owner, t._key LIMIT 5",
    { o: 0, k: "t8" },
    A_PAGE,
  ],
  [
    "keyset paging with AND, backwards",
    "FILTER t.queue <= @q AND (t.queue < @q OR t.n < @n) SORT t.queue DESC, t.n DESC LIMIT 5",
    { q: 1, n: 50 },
    A_PAGE,
  ],
  [
    "keyset paging with arrays",
    "FILTER [t.queue, t.n] > [@q, @n] SORT t.queue, t.n LIMIT 5",
    { q: 1, n: 5000 },
    A_PAGE,
  ],
  [
    "keyset paging from one bind value",
    "FILTER [t.owner, t._key] > @last SORT t.owner, t._key LIMIT 5",
    { last: [0, "t8"] },
    A_PAGE,
  ],
  ["LIKE with a prefix", "FILTER t.title LIKE @pattern SORT t.n", { pattern: "job123%" }, 11],
  ["LIKE without one", "FILTER t.title LIKE @pattern SORT t.n", { pattern: "%b123" }, 6000],
  ["LIKE in any case", 'FILTER LIKE(t.title, "JOB123_", true) SORT t.n', {}, 11],
  ["STARTS_WITH, of keys", 'FILTER STARTS_WITH(t._key, ["t123", "t456"]) SORT t.n', {}, 22],
  ["an OR of two indexes", 'FILTER t.owner == 7 OR t.title LIKE "job599%" SORT t.n', {}, 14],
];

describe.each([1, 3])("on %i shards", (shards) => {
  const name = `tickets${shards}`;
  beforeAll(async () => {
    const indexes = [on("state"), on("owner"), on("due"), on("title"), on("queue", "n"), on("tags[*]", "title")];
    await create(name, shards, [...indexes, { fields: ["closed"], sparse: true }]);
    await load(name);
  });

  test.each(CASES)("%s", async (_, body, bindVars, readsAtMost) => {
    const { result, read } = await run(`FOR t IN ${name} ${body} RETURN t.n`, bindVars);
    const scanned = await run(`FOR t IN ${name} OPTIONS { disableIndex: true } ${body} RETURN t.n`, bindVars);
    expect(result).toEqual(scanned.result);
    expect(result).not.toEqual([]);
    expect(read).toBeLessThanOrEqual(readsAtMost);
  });
});

describe("a cached plan is chosen again", () => {
  const reads = async (name: string, db?: Client) =>
    (await run(`FOR t IN ${name} ${BOTH} RETURN t.n`, { state: "open", owner: 7 }, db)).read;

  test("right after a load", async () => {
    await create("loaded", 3, [on("state"), on("owner")]);
    expect(await reads("loaded")).toBe(0);
    await load("loaded");
    expect(await reads("loaded")).toBe(3);
  });

  test("after a load through another coordinator", async () => {
    await create("elsewhere", 3, [on("state"), on("owner")]);
    expect(await reads("elsewhere")).toBe(0);
    await load("elsewhere", new Client(cluster.urls[1] as string));
    await expect.poll(() => reads("elsewhere")).toBe(3);
  });

  test("right after an index is made", async () => {
    await create("indexed", 3, [on("state")]);
    await load("indexed");
    expect(await reads("indexed")).toBe(5994);
    await addIndex("indexed", { fields: ["owner"], estimates: false });
    expect(await reads("indexed")).toBe(3);
  });

  test("when newer documents than the sample knows of fill a range", async () => {
    await create("growing", 3, [on("n"), on("owner")]);
    await load("growing");
    const recent = async () => (await run("FOR t IN growing FILTER t.n >= 6000 AND t.owner IN 2..11 RETURN t.n")).read;
    expect(await recent()).toBe(0);
    await run("FOR n IN 6000..6999 INSERT { n } INTO growing");
    await expect.poll(recent).toBe(30);
  });

  test("right after updates have turned the skew round", async () => {
    await create("updated", 3, [on("state"), on("owner")]);
    await load("updated");
    expect(await reads("updated")).toBe(3);
    await run('FOR t IN updated UPDATE t WITH { owner: 7, state: t.n < 2 ? "open" : CONCAT("s", t.n) } IN updated');
    expect(await reads("updated")).toBe(2);
  });
});

test("a transaction that fills an empty collection reads it by the index that is best in general", async () => {
  await create("filled", 3, [on("due"), on("n"), on("owner")]);
  const begin = { collections: { write: ["filled"] } };
  const { result } = await cluster.client().ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", begin);
  const db = cluster.client().with({ "x-arango-trx-id": result.id });
  await load("filled", db);
  expect((await run("FOR t IN filled FILTER t.due >= 0 AND t.owner == 7 SORT t.n RETURN t.n", {}, db)).read).toBe(3);
  await cluster.client().ok("DELETE", `/_api/transaction/${result.id}`);
});

test("explain and the index API give the same estimate, in which a value counts once however many shards have it", async () => {
  await create("estimated", 3, [{ name: "queue", fields: ["queue"] }]);
  await load("estimated");
  const db = cluster.client();
  const query = "FOR t IN estimated FILTER t.queue == 1 RETURN t";
  const { plan } = await db.ok<{ plan: { nodes: Json[] } }>("POST", "/_api/explain", { query });
  const node = plan.nodes.find(({ type }) => type === "IndexNode");
  expect(await db.ok("GET", "/_api/index/estimated/queue")).toMatchObject({ selectivityEstimate: 3 / 6000 });
  expect(node).toMatchObject({ indexes: [{ selectivityEstimate: 3 / 6000 }] });
  expect(Math.abs(Number(node?.estimatedNrItems) - 2000)).toBeLessThan(300);
});
