import { beforeAll, describe, expect, test } from "vitest";
import type { PlanDescription } from "../../aql/explain/description.ts";
import { basicAuthorization, type Client, type Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";
import { waitFor } from "../support/waiting.ts";
import { aql, numbered } from "./query-steps.ts";
import { tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2, rootPassword: "pw" });

const SLEEPER = { query: "RETURN SLEEP(@seconds)", bindVars: { seconds: 600 } };
const ann = (coordinator: number): Client => cluster.client(coordinator).with(basicAuthorization("ann", ""));
const running = async (client: Client): Promise<Json[]> => client.ok<Json[]>("GET", "/_api/query/current");

beforeAll(async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/user", { user: "ann" });
  await client.ok("PUT", "/_api/user/ann/database/_system", { grant: "ro" });
  await client.ok("POST", "/_api/collection", { name: "items", numberOfShards: 3 });
  await client.ok("POST", "/_api/document/items", numbered(40));
  await client.ok("POST", "/_api/index?collection=items", { type: "persistent", name: "byN", fields: ["n"] });
});

describe("explain", () => {
  const explain = async (query: string, body: Json = {}): Promise<PlanDescription> =>
    (await cluster.client().ok<{ plan: PlanDescription }>("POST", "/_api/explain", { query, ...body })).plan;

  test("says what runs where, and how the shards' rows are merged", async () => {
    const { nodes, rules } = await explain("FOR d IN items FILTER d.n > 10 SORT d.n DESC LIMIT 2 RETURN d.odd");
    // Thirty match. The estimate comes from a random sample.
    const matches = nodes[2]?.estimatedNrItems as number;
    expect(Math.abs(matches - 30)).toBeLessThan(8);
    expect(nodes.map(({ site, type, estimatedNrItems }) => `${site} ${type} ${estimatedNrItems}`)).toEqual([
      "coordinator SingletonNode 1",
      "coordinator ScatterNode 1",
      `dbserver IndexNode ${matches}`,
      `dbserver FilterNode ${matches}`,
      `dbserver CalculationNode ${matches}`,
      "dbserver LimitNode 6",
      "dbserver RemoteNode 6",
      "coordinator GatherNode 6",
      "coordinator LimitNode 2",
      "coordinator CalculationNode 2",
      "coordinator ReturnNode 2",
    ]);
    expect(nodes[2]).toMatchObject({ indexes: [{ name: "byN" }], ascending: false });
    expect([nodes[2]?.condition, nodes[3]?.expression, nodes[4]?.expression]).toEqual(
      ["n > 10", "d.n > 10", "d.n"].map((value) => ({ type: "aql", value })),
    );
    expect(nodes[7]).toMatchObject({ sortmode: "heap", elements: [{ ascending: false }] });
    expect(rules).toContain("use-index-for-sort");
  });

  test("names the one shard that a key is on", async () => {
    const { shardId } = await cluster.client().ok("PUT", "/_api/collection/items/responsibleShard", { _key: "k7" });
    const { nodes } = await explain("FOR d IN items FILTER d._key == @key RETURN d", { bindVars: { key: "k7" } });
    expect(nodes.find(({ type }) => type === "RemoteNode")).toMatchObject({ shards: [shardId], estimatedNrItems: 1 });
  });

  test.each([
    ["FOR a IN items FOR b IN items FILTER a.odd == b.odd RETURN DISTINCT b", "HashJoinNode"],
    ["FOR a IN items RETURN (FOR b IN items FILTER b.n == a.n RETURN b)", "SubqueryEndNode"],
    ["FOR a IN items COLLECT odd = a.odd WITH COUNT INTO n RETURN n", "CollectNode"],
    ["FOR a IN 1..3 WINDOW { preceding: 1 } AGGREGATE s = SUM(a) RETURN s", "WindowNode"],
    ["UPSERT { n: 1 } INSERT { n: 1 } UPDATE { m: OLD.n } IN items", "UpsertNode"],
  ])("links every node of %s to the last", async (query, type) => {
    const { nodes } = await explain(query);
    const ids = nodes.map(({ id }) => id);
    expect(new Set(ids).size).toBe(ids.length);
    expect(nodes.flatMap(({ dependencies }) => dependencies).sort()).toEqual(ids.slice(0, -1).sort());
    expect(nodes.map((node) => node.type)).toContain(type);
  });

  test("with a profile gives each node's true rows", async () => {
    const body = { query: "FOR d IN items FILTER d.odd RETURN d", options: { profile: 2 } };
    type Profiled = { extra: { plan: PlanDescription; stats: { nodes: { id: number; items: number }[] } } };
    const { plan, stats } = (await cluster.client().ok<Profiled>("POST", "/_api/cursor", body)).extra;
    const typeOf = (id: number): string | undefined => plan.nodes.find((node) => node.id === id)?.type;
    const items = Object.fromEntries(stats.nodes.map(({ id, items }) => [typeOf(id), items]));
    expect(items).toEqual({ EnumerateCollectionNode: 40, FilterNode: 20, GatherNode: 20, ReturnNode: 20 });
  });

  tell(cluster, [
    {
      name: "changes nothing, and neither does parsing",
      documents: numbered(2),
      steps: [
        {
          send: "POST /_api/explain",
          body: { query: "FOR d IN $c REMOVE d IN $c", options: { allPlans: true } },
          status: 200,
          has: { plans: [{ isModificationQuery: true, collections: [{ name: "$c", type: "write" }] }] },
        },
        {
          send: "POST /_api/query",
          body: { query: "REMOVE @key IN $c" },
          status: 200,
          has: { parsed: true, collections: ["$c"], bindVars: ["key"] },
        },
        { send: "POST /_api/query", body: { query: "FOR" }, status: 400, errorNum: 1501 },
        {
          send: "POST /_api/explain",
          body: { query: "RETURN 1 / 0" },
          status: 200,
          has: { warnings: [{ code: 1562 }] },
        },
        { send: "GET /_api/query/rules", status: 200, says: '"use-indexes"' },
        { ...aql("RETURN LENGTH($c)"), has: { result: [2] } },
      ],
    },
  ]);
});

