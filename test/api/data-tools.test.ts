/** The four data tools, as processes, against a cluster with authentication. */
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { stemOf } from "../../cli/data/dump-format.ts";
import { basicAuthorization, Client, type Json } from "../support/client.ts";
import { DataTools, type ToolRun } from "../support/data-tools.ts";
import { useCluster } from "../support/fixtures.ts";
import { pack } from "../support/velocypack.ts";

const PASSWORD = "root's own";
const WIDE = "18446744073709551615";
const cluster = useCluster({ coordinators: 2, rootPassword: PASSWORD });
const tools = new DataTools(cluster, PASSWORD);

const inDatabase = (name: string): Client => cluster.client().inDatabase(name);
const ended = (code: number, says: string): ToolRun => ({ code, output: expect.stringContaining(says) });
const textOf = (...names: string[]): string => readFileSync(tools.path(...names), "utf8");
const jsonLines = (...values: Json[]): string => values.map((value) => `${JSON.stringify(value)}\n`).join("");

async function query<T = Json>(client: Client, text: string): Promise<T[]> {
  return (await client.ok<{ result: T[] }>("POST", "/_api/cursor", { query: text })).result;
}

/** As text, in which 64-bit integers are exact. */
async function contents(client: Client, name: string): Promise<string> {
  const text = `FOR d IN ${name} SORT d._key RETURN JSON_STRINGIFY(UNSET(d, "_id", "_rev"))`;
  return (await query<string>(client, text)).join("\n");
}

async function newDatabase(name: string): Promise<Client> {
  await cluster.client().ok("POST", "/_api/database", { name });
  return inDatabase(name);
}

