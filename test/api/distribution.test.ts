/** Where documents land, and that they are the same when they come back. */
import { expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { importDocuments, person } from "../support/people.ts";

const cluster = useCluster();
const SHARDS = 6;

async function createCollection(name: string, options: object = {}): Promise<void> {
  await cluster.client().ok("POST", "/_api/collection", { name, numberOfShards: SHARDS, ...options });
}

async function countsByShard(name: string): Promise<Record<string, number>> {
  const path = `/_api/collection/${name}/count?details=true`;
  return (await cluster.client().ok<{ count: Record<string, number> }>("GET", path)).count;
}

const spreads = [
  { name: "generated", make: person },
  { name: "sequential", make: (n: number) => ({ _key: `customer-${String(n).padStart(7, "0")}`, ...person(n) }) },
  { name: "email", make: person, options: { shardKeys: ["email"] } },
];

test.each(spreads)("100,000 documents with $name keys spread within 10% of even", async ({ name, make, options }) => {
  const total = 100_000;
  await createCollection(name, options);
  await importDocuments(cluster.client(), name, total, make);

  const counts = Object.values(await countsByShard(name));
  expect(counts).toHaveLength(SHARDS);
  expect(counts.reduce((sum, count) => sum + count)).toBe(total);
  expect(Math.min(...counts)).toBeGreaterThan((0.9 * total) / SHARDS);
  expect(Math.max(...counts)).toBeLessThan((1.1 * total) / SHARDS);
});

test("documents with equal shard keys land in one shard, the one that responsibleShard names", async () => {
  const client = cluster.client();
  await createCollection("orders", { shardKeys: ["tenant"] });
  const expected = await countsByShard("orders");
  const ordersEach = 50;

  for (const tenant of ["acme", "Acme", "globex", "initech", "hooli", "", "札幌", 7, 7.5, true, null]) {
    await importDocuments(client, "orders", ordersEach, (n) => ({ ...person(n), tenant }));
    const path = "/_api/collection/orders/responsibleShard";
    const { shardId } = await client.ok<{ shardId: string }>("PUT", path, { tenant });
    expected[shardId] = (expected[shardId] ?? 0) + ordersEach;
    expect(await countsByShard("orders"), `after tenant ${tenant}`).toEqual(expected);
  }
  expect(Object.values(expected).filter((count) => count > 0).length).toBeGreaterThan(1);
});

test("64-bit integers survive an update", async () => {
  const client = cluster.client();
  await createCollection("ledger", { replicationFactor: 2 });
  // As text, since JavaScript would round each of these.
  const stored = ['"odd":9007199254740993', '"least":-9223372036854775808', '"most":18446744073709551615'];
  const nested = '"ids":[9223372036854775807]';
  const added = '"added":-9007199254740995';

  await client.ok("POST", "/_api/document/ledger", `{"_key":"k",${stored.join(",")},"inner":{${nested}}}`);
  await client.ok("PATCH", "/_api/document/ledger/k", `{"inner":{${added}}}`);

  const { text } = await client.get("/_api/document/ledger/k");
  for (const member of [...stored, nested, added]) expect(text).toContain(member);
});
