import { describe, expect, test } from "vitest";
import { basicAuthorization } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { batchesOf, type CursorReply, resultsOf } from "../support/queries.ts";
import { aql, fails, gives, numbered } from "./query-steps.ts";
import { type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2, rootPassword: "pw" });

const FIVE = "FOR i IN 1..5 RETURN i";
const ENDLESS = "FOR i IN 1..1e15 RETURN i";
const COUNT = "RETURN LENGTH($c)";
const next = (has: object, batch = ""): Step => ({ send: `POST /_api/cursor/$cursor${batch}`, status: 200, has });
const noBatch = (id: number): Step => ({ send: `POST /_api/cursor/$cursor/${id}`, status: 404, errorNum: 404 });
const GONE: Step = { send: "POST /_api/cursor/$cursor", status: 404, errorNum: 1600 };
const DELETED: Step = { send: "DELETE /_api/cursor/$cursor", status: 202, has: { id: "$cursor" } };
const withStats = (step: Step, stats: object): Step => ({ ...step, has: { extra: { stats } } });

describe("a cursor", () => {
  tell(cluster, [
    {
      name: "gives its batches on any coordinator, and ends with the last",
      steps: [
        { ...aql(FIVE, { batchSize: 2, count: true }), has: { result: [1, 2], count: 5, nextBatchId: "2" } },
        { ...next({ result: [3, 4], hasMore: true }), send: "PUT /_api/cursor/$cursor" },
        noBatch(2),
        next({ result: [5], hasMore: false, count: 5, extra: { warnings: [], stats: { writesExecuted: 0 } } }, "/3"),
        GONE,
      ],
    },
    {
      name: "repeats its latest batch under allowRetry, the last one too",
      steps: [
        aql(FIVE, { batchSize: 2, options: { allowRetry: true, stream: true } }),
        next({ result: [1, 2] }, "/1"),
        next({ result: [3, 4] }, "/2"),
        next({ result: [3, 4] }, "/2"),
        noBatch(1),
        noBatch(4),
        { ...next({ result: [5], extra: { warnings: [] } }), says: '"hasMore":false,"extra"' },
        next({ result: [5], hasMore: false, extra: { warnings: [] } }, "/3"),
        noBatch(4),
        DELETED,
        GONE,
      ],
    },
    {
      name: "that streams computes only what is fetched",
      steps: [
        gives(ENDLESS, [1, 2], { batchSize: 2, options: { stream: true } }),
        next({ result: [3, 4] }),
        DELETED,
        GONE,
      ],
    },
    {
      name: "that streams can fail late, and is then gone",
      steps: [
        aql("FOR i IN 1..5000 RETURN i < 5000 ? i : FAIL('late')", { batchSize: 3000, options: { stream: true } }),
        { ...GONE, status: 400, errorNum: 1569 },
        GONE,
      ],
    },
    {
      name: "that streams a write has committed it by the first batch",
      collection: {},
      steps: [
        aql("FOR i IN 1..5 INSERT {} INTO $c RETURN i", { batchSize: 1, options: { stream: true } }),
        DELETED,
        gives(COUNT, [5]),
      ],
    },
    {
      name: "outlives the transaction that it was opened in",
      collection: {},
      steps: [
        { send: "POST /_api/transaction/begin", body: { collections: { write: "$c" } }, status: 201 },
        { ...aql("FOR n IN 1..2 INSERT { n } INTO $c"), headers: { "x-arango-trx-id": "$t1" } },
        gives(COUNT, [0]),
        { ...gives("FOR d IN $c SORT d.n RETURN d.n", [1], { batchSize: 1 }), headers: { "x-arango-trx-id": "$t1" } },
        { send: "PUT /_api/transaction/$t1", status: 200 },
        next({ result: [2] }),
        gives(COUNT, [2]),
      ],
    },
    {
      name: "belongs to its user and its database",
      steps: [
        { send: "POST /_api/database", body: { name: "$c" }, status: 201 },
        { send: "POST /_api/user", body: { user: "other" }, status: 201 },
        { send: "PUT /_api/user/other/database/_system", body: { grant: "rw" }, status: 200 },
        aql(FIVE, { batchSize: 1 }),
        { ...GONE, headers: basicAuthorization("other", "") },
        { ...GONE, send: "DELETE /_api/cursor/$cursor", headers: basicAuthorization("other", "") },
        { ...GONE, send: "POST /_db/$c/_api/cursor/$cursor" },
        next({ result: [2] }),
        DELETED,
      ],
    },
  ]);

  test("expires, and its query with it", async () => {
    const client = cluster.client();
    const { id } = await client.ok("POST", "/_api/cursor", { query: ENDLESS, ttl: 0.05, options: { stream: true } });
    await expect.poll(async () => (await client.get("/_api/query/current")).body).toEqual([]);
    expect((await client.post(`/_api/cursor/${id}`)).body.errorNum).toBe(1600);
  });

  test("cuts a batch of large results short", async () => {
    const lengths: number[] = [];
    const query = "FOR i IN 1..20 RETURN REPEAT('x', 1000000)";
    for await (const batch of batchesOf(cluster.client(), query, { options: { stream: true } }))
      lengths.push(batch.length);
    expect(lengths).toEqual([9, 9, 2]);
  });

  test("keeps 64-bit integers exact", async () => {
    const reply = await cluster
      .client()
      .post("/_api/cursor", '{"query":"RETURN @n","bindVars":{"n":9007199254740993}}');
    expect(reply.text).toContain('"result":[9007199254740993]');
  });

  test("is refused once there are too many, while queries that need none go on", async () => {
    const client = cluster.client();
    const open = () =>
      client.post<CursorReply>("/_api/cursor", { query: ENDLESS, batchSize: 1, options: { stream: true } });
    const ids: unknown[] = [];
    let reply = await open();
    for (; reply.status === 201 && ids.length <= 500; reply = await open()) ids.push(reply.body.id);
    expect([ids.length, reply.body]).toMatchObject([500, { errorNum: 32 }]);
    expect(await resultsOf(client, FIVE, { options: { stream: true } })).toHaveLength(5);
    for (const id of ids) await client.ok("DELETE", `/_api/cursor/${id}`);
    expect((await client.get("/_api/query/current")).body).toEqual([]);
  });

  test("can be read to its end while its coordinator stops, which opens no more", async () => {
    const server = await cluster.addCoordinator();
    const client = cluster.client(2);
    const { id } = await client.ok("POST", "/_api/cursor", { query: FIVE, batchSize: 3 });
    const stopped = server.kill("SIGTERM");
    await expect.poll(async () => (await client.get("/_admin/server/availability")).status).toBe(503);
    expect((await client.post("/_api/cursor", { query: FIVE, batchSize: 3 })).body.errorNum).toBe(503);
    expect((await cluster.client(0).post(`/_api/cursor/${id}`)).body.result).toEqual([4, 5]);
    await stopped;
    cluster.coordinators.pop();
  });
});

