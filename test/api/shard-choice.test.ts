/** Queries that read only some shards. Each is compared with the same query over the documents that those shards hold. */
import { beforeAll, expect, test } from "vitest";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { aql, fails } from "./query-steps.ts";
import { tell } from "./stories.ts";

const cluster = useCluster({ dbservers: 2 });

/** Of each collection, by the shard that holds them. */
const held = { orders: new Map<string, Json[]>(), lines: new Map<string, Json[]>() };

async function run(query: string, options: Json = {}, bindVars: Json = {}): Promise<Json[]> {
  return (await cluster.client().ok<{ result: Json[] }>("POST", "/_api/cursor", { query, options, bindVars })).result;
}

beforeAll(async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "orders", numberOfShards: 3, shardKeys: ["shop"] });
  await client.ok("POST", "/_api/collection", { name: "lines", distributeShardsLike: "orders", shardKeys: ["shop"] });
  await client.ok("POST", "/_api/collection", { name: "pairs", numberOfShards: 2, shardKeys: ["a", "b"] });
  await client.ok("POST", "/_api/collection", { name: "links", type: 3 });
  for (const [name, byShard] of Object.entries(held)) {
    await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", fields: ["n"] });
    await run(`FOR n IN 1..24 INSERT { n, shop: CONCAT("shop", n % 12) } INTO ${name}`);
    for (const document of await run(
      `FOR d IN ${name} RETURN MERGE(d, { shard: SHARD_ID("${name}", KEEP(d, "shop")) })`,
    )) {
      byShard.set(String(document.shard), [...(byShard.get(String(document.shard)) ?? []), document]);
    }
  }
});

const QUERIES = [
  "FOR o IN orders SORT o.n RETURN o.n",
  "FOR o IN orders COLLECT WITH COUNT INTO n RETURN n",
  "RETURN LENGTH(FOR o IN orders RETURN 1)",
  "FOR o IN orders COLLECT AGGREGATE least = MIN(o.n), most = MAX(o.n) RETURN [least, most]",
  "FOR o IN orders FILTER o.shop == 'shop1' COLLECT WITH COUNT INTO n RETURN n",
  "FOR o IN orders SORT o.n DESC LIMIT 1, 3 RETURN o.n",
  "FOR o IN orders FOR l IN lines FILTER l.shop == o.shop SORT o.n, l.n RETURN [o.n, l.n]",
  "FOR l IN lines SORT l.n RETURN LENGTH(FOR o IN orders FILTER o.shop == l.shop RETURN 1)",
];

function expected(query: string, orders: Json[], lines: Json[]): Promise<Json[]> {
  return run(`LET orders = @orders LET lines = @lines ${query}`, {}, { orders, lines });
}

test.each(QUERIES)("shardIds restricts %s", async (query) => {
  expect(held.orders.size).toBe(3);
  await run(query);
  for (const [shard, orders] of held.orders) {
    expect(await run(query, { shardIds: [shard] })).toEqual(
      await expected(query, orders, [...held.lines.values()].flat()),
    );
  }
});

test.each(QUERIES)("forceOneShardAttributeValue restricts %s", async (query) => {
  for (const [first] of held.orders.values()) {
    const beside = (byShard: Map<string, Json[]>): Json[] =>
      [...byShard.values()].find((documents) => documents.some(({ shop }) => shop === first?.shop)) ?? [];
    const want = await expected(query, beside(held.orders), beside(held.lines));
    expect(await run(query, { forceOneShardAttributeValue: first?.shop })).toEqual(want);
  }
});

const FORCED = { options: { forceOneShardAttributeValue: "shop1" } };

tell(cluster, [
  {
    name: "a choice that cannot be kept to is refused",
    steps: [
      fails("FOR o IN orders RETURN o", 400, 10, { options: { shardIds: ["s0"] } }),
      fails("FOR v IN OUTBOUND 'orders/a' links RETURN v", 501, 9, { options: { shardIds: ["s0"] } }),
      fails("FOR p IN pairs RETURN p", 400, 10, FORCED),
      fails("UPSERT { n: 1 } INSERT { n: 1 } UPDATE {} IN orders", 501, 9, FORCED),
      aql("FOR v IN OUTBOUND 'orders/a' links RETURN v", FORCED),
      aql("FOR o IN orders RETURN o", { options: { shardIds: [] } }),
    ],
  },
]);
