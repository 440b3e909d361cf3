/** One workload, run in every way that should not matter. Set SEEDS to try more. */
import { beforeAll, describe, expect, test } from "vitest";
import type { PlanDescription } from "../../aql/explain/description.ts";
import { Random } from "../sim/world/random.ts";
import { Client, type Reply } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import {
  COLLECTIONS,
  INDEXES,
  type RandomQuery,
  randomDocument,
  randomDocuments,
  randomQuery,
} from "../support/random-queries.ts";

const QUERIES_PER_SEED = Number(process.env.QUERIES ?? 60);
const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 2) }, (_, i) => i + 1);

const cluster = useCluster({ coordinators: 1 });

interface Variant {
  readonly shards: number | "single";
  readonly indexed: boolean;
  /** Other documents are stored, and a transaction that has not committed turns them into the right ones. */
  readonly uncommitted?: boolean;
}

const PLAIN: Variant = { shards: 1, indexed: false };
const VARIANTS: Variant[] = [
  { shards: 7, indexed: false },
  { shards: 7, indexed: true },
  { shards: "single", indexed: true },
  { shards: 7, indexed: true, uncommitted: true },
];

async function must(reply: Promise<Reply>) {
  const { status, text, body } = await reply;
  expect(status < 300 && !text.includes('"error":true'), text).toBe(true);
  return body;
}

async function databaseFor(seed: number, name: string, { shards, indexed, uncommitted }: Variant): Promise<Client> {
  await must(
    cluster
      .client()
      .request("POST", "/_api/database", { name, options: shards === "single" ? { sharding: "single" } : {} }),
  );
  let db = new Client(`${cluster.urls[0]}/_db/${name}`);
  const random = new Random(seed);
  const wanted = COLLECTIONS.map(() => randomDocuments(random));
  const stored = wanted.map((documents) =>
    uncommitted
      ? [
          ...documents.filter(() => random.chance(0.7)),
          ...[0, 1, 2, 3, 70, 71].map((key) => randomDocument(random, key)),
        ]
      : documents,
  );
  for (const [i, { name, distributeShardsLike }] of COLLECTIONS.entries()) {
    const sharding =
      shards === "single" ? {} : distributeShardsLike ? { distributeShardsLike } : { numberOfShards: shards };
    await must(db.request("POST", "/_api/collection", { name, ...sharding }));
    await must(db.request("POST", `/_api/document/${name}?overwriteMode=replace`, stored[i]));
    const indexes = indexed ? INDEXES : [];
    await Promise.all(
      indexes.map((index) =>
        must(db.request("POST", `/_api/index?collection=${name}`, { type: "persistent", ...index })),
      ),
    );
  }
  if (!uncommitted) return db;

  const { result } = await must(
    db.request("POST", "/_api/transaction/begin", { collections: { write: COLLECTIONS.map(({ name }) => name) } }),
  );
  db = db.with({ "x-arango-trx-id": (result as { id: string }).id });
  for (const [i, { name }] of COLLECTIONS.entries()) {
    const keys = wanted[i]?.map(({ _key }) => _key);
    const changed = wanted[i]?.filter(
      (document) => stored[i]?.findLast(({ _key }) => _key === document._key) !== document,
    );
    await must(
      db.request("POST", "/_api/cursor", {
        query: `FOR d IN ${name} FILTER d._key NOT IN @keys REMOVE d IN ${name}`,
        bindVars: { keys },
      }),
    );
    await must(db.request("POST", `/_api/document/${name}?overwriteMode=replace`, changed));
  }
  return db;
}

async function answer(db: Client, { query, bindVars, fullCount }: RandomQuery, rules: string[] = []) {
  const options = { fullCount, optimizer: { rules } };
  const { result, extra } = await must(
    db.request("POST", "/_api/cursor", { query, bindVars, options, batchSize: 1_000_000 }),
  );
  return { result: result as unknown[], fullCount: (extra as { stats: { fullCount?: number } }).stats.fullCount };
}

async function rulesFor(db: Client, { query, bindVars, fullCount }: RandomQuery): Promise<string[]> {
  const { plan } = await must(db.request("POST", "/_api/explain", { query, bindVars, options: { fullCount } }));
  return (plan as PlanDescription).rules;
}

describe.each(SEEDS)("seed %i", (seed) => {
  let plain: Client;
  const others: Client[] = [];
  beforeAll(async () => {
    plain = await databaseFor(seed, `plain${seed}`, PLAIN);
    for (const [i, variant] of VARIANTS.entries()) others.push(await databaseFor(seed, `variant${seed}_${i}`, variant));
  });

  test("random queries give the same answers on any shards, with any indexes, optimized or not", async () => {
    const random = new Random(-seed);
    let withRows = 0;
    for (let i = 0; i < QUERIES_PER_SEED; i++) {
      const query = randomQuery(random);
      const want = await answer(plain, query, ["-all"]);
      const [sharded, oneShard] = others.slice(1) as [Client, Client];
      const runs: [db: Client, rules: string[]][] = [...[plain, ...others].map((db): [Client, string[]] => [db, []])];
      for (const rule of await rulesFor(sharded, query)) {
        runs.push([random.pick([sharded, sharded, oneShard]), [`-${rule}`]]);
        if (random.chance(0.3)) runs.push([random.pick([sharded, plain]), ["-all", `+${rule}`]]);
      }
      const got = await Promise.all(runs.map(([db, rules]) => answer(db, query, rules)));
      for (const [i, [db, rules]] of runs.entries())
        expect(got[i], `variant ${others.indexOf(db)}, rules [${rules}]: ${JSON.stringify(query)}`).toEqual(want);
      if (want.result.length > 1) withRows++;
    }
    expect(withRows).toBeGreaterThan(QUERIES_PER_SEED / 4);
  });
});
