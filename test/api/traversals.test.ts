/** What walks cost and refuse, the early graph functions, and local joins. What walks find is compared elsewhere. */
import { beforeAll, describe, expect, test } from "vitest";
import { basicAuthorization, type Client, type Reply } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { createGraph } from "../support/random-graphs.ts";

const SHARDS = 4;
const SERVERS = 3;
const HUB_EDGES = 2500;

const cluster = useCluster({ coordinators: 1, rootPassword: "root's own" });

interface Answer {
  readonly result: unknown[];
  readonly errorNum?: number;
  readonly extra: {
    readonly warnings: { code: number }[];
    readonly stats: Record<"httpRequests" | "scannedIndex" | "documentLookups" | "cacheHits", number> & {
      readonly nodes: { id: number; requests?: number }[];
    };
    readonly plan: {
      rules: string[];
      nodes: { id: number; type: string; site: string; edgeReads?: { indexes: string[] }[] }[];
    };
  };
}

function ask(db: Client, query: string, options: object = {}): Promise<Reply<Answer>> {
  return db.post("/_api/cursor", { query, options: { profile: 2, ...options }, batchSize: 100_000 });
}

async function answer(db: Client, query: string, options?: object): Promise<Answer> {
  const { status, text, body } = await ask(db, query, options);
  expect(status, text).toBe(201);
  return body;
}

/** A DB server that is slow to find rows answers without any, and is asked again. So the least of a few runs counts. */
async function expectMessages(db: Client, query: string, most: number): Promise<void> {
  const count = async (): Promise<number> => (await answer(db, query)).extra.stats.httpRequests;
  await expect.poll(count, { timeout: 30_000 }).toBeLessThanOrEqual(most);
}

async function resultOf(db: Client, query: string): Promise<unknown[]> {
  return (await answer(db, query)).result;
}

function nodeOf({ extra }: Answer, type: string) {
  const node = extra.plan.nodes.find((candidate) => candidate.type === type);
  return { ...node, requests: extra.stats.nodes.find(({ id }) => id === node?.id)?.requests ?? 0 };
}

/** Ten regions of 30. Each person knows the next three of the region, and number 29 a person of the next region too. */
async function populate(db: Client): Promise<Client> {
  const person = (region: string, n: string): string => `CONCAT("people/r", ${region}, ":", ${n})`;
  for (const query of [
    `FOR r IN 0..9 FOR n IN 0..29 INSERT { _key: CONCAT("r", r, ":", n), region: CONCAT("r", r), n } INTO people`,
    `FOR r IN 0..9 FOR n IN 0..29 FOR step IN 1..3
      INSERT { _from: ${person("r", "n")}, _to: ${person("r", "(n + step) % 30")}, step } INTO knows`,
    `FOR r IN 0..8 INSERT { _from: ${person("r", "29")}, _to: ${person("r + 1", "0")}, step: 9 } INTO knows`,
    `FOR n IN 1..${HUB_EDGES} INSERT { _from: "people/r0:0", _to: ${person("0", "n % 30")} } INTO visits`,
  ])
    await answer(db, query);
  return db;
}

let general: Client;
let smart: Client;
beforeAll(async () => {
  general = await populate(await createGraph(cluster, "general", "general"));
  smart = await populate(await createGraph(cluster, "smart", "smart, with a satellite"));
});

