/** What drivers and tools ask besides data: about things that we have none of, about logs, and for statistics. */
import { describe, expect, onTestFinished, test } from "vitest";
import type { Headers } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { aql } from "./query-steps.ts";
import { type Step, tell } from "./stories.ts";

const cluster = useCluster({ dbservers: 2, coordinators: 2, flags: { coordinator: ["--processes", "2"] } });

const each = (sends: readonly string[], answer: Omit<Step, "send">): Step[] =>
  sends.map((send) => ({ send, ...(/^P/.test(send) && { body: {} }), ...answer }));

describe("things that we have none of", () => {
  tell(cluster, [
    {
      name: "list as empty",
      steps: [
        ...each(["GET /_api/tasks", "GET /_api/foxx", "GET /_api/query-cache/entries"], { status: 200, is: [] }),
        ...each(["GET /_api/view", "GET /_admin/crashes"], {
          status: 200,
          has: { result: [] },
        }),
        { send: "GET /_admin/server/api-calls", status: 200, has: { result: { calls: [] } } },
        { send: "GET /_admin/server/aql-queries", status: 200, has: { result: { queries: [] } } },
        { send: "GET /_admin/cluster/vpackSortMigration/check", status: 200, has: { result: { affected: [] } } },
        { send: "POST /_admin/backup/list", status: 200, says: '"list":{}' },
        { send: "DELETE /_api/query-cache", status: 200 },
        { send: "POST /_admin/routing/reload", status: 200 },
        { send: "GET /_db/missing/_api/tasks", status: 404, errorNum: 1228 },
      ],
    },
    {
      name: "are not found by name",
      steps: [
        ...each(["GET /_api/tasks/a", "DELETE /_api/tasks/a"], { status: 404, errorNum: 1852 }),
        ...each(["GET /_api/view/a", "PATCH /_api/view/a/properties"], { status: 404, errorNum: 1203 }),
        ...each(["GET /_api/foxx/service?mount=/a", "POST /_api/foxx/tests?mount=/a"], { status: 400, errorNum: 3009 }),
        ...each(["POST /_admin/backup/list", "POST /_admin/backup/restore"], {
          body: { id: "a" },
          status: 404,
          errorNum: 7007,
        }),
      ],
    },
    {
      name: "cannot be made",
      steps: [
        ...each(["POST /_api/tasks", "PUT /_api/tasks/a", "POST /_api/foxx", "POST /_admin/backup/create"], {
          status: 501,
          errorNum: 9,
        }),
      ],
    },
    {
      name: "include cached results, though all coordinators keep the settings for them",
      steps: [
        { send: "GET /_api/query-cache/properties", status: 200, has: { mode: "off", maxResults: 128 } },
        { send: "PUT /_api/query-cache/properties", body: { maxResults: 32 }, status: 200, has: { maxResults: 32 } },
        { send: "PUT /_api/query-cache/properties", body: { mode: "on" }, status: 200 },
        { send: "GET /_api/query-cache/properties", status: 200, has: { mode: "on", maxResults: 32 } },
        { send: "PUT /_api/query-cache/properties", body: { mode: "maybe" }, status: 400, errorNum: 10 },
        ...[1, 2].map(() => ({ ...aql("RETURN 1"), status: 201, has: { cached: false } })),
      ],
    },
    {
      name: "include routes that ArangoDB's manual leaves out",
      steps: each(
        [
          "GET /_api/ttl/statistics",
          "POST /_api/agency/read",
          "GET /_api/control_pregel",
          "POST /_api/dump/start",
          "POST /_admin/auth/reload",
          "GET /_admin/wal/properties",
          "PUT /_admin/debug/failat/a",
          "GET /_admin/clusterNodeVersion",
        ],
        { status: 501, errorNum: 9 },
      ),
    },
  ]);
});

