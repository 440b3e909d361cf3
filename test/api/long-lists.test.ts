/** Look-ups by long lists and ranges: they find what a scan finds, at a cost that follows the data and not the list. */
import { beforeAll, describe, expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { Random } from "../sim/world/random.ts";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { importDocuments } from "../support/people.ts";
import { resultsOf } from "../support/queries.ts";
import { waitFor } from "../support/waiting.ts";

const cluster = useCluster({ dbservers: 2 });
const ITEMS = 600;
const SHARDS = 12;
const LONG_START = "x".repeat(2100);

const listOf = <T>(length: number, make: (n: number) => T): T[] => Array.from({ length }, (_, n) => make(n + 1));
const shuffled = (length: number): number[] => listOf(length, (n) => ((n * 7919) % length) + 1);
const keys = (length: number, prefix = ""): string[] => shuffled(length).map((n) => `${prefix}k${n}`);

interface Answer {
  readonly result: unknown[];
  readonly extra: { readonly stats: { seeks: number; scannedIndex: number; peakMemoryUsage: number } };
}

function run(query: string, given: Json = {}, options: Json = {}, headers = {}): Promise<Answer> {
  const bindVars = Object.fromEntries(Object.entries(given).filter(([name]) => query.includes(`@${name}`)));
  const body = { query, bindVars, options, batchSize: 100_000 };
  return cluster.client().with(headers).ok<Answer>("POST", "/_api/cursor", body);
}

beforeAll(async () => {
  const client = cluster.client();
  const indexed = [["a"], ["b", "c", "a"], ["tags[*]"], ["text"]];
  for (const [name, numberOfShards] of Object.entries({ items: SHARDS, single: 1 })) {
    await client.ok("POST", "/_api/collection", { name, numberOfShards });
    for (const fields of indexed)
      await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", fields });
    await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", fields: ["rare"], sparse: true });
    await importDocuments(client, name, ITEMS, (n) => ({
      _key: `k${n}`,
      a: n % 2 ? n : n + 0.5,
      b: n % 30,
      c: n % 7,
      tags: [n, n + 1, -n],
      text: n % 3 ? LONG_START + n : `t${n}`,
      rare: n % 50 ? null : n,
      plain: n,
    }));
  }
  await client.ok("POST", "/_api/collection", { name: "links", type: 3, numberOfShards: 3 });
  await importDocuments(client, "links", ITEMS, (n) => ({ _from: `items/k${n}`, _to: `items/k${n + 1}` }));
});

describe("an index gives what a scan does", () => {
  const CONDITIONS = [
    "d.a IN @numbers SORT d.a",
    "d.a IN @numbers SORT d.a DESC",
    "d.a IN @high..@low SORT d.a DESC LIMIT 50",
    "d.a IN @low..1e300 SORT d.a",
    "d.b IN @few && d.c IN 1..5 && d.a IN @numbers SORT d.b, d.c, d.a",
    "d.b IN @low..@high && d.c IN @few && d.a > @low && d.a <= 400 SORT d.b DESC, d.c DESC, d.a DESC",
    "d.b == 3 && d.c IN @numbers SORT d._key",
    "@numbers ANY IN d.tags SORT d._key",
    "d.rare IN @numbers SORT d._key",
    "d.text IN @texts SORT d.text",
    "d.text IN @texts SORT d.text DESC",
    "d.text IN PUSH(@texts, REPEAT('y', 300000)) SORT d.text",
    "d.text < REPEAT('u', 300000) SORT d.text",
    "d._key IN @keys SORT d._key",
    "d._key IN @keys SORT d._key DESC",
    "d._id IN @keys[* RETURN CONCAT(PARSE_COLLECTION(@id), '/', CURRENT)] SORT d._key",
    "d.a IN @numbers || d._key IN @keys || @numbers ANY IN d.tags SORT d._key",
  ];

  function listsFor(seed: number, collection: string): Json {
    const random = new Random(seed);
    const reach = [700, 3000, 30_000][seed % 3] as number;
    const some = listOf(random.int(70, 900), () => random.int(-50, reach));
    return {
      numbers: [...some, 2.5, "7", ...(seed % 2 ? [null] : [])],
      few: some.slice(0, 20).map((n) => n % 30),
      texts: some.slice(0, 80).map((n) => (n % 3 ? LONG_START + n : `t${n}`)),
      keys: [...some.map((n) => `k${n}`), 5, "no key"],
      low: random.int(-100, 20),
      high: random.int(100, 1000),
      id: `${collection}/k`,
    };
  }

  async function compare(condition: string, collection: string, seed: number, headers = {}): Promise<number> {
    const query = `FOR d IN ${collection} FILTER ${condition} RETURN d._key`;
    const lists = listsFor(seed, collection);
    const scanned = await run(query, lists, { optimizer: { rules: ["-all"] } }, headers);
    expect((await run(query, lists, {}, headers)).result, `seed ${seed}`).toEqual(scanned.result);
    return scanned.result.length;
  }

  test.each(CONDITIONS)("%s", async (condition) => {
    let found = 0;
    for (let seed = 0; seed < 4; seed++) found += await compare(condition, seed === 3 ? "items" : "single", seed);
    expect(found).toBeGreaterThan(0);
  });

  test("over a transaction's own writes", async () => {
    const client = cluster.client();
    const { result } = await client.ok<{ result: Json }>("POST", "/_api/transaction/begin", {
      collections: { write: "single" },
    });
    const headers = { "x-arango-trx-id": String(result.id) };
    await run(
      "FOR d IN single FILTER d.plain % 5 == 0 UPDATE d WITH { a: d.a + 1000, tags: [] } IN single",
      {},
      {},
      headers,
    );
    await run("FOR d IN single FILTER d.plain IN 100..300 REMOVE d IN single", {}, {}, headers);
    for (const condition of CONDITIONS) await compare(condition, "single", 1, headers);
    await client.ok("DELETE", `/_api/transaction/${result.id}`);
  });
});

test.each([
  { condition: "d.a IN 1..3000000", count: ITEMS / 2 },
  { condition: "d.a IN RANGE(3000000, 1)", count: ITEMS / 2 },
  { condition: "d.a IN 1000..1e15", count: 0 },
  { condition: "(1..1e9) ANY IN d.tags", count: ITEMS },
  { condition: "d._key IN 1..1e9", count: 0 },
  { condition: "d.b IN 0..1e6 && d.c IN 0..1e6 && d.a IN 1..1e6", count: ITEMS / 2 },
])("$condition builds no list, and seldom opens the index", async ({ condition, count }) => {
  const query = `FOR d IN single FILTER ${condition} COLLECT WITH COUNT INTO n RETURN n`;
  const { result, extra } = await run(query, {}, { memoryLimit: MiB });
  expect(result).toEqual([count]);
  expect(extra.stats.seeks).toBeLessThan(ITEMS / 10);
});

test("values that lie far apart are not found by reading all between them", async () => {
  const { result, extra } = await run("FOR d IN single FILTER d.tags[*] ANY IN @list RETURN 1", {
    list: [...listOf(100, (n) => -1000 - n), -500, -250, 250, 500],
  });
  expect([result.length, extra.stats.scannedIndex]).toEqual([4, 6]);
  expect(extra.stats.seeks).toBeGreaterThanOrEqual(4);
});

describe("a long list is held once on a server, however many shards it has", () => {
  const LENGTH = 100_000;
  const COUNT = "COLLECT WITH COUNT INTO n RETURN n";
  const given = { numbers: shuffled(LENGTH), keys: keys(LENGTH), ids: keys(LENGTH, "items/") };

  test.each([
    { name: "bound numbers", query: "FOR d IN items FILTER d.a IN @numbers", count: ITEMS / 2 },
    { name: "bound keys", query: "FOR d IN items FILTER d._key IN @keys", count: ITEMS },
    { name: "edges", query: "FOR e IN links FILTER e._from IN @ids", count: ITEMS },
    { name: "no index", query: "FOR d IN items FILTER d.plain NOT IN @numbers", count: 0 },
    { name: "a literal", query: `FOR d IN items FILTER d.a IN [${given.numbers}]`, count: ITEMS / 2 },
    { name: "a computed list", query: `FOR d IN items FILTER d.a IN RANGE(1, ${2 * LENGTH}, 2)`, count: ITEMS / 2 },
    {
      name: "a subquery",
      query: `LET r = (FOR i IN 1..${LENGTH} RETURN i) FOR d IN items FILTER d.a IN r`,
      count: ITEMS / 2,
    },
    {
      name: "outer rows",
      query: `FOR i IN 1..3 LET r = i..${LENGTH} FOR j IN 1..2 FOR d IN items FILTER d.a IN r`,
      count: 3 * ITEMS - 4,
    },
  ])("$name", async ({ query, count }) => {
    const { result, extra } = await run(`${query} ${COUNT}`, given, { memoryLimit: 16 * MiB });
    expect(result).toEqual([count]);
    expect(extra.stats.peakMemoryUsage).toBeGreaterThan(16 * LENGTH);
    expect(extra.stats.seeks).toBeLessThan(LENGTH / 4);
  });

  test("and is refused there if it does not fit", async () => {
    const query = `FOR d IN items FILTER d.plain IN @numbers ${COUNT}`;
    const body = { query, bindVars: { numbers: given.numbers }, memoryLimit: MiB };
    expect((await cluster.client().post("/_api/cursor", body)).body.errorNum).toBe(32);
  });

  test("and each batch of outer rows gives back the last one's", async () => {
    const query = `FOR i IN 1..8 LET r = i..${6 * LENGTH} FOR d IN single FILTER d.a IN r ${COUNT}`;
    expect((await run(query, {}, { memoryLimit: 48 * MiB })).result).toEqual([8 * (ITEMS / 2) - 16]);
  });
});

test("a large value that a shard builds counts against the limit for as long as a row has it", async () => {
  const query = "FOR d IN single LIMIT 1 LET a = d.plain..3e5 LET b = d.plain..4e5 RETURN a[d.plain] + b[d.plain]";
  expect((await cluster.client().post("/_api/cursor", { query, memoryLimit: 12 * MiB })).status).toBe(201);
  expect((await run(query)).extra.stats.peakMemoryUsage).toBeGreaterThan(10 * MiB);
});

test("DOCUMENT() takes a long list in parts, and keeps its order", async () => {
  const list = keys(30_000);
  const query =
    "FOR i IN 1..2 RETURN [DOCUMENT(items, DOCUMENT(items, 'k1').plain == i ? @list : REVERSE(@list))[*]._key]";
  const want = list.filter((key) => Number(key.slice(1)) <= ITEMS);
  expect(await resultsOf(cluster.client(), query, { bindVars: { list } })).toEqual([[want], [want.toReversed()]]);
});

test("documents too long to parse at a stroke are found once each, and come back whole", async () => {
  const client = cluster.client();
  const body = { tags: [1, 2], nested: { list: listOf(150_000, (n) => n / 4), name: "é" } };
  await client.ok("POST", "/_api/collection", { name: "long" });
  await client.ok("POST", "/_api/index?collection=long", { type: "persistent", fields: ["tags[*]"] });
  const stored = await client.ok("POST", "/_api/document/long", body);
  const found = await resultsOf(client, "FOR d IN long FILTER [1, 2] ANY IN d.tags RETURN d");
  expect(JSON.stringify(body).length).toBeGreaterThan(MiB);
  expect(found).toEqual([{ ...stored, ...body }]);
});

test("a query can be killed while its list is sent and sorted", async () => {
  const client = cluster.client();
  const query = `FOR d IN items FILTER d._key IN @keys FOR i IN 1..1e15 FILTER i < -d.a RETURN i`;
  const answer = client.post("/_api/cursor", { query, bindVars: { keys: keys(200_000) } });
  const { id } = await waitFor("the query", async () => (await client.ok<Json[]>("GET", "/_api/query/current"))[0]);
  await client.ok("DELETE", `/_api/query/${id}`);
  expect((await answer).body.errorNum).toBe(1500);
});

test("a traversal's options list at most 10,000 collections", async () => {
  const query = "FOR v IN OUTBOUND 'items/k1' links OPTIONS { vertexCollections: @names } RETURN v._key";
  const names = ["items", ...keys(9999)];
  expect((await run(query, { names })).result).toEqual(["k2"]);
  const { body } = await cluster.client().post("/_api/cursor", { query, bindVars: { names: [...names, "more"] } });
  expect(body).toMatchObject({ errorNum: 10, errorMessage: expect.stringContaining("10000 collections") });
});

test("a bound object is refused past half a million attributes", async () => {
  const text = `{"query":"RETURN @o.k1","bindVars":{"o":{${listOf(500_001, (n) => `"k${n}":1`)}}}}`;
  expect((await cluster.client().post("/_api/cursor", text)).body).toMatchObject({ errorNum: 32, code: 413 });
});