describe("across coordinators", () => {
  test("a running query is seen and killed by its user or an administrator, and by nobody else", async () => {
    const roots = cluster.client(0).post("/_api/cursor", SLEEPER);
    const anns = ann(0).post("/_api/cursor", SLEEPER);
    await expect.poll(() => running(cluster.client(1))).toHaveLength(2);
    const all = await running(cluster.client(1));
    const idOf = (name: string): unknown => all.find(({ user }) => user === name)?.id;
    expect(await running(ann(1))).toMatchObject([{ ...SLEEPER, id: idOf("ann"), state: "executing" }]);
    expect((await ann(1).get("/_api/query/current?all=true")).status).toBe(403);
    expect((await ann(1).delete(`/_api/query/${idOf("root")}`)).body.errorNum).toBe(1591);
    await ann(1).ok("DELETE", `/_api/query/${idOf("ann")}`);
    await cluster.client(1).ok("DELETE", `/_api/query/${idOf("root")}`);
    expect([(await roots).body.errorNum, (await anns).body.errorNum]).toEqual([1500, 1500]);
  });

  test("a stream that is killed between batches ends at once, and says so with the next", async () => {
    const { id } = await cluster
      .client(0)
      .ok("POST", "/_api/cursor", { query: "FOR i IN 1..1e9 RETURN i", options: { stream: true } });
    await cluster.client(1).ok("DELETE", `/_api/query/${(await running(cluster.client(1)))[0]?.id}`);
    expect(await running(cluster.client(1))).toEqual([]);
    expect((await cluster.client(1).post(`/_api/cursor/${id}`)).body.errorNum).toBe(1500);
  });

  test("the last slow queries are listed, and logged without their parameters", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "tracked" });
    const call = <Body>(coordinator: number, method: string, path: string, body?: Json): Promise<Body> =>
      cluster.client(coordinator).ok<Body>(method, `/_db/tracked/_api${path}`, body);
    await call(0, "PUT", "/query/properties", { slowQueryThreshold: 0, maxSlowQueries: 1, maxQueryStringLength: 9 });
    await call(1, "POST", "/cursor", { query: "RETURN 1" });
    await call(1, "POST", "/cursor", { query: "RETURN @word", bindVars: { word: "confidential" } });
    const listed = { query: "RETURN @w... (3)", bindVars: { word: "confidential" }, exitCode: 0 };
    expect(await call(0, "GET", "/query/slow")).toMatchObject([listed]);
    await waitFor("the log", () => cluster.logs().includes(listed.query));
    expect(cluster.logs()).not.toContain("confidential");
    await call(0, "DELETE", "/query/slow");
    expect(await call(1, "GET", "/query/slow")).toEqual([]);
  });

  test("cached plans are listed and cleared", async () => {
    const query = "FOR d IN @@c FILTER d.n == @n RETURN d";
    await cluster.client(0).ok("DELETE", "/_api/query-plan-cache");
    for (const n of [0, 1, 2, 3]) await resultsOf(cluster.client(n % 2), query, { bindVars: { "@c": "items", n } });
    const entries = await cluster.client(1).ok<Json[]>("GET", "/_api/query-plan-cache");
    expect(entries.map(({ query, hits, bindVars }) => ({ query, hits, bindVars }))).toEqual([
      { query, hits: 2, bindVars: { "@c": "items" } },
    ]);
  });
});

