/** Analyzers as part of a database: over HTTP, in queries, in the feed and in dumps. Their tokens have unit tests. */
import { beforeAll, expect, test } from "vitest";
import { stemOf } from "../../cli/data/dump-format.ts";
import { basicAuthorization, type Json } from "../support/client.ts";
import { DataTools } from "../support/data-tools.ts";
import { pageOf, tickNow } from "../support/feed.ts";
import { useCluster } from "../support/fixtures.ts";
import { fails, gives } from "./query-steps.ts";
import { type Step, tell } from "./stories.ts";

const PASSWORD = "root's own";
const PATH = "/_api/analyzer";
const cluster = useCluster({ dbservers: 2, coordinators: 2, rootPassword: PASSWORD });
const tools = new DataTools(cluster, PASSWORD);

const splitting = (name: string, delimiter: string): Json => ({ name, type: "delimiter", properties: { delimiter } });
const create = (body: Json, status = 201, errorNum?: number): Step => ({
  send: `POST ${PATH}`,
  body,
  status,
  errorNum,
});
const inShop = (step: Step): Step => ({ ...step, send: step.send.replace(" ", " /_db/shop") });
const asReader = (step: Step): Step => ({ ...inShop(step), headers: basicAuthorization("reader", "pw") });

beforeAll(async () => {
  const root = cluster.client();
  await root.ok("POST", "/_api/database", { name: "shop" });
  await root.ok("POST", "/_api/user", { user: "reader", passwd: "pw" });
  await root.ok("PUT", "/_api/user/reader/database/shop", { grant: "ro" });
});

test("those that are listed are those that TOKENS takes", async () => {
  const { result } = await cluster.client().ok<{ result: { name: string }[] }>("GET", PATH);
  const bindVars = { names: result.map(({ name }) => name) };
  const query = "FOR name IN @names RETURN TOKENS('x', name)";
  expect((await cluster.client().ok("POST", "/_api/cursor", { query, bindVars })).result).toEqual(
    Array(13).fill(["x"]),
  );
});

const ON_SHARDS = [
  "FOR d IN $c FILTER 'a' IN TOKENS(d.text, '$c') RETURN d._key",
  "FOR d IN $c FILTER 'a' IN TOKENS(d.text, d.analyzer) RETURN d._key",
];

