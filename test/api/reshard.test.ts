/** What clients see of a reshard, which should be nothing. Each case has a database of its own. */
import { describe, expect, onTestFinished, test } from "vitest";
import { Connection } from "../../cli/client/connection.ts";
import { Database } from "../../cli/client/database.ts";
import { Snapshot } from "../../cli/data/dump/snapshot.ts";
import { address } from "../../cli/flags/addresses.ts";
import { underTraffic } from "../faults/traffic.ts";
import type { Client, Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, Replay, tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { batchesOf, resultsOf } from "../support/queries.ts";
import { applierState, caughtUp, contentsOf } from "../support/replicas.ts";
import { countOf, numbered, TestTransaction } from "../support/transactions.ts";

const DOCUMENTS = 300;
const ALL = "FOR d IN c SORT d._key RETURN d";

const cluster = useCluster({ coordinators: 2 });
let databases = 0;

/** A database whose collection `c` has `k0`, `k1` and so on, each with its number as `n`. */
async function fresh(options: Json = {}) {
  const name = `case${++databases}`;
  await cluster.client().ok("POST", "/_api/database", { name });
  onTestFinished(async () => void (await cluster.client().delete(`/_api/database/${name}`)));
  const [db, other] = [cluster.client(0).inDatabase(name), cluster.client(1).inDatabase(name)];
  await create(db, "c", { numberOfShards: 2, ...options });
  await aql(db, `FOR n IN 0..${DOCUMENTS - 1} INSERT { _key: CONCAT("k", n), n } INTO c`);
  return { name, db, other, operator: new Operator(cluster, other) };
}

const create = (db: Client, name: string, options: Json) => db.ok("POST", "/_api/collection", { name, ...options });
const index = (db: Client, definition: Json, name = "c") =>
  db.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", ...definition });
const aql = (db: Client, query: string) => resultsOf<Json>(db, query);
const propertiesOf = (db: Client, name: string) => db.ok("GET", `/_api/collection/${name}/properties`);
const errorOf = async (reply: Promise<{ readonly body: Json }>) => (await reply).body.errorNum;

/** Runs `work` once everything is copied, while maintenance holds the switch back. Gives the job's id. */
async function beforeTheSwitch(
  operator: Operator,
  numberOfShards: number,
  work: () => Promise<unknown>,
): Promise<string> {
  const admin = new Operator(cluster);
  await admin.admin("PUT", "maintenance", '"on"');
  try {
    const id = await operator.startJob("reshard", { collection: "c", numberOfShards });
    await expect.poll(() => operator.job(id)).toMatchObject({ reason: expect.stringContaining("maintenance") });
    await work();
    return id;
  } finally {
    await admin.admin("PUT", "maintenance", '"off"');
  }
}

describe("the data", () => {
  test.each(
    [
      [2, 7, 3],
      [1, 4, 1],
      [4, 2, 4],
    ].map((counts) => ({ counts })),
  )("stays as it is through $counts shards", async ({ counts: [first, ...rest] }) => {
    const { db, operator } = await fresh({ numberOfShards: first });
    const before = await aql(db, ALL);
    for (const numberOfShards of rest) {
      await operator.reshard("c", numberOfShards);
      expect(await propertiesOf(db, "c")).toMatchObject({ numberOfShards, replicationFactor: 2 });
      expect(await aql(db, ALL)).toEqual(before);
      expect(
        await db.ok(
          "PUT",
          "/_api/document/c?onlyget=true",
          before.map(({ _key }) => _key),
        ),
      ).toEqual(before);
      expect(await errorOf(db.post("/_api/document/c", { _key: "k7" }))).toBe(1210);
      expect(await operator.countAgreed("c")).toBe(DOCUMENTS);
    }
  });

  test("takes writes throughout, none of which fails, is lost or is made twice", async () => {
    await create(cluster.client(), "busy", { numberOfShards: 1 });
    const event = async (): Promise<void> => {
      for (const count of [5, 2, 1]) await new Operator(cluster).reshard("busy", count);
    };
    const { problems } = await underTraffic(cluster, "busy", event, {
      clients: [cluster.client(0), cluster.client(1)],
    });
    expect(problems).toEqual([]);
  });

  test("of an empty collection, and of one that has been truncated, is none", async () => {
    const { db, operator } = await fresh();
    await operator.finished(await beforeTheSwitch(operator, 3, () => db.ok("PUT", "/_api/collection/c/truncate")));
    await operator.reshard("c", 2);
    expect([await countOf(db, "c"), await aql(db, ALL)]).toEqual([0, []]);
  });

  test.each([1, 3])(
    "stays beside that of collections sharded alike, by custom keys, from %i shards",
    async (numberOfShards) => {
      const { db, operator } = await fresh();
      await create(db, "orders", { numberOfShards, shardKeys: ["shop", "day"] });
      await create(db, "items", { distributeShardsLike: "orders", shardKeys: ["shop", "day"] });
      await aql(
        db,
        "FOR n IN 1..200 LET d = { shop: n % 20, day: [n % 2], n } INSERT d INTO orders INSERT d INTO items",
      );
      const queries = [
        "FOR o IN orders FOR i IN items FILTER i.shop == o.shop && i.day == o.day SORT o.n, i.n RETURN [o._key, i._key]",
        "FOR shop IN 0..19 FOR o IN orders FILTER o.shop == shop && o.day == [1] SORT o.n RETURN o",
        "FOR o IN orders SORT o.n RETURN DOCUMENT(o._id)",
      ];
      const answers = () => Promise.all(queries.map((query) => aql(db, query)));
      const before = await answers();
      await operator.reshard("items", 5);
      expect(await answers()).toEqual(before);
      const places = async (name: string) => (await operator.placements(name)).map(({ shard, ...copies }) => copies);
      expect(await places("items")).toEqual(await places("orders"));
      expect([await places("orders"), await places("c")]).toMatchObject([{ length: 5 }, { length: 2 }]);
    },
  );

  const smart = { smartGraphAttribute: "r" };
  test.each([
    { options: smart, from: 3, to: 5 },
    { options: smart, from: 1, to: 4 },
    { options: smart, from: 4, to: 1 },
    { options: { ...smart, isDisjoint: true }, from: 2, to: 3 },
    { options: { ...smart, satellites: ["tags"] }, from: 3, to: 2 },
    { options: { isSmart: true }, from: 1, to: 4 },
    { options: { isSmart: true, satellites: ["tags"] }, from: 5, to: 3 },
  ])("of a graph with $options is walked alike on $from and $to shards", async ({ options, from, to }) => {
    const { db, operator } = await fresh();
    const edgeDefinitions = [{ collection: "e", from: ["v"], to: ["v", "tags"] }];
    await db.ok("POST", "/_api/gharial", { name: "g", edgeDefinitions, options: { ...options, numberOfShards: from } });
    const vertex = (n: string) => `CONCAT("v/", (${n}) % 10, ":", (${n}) % 40)`;
    const link = (step: number) =>
      aql(db, `FOR n IN 0..39 INSERT { _from: ${vertex("n")}, _to: ${vertex(`n + ${step}`)} } INTO e`);
    const steps = "isDisjoint" in options ? [10, 20] : [10, 3, 7];
    await aql(db, `FOR n IN 0..39 INSERT { _key: CONCAT(n % 10, ":", n), r: TO_STRING(n % 10) } INTO v`);
    for (const step of steps.slice(0, -1)) await link(step);
    if ("satellites" in options)
      await aql(db, `INSERT { _key: "t" } INTO tags FOR s IN v INSERT { _from: s._id, _to: "tags/t" } INTO e`);
    const walk = (direction: string) =>
      aql(db, `FOR s IN APPEND(v, tags) FOR t, edge IN ${direction} s GRAPH "g" SORT edge._key RETURN edge`);
    const expectWalks = async (edges: Json[]) =>
      expect([await walk("OUTBOUND"), await walk("INBOUND")]).toEqual([edges, edges]);
    const edges = () => aql(db, "FOR edge IN e SORT edge._key RETURN edge");

    const before = await edges();
    await expectWalks(before);
    const id = await operator.startJob("reshard", { collection: "e", numberOfShards: to });
    const { total } = (await operator.job(id)).progress;
    expect([total, (await operator.finished(id)).progress.done]).toEqual([40 + before.length, total]);
    await expectWalks(before);
    expect(await db.ok("GET", "/_api/gharial/g")).toMatchObject({ graph: { numberOfShards: to } });

    await link(steps.at(-1) as number);
    await db.ok("DELETE", "/_api/gharial/g/vertex/v/3:13");
    await expectWalks(await edges());
    await db.ok("POST", "/_api/gharial/g/vertex", { collection: "late" });
    expect(await propertiesOf(db, "late")).toMatchObject({ numberOfShards: to });
  });
});

describe("indexes and keys", () => {
  test("every index is kept, is used, and holds what it held", async () => {
    const { db, operator } = await fresh();
    await aql(db, "FOR d IN c UPDATE d WITH { tags: [d.n % 3, d.n % 5 + 3], some: d.n % 2 ? d.n : null } IN c");
    await create(db, "links", { type: 3, distributeShardsLike: "c" });
    await aql(db, `FOR d IN c INSERT { _from: d._id, _to: CONCAT("c/k", d.n % 7), n: d.n } INTO links`);
    await index(db, { fields: ["n"], storedValues: ["some"] });
    await index(db, { fields: ["some"], sparse: true });
    await index(db, { fields: ["tags[*]"] });
    await index(db, { fields: ["n"], global: true }, "links");
    await index(db, { fields: ["_to", "n"] }, "links");
    const queries = [
      "FOR d IN c FILTER d.n >= 250 SORT d.n RETURN d.some",
      "FOR d IN c FILTER d.some > 280 SORT d.some RETURN d",
      "FOR d IN c FILTER 4 IN d.tags SORT d._key RETURN d._key",
      "FOR l IN links FILTER l.n == 17 RETURN l",
      'FOR l IN links FILTER l._from == "c/k9" RETURN l',
      'FOR l IN links FILTER l._to == "c/k2" && l.n > 200 SORT l.n RETURN l',
    ];
    const observe = async () => {
      const replies = queries.map((query) =>
        db.ok<{ result: unknown[]; extra: { stats: Json } }>("POST", "/_api/cursor", { query }),
      );
      const lists = ["c", "links"].map((name) => db.ok<{ indexes: Json[] }>("GET", `/_api/index?collection=${name}`));
      return {
        answers: (await Promise.all(replies)).map(({ result, extra }) => ({
          result,
          scanned: extra.stats.scannedFull,
        })),
        indexes: (await Promise.all(lists)).flatMap(({ indexes }) =>
          indexes.map(({ selectivityEstimate, ...rest }) => rest),
        ),
      };
    };
    const before = await observe();
    expect(before.answers.map(({ scanned }) => scanned)).toEqual(queries.map(() => 0));
    await operator.reshard("c", 5);
    expect(await observe()).toEqual(before);
  });

  test.each([
    { name: "that has the shard key", shardKeys: ["shop"], counts: [2, 5, 1] },
    { name: "that is global", shardKeys: ["_key"], counts: [3, 1, 5] },
    { name: "that must become global", shardKeys: ["_key"], counts: [1, 4, 2] },
  ])("a unique index $name still refuses every duplicate", async ({ shardKeys, counts: [first, ...rest] }) => {
    const { db, operator } = await fresh();
    await create(db, "u", { numberOfShards: first, shardKeys });
    await index(db, { fields: ["shop", "n"], unique: true }, "u");
    const documents = Array.from({ length: 40 }, (_, n) => ({ shop: n % 8, n }));
    await db.ok("POST", "/_api/document/u", documents);
    for (const count of rest) {
      await operator.reshard("u", count);
      documents.push({ shop: 0, n: -count });
      await db.ok("POST", "/_api/document/u", documents.at(-1));
      const outcomes = await db.ok<Json[]>("POST", "/_api/document/u", documents);
      expect(outcomes.map(({ errorNum }) => errorNum)).toEqual(documents.map(() => 1210));
    }
  });

  test("documents expire after it, whenever they were written", async () => {
    const { db, operator } = await fresh();
    await index(db, { type: "ttl", fields: ["at"], expireAfter: 0 });
    const expire = (filter: string, seconds: number) =>
      aql(db, `FOR d IN c FILTER ${filter} UPDATE d WITH { at: DATE_NOW() / 1000 + ${seconds} } IN c`);
    await expire("d.n >= 200", 3600);
    await operator.finished(await beforeTheSwitch(operator, 3, () => expire("d.n < 100", 2)));
    await expire("d.n >= 250", 0);
    await expect.poll(() => countOf(db, "c")).toBe(150);
  });

  test.each(["autoincrement", "padded", "traditional"])("%s keys go on rising, on every coordinator", async (type) => {
    const { db, other, operator } = await fresh();
    await create(db, "k", { numberOfShards: 2, keyOptions: { type } });
    const insert = async (client: Client) => {
      const made = await client.ok<Json[]>("POST", "/_api/document/k", Array(250).fill({}));
      return made.map(({ _key }) => BigInt(type === "padded" ? `0x${_key}` : String(_key)));
    };
    const keys = await insert(db);
    for (const count of [5, 1, 3]) {
      await operator.reshard("k", count);
      // Only keys that are gone could be given out again without a conflict.
      await db.ok("PUT", "/_api/collection/k/truncate");
      const made = await insert(count === 1 ? db : other);
      expect(made[0]).toBeGreaterThan(keys.at(-1) as bigint);
      keys.push(...made);
    }
    expect(new Set(keys).size).toBe(1000);
  });
});

describe("what was open before the job, and still is after it", () => {
  const read = async (client: Client, key: string) => (await client.ok("GET", `/_api/document/c/${key}`)).n;
  const sum = async (client: Client) => (await aql(client, "RETURN SUM(c[*].n)"))[0];
  const SUM = (DOCUMENTS * (DOCUMENTS - 1)) / 2;

  test("a streaming cursor gives its snapshot, through two jobs", async () => {
    const { db, operator } = await fresh();
    // More than a cursor reads ahead, and look-ups that begin only later.
    await aql(db, `FOR n IN ${DOCUMENTS}..19999 INSERT { _key: CONCAT("k", n), n } INTO c`);
    const query = "FOR d IN c RETURN d.n + DOCUMENT(c, CONCAT('k', 19999 - d.n)).n == 19999 ? d.n : null";
    const [seen, counts] = [[] as number[], [5, 3]];
    for await (const batch of batchesOf<number>(db, query, { batchSize: 2000, ttl: 300, options: { stream: true } })) {
      seen.push(...batch);
      const count = counts.shift();
      if (count === undefined) continue;
      await operator.reshard("c", count);
      await aql(db, `FOR d IN c FILTER d.n % ${count} == 0 REMOVE d IN c`);
    }
    expect(seen.sort((a, b) => a - b)).toEqual(Array.from({ length: 20_000 }, (_, n) => n));
  });

  test("a transaction that reads keeps its snapshot", async () => {
    const { db, other, operator } = await fresh();
    const reader = await TestTransaction.begin(db, { read: "c" });
    expect(await read(reader.inside(), "k1")).toBe(1);
    await aql(db, "FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
    await operator.reshard("c", 5);
    await aql(db, "FOR d IN c FILTER d.n < 100 REMOVE d IN c");
    const inside = reader.inside(other);
    expect([await read(inside, "k2"), await sum(inside), await countOf(inside, "c")]).toEqual([2, SUM, DOCUMENTS]);
    expect((await reader.commit()).status).toBe(200);
  });

  test.each([
    { mode: "write", end: "commit", gain: 2 * DOCUMENTS + 7 },
    { mode: "write", end: "abort", gain: 0 },
    { mode: "exclusive", end: "commit", gain: 2 * DOCUMENTS + 7 },
  ] as const)("one that has a $mode lock sees its writes, and can $end", async ({ mode, end, gain }) => {
    const { db, operator } = await fresh();
    const transaction = await TestTransaction.begin(db, { [mode]: "c" });
    const inside = transaction.inside();
    await aql(inside, "FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
    await operator.reshard("c", 5);
    expect([await sum(inside), await sum(db)]).toEqual([SUM + DOCUMENTS, SUM]);
    await aql(inside, "FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
    await inside.ok("POST", "/_api/document/c", { n: 7 });
    expect((await transaction[end]()).status).toBe(200);
    expect(await sum(db)).toBe(SUM + gain);
    await aql(db, "FOR d IN c REMOVE d IN c");
  });

  test("one still sees what was truncated since it began, through two jobs", async () => {
    const { db, operator } = await fresh();
    await index(db, { fields: ["n"], unique: true });
    const transaction = await TestTransaction.begin(db, { read: "c" });
    await aql(db, "FOR d IN c FILTER d.n < 50 UPDATE d WITH { n: -1 - d.n } IN c");
    await operator.reshard("c", 5);
    await db.ok("PUT", "/_api/collection/c/truncate");
    await db.ok("POST", "/_api/document/c", [{ _key: "k7", n: 1000 }, { n: 7 }]);
    await operator.reshard("c", 3);
    const inside = transaction.inside();
    expect([await sum(inside), await countOf(inside, "c"), await read(inside, "k7")]).toEqual([SUM, DOCUMENTS, 7]);
    expect(await aql(inside, "FOR d IN c FILTER d.n == 7 RETURN d._key")).toEqual(["k7"]);
    expect(await sum(db)).toBe(1007);
    await transaction.abort();
  });

  test("one that only commits after it has all its effects", async () => {
    const { db, operator } = await fresh();
    await create(db, "apart", { numberOfShards: 2 });
    const transaction = await TestTransaction.begin(db, { write: ["c", "apart"] });
    await transaction.inside().ok("PUT", "/_api/collection/c/truncate");
    for (const name of ["c", "apart"]) await transaction.inside().ok("POST", `/_api/document/${name}`, numbered(20));
    await operator.reshard("c", 3);
    expect((await transaction.commit()).status).toBe(200);
    expect([await countOf(db, "c"), await countOf(db, "apart")]).toEqual([20, 20]);
  });

  test("one can go back to a savepoint from before", async () => {
    const { db, operator } = await fresh();
    const transaction = await TestTransaction.begin(db, { write: "c" });
    const add = (amount: number) => aql(transaction.inside(), `FOR d IN c UPDATE d WITH { n: d.n + ${amount} } IN c`);
    await add(1);
    await db.ok("POST", `${transaction.path}/savepoint`, { name: "first" });
    await add(10);
    await operator.reshard("c", 5);
    await add(100);
    await db.ok("PUT", `${transaction.path}/savepoint/first`);
    await add(1000);
    expect((await transaction.commit()).status).toBe(200);
    expect(await sum(db)).toBe(SUM + 1001 * DOCUMENTS);
  });

  test.each(["before", "after"])("one meets the conflict with a write from %s the job", async (when) => {
    const { db, operator } = await fresh();
    const transaction = await TestTransaction.begin(db, { write: "c" });
    await transaction.inside().ok("PATCH", "/_api/document/c/k1", { n: -1 });
    if (when === "after") await operator.reshard("c", 5);
    await db.ok("PATCH", "/_api/document/c/k2", { n: -2 });
    if (when === "before") await operator.reshard("c", 5);
    expect(await errorOf(transaction.inside().patch("/_api/document/c/k2", { n: 0 }))).toBe(1200);
    await transaction.abort();
    expect([await read(db, "k1"), await read(db, "k2")]).toEqual([1, -2]);
  });

  test.each([
    { mode: "write", key: "k1", errorNum: 1200 },
    { mode: "exclusive", key: "k2", errorNum: 18 },
  ])("one that is idle still holds its $mode lock", async ({ mode, key, errorNum }) => {
    const { db, other, operator } = await fresh();
    const holder = await TestTransaction.begin(db, { [mode]: "c" });
    await holder.inside().ok("PATCH", "/_api/document/c/k1", { n: -1 });
    await operator.reshard("c", 5);
    const action = `() => require("@arangodb").db.c.update("${key}", { n: -2 })`;
    const rival = other.post("/_api/transaction", { collections: { write: "c" }, lockTimeout: 0.5, action });
    expect([await errorOf(rival), await errorOf(holder.commit()), await read(db, "k1")]).toEqual([
      errorNum,
      undefined,
      -1,
    ]);
  });

  test("a JavaScript transaction commits", async () => {
    const { db, other, operator } = await fresh();
    await create(db, "gate", {});
    await db.ok("POST", "/_api/document/gate", { _key: "a" });
    const keeper = await TestTransaction.begin(other, { write: "gate" });
    await keeper.inside().ok("PATCH", "/_api/document/gate/a", {});
    const action = `() => {
      const { db } = require("@arangodb");
      db._query("FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
      db.gate.update("a", {});
      db._query("FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
      return db.c.document("k5").n;
    }`;
    const running = db.post("/_api/transaction", { collections: { write: ["c", "gate"] }, action });
    const isLocked = async () => {
      const probe = await TestTransaction.begin(other, { write: "c" }, { lockTimeout: 0.05 });
      // An insert of a key that exists changes nothing, but waits for its lock.
      return errorOf(probe.inside().post("/_api/document/c", { _key: "k5" })).finally(() => probe.abort());
    };
    await expect.poll(isLocked).toBe(1200);
    await operator.reshard("c", 5);
    await keeper.abort();
    expect((await running).body).toMatchObject({ result: 7 });
    expect(await sum(db)).toBe(SUM + 2 * DOCUMENTS);
  });

  test("a dump is of its snapshot", async () => {
    const { name, db, operator } = await fresh();
    const connection = new Connection({
      endpoint: address.parse(cluster.client().url),
      username: "root",
      password: undefined,
    });
    const snapshot = await Snapshot.open(new Database(connection, name), (all) => all);
    const seen: number[] = [];
    for (const collection of snapshot.collections) {
      for await (const texts of snapshot.documents(collection, { batchDocuments: 20, batchBytes: 1e6 })) {
        if (seen.length === 0) await operator.reshard("c", 5).then(() => aql(db, "FOR d IN c REMOVE d IN c"));
        seen.push(...texts.map((text) => JSON.parse(text).n));
      }
    }
    await snapshot.close();
    expect(seen.sort((a, b) => a - b)).toEqual(Array.from({ length: DOCUMENTS }, (_, n) => n));
  });
});

describe("while it copies", () => {
  test("a dump has each document once", async () => {
    const { name, db, operator } = await fresh();
    const tools = new DataTools(cluster);
    await operator.finished(await beforeTheSwitch(operator, 5, () => tools.ok(`dump --server.database ${name}`)));
    await tools.ok(`restore --server.database ${name}copy --create-database`);
    const query = "FOR d IN c SORT d._key RETURN [d._key, d.n]";
    expect(await aql(cluster.client().inDatabase(`${name}copy`), query)).toEqual(await aql(db, query));
  });

  test("indexes and collections may be made, changed and dropped", async () => {
    const { db, operator } = await fresh();
    await create(db, "doomed", { distributeShardsLike: "c" });
    await aql(db, "FOR d IN c INSERT d INTO doomed");
    const { id: doomed } = await index(db, { fields: ["other"] });
    const id = await beforeTheSwitch(operator, 5, async () => {
      await index(db, { fields: ["n"], name: "late" });
      await db.ok("DELETE", `/_api/index/${doomed}`);
      await create(db, "joiner", { distributeShardsLike: "c" });
      await aql(db, "FOR d IN c INSERT d INTO joiner");
      await db.ok("PUT", "/_api/collection/joiner/rename", { name: "joined" });
      await db.ok("PUT", "/_api/collection/c/properties", { schema: { rule: { required: ["n"] } } });
      await db.ok("DELETE", "/_api/collection/doomed");
    });
    await operator.finished(id);
    expect(await propertiesOf(db, "joined")).toMatchObject({ numberOfShards: 5 });
    expect(await operator.countAgreed("joined")).toBe(DOCUMENTS);
    expect(await db.ok("GET", "/_api/index?collection=c")).toMatchObject({
      indexes: [{ name: "primary" }, { name: "late" }],
    });
    const hinted = 'FOR d IN c OPTIONS { indexHint: "late", forceIndexHint: true } FILTER d.n >= 0 RETURN 1';
    expect(await aql(db, hinted)).toHaveLength(DOCUMENTS);
    expect(await errorOf(db.post("/_api/document/c", {}))).toBe(1620);
  });

  test("the number of copies may be changed", async () => {
    const { db, operator } = await fresh();
    await operator.finished(
      await beforeTheSwitch(operator, 3, () => db.ok("PUT", "/_api/collection/c/properties", { replicationFactor: 3 })),
    );
    expect(await propertiesOf(db, "c")).toMatchObject({ numberOfShards: 3, replicationFactor: 3 });
    await expect.poll(() => operator.placements("c")).toMatchObject(Array(3).fill({ followers: { length: 2 } }));
  });

  test.each(["collection", "database"])("the job fails if its %s is dropped", async (what) => {
    const { name, db, operator } = await fresh();
    const drop = () =>
      what === "database"
        ? cluster.client().ok("DELETE", `/_api/database/${name}`)
        : db.ok("DELETE", "/_api/collection/c");
    const id = await beforeTheSwitch(operator, 5, drop);
    await expect
      .poll(() => new Operator(cluster).job(id))
      .toMatchObject({ status: "Failed", reason: expect.stringContaining("dropped") });
  });
});

describe("the feed", () => {
  test("shows nothing of it, and misses nothing around it, for readers that keep up or start late", async () => {
    const { db, other, operator } = await fresh();
    const start = await tickNow(db);
    await create(db, "f", { distributeShardsLike: "c" });
    const eager = new Replay(start);
    let rounds = 0;
    const write = () =>
      aql(
        db,
        `FOR n IN 1..30 UPSERT { _key: TO_STRING(n) } INSERT { _key: TO_STRING(n) } UPDATE { round: ${++rounds} } IN f`,
      );
    const drain = async (replay: Replay) => {
      let total = 0;
      for (let count = 1; count > 0; total += count) count = await replay.advance(other, "limit=40");
      return total;
    };
    await write();
    await drain(eager);
    for (const count of [5, 1]) {
      await operator.finished(await beforeTheSwitch(operator, count, write));
      await write();
      expect(await drain(eager)).toBe(60);
    }
    await operator.reshard("c", 3);
    expect((await pageOf(db, `from=${eager.tick}`)).changes).toEqual([]);

    const late = new Replay(start);
    expect(await drain(late)).toBe(1 + 30 * rounds);
    const stored = new Map((await aql(db, "FOR d IN f RETURN d")).map((document) => [document._key, document]));
    expect([eager.collections.get("f"), late.collections.get("f")]).toEqual([stored, stored]);
  });

  describe("keeps a replica up to date", () => {
    const replicas = useCluster({ dbservers: 2 });
    /** All but what follows from the number of shards. */
    const contents = async (db: Client) =>
      JSON.parse(
        JSON.stringify(await contentsOf(db), (name, value) => (name === "numberOfShards" ? undefined : value)),
      );

    test.each(["source", "replica"])("when the %s is resharded", async (side) => {
      const { name, db, operator } = await fresh();
      const edgeDefinitions = [{ collection: "e", from: ["v"], to: ["v"] }];
      await db.ok("POST", "/_api/gharial", {
        name: "g",
        edgeDefinitions,
        options: { smartGraphAttribute: "r", numberOfShards: 2 },
      });
      await aql(db, `FOR n IN 0..9 INSERT { _key: CONCAT(n, ":x"), r: TO_STRING(n) } INTO v`);
      const write = async () => {
        await aql(db, `FOR n IN 1..9 INSERT { _from: CONCAT("v/", n, ":x"), _to: "v/0:x" } INTO e`);
        await aql(db, "FOR d IN c UPDATE d WITH { n: d.n + 1 } IN c");
      };
      await write();
      await replicas.client().ok("POST", "/_api/database", { name });
      const replica = replicas.client().inDatabase(name);
      await replica.ok("PUT", "/_api/replication/make-follower", {
        endpoint: cluster.urls[0],
        idleMinWaitTime: 0.05,
        idleMaxWaitTime: 0.1,
      });
      await caughtUp(db, replica);

      const resharder = side === "source" ? operator : new Operator(replicas, replica);
      let [rounds, isDone] = [1, false];
      const jobs = Promise.all([resharder.reshard("c", 5), resharder.reshard("v", 3)]).finally(() => (isDone = true));
      for (; !isDone; rounds++) await write();
      await jobs;
      await db.ok("POST", "/_api/gharial/g/vertex", { collection: "late" });
      await aql(db, `FOR s IN v INSERT { _key: s._key, r: s.r } INTO late`);
      await create(db, "beside", { distributeShardsLike: "c" });
      await aql(db, "FOR d IN c INSERT d INTO beside");
      await write();
      await caughtUp(db, replica);

      expect(await contents(replica)).toEqual(await contents(db));
      expect(await aql(replica, `FOR s IN INBOUND "v/0:x" GRAPH "g" RETURN 1`)).toHaveLength(9 * (rounds + 1));
      expect(await propertiesOf(replica, "late")).toMatchObject({ numberOfShards: side === "source" ? 2 : 3 });
      expect(await applierState(replica)).toMatchObject({ totalResyncs: 0, divergedCollections: [] });
      await replica.ok("PUT", "/_api/replication/applier-stop");
    });
  });
});
