/** Walks the coordinator's own table of routes, so that a new route is covered without anybody thinking of it. */
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { systemRuntime } from "../../common/runtime/system.ts";
import { JOB_ROUTES } from "../../coordinator/api/jobs/routes.ts";
import { QUERY_ROUTES } from "../../coordinator/api/queries/routes.ts";
import { ROUTES } from "../../coordinator/api/routes.ts";
import { SIMPLE_ROUTES } from "../../coordinator/api/simple/routes.ts";
import { TRANSACTION_ROUTES } from "../../coordinator/api/transactions/routes.ts";
import type { Route } from "../../coordinator/http/route.ts";
import { Channel } from "../../proto/rpc/channel.ts";
import { SocketNetwork } from "../../proto/rpc/sockets.ts";
import { basicAuthorization, Client, type Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";

const cluster = useCluster({ dbservers: 2, rootPassword: "root's own" });
const operator = new Operator(cluster);

const nameOf = ({ method, path }: Route): string => `${method} ${path}`;
const isChange = (name: string): boolean => !name.startsWith("GET");
const stranger = (): Client => new Client(cluster.urls[0] ?? "");
const reader = (): Client => stranger().with(basicAuthorization("reader", "pw"));

/** They name things that exist, so that no request fails for want of a target. The ids are filled in below. */
const parameters: Record<string, string> = {
  collection: "guarded",
  key: "a",
  graph: "net",
  user: "root",
  database: "_system",
  name: "shop",
  server: "DBServer0001",
};

/** Has what any route might look for in a body, if it were to carry the request out. */
const body: Json = {
  name: "intruded",
  user: "intruder",
  passwd: "taken",
  grant: "rw",
  collection: "guarded",
  keys: ["a"],
  example: {},
  newValue: { value: "changed" },
  query: "INSERT {} INTO guarded",
  collections: { write: "guarded" },
  type: "persistent",
  fields: ["other"],
  waitForSync: true,
  lastValue: 10 ** 9,
  numberOfShards: 2,
  database: "_system",
  endpoint: "tcp://127.0.0.1:1",
};

beforeAll(async () => {
  const root = cluster.client();
  await root.ok("POST", "/_api/database", { name: "shop" });
  await root.ok("POST", "/_api/collection", { name: "guarded" });
  const edgeDefinitions = [{ collection: "links", from: ["guarded"], to: ["guarded"] }];
  await root.ok("POST", "/_api/gharial", { name: "net", edgeDefinitions });
  await root.ok("POST", "/_api/document/guarded", [
    { _key: "a", value: 1 },
    { _key: "b", value: 2 },
  ]);
  await root.ok("POST", "/_api/document/links", { _key: "a", _from: "guarded/a", _to: "guarded/b" });
  await root.ok("POST", "/_api/user", { user: "reader", passwd: "pw" });
  await root.ok("PUT", "/_api/user/reader/database/_system", { grant: "ro" });
  const index = await root.ok("POST", "/_api/index?collection=guarded", { type: "persistent", fields: ["value"] });
  parameters.index = String(index.id).replace("guarded/", "");
  parameters.id = String((await root.ok("POST", "/_api/token/root", { name: "deploy" })).id);
  const { shard, leader } = await operator.firstShard("guarded");
  Object.assign(body, { shard, fromServer: leader, toServer: leader.endsWith("1") ? "DBServer0002" : "DBServer0001" });
});

function urlOf({ path }: Route): string {
  const named = path.includes("/edge") ? { ...parameters, collection: "links" } : parameters;
  return `${path.replace(/:(\w+)/g, (_, name: string) => named[name] ?? "1")}?collection=guarded`;
}

/** The routes that answer with anything but `refusal`. */
async function routesLetting(client: Client, refusal: number, prefix = ""): Promise<string[]> {
  const passed: string[] = [];
  for (const route of ROUTES) {
    const { status } = await client.request(route.method, prefix + urlOf(route), body);
    if (status !== refusal) passed.push(nameOf(route));
  }
  return passed;
}

/** All that the cluster keeps: accounts with their hashes, schema, documents with their revisions, placement and jobs. */
async function wholeState(): Promise<Json> {
  const state: Json = {};
  const root = cluster.client();
  const note = async <Body>(path: string): Promise<Body> => (state[path] = await root.ok<Body>("GET", path));
  for (const path of ["dump/users", "server/mode", "cluster/maintenance", "cluster/numberOfServers"])
    await note(`/_admin/${path}`);
  await note(`/_admin/cluster/maintenance/${parameters.server}`);
  state.jobs = (await operator.summary()).jobs;
  for (const database of (await note<{ result: string[] }>("/_api/database")).result) {
    const api = `/_db/${database}/_api`;
    for (const path of ["gharial", "query/properties", "replication/applier-config"]) await note(`${api}/${path}`);
    await note(`/_db/${database}/_admin/cluster/shardDistribution`);
    for (const { name } of (await note<{ result: { name: string }[] }>(`${api}/collection?excludeSystem=true`))
      .result) {
      await note(`${api}/collection/${name}/properties`);
      await note(`${api}/index?collection=${name}`);
      state[`${api}/${name}`] = (
        await root.ok("POST", `${api}/cursor`, { query: `FOR d IN ${name} SORT d._key RETURN d` })
      ).result;
    }
  }
  return state;
}

test("without credentials, only logging in, the UI's files and the probes answer with anything but 401", async () => {
  const ui = ["", "_ui/app.js", "_ui/app.css", "_ui/icon.svg", "_ui/licences.txt"].map((path) => `GET /${path}`);
  const open = ["POST /_open/auth", "GET /_admin/server/availability", "GET /_admin/server/live", ...ui];
  const before = await wholeState();
  for (const prefix of ["", "/_db/shop", "/_db/missing"]) {
    expect(await routesLetting(stranger(), 401, prefix)).toEqual(open);
  }
  expect(await routesLetting(stranger().with({ "x-arango-async": "store" }), 401)).toEqual([]);
  expect(await routesLetting(stranger().with({ "x-zutano-forwarded": "true" }), 401)).toEqual(open);
  expect(await wholeState()).toEqual(before);
});

test("a user who may only read can change nothing", async () => {
  const before = await wholeState();
  const passed = await routesLetting(reader(), 403);
  const harmless = ["responsibleShard", "load", "unload", "loadIndexesIntoMemory"];
  const mayPass = [
    ...harmless.map((part) => `PUT /_api/collection/:collection/${part}`),
    // Transactions and queries are checked against the collections that they name. Cursors and jobs are the user's own.
    ...[...TRANSACTION_ROUTES, ...QUERY_ROUTES, ...SIMPLE_ROUTES, ...JOB_ROUTES]
      .map(nameOf)
      .filter((name) => !/slow|properties|plan-cache/.test(name)),
    "POST /_open/auth",
    // It reads documents by their keys, which come in the body.
    "PUT /_api/changes/documents/:collection",
  ];
  // These only tell, under any method.
  const tells = / \/(_api\/version|_admin\/(version|status|time|echo(\/\*)?|routing\/reload))$/;
  expect(passed.filter((name) => isChange(name) && !mayPass.includes(name) && !tells.test(name))).toEqual([]);
  expect(passed.filter((name) => /:user|dump|support-info/.test(name))).toEqual([]);
  expect(await wholeState()).toEqual(before);
});

test("nor can they from inside a transaction, of either kind", async () => {
  const before = await wholeState();
  const { result } = await reader().ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", {
    collections: { read: "guarded" },
  });
  await routesLetting(reader().with({ "x-arango-trx-id": result.id }), 403);
  await reader().put(`/_api/transaction/${result.id}`);

  const action = `({ requests, body }) => requests.map(([method, url]) => {
    try { return require("@arangodb").db._connection[method + "_RAW"](url, body).code; } catch (error) { return String(error); }
  })`;
  const params = { requests: ROUTES.map((route) => [route.method, urlOf(route)]), body };
  const reply = await reader().ok<{ result: unknown[] }>("POST", "/_api/transaction", {
    collections: { read: "guarded" },
    action,
    params,
  });
  const statusOf = (name: string): unknown => reply.result[ROUTES.map(nameOf).indexOf(name)];
  const [read, remove] = ["GET", "DELETE"].map((method) => statusOf(`${method} /_api/document/:collection/:key`));
  expect([read, remove, statusOf("GET /_admin/dump/users")]).toEqual([200, 403, 400]);
  expect(await wholeState()).toEqual(before);
});