tell(cluster, [
  {
    name: "an analyzer is made once, read and removed",
    steps: [
      { ...create(splitting("$c", ",")), is: { ...splitting("_system::$c", ","), features: [] } },
      create(splitting("_system::$c", ","), 200),
      create(splitting("$c", ";"), 400, 10),
      { send: `GET ${PATH}/$c`, status: 200, has: splitting("_system::$c", ",") },
      { send: `GET ${PATH}`, status: 200, says: '"_system::$c"' },
      gives("FOR a IN _analyzers FILTER a.name == '$c' RETURN a.properties", [{ delimiter: "," }]),
      { send: "DELETE /_api/document/_analyzers/$c", status: 403, errorNum: 11 },
      { send: `DELETE ${PATH}/$c`, status: 200, has: { name: "_system::$c" } },
      { send: `GET ${PATH}/$c`, status: 404, errorNum: 1202 },
      { send: `DELETE ${PATH}/$c?force=true`, status: 404, errorNum: 1202 },
    ],
  },
  {
    name: "the built-in ones cannot change, and a bad definition is refused",
    steps: [
      { send: `GET ${PATH}/text_de`, status: 200, has: { type: "text", properties: { locale: "de" } } },
      { send: `DELETE ${PATH}/identity`, status: 403, errorNum: 11 },
      create({ name: "identity", type: "identity", features: ["norm", "frequency"] }, 200),
      create(splitting("text_en", ","), 400, 10),
      ...["", "1st", "a b", "x".repeat(255)].map((name) => create(splitting(name, ","), 400, 10)),
      create({ name: "$c", type: "nearest_neighbors" }, 501, 9),
    ],
  },
  {
    name: "a database sees its own and those of _system, and a reader changes none",
    steps: [
      create(splitting("$c", ",")),
      inShop(fails("RETURN TOKENS('a', '$c')", 400, 10)),
      inShop(create(splitting("$c", ";"))),
      asReader(
        gives("FOR name IN ['$c', 'shop::$c', '::$c', '_system::$c'] RETURN TOKENS('a,b;c', name)[0]", [
          "a,b",
          "a,b",
          "a",
          "a",
        ]),
      ),
      asReader({ send: `GET ${PATH}/_system::$c`, status: 200 }),
      asReader(create(splitting("other", ","), 403, 11)),
      asReader({ send: `DELETE ${PATH}/$c`, status: 403, errorNum: 11 }),
      inShop({ send: `DELETE ${PATH}/_system::$c`, status: 403, errorNum: 11 }),
      inShop(create(splitting("_system::other", ","), 403, 11)),
      { send: `GET ${PATH}/shop::$c`, status: 403, errorNum: 11 },
      fails("RETURN TOKENS('a', 'shop::$c')", 400, 10),
    ],
  },
  {
    name: "a cached plan uses the definition of the moment, on the shards too",
    documents: [
      { _key: "comma", text: "a,b", analyzer: "$c" },
      { _key: "semicolon", text: "a;b", analyzer: "::$c" },
    ],
    steps: [
      ...Object.entries({ comma: ",", semicolon: ";" }).flatMap(([key, delimiter]) => [
        create(splitting("$c", delimiter)),
        ...ON_SHARDS.map((query) => gives(query, [key])),
        gives("FOR d IN $c FILTER 'a' IN TOKENS(d.text, @name) RETURN d._key", [key], { bindVars: { name: "$c" } }),
        gives("FOR d IN $c FILTER d._key IN TOKENS(@keys, '$c') RETURN d._key", [key], {
          bindVars: { keys: "comma,x;semicolon" },
        }),
        gives("RETURN CALL('TOKENS', 'a,b;c', '$c')[-1]", [key === "comma" ? "b;c" : "c"]),
        { send: `DELETE ${PATH}/$c`, status: 200 },
      ]),
      ...ON_SHARDS.map((query) => fails(query, 400, 10)),
    ],
  },
  {
    name: "MINHASH_MATCH compares the signatures that MINHASH gives",
    steps: [
      create({ name: "$c", type: "minhash", properties: { numHashes: 9, analyzer: { type: "segmentation" } } }),
      gives("FOR t IN [0.5, 0.6] RETURN MINHASH_MATCH('a b c', 'B C D', t, '$c')", [true, false]),
      gives("RETURN TOKENS('a b a', '$c') == MINHASH(['b', 'a'], 9)", [true]),
    ],
  },
]);

test("the feed tells when one is made and removed", async () => {
  const shop = cluster.client().inDatabase("shop");
  const from = await tickNow(shop);
  await shop.ok("POST", PATH, splitting("told", ","));
  await shop.ok("DELETE", `${PATH}/told`);
  const told = { collection: "_analyzers", key: "told" };
  await expect
    .poll(async () => (await pageOf(shop, `from=${from}`)).changes)
    .toMatchObject([
      { ...told, type: "createAnalyzer", old: null, new: splitting("told", ",") },
      { ...told, type: "dropAnalyzer", old: splitting("told", ","), new: null },
    ]);
});

test("a restore brings the dump's analyzers, also ArangoDB's, and names those that it cannot make", async () => {
  await cluster.client().ok("POST", "/_api/database", { name: "dumped" });
  const database = cluster.client().inDatabase("dumped");
  const query = "FOR a IN _analyzers SORT a.name RETURN CONCAT(a.name, a.properties.delimiter)";
  const listed = async () => (await database.ok("POST", "/_api/cursor", { query })).result;
  await database.ok("POST", PATH, splitting("csv", ","));
  await tools.ok("dump --server.database dumped --output-directory ours");
  await database.ok("DELETE", `${PATH}/csv`);
  await database.ok("POST", PATH, splitting("csv", ";"));
  await tools.ok("restore --server.database dumped --input-directory ours");
  expect(await listed()).toEqual(["csv,"]);

  const documents = [splitting("pipes", "|"), { name: "places", type: "geopoint", properties: {} }];
  const lines = documents.map((each, key) => JSON.stringify({ _key: `${key}`, ...each, features: [], revision: 1 }));
  tools.save({
    [`theirs/${stemOf("_analyzers")}.structure.json`]: { parameters: { name: "_analyzers", type: 2 }, indexes: [] },
    [`theirs/${stemOf("_analyzers")}.data.json`]: `${lines.join("\n")}\n`,
  });
  const { output } = await tools.run("restore --server.database dumped --input-directory theirs");
  expect(output).toContain("not restored: the analyzer 'places'");
  expect(await listed()).toEqual(["csv,", "pipes|"]);
});
