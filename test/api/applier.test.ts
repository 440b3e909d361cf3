/** Replication from one real cluster to another that has fewer servers. Each case has a database of its own. */
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { basicAuthorization, type Client, type Json } from "../support/client.ts";
import { tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { applierState, caughtUp, contentsOf, stopped } from "../support/replicas.ts";
import { waitFor } from "../support/waiting.ts";

const PASSWORD = "only the source's";
const BASE = "/_api/replication";
const sources = useCluster({ rootPassword: PASSWORD });
const replicas = useCluster({ dbservers: 2, coordinators: 2, rootPassword: "the replica's" });
let databases = 0;

const access = (): Json => ({
  endpoint: `tcp://${sources.coordinators[0]?.address}`,
  password: PASSWORD,
  idleMinWaitTime: 0.05,
  idleMaxWaitTime: 0.1,
});
const aql = async (db: Client, query: string) =>
  (await db.ok<{ result: unknown[] }>("POST", "/_api/cursor", { query })).result;
const create = (db: Client, name: string, options: Json = {}) =>
  db.ok("POST", "/_api/collection", { name, numberOfShards: 3, replicationFactor: 3, ...options });

async function pair() {
  const name = `pair${++databases}`;
  for (const cluster of [sources, replicas]) await cluster.client().ok("POST", "/_api/database", { name });
  const [source, replica] = [sources.client().inDatabase(name), replicas.client(databases % 2).inDatabase(name)];
  await create(source, "c");
  await aql(source, "FOR n IN 1..100 INSERT { _key: TO_STRING(n), n } INTO c");
  const put = <Body = Json>(route: string, body?: Json) =>
    replica.ok<Body>("PUT", `${BASE}/${route}`, body && { ...access(), ...body });
  const expectAlike = async () => expect(await contentsOf(replica)).toEqual(await contentsOf(source));
  return { name, source, replica, put, expectAlike };
}

/** One of everything that a schema can have. */
async function furnish(db: Client): Promise<void> {
  const computedValues = [{ name: "luck", expression: "RETURN RAND()", overwrite: true }];
  const schema = { rule: { required: ["n"] } };
  await create(db, "orders", { shardKeys: ["shop"], keyOptions: { type: "autoincrement", allowUserKeys: false } });
  await create(db, "items", { distributeShardsLike: "orders", shardKeys: ["shop"], computedValues });
  await create(db, '犬 "a", \\b?');
  await db.ok("POST", `/_api/document/${encodeURIComponent('犬 "a", \\b?')}`, {});
  await create(db, "unique", { numberOfShards: 1, writeConcern: 3 });
  await db.ok("POST", "/_api/index?collection=unique", { type: "persistent", fields: ["n"], unique: true });
  await db.ok("POST", "/_api/index?collection=items", { type: "ttl", fields: ["at"], expireAfter: 1e10 });
  await db.ok("POST", "/_api/gharial", {
    name: "g",
    edgeDefinitions: [{ collection: "e", from: ["v"], to: ["v", "tags"] }],
    options: { smartGraphAttribute: "r", numberOfShards: 3, satellites: ["tags"] },
  });
  await db.ok("POST", "/_api/gharial", {
    name: "web",
    edgeDefinitions: [{ collection: "links", from: ["pages"], to: ["pages"] }],
    isSmart: true,
    options: { numberOfShards: 3 },
  });
  await db.ok("POST", "/_api/document/pages", { _key: "a:b" });
  await aql(db, `FOR n IN 0..9 INSERT {} INTO pages INSERT { _from: NEW._id, _to: "pages/a:b" } INTO links`);
  await aql(
    db,
    "FOR n IN 1..20 INSERT { shop: n % 5 } INTO orders INSERT { shop: n % 5, big: 9007199254740993 } INTO items",
  );
  await aql(db, "FOR n IN 1..20 INSERT { _key: TO_STRING(n), n } INTO unique");
  await aql(db, `FOR n IN 0..9 INSERT { _key: CONCAT(n, ":x"), r: TO_STRING(n) } INTO v`);
  await aql(db, `FOR n IN 1..9 INSERT { _from: CONCAT("v/", n, ":x"), _to: "v/0:x" } INTO e`);
  await db.ok("PUT", "/_api/collection/items/properties", { schema });
  await db.ok("POST", "/_api/analyzer", { name: "words", type: "segmentation" });
  await db.ok("DELETE", "/_api/analyzer/words");
  await db.ok("POST", "/_api/analyzer", { name: "words", type: "text", properties: { locale: "de" } });
}

test.each(["is copied", "comes through the feed"])("every kind of schema %s", async (way) => {
  const { source, replica, put, expectAlike } = await pair();
  if (way === "is copied") await furnish(source);
  await put("make-follower", { chunkSize: 1000 });
  if (way !== "is copied") await furnish(source);
  await caughtUp(source, replica);
  await expectAlike();
  expect(await aql(replica, `FOR v IN INBOUND "v/0:x" GRAPH "g" RETURN 1`)).toHaveLength(9);
  expect(await aql(replica, `FOR v IN INBOUND "pages/a:b" GRAPH "web" RETURN 1`)).toHaveLength(10);

  await aql(source, "FOR d IN unique UPDATE d WITH { n: d.n + 100 } IN unique");
  await aql(source, "FOR d IN unique UPDATE d WITH { n: 121 - d.n } IN unique");
  await source.ok("POST", "/_api/transaction", {
    collections: { write: ["unique", "c"] },
    action: `function () {
      const { db } = require("@arangodb");
      for (const [key, n] of [["1", 0], ["2", 20], ["1", 19]]) db.unique.update(key, { n });
      db.c.truncate();
      db.c.insert({ _key: "left" });
    }`,
  });
  await source.ok("PUT", "/_api/collection/c/rename", { name: "d" });
  await source.ok("POST", "/_api/document/d", {});
  await source.ok("POST", "/_api/gharial/g/vertex", { collection: "more" });
  await source.ok("DELETE", "/_api/gharial/g/vertex/v/1:x");
  await source.ok("DELETE", "/_api/collection/items");
  await caughtUp(source, replica);
  await expectAlike();
  expect(await aql(replica, `FOR v IN INBOUND "v/0:x" GRAPH "g" RETURN 1`)).toHaveLength(8);

  await put("applier-stop");
  expect(Number((await replica.ok("POST", "/_api/document/orders", { shop: 1 }))._key)).toBeGreaterThan(20);
});

test("it syncs, starts at that tick, stops, and goes on where it was", async () => {
  const { source, replica, put, expectAlike } = await pair();
  const synced = await put<{ lastLogTick: string }>("sync", {});
  expect(synced).toEqual({ collections: [{ id: expect.any(String), name: "c" }], lastLogTick: expect.any(String) });
  await aql(source, "FOR d IN c FILTER d.n > 90 REMOVE d IN c");
  expect(await aql(replica, "RETURN LENGTH(c)")).toEqual([100]);
  await put("applier-config", {});
  await put(`applier-start?from=${synced.lastLogTick}`);
  expect(await caughtUp(source, replica)).toMatchObject({ totalRemovals: 10, totalDocuments: 100 });
  expect((await replica.put(`${BASE}/applier-config`, access())).body.errorNum).toBe(1411);
  expect((await replica.put(`${BASE}/sync`, access())).body.errorNum).toBe(1411);

  await put("applier-stop");
  await aql(source, "FOR d IN c FILTER d.n > 80 REMOVE d IN c");
  expect(await aql(replica, "RETURN LENGTH(c)")).toEqual([90]);
  await put("applier-start");
  expect(await caughtUp(source, replica)).toMatchObject({ totalRemovals: 20 });
  await expectAlike();
  const forgotten = await replica.ok("DELETE", `${BASE}/applier-state`);
  expect(forgotten).toMatchObject({ state: { running: false, lastAppliedContinuousTick: null } });
  expect((await replica.put(`${BASE}/applier-start`)).body.errorNum).toBe(1410);
});

test("an incremental sync moves only what differs, and drops only what came from the source", async () => {
  const { source, replica, put, expectAlike } = await pair();
  await create(source, "gone");
  await put("sync", {});
  await create(replica, "local", { replicationFactor: 1 });
  await source.ok("DELETE", "/_api/collection/gone");
  await aql(source, "FOR d IN c FILTER d.n <= 3 UPDATE d WITH { changed: true } IN c");
  await aql(replica, `FOR key IN ["50", "51"] REMOVE key IN c`);
  await replica.ok("POST", "/_api/document/c", { _key: "stray" });
  await replica.ok("POST", "/_api/index?collection=c", { type: "persistent", fields: ["stray"] });
  await put("sync", { incremental: true });
  expect((await applierState(replica)).totalDocuments).toBe(100 + 5);
  await replica.ok("DELETE", "/_api/collection/local");
  await expectAlike();
});

test.each([
  { settings: { restrictType: "include", restrictCollections: ["b", "_own"] }, want: ["_own", "b"] },
  { settings: { restrictType: "exclude", restrictCollections: ["b"] }, want: ["_own", "a", "c"] },
  { settings: { includeSystem: false }, want: ["a", "b", "c"] },
])("$settings lets $want through", async ({ settings, want }) => {
  const { source, replica, put } = await pair();
  await create(source, "_own", { isSystem: true });
  await put("make-follower", settings);
  for (const name of ["a", "b"]) await create(source, name).then(() => source.ok("POST", `/_api/document/${name}`, {}));
  await source.ok("POST", "/_api/document/_own", {});
  expect((await caughtUp(source, replica)).totalOperationsExcluded).toBeGreaterThan(0);
  expect(Object.keys(await contentsOf(replica)).sort()).toEqual(want);
});

test("a sync of one collection leaves graphs alone, and its tick is not taken for that of the others", async () => {
  const { source, replica, put, expectAlike } = await pair();
  await source.ok("POST", "/_api/gharial", { name: "g", orphanCollections: ["v"] });
  await put("make-follower", {});
  await put("applier-stop");
  await put("sync", { restrictType: "include", restrictCollections: ["c"] });
  await expectAlike();
  await put("applier-start");
  expect((await stopped(replica)).lastError.errorNum).toBe(1413);
});

test("another source is not followed from the old tick, and a sync from it drops nothing of the old one's", async () => {
  const [{ replica, put }, other] = [await pair(), await pair()];
  await other.source.ok("PUT", "/_api/collection/c/rename", { name: "d" });
  await put("sync", {});
  await put("applier-config", { database: other.name });
  await put("applier-start");
  expect((await stopped(replica)).lastError.errorNum).toBe(1404);
  await put("sync", { database: other.name });
  expect(Object.keys(await contentsOf(replica))).toEqual(["c", "d"]);
});

test("documents that are parsed in slices are copied and followed exactly", async () => {
  const { source, replica, put, expectAlike } = await pair();
  const wide = Object.fromEntries(Array.from({ length: 40_000 }, (_, n) => [`a${n}`, n]));
  await source.ok("POST", "/_api/document/c", { _key: "copied", ...wide });
  await put("make-follower", {});
  await source.ok("POST", "/_api/document/c", { _key: "followed", nested: [wide] });
  await caughtUp(source, replica);
  await expectAlike();
});

test("a change that the replica refuses stops it at the tick before, unless ignoreErrors has room", async () => {
  const { source, replica, put } = await pair();
  await create(source, "d");
  await put("make-follower", {});
  await put("applier-stop");
  await replica.ok("DELETE", "/_api/collection/d");
  await put("applier-start");
  await aql(source, `INSERT { _key: "new" } INTO c INSERT {} INTO d`);
  expect((await stopped(replica)).lastError.errorNum).toBe(1203);
  expect(await aql(replica, "RETURN LENGTH(c)")).toEqual([100]);
  await put("applier-config", { ignoreErrors: 1 });
  await put("applier-start");
  await caughtUp(source, replica);
  expect(await aql(replica, "RETURN LENGTH(c)")).toEqual([101]);
});

test("without a tick it stops, or under autoResync copies first", async () => {
  const { source, replica, put, expectAlike } = await pair();
  for (const settings of [{}, { autoResync: true, autoResyncRetries: 0 }]) {
    await put("applier-config", settings);
    await put("applier-start");
    expect((await stopped(replica)).lastError.errorNum).toBe(1413);
  }
  await put("applier-config", { autoResyncRetries: 1 });
  await put("applier-start");
  expect(await caughtUp(source, replica)).toMatchObject({ totalResyncs: 1 });
  await expectAlike();
});

test("a source that stays silent is given up after maxConnectRetries", async () => {
  const { source, replica, put } = await pair();
  const silent = createServer(() => {}).listen(0, "127.0.0.1");
  onTestFinished(() => void silent.close().closeAllConnections());
  await waitFor("a port", () => silent.listening);
  const endpoint = `tcp://127.0.0.1:${(silent.address() as AddressInfo).port}`;
  await put("applier-config", { endpoint, requestTimeout: 0.05, maxConnectRetries: 2, connectionRetryWaitTime: 0.01 });
  await put(`applier-start?from=${await tickNow(source)}`);
  expect(await stopped(replica)).toMatchObject({ lastError: { errorNum: 1400 }, progress: { failedConnects: 2 } });
});

test.each([
  { settings: { endpoint: undefined }, errorNum: 1410 },
  { settings: { endpoint: "tcp://root:pw@127.0.0.1:1" }, errorNum: 1410 },
  { settings: { restrictType: "include" }, errorNum: 1410 },
  { settings: { idleMinWaitTime: "long" }, errorNum: 1410 },
  { settings: { includeFoxxQueues: true }, errorNum: 9 },
  { settings: { password: "wrong" }, errorNum: 1402 },
  { settings: { database: "none" }, errorNum: 1402 },
])("a sync with $settings is refused with $errorNum", async ({ settings, errorNum }) => {
  expect((await replicas.client().put(`${BASE}/sync`, { ...access(), ...settings })).body.errorNum).toBe(errorNum);
});

test("a database is not its own source", async () => {
  expect((await sources.client().put(`${BASE}/make-follower`, access())).body.errorNum).toBe(1405);
});

test("only an administrator reaches it, and its password is neither returned nor logged", async () => {
  const { name, source, replica, put } = await pair();
  await replica.ok("POST", "/_api/user", { user: name, passwd: "pw" });
  await replica.ok("PUT", `/_api/user/${name}/database/${name}`, { grant: "rw" });
  expect((await replica.put(`${BASE}/make-follower`, access(), basicAuthorization(name, "pw"))).status).toBe(403);
  const replies = [await put("make-follower", { verbose: true }), await replica.ok("GET", `${BASE}/applier-config`)];
  await source.ok("POST", "/_api/document/c", { _key: "logged" });
  await caughtUp(source, replica);
  await expect.poll(() => replicas.logs(1000)).toContain(`"key":"logged"`);
  expect(JSON.stringify(replies) + replicas.logs(100_000)).not.toContain(PASSWORD);
});

test("the global applier follows databases as they come and go, and users", async () => {
  const [source, replica] = [sources.client(), replicas.client()];
  for (let n = 1; n <= databases; n++) {
    await replica.inDatabase(`pair${n}`).ok("PUT", `${BASE}/applier-stop`);
    for (const side of [source, replica]) await side.ok("DELETE", `/_api/database/pair${n}`);
  }
  await replica.ok("POST", "/_api/database", { name: "local" });
  const make = async (name: string, collection: string) => {
    await source.ok("POST", "/_api/database", { name });
    await create(source.inDatabase(name), collection);
    await source.inDatabase(name).ok("POST", `/_api/document/${collection}`, {});
  };
  for (const name of ["kept", "dropped", "again"]) await make(name, "first");
  await source.ok("POST", "/_api/user", { user: "reader", passwd: "pw" });
  await source.ok("PUT", "/_api/user/reader/database/kept", { grant: "ro" });
  // From here on, the replica's root has the source's password.
  expect((await replica.put(`${BASE}/make-follower?global=true`, access())).status).toBe(200);
  const asRoot = replica.with(basicAuthorization("root", PASSWORD));
  expect(
    (await replica.inDatabase("kept").get("/_api/collection/first", basicAuthorization("reader", "pw"))).status,
  ).toBe(200);
  expect((await asRoot.inDatabase("kept").put(`${BASE}/make-follower`, access())).body.errorNum).toBe(1411);
  const refusals = [
    await asRoot.inDatabase("kept").post("/_api/document/first", {}),
    await asRoot.post("/_api/database", { name: "added" }),
    await asRoot.delete("/_api/database/kept"),
    await asRoot.patch("/_api/user/reader", { passwd: "other" }),
    await asRoot.put("/_api/user/reader/database/kept", { grant: "rw" }),
    await asRoot.delete("/_api/user/reader"),
  ];
  for (const { body } of refusals) expect(body).toMatchObject({ code: 403, errorNum: 1004 });

  // The name goes to somebody else, who has no password.
  const { jwt } = await replica.ok("POST", "/_open/auth", { username: "reader", password: "pw" });
  await source.ok("PUT", "/_api/user/reader", {});
  await source.ok("PUT", "/_api/user/reader/database/kept", { grant: "rw" });
  await expect.poll(async () => (await asRoot.ok("GET", "/_api/user/reader/database/kept")).result).toBe("rw");
  for (const headers of [basicAuthorization("reader", "pw"), { authorization: `Bearer ${jwt}` }]) {
    expect((await replica.inDatabase("kept").get("/_api/version", headers)).status).toBe(401);
  }

  for (const name of ["dropped", "again"]) await source.ok("DELETE", `/_api/database/${name}`);
  for (const name of ["again", "added"]) await make(name, "second");
  await source.ok("DELETE", "/_api/user/reader");
  await expect
    .poll(async () => (await asRoot.ok("GET", "/_api/database")).result)
    .toEqual(["_system", "added", "again", "kept", "local"]);
  for (const name of ["kept", "again", "added"]) {
    await expect.poll(() => contentsOf(asRoot.inDatabase(name))).toEqual(await contentsOf(source.inDatabase(name)));
  }
  await expect.poll(async () => (await asRoot.get("/_api/user/reader")).status).toBe(404);
  await caughtUp(source, asRoot, "global=true");
});