describe("import and export", () => {
  const target = "--server.database trade --collection";

  test("bad rows are reported by line and in the exit status, and the others arrive", async () => {
    tools.save({ "items.csv": `Items\nid;name;serial\n1;=Zoë;${WIDE}\n2;short\n\n1;again;0\nno key;x;0\n3;Al;-4\n` });
    const flags = "--create-database true --create-collection --translate id=_key --batch-size 20 --latency false";
    const { code, output } = await tools.run(`import --file items.csv ${target} items ${flags}`);
    expect([code, output.match(/^line \d+/gm)]).toEqual([2, ["line 4", "line 6", "line 7"]]);
    expect(output).toMatch(/created: +2\nwarnings\/errors: +3/);
    expect(await contents(inDatabase("trade"), "items")).toBe(
      `{"_key":"1","name":"=Zoë","serial":${WIDE}}\n{"_key":"3","name":"Al","serial":-4}`,
    );
  });

  test("a file that cannot be read does not empty the collection", async () => {
    tools.save({ "cut.json": '[{"a":1},{"a"' });
    expect(await tools.run(`import cut.json ${target} items --overwrite`)).toEqual(ended(1, "nothing was imported"));
    expect(await query(inDatabase("trade"), "RETURN LENGTH(items)")).toEqual([2]);
  });

  test("edges come gzipped through a pipe, with numbers for ends", async () => {
    tools.save({ piped: gzipSync('[{"_key":5,"_from":1,"_to":3}]') });
    const flags =
      "--create-collection --create-collection-type edge --from-collection-prefix items --to-collection-prefix items";
    await tools.ok(`import --file - ${target} parts ${flags}`, [], ["sh", "-c", 'cat piped | "$@"', "sh"]);
    expect(await contents(inDatabase("trade"), "parts")).toBe('{"_key":"5","_from":"items/1","_to":"items/3"}');
  });

  test("an export imports as it was", async () => {
    await tools.ok(
      `export ${target} items --type json --compress-output --documents-per-batch 1 --output-directory out`,
    );
    expect(JSON.parse(gunzipSync(readFileSync(tools.path("out/items.json.gz"))).toString())).toHaveLength(2);
    await tools.ok(`import out/items.json.gz ${target} copy --create-collection`);
    expect(await contents(inDatabase("trade"), "copy")).toBe(await contents(inDatabase("trade"), "items"));
  });

  test("an export to CSV imports as it was", async () => {
    const trade = inDatabase("trade");
    await trade.ok("POST", "/_api/collection", { name: "calls" });
    await trade.ok("POST", "/_api/document/calls", [
      { _key: "-abc", phone: "+49 30", note: "-5" },
      { _key: "5", phone: "'=1", note: ["a", { b: null }] },
      { _key: "unknown", phone: null },
    ]);
    await tools.ok(`export calls ${target} calls --type csv --fields _key,phone,note`);
    await tools.ok(`import calls/calls.csv ${target} recalls --create-collection`);
    expect(await contents(trade, "recalls")).toBe(await contents(trade, "calls"));
  });

  test("a query goes to CSV, with its @ doubled as for arangoexport", async () => {
    const flags = [
      "--custom-query",
      "FOR i IN @@@@c SORT i._key RETURN i",
      "--custom-query-bindvars",
      '{"@@c":"items"}',
    ];
    await tools.ok("export table --server.database trade --type csv --fields name,serial,none", flags);
    expect(textOf("table/query.csv")).toBe(`"name","serial","none"\n"'=Zoë",${WIDE},\n"Al",-4,\n`);
  });

  test("a command line written for ArangoDB runs, and its log file has the summary", async () => {
    tools.save({ "real.csv": "_key,n\na,1\n" });
    const usual = "-c none --log.level info --log.level requests=debug --log.use-json-format false --ssl.protocol 5";
    const own = "--create-collection true --batch-size 536870912 --threads 128 --skip-validation false";
    const empty = ["--separator", "", "--headers-file", "", "--encryption.keyfile", ""];
    await tools.ok(`import ${usual} ${own} --collection real --log.output file://real.log real.csv`, empty);
    expect(textOf("real.log")).toMatch(/created: +1$/m);
    await tools.ok(
      `dump ${usual} --batch-size 512MiB --docs-per-batch 100000 --force false --check-configuration true unmade`,
    );
    expect(readdirSync(tools.path())).not.toContain("unmade");
  });

  test("a query that fails midway leaves no file", async () => {
    const failing = ["--custom-query", "FOR i IN 1..5000 RETURN i < 5000 ? i : FAIL('midway')"];
    expect(await tools.run("export failed --documents-per-batch 500", failing)).toEqual(ended(1, "midway"));
    expect(readdirSync(tools.path("failed"))).toEqual([]);
  });

  test.each([
    { line: "restore --compress-transfer backup", says: "Expected true or false" },
    { line: "dump --maskings none", says: "--maskings is not supported" },
    { line: "dump -c arangodump.conf", says: "no configuration files" },
    { line: "restore --continue", says: "--continue is not supported" },
    { line: "export --log.output syslog://user", says: "Expected file://" },
    { line: "export --log.file missing/x.log", says: "cannot open the log file" },
    { line: "dump --maskings m.json", says: "--maskings is not supported" },
    { line: "import missing.csv --server.database trade --collection items", says: "no such file" },
    { line: `export out ${target} items`, says: "out is not empty" },
  ])("$line is refused", async ({ line, says }) => {
    expect(await tools.run(line)).toEqual(ended(1, says));
  });
});