describe("a query", () => {
  const PARTWAY = "FOR i IN 1..3000 INSERT { _key: TO_STRING(i % 2500) } INTO $c";
  tell(cluster, [
    {
      name: "is refused if its request is wrong",
      steps: [
        { send: "POST /_api/cursor", body: {}, status: 400, errorNum: 1502 },
        fails("RETURN", 400, 1501),
        fails("FOR d IN missing RETURN d", 404, 1203),
        fails(FIVE, 400, 10, { batchSize: 0 }),
        ...["0", "1.5", "", "0x10", "two"].map((batchSize) => fails(FIVE, 400, 10, { batchSize })),
        gives(FIVE, [1, 2], { batchSize: "2", ttl: "0.5", options: { memoryLimit: "10000000", maxRuntime: "1e2" } }),
        fails("FOR i IN 1..100000 RETURN i", 500, 32, { options: { memoryLimit: "100000" } }),
        fails(FIVE, 400, 1550, { bindVars: [1] }),
        fails(FIVE, 400, 10, { options: { optimizer: { rules: [1] } } }),
        fails(FIVE, 400, 10, { options: { shardIds: [1] } }),
        aql(FIVE, { cache: true, options: { fillBlockCache: false, maxNumberOfPlans: 1, usePlanCache: true } }),
      ],
    },
    {
      name: "that is silent does its work, and returns nothing",
      collection: {},
      steps: [
        {
          ...aql("FOR i IN 1..5 INSERT {} INTO $c RETURN NEW", {
            batchSize: 2,
            count: true,
            options: { silent: true },
          }),
          has: { result: [], hasMore: false, count: 0 },
        },
        withStats(gives("FOR d IN $c RETURN d", [], { batchSize: 1, options: { silent: true, stream: true } }), {
          scannedFull: 5,
        }),
      ],
    },
    {
      name: "counts what it did",
      documents: numbered(6),
      steps: [
        withStats(aql("FOR d IN $c FILTER d.odd RETURN d"), { scannedFull: 6, filtered: 3, httpRequests: 3 }),
        withStats(aql("FOR d IN $c FILTER d._key == 'k1' RETURN d"), { scannedIndex: 1, httpRequests: 1 }),
        withStats(aql("FOR d IN $c FILTER d.odd SORT d.n LIMIT 1 RETURN d", { options: { fullCount: true } }), {
          fullCount: 3,
        }),
        withStats(aql("FOR d IN $c RETURN d", { options: { fullCount: true } }), { fullCount: 6 }),
        withStats(aql("FOR k IN ['k1', 'no'] REMOVE k IN $c OPTIONS { ignoreErrors: true }"), {
          writesExecuted: 1,
          writesIgnored: 1,
        }),
        withStats(aql("FOR d IN $c FILTER d._key == 'k2' RETURN d", { options: { optimizer: { rules: ["-all"] } } }), {
          scannedFull: 5,
        }),
      ],
    },
    {
      name: "warns as often as it may, or fails",
      steps: [
        {
          ...aql("FOR i IN 1..5 RETURN i / 0", { options: { maxWarningCount: 2 } }),
          has: { extra: { warnings: [{ code: 1562 }, { code: 1562 }] } },
        },
        fails("RETURN 1 / 0", 400, 1562, { options: { failOnWarning: true } }),
      ],
    },
    {
      name: "ends at its limits, having changed nothing",
      collection: {},
      steps: [
        fails(ENDLESS, 500, 32, { memoryLimit: 100_000 }),
        fails("FOR i IN 1..1e15 INSERT {} INTO $c", 410, 1500, { options: { maxRuntime: 0.1 } }),
        fails("FOR i IN 1..3000 INSERT { i } INTO $c", 400, 32, { options: { maxTransactionSize: 10_000 } }),
        gives(COUNT, [0]),
      ],
    },
    {
      name: "commits along the way only if it is asked to",
      collection: {},
      steps: [
        fails(PARTWAY, 409, 1210),
        gives(COUNT, [0]),
        fails(PARTWAY, 409, 1210, { options: { intermediateCommitCount: 1000 } }),
        gives("RETURN LENGTH($c) >= 1000", [true]),
      ],
    },
    {
      name: "reaches only what its user may, by whatever way it names it",
      documents: numbered(1),
      steps: [
        { send: "POST /_api/user", body: { user: "ann" }, status: 201 },
        { send: "PUT /_api/user/ann/database/_system", body: { grant: "ro" }, status: 200 },
        ...asAnn(gives("FOR d IN $c RETURN d.n", [1]), fails("REMOVE 'k1' IN $c", 403, 1004)),
        { send: "PUT /_api/user/ann/database/_system/$c", body: { grant: "none" }, status: 200 },
        ...asAnn(
          fails("FOR d IN $c RETURN d.n", 403, 11),
          fails("FOR id IN ['$c/k1'] RETURN DOCUMENT(id)", 403, 11),
          fails("FOR name IN ['$c'] RETURN COLLECTION_COUNT(name)", 403, 11),
          fails("RETURN CALL('DOCUMENT', '$c/k1')", 403, 11),
          fails("FOR d IN $c RETURN d", 501, 9, { options: { skipInaccessibleCollections: true } }),
          { ...fails("FOR d IN $c RETURN d", 403, 11), send: "POST /_api/explain" },
          { send: "PUT /_api/simple/any", body: { collection: "$c" }, status: 403, errorNum: 11 },
        ),
      ],
    },
  ]);
});

function asAnn(...steps: Step[]): Step[] {
  return steps.map((step) => ({ ...step, headers: basicAuthorization("ann", "") }));
}