describe("messages", () => {
  test.each([
    `FOR v, e, p IN 1..3 ANY "people/r4:12" knows RETURN p`,
    `FOR v IN OUTBOUND SHORTEST_PATH "people/r4:2" TO "people/r4:14" knows RETURN v`,
  ])("within one smart value, one message is all: %s", async (query) => {
    expect((await resultOf(smart, query)).length).toBeGreaterThan(4);
    await expectMessages(smart, query, 1);
  });

  test("in an EnterpriseGraph, a vertex has its edges in both directions beside it", async () => {
    const enterprise = await populate(await createGraph(cluster, "enterprise", "enterprise"));
    for (let n = 1; n <= 8; n++) {
      const query = `FOR v, e IN ANY "people/r4:${n}" knows RETURN e`;
      expect(await resultOf(enterprise, query)).toHaveLength(6);
      await expectMessages(enterprise, query, 1);
    }
    const fromAll = "FOR p IN people FOR v, e IN INBOUND p knows COLLECT WITH COUNT INTO n RETURN n";
    expect(await resultOf(enterprise, fromAll)).toEqual([909]);
    await expectMessages(enterprise, fromAll, SERVERS);
  });

  test("one message is all in a transaction that only reads, too", async () => {
    const begun = await smart.ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", { collections: {} });
    const query = `FOR v IN 3 OUTBOUND "people/r4:12" knows RETURN v`;
    await expectMessages(smart.with({ "x-arango-trx-id": begun.result.id }), query, 1);
  });

  test("a walk that leaves its group goes on from the DB server", async () => {
    const query = `FOR v IN 1..200 OUTBOUND "people/r0:0" knows OPTIONS { order: "bfs", uniqueVertices: "global" } RETURN 1`;
    const walked = await answer(smart, query);
    expect(walked.result).toHaveLength(299);
    expect(nodeOf(walked, "TraversalNode").site).toBe("dbserver");
    expect(nodeOf(walked, "TraversalNode").requests).toBeGreaterThan(0);
  });

  test("such a walk reads one snapshot, while its own group and the next are written to", async () => {
    const write = `FOR key IN 0..9 UPDATE CONCAT("r", key, ":", 0) WITH { round: @round } IN people`;
    const walk = `FOR v IN 0..200 OUTBOUND "people/r0:0" knows OPTIONS { order: "bfs", uniqueVertices: "global" }
      FILTER v.n == 0 RETURN DISTINCT v.round`;
    for (let round = 0; round < 5; round++) {
      const writing = smart.ok("POST", "/_api/cursor", { query: write, bindVars: { round } });
      const [during] = await Promise.all([resultOf(smart, walk), writing]);
      expect(during).toHaveLength(1);
      expect(await resultOf(smart, walk)).toEqual([round]);
    }
  });

  test.each([
    { order: "dfs", starts: 1 },
    { order: "dfs", starts: 30 },
    { order: "bfs", starts: 1 },
    { order: "bfs", starts: 10 },
  ])("a general graph takes a round for each depth: $order from $starts", async ({ order, starts }) => {
    const query = `FOR n IN 1..${starts}
      FOR v IN 3 OUTBOUND CONCAT("people/r2:", n - 1) knows OPTIONS { order: "${order}" } RETURN v.n`;
    const walked = await answer(general, query);
    expect(walked.result.length).toBeGreaterThanOrEqual(27 * starts);
    expect(nodeOf(walked, "TraversalNode").site).toBe("coordinator");
    // The start vertices, three depths of edges, and the vertices that are returned.
    await expectMessages(general, query, 5 * SERVERS);
  });
});

