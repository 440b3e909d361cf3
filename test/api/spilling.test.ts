/** Queries that spill to disk: their answers, their limits and their files. Set SEEDS to try more data. */
import { readdirSync, readlinkSync, statSync } from "node:fs";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { sample, scrape } from "../support/metrics.ts";
import { resultsOf } from "../support/queries.ts";
import type { Server } from "../support/server.ts";
import { numbers, values } from "../support/values.ts";

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 1) }, (_, i) => i + 1);
const CAPACITY = ["--temp.intermediate-results-capacity", "48MiB"];
const cluster = useCluster({ dbservers: 2, flags: { dbserver: CAPACITY, coordinator: CAPACITY } });

interface Answer {
  readonly result: unknown[];
  readonly extra: { readonly stats: { readonly spilledBytes: number; readonly peakMemoryUsage: number } };
}

/** Results are compared as text, which keeps big integers and the order of attributes. */
async function ask(query: string, options: Json = {}, bindVars: Record<string, Value> = {}) {
  const request = stringifyJson({ query, bindVars, options: options as Value, batchSize: 1_000_000 });
  const { status, text, body } = await cluster.client().post<Answer>("/_api/cursor", request);
  expect(status, text.slice(0, 1000)).toBe(201);
  const results = text.slice(text.indexOf('"result":'), text.indexOf(',"hasMore"'));
  expect(JSON.parse(`{${results}}`).result).toHaveLength(body.result.length);
  return { results, result: body.result, ...body.extra.stats };
}

async function create(name: string, numberOfShards: number): Promise<void> {
  await cluster.client().ok("POST", "/_api/collection", { name, numberOfShards, replicationFactor: 1 });
}

/** The spill files that a server has open. */
function filesOf({ process }: Server): string[] {
  const directory = `/proc/${process?.pid}/fd`;
  const isSpill = (path: string): boolean => {
    try {
      return readlinkSync(path).includes("zutano-spill-");
    } catch {
      return false;
    }
  };
  return readdirSync(directory)
    .map((name) => `${directory}/${name}`)
    .filter(isSpill);
}

async function expectNoFiles(): Promise<void> {
  await expect.poll(() => cluster.servers.flatMap(filesOf), { timeout: 20_000 }).toEqual([]);
  expect(sample(await scrape(cluster.client()), "zutano_query_spill_bytes")).toBe(0);
}

const EVERY_AGGREGATE = ["COUNT", "MIN", "MAX", "UNIQUE", "SORTED_UNIQUE", "COUNT_DISTINCT", "PUSH"]
  .map((name, i) => `a${i} = ${name}(d.b)`)
  .concat(
    ["SUM", "AVG", "VARIANCE", "STDDEV_SAMPLE"].map((name, i) => `s${i} = ${name}(d.x)`),
    "bits = BIT_XOR(d.n)",
  );
const AGGREGATED = `[${EVERY_AGGREGATE.map((text) => text.split(" ")[0])}]`;

/** `d.a` and `d.b` are values of any kind, often equal; `d.x` is a number, and `d.n` counts. */
const QUERIES = [
  "FOR d IN $c SORT d.a RETURN d",
  "FOR d IN $c SORT d.a DESC, d.x RETURN [d.n, d.b]",
  "FOR d IN $c SORT d.b LIMIT 7, 50 RETURN d.n",
  "LET first = (FOR d IN $c LIMIT 20 RETURN d) FOR d IN $c SORT d.a RETURN [d.n, first[d.n % 20].b]",
  "FOR k IN 1..3 LET big = (1..100)[* RETURN [k, CURRENT]] FOR d IN $c SORT d.a, k RETURN [d.n, big[d.n % 100]]",
  "FOR k IN 1..3 RETURN (FOR d IN $c FILTER d.n % 3 != k SORT d.a LIMIT 40 RETURN [k, d.n])",
  "FOR d IN $c COLLECT a = d.a RETURN a",
  "FOR d IN $c COLLECT a = d.a, odd = d.n % 2 WITH COUNT INTO n SORT null RETURN [a, odd, n]",
  "FOR d IN $c COLLECT a = d.a INTO rows RETURN [a, rows]",
  "FOR d IN $c COLLECT k = d.n % 9 INTO rows = d SORT null RETURN [k, rows]",
  `FOR d IN $c COLLECT a = d.a AGGREGATE ${EVERY_AGGREGATE} RETURN [a, ${AGGREGATED}]`,
  `FOR d IN $c COLLECT k = d.n % 9 AGGREGATE ${EVERY_AGGREGATE} RETURN [k, ${AGGREGATED}]`,
  "FOR k IN 1..3 RETURN (FOR d IN $c COLLECT a = d.a AGGREGATE n = SUM(k * d.n) LIMIT 30 RETURN [k, a, n])",
  "FOR d IN $c RETURN DISTINCT d.a",
  "FOR k IN 1..3 RETURN [k, (FOR d IN $c RETURN DISTINCT [d.b, d.n % k])]",
  "FOR d IN $c FILTER d.n < 150 FOR e IN $c FILTER e.b == d.a RETURN [d.n, e.n, e.b]",
  "FOR d IN $c RETURN (FOR e IN $c FILTER e.b == d.a LIMIT 3 RETURN [e.n, e.x])",
];

