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