describe.each([
  { name: "general", db: () => general },
  { name: "smart", db: () => smart },
])("work on a $name graph", ({ db }) => {
  test.each([
    `FOR v IN OUTBOUND "people/r0:0" visits LIMIT 20 RETURN v`,
    `FOR v IN 1..3 OUTBOUND "people/r0:0" visits OPTIONS { order: "bfs" } LIMIT 20 RETURN v`,
  ])("a limit leaves most edges unread: %s", async (query) => {
    const { result, extra } = await answer(db(), query);
    expect(result).toHaveLength(20);
    expect(extra.stats.scannedIndex).toBeLessThan(HUB_EDGES / 3);
  });

  test("a vertex with many edges gives them all", async () => {
    const query = `FOR s IN ["people/r0:0", "people/r0:0"] FOR v, e IN OUTBOUND s visits COLLECT key = e._key WITH COUNT INTO n
      COLLECT times = n WITH COUNT INTO edges RETURN [times, edges]`;
    expect(await resultOf(db(), query)).toEqual([[2, HUB_EDGES]]);
  });

  test("a limit in a subquery gets past such a vertex", async () => {
    const query = `FOR n IN [1, 0, 0, 2, 0] RETURN LENGTH(FOR v IN ANY CONCAT("people/r0:", n) visits LIMIT 3 RETURN 1)`;
    expect(await resultOf(db(), query)).toEqual([3, 3, 3, 3, 3]);
  });

  test("what is not used is not read", async () => {
    const { result, extra } = await answer(
      db(),
      `FOR v, e, p IN 2 OUTBOUND "people/r1:1" knows RETURN LENGTH(p.vertices)`,
    );
    expect(result).toEqual(Array(9).fill(3));
    expect(extra.stats).toMatchObject({ scannedIndex: 1 + 3 + 9, documentLookups: 0 });
  });

  test("a filter on the path uses a vertex-centric index", async () => {
    await db().ok("POST", "/_api/index?collection=knows", {
      type: "persistent",
      name: "byStep",
      fields: ["_from", "step"],
    });
    const walked = await answer(
      db(),
      `FOR v, e, p IN 1..4 OUTBOUND "people/r1:1" knows FILTER p.edges[*].step ALL == 2 RETURN e._to`,
    );
    expect(walked.result).toEqual([3, 5, 7, 9].map((n) => `people/r1:${n}`));
    expect(nodeOf(walked, "TraversalNode").edgeReads).toMatchObject([{ indexes: ["byStep"] }]);
    expect(walked.extra.stats.scannedIndex).toBe(1 + 4);
  });

  test("edges are cached, for no other snapshot than their own", async () => {
    const query = (options = "{}"): string =>
      `FOR v IN INBOUND "people/r5:9" knows OPTIONS ${options} SORT v.n RETURN v.n`;
    const begun = await db().ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", { collections: {} });
    const earlier = db().with({ "x-arango-trx-id": begun.result.id });
    expect(await resultOf(earlier, query())).toEqual([6, 7, 8]);
    await answer(db(), `INSERT { _from: "people/r5:20", _to: "people/r5:9" } INTO knows`);
    expect(await resultOf(db(), query())).toEqual([6, 7, 8, 20]);
    expect(await resultOf(earlier, query())).toEqual([6, 7, 8]);
    const hits = async (): Promise<number> => (await answer(db(), query())).extra.stats.cacheHits;
    await expect.poll(hits, { timeout: 30_000 }).toBeGreaterThan(0);
    expect((await answer(db(), query("{ useCache: false }"))).extra.stats.cacheHits).toBe(0);
  });

  test.each([
    { query: `FOR v IN OUTBOUND "people/r0:none" knows RETURN v`, warnings: [] },
    { query: `FOR v IN OUTBOUND "nowhere/1" knows RETURN v`, warnings: [] },
    { query: `FOR s IN [null, 1, "key", {}] FOR v IN OUTBOUND s knows RETURN v`, warnings: [10, 10, 10, 10] },
    { query: `FOR v IN OUTBOUND SHORTEST_PATH "people/r0:1" TO [] knows RETURN v`, warnings: [10] },
  ])("no rows: $query", async ({ query, warnings }) => {
    const { result, extra } = await answer(db(), query);
    expect([result, extra.warnings.map(({ code }) => code)]).toEqual([[], warnings]);
  });

  test.each([
    { rest: `GRAPH "none"`, errorNum: 1924 },
    { rest: "people", errorNum: 1218 },
    { rest: `knows OPTIONS { uniqueVertices: "global" }`, errorNum: 10 },
    { rest: `knows OPTIONS { uniqueEdges: "global" }`, errorNum: 10 },
    { rest: `knows OPTIONS { order: "weighted", defaultWeight: -1 }`, errorNum: 1948 },
    { rest: "knows PRUNE DOCUMENT(e._to).n > 1", errorNum: 1501 },
    { rest: `knows OPTIONS { order: "bfs" } FILTER v.n < 0`, errorNum: 32 },
  ])("refused with $errorNum: $rest", async ({ rest, errorNum }) => {
    const query = `FOR v, e IN 1..30 OUTBOUND "people/r0:1" ${rest} RETURN v`;
    expect((await ask(db(), query, { memoryLimit: 1_000_000 })).body.errorNum).toBe(errorNum);
  });
});

