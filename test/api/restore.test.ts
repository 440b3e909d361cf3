/** A restore into a database that is in use: what clients, the change feed and a replica see of one that fails, and of one that ends. */
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { RESTORE_HEADER } from "../../common/plan/restores.ts";
import { basicAuthorization, type Client, type Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, Replay, tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { TcpProxy } from "../support/proxy.ts";
import { caughtUp, contentsOf } from "../support/replicas.ts";
import { waitFor } from "../support/waiting.ts";

const PASSWORD = "root's own";
/** So that a few thousand documents are too many for one transaction. */
const flags = { coordinator: ["--transaction.max-size", "1M"] };
const cluster = useCluster({ dbservers: 2, rootPassword: PASSWORD, flags });
const tools = new DataTools(cluster, PASSWORD);

const UNIQUE = { type: "persistent", name: "once", fields: ["mail"], unique: true };
const DUMPED = Array.from({ length: 3000 }, (_, n) => ({ _key: `u${n}`, mail: `${n}@new`, text: "x".repeat(800) }));
const FEW = DUMPED.slice(0, 200);

function saveDump(directory: string, documents: readonly Json[]): void {
  tools.save({
    [`${directory}/users.structure.json`]: { parameters: { name: "users" }, indexes: [UNIQUE] },
    [`${directory}/users.data.json`]: documents.map((document) => JSON.stringify(document)).join("\n"),
  });
}

async function query(db: Client, text: string): Promise<unknown[]> {
  return (await db.ok<{ result: unknown[] }>("POST", "/_api/cursor", { query: text })).result;
}

/** Fills `users`, which under `isPrototype` cannot be dropped. */
async function fill(db: Client, isPrototype = false): Promise<Client> {
  await db.ok("POST", "/_api/collection", { name: "users" });
  if (isPrototype) await db.ok("POST", "/_api/collection", { name: "orders", distributeShardsLike: "users" });
  await db.ok("POST", "/_api/index?collection=users", UNIQUE);
  await db.ok("POST", "/_api/document/users", [
    { _key: "u0", mail: "0@old" },
    { _key: "ann", mail: "ann@old" },
  ]);
  return db;
}

async function newDatabase(name: string): Promise<Client> {
  await cluster.client().ok("POST", "/_api/database", { name });
  return cluster.client().inDatabase(name);
}

async function copiesInCluster(): Promise<number> {
  type Imbalance = { result: { shards: { totalShards: number } } };
  return (await cluster.client().ok<Imbalance>("GET", "/_admin/cluster/rebalance")).result.shards.totalShards;
}

const restore = (dump: string, database: string, more = ""): string =>
  `restore ${dump} --server.database ${database} --batch-size 50K ${more}`.trim();

beforeAll(() => {
  saveDump("many", DUMPED);
  saveDump("few", FEW);
  saveDump("refused", [...FEW, { _key: "no key" }]);
  saveDump("repeated", [...FEW, { _key: "again", mail: "1@new" }]);
  saveDump("clashing", [...FEW, { _key: "other", mail: "ann@old" }]);
  saveDump("clashing-many", [...DUMPED, { _key: "other", mail: "ann@old" }]);
});

const APPENDS = "--create-collection false";
describe.each([
  { way: "replaces", isPrototype: false, more: "", dump: "many", count: 3000 },
  { way: "refills", isPrototype: true, more: "", dump: "many", count: 3000 },
  { way: "appends", isPrototype: false, more: APPENDS, dump: "few", count: 201 },
  { way: "appends-much", isPrototype: false, more: APPENDS, dump: "many", count: 3001 },
])("a restore that $way", ({ way: name, isPrototype, more, dump, count }) => {
  let db: Client;
  let before: Json;
  let feed: Replay;
  let copies: number;

  beforeAll(async () => {
    db = await newDatabase(name);
    feed = new Replay(await tickNow(db));
    await fill(db, isPrototype);
    await feed.advance(db);
    before = await contentsOf(db);
    copies = await copiesInCluster();
  });

  const bad = more === APPENDS ? dump.replace("few", "clashing").replace("many", "clashing-many") : "repeated";
  test.each(["refused", bad])("changes nothing and leaves nothing if it fails on a %s document", async (failing) => {
    expect((await tools.run(restore(failing, name, more))).code).toBe(1);
    expect(await contentsOf(db)).toEqual(before);
    await waitFor("its shards to go", async () => (await copiesInCluster()) === copies);
  });

  test("changes nothing if it is killed, and then ends as if it had not been", async () => {
    const proxy = await TcpProxy.to(cluster.coordinators[0]?.address ?? "");
    onTestFinished(() => proxy.close());
    proxy.cut(130_000);
    const killed = tools.start(restore(dump, name, `--server.endpoint ${proxy.address} --threads 1 ${more}`));
    await killed.until("it to be halfway", () => proxy.isCut);
    await killed.kill();
    expect(await contentsOf(db)).toEqual(before);
    expect(await feed.advance(db)).toBe(0);
    const begun = await db.ok<{ result: Json }>("POST", "/_api/transaction/begin", { collections: {} });
    const earlier = db.with({ "x-arango-trx-id": String(begun.result.id) });

    await tools.ok(restore(dump, name, more));
    expect(await query(db, "RETURN [LENGTH(users), DOCUMENT('users/u0').mail]")).toEqual([[count, "0@new"]]);
    expect((await db.post("/_api/document/users", { mail: "7@new" })).status).toBe(409);
    const { status, body } = await earlier.get("/_api/collection/users/count");
    expect([status, body.count]).toEqual(dump === "few" ? [200, 2] : [409, undefined]);
    await waitFor("the shards of the first run to go", async () => (await copiesInCluster()) === copies);
  });

  test("is in the change feed, with each of its documents", async () => {
    await db.ok("PATCH", "/_api/document/users/u1", { seen: true });
    while ((await feed.advance(db)) > 0);
    const revisions = await query(db, "RETURN MERGE(FOR u IN users RETURN {[u._key]: u._rev})");
    const told = [...(feed.collections.get("users") ?? [])].map(([key, { _rev }]) => [key, _rev]);
    expect(told).toHaveLength(count);
    expect([Object.fromEntries(told)]).toEqual(revisions);
  });
});

test.each(["few", "many"])("a writer loses nothing while %s documents are appended", async (dump) => {
  const db = await fill(await newDatabase(`busy-${dump}`));
  const acknowledged: string[] = [];
  let isOver = false;
  const restoring = tools.ok(restore(dump, `busy-${dump}`, APPENDS)).finally(() => {
    isOver = true;
  });
  for (let n = 0; !isOver; n++) {
    const { status } = await db.post("/_api/document/users", { _key: `w${n}`, mail: `${n}@live` });
    if (status < 300) acknowledged.push(`w${n}`);
  }
  await restoring;
  const stored = new Set((await query(db, "RETURN (FOR u IN users RETURN u._key)")).flat());
  expect([acknowledged.length > 0, acknowledged.filter((key) => !stored.has(key))]).toEqual([true, []]);
});

test("under --force, a document that cannot be appended is named, and the others arrive", async () => {
  const db = await fill(await newDatabase("forced"));
  const { code, output } = await tools.run(restore("clashing", "forced", `${APPENDS} --force`));
  expect([code, output]).toEqual([2, expect.stringContaining("not restored: users/other: unique constraint")]);
  expect(await query(db, "RETURN LENGTH(users)")).toEqual([201]);
});

test("only an administrator reaches what is aside, and a drop there costs no grant", async () => {
  const db = await fill(await newDatabase("guarded"));
  await db.ok("POST", "/_api/user", { user: "clerk", passwd: "pw" });
  await db.ok("PUT", "/_api/user/clerk/database/guarded", { grant: "rw" });
  await db.ok("PUT", "/_api/user/clerk/database/guarded/users", { grant: "ro" });
  const { id } = await db.ok("POST", "/_admin/restore/aside", { refill: ["users"] });
  const aside = db.with({ [RESTORE_HEADER]: String(id) });
  expect((await aside.with(basicAuthorization("clerk", "pw")).get("/_api/collection/users")).status).toBe(403);
  expect((await aside.inDatabase("forced").get("/_api/collection")).status).toBe(404);
  await aside.ok("DELETE", "/_api/collection/users");
  expect(await db.ok("GET", "/_api/user/clerk/database/guarded/users")).toMatchObject({ result: "ro" });
  await db.ok("DELETE", `/_admin/restore/aside/${id}`);
});

test("a refilled collection keeps its array index, even over a document of too many entries", async () => {
  const db = await fill(await newDatabase("tagged"), true);
  await db.ok("POST", "/_api/index?collection=users", { type: "persistent", name: "byTag", fields: ["tags[*]"] });
  saveDump("tagged", [{ _key: "large", tags: Array.from({ length: 26_000 }, (_, n) => n) }]);
  await tools.ok(restore("tagged", "tagged"));
  const hint = "OPTIONS { indexHint: 'byTag', forceIndexHint: true }";
  expect(await query(db, `FOR u IN users ${hint} FILTER 25999 IN u.tags RETURN u._key`)).toEqual(["large"]);
});

test("a coordinator that hears of a switch after the DB servers finds the collection all the same", async () => {
  const agency = await TcpProxy.to(cluster.agents[0]?.address ?? "");
  onTestFinished(() => agency.close());
  const db = await fill(await newDatabase("late"));
  const lagging = await cluster.addCoordinator(agency.inTheWayOf);
  onTestFinished(async () => void (await lagging.kill("SIGTERM")));
  const { id } = await db.ok("POST", "/_admin/restore/aside", { refill: ["users"] });
  await db.with({ [RESTORE_HEADER]: String(id) }).ok("POST", "/_api/document/users", { _key: "ann", mail: "new" });
  const late = cluster.client(1).inDatabase("late");
  expect(await query(late, "RETURN LENGTH(users)")).toEqual([2]);
  agency.cut();
  const switched = db.ok("POST", `/_admin/restore/aside/${id}`);
  await expect.poll(() => query(db, "RETURN LENGTH(users)")).toEqual([1]);
  const reads = [late.ok("GET", "/_api/document/users/ann"), query(late, "FOR u IN users RETURN u.mail")];
  await sleep(100);
  agency.heal();
  expect(await Promise.all(reads)).toMatchObject([{ mail: "new" }, ["new"]]);
  await switched;
});

describe("a replica", () => {
  const other = useCluster({ dbservers: 1, flags });
  let [source, replica] = [] as unknown as [Client, Client];

  beforeAll(async () => {
    [source, replica] = [await fill(await newDatabase("source")), other.client()];
    const graph = (name: string, collection: string, vertices: string, options: Json): Promise<Json> => {
      const edgeDefinitions = [{ collection, from: [vertices], to: [vertices] }];
      return source.ok("POST", "/_api/gharial", { name, edgeDefinitions, options });
    };
    await graph("plain", "roads", "towns", {});
    await graph("smart", "knows", "people", { smartGraphAttribute: "land", numberOfShards: 2 });
    await source.ok("POST", "/_api/collection", { name: "lanes", distributeShardsLike: "towns" });
    await query(source, "FOR land IN ['de', 'fr', 'it'] INSERT {land} INTO people INSERT {_key: land} INTO towns");
    await query(source, "FOR a IN people FOR b IN people INSERT {_from: a._id, _to: b._id} INTO knows");
    await tools.ok("dump graphs --server.database source");
    const settings = { endpoint: cluster.urls[0], database: "source", password: PASSWORD };
    await replica.ok("PUT", "/_api/replication/make-follower", settings);
  });

  test.each(["many", "graphs"])("follows the restore of %s", async (dump) => {
    await query(source, "INSERT {land: 'es'} INTO people INSERT {} INTO towns");
    await tools.ok(restore(dump, "source"));
    expect(await caughtUp(source, replica)).toMatchObject({ totalResyncs: 0 });
    expect(await contentsOf(replica)).toEqual(await contentsOf(source));
  });

  test("gives a restored collection the number of shards that it has on the source", async () => {
    for (const numberOfShards of [3, 1]) {
      tools.save({ "sharded/parts.structure.json": { parameters: { name: "parts", numberOfShards }, indexes: [] } });
      tools.save({ "sharded/parts.data.json": `{"_key":"of${numberOfShards}"}` });
      await tools.ok(restore("sharded", "source"));
      await caughtUp(source, replica);
      expect(await contentsOf(replica)).toEqual(await contentsOf(source));
    }
  });

  test.each([
    "FOR u IN users FILTER nap == null && u._key == 'u1' RETURN u.mail",
    "RETURN DOCUMENT(CONCAT('users/u1', nap)).mail",
  ])("answers a query that is under way at the switch: %s", async (rest) => {
    await replica.ok("PUT", "/_api/replication/applier-stop");
    await tools.ok(restore("few", "source"));
    const answer = query(replica, `LET town = FIRST(FOR t IN towns RETURN t) LET nap = SLEEP(town ? 3 : 0) ${rest}`);
    await replica.ok("PUT", "/_api/replication/applier-start");
    expect(await answer).toEqual(["1@new"]);
  });

  test("is never given the schema of a tick within a restore", async () => {
    const from = await tickNow(source);
    await tools.ok(restore("few", "source"));
    const [{ tick, type, restoreEnd }] = (await pageOf(source, `from=${from}`)).changes as unknown as [Json];
    expect(type).toBe("dropCollection");
    expect((await source.ok("GET", `/_api/changes/schema?at=${tick}`)).tick).toBe(restoreEnd);
    await caughtUp(source, replica);
  });

  test("cannot be restored into", async () => {
    const into = `restore few --server.endpoint ${other.urls[0]}`;
    expect(await tools.run(into)).toEqual({ code: 1, output: expect.stringContaining("replica") });
    expect(await contentsOf(replica)).toEqual(await contentsOf(source));
  });

  test("copies anew if the feed can no longer tell a restore, and no reader is given a gap", async () => {
    await replica.ok("PUT", "/_api/replication/applier-stop");
    await tools.ok(restore("few", "source"));
    const { lastTick } = await pageOf(source);
    await tools.ok(restore("many", "source"));
    await tools.ok(restore("few", "source"));
    const { lastTick: afterDrop } = await pageOf(source, `from=${lastTick}`);
    expect(await source.get(`/_api/changes?from=${afterDrop}`)).toMatchObject({
      status: 410,
      body: { errorNum: 1414 },
    });
    expect((await source.get(`/_api/changes/documents/users?at=${lastTick}`)).status).toBe(404);
    await replica.ok("PUT", "/_api/replication/applier-start");
    await caughtUp(source, replica);
    expect(await contentsOf(replica)).toEqual(await contentsOf(source));
  });

  describe("that loses its source", () => {
    const tell = (route: string, body?: Json): Promise<Json> => replica.ok("PUT", `/_api/replication/${route}`, body);
    const settingsFor = (endpoint = ""): Json => ({ endpoint, database: "source", password: PASSWORD });
    const direct = (): Json => settingsFor(cluster.urls[0]);

    /** Restores `users` on the source. The replica gets a third of it by way of `route`, and is then promoted. */
    async function promoteHalfway(route: string, more: Json = {}, dump = "many"): Promise<void> {
      const proxy = await TcpProxy.to(cluster.coordinators[0]?.address ?? "");
      onTestFinished(() => proxy.close());
      const settings = { ...settingsFor(`tcp://${proxy.address}`), ...more };
      await tell("applier-stop");
      await tell("applier-config", settings);
      await tools.ok(restore(dump, "source"));
      proxy.cut(1_000_000);
      const begun = replica.put(`/_api/replication/${route}`, settings);
      await waitFor("the source to fall silent", () => proxy.isCut);
      await tell("applier-stop");
      await begun;
    }

    async function expectWholeAfter(route: string, body?: Json): Promise<void> {
      await tell(route, body);
      await caughtUp(source, replica);
      expect(await contentsOf(replica)).toEqual(await contentsOf(source));
    }

    test("during a copy has what it had, with nothing made, changed or dropped", async () => {
      await source.ok("POST", "/_api/collection", { name: "early" });
      await source.ok("POST", "/_api/collection", { name: "remade" });
      await caughtUp(source, replica);
      const before = await contentsOf(replica);
      await tell("applier-stop");
      await replica.ok("POST", "/_api/user", { user: "reader" });
      await replica.ok("PUT", "/_api/user/reader/database/_system/early", { grant: "rw" });
      for (const name of ["early", "remade"]) await source.ok("DELETE", `/_api/collection/${name}`);
      await source.ok("POST", "/_api/collection", { name: "remade", type: 3 });
      await source.ok("POST", "/_api/collection", { name: "late", distributeShardsLike: "towns" });
      await source.ok("POST", "/_api/gharial/plain/vertex", { collection: "late" });
      await source.ok("PUT", "/_api/collection/lanes/properties", { waitForSync: true });
      await promoteHalfway("sync");
      expect(await contentsOf(replica)).toEqual(before);
      await expectWholeAfter("make-follower", direct());

      await source.ok("POST", "/_api/collection", { name: "early" });
      await caughtUp(source, replica);
      expect((await replica.ok("GET", "/_api/user/reader/database/_system/early")).result).toBe("none");
    });

    test("during a restore has all that it had before the restore", async () => {
      await source.ok("POST", "/_api/document/towns", {});
      await tools.ok("dump all --server.database source");
      await source.ok("POST", "/_api/document/towns", {});
      await source.ok("POST", "/_api/document/users", { mail: "not@dumped" });
      await caughtUp(source, replica);
      const before = await contentsOf(replica);
      await promoteHalfway("applier-start", {}, "all");
      expect(await contentsOf(replica)).toEqual(before);
      await tell("applier-config", direct());
      await expectWholeAfter("applier-start");
    });

    test("during an incremental copy has what it had", async () => {
      const before = await contentsOf(replica);
      await promoteHalfway("sync", { incremental: true });
      expect(await contentsOf(replica)).toEqual(before);
      await expectWholeAfter("make-follower", { ...direct(), incremental: true });
    });

    test("and then its own coordinator has what it had, and goes on by itself", async () => {
      await tools.ok(restore("few", "source"));
      await caughtUp(source, replica);
      const before = await contentsOf(replica);
      const proxy = await TcpProxy.to(cluster.coordinators[0]?.address ?? "");
      onTestFinished(() => proxy.close());
      await tell("applier-stop");
      await tell("applier-config", { ...settingsFor(`tcp://${proxy.address}`), autoStart: true });
      await tools.ok(restore("many", "source"));
      proxy.cut(1_000_000);
      await tell("applier-start");
      await waitFor("the source to fall silent", () => proxy.isCut);
      await other.coordinators[0]?.restart("SIGKILL");
      expect(await contentsOf(replica)).toEqual(before);
      proxy.heal();
      await caughtUp(source, replica);
      expect(await contentsOf(replica)).toEqual(await contentsOf(source));
    });
  });
});
