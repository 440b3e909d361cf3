import { describe, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

const CREATE = "POST /_api/collection";
const C = "/_api/collection/$c";
const INSERT = "POST /_api/document/$c";

describe("a collection", () => {
  const refused = (options: Json, status: number, errorNum: number): Step => ({
    send: CREATE,
    body: { name: "$c", ...options },
    status,
    errorNum,
  });

  tell(cluster, [
    {
      name: "is made with defaults, listed, renamed and dropped",
      steps: [
        {
          send: CREATE,
          body: { name: "$c", journalSize: 1_048_576, isVolatile: true, computedValues: null, isSmart: false },
          status: 200,
          has: { type: 2, numberOfShards: 1, replicationFactor: 2, writeConcern: 1, shardKeys: ["_key"], schema: null },
        },
        refused({}, 409, 1207),
        { send: "GET /_api/collection", status: 200, says: '"name":"$c"' },
        { send: INSERT, body: { _key: "a" }, status: 202 },
        { send: `PUT ${C}/rename`, body: { name: "$c-2" }, status: 200, has: { name: "$c-2" } },
        { send: `GET ${C}`, status: 404, errorNum: 1203 },
        { send: "GET /_api/document/$c-2/a", status: 200, has: { _id: "$c-2/a" } },
        { send: `DELETE ${C}-2`, status: 200, has: { id: ANY_TEXT } },
        { send: `PUT ${C}-2/recalculateCount`, status: 404, errorNum: 1203 },
      ],
    },
    {
      name: "is refused bad options",
      steps: [
        ...[
          "",
          "1a",
          "_a",
          "a/b",
          ".a",
          " a",
          "a ",
          "a\n",
          "*",
          "e\u0301",
          "a\ud800",
          "犬".repeat(86),
          "a".repeat(257),
          5,
        ].map((name) => refused({ name }, 400, 1208)),
        refused({ type: 4 }, 400, 1218),
        refused({ numberOfShards: 0 }, 400, 10),
        { ...refused({ numberOfShards: 1001 }, 400, 1450), says: "--cluster.max-number-of-shards" },
        refused({ shardKeys: [] }, 400, 10),
        refused({ shardKeys: ["_rev"] }, 400, 10),
        refused({ shardingStrategy: "random" }, 400, 10),
        refused({ waitForSync: "yes" }, 400, 10),
        refused({ replicationFactor: 4 }, 400, 1487),
        refused({ replicationFactor: 2, writeConcern: 3 }, 400, 10),
        refused({ keyOptions: { type: "random" } }, 400, 1232),
        refused({ keyOptions: { type: "autoincrement", increment: 0 } }, 400, 1232),
        refused({ distributeShardsLike: "nothing" }, 400, 1486),
        refused({ schema: { rule: { type: "colour" } } }, 400, 1621),
        refused({ replicationFactor: "satellite", numberOfShards: 2 }, 400, 10),
        refused({ avoidServers: ["DBServer0001"] }, 501, 9),
        refused({ smartGraphAttribute: "region" }, 501, 9),
        { send: `${CREATE}?enforceReplicationFactor=false`, body: { name: "$c", replicationFactor: 4 }, status: 200 },
      ],
    },
    {
      name: "of the system is made and dropped only on purpose",
      steps: [
        { send: CREATE, body: { name: "_$c", isSystem: true }, status: 200, has: { isSystem: true } },
        { send: "DELETE /_api/collection/_$c", status: 403, errorNum: 11 },
        { send: "DELETE /_api/collection/_$c?isSystem=true", status: 200 },
      ],
    },
    {
      name: "changes the properties that can change",
      collection: {},
      steps: [
        { send: `PUT ${C}/properties`, body: { writeConcern: 2, numberOfShards: 3 }, status: 200 },
        { send: `PUT ${C}/properties`, body: { replicationFactor: 3, cacheEnabled: true }, status: 200 },
        {
          send: `GET ${C}/properties`,
          status: 200,
          has: { replicationFactor: 3, writeConcern: 2, cacheEnabled: true },
        },
        { send: `PUT ${C}/properties`, body: { numberOfShards: 4 }, status: 400, errorNum: 10 },
      ],
    },
    {
      name: "is counted and truncated",
      documents: [{}, {}],
      steps: [
        { send: `GET ${C}/figures`, status: 200, has: { count: 2, figures: { documentsSize: expect.any(Number) } } },
        { send: `PUT ${C}/truncate`, status: 200, has: { name: "$c" } },
        { send: `GET ${C}/count`, status: 200, has: { count: 0 } },
      ],
    },
    {
      name: "can follow another's shards, which then cannot be dropped",
      collection: { writeConcern: 2 },
      steps: [
        {
          send: CREATE,
          body: { name: "$c-2", distributeShardsLike: "$c" },
          status: 200,
          has: { distributeShardsLike: "$c", numberOfShards: 3, replicationFactor: 2, writeConcern: 2 },
        },
        refused({ name: "$c-3", distributeShardsLike: "$c-2" }, 400, 1484),
        refused({ name: "$c-3", distributeShardsLike: "$c", shardKeys: ["a", "b"] }, 400, 10),
        { send: `DELETE ${C}`, status: 400, errorNum: 1485 },
      ],
    },
    {
      name: "names a document's shard, given its shard keys",
      collection: { shardKeys: ["tenant"] },
      steps: [
        { send: `PUT ${C}/responsibleShard`, body: { tenant: 1 }, status: 200, has: { shardId: ANY_TEXT } },
        { send: `PUT ${C}/responsibleShard`, body: {}, status: 400, errorNum: 1468 },
        { send: `PUT ${C}/responsibleShard?many=true`, body: [], status: 200, has: { shardIds: [] } },
        { send: `PUT ${C}/responsibleShard?many=true`, body: [{ tenant: 1 }, 1], status: 400, errorNum: 10 },
      ],
    },
    {
      name: "validates documents at its schema's level",
      documents: [{ _key: "old" }],
      steps: [
        {
          send: `PUT ${C}/properties`,
          body: { schema: { rule: { required: ["n"] }, level: "moderate", message: "give an n" } },
          status: 200,
          has: { schema: { level: "moderate", type: "json" } },
        },
        { send: INSERT, body: {}, status: 400, errorNum: 1620, says: "give an n" },
        { send: INSERT, body: { _key: "new", n: 1 }, status: 202 },
        { send: "PUT /_api/document/$c/new", body: {}, status: 400, errorNum: 1620 },
        { send: "PUT /_api/document/$c/old", body: {}, status: 202 },
        { send: `PUT ${C}/properties`, body: { schema: null }, status: 200, has: { schema: null } },
        { send: INSERT, body: {}, status: 202 },
      ],
    },
    {
      name: "may forbid users' keys",
      collection: { keyOptions: { allowUserKeys: false } },
      steps: [{ send: INSERT, body: { _key: "a" }, status: 400, errorNum: 1222 }],
    },
    {
      name: "with one shard counts up without gaps",
      collection: { numberOfShards: 1, keyOptions: { type: "autoincrement", offset: 10, increment: 5 } },
      steps: ["10", "15", "20"].map((_key) => ({ send: INSERT, body: {}, status: 202, has: { _key } })),
    },
  ]);

  test.each([
    { type: "traditional", form: /^\d+$/ },
    { type: "autoincrement", form: /^\d+$/ },
    { type: "padded", form: /^[0-9a-f]{16}$/ },
    { type: "uuid", form: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/ },
  ])("generates no $type key twice, across coordinators", async ({ type, form }) => {
    await cluster.client().ok("POST", "/_api/collection", { name: type, numberOfShards: 3, keyOptions: { type } });
    const insert = (n: number) =>
      cluster.client(n % 2).ok<Json[]>("POST", `/_api/document/${type}`, Array(50).fill({}));
    const keys = (await Promise.all([0, 1, 2, 3].map(insert))).flat().map((written) => String(written._key));
    expect(new Set(keys.filter((key) => form.test(key))).size).toBe(200);
  });

  test("has a checksum that its copies share and its sharding does not affect", async () => {
    const client = cluster.client();
    const filled = async (name: string, numberOfShards: number): Promise<void> => {
      await client.ok("POST", "/_api/collection", { name, numberOfShards, replicationFactor: 2 });
      const documents = Array.from({ length: 30 }, (_, n) => ({ _key: `k${n}`, n }));
      await client.ok("POST", `/_api/document/${name}`, documents);
    };
    const sumOf = (name: string) =>
      client.ok<{ checksum: string; revision: string; shards: Record<string, Json[]> }>(
        "GET",
        `/_api/collection/${name}/checksum?withData=true&details=true`,
      );
    await Promise.all([filled("whole", 1), filled("split", 4)]);

    const before = await sumOf("split");
    expect(before.checksum).toBe((await sumOf("whole")).checksum);
    expect(Object.keys(before.shards)).toHaveLength(4);
    for (const copies of Object.values(before.shards)) {
      expect(copies.map((copy) => copy.leader).sort()).toEqual([false, true]);
      expect(new Set(copies.map((copy) => copy.checksum)).size).toBe(1);
    }
    await client.ok("PATCH", "/_api/document/split/k1", { n: -1 });
    const after = await sumOf("split");
    expect(after.checksum).not.toBe(before.checksum);
    expect(after.revision).not.toBe(before.revision);
  });
});

describe("a database", () => {
  tell(cluster, [
    {
      name: "has its own collections and defaults, until it is dropped",
      steps: [
        { send: "POST /_api/database", body: { name: "$c", options: { replicationFactor: 3 } }, status: 201 },
        { send: "POST /_api/database", body: { name: "$c" }, status: 409, errorNum: 1207 },
        { send: "GET /_api/database", status: 200, says: '"$c"' },
        { send: "GET /_db/$c/_api/database/current", status: 200, has: { result: { name: "$c", isSystem: false } } },
        { send: "POST /_db/$c/_api/collection", body: { name: "$c" }, status: 200, has: { replicationFactor: 3 } },
        { send: `GET ${C}`, status: 404, errorNum: 1203 },
        { send: "DELETE /_db/$c/_api/database/$c", status: 403, errorNum: 1230 },
        { send: "DELETE /_api/database/$c", status: 200, has: { result: true } },
        { send: "GET /_db/$c/_api/version", status: 404, errorNum: 1228 },
        { send: "DELETE /_api/database/$c", status: 404, errorNum: 1228 },
        { send: "DELETE /_api/database/_system", status: 403, errorNum: 11 },
      ],
    },
    {
      name: "of the OneShard kind gives each collection one shard",
      steps: [
        { send: "POST /_api/database", body: { name: "$c", options: { sharding: "single" } }, status: 201 },
        { send: "GET /_db/$c/_api/database/current", status: 200, has: { result: { sharding: "single" } } },
        {
          send: "POST /_db/$c/_api/collection",
          body: { name: "$c", numberOfShards: 5 },
          status: 200,
          has: { numberOfShards: 1 },
        },
      ],
    },
    {
      name: "needs a legal name",
      steps: ["", "_a", "1a", "a:b", "*", "é".repeat(65), null].map((name) => ({
        send: "POST /_api/database",
        body: { name },
        status: 400,
        errorNum: 1229,
      })),
    },
  ]);
});

describe("the cluster", () => {
  tell(cluster, [
    {
      name: "introduces itself as ArangoDB 3.12 does",
      steps: [
        {
          send: "GET /_api/version",
          status: 200,
          has: { server: "arango", version: expect.stringMatching(/^3\.12\./) },
        },
        { send: "GET /_api/engine", status: 200, has: { name: "rocksdb" }, says: '"persistent"' },
        { send: "PUT /_api/version", status: 200, has: { server: "arango" } },
        { send: "GET /_api/endpoint", status: 200, is: [{ endpoint: expect.stringMatching(/^http:\/\/127/) }] },
        { send: "GET /_admin/deployment/id", status: 200, is: { id: expect.any(String) } },
        {
          send: "GET /_admin/license",
          status: 200,
          has: { upgrading: false, diskUsage: { bytesUsed: expect.any(Number), status: "good" } },
        },
        { send: "GET /_admin/database/target-version", status: 200, has: { version: "31210" } },
        { send: "GET /_admin/options-public", status: 200, has: { "cluster.max-number-of-shards": 1000 } },
        { send: "GET /_admin/server/tls", status: 200, says: '"result":{}' },
        { send: "PUT /_admin/license", body: '"key"', status: 501, errorNum: 9 },
        { send: "PUT /_admin/server/mode", body: { mode: "asleep" }, status: 400, errorNum: 10 },
        { send: "GET /_admin/server/mode", status: 200, has: { mode: "default" } },
        { send: "GET /_admin/server/role", status: 200, has: { role: "COORDINATOR" } },
        { send: "GET /_admin/server/id", status: 200, has: { id: expect.stringMatching(/^CRDN-/) } },
        { send: "GET /_admin/server/availability", status: 200, has: { mode: "default" } },
        { send: "GET /_admin/status", status: 200, has: { serverInfo: { state: "SERVING" } } },
      ],
    },
  ]);

  test("describes the deployment, with the host of each coordinator", async () => {
    type Info = { deployment: { servers: Record<string, { role: string; platform?: string }> } };
    const { deployment } = await cluster.client().ok<Info>("GET", "/_admin/support-info");
    expect(deployment).toMatchObject({ type: "cluster", agents: 1, coordinators: cluster.coordinators.length });
    expect(Object.values(deployment.servers).map(({ role, platform }) => [role, platform])).toEqual([
      ...cluster.coordinators.map(() => ["COORDINATOR", process.platform]),
      ...cluster.dbservers.map(() => ["PRIMARY", undefined]),
    ]);
  });

  test("compacts the store of every DB server", async () => {
    await cluster.client().ok("PUT", "/_admin/compact", { compactBottomMostLevel: true });
    for (const server of cluster.dbservers) await expect.poll(() => server.log).toContain("compacted the store");
  });

  test("lists its coordinators, and every server's health", async () => {
    const { endpoints } = await cluster.client().ok<{ endpoints: Json[] }>("GET", "/_api/cluster/endpoints");
    const coordinators = cluster.coordinators.map(({ address }) => `tcp://${address}`);
    expect(endpoints.map(({ endpoint }) => endpoint).sort()).toEqual(coordinators.sort());

    const health = async (): Promise<string[]> => {
      const { Health } = await cluster.client().ok<{ Health: Record<string, Json> }>("GET", "/_admin/cluster/health");
      return Object.values(Health).map(({ Endpoint, Status }) => `${Endpoint} ${Status}`);
    };
    const want = cluster.servers.map(({ address }) => `tcp://${address} GOOD`).sort();
    await expect.poll(async () => (await health()).sort()).toEqual(want);
  });

  test("shows a new collection's copies as planned and in sync", async () => {
    const client = cluster.client();
    await client.ok("POST", "/_api/collection", { name: "placed", numberOfShards: 3, replicationFactor: 2 });
    const { shards } = await client.ok<{ shards: string[] }>("GET", "/_api/collection/placed/shards");
    const copies = { leader: expect.stringMatching(/^DBServer\d{4}$/), followers: [ANY_TEXT] };
    const placement = Object.fromEntries(shards.map((shard) => [shard, copies]));
    const placed = { Plan: placement, Current: placement };
    expect(shards).toHaveLength(3);
    expect(await client.ok("GET", "/_admin/cluster/shardDistribution")).toMatchObject({ results: { placed } });
    const one = await client.ok("GET", "/_admin/cluster/collectionShardDistribution?collection=placed");
    expect(one.results).toEqual({ placed });
  });
});
