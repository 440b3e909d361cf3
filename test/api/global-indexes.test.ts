/** What only a global index does. indexes.test.ts tells the stories of unique indexes for both kinds. */
import { describe, expect, test } from "vitest";
import { Random } from "../sim/world/random.ts";
import type { Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, tickNow } from "../support/feed.ts";
import { clusterForTest, useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";
import { caughtUp, contentsOf } from "../support/replicas.ts";
import { aql, fails, gives } from "./query-steps.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";
import { begin, commit, counts, insert, inside, update } from "./transaction-steps.ts";

const cluster = useCluster({ coordinators: 2 });

const EMAIL = { name: "byEmail", fields: ["email"], unique: true, sparse: true };
const TEAM = { name: "byTeam", fields: ["team"], global: true };
const PEOPLE = ["a", "b", "c", "d"].map((_key, i) => ({ _key, email: `${_key}@x`, team: i % 2 }));
const DUPLICATE = { status: 409, errorNum: 1210 };

function create(options: Json, status = 201, errorNum?: number): Step {
  return { send: "POST /_api/index?collection=$c", body: { type: "persistent", ...options }, status, errorNum };
}

function taken(email: string): Step {
  return { ...insert({ email }), ...DUPLICATE };
}

function finds(filter: string, keys: string[]): Step {
  return gives(`FOR u IN $c FILTER ${filter} SORT u._key RETURN u._key`, keys);
}

async function collectionWith(name: string, options: Json, ...indexes: Json[]): Promise<void> {
  await cluster.client().ok("POST", "/_api/collection", { name, numberOfShards: 6, replicationFactor: 2, ...options });
  for (const index of indexes)
    await cluster.client().ok("POST", `/_api/index?collection=${name}`, { type: "persistent", ...index });
}

describe("a global index", () => {
  tell(cluster, [
    {
      name: "is made where uniqueness needs it, or on request",
      documents: PEOPLE,
      steps: [
        create({ ...EMAIL, global: false }, 400, 10),
        { ...create(EMAIL), has: { global: true, isNewlyCreated: true } },
        { ...create(EMAIL, 200), has: { global: true, name: "byEmail" } },
        { ...create({ fields: ["_key", "team"], unique: true }), is: expect.not.objectContaining({ global: true }) },
        create({ name: "byTeam", fields: ["team"] }),
        { ...create(TEAM, 200), has: { global: true, name: "byTeam" } },
        finds("u.team == 1", ["b", "d"]),
        create({ type: "ttl", fields: ["at"], expireAfter: 1, global: true }, 400, 10),
        create({ fields: ["b"], global: "yes" }, 400, 10),
      ],
    },
    {
      name: "judges the documents of a request in their order",
      documents: PEOPLE,
      steps: [
        create(EMAIL),
        {
          send: "PATCH /_api/document/$c",
          body: [
            { _key: "a", email: "c@x" },
            { _key: "b", email: "a@x" },
            { _key: "c", email: "new" },
            { _key: "d", email: "c@x" },
          ],
          status: 202,
          has: [{ errorNum: 1210 }, { errorNum: 1210 }, { _key: "c" }, { _key: "d" }],
        },
        gives("FOR u IN $c SORT u._key RETURN u.email", ["a@x", "b@x", "new", "c@x"]),
        insert({ email: "d@x" }),
        { ...insert({ _key: "a", email: "b@x" }), send: "POST /_api/document/$c?overwriteMode=update", ...DUPLICATE },
        { ...insert({ _key: "a", email: "free" }), send: "POST /_api/document/$c?overwriteMode=ignore" },
        { ...insert({ _key: "a", email: "free" }), send: "POST /_api/document/$c?overwriteMode=replace" },
        insert({ email: "a@x" }),
      ],
    },
    {
      name: "holds for imports",
      documents: PEOPLE,
      steps: [
        create(EMAIL),
        {
          send: "POST /_api/import?collection=$c&type=list",
          body: Array.from({ length: 3000 }, (_, i) => ({ email: i % 3 === 0 ? "a@x" : `n${i % 100}` })),
          status: 201,
          has: { created: 100, errors: 2900 },
        },
        { send: "POST /_api/import?collection=$c&type=list&complete=true", body: [{}, { email: "a@x" }], ...DUPLICATE },
        counts(104),
        {
          send: "POST /_api/import?collection=$c&type=list&overwrite=true",
          body: [{ email: "a@x" }, { email: "a@x" }],
          status: 201,
          has: { created: 1, errors: 1 },
        },
        insert({ email: "n1" }),
      ],
    },
    {
      name: "holds for statements",
      documents: PEOPLE,
      steps: [
        create(EMAIL),
        fails('FOR e IN ["new", "b@x"] INSERT { email: e } INTO $c', 409, 1210),
        counts(4),
        gives(
          'FOR e IN ["new", "b@x", "new"] INSERT { email: e } INTO $c OPTIONS { ignoreErrors: true } RETURN NEW.email',
          ["new"],
        ),
        gives(
          'FOR e IN ["a@x", "z", "z"] UPSERT { email: e } INSERT { email: e, n: 1 } UPDATE { n: OLD.n + 1 } IN $c RETURN NEW.n',
          [1, 1, 2],
        ),
        aql('FOR u IN $c FILTER u.email == "a@x" UPDATE u WITH { email: "moved" } IN $c'),
        aql('FOR u IN $c FILTER u.email == "b@x" REMOVE u IN $c'),
        aql('FOR e IN ["a@x", "b@x"] INSERT { email: e } INTO $c'),
        taken("moved"),
      ],
    },
    {
      name: "follows a transaction through a swap, a savepoint and a truncate",
      documents: PEOPLE,
      steps: [
        create(EMAIL),
        create(TEAM),
        begin(),
        ...inside(
          1,
          update("a", { email: null }),
          update("b", { email: "a@x" }),
          update("a", { email: "b@x", team: 1 }),
        ),
        ...inside(1, finds('u.email == "a@x"', ["b"]), finds("u.team == 1", ["a", "b", "d"])),
        finds('u.email == "a@x"', ["a"]),
        { send: "POST /_api/transaction/$t1/savepoint", body: { name: "s" }, status: 201 },
        ...inside(1, { send: "PUT /_api/collection/$c/truncate", status: 200 }, insert({ _key: "e", email: "c@x" })),
        ...inside(1, finds('u.email IN ["a@x", "c@x"]', ["e"])),
        { send: "PUT /_api/transaction/$t1/savepoint/s", status: 200 },
        ...inside(1, taken("c@x")),
        commit(1),
        finds('u.email == "b@x"', ["a"]),
        taken("a@x"),
      ],
    },
    {
      name: "holds for JavaScript transactions",
      documents: PEOPLE,
      steps: [
        create(EMAIL),
        {
          send: "POST /_api/transaction",
          body: {
            collections: { write: "$c" },
            action: `function () {
              const c = require("@arangodb").db.$c;
              c.remove("a");
              c.insert({ email: "a@x" });
              try { c.insert({ email: "a@x" }); } catch (error) { return error.errorNum; }
            }`,
          },
          status: 200,
          has: { result: 1210 },
        },
        counts(4),
      ],
    },
    {
      name: "takes in a transaction that wrote before it was made, and lets one outlast it",
      documents: PEOPLE,
      steps: [
        begin(),
        begin(),
        ...inside(1, update("a", { email: null }), update("b", { email: "a@x" }), update("a", { email: "b@x" })),
        ...inside(1, insert({ _key: "e", email: "e@x" })),
        create(EMAIL),
        ...inside(1, finds('u.email == "e@x"', ["e"]), update("e", { email: "f@x" })),
        ...inside(2, finds('u.email == "c@x"', ["c"]), update("c", { email: "g@x" })),
        commit(1),
        commit(2),
        finds('u.email IN ["a@x", "f@x", "g@x"]', ["b", "c", "e"]),
        insert({ email: "e@x" }),
        insert({ email: "c@x" }),
        begin(),
        ...inside(3, insert({ email: "last" })),
        { send: "DELETE /_api/index/$c/byEmail", status: 200 },
        ...inside(3, insert({ email: "last" })),
        commit(3),
        counts(9),
      ],
    },
    {
      name: "finds what a scan would, whatever it has no entries for",
      collection: { shardKeys: ["region"] },
      documents: [],
      steps: [
        aql(
          'FOR i IN 1..600 INSERT { region: i % 7, n: i, pair: [i % 10, i % 60], hot: i > 3 ? "x" : i, rare: i > 2 ? i : null } INTO $c',
        ),
        create({ fields: ["rare"], unique: true, sparse: true }),
        create({ fields: ["hot"], global: true }),
        create({ fields: ["pair[*]", "n"], global: true }),
        gives("FOR v IN [null, 3, 0] RETURN (FOR u IN $c FILTER u.rare == v SORT u.n RETURN u.n)", [[1, 2], [3], []]),
        gives('FOR v IN [1, "x", 9, 2] RETURN COUNT(FOR u IN $c FILTER u.hot == v RETURN 1)', [1, 597, 0, 1]),
        gives("FOR u IN $c FILTER 11 IN u.pair && u.n IN [11, 12, 71] SORT u.n RETURN u.n", [11, 71]),
        gives("FOR u IN $c FILTER u.rare == 5 || u.hot == 1 SORT u.n RETURN u.n", [1, 5]),
        gives("FOR u IN $c FILTER u.rare == 0 COLLECT WITH COUNT INTO n RETURN n", [0]),
        gives("FOR u IN $c FILTER u.rare > 598 SORT u.rare DESC RETURN u.n", [600, 599]),
      ],
    },
  ]);

  test.each([1, 2, 3])("refuses just what a local index does, from seed %i", async (seed) => {
    const random = new Random(seed);
    const names = [`local${seed}`, `spread${seed}`] as const;
    const indexes = [EMAIL, { fields: ["tags[*]"], unique: true }, { fields: ["_key", "n"], unique: true }];
    await collectionWith(names[0], { numberOfShards: 1 }, ...indexes);
    await collectionWith(names[1], { numberOfShards: 2 * seed }, ...indexes);
    const some = <T>(most: number, make: () => T): T[] => Array.from({ length: random.int(1, most) }, make);
    for (let round = 0; round < 40; round++) {
      const request = random.pick(["POST ?overwriteMode=update", "POST ?overwriteMode=replace", "PATCH ", "DELETE "]);
      const [method, query] = request.split(" ") as [string, string];
      const body = some(request === "DELETE " ? 3 : 25, () => ({
        _key: `k${random.int(1, random.pick([4, 30]))}`,
        ...(random.chance(0.8) && { email: random.int(1, 20) }),
        ...(random.chance(0.4) && { tags: some(3, () => random.int(1, 40)) }),
      }));
      const [local, global] = await Promise.all(
        names.map(async (name) => ({
          errors: (await cluster.client().ok<Json[]>(method, `/_api/document/${name}${query}`, body)).map(
            ({ errorNum }) => errorNum,
          ),
          left: await resultsOf(cluster.client(), `FOR d IN ${name} SORT d._key RETURN [d._key, d.email, d.tags]`),
        })),
      );
      expect(global, `${request} ${JSON.stringify(body)}`).toEqual(local);
    }
  });

  test.each([
    { name: "bytes", s: "x".repeat(1_000_000), tags: 20_000, message: "would take over 32 MiB" },
    { name: "entries", s: "x", tags: 25_001, message: "the limit for one document is 25000" },
  ])("is not made over a document with too many $name", async ({ name, s, tags, message }) => {
    const client = cluster.client();
    await collectionWith(name, {});
    await client.ok("POST", `/_api/document/${name}`, { s, tags: Array.from({ length: tags }, (_, i) => i) });
    const index = { type: "persistent", fields: ["s", "tags[*]"], global: true };
    const { body } = await client.post(`/_api/index?collection=${name}`, index);
    expect(body).toMatchObject({ errorNum: 32, errorMessage: expect.stringContaining(message) });
    expect((await client.ok("GET", `/_api/index?collection=${name}`)).indexes).toHaveLength(1);
  });

  test("lets racing UPSERTs make one document", async () => {
    await collectionWith("visits", {}, EMAIL);
    const query = "UPSERT { email: @email } INSERT { email: @email, n: 1 } UPDATE { n: OLD.n + 1 } IN visits";
    const visit = (i: number) => resultsOf(cluster.client(i % 2), query, { bindVars: { email: `e${i % 3}` } });
    await Promise.all(Array.from({ length: 45 }, (_, i) => visit(i)));
    expect(await resultsOf(cluster.client(), "FOR v IN visits RETURN v.n")).toEqual([15, 15, 15]);
  });

  test("is built under writes", async () => {
    const client = cluster.client();
    await collectionWith("busy", {});
    await resultsOf(client, 'FOR i IN 1..5000 INSERT { _key: CONCAT("k", i), email: i } INTO busy');
    let isBuilt = false;
    const writers = [1, 2, 3].map(async (writer) => {
      for (let i = writer; !isBuilt && i <= 5000; i += 3)
        await cluster.client(1).ok("PATCH", `/_api/document/busy/k${i}`, { email: -i });
    });
    await client.ok("POST", "/_api/index?collection=busy", { type: "persistent", ...EMAIL });
    isBuilt = true;
    await Promise.all(writers);
    const taking = "FOR i IN 1..5000 FOR email IN [i, -i] INSERT { email } INTO busy OPTIONS { ignoreErrors: true }";
    await resultsOf(client, taking);
    expect(await resultsOf(client, "RETURN [COUNT(busy), COUNT_DISTINCT(busy[*].email)]")).toEqual([[10_000, 10_000]]);
  });

  test.each([
    { query: 'FOR u IN wide FILTER u.email == "e7" RETURN u.n', result: [7], index: "byEmail", calls: 2 },
    { query: 'FOR u IN wide FILTER u.email == "none" RETURN u.n', result: [], index: "byEmail", calls: 1 },
    { query: "FOR u IN wide FILTER u.team == 7 RETURN u.n", result: [7], index: "byTeam", calls: 2 },
    { query: 'FOR u IN wide FILTER u.email IN ["e7", "e7"] RETURN u.n', result: [7], index: "byEmail", calls: 2 },
    {
      query: 'FOR u IN wide FILTER u._key == "k7" FOR v IN wide FILTER v.team == u.n + 1 RETURN v.n',
      result: [8],
      index: "byTeam",
      calls: 3,
    },
  ])("asks only the servers that matter for $query", async ({ query, result, index, calls }) => {
    const client = cluster.client();
    if ((await client.get("/_api/collection/wide")).status === 404) {
      await collectionWith("wide", { numberOfShards: 12 }, EMAIL, TEAM);
      await resultsOf(
        client,
        'FOR n IN 1..500 INSERT { _key: CONCAT("k", n), email: CONCAT("e", n), team: n, n } INTO wide',
      );
    }
    const { plan } = await client.ok<{ plan: Json }>("POST", "/_api/explain", { query });
    expect(plan.rules).toContain("use-global-indexes");
    expect(plan.nodes).toContainEqual(expect.objectContaining({ type: "DistributeNode", globalIndexes: [index] }));
    // The first run may start again, on a snapshot that every server is asked about.
    await expect
      .poll(() => client.ok("POST", "/_api/cursor", { query }))
      .toMatchObject({ result, extra: { stats: { httpRequests: calls } } });
  });

  test("gives up the values of documents that expire", async () => {
    const client = cluster.client();
    await collectionWith("sessions", {}, EMAIL, { type: "ttl", fields: ["at"], expireAfter: 0 });
    const sessions = Array.from({ length: 1200 }, (_, email) => ({ email, at: email === 0 ? 4e9 : 1 }));
    await client.ok("POST", "/_api/document/sessions", sessions);
    await expect.poll(() => resultsOf(client, "RETURN COUNT(sessions)"), { timeout: 30_000 }).toEqual([1]);
    const outcomes = await client.ok<Json[]>(
      "POST",
      "/_api/document/sessions",
      sessions.map(({ email }) => ({ email })),
    );
    expect(outcomes.filter(({ error }) => error)).toMatchObject([{ errorNum: 1210 }]);
  });

  test("and a TTL index work on the edges of a SmartGraph", async () => {
    const client = cluster.client();
    const edgeDefinitions = [{ collection: "links", from: ["places"], to: ["places"] }];
    const options = { smartGraphAttribute: "region", numberOfShards: 4 };
    await client.ok("POST", "/_api/gharial", { name: "map", isSmart: true, edgeDefinitions, options });
    for (const index of [EMAIL, { type: "ttl", fields: ["at"], expireAfter: 0 }])
      await client.ok("POST", "/_api/index?collection=links", { type: "persistent", ...index });
    const regions = ["a", "b", "c", "d", "e", "f"];
    await client.ok(
      "POST",
      "/_api/document/places",
      regions.map((region) => ({ _key: `${region}:1`, region })),
    );
    const link = (from: string, email: string) => ({ _from: `places/${from}:1`, _to: "places/a:1", email });
    const linkAll = async (edges: Json[]) =>
      (await client.ok<Json[]>("POST", "/_api/document/links", edges)).map(({ errorNum = 0 }) => errorNum);
    const inbound = () => resultsOf(client, 'FOR v, e IN INBOUND "places/a:1" GRAPH "map" SORT e.email RETURN e.email');

    const edges = [link("b", "x"), link("c", "x"), link("d", "y"), link("e", "y"), link("f", "z")];
    expect(await linkAll(edges)).toEqual([0, 1210, 0, 1210, 0]);
    expect(await inbound()).toEqual(["x", "y", "z"]);
    await client.ok("DELETE", "/_api/gharial/map/vertex/places/b:1");
    await resultsOf(client, 'FOR e IN links FILTER e.email == "y" UPDATE e WITH { at: 1 } IN links');
    await expect.poll(inbound, { timeout: 20_000 }).toEqual(["z"]);
    expect(await linkAll(["x", "y", "z"].map((email) => link("c", email)))).toEqual([0, 0, 1210]);
  });

  test("shows its entries nowhere, and passes to a dump and to a replica", async () => {
    await cluster.client().ok("POST", "/_api/database", { name: "shop" });
    const shop = cluster.client().inDatabase("shop");
    const from = await tickNow(shop);
    const index = (db: typeof shop, body: Json) =>
      db.ok("POST", "/_api/index?collection=users", { type: "persistent", ...body });
    await shop.ok("POST", "/_api/collection", { name: "users", numberOfShards: 3 });
    await index(shop, EMAIL);
    await index(shop, { ...TEAM, global: undefined });
    await shop.ok("POST", "/_api/document/users", PEOPLE);

    const types = (await pageOf(shop, `from=${from}`)).changes.map(({ type }) => type);
    expect(types).toEqual(["createCollection", "createIndex", "createIndex", ...PEOPLE.map(() => "insert")]);
    expect(await shop.ok("GET", "/_api/collection?excludeSystem=true")).toMatchObject({ result: [{ name: "users" }] });
    const { results } = await shop.ok<{ results: Json }>("GET", "/_admin/cluster/shardDistribution");
    expect(JSON.stringify(results).match(/"s\d+"/g)).toHaveLength(2 * 3);
    const { id } = await shop.ok("GET", "/_api/index/users/byEmail");
    expect((await shop.get(`/_api/collection/${Number(String(id).split("/")[1]) + 1}`)).status).toBe(404);

    const replica = (await clusterForTest()).client();
    await replica.ok("PUT", "/_api/replication/make-follower", { endpoint: cluster.urls[0], database: "shop" });
    await index(shop, TEAM);
    const swap = [
      { _key: "a", email: null },
      { _key: "b", email: "a@x" },
      { _key: "a", email: "b@x" },
    ];
    await shop.ok("PATCH", "/_api/document/users", swap);
    await caughtUp(shop, replica);
    expect(await contentsOf(replica)).toEqual(await contentsOf(shop));
    await replica.ok("PUT", "/_api/replication/applier-stop");

    const tools = new DataTools(cluster);
    await tools.ok("dump --server.database shop --output-directory out");
    await shop.ok("DELETE", "/_api/document/users/c");
    await tools.ok("restore --server.database shop --input-directory out");
    // A collection that another is distributed like is not made anew, but refilled.
    await shop.ok("POST", "/_api/collection", { name: "notes", distributeShardsLike: "users" });
    await shop.ok("DELETE", "/_api/document/users/c");
    expect(await tools.ok("restore --server.database shop --input-directory out")).toContain("refilled");
    for (const db of [shop, replica]) {
      const indexes = [{ type: "primary" }, { global: true }, { global: true }];
      expect(await db.ok("GET", "/_api/index?collection=users")).toMatchObject({ indexes });
      const outcomes = await db.ok("POST", "/_api/document/users", [{ email: "c@x" }, { email: "new" }]);
      expect(outcomes).toMatchObject([{ errorNum: 1210 }, { _key: ANY_TEXT }]);
      expect(await resultsOf(db, 'FOR u IN users FILTER u.email == "a@x" RETURN u._key')).toEqual(["b"]);
    }
  });
});
