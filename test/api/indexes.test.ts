import { describe, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { ANY_TEXT, type Step, tell } from "./stories.ts";

const cluster = useCluster({ coordinators: 2 });

const LIST = "GET /_api/index?collection=$c";
const INSERT = "POST /_api/document/$c";
const ONE_SHARD = { numberOfShards: 1 };

function create(options: Json, status = 201, errorNum?: number): Step {
  return { send: "POST /_api/index?collection=$c", body: { type: "persistent", ...options }, status, errorNum };
}

function insert(body: Json, errorNum?: number): Step {
  return { send: INSERT, body, status: errorNum === undefined ? 202 : 409, errorNum };
}

function update(key: string, body: Json, errorNum?: number): Step {
  return { ...insert(body, errorNum), send: `PATCH /_api/document/$c/${key}` };
}

const BEGIN: Step = { send: "POST /_api/transaction/begin", body: { collections: { write: "$c" } }, status: 201 };
const within = (transaction: string, step: Step): Step => ({ ...step, headers: { "x-arango-trx-id": transaction } });

describe("an index", () => {
  tell(cluster, [
    {
      name: "is built over existing documents, found by name, and dropped",
      collection: ONE_SHARD,
      documents: [{ a: 1 }, { a: 1 }, { a: 2 }, { a: 2 }],
      steps: [
        {
          ...create({ name: "byA", fields: ["a"], storedValues: ["b"], inBackground: true }),
          has: { isNewlyCreated: true, selectivityEstimate: 0.5, storedValues: ["b"], unique: false, sparse: false },
        },
        { ...create({ type: "hash", fields: ["a"] }, 200), has: { isNewlyCreated: false, name: "byA" } },
        create({ name: "byA", fields: ["b"] }, 409, 1207),
        { send: "GET /_api/index/$c/byA", status: 200, has: { type: "persistent", fields: ["a"] } },
        { send: `${LIST}&withStats=true`, status: 200, has: { indexes: [{ id: "$c/0" }, { figures: {} }] } },
        {
          send: "GET /_api/collection/$c/figures?details=true",
          status: 200,
          has: { figures: { indexes: { count: 2 }, engine: { indexes: [{ count: 4 }, { count: 4 }] } } },
        },
        { send: "DELETE /_api/index/$c/byA", status: 200, has: { id: ANY_TEXT } },
        { send: "GET /_api/index/$c/byA", status: 404, errorNum: 1212 },
        { send: "DELETE /_api/index/$c/0", status: 403, errorNum: 11 },
      ],
    },
    {
      name: "comes with an edge collection",
      collection: { type: 3, ...ONE_SHARD },
      documents: [
        { _from: "v/a", _to: "v/b" },
        { _from: "v/a", _to: "v/c" },
      ],
      steps: [
        {
          send: LIST,
          status: 200,
          has: { identifiers: { "$c/2": { type: "edge", fields: ["_from", "_to"], selectivityEstimate: 0.75 } } },
        },
      ],
    },
    {
      name: "is refused bad options",
      collection: {},
      steps: [
        ...[[], ["a", "a"], ["_id"], ["a._id"], ["a..b"], ["a[*].b[*]"], ["a[*]", "b[*]"], [1], "a"].map((fields) =>
          create({ fields }, 400, 10),
        ),
        create({ fields: ["a"], storedValues: ["a"] }, 400, 10),
        create({ fields: ["a"], name: "1st" }, 400, 1208),
        create({ fields: ["a"], name: "primary" }, 409, 1207),
        create({ fields: ["a"], type: "btree" }, 400, 10),
        create({ fields: ["a"], type: "geo" }, 501, 9),
        create({ fields: ["a"], type: "ttl" }, 400, 10),
        create({ fields: ["a"], type: "ttl", expireAfter: 5 }),
        create({ fields: ["a"], type: "ttl", expireAfter: 5 }, 200),
        create({ fields: ["a"], type: "ttl", expireAfter: 6 }, 400, 10),
        { send: "GET /_api/index?collection=nowhere", status: 404, errorNum: 1203 },
      ],
    },
  ]);
});

describe.each([
  { kind: "local", sharding: ONE_SHARD },
  { kind: "global", sharding: { numberOfShards: 5 } },
])("a $kind unique index", ({ kind, sharding }) => {
  const UNIQUE = { name: "one", fields: ["a"], unique: true, sparse: true };
  const LONG = "x".repeat(5000);

  tell(cluster, [
    {
      name: "takes values that AQL finds equal to be the same",
      collection: { shardKeys: kind === "local" ? ["a", "b"] : ["d"] },
      steps: [
        create({ fields: ["c", "b", "a"], unique: true }),
        insert({ a: 1, b: {}, c: 1 }),
        insert({ a: 1, b: {}, c: 2 }),
        ...["x", "y", "z"].map((d) => insert({ a: 1, b: { [d]: null }, c: 1, d }, 1210)),
        insert({ a: [0], b: { p: 1, q: 2 }, c: "é" }),
        { ...insert({}, 1210), body: '{"a": [-0.0, null], "b": {"q": 2e0, "p": 1}, "c": "\\u00e9", "d": 1}' },
        insert({ a: [0], b: { p: 1, q: 2 }, c: "É" }),
        insert({ d: 1 }),
        insert({ d: 2, a: null }, 1210),
      ],
    },
    {
      name: "is not made over duplicates, and leaves nothing behind",
      collection: sharding,
      documents: [
        { _key: "x", a: 1 },
        { _key: "y", a: 1 },
      ],
      steps: [
        { ...create(UNIQUE, 400, 1210), says: kind === "local" ? "conflicting key: x" : "conflicting key: " },
        { send: `${LIST}&withHidden=true`, status: 200, has: { indexes: [{ type: "primary" }] } },
        update("y", { a: 2 }),
        create(UNIQUE),
      ],
    },
    {
      name: "refuses a value until its holder gives it up",
      collection: sharding,
      documents: [{ _key: "x", a: 1 }, { _key: "y" }, { a: `${LONG}1` }],
      steps: [
        create(UNIQUE),
        { ...insert({ a: 1 }, 1210), says: "in index one of type persistent over 'a'; conflicting key: x" },
        insert({}),
        insert({ a: `${LONG}1` }, 1210),
        insert({ a: `${LONG}2` }),
        update("y", { a: 1 }, 1210),
        update("x", { b: 1 }),
        update("x", { a: null }),
        update("y", { a: 1 }),
        { send: INSERT, body: [{ a: 7 }, { a: 7 }], status: 202, has: [{ _key: ANY_TEXT }, { errorNum: 1210 }] },
        { send: "PUT /_api/collection/$c/truncate", status: 200 },
        insert({ a: 7 }),
        insert({ a: 7 }, 1210),
      ],
    },
    {
      name: "over an array takes repeats in one document only if it deduplicates",
      collection: sharding,
      documents: [{ a: [1, 1], b: [1, 1] }],
      steps: [
        create({ fields: ["a[*]"], unique: true }),
        create({ fields: ["b[*]"], unique: true, deduplicate: false }, 400, 1210),
        create({ fields: ["c[*]"], unique: true, deduplicate: false }),
        insert({ a: [2, 1] }, 1210),
        insert({ a: [2, 2], c: [1, 2] }),
        insert({ c: [3, 3] }, 1210),
      ],
    },
    {
      name: "sees a transaction's own writes, and tells a newer rival from a duplicate",
      collection: sharding,
      documents: [
        { _key: "x", a: 1 },
        { _key: "y", a: 2 },
      ],
      steps: [
        create(UNIQUE),
        BEGIN,
        within("$t1", update("x", { a: 2 }, 1210)),
        within("$t1", update("x", { a: 3 })),
        within("$t1", update("y", { a: 1 })),
        within("$t1", insert({ a: 3 }, 1210)),
        insert({ a: 4 }),
        within("$t1", insert({ a: 4 }, 1200)),
        { send: "PUT /_api/transaction/$t1", status: 200 },
        insert({ a: 1 }, 1210),
        insert({ a: 2 }),
      ],
    },
    {
      name: "checks the transactions that were open while it was built",
      collection: sharding,
      documents: [{ a: 1 }],
      steps: [
        BEGIN,
        BEGIN,
        within("$t1", insert({ a: 1 })),
        within("$t2", insert({ a: 2 })),
        create(UNIQUE),
        { send: "PUT /_api/transaction/$t1", status: 409, errorNum: 1200 },
        { send: "PUT /_api/transaction/$t2", status: 200 },
        insert({ a: 2 }, 1210),
      ],
    },
  ]);

  test("lets exactly one of many racing writers have each value", async () => {
    await cluster.client().ok("POST", "/_api/collection", { name: kind, replicationFactor: 2, ...sharding });
    await cluster.client().ok("POST", `/_api/index?collection=${kind}`, { type: "persistent", ...UNIQUE });
    const writes = Array.from({ length: 60 }, (_, i) =>
      cluster.client(i % 2).request("POST", `/_api/document/${kind}`, { a: i % 5 }),
    );
    const statuses = (await Promise.all(writes)).map(({ status }) => status);
    expect([202, 409].map((status) => statuses.filter((each) => each === status).length)).toEqual([5, 55]);
  });
});

test("an array index refuses a document whose entries would dwarf it", async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "wide" });
  await client.ok("POST", "/_api/index?collection=wide", { type: "persistent", fields: ["list[*]", "text"] });
  const document = { list: Array.from({ length: 1000 }, (_, i) => i), text: "x".repeat(100_000) };
  expect((await client.request("POST", "/_api/document/wide", document)).body).toMatchObject({ errorNum: 32 });
});

