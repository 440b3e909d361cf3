/** A small database with one of each thing that is stored, and the queries that read it all back. */
import { setTimeout } from "node:timers/promises";
import { basicAuthorization, type Client } from "../support/client.ts";

export const ROOT_PASSWORD = "root's sample password";
export const READER = basicAuthorization("reader", "the reader's sample password");

/** Between them they reach every kind of index key, and values that JSON.parse would change. */
const VALUES = [
  ...["null", "false", "true", "-1e300", "-2.5", "0", "0.1", "7", "9007199254740993", "1e300"],
  ...['""', '"Role"', '"role"', '"rôle"', '"Ω"', '"東京"', '"🥑"', JSON.stringify("long ".repeat(1000))],
  ...["[]", '[1,"a"]', '{"__proto__":1}', '{"a":{"b":null}}'],
];

/** Their keys changed with format 2. The long ones lie on both sides of the length at which a key is cut. */
const WORDS = [
  ...[
    "تو",
    "پل",
    "آب",
    "เก",
    "กา",
    "ขา",
    "さる",
    "イヌ",
    "いぬ",
    "한국",
    "Әже",
    "Юг",
    "★",
    "é",
    "e\u0301",
    "Straße",
    "ant",
  ],
  ...["ท".repeat(640), "ı".repeat(500), "ア".repeat(3000), { تو: 1, پل: ["イヌ", -0.5] }],
];

const COLLECTIONS = [
  { name: "words" },
  { name: "loans", type: 3 },
  { name: "values", numberOfShards: 3 },
  { name: "customers", numberOfShards: 2, shardKeys: ["country"], keyOptions: { type: "padded" } },
  {
    name: "orders",
    distributeShardsLike: "customers",
    shardKeys: ["country"],
    schema: { rule: { required: ["price"] } },
    computedValues: [{ name: "gross", expression: "RETURN @doc.price * 2", overwrite: true }],
  },
  { name: "tickets", keyOptions: { type: "autoincrement" } },
  { name: "countries", replicationFactor: "satellite" },
  { name: "posts" },
];

const INDEXES = [
  ["words", { type: "persistent", name: "byWord", fields: ["word"], unique: true }],
  ["words", { type: "persistent", name: "byKin", fields: ["kin[*]"], storedValues: ["n"] }],
  ["words", { type: "ttl", name: "wordExpiry", fields: ["until"], expireAfter: 0 }],
  ["values", { type: "persistent", name: "byValue", fields: ["value"], storedValues: ["rank"] }],
  ["customers", { type: "persistent", name: "byEmail", fields: ["country", "email"], unique: true }],
  ["customers", { type: "persistent", name: "byTag", fields: ["tags[*]"], sparse: true }],
  ["posts", { type: "persistent", name: "bySlug", fields: ["slug"], unique: true }],
  ["orders", { type: "ttl", name: "expiry", fields: ["until"], expireAfter: 0 }],
] as const;

const STATEMENTS = [
  `LET words = ${JSON.stringify(WORDS)} FOR n IN 0..LENGTH(words) - 1
     INSERT { n, word: words[n], kin: SLICE(words, n, 3), until: n % 2 ? "9000-01-01" : words[n] } INTO words`,
  `FOR w IN words FILTER w.n < 9 INSERT { n: w.n, _from: CONCAT(w.word, "/a"), _to: "words/a" } INTO loans`,
  `FOR w IN words FILTER w.n < 3 UPDATE w WITH { kin: PUSH(w.kin, "ไก่") } IN words`,
  `FOR code IN ["ar", "mx", "pe"] INSERT { _key: code, name: UPPER(code) } INTO countries`,
  `FOR n IN 1..12 INSERT { n, country: ["ar", "mx", "pe"][n % 3], email: CONCAT(n, "@example.com"), tags: [n % 2, "all"] } INTO customers`,
  `FOR c IN customers INSERT { country: c.country, customer: c.n, price: c.n, until: "9000-01-01" } INTO orders`,
  `FOR o IN orders FILTER o.customer > 9 REMOVE o IN orders`,
  `FOR o IN orders FILTER o.customer < 3 UPDATE o WITH { price: 100 } IN orders`,
  `FOR n IN 1..3 INSERT { n } INTO tickets`,
  `FOR key IN ["eu:a", "eu:b", "us:c"] INSERT { _key: key, region: LEFT(key, 2) } INTO people`,
  `FOR pair IN [["eu:a", "eu:b"], ["eu:b", "us:c"]]
     INSERT { _from: CONCAT("people/", pair[0]), _to: CONCAT("people/", pair[1]) } INTO knows`,
  `FOR n IN 1..9 INSERT { _key: CONCAT("p", n), slug: CONCAT("s", n), text: REPEAT("Running dogs ", n % 3) } INTO posts`,
  `FOR key IN ["a", "b:c", "d"] INSERT { _key: key } INTO towns`,
  `FOR pair IN [["a", "b:c"], ["b:c", "d"]]
     INSERT { _from: CONCAT("towns/", pair[0]), _to: CONCAT("towns/", pair[1]) } INTO roads`,
];

const hinted = (index: string): string => `OPTIONS { indexHint: "${index}", forceIndexHint: true }`;