const THRESHOLDS = [
  { spillOverThresholdNumRows: 0 },
  { spillOverThresholdNumRows: 5 },
  { spillOverThresholdMemoryUsage: 1000 },
];

describe.each(SEEDS.flatMap((seed) => [1, 3].map((shards) => ({ seed, shards }))))(
  "seed $seed, on $shards shards",
  ({ seed, shards }) => {
    const name = `random${seed}_${shards}`;
    beforeAll(async () => {
      const drawn = fc.sample(fc.tuple(values, values, numbers), { seed, numRuns: 400 });
      await create(name, shards);
      await ask(`FOR d IN @all INSERT d INTO ${name}`, {}, { all: drawn.map(([a, b, x], n) => ({ a, b, x, n })) });
    });

    test.each(QUERIES)("spilling changes no result, nor their order: %s", async (text) => {
      const query = text.replaceAll("$c", name);
      const inMemory = await ask(query);
      expect([inMemory.spilledBytes, inMemory.result.length > 0]).toEqual([0, true]);
      for (const options of THRESHOLDS) {
        const spilled = await ask(query, options);
        expect(spilled.results, JSON.stringify(options)).toBe(inMemory.results);
        expect(spilled.spilledBytes, JSON.stringify(options)).toBeGreaterThan(0);
      }
      await expectNoFiles();
    });
  },
);

test("a sort with no loop before it keeps its one row", async () => {
  const query = "LET x = NOOPT({ a: 'b' }) SORT x.a RETURN x";
  expect((await ask(query, { spillOverThresholdNumRows: 0 })).result).toEqual([{ a: "b" }]);
});

test("a list keeps its order if some runs have much of it and others little", async () => {
  const query = `FOR i IN 1..60 LET text = i % 25 < 5 ? REPEAT(i, 200000) : i
    COLLECT k = i % 2 AGGREGATE n = COUNT_DISTINCT(text), kinds = UNIQUE(text) INTO texts = text
    RETURN [n, kinds[* RETURN LEFT(CURRENT, 2)], texts[* RETURN LEFT(CURRENT, 2)]]`;
  expect((await ask(query, { spillOverThresholdMemoryUsage: 1_000_000 })).result).toEqual((await ask(query)).result);
});

const ROWS = 20_000;
const TEXT = "CONCAT(d.n * 7919 % 20011, REPEAT('.', 100))";
const COUNTED = "COLLECT WITH COUNT INTO count RETURN count";
const STREAM = { batchSize: 1, options: { stream: true, spillOverThresholdNumRows: 100 } };

