/** What clients may change on a replica. Each replica follows the database `source` of the same cluster. */
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Client, Json, Reply } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { TcpProxy } from "../support/proxy.ts";
import { applierState, caughtUp, contentsOf, stopped } from "../support/replicas.ts";
import { countOf, numbered, TestTransaction } from "../support/transactions.ts";

const BASE = "/_api/replication";
const REFUSED = { code: 403, errorNum: 1004 };
const cluster = useCluster({ dbservers: 2, coordinators: 2 });
const source = (): Client => cluster.client().inDatabase("source");
let replicas = 0;

const settings = (): Json => ({
  endpoint: `tcp://${cluster.coordinators[0]?.address}`,
  database: "source",
  idleMinWaitTime: 0.05,
  idleMaxWaitTime: 0.1,
});

async function newDatabase(): Promise<{ name: string; db: Client }> {
  const name = `replica${++replicas}`;
  await cluster.client().ok("POST", "/_api/database", { name });
  return { name, db: cluster.client().inDatabase(name) };
}

const follow = (db: Client, more: Json = {}) => db.ok("PUT", `${BASE}/make-follower`, { ...settings(), ...more });
const insert = async (db: Client, collection: string) => (await db.post(`/_api/document/${collection}`, {})).body;

type Request = readonly [line: string, body?: unknown];

function send(db: Client, [line, body]: Request): Promise<Reply> {
  const [method = "", path = ""] = line.split(" ");
  return db.request(method, path, body);
}

const query = (text: string): Request => ["POST /_api/cursor", { query: text }];
const action = (code: string): Request => [
  "POST /_api/transaction",
  { collections: { write: "c" }, action: `function () { const { db } = require("@arangodb"); ${code}; }` },
];

beforeAll(async () => {
  await cluster.client().ok("POST", "/_api/database", { name: "source" });
  const db = source();
  await db.ok("POST", "/_api/collection", { name: "c", numberOfShards: 3 });
  await db.ok("POST", "/_api/document/c", numbered(20));
  await db.ok("POST", "/_api/index?collection=c", { type: "persistent", fields: ["n"], name: "byN" });
  await db.ok("POST", "/_api/gharial", {
    name: "g",
    edgeDefinitions: [{ collection: "e", from: ["v"], to: ["v"] }],
    options: { smartGraphAttribute: "r", numberOfShards: 2 },
  });
  await db.ok("POST", "/_api/gharial/g/vertex/v", { _key: "a:a", r: "a" });
});