describe("a dump of ours", () => {
  const NAMES = ["orders", "lines", "tickets", "people", "topics", "knows", "likes"];
  const SOCIAL = {
    name: "social",
    edgeDefinitions: [
      { collection: "knows", from: ["people"], to: ["people"] },
      { collection: "likes", from: ["people"], to: ["topics"] },
    ],
  };
  const REGIONS = ["eu", "us", "jp", "br"];

  beforeAll(async () => {
    const shop = await newDatabase("shop");
    const make = (body: Json): Promise<unknown> => shop.ok("POST", "/_api/collection", body);
    const counting = { type: "autoincrement", allowUserKeys: false };
    await make({ name: "orders", numberOfShards: 2, replicationFactor: 2, shardKeys: ["buyer"], keyOptions: counting });
    await make({ name: "lines", distributeShardsLike: "orders" });
    const computedValues = [{ name: "drawn", expression: "RETURN RAND()", overwrite: true }];
    await make({ name: "tickets", keyOptions: counting, computedValues, waitForSync: true });
    const options = { smartGraphAttribute: "region", numberOfShards: 3, satellites: ["topics"] };
    await shop.ok("POST", "/_api/gharial", { ...SOCIAL, options });
    await shop.ok("POST", "/_api/document/lines", `{"_key":"wide","n":${WIDE},"__proto__":{"a":"\\u2028\\n"}}`);
    for (const text of [
      "FOR i IN 1..30 INSERT {buyer: i % 7, n: i} INTO orders",
      "FOR i IN 1..5 INSERT {} INTO tickets",
      "REMOVE '5' IN tickets",
      "INSERT {_key: 'jazz'} INTO topics",
      `FOR region IN ${JSON.stringify(REGIONS)} INSERT {region} INTO people`,
      "FOR a IN people FOR b IN people INSERT {_from: a._id, _to: b._id} INTO knows",
      "FOR a IN people INSERT {_from: a._id, _to: 'topics/jazz'} INTO likes",
    ]) {
      await query(shop, text);
    }
    await shop.ok("PUT", "/_api/collection/tickets/properties", { schema: { rule: { required: ["seat"] } } });
    await shop.ok("POST", "/_api/index?collection=orders", {
      type: "persistent",
      name: "once",
      fields: ["buyer", "n"],
      unique: true,
    });
    await tools.ok("dump whole --server.database shop --docs-per-batch 7");
    await tools.ok(
      "restore whole --server.database shop2 --create-database --number-of-shards 4 --number-of-shards tickets=1",
    );
  });

  test.each(NAMES)("restores %s with the same keys and values", async (name) => {
    expect(await contents(inDatabase("shop2"), name)).toBe(await contents(inDatabase("shop"), name));
  });

  test("restores settings, indexes and graphs, on other shards", async () => {
    const get = (path: string): Promise<Json> => inDatabase("shop2").ok("GET", `/_api/${path}`);
    expect(await get("collection/lines/properties")).toMatchObject({
      numberOfShards: 4,
      replicationFactor: 2,
      distributeShardsLike: "orders",
    });
    expect(await get("collection/tickets/properties")).toMatchObject({
      waitForSync: true,
      computedValues: [{ name: "drawn" }],
      schema: { rule: { required: ["seat"] } },
    });
    expect(await get("index/orders/once")).toMatchObject({ fields: ["buyer", "n"], unique: true });
    expect(await get("gharial")).toMatchObject({
      graphs: [{ ...SOCIAL, smartGraphAttribute: "region", numberOfShards: 4 }],
    });
    const inbound = "FOR p IN people RETURN COUNT(FOR v IN INBOUND p knows RETURN 1)";
    expect(await query(inDatabase("shop2"), inbound)).toEqual([4, 4, 4, 4]);
  });

  test("key generators go on from where they were, past removed keys too", async () => {
    const insert = async (name: string): Promise<number> =>
      Number((await inDatabase("shop2").ok("POST", `/_api/document/${name}`, { seat: 1 }))._key);
    expect(await insert("tickets")).toBe(6);
    expect(await insert("orders")).toBeGreaterThan(30);
  });

  test("keys that a coordinator had reserved are not used once they are restored", async () => {
    const elsewhere = await newDatabase("reserved");
    await elsewhere.ok("POST", "/_api/collection", {
      name: "orders",
      numberOfShards: 2,
      shardKeys: ["buyer"],
      keyOptions: { type: "autoincrement" },
    });
    const insert = (): Promise<Json> =>
      cluster.client(1).inDatabase("reserved").ok("POST", "/_api/document/orders", { buyer: 1 });
    await insert();
    await tools.ok("restore whole --server.database reserved --collection orders --create-collection false");
    expect(Number((await insert())._key)).toBeGreaterThan(30);

    const sameKey = Array.from({ length: 8 }, (_, buyer) => ({ _key: "1", buyer }));
    await elsewhere.post("/_api/document/orders?isRestore=true", sameKey);
    expect(await query(elsewhere, "RETURN COUNT(FOR o IN orders FILTER TO_NUMBER(o._key) == 1 RETURN 1)")).toEqual([1]);
  });

  test("takes a database back to what it was, and keeps its restrictions", async () => {
    const shop = inDatabase("shop");
    const before = await Promise.all(NAMES.map((name) => contents(shop, name)));
    await cluster.client().ok("POST", "/_api/user", { user: "clerk", passwd: "pw" });
    await cluster.client().ok("PUT", "/_api/user/clerk/database/shop", { grant: "rw" });
    await cluster.client().ok("PUT", "/_api/user/clerk/database/shop/orders", { grant: "none" });
    await query(shop, "INSERT {} INTO orders INSERT {region: 'eu'} INTO people");
    await tools.ok("restore whole --server.database shop");
    expect(await Promise.all(NAMES.map((name) => contents(shop, name)))).toEqual(before);
    const clerk = shop.with(basicAuthorization("clerk", "pw"));
    expect((await clerk.get("/_api/collection/orders")).status).toBe(403);
  });

  test("needs an administrator to restore", async () => {
    const clerk = inDatabase("shop").with(basicAuthorization("clerk", "pw"));
    for (const path of ["document/lines?", "import?collection=lines&type=auto&"]) {
      expect((await clerk.post(`/_api/${path}isRestore=true`, {})).status).toBe(403);
    }
    const line = "restore whole --server.database shop --server.username clerk --server.password pw";
    expect(await tools.run(line)).toEqual(ended(1, "needs an administrator"));
  });

  const data = `${stemOf("orders")}.data.json.gz`;
  const damages: { name: string; says: string; damage(): void }[] = [
    {
      name: "half a file",
      says: "cut short",
      damage: () => tools.save({ [`damaged/${data}`]: readFileSync(tools.path("whole", data)).subarray(0, 200) }),
    },
    { name: "a lost data file", says: "0 documents of 30", damage: () => rmSync(tools.path("damaged", data)) },
    {
      name: "a lost collection",
      says: "lacks the structure of 'tickets'",
      damage: () => rmSync(tools.path("damaged", `${stemOf("tickets")}.structure.json`)),
    },
    { name: "a lost manifest", says: "lacks its dump.json", damage: () => rmSync(tools.path("damaged/dump.json")) },
    {
      name: "a later format",
      says: "has format 2",
      damage: () => tools.save({ "damaged/dump.json": { zutano: { format: 2 } } }),
    },
    { name: "encryption", says: "is encrypted", damage: () => tools.save({ "damaged/ENCRYPTION": "aes-256-ctr" }) },
  ];
  test.each(damages)("with $name is refused before anything is dropped", async ({ says, damage }) => {
    const idOfOrders = async (): Promise<unknown> =>
      (await inDatabase("shop2").ok("GET", "/_api/collection/orders")).id;
    const id = await idOfOrders();
    cpSync(tools.path("whole"), tools.path("damaged"), { recursive: true });
    damage();
    expect(await tools.run("restore damaged --server.database shop2")).toEqual(ended(1, says));
    expect(await idOfOrders()).toBe(id);
    rmSync(tools.path("damaged"), { recursive: true });
  });

  test("that is killed never looks whole", async () => {
    const [coordinator] = cluster.coordinators;
    coordinator?.pause();
    const dump = tools.start("dump killed --server.database shop");
    try {
      await dump.until(
        "its directory",
        () => existsSync(tools.path("killed")) && readdirSync(tools.path("killed")).length > 0,
      );
      await dump.kill();
    } finally {
      coordinator?.resume();
    }
    expect(await tools.run("restore killed")).toEqual(ended(1, "cut short"));
  });

  test("that fails leaves the one that it was to replace", async () => {
    const before = readdirSync(tools.path("whole"));
    expect(await tools.run("dump whole --overwrite --server.database shop --collection lines")).toEqual(
      ended(1, "distributed like 'orders'"),
    );
    expect(readdirSync(tools.path("whole"))).toEqual(before);
  });

  test("of all databases brings back databases, and users with their passwords, tokens and grants", async () => {
    const root = cluster.client();
    const { token } = await root.ok("POST", "/_api/token/clerk", { name: "till" });
    const only = "--all-databases true --collection _users --collection tickets";
    await tools.ok(`dump all ${only} --split-files --envelope --compress-output false`);
    expect(statSync(tools.path("all/_system", `${stemOf("_users")}.data.json`)).mode & 0o077).toBe(0);
    await root.ok("DELETE", "/_api/user/clerk");
    await root.ok("DELETE", "/_api/database/shop2");
    await tools.ok("restore all --all-databases --create-database --include-system-collections");
    expect(await query(inDatabase("shop2"), "RETURN LENGTH(tickets)")).toEqual([5]);
    for (const password of ["pw", String(token)]) {
      const clerk = inDatabase("shop").with(basicAuthorization("clerk", password));
      const statuses = await Promise.all(
        ["lines", "orders"].map(async (name) => (await clerk.get(`/_api/collection/${name}`)).status),
      );
      expect(statuses).toEqual([200, 403]);
    }
  });

  test("without a password does not remove one", async () => {
    const user = { user: "clerk", authData: { simple: { method: "scrypt", hash: "" } } };
    expect(await cluster.client().ok("PUT", "/_admin/restore/user", user)).toMatchObject({ password: "kept" });
    const costly = { ...user, authData: { simple: { method: "scrypt", hash: "scrypt$1073741824$8$1$a$b" } } };
    expect((await cluster.client().put("/_admin/restore/user", costly)).status).toBe(400);
  });
});

