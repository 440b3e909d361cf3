/** The requests and dumps of the `heavy-requests` drill, and the collections that they work on. */
import type { Client, Json } from "../support/client.ts";
import { importDocuments } from "../support/people.ts";

/** A string is sent as it is, and anything else as JSON. */
export type Call = readonly [method: string, path: string, body: unknown];

export interface HeavyRequest {
  readonly name: string;
  /** It is not measured. */
  readonly before?: () => Call;
  readonly call: () => Call;
  /** For the status, a space, and the start of the body. */
  readonly answer: RegExp;
}

/** A dump of one document, which is past a limit that restores are exempt from. */
export interface HeavyDump {
  readonly name: string;
  readonly indexes: readonly Json[];
  readonly document: () => string;
  /** Its collection exists with those indexes, and has to stay. */
  readonly refills?: boolean;
}

export const TWO_COPIES = { numberOfShards: 6, replicationFactor: 2 };

const ITEMS = 20_000;
const MILLION = 1_000_000;
const TAGGED = 5000;

const INDEXES: Readonly<Record<string, readonly Json[]>> = {
  items: [
    { fields: ["a"] },
    { fields: ["b", "c", "a"] },
    { fields: ["tags[*]"] },
    { fields: ["_key", "a"], unique: true },
  ],
  links: [],
  documents: [{ fields: ["n"] }],
  tagged: [{ fields: ["tags[*]"] }],
  scratch: [],
  oversized: [{ fields: ["tags[*]"] }],
  "oversized-unique": [{ fields: ["tags[*]"], unique: true, deduplicate: false }],
};

export async function prepareCollections(client: Client): Promise<void> {
  for (const [name, indexes] of Object.entries(INDEXES)) {
    const shape = name === "oversized-unique" ? { ...TWO_COPIES, numberOfShards: 1 } : TWO_COPIES;
    await client.ok("POST", "/_api/collection", { name, type: name === "links" ? 3 : 2, ...shape });
    for (const index of indexes)
      await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", ...index });
  }
  // Every other `a` is a fraction, which no range of whole numbers matches.
  const item = (n: number) => ({
    _key: `k${n}`,
    a: n % 2 ? n : n + 0.5,
    b: n % 100,
    c: n % 7,
    tags: [n, -n],
    plain: n,
  });
  await importDocuments(client, "items", ITEMS, item);
  await importDocuments(client, "links", ITEMS, (n) => ({ _from: `items/k${n}`, _to: `items/k${(n % ITEMS) + 1}` }));
}

function listOf<T>(length: number, make: (n: number) => T): T[] {
  return Array.from({ length }, (_, index) => make(index + 1));
}

/** From 1 to `length`, out of order. */
const shuffled = (length: number): number[] => listOf(length, (n) => ((n * 7919) % length) + 1);
const keys = (length: number, prefix = ""): string[] => shuffled(length).map((n) => `${prefix}k${n}`);
const wide = (count: number, prefix = "a"): string => `{${listOf(count, (n) => `"${prefix}${n}":1`).join()}}`;
const tagged = (): Json[] => listOf(TAGGED, (n) => ({ _key: `t${n}`, tags: listOf(100, (i) => `tag${n * i}`) }));

const DONE = /^20[012] (?!.*"error":true)/;
const TOO_LARGE = /"errorNum":1216/;
/** What one expression cannot finish in its time is refused, so these depend on the machine. */
const DONE_OR_REFUSED = /^201 |"errorNum":(32|1216|1500)/;

function query(name: string, text: string, answer: number | RegExp, bindVars: () => Json = () => ({})): HeavyRequest {
  return {
    name,
    call: () => ["POST", "/_api/cursor", { query: text, bindVars: bindVars() }],
    answer: typeof answer === "number" ? new RegExp(`^201 {"result":\\[${answer}\\]`) : answer,
  };
}

const COUNT = "COLLECT WITH COUNT INTO n RETURN n";

function filter(name: string, condition: string, count: number, list?: () => unknown): HeavyRequest {
  return query(name, `FOR d IN items FILTER ${condition} ${COUNT}`, count, () => (list ? { list: list() } : {}));
}

const store = (key: string, attributes: string, options = ""): Call => [
  "POST",
  `/_api/document/documents?overwriteMode=replace${options}`,
  `{"_key":"${key}",${attributes.slice(1)}`,
];