test("a document may have 25,000 index entries, and one that was restored with more may keep them", async () => {
  const client = cluster.client();
  const listOf = (length: number) => Array.from({ length }, (_, i) => i);
  const errorOf = async (method: string, path: string, body: Json) =>
    (await client.request(method, path, body)).body.errorNum;
  await client.ok("POST", "/_api/collection", { name: "tagged" });
  for (const field of ["a[*]", "b[*]"])
    await client.ok("POST", "/_api/index?collection=tagged", { type: "persistent", fields: [field] });
  const [fits, tooMany] = [12_500, 12_501].map((length) => ({ a: listOf(12_500), b: listOf(length) })) as [Json, Json];
  expect(await errorOf("POST", "/_api/document/tagged", fits)).toBeUndefined();
  expect(await errorOf("POST", "/_api/document/tagged", tooMany)).toBe(32);

  expect(await errorOf("POST", "/_api/document/tagged?isRestore=true", { _key: "old", ...tooMany })).toBeUndefined();
  expect(await errorOf("PATCH", "/_api/document/tagged/old", { note: 1 })).toBeUndefined();
  expect(await errorOf("PATCH", "/_api/document/tagged/old", { a: listOf(12_501) })).toBe(32);
  expect(await errorOf("POST", "/_api/index?collection=tagged", { type: "persistent", fields: ["a[*]", "note"] })).toBe(
    32,
  );
});