describe("a replica of a whole database", () => {
  let name: string;
  let db: Client;
  beforeAll(async () => {
    ({ name, db } = await newDatabase());
    await follow(db);
  });

  test.each<Request>([
    ["POST /_api/document/c", {}],
    ["POST /_api/document/c", [{}, {}, {}, {}, {}, {}]],
    ["POST /_api/document/c?isRestore=true", { _key: "new" }],
    ["PUT /_api/document/c/k1", {}],
    ["PATCH /_api/document/c", [{ _key: "k1", n: 1 }]],
    ["DELETE /_api/document/c/k1"],
    ["POST /_api/import?collection=c&type=list", [{}]],
    ["POST /_api/import?collection=c&type=list&overwrite=true", []],
    ["PUT /_api/collection/c/truncate"],
    ["PUT /_api/simple/remove-by-keys", { collection: "c", keys: ["k1"] }],
    ["PUT /_api/simple/update-by-example", { collection: "c", example: {}, newValue: { n: 1 } }],
    query("INSERT {} INTO c"),
    query("FOR d IN c REMOVE d IN c OPTIONS { ignoreErrors: true }"),
    query("FOR d IN c UPDATE d WITH { n: 1 } IN c OPTIONS { exclusive: true }"),
    query("UPSERT { n: 1 } INSERT {} UPDATE {} IN c"),
    action("db.c.insert({})"),
    action("db.c.truncate()"),
    action(`db._query("INSERT {} INTO c")`),
    ["POST /_api/transaction/begin", { collections: { exclusive: "c" } }],
    ["POST /_api/gharial/g/vertex/v", { r: "b" }],
    ["DELETE /_api/gharial/g/vertex/v/a:a"],
    ["POST /_api/gharial/g/edge/e", { _from: "v/a:a", _to: "v/a:a" }],
    ["POST /_api/gharial/g/vertex", { collection: "more" }],
    ["POST /_api/gharial", { name: "own", orphanCollections: ["c"] }],
    ["DELETE /_api/gharial/g"],
    ["POST /_api/collection", { name: "own" }],
    ["PUT /_api/collection/c/properties", { schema: { rule: { required: ["n"] } } }],
    ["PUT /_api/collection/c/rename", { name: "d" }],
    ["DELETE /_api/collection/c"],
    ["POST /_api/index?collection=c", { type: "ttl", fields: ["at"], expireAfter: 0 }],
    ["DELETE /_api/index/c/byN"],
    ["PUT /_admin/restore/key-generator/c", { lastValue: 1 }],
    ["DELETE /_api/document/_replication/database"],
    ["DELETE /_api/collection/_replication?isSystem=true"],
  ])("refuses %s %j on each coordinator", async (...request) => {
    for (const coordinator of [0, 1]) {
      expect((await send(cluster.client(coordinator).inDatabase(name), request)).body).toMatchObject(REFUSED);
    }
  });

  test("refuses a write in a stream transaction, its own drop, and a restore", async () => {
    const transaction = await TestTransaction.begin(db, { write: "c" });
    expect(await insert(transaction.inside(), "c")).toMatchObject(REFUSED);
    await transaction.abort();
    expect((await cluster.client().delete(`/_api/database/${name}`)).body).toMatchObject(REFUSED);
    const tools = new DataTools(cluster);
    await tools.ok("dump --server.database source --output-directory dump");
    expect(await tools.run(`restore --server.database ${name} --input-directory dump`)).toEqual({
      code: 1,
      output: expect.stringContaining("is a replica"),
    });
  });

  test.each<Request>([
    query("FOR d IN c RETURN d"),
    ["PUT /_api/document/c?onlyget=true", ["k1"]],
    ["POST /_api/index?collection=c", { type: "persistent", fields: ["n"], name: "byN" }],
    ["PUT /_api/collection/c/properties", { replicationFactor: 2, writeConcern: 1 }],
    ["POST /_api/user", { user: "own" }],
  ])("allows %s %j", async (...request) => {
    expect((await send(db, request)).status).toBeLessThan(300);
  });

  test("is still what its source is, and takes writes on each coordinator as soon as it is stopped", async () => {
    await caughtUp(source(), db);
    expect(await contentsOf(db)).toEqual(await contentsOf(source()));
    await db.ok("PUT", `${BASE}/applier-stop`);
    for (const coordinator of [1, 0])
      await cluster.client(coordinator).inDatabase(name).ok("POST", "/_api/document/c", {});
  });
});

test("a transaction that wrote before the applier started cannot commit, in any collection", async () => {
  const { db } = await newDatabase();
  await follow(db, { restrictType: "exclude", restrictCollections: ["own"] });
  await db.ok("PUT", `${BASE}/applier-stop`);
  await db.ok("POST", "/_api/collection", { name: "own" });
  const transaction = await TestTransaction.begin(db, { write: ["c", "own"] });
  for (const name of ["c", "own"]) await transaction.inside().ok("POST", `/_api/document/${name}`, [{}, {}, {}]);
  await db.ok("PUT", `${BASE}/applier-start`);
  expect((await transaction.commit()).body).toMatchObject(REFUSED);
  expect([await transaction.status(), await countOf(db, "c"), await countOf(db, "own")]).toEqual(["aborted", 20, 0]);
  await db.ok("PUT", `${BASE}/applier-stop`);
});