describe("with more rows than the memory limit holds", () => {
  beforeAll(async () => {
    await create("many", 4);
    await ask(`FOR n IN 1..${ROWS} LET d = { n } INSERT { n, text: ${TEXT} } INTO many`);
  });

  test.each([
    { name: "a sort on the shards", query: `FOR d IN many SORT d.text LIMIT ${ROWS - 3}, 3 RETURN d.n` },
    {
      name: "a sort on the coordinator",
      query: `FOR n IN 1..${ROWS} LET d = { n } SORT ${TEXT} LIMIT ${ROWS - 3}, 3 RETURN n`,
    },
    { name: "the first of some large rows", query: "FOR n IN 1..400 SORT REPEAT(n, 5000) LIMIT 300, 2 RETURN n" },
    {
      name: "many groups",
      query: `FOR d IN many COLLECT text = d.text AGGREGATE n = MAX(d.n) FILTER n % 999 == 0 RETURN n`,
    },
    { name: "large groups", query: "FOR d IN many COLLECT k = d.n % 50 INTO texts = d.text RETURN MD5(texts)" },
    { name: "one set that is counted", query: "FOR d IN many COLLECT AGGREGATE n = COUNT_DISTINCT(d.text) RETURN n" },
    { name: "a join", query: `FOR d IN many FOR e IN many FILTER e.text == d.text && e.n + d.n > 10 ${COUNTED}` },
  ])("$name spills by itself", async ({ query }) => {
    const [inMemory, spilled] = [await ask(query), await ask(query, { memoryLimit: 2 * MiB })];
    expect(inMemory.spilledBytes).toBe(0);
    expect(spilled.results).toBe(inMemory.results);
    expect(spilled.spilledBytes).toBeGreaterThan(MiB);
    await expectNoFiles();
  });

  test("the sorts of many shards on a server share one limit", async () => {
    await create("scattered", 64);
    await ask("FOR d IN many INSERT UNSET(d, '_key') INTO scattered");
    const queryOn = (name: string) => `FOR d IN ${name} SORT REPEAT(d.text, 10) LIMIT ${ROWS - 3}, 3 RETURN d.n`;
    const spilled = await ask(queryOn("scattered"), { memoryLimit: 2 * MiB });
    expect(spilled.results).toBe((await ask(queryOn("many"))).results);
  });

  test("DISTINCT spills by itself", async () => {
    const query = `FOR i IN 1..${2 * ROWS} LET d = { n: i % ${ROWS} } RETURN DISTINCT ${TEXT}`;
    const limited = { options: { stream: true, memoryLimit: 2 * MiB } };
    expect(await resultsOf(cluster.client(), query, limited)).toEqual((await ask(query)).result);
  });

  test("a large value that all rows share is not written with each", async () => {
    const query = `FOR k IN 1..2 LET big = (1..20000)[* RETURN k] FOR i IN 1..2000 SORT i % 7 RETURN big[i]`;
    expect((await ask(query, { spillOverThresholdNumRows: 500 })).spilledBytes).toBeLessThan(MiB);
  });

  test("a group that does not fit in memory by itself is refused", async () => {
    const query = "FOR d IN many COLLECT k = d.n % 2 INTO texts = d.text RETURN MD5(texts)";
    const { body } = await cluster.client().post("/_api/cursor", { query, memoryLimit: 2 * MiB });
    expect(body).toMatchObject({ errorNum: 32, errorMessage: expect.stringContaining("memoryLimit") });
    await expectNoFiles();
  });

  test.each([
    { where: "the coordinator", query: "FOR i IN 1..1e9 SORT REPEAT(i, 5000) RETURN i" },
    { where: "a shard", query: "FOR d IN many SORT REPEAT(d.text, 500) RETURN d.n" },
  ])("past the limit on disk, on $where, the error names its flag", async ({ query }) => {
    const { body } = await cluster.client().post("/_api/cursor", { query, memoryLimit: 16 * MiB });
    expect(body).toMatchObject({ errorNum: 32, errorMessage: expect.stringContaining(CAPACITY[0] as string) });
    await expectNoFiles();
  });

  test.each([
    { name: "a sort on the shards", query: "FOR d IN many SORT d.text RETURN d" },
    { name: "a grouping", query: "FOR d IN many COLLECT text = d.text RETURN text" },
    { name: "a join", query: "FOR d IN many FOR e IN many FILTER e.text == d.text RETURN e" },
  ])("the files of $name are private and nameless, and go with its cursor", async ({ query }) => {
    const { id } = await cluster.client().ok("POST", "/_api/cursor", { query, ...STREAM });
    const files = cluster.servers.flatMap(filesOf).map((path) => statSync(path));
    expect(files.length).toBeGreaterThan(0);
    for (const { mode, nlink } of files) expect([mode & 0o077, nlink]).toEqual([0, 0]);
    await cluster.client().ok("DELETE", `/_api/cursor/${id}`);
    await expectNoFiles();
  });

  test("the files of a query that is killed go too", async () => {
    const query = "FOR i IN 1..1e15 FILTER i < 1000 SORT -i RETURN i";
    const answer = cluster.client().post("/_api/cursor", { query, ...STREAM });
    await expect.poll(() => cluster.servers.flatMap(filesOf), { timeout: 20_000 }).toHaveLength(1);
    const [running] = await cluster.client().ok<{ id: string }[]>("GET", "/_api/query/current");
    await cluster.client().ok("DELETE", `/_api/query/${running?.id}`);
    expect((await answer).body.errorNum).toBe(1500);
    await expectNoFiles();
  });
});