export const QUERIES = [
  ...["values", "customers", "orders", "tickets", "countries", "people", "knows"].map(
    (name) => `FOR d IN ${name} SORT d._key RETURN UNSET(d, "_rev")`,
  ),
  // These find nothing unless the hash, the encoding of keys and the collation are what they were.
  `FOR rank IN 0..${VALUES.length - 1} RETURN DOCUMENT("values", CONCAT("v", rank)).rank`,
  `FOR a IN values FOR b IN values ${hinted("byValue")} FILTER b.value == a.value SORT a.rank RETURN b.rank`,
  `FOR d IN values ${hinted("byValue")} SORT d.value RETURN d.rank`,
  `FOR c IN customers ${hinted("byEmail")} FILTER c.country == "mx" AND c.email == "4@example.com" RETURN c.n`,
  `FOR c IN customers ${hinted("byTag")} FILTER 1 IN c.tags SORT c.n RETURN c.n`,
  `FOR a IN words FOR b IN words ${hinted("byWord")} FILTER b.word == a.word SORT a.n RETURN b.n`,
  `FOR a IN words FOR b IN words ${hinted("byKin")} FILTER a.word IN b.kin SORT a.n, b.n RETURN b.n`,
  `FOR d IN words ${hinted("byWord")} SORT d.word RETURN d.n`,
  `FOR w IN words FOR e IN loans FILTER e._from == CONCAT(w.word, "/a") SORT w.n RETURN e.n`,
  `FOR d IN words SORT NOOPT(d.word) RETURN d.n`,
  `FOR v IN 1..2 OUTBOUND "people/eu:a" GRAPH "friends" RETURN v._key`,
  `FOR v IN 1..2 INBOUND "people/us:c" GRAPH "friends" RETURN v._key`,
  `FOR v IN 1..2 INBOUND "towns/d" GRAPH "map" RETURN v._key`,
  `FOR n IN 1..9 FOR p IN posts ${hinted("bySlug")} FILTER p.slug == CONCAT("s", n) SORT n RETURN DOCUMENT(p._id).slug`,
  `FOR p IN found SEARCH ANALYZER(PHRASE(p.text, "run dog"), "stems") SORT BM25(p) DESC, p._key RETURN p._key`,
];

export async function writeSample(root: Client): Promise<void> {
  await root.ok("POST", "/_api/database", { name: "sample" });
  await root.ok("POST", "/_api/user", { user: "reader", passwd: "the reader's sample password" });
  await root.ok("PUT", "/_api/user/reader/database/sample", { grant: "ro" });
  const client = root.inDatabase("sample");
  // From its first reader on, the feed keeps the schema's history in the Plan.
  await client.ok("GET", "/_api/changes");
  for (const collection of COLLECTIONS) await client.ok("POST", "/_api/collection", collection);
  for (const [name, index] of INDEXES) await client.ok("POST", `/_api/index?collection=${name}`, index);
  await client.ok("POST", "/_api/gharial", {
    name: "friends",
    isSmart: true,
    edgeDefinitions: [{ collection: "knows", from: ["people"], to: ["people"] }],
    options: { smartGraphAttribute: "region", numberOfShards: 3 },
  });
  await client.ok("POST", "/_api/gharial", {
    name: "map",
    isSmart: true,
    edgeDefinitions: [{ collection: "roads", from: ["towns"], to: ["towns"] }],
    options: { numberOfShards: 3 },
  });
  const stems = { name: "stems", type: "text", properties: { locale: "en", stopwords: [] } };
  await client.ok("POST", "/_api/analyzer", { ...stems, features: ["frequency", "norm", "position"] });
  const links = { posts: { fields: { text: { analyzers: ["stems"] } } } };
  await client.ok("POST", "/_api/view", { name: "found", type: "arangosearch", links });
  await client.ok("POST", "/_api/document/values", { _key: "truncated" });
  await client.ok("PUT", "/_api/collection/values/truncate");
  await client.ok("POST", "/_api/document/words", { word: "ลบ", kin: ["ลบ", "حذف"] });
  await client.ok("PUT", "/_api/collection/words/truncate");
  for (const [rank, value] of VALUES.entries())
    await client.ok("POST", "/_api/document/values", `{"_key":"v${rank}","rank":${rank},"value":${value}}`);
  for (const query of STATEMENTS) await client.ok("POST", "/_api/cursor", { query });
  // Its unique index becomes a global one, and its old shard is still kept when the cluster stops.
  const reshard = { database: "sample", collection: "posts", numberOfShards: 3 };
  const { id } = await root.ok<{ id: string }>("POST", "/_admin/cluster/reshard", reshard);
  while ((await root.ok("GET", `/_admin/cluster/queryAgencyJob?id=${id}`)).status === "Pending") await setTimeout(100);
}

/** The JSON text of the one result of `RETURN (query)`, in which 64-bit integers are still whole. */
export async function answerTo(client: Client, query: string): Promise<string> {
  const body = { query: `RETURN JSON_STRINGIFY((${query}))` };
  return (await client.ok<{ result: [string] }>("POST", "/_api/cursor", body)).result[0];
}