test.each([
  { restrictType: "include", restrictCollections: ["c", "later"] },
  { restrictType: "exclude", restrictCollections: ["own", "v", "e"] },
])("under $restrictType, what is left out is the clients', and only that expires", async (scope) => {
  const { db } = await newDatabase();
  for (const name of ["later", "own"]) await db.ok("POST", "/_api/collection", { name });
  await db.ok("POST", "/_api/index?collection=later", { type: "ttl", fields: ["at"], expireAfter: 0 });
  await db.ok("PUT", `${BASE}/sync`, { ...settings(), ...scope });
  await db.ok("PUT", `${BASE}/applier-config`, { ...settings(), ...scope });
  await db.ok("POST", "/_api/document/later", { at: Date.now() / 1000 + 3 });
  await db.ok("PUT", `${BASE}/applier-start`);
  await db.ok("POST", "/_api/index?collection=own", { type: "ttl", fields: ["at"], expireAfter: 0 });
  await db.ok("POST", "/_api/document/own", { at: Date.now() / 1000 + 4 });
  await db.ok("POST", "/_api/gharial", { name: "h", edgeDefinitions: [{ collection: "e", from: ["own"], to: ["c"] }] });

  for (const name of ["c", "later", "_replication"]) expect(await insert(db, name)).toMatchObject(REFUSED);
  expect((await send(db, query("INSERT {} INTO own INSERT {} INTO c"))).body).toMatchObject(REFUSED);
  await expect.poll(() => countOf(db, "own")).toBe(0);
  expect(await countOf(db, "later")).toBe(1);
  await db.ok("DELETE", "/_api/gharial/h");
  await db.ok("PUT", `${BASE}/applier-stop`);
  await expect.poll(() => countOf(db, "later")).toBe(0);
});

test.each<{ change: Request; diverged: string[] }>([
  { change: query("FOR d IN c RETURN d"), diverged: [] },
  { change: ["POST /_api/collection", { name: "empty" }], diverged: [] },
  { change: ["PATCH /_api/document/c/k1", { n: 2 }], diverged: ["c"] },
  { change: query("FOR d IN c REMOVE d IN c"), diverged: ["c"] },
  { change: ["PUT /_api/collection/c/truncate"], diverged: ["c"] },
  { change: ["DELETE /_api/collection/c"], diverged: ["c"] },
  { change: ["POST /_api/gharial/g/edge/e", { _from: "v/a:a", _to: "v/a:a" }], diverged: ["e"] },
])("after $change on a stopped replica, its state names $diverged until a sync", async ({ change, diverged }) => {
  const { name, db } = await newDatabase();
  const resume = async (): Promise<readonly string[]> => {
    await db.ok("PUT", `${BASE}/applier-stop`);
    await db.ok("PUT", `${BASE}/applier-start`);
    return (await caughtUp(source(), db)).divergedCollections;
  };
  await follow(db);
  // One of the applier's own commits, in several shards.
  await source().ok(
    "POST",
    "/_api/document/v",
    [..."bcdefg"].map((r) => ({ r })),
  );
  await caughtUp(source(), db);
  await db.ok("PUT", `${BASE}/applier-stop`);
  expect((await send(db, change)).status).toBeLessThan(300);
  const own = await contentsOf(db);

  expect([await resume(), await resume()]).toEqual([diverged, diverged]);
  expect(await contentsOf(db)).toEqual(own);
  if (diverged.length > 0)
    await expect
      .poll(() => cluster.logs(1000))
      .toContain(`"database":"${name}","collections":${JSON.stringify(diverged)}`);
  await follow(db);
  expect((await applierState(db)).divergedCollections).toEqual([]);
  await db.ok("PUT", `${BASE}/applier-stop`);
});

test("what a replica was given before its first start is no divergence, nor is an expiry, but a write after a sync is", async () => {
  const { db } = await newDatabase();
  const scope = { ...settings(), restrictType: "include", restrictCollections: ["c"] };
  const startAt = async (tick: unknown): Promise<readonly string[]> => {
    await db.ok("PUT", `${BASE}/applier-start?from=${tick}`);
    const { divergedCollections } = await caughtUp(source(), db);
    await db.ok("PUT", `${BASE}/applier-stop`);
    return divergedCollections;
  };
  await db.ok("POST", "/_api/collection", { name: "c" });
  await db.ok("POST", "/_api/document/c", { at: 1 });
  await db.ok("PUT", `${BASE}/applier-config`, scope);
  expect(await startAt(await tickNow(source()))).toEqual([]);
  await db.ok("POST", "/_api/index?collection=c", { type: "ttl", fields: ["at"], expireAfter: 0 });
  await expect.poll(() => countOf(db, "c")).toBe(0);
  expect(await startAt(await tickNow(source()))).toEqual([]);
  const { lastLogTick } = await db.ok("PUT", `${BASE}/sync`, scope);
  await db.ok("POST", "/_api/document/c", {});
  expect(await startAt(lastLogTick)).toEqual(["c"]);
  await db.ok("DELETE", `${BASE}/applier-state`);
  await db.ok("PUT", `${BASE}/applier-config`, scope);
  expect([await startAt(lastLogTick), await countOf(db, "c")]).toEqual([[], 21]);
});