describe("any server", () => {
  tell(cluster, [
    {
      name: "tells its version, engine and statistics",
      steps: [
        ...["DBServer0002", "Coordinator0001", "Coordinator0004"].flatMap((name): Step[] => [
          { send: `GET /_admin/cluster/nodeVersion?ServerID=${name}`, status: 200, has: { server: "arango" } },
          { send: `GET /_admin/cluster/nodeEngine?ServerID=${name}`, status: 200, has: { name: "rocksdb" } },
          { send: `GET /_admin/cluster/nodeStatistics?ServerID=${name}`, status: 200, says: '"residentSize":' },
        ]),
        { send: "GET /_admin/cluster/statistics?DBserver=DBServer0001", status: 200, says: '"uptime":' },
        { send: "GET /_admin/cluster/statistics?DBserver=Coordinator0001", status: 400, errorNum: 10 },
        { send: "GET /_admin/cluster/nodeVersion", status: 400, errorNum: 400 },
        { send: "GET /_admin/cluster/nodeEngine?ServerID=nobody", status: 404, errorNum: 404 },
      ],
    },
  ]);
});

test("the inventory has each collection's indexes and servers", async () => {
  await cluster.client().ok("POST", "/_api/database", { name: "stock" });
  const db = cluster.client().inDatabase("stock");
  await db.ok("POST", "/_api/collection", { name: "_hidden", isSystem: true });
  await db.ok("POST", "/_api/collection", { name: "items", numberOfShards: 3, replicationFactor: 2 });
  await db.ok("POST", "/_api/index?collection=items", { type: "persistent", fields: ["price"] });
  const { shards } = await db.ok("GET", "/_api/collection/items/shards?details=true");
  expect(await db.ok("GET", "/_api/replication/clusterInventory?includeSystem=false")).toMatchObject({
    properties: { name: "stock" },
    collections: [
      { parameters: { name: "items", shards }, indexes: [{ fields: ["price"] }], isReady: true, allInSync: true },
    ],
  });
  expect((await db.ok("GET", "/_api/replication/clusterInventory")).collections).toHaveLength(2);
});

test("a profile gives each phase its own time, and they add up", async () => {
  type Profiled = { extra: { profile: Record<string, number>; stats: { executionTime: number } } };
  const { extra } = await cluster
    .client()
    .ok<Profiled>("POST", "/_api/cursor", { query: "RETURN 1", options: { profile: 1 } });
  const timed = Object.entries(extra.profile).filter(([, seconds]) => seconds > 0);
  expect(timed.map(([phase]) => phase)).toEqual(["initializing", "parsing", "optimizing plan", "executing"]);
  expect(timed.reduce((sum, [, seconds]) => sum + seconds, 0)).toBeCloseTo(extra.stats.executionTime, 5);
});