describe("a job", () => {
  const STORE = { "x-arango-async": "store" };
  const start = async (client: Client, path: string, body: Json): Promise<string> => {
    const { status, headers } = await client.post(path, body, STORE);
    expect(status).toBe(202);
    return String(headers["x-arango-async-id"]);
  };
  const done = (client: Client, id: string): Promise<boolean> =>
    waitFor("the job", async () => (await client.get(`/_api/job/${id}`)).status === 200);

  test("keeps its reply, once, for its user alone", async () => {
    const id = await start(ann(0), "/_api/cursor", { query: "RETURN 7" });
    await done(ann(1), id);
    expect((await ann(1).get("/_api/job/done")).body).toEqual([id]);
    expect((await cluster.client(1).get("/_api/job/done")).body).toEqual([]);
    expect((await cluster.client(1).put(`/_api/job/${id}`)).status).toBe(404);
    expect(await ann(1).put(`/_api/job/${id}`)).toMatchObject({
      status: 201,
      headers: { "x-arango-async-id": id },
      body: { result: [7] },
    });
    expect((await ann(0).put(`/_api/job/${id}`)).status).toBe(404);
  });

  test("can be cancelled while it runs", async () => {
    const id = await start(ann(0), "/_api/cursor", SLEEPER);
    expect((await ann(1).put(`/_api/job/${id}`)).status).toBe(204);
    expect((await ann(1).get("/_api/job/pending")).body).toEqual([id]);
    await ann(1).ok("PUT", `/_api/job/${id}/cancel`);
    await done(ann(1), id);
    expect((await ann(1).put(`/_api/job/${id}`)).body).toMatchObject({
      errorNum: 1500,
      errorMessage: expect.stringContaining("canceled"),
    });
  });

  test("is deleted by its id, by its age, or with all others", async () => {
    const ids = [await start(ann(0), "/_api/query", {}), await start(ann(1), "/_api/query", {})];
    for (const id of ids) await done(ann(0), id);
    await ann(1).ok("DELETE", `/_api/job/${ids[0]}`);
    await ann(0).ok("DELETE", "/_api/job/expired?stamp=1");
    expect((await ann(0).get("/_api/job/done")).body).toEqual(ids.slice(1));
    await ann(0).ok("DELETE", "/_api/job/all");
    expect((await ann(1).get("/_api/job/done")).body).toEqual([]);
  });

  test("whose reply is not wanted still runs, if its user may run it", async () => {
    const insert = (client: Client) =>
      client.post("/_api/document/items", { _key: "late" }, { "x-arango-async": "true" });
    expect((await insert(ann(0))).status).toBe(403);
    const { status, headers } = await insert(cluster.client());
    expect([status, headers["x-arango-async-id"]]).toEqual([202, undefined]);
    await waitFor("the document", async () => (await ann(0).get("/_api/document/items/late")).status === 200);
  });
});

test("a coordinator that was held up says so, and refuses a client that will not wait", async () => {
  const QUEUE_TIME = "x-arango-queue-time-seconds";
  const client = cluster.client();
  const { status, headers, body } = await waitFor("a refusal", async () => {
    await resultsOf(client, "RETURN LENGTH(SORTED((1..50000)[* RETURN RAND()]))");
    const reply = await client.get("/_api/version", { [QUEUE_TIME]: "0.001" });
    return reply.status !== 200 && reply;
  });
  expect([status, body.errorNum]).toEqual([412, 21004]);
  expect(Number(headers[QUEUE_TIME])).toBeGreaterThan(0.001);
});