test("a TTL index removes what has expired, and nothing else", async () => {
  const client = cluster.client();
  const [past, recent] = [7200, 60].map((ago) => Date.now() / 1000 - ago) as [number, number];
  const expired = [past, new Date(past * 1000).toISOString()].flatMap((at) =>
    Array.from({ length: 700 }, () => ({ at })),
  );
  const kept = [recent, new Date(recent * 1000).toISOString(), "yesterday", null].map((at, i) => ({
    _key: `k${i}`,
    at,
  }));
  const count = async (): Promise<unknown> => (await client.ok("GET", "/_api/collection/sessions/count")).count;
  await client.ok("POST", "/_api/collection", { name: "sessions", numberOfShards: 2, replicationFactor: 2 });
  await client.ok("POST", "/_api/document/sessions", [...expired, ...kept]);
  await client.ok("POST", "/_api/index?collection=sessions", { type: "ttl", fields: ["at"], expireAfter: 3600 });
  await expect.poll(count, { timeout: 20_000 }).toBe(kept.length);
  await client.ok("PATCH", "/_api/document/sessions/k0", { at: 1 });
  await expect.poll(count, { timeout: 20_000 }).toBe(kept.length - 1);
  expect((await client.request("PUT", "/_api/document/sessions?onlyget=true", ["k1", "k2", "k3"])).body).toMatchObject(
    kept.slice(1),
  );
});