/** The life of a document with more index entries than a client may give one. Each load builds on the one before. */
function oversized(collection: string, count: number): HeavyRequest[] {
  const path = `/_api/document/${collection}`;
  const tags = (offset: number): number[] => shuffled(count).map((n) => n + offset);
  const calls: Record<string, () => Call> = {
    restoring: () => ["POST", `${path}?isRestore=true`, { _key: "old", tags: tags(0) }],
    patching: () => ["PATCH", `${path}/old`, { note: 1 }],
    replacing: () => ["PUT", `${path}/old`, { tags: tags(count / 2) }],
    removing: () => ["DELETE", path, ["old"]],
  };
  const what = `a document of ${count.toLocaleString("en")} entries in '${collection}'`;
  return Object.entries(calls).map(([verb, call]) => ({ name: `Entries: ${verb} ${what}`, call, answer: DONE }));
}

export const HEAVY_REQUESTS: readonly HeavyRequest[] = [
  filter("Index: a range", "d.a IN 1..3000000", ITEMS / 2),
  filter("Index: RANGE()", "d.a IN RANGE(1, 3000000)", ITEMS / 2),
  filter("Index: RANGE() with a step", "d.a IN RANGE(1, 3000000, 2)", ITEMS / 2),
  filter("Index: a range that finds nothing", "d.a IN 100000..1e15", 0),
  filter("Index: 2 million bound numbers", "d.a IN @list", ITEMS / 2, () => shuffled(2 * MILLION)),
  filter("Index: ANY ==", "@list ANY == d.a", ITEMS / 2, () => shuffled(MILLION)),
  filter("Index: a product of three lists", "d.b IN 0..1e6 && d.c IN @list && d.a IN @list", 8571, () =>
    shuffled(100_000),
  ),
  filter("Index: an array index", "@list ANY IN d.tags", ITEMS, () => shuffled(MILLION)),
  filter("Index: an OR", "d.a IN 1..3000000 || d._key IN @list", ITEMS, () => keys(500_000)),
  filter("Index: a million keys", "d._key IN @list", ITEMS, () => keys(MILLION)),
  filter("Index: ids", "d._id IN @list", ITEMS, () => keys(500_000, "items/")),
  filter("Index: one huge value", "d.a == @list", 0, () => shuffled(2 * MILLION)),
  query("Index: a literal", `FOR d IN items FILTER d.a IN [${shuffled(500_000)}] ${COUNT}`, ITEMS / 2),
  query("Index: a LET", `LET r = 1..3000000 FOR d IN items FILTER d.a IN r ${COUNT}`, ITEMS / 2),
  query("Index: a subquery", `LET r = (FOR i IN 1..2e6 RETURN i) FOR d IN items FILTER d.a IN r ${COUNT}`, ITEMS / 2),
  query("Index: outer rows", `FOR i IN 1..4 LET r = i..1e6 FOR d IN items FILTER d.a IN r ${COUNT}`, 2 * ITEMS - 4),
  query("Index: edges", `FOR e IN links FILTER e._from IN @list ${COUNT}`, ITEMS, () => ({
    list: keys(500_000, "items/"),
  })),
  query("Index: more than fits", `FOR d IN items FILTER d.a IN @list ${COUNT}`, /"errorNum":32/, () => ({
    list: listOf(20 * MILLION, () => 0),
  })),
  filter("No index: NOT IN", "d.plain NOT IN @list", 0, () => shuffled(2 * MILLION)),
  filter("No index: a computed list", "d.plain IN @list[*].id", ITEMS, () => listOf(300_000, (id) => ({ id }))),
  filter("No index: POSITION()", "POSITION(@list, d._key)", ITEMS, () => keys(MILLION)),
  filter("No index: a bound object", "@list[d._key]", ITEMS, () =>
    Object.fromEntries(keys(400_000).map((key) => [key, 1])),
  ),

  query("DOCUMENT() of a million keys", "RETURN LENGTH(DOCUMENT(items, @list))", ITEMS, () => ({
    list: keys(MILLION),
  })),
  query("Traversal: many starts", `FOR s IN @list FOR v IN OUTBOUND s links ${COUNT}`, ITEMS, () => ({
    list: keys(200_000, "items/"),
  })),
  query(
    "Traversal: a long list in a filter",
    `FOR v, e, p IN 1..100 OUTBOUND "items/k1" links FILTER p.edges[*]._to ALL IN @list ${COUNT}`,
    100,
    () => ({ list: keys(500_000, "items/") }),
  ),
  query("One huge result", "RETURN (FOR d IN items FOR i IN 1..50 RETURN d)", DONE),
  query(
    "One huge group",
    "FOR d IN items FOR i IN 1..40 COLLECT k = 1 INTO members = d RETURN members",
    DONE_OR_REFUSED,
  ),
  ...[
    "SORTED(@list)",
    "UNIQUE(@list)",
    "INTERSECTION(@list, @list)",
    "ZIP(@list, @list)",
    "CONCAT_SEPARATOR(',', @list)",
    "JSON_PARSE(JSON_STRINGIFY(@list))",
  ].map((call) =>
    query(`Function: ${call}`, `RETURN LENGTH(${call})`, DONE_OR_REFUSED, () => ({ list: keys(3 * MILLION) })),
  ),
  query("Function: on every shard", "FOR d IN items FILTER d.a < 30 RETURN LENGTH(UNIQUE(d.b..5e5))", DONE_OR_REFUSED),
  query("Function: a huge range on every shard", "FOR d IN items RETURN LENGTH(REVERSE(d.b..5e7))", DONE_OR_REFUSED),
  {
    name: "Reading a million keys",
    call: () => ["PUT", "/_api/document/items?onlyget=true", keys(MILLION)],
    answer: /^200/,
  },

  {
    name: "Document: a patch of 1.2 million attributes",
    before: () => store("patched", wide(1)),
    call: () => ["PATCH", "/_api/document/documents/patched", wide(1_200_000)],
    answer: TOO_LARGE,
  },
  {
    name: "Document: a patch at the limit",
    before: () => store("patched", wide(130_000)),
    call: () => ["PATCH", "/_api/document/documents/patched", wide(130_000)],
    answer: DONE,
  },
  {
    name: "Document: a patch that would pass the limit",
    before: () => store("patched", wide(130_000)),
    call: () => ["PATCH", "/_api/document/documents/patched", wide(130_000, "b")],
    answer: TOO_LARGE,
  },
  {
    name: "Document: a patch beside a million numbers",
    before: () => store("numbers", JSON.stringify({ list: shuffled(MILLION) })),
    call: () => ["PATCH", "/_api/document/documents/numbers", { n: 1 }],
    answer: DONE,
  },
  query("Document: made by AQL", "INSERT ZIP(@list, @list) INTO documents", /"errorNum":(1216|1500)/, () => ({
    list: keys(600_000),
  })),
  {
    name: "Document: 24 at the limit, in one batch",
    call: () => ["POST", "/_api/document/documents?silent=true", `[${listOf(24, () => wide(130_000))}]`],
    answer: DONE,
  },
  query(
    "Document: patching those by AQL",
    "FOR d IN documents FILTER d.a1 UPDATE d WITH { n: 2 } IN documents",
    DONE_OR_REFUSED,
  ),
  {
    name: "Document: reading a restored one of 1.2 million attributes",
    before: () => ["POST", "/_api/document/scratch?isRestore=true", `{"_key":"old",${wide(1_200_000).slice(1)}`],
    call: () => ["POST", "/_api/cursor", { query: "FOR d IN scratch RETURN d" }],
    answer: /^201/,
  },
  { name: "Document: replacing that", call: () => ["PUT", "/_api/document/scratch/old", { n: 1 }], answer: DONE },

  {
    name: "Tags: 5,000 documents with 100 each",
    call: () => ["POST", "/_api/document/tagged", tagged()],
    answer: DONE,
  },
  {
    name: "Tags: removing them",
    call: () => ["DELETE", "/_api/document/tagged", listOf(TAGGED, (n) => `t${n}`)],
    answer: DONE,
  },
  {
    ...query("Tags: removing them by AQL", "FOR d IN tagged REMOVE d IN tagged", DONE),
    before: () => ["POST", "/_api/document/tagged", tagged()],
  },
  ...oversized("oversized", MILLION),
  ...oversized("oversized-unique", 300_000),
];

export const HEAVY_DUMPS: readonly HeavyDump[] = [
  {
    name: "Restore: a document of 1.2 million attributes",
    indexes: [{ type: "persistent", fields: ["a1"] }],
    document: () => `{"_key":"old",${wide(1_200_000).slice(1)}`,
  },
  ...[30_000, 100_000, MILLION].map((count) => ({
    name: `Restore: a document of ${count.toLocaleString("en")} index entries`,
    indexes: [{ type: "persistent", fields: ["tags[*]"] }],
    document: () => JSON.stringify({ _key: "old", tags: shuffled(count) }),
  })),
  {
    name: "Restore: a refill with a document of 300,000 index entries",
    indexes: [{ type: "persistent", fields: ["tags[*]"] }],
    document: () => JSON.stringify({ _key: "old", tags: shuffled(300_000) }),
    refills: true,
  },
];