describe("a dump of ArangoDB's", () => {
  const structure = (name: string, type: number, indexes: Json[] = []): Json => ({
    indexes,
    parameters: {
      name,
      type,
      keyOptions: { type: "traditional", lastValue: 0 },
      numberOfShards: 1,
      replicationFactor: 1,
      shardKeys: ["_key"],
      shards: {},
    },
  });
  const ROADS = { name: "map", edgeDefinitions: [{ collection: "roads", from: ["towns"], to: ["towns"] }] };
  const FAR_AHEAD = 8e15;

  beforeAll(() =>
    tools.save({
      "theirs/ENCRYPTION": "none",
      "theirs/dump.json": { database: "atlas", useEnvelope: false, useVPack: false },
      "theirs/towns.structure.json": structure("towns", 2, [
        { id: "7", type: "hash", fields: ["land"] },
        { id: "8", type: "geo", fields: ["at"] },
      ]),
      "theirs/towns.0.data.json.gz": gzipSync(jsonLines({ _key: "bonn", _id: "towns/bonn", _rev: "_a", land: "de" })),
      "theirs/towns.1.data.vpack.gz": gzipSync(pack(JSON.stringify([{ _key: `${FAR_AHEAD}`, land: "fr" }]))),
      "theirs/roads.structure.json": structure("roads", 3),
      "theirs/roads.data.json": jsonLines(
        { type: 2301, key: "a1", data: { _from: "towns/bonn", _to: "towns/bonn" } },
        { type: 2302, key: "a1" },
        { type: 2301, key: "a2", data: { _from: "towns/bonn", _to: "towns/bonn" } },
        { type: 2300, data: { _key: "a2", _from: "towns/bonn", _to: `towns/${FAR_AHEAD}` } },
      ),
      "theirs/_graphs.structure.json": structure("_graphs", 2),
      "theirs/_graphs.data.json": jsonLines({ _key: "map", edgeDefinitions: ROADS.edgeDefinitions }),
      "theirs/_users.structure.json": structure("_users", 2),
      "theirs/_users.data.json": jsonLines(
        ...["root", "guide"].map((user) => ({
          _key: user,
          user,
          authData: { active: true, simple: { method: "sha256", salt: "00", hash: "00" } },
          databases: { "*": { permissions: { read: true, write: user === "root" } } },
        })),
      ),
      "theirs/search.view.json": {
        name: "search",
        type: "arangosearch",
        links: { towns: { includeAllFields: true, version: 1 } },
      },
    }),
  );

  test("is restored, and what cannot be is named", async () => {
    const { code, output } = await tools.run("restore theirs --include-system-collections");
    expect([code, output.match(/(?<=not restored: )the \w+/g)]).toEqual([2, ["the geo", "the password"]]);
    const system = cluster.client();
    expect(await query(system, "FOR v, e IN OUTBOUND 'towns/bonn' GRAPH 'map' RETURN [e._key, v.land]")).toEqual([
      ["a2", "fr"],
    ]);
    expect(await query(system, "FOR t IN search SEARCH t._key == 'bonn' RETURN t._id")).toEqual(["towns/bonn"]);
    expect(Number((await system.ok("POST", "/_api/document/towns", {}))._key)).toBeGreaterThan(FAR_AHEAD);
    expect(await system.ok("GET", "/_api/user/guide/database/shop")).toMatchObject({ result: "ro" });
    expect((await new Client(system.url, basicAuthorization("guide", "")).get("/_api/version")).status).toBe(401);
  });

  test("of a cluster replaces a collection by all its documents, and by no fewer", async () => {
    const store = await newDatabase("store");
    const data = `cluster/${stemOf("items")}.data.json.gz`;
    const restore = "restore cluster --server.database store --collection items";
    tools.save({
      "cluster/items.structure.json": structure("items", 2),
      [data]: gzipSync(jsonLines({ _key: "a" }, { _key: "b" })),
    });
    await tools.ok(restore);
    expect(await contents(store, "items")).toBe('{"_key":"a"}\n{"_key":"b"}');
    rmSync(tools.path(data));
    expect(await tools.run(restore)).toEqual(ended(1, "would lose its 2 documents"));
    tools.save({ [data]: gzipSync(jsonLines({ _key: "a" }, { _key: "a" })) });
    expect(await tools.run(restore)).toEqual(ended(1, "with the same key"));
  });

  test("goes into a SmartGraph that was made beforehand", async () => {
    const atlas = await newDatabase("atlas");
    await atlas.ok("POST", "/_api/gharial", { ...ROADS, options: { smartGraphAttribute: "land", numberOfShards: 3 } });
    await tools.ok("restore theirs --server.database atlas --collection towns,roads --create-collection false");
    const inbound = `FOR v, e IN INBOUND 'towns/fr:${FAR_AHEAD}' GRAPH 'map' RETURN [v._key, e._key]`;
    expect(await query(atlas, inbound)).toEqual([["de:bonn", "de:a2:fr"]]);
    expect((await atlas.ok<{ result: Json[] }>("GET", "/_api/collection")).result).toHaveLength(2);
  });

  test("of an EnterpriseGraph keeps its keys, or else fills one, whose own dump then keeps every key", async () => {
    const smart = (name: string, type: number, more: Json): Json => ({
      indexes: [],
      parameters: { name, type, isSmart: true, numberOfShards: 3, replicationFactor: 1, ...more },
    });
    const towns = ["bonn", "de:kiel", `${FAR_AHEAD}`];
    const roads = towns.map((key, n) => ({ _key: `a${n}:${n}:b0`, _from: `towns/${key}`, _to: "towns/de:kiel" }));
    tools.save({
      "spread/towns.structure.json": smart("towns", 2, { shardingStrategy: "enterprise-hex-smart-vertex" }),
      "spread/towns.data.json": jsonLines(...towns.map((_key) => ({ _key }))),
      "spread/roads.structure.json": smart("roads", 3, { shardKeys: ["_key:"], distributeShardsLike: "towns" }),
      "spread/_from_roads.data.json": jsonLines(...roads),
      "spread/_to_roads.data.json": jsonLines(...roads),
      "spread/_graphs.structure.json": structure("_graphs", 2),
      "spread/_graphs.data.json": jsonLines({ _key: "map", isSmart: true, edgeDefinitions: ROADS.edgeDefinitions }),
    });
    await tools.ok("restore spread --server.database plain --create-database");
    const plain = inDatabase("plain");
    expect(await plain.ok("GET", "/_api/gharial/map")).toMatchObject({ graph: { isSmart: false } });
    expect(await query(plain, "FOR e IN roads SORT e._key RETURN e._key")).toEqual(roads.map(({ _key }) => _key));

    await inDatabase("_system").ok("POST", "/_api/database", { name: "spread" });
    const map = { name: "map", isSmart: true, edgeDefinitions: ROADS.edgeDefinitions, options: { numberOfShards: 3 } };
    await inDatabase("spread").ok("POST", "/_api/gharial", map);
    await tools.ok("restore spread --server.database spread");
    await tools.ok("dump respread --server.database spread");
    await tools.ok("restore respread --server.database respread --create-database --number-of-shards 5");

    const db = inDatabase("respread");
    expect(await db.ok("GET", "/_api/gharial/map")).toMatchObject({ graph: { isSmart: true, numberOfShards: 5 } });
    expect(await contents(db, "roads")).toBe(await contents(inDatabase("spread"), "roads"));
    const inbound =
      "FOR v, e IN INBOUND 'towns/de:kiel' GRAPH 'map' SORT v._key RETURN [v._key, SPLIT(e._key, ':')[2]]";
    expect(await query(db, inbound)).toEqual([
      [`${FAR_AHEAD}`, "2"],
      ["bonn", "0"],
      ["de:kiel", "1"],
    ]);
    expect(Number((await db.ok("POST", "/_api/document/towns", {}))._key)).toBeGreaterThan(FAR_AHEAD);
  });
});