test.each(["general", "smart"])("a walk stops at vertices that its user may not read: %s", async (name) => {
  const root = cluster.client();
  const db = name === "smart" ? smart : general;
  await root.ok("POST", "/_api/user", { user: name, passwd: "pw" });
  await root.ok("PUT", `/_api/user/${name}/database/${name}`, { grant: "ro" });
  await root.ok("PUT", `/_api/user/${name}/database/${name}/people`, { grant: "none" });
  const { status, body } = await ask(
    db.with(basicAuthorization(name, "pw")),
    `FOR v IN OUTBOUND "people/r1:1" knows RETURN v`,
  );
  expect([status, body.errorNum]).toEqual([403, 11]);
});

describe("a small graph", () => {
  let db: Client;
  beforeAll(async () => {
    db = await createGraph(cluster, "small", "general");
    await answer(db, `FOR key IN ["a", "b", "c", "d"] INSERT { _key: key } INTO people`);
    await answer(
      db,
      `FOR e IN [["a", "b", 1], ["a", "c", 5], ["b", "c", 1], ["b", "d", 1]]
        INSERT { _key: CONCAT(e[0], e[1]), _from: CONCAT("people/", e[0]), _to: CONCAT("people/", e[1]), km: e[2] } INTO knows`,
    );
  });

  const visits = (options: string): string =>
    `CONCAT(GRAPH_TRAVERSAL(g, "people/a", "outbound", ${options})[*].vertex._key)`;
  test.each([
    [`SORTED(GRAPH_EDGES("g", "people/b", "any")[*]._key)`, ["ab", "bc", "bd"]],
    [`GRAPH_EDGES("g", "people/c", "inbound", [{ km: 5 }])[*]._key`, ["ac"]],
    [`GRAPH_EDGES("g", "people/b", "any", null, "visits")`, []],
    [`GRAPH_NEIGHBORS("g", GRAPH_NEIGHBORS("g", "people/d", "any")[0].vertex, "inbound")[*].edge._key`, ["ab"]],
    [`GRAPH_SHORTEST_PATH("g", "people/a", "people/c", "outbound")[*].vertex._key`, ["a", "c"]],
    [`GRAPH_SHORTEST_PATH("g", "people/a", "people/c", "outbound", { weight: "km" })[*].vertex._key`, ["a", "b", "c"]],
    [`SORTED(GRAPH_PATHS("g")[* FILTER LENGTH(CURRENT.edges) == 2].destination._key)`, ["c", "d"]],
    [visits("{}"), "abcdc"],
    [visits(`{ order: "postorder" }`), "cdbca"],
    [visits(`{ itemOrder: "backward" }`), "acbdc"],
    [visits(`{ order: "postorder", itemOrder: "backward", paths: true }`), "cdcba"],
    [visits(`{ strategy: "breadthfirst", minDepth: 1 }`), "bccd"],
    [`GRAPH_TRAVERSAL_TREE("g", "people/a", "outbound", "next")[0].next[*].next[*]._key`, [["c", "d"], []]],
  ])("%s", async (expression, want) => {
    expect(await resultOf(db, `RETURN ${expression}`)).toEqual([want]);
  });

  test("an edge to nowhere gives null and a warning, and a negative weight an error", async () => {
    await answer(db, `INSERT { _from: "people/d", _to: "places/gone", km: -1 } INTO visits`);
    const { result, extra } = await answer(db, `FOR v IN OUTBOUND "people/d" GRAPH "g" RETURN v`);
    expect([result, extra.warnings]).toMatchObject([[null], [{ code: 1202 }]]);
    const weighed = `FOR v IN OUTBOUND "people/d" GRAPH "g" OPTIONS { order: "weighted", weightAttribute: "km" } RETURN v`;
    expect((await ask(db, weighed)).body.errorNum).toBe(1948);
  });

  test("a cached plan notices that its graph has changed", async () => {
    const query = `FOR v, e IN OUTBOUND "people/d" GRAPH "g" RETURN e._to`;
    expect(await resultOf(db, query)).toEqual(["places/gone"]);
    await db.ok("DELETE", "/_api/gharial/g/edge/visits");
    expect(await resultOf(db, query)).toEqual([]);
  });
});