describe("logs", () => {
  interface Entries {
    readonly total: number;
    readonly messages: { id: number; level: string; message: string }[];
  }
  const entries = (query: string, coordinator = 0): Promise<Entries> =>
    cluster.client(coordinator).ok<Entries>("GET", `/_admin/log/entries?${query}`);

  test("have what every process of the coordinator logged, filtered and paged", async () => {
    const { total, messages } = await entries("search=READY&level=info");
    expect(messages.map(({ level, message }) => `${level} ${message.split(" ")[0]}`)).toEqual([
      "INFO ready",
      "INFO ready",
    ]);
    expect(await entries("search=ready&level=3&sort=desc&size=1")).toEqual({ total, messages: [messages[1]] });
    expect(await entries("search=ready&level=3&offset=1")).toEqual({ total, messages: [messages[1]] });
    expect(await entries(`search=ready&level=3&start=${messages[1]?.id}`)).toEqual({
      total: 1,
      messages: [messages[1]],
    });
    expect(await entries("upto=fatal")).toEqual({ total: 0, messages: [] });
    expect(await cluster.client().ok("GET", "/_admin/log?search=ready&level=3")).toMatchObject({
      totalAmount: 2,
      lid: messages.map(({ id }) => id),
      level: [3, 3],
    });
  });

  test("of another server are reached by its id", async () => {
    const { id } = await cluster.client(1).ok("GET", "/_admin/server/id");
    expect(await entries(`search=ready&serverId=${id}`)).toEqual(await entries("search=ready", 1));
    const { messages } = await entries("search=ready&serverId=DBServer0001");
    expect(
      cluster.dbservers.filter(({ address }) => messages.some(({ message }) => message.includes(address))),
    ).toHaveLength(1);
  });

  test("follow the level that is set", async () => {
    const client = cluster.client();
    await client.ok("PUT", "/_api/query/properties", { slowQueryThreshold: 0.001 });
    const isLogged = async (mark: string): Promise<boolean> => {
      await client.ok("POST", "/_api/cursor", aql(`RETURN [SLEEP(0.01), "${mark}"]`).body);
      return (await entries(`search=${mark}`)).total > 0;
    };
    expect(await client.ok("PUT", "/_admin/log/level", { all: "error" })).toMatchObject({
      general: "ERROR",
      queries: "ERROR",
    });
    expect(await isLogged("unheard")).toBe(false);
    await client.ok("PUT", "/_admin/log/level", { queries: "warning" });
    expect(await isLogged("chosen")).toBe(true);
    expect((await entries("search=chosen")).messages).toMatchObject([{ topic: "queries" }]);
    await client.ok("PUT", "/_admin/log/level", { all: "debug", queries: "error" });
    expect(await isLogged("excepted")).toBe(false);
    expect(await cluster.client(1).ok("GET", "/_admin/log/level")).toMatchObject({ general: "INFO" });
    expect(await client.ok("DELETE", "/_admin/log/level")).toMatchObject({ general: "INFO", queries: "INFO" });
    expect(await isLogged("noted")).toBe(true);
  });

  test("leave out the parameters that are turned off", async () => {
    const client = cluster.client();
    await client.ok("PUT", "/_api/query/properties", { slowQueryThreshold: 0.001 });
    const lineOf = async (mark: string): Promise<string | undefined> => {
      await client.ok("POST", "/_api/cursor", aql(`RETURN [SLEEP(0.01), "${mark}"]`).body);
      return (await entries(`search=${mark}`)).messages[0]?.message;
    };
    expect(await client.ok("PUT", "/_admin/log/structured", { database: false })).toEqual({
      url: true,
      username: true,
    });
    expect(await lineOf("nameless")).toMatch(/^slow query(?!.*"database")/);
    await client.ok("PUT", "/_admin/log/structured", { database: true, url: false });
    expect(await client.ok("GET", "/_admin/log/structured")).toEqual({ database: true, username: true });
    expect(await lineOf("named")).toContain('"database":"_system"');
  });

  tell(cluster, [
    {
      name: "have a level on each DB server, and refuse what they cannot do",
      steps: [
        {
          send: "PUT /_admin/log/level?serverId=DBServer0001",
          body: '"DEBUG"',
          status: 200,
          has: { general: "DEBUG", agency: "INFO" },
        },
        { send: "GET /_admin/log/level?serverId=DBServer0002", status: 200, has: { general: "INFO" } },
        {
          send: "GET /_admin/log/level?serverId=DBServer0001&withAppenders=true",
          status: 200,
          has: { global: { general: "DEBUG" } },
        },
        { send: "GET /_admin/log/level?serverId=nobody", status: 404, errorNum: 404 },
        { send: "PUT /_admin/log/level", body: { general: "loud" }, status: 400, errorNum: 10 },
        { send: "PUT /_admin/log/level", body: { gossip: "DEBUG" }, status: 400, errorNum: 10 },
        ...each(["GET /_admin/log?upto=6", "GET /_admin/log?upto=1&level=1"], { status: 400, errorNum: 400 }),
      ],
    },
  ]);
});

const DIRTY = { "x-arango-allow-dirty-read": "true" };