const CHECKED_BY_BODY = [
  "POST /_api/cursor",
  "PUT /_api/simple/update-by-example",
  "PUT /_api/simple/replace-by-example",
  "PUT /_api/simple/remove-by-keys",
  "PUT /_api/simple/remove-by-example",
  "POST /_admin/cluster/moveShard",
  "POST /_admin/cluster/reshard",
];

test.each(CHECKED_BY_BODY)("the same %s that is refused them does change the state for root", async (name) => {
  const [method = "", path = ""] = name.split(" ");
  const before = await wholeState();
  expect((await reader().request(method, path, body)).status).toBe(403);
  await cluster.client().ok(method, path, body);
  expect(await wholeState()).not.toEqual(before);
});

test("a restore needs both an administrator and the grant on the collection", async () => {
  const statusesOf = async (user: string, onSystem: string, onCollection: string): Promise<number[]> => {
    await cluster.client().ok("POST", "/_api/user", { user });
    await cluster.client().ok("PUT", `/_api/user/${user}/database/_system`, { grant: onSystem });
    await cluster.client().ok("PUT", `/_api/user/${user}/database/_system/guarded`, { grant: onCollection });
    const client = stranger().with(basicAuthorization(user, ""));
    const replies = [
      await client.post("/_api/document/guarded?isRestore=true", {}),
      await client.post("/_api/import?collection=guarded&type=list&isRestore=true", [{}]),
      await client.put("/_admin/restore/key-generator/guarded", { lastValue: 1 }),
    ];
    return replies.map(({ status }) => status);
  };
  expect(await statusesOf("writer", "ro", "rw")).toEqual([403, 403, 403]);
  expect(await statusesOf("barred", "rw", "ro")).toEqual([403, 403, 403]);
  expect(await statusesOf("both", "rw", "rw")).toEqual([202, 201, 200]);
});

test.each(["agents", "dbservers"] as const)("%s serve no peer without the secret", async (role) => {
  const errors: string[] = [];
  const log = { debug() {}, info() {}, warn() {}, error: (_: object, message: string) => errors.push(message) };
  const address = cluster[role][0]?.address ?? "";
  const isHeard = (secret: string | undefined): Promise<boolean> => {
    const channel = new Channel(systemRuntime(log), new SocketNetwork(secret, log), address, "");
    onTestFinished(() => channel.close("the test is over"));
    // A refusal is an answer too.
    return channel.call("Health", {}, { timeoutMs: 60_000 }).then(
      () => true,
      (error: { maybeDelivered?: boolean }) => error.maybeDelivered !== false,
    );
  };
  expect([await isHeard(undefined), await isHeard("a guess"), await isHeard(cluster.secret)]).toEqual([
    false,
    false,
    true,
  ]);
  await expect.poll(() => errors.filter((message) => message.includes("the secret was refused"))).toHaveLength(2);
});