test("an error does not open a replica: only the operator does", async () => {
  const { db } = await newDatabase();
  await follow(db);
  await db.ok("PUT", `${BASE}/applier-stop`);
  await db.ok("PUT", `${BASE}/applier-config`, { username: "nobody", database: "none" });
  await db.ok("PUT", `${BASE}/applier-start`);
  expect(await stopped(db)).toMatchObject({ readOnly: true, lastError: { errorNum: 1402 } });
  expect(await insert(db, "c")).toMatchObject({ ...REFUSED, errorMessage: expect.stringContaining("interrupted") });
  await db.ok("PUT", `${BASE}/sync`, settings());
  expect(await insert(db, "c")).toMatchObject(REFUSED);
  await db.ok("PUT", `${BASE}/applier-stop`);
  expect(await applierState(db)).toMatchObject({ readOnly: false });
  expect(await insert(db, "c")).toHaveProperty("_key");
});

test("a coordinator that has not heard of the applier gets no write past the DB servers", async () => {
  const agency = await TcpProxy.to(cluster.agents[0]?.address ?? "");
  onTestFinished(() => agency.close());
  const { name, db } = await newDatabase();
  await follow(db);
  await db.ok("PUT", `${BASE}/applier-stop`);
  await cluster.addCoordinator(agency.inTheWayOf);
  const cutOff = cluster.client(2).inDatabase(name);
  agency.cut();
  await db.ok("PUT", `${BASE}/applier-start`);
  await caughtUp(source(), db);

  const writes: Request[] = [
    ["POST /_api/document/c", {}],
    query("INSERT {} INTO c"),
    ["PUT /_api/collection/c/truncate"],
  ];
  for (const write of writes) expect((await send(cutOff, write)).body).toMatchObject(REFUSED);
  expect(await applierState(cutOff)).toMatchObject({ running: false });
  expect(await countOf(db, "c")).toBe(20);
});

test("the start of an applier waits for a leader that has not heard of it, and so does the applier", async () => {
  const agency = await TcpProxy.to(cluster.agents[0]?.address ?? "");
  onTestFinished(() => agency.close());
  const added = [await cluster.addDbServer(agency.inTheWayOf), await cluster.addCoordinator(agency.inTheWayOf)];
  const haveFailed = async (): Promise<boolean> => {
    const { Health } = await cluster.client().ok<{ Health: Record<string, Json> }>("GET", "/_admin/cluster/health");
    const failed = Object.values(Health).filter(({ Status }) => Status === "FAILED");
    return added.every(({ address }) => failed.some(({ Endpoint }) => String(Endpoint).endsWith(address)));
  };
  const { name, db } = await newDatabase();
  const scope = { restrictType: "include", restrictCollections: ["c"] };
  await db.ok("POST", "/_api/collection", { name: "c", numberOfShards: 3, replicationFactor: 1 });
  await follow(db, scope);
  await db.ok("PUT", `${BASE}/applier-stop`);
  const cutOff = cluster.client(3).inDatabase(name);
  agency.cut();

  let isStarted = false;
  const started = db.ok("PUT", `${BASE}/applier-start`).then(() => (isStarted = true));
  // The agency's change ends when it gives up on the coordinator. The applier would begin then too.
  await expect.poll(haveFailed).toBe(true);
  await source().ok("POST", "/_api/document/c", { _key: "meanwhile" });
  // An absence can only be waited for.
  await Promise.race([started, sleep(2000)]);
  const replies: Json[] = [];
  for (const _each of numbered(30)) replies.push(await insert(cutOff, "c"));
  expect(replies.some((reply) => "_key" in reply)).toBe(true);
  expect([isStarted, (await db.get("/_api/document/c/meanwhile")).status]).toEqual([false, 404]);
  agency.heal();
  await started;
  expect(await insert(cutOff, "c")).toMatchObject(REFUSED);
});