test("a client that allows dirty reads has that confirmed for reads, and only for those", async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "links", type: 3 });
  await client.ok("POST", "/_api/document/links", { _key: "a", _from: "v/1", _to: "v/2" });
  const within = async (collections: object, headers = {}) => {
    const { body } = await client.with(headers).post("/_api/transaction/begin", { collections });
    onTestFinished(async () => void (await client.ok("DELETE", `/_api/transaction/${body.result.id}`)));
    return { "x-arango-trx-id": body.result.id };
  };
  const reads = [
    ["GET", "/_api/document/links/a"],
    ["PUT", "/_api/document/links?onlyget=true", ["a"]],
    ["GET", "/_api/edges/links?vertex=v/1"],
    ["POST", "/_api/cursor", { query: "FOR l IN links RETURN l" }],
  ] as const;
  const isConfirmed = async (headers: Headers, [method, path, body]: readonly [string, string, unknown?]) => {
    const reply = await client.request(method, path, body, headers);
    expect(reply.status).toBeLessThan(300);
    return reply.headers["x-arango-potential-dirty-read"] === "true";
  };
  for (const [headers, want] of [
    [DIRTY, true],
    [{}, false],
    [await within({ read: "links" }, DIRTY), true],
    [await within({ write: "links" }, DIRTY), false],
    [{ ...(await within({ read: "links" })), ...DIRTY }, false],
  ] as const) {
    for (const read of reads) expect(await isConfirmed(headers, read), read[1]).toBe(want);
  }
  const options = { allowDirtyReads: true };
  expect(await isConfirmed({}, ["POST", "/_api/cursor", { query: "RETURN 1", options }])).toBe(true);
  expect(await isConfirmed({}, ["POST", "/_api/cursor", { query: "REMOVE 'a' IN links", options }])).toBe(false);
});

describe("drivers and their users", () => {
  const unnormalized = "cafe\u0301";
  tell(cluster, [
    {
      name: "can have a request echoed",
      steps: [
        {
          send: "PUT /_db/_system/_admin/echo/a%20b/c?x=1",
          body: '"é"',
          headers: { "x-mark": "here" },
          status: 200,
          has: {
            requestType: "PUT",
            url: "/_admin/echo/a%20b/c?x=1",
            suffix: ["a b", "c"],
            parameters: { x: "1" },
            headers: { "x-mark": "here" },
            requestBody: '"é"',
            rawRequestBody: { data: [34, 195, 169, 34] },
          },
        },
        { send: "GET /_admin/echo", status: 200, has: { path: "/", database: "_system" } },
        { send: "GET /_admin/echo/%zz", status: 400 },
        { send: "POST /_admin/echo", body: "x".repeat(2 ** 20 + 1), status: 413, errorNum: 32 },
      ],
    },
    {
      name: "find the words that they look for in messages",
      collection: {},
      steps: [
        ...each(["POST /_api/database", "POST /_api/collection"], {
          body: { name: unnormalized },
          status: 400,
          says: "NFC-normalized",
        }),
        {
          send: "POST /_api/index?collection=$c",
          body: { type: "persistent", fields: ["a"], name: unnormalized },
          status: 400,
          says: "NFC-normalized",
        },
        {
          send: "POST /_api/index?collection=$c",
          body: { type: "ttl", fields: ["a"] },
          status: 400,
          says: "expireAfter attribute",
        },
        { send: "POST /_api/cursor/1", status: 404, has: { errorMessage: "cursor not found" } },
        {
          send: "GET /_api/version?details=true",
          status: 200,
          has: { details: { "v8-version": process.versions.v8 } },
        },
      ],
    },
  ]);
});

test("statistics count requests, and are described", async () => {
  type Groups = Record<string, Record<string, unknown>>;
  const client = cluster.client();
  const read = (): Promise<Groups> => client.ok<Groups>("GET", "/_admin/statistics");
  const before = await read();
  await client.request("PATCH", "/_api/version");
  const after = await read();
  expect(after.http?.requestsPatch).toBe(Number(before.http?.requestsPatch) + 1);
  expect(after.system?.numberOfThreads).toBeGreaterThan(1);
  const { figures } = await client.ok<{ figures: { group: string; identifier: string }[] }>(
    "GET",
    "/_admin/statistics-description",
  );
  expect(figures.map(({ group, identifier }) => after[group]?.[identifier])).not.toContain(undefined);
});