describe("joins on the DB servers", () => {
  const join = "FOR p IN people FILTER p.n == 1 FOR s IN places FILTER s._key == p.region SORT s._key RETURN s.size";

  test("a satellite is read from each server's copy, and is never behind", async () => {
    for (let size = 0; size < 5; size++) {
      await answer(
        smart,
        `FOR r IN 0..9 INSERT { _key: CONCAT("r", r), size: ${size} } INTO places OPTIONS { overwrite: true }`,
      );
      expect(await resultOf(smart, join)).toEqual(Array(10).fill(size));
    }
    await expectMessages(smart, join, SERVERS);
  });

  test.each([
    "FOR p IN people FOR s IN places FILTER CONCAT(s._key, s.size) == CONCAT(p.region, 4) SORT p._key RETURN [p.n, s._key]",
    "FOR p IN people FILTER p.n < 2 FOR s IN places FILTER s._key > p.region COLLECT k = s._key WITH COUNT INTO n RETURN [k, n]",
    `FOR p IN people FILTER p.n < 2 LET near = (FOR s IN places FILTER s._key < p.region SORT s._key DESC LIMIT 2 RETURN s)
      SORT p._key RETURN near`,
    `FOR p IN people FILTER p.region IN ["r1", "r8"] FOR v IN 2 OUTBOUND p knows FOR s IN places FILTER s._key == v.region
      COLLECT from = p.region, to = s._key WITH COUNT INTO n RETURN [from, to, n]`,
  ])("the answer is that of the coordinator: %s", async (query) => {
    const { result } = await answer(smart, query, { optimizer: { rules: ["-all", "+use-indexes"] } });
    const local = await answer(smart, query);
    expect(result.length).toBeGreaterThan(2);
    expect(local.result).toEqual(result);
    expect(local.extra.plan.rules).toContain("satellite-joins");
  });

  test("a transaction sees its own writes to a satellite", async () => {
    const collections = { write: "places" };
    const { result } = await smart.ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", { collections });
    const transaction = smart.with({ "x-arango-trx-id": result.id });
    await answer(transaction, "FOR s IN places UPDATE s WITH { size: 99 } IN places");
    expect(await resultOf(transaction, join)).toEqual(Array(10).fill(99));
  });

  test("a SmartJoin asks each server once", async () => {
    await general.ok("POST", "/_api/collection", { name: "products", numberOfShards: SHARDS });
    const joined = { distributeShardsLike: "products", shardKeys: ["_key:"], smartJoinAttribute: "product" };
    await general.ok("POST", "/_api/collection", { name: "orders", ...joined });
    await answer(general, "FOR n IN 1..20 INSERT { _key: TO_STRING(n) } INTO products");
    await answer(
      general,
      `FOR n IN 1..20 FOR m IN 1..3 INSERT { _key: CONCAT(n, ":", m), product: TO_STRING(n) } INTO orders`,
    );
    const query = "FOR p IN products FOR o IN orders FILTER o.product == p._key RETURN 1";
    expect(await resultOf(general, query)).toHaveLength(60);
    await expectMessages(general, query, SERVERS);
  });
});

