import { beforeAll, expect, test } from "vitest";
import { MiB } from "../../common/limits.ts";
import { useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";

const cluster = useCluster();
const limited = { options: { memoryLimit: 4 * MiB } };

beforeAll(async () => {
  await cluster.client().ok("POST", "/_api/collection", { name: "numbers", numberOfShards: 3 });
  await resultsOf(cluster.client(), "FOR n IN 1..30 INSERT { n } INTO numbers");
});

test("a value that comes again and again is counted once against the limit", async () => {
  const query = "FOR d IN numbers FOR i IN 1..20000 COLLECT AGGREGATE n = COUNT_DISTINCT(d.n + i % 10) RETURN n";
  expect(await resultsOf(cluster.client(), query, limited)).toEqual([39]);
});

test.each([
  { name: "the greatest value of each group", aggregate: "MAX(REPEAT(i, 5000))", groups: 1000 },
  { name: "the set of each group", aggregate: "COUNT_DISTINCT(i)", groups: 10_000 },
])("$name counts against the limit, and so is spilled", async ({ aggregate, groups }) => {
  const query = `FOR i IN 1..${groups} COLLECT k = i AGGREGATE a = ${aggregate} FILTER a == null RETURN k`;
  const spilledBytes = async (body: object) =>
    (await cluster.client().ok("POST", "/_api/cursor", { query, ...body })).extra.stats.spilledBytes;
  expect(await spilledBytes({})).toBe(0);
  expect(await spilledBytes(limited)).toBeGreaterThan(0);
});

test("shards that pass their groups on in parts give the same result", async () => {
  const query = `FOR d IN numbers FOR i IN 1..1500 COLLECT k = i % 1200
    AGGREGATE sum = SUM(d.n / i), kinds = UNIQUE((d.n + i) % 5), sorted = SORTED_UNIQUE(d.n % 4), count = COUNT(1)
    RETURN { k, sum, kinds, sorted, count }`;
  const rowsFromShards = async (options: object) => {
    const { result, extra } = await cluster
      .client()
      .ok("POST", "/_api/cursor", { query, batchSize: 2000, options: { ...options, profile: 2 } });
    const partial = extra.plan.nodes.find(({ type }) => type === "CollectNode");
    return { result, sent: extra.stats.nodes.find(({ id }) => id === partial.id).items };
  };
  const [whole, inParts] = [await rowsFromShards({}), await rowsFromShards({ memoryLimit: 10 * MiB })];
  expect(whole.result).toHaveLength(1200);
  expect(inParts.sent).toBeGreaterThan(whole.sent);
  expect(inParts.result).toEqual(whole.result);
});
