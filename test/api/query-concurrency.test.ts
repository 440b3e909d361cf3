import { expect, test } from "vitest";
import { useCluster } from "../support/fixtures.ts";
import { resultsOf } from "../support/queries.ts";

const cluster = useCluster({ coordinators: 2 });

const cases = [
  {
    name: "increments of one document",
    clients: 1000,
    query: "LET d = DOCUMENT(@@c, 'one') UPDATE d WITH { n: d.n + 1 } IN @@c RETURN NEW.n",
    documents: [{ _key: "one", n: 0 }],
  },
  {
    name: "upserts by key",
    clients: 200,
    query: "UPSERT { _key: 'one' } INSERT { _key: 'one', n: 1 } UPDATE { n: OLD.n + 1 } IN @@c RETURN NEW.n",
    documents: [],
  },
  {
    name: "upserts by an attribute with no index",
    clients: 200,
    query: "UPSERT { name: 'one' } INSERT { name: 'one', n: 1 } UPDATE { n: OLD.n + 1 } IN @@c RETURN NEW.n",
    documents: [],
  },
];

test.each(cases)(
  "$clients $name, at once through two coordinators, all count",
  async ({ name, clients, query, documents }) => {
    const collection = name.replaceAll(" ", "_");
    const body = { bindVars: { "@c": collection } };
    await cluster
      .client()
      .ok("POST", "/_api/collection", { name: collection, numberOfShards: 3, replicationFactor: 2 });
    await cluster.client().ok("POST", `/_api/document/${collection}`, documents);
    const turns = Array.from({ length: clients }, (_, i) => i + 1);
    const seen = await Promise.all(turns.map((turn) => resultsOf<number>(cluster.client(turn % 2), query, body)));
    expect(seen.flat().sort((a, b) => a - b)).toEqual(turns);
    expect(await resultsOf(cluster.client(), "FOR d IN @@c RETURN d.n", body)).toEqual([clients]);
  },
);

test("queries are planned again when their index is dropped under them", async () => {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "reindexed", numberOfShards: 4 });
  await client.ok("POST", "/_api/cursor", { query: "FOR n IN 1..200 INSERT { n, hits: 0 } INTO reindexed" });
  let isChanging = true;
  const repeat = async (query: string, inTransaction = false): Promise<number> => {
    const other = cluster.client(1);
    const begun = { collections: { write: "reindexed" } };
    const id =
      inTransaction && (await other.ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", begun)).result.id;
    const own = id ? other.with({ "x-arango-trx-id": id }) : other;
    let count = 0;
    for (; isChanging; count++) expect((await own.ok("POST", "/_api/cursor", { query })).result).toHaveLength(1);
    if (id) await other.ok("PUT", `/_api/transaction/${id}`);
    return count;
  };
  const change = async (): Promise<void> => {
    for (let round = 0; round < 15; round++) {
      const { id } = await client.ok("POST", "/_api/index?collection=reindexed", { type: "persistent", fields: ["n"] });
      await client.ok("DELETE", `/_api/index/${id}`);
    }
    isChanging = false;
  };
  // Each sleeps between its planning and its read.
  const find = (n: number): string => `LET slept = SLEEP(0.03) FOR d IN reindexed FILTER d.n == ${n}`;
  const hit = "UPDATE d WITH { hits: d.hits + 1 } IN reindexed RETURN 1";
  const [alone, within] = await Promise.all([
    repeat(`${find(1)} ${hit}`),
    repeat(`${find(2)} ${hit}`, true),
    repeat(`${find(3)} RETURN 1`),
    change(),
  ]);
  const query = "FOR d IN reindexed FILTER d.n <= 2 SORT d.n RETURN d.hits";
  expect((await client.ok("POST", "/_api/cursor", { query })).result).toEqual([alone, within]);
});
