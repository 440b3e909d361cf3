/** Every way to make a document, or to make one grow, meets the limits on its attributes and values. */
import { beforeAll, describe, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";

const DOCUMENTS = "/_api/document/things";
const ATTRIBUTES = 1000;
const VALUES = 5000;

const limits = [`--max-document-attributes=${ATTRIBUTES}`, `--max-document-values=${VALUES}`];
const cluster = useCluster({ dbservers: 1, flags: { coordinator: limits } });

const wide = (count: number, prefix = "a"): Json =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [prefix + n, 0]));
const zeros = (count: number): number[] => new Array(count).fill(0);
const aql = (query: string, document: Json) => cluster.client().post("/_api/cursor", { query, bindVars: { document } });

beforeAll(async () => {
  await cluster.client().ok("POST", "/_api/collection", { name: "things", numberOfShards: 2 });
  await cluster.client().ok("POST", DOCUMENTS, { _key: "small" });
});

describe.each([
  { shape: "attributes", flag: "--max-document-attributes", document: wide(ATTRIBUTES + 1) },
  { shape: "values", flag: "--max-document-values", document: { nested: { list: zeros(VALUES) } } },
])("too many $shape", ({ flag, document }) => {
  test.each<[string, () => Promise<{ text: string }>]>([
    ["an insert", () => cluster.client().post(DOCUMENTS, document)],
    ["a replacement", () => cluster.client().put(`${DOCUMENTS}/small`, document)],
    ["a patch", () => cluster.client().patch(`${DOCUMENTS}/small`, document)],
    ["an import", () => cluster.client().post("/_api/import?collection=things&type=list&complete=true", [document])],
    ["INSERT", () => aql("INSERT @document INTO things", document)],
    ["UPSERT", () => aql("UPSERT { _key: 'small' } INSERT {} UPDATE @document IN things", document)],
  ])("are refused in %s", async (_way, send) => {
    const { text } = await send();
    expect(text.slice(0, 300)).toContain('"errorNum":1216');
    expect(text).toContain(flag);
  });

  test("fail only their own document of a batch", async () => {
    const { body } = await cluster.client().post<Json[]>(DOCUMENTS, [{}, document, {}]);
    expect(body.map(({ errorNum }) => errorNum)).toEqual([undefined, 1216, undefined]);
  });
});

test("a document at the limit is stored, and patches cannot take it further", async () => {
  const client = cluster.client();
  await client.ok("POST", DOCUMENTS, { _key: "full", ...wide(ATTRIBUTES) });
  await client.ok("PATCH", `${DOCUMENTS}/full`, { a1: 1 });
  expect((await client.patch(`${DOCUMENTS}/full`, { more: 1 })).body.errorNum).toBe(1216);
  await client.ok("PATCH", `${DOCUMENTS}/full?keepNull=false`, { more: 1, a1: null });
});

test("patches cannot give a document more long names than a query could read", async () => {
  const longNames = (letter: string): Json => wide(60, letter.repeat(16_001));
  await cluster.client().ok("POST", DOCUMENTS, { _key: "names", ...longNames("a") });
  expect((await cluster.client().patch(`${DOCUMENTS}/names`, longNames("b"))).body.errorNum).toBe(1216);
});

test("a computed value cannot take a document past the limit", async () => {
  const client = cluster.client();
  const computedValues = [{ name: "all", expression: "RETURN 1..@doc.n", overwrite: true }];
  await client.ok("POST", "/_api/collection", { name: "computed", computedValues });
  await client.ok("POST", "/_api/document/computed", { n: 1000 });
  expect((await client.post("/_api/document/computed", { n: VALUES })).body.errorNum).toBe(1216);
});

test("one from before the limits is restored, read, replaced and removed, but not patched", async () => {
  const client = cluster.client();
  const old = { ...wide(ATTRIBUTES + 10), version: 1 };
  const lines = ["first", "second"].map((_key) => JSON.stringify({ _key, ...old })).join("\n");
  await client.ok("POST", "/_api/import?collection=things&type=documents&complete=true&isRestore=true", lines);
  expect((await client.ok("GET", `${DOCUMENTS}/first`)).a1005).toBe(0);
  const [read] = await resultsOf<Json>(client, "FOR d IN things FILTER d._key == 'first' RETURN d");
  expect(Object.keys(read ?? {})).toHaveLength(ATTRIBUTES + 14);
  expect((await client.patch(`${DOCUMENTS}/first`, { a1: 1 })).body.errorNum).toBe(1216);
  await client.ok("PUT", `${DOCUMENTS}/first?versionAttribute=version`, { version: 2 });
  expect((await client.ok("GET", `${DOCUMENTS}/first`)).version).toBe(2);
  expect(await resultsOf(client, "FOR d IN things FILTER d._key == 'second' REMOVE d IN things RETURN 1")).toEqual([1]);
});

const OVERSIZED = { _rev: "given", ...wide(40_000), nested: { _key: "inner", list: zeros(150_000) } };

test.each<[string, string, (document: Json) => unknown]>([
  ["alone", `${DOCUMENTS}?isRestore=true`, (document) => document],
  ["batch", `${DOCUMENTS}?isRestore=true`, (document) => [{}, document]],
  ["import", "/_api/import?collection=things&type=list&isRestore=true", (document) => [{}, document]],
])("one that is restored in slices (%s) is stored as any other", async (_key, path, bodyOf) => {
  const client = cluster.client();
  await client.ok("POST", path, JSON.stringify(bodyOf({ _key, ...OVERSIZED }), null, 1));
  const { text, body } = await client.get(`${DOCUMENTS}/${_key}`);
  const expected = JSON.stringify({ _key, _id: `things/${_key}`, ...OVERSIZED, _rev: body._rev });
  expect([text === expected, body._rev === "given"]).toEqual([true, false]);
});