describe("filters during a path search, among a billion paths", () => {
  const STOPS = 30;
  beforeAll(async () => {
    await general.ok("POST", "/_api/collection", { name: "stops", numberOfShards: 2 });
    await general.ok("POST", "/_api/collection", { name: "legs", numberOfShards: 2, type: 3 });
    // Each stop is reached from the one before by way of a bus or a tram. Walking is a shortcut.
    const leg = (from: string, to: string): string =>
      `{ _from: CONCAT("stops/", ${from}), _to: CONCAT("stops/", ${to}), by }`;
    const each = `FOR i IN 0..${STOPS} FOR by IN ["bus", "tram"]`;
    await answer(general, `FOR i IN 0..${STOPS + 1} INSERT { _key: TO_STRING(i) } INTO stops`);
    await answer(general, `${each} INSERT { _key: CONCAT(by, i), by } INTO stops`);
    await answer(general, `${each} FOR e IN [${leg("i", "by, i")}, ${leg("by, i", "i + 1")}] INSERT e INTO legs`);
    await answer(general, `LET by = "foot" INSERT ${leg(`${STOPS}`, `${STOPS + 1}`)} INTO legs`);
  });

  const searches = ["1..100 OUTBOUND K_PATHS", "OUTBOUND K_SHORTEST_PATHS", "OUTBOUND ALL_SHORTEST_PATHS"];
  const filters = [
    { filter: `p.edges[* RETURN CURRENT.by == "bus"] ALL == true`, paths: 1 },
    { filter: "p.edges[*].by ALL == wanted", paths: 1 },
    { filter: `"tram" NOT IN p.edges[*].by`, paths: 1 },
    { filter: `NOT ("tram" IN p.edges[*].by)`, paths: 1 },
    { filter: `NOT POSITION(p.edges[*].by, "tram")`, paths: 1 },
    { filter: `NOT p.edges[? ANY FILTER CURRENT.by == "tram"]`, paths: 1 },
    { filter: `MAX(p.edges[*].by) < "tram"`, paths: 1 },
    { filter: `LENGTH(FOR x IN p.edges FILTER x.by != wanted RETURN x) == 0`, paths: 1 },
    { filter: "p.vertices[*].by NONE == wanted", paths: 1 },
    { filter: `p.vertices[*]._key NONE == "${STOPS}"`, paths: 0 },
    { filter: `p.vertices[*]._key NONE == "${STOPS - 1}"`, paths: 0 },
    { filter: `p.edges[2].by == "boat"`, paths: 0 },
    { filter: `LENGTH(p.edges) < ${2 * STOPS}`, paths: 0 },
  ];
  const queryFor = (search: string, filter: string, target: number): string =>
    `FOR wanted IN ["bus"] FOR p IN ${search} "stops/0" TO "stops/${target}" legs FILTER ${filter} RETURN LENGTH(p.edges)`;

  test.each(searches.flatMap((search) => filters.map((each) => ({ search, ...each }))))(
    "$search, $filter",
    async ({ search, filter, paths }) => {
      const { result } = await answer(general, queryFor(search, filter, STOPS), { maxRuntime: 30 });
      expect(result).toEqual(new Array(paths).fill(2 * STOPS));
    },
  );

  test.each(["", "OPTIONS { weightAttribute: 'none' }"])(
    "a bound on the weight ends K_SHORTEST_PATHS %s",
    async (options) => {
      const query = `FOR p IN OUTBOUND K_SHORTEST_PATHS "stops/0" TO "stops/${STOPS}" legs ${options} FILTER p.weight <= 59 RETURN p`;
      expect((await answer(general, query, { maxRuntime: 30 })).result).toEqual([]);
    },
  );

  test("a filter that refuses all the shortest paths brings up no longer ones", async () => {
    const lengths = (search: string) => resultOf(general, queryFor(search, `p.edges[*].by ALL == "bus"`, STOPS + 1));
    expect(await lengths("OUTBOUND ALL_SHORTEST_PATHS")).toEqual([]);
    expect(await lengths("OUTBOUND K_SHORTEST_PATHS")).toEqual([2 * STOPS + 2]);
  });
});
