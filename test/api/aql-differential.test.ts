/** One workload, run in every way that should not matter. Set SEEDS to try more. */
import { beforeAll, describe, expect, test } from "vitest";
import type { PlanDescription } from "../../aql/explain/description.ts";
import { RULES } from "../../aql/plan/planning.ts";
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

// All the runs of a query are sent at once, and must not be shed on a busy machine.
const cluster = useCluster({ coordinators: 1, flags: { coordinator: ["--server.max-queue-time", "1m"] } });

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

const SPILLING = "spilling";
/** These need graphs or satellites. traversals.test.ts and traversal-differential.test.ts cover them. */
const GRAPH_RULES = ["satellite-joins", "optimize-traversals", "optimize-enumerate-path-filters", "local-traversals"];
/** These need a view, or a global index. search-differential.test.ts and global-indexes.test.ts cover them. */
const INDEX_RULES = ["arangosearch-constrained-sort", "use-global-indexes"];
/** The rules that have changed some query's plan. */
const exercised = new Set<string>();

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

/** One way to run a query. */
interface Run {
  readonly db: Client;
  readonly rules?: readonly string[];
  /** Whatever can spill to disk does so after two rows. */
  readonly spills?: boolean;
}

async function answer({ db, rules, spills }: Run, { query, bindVars, fullCount }: RandomQuery) {
  const options = { fullCount, optimizer: { rules }, spillOverThresholdNumRows: spills ? 2 : undefined };
  const { result, extra } = await must(
    db.request("POST", "/_api/cursor", { query, bindVars, options, batchSize: 1_000_000 }),
  );
  const { stats } = extra as { stats: { fullCount?: number; spilledBytes: number } };
  if (stats.spilledBytes > 0) exercised.add(SPILLING);
  return { result: result as unknown[], fullCount: stats.fullCount };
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

  test("random queries give the same answers on any shards, with and without indexes, each rule and spilling", async () => {
    const random = new Random(-seed);
    const [sharded, oneShard] = others.slice(1) as [Client, Client];
    let withRows = 0;
    for (let i = 0; i < QUERIES_PER_SEED; i++) {
      const query = randomQuery(random);
      const want = await answer({ db: plain, rules: ["-all"] }, query);
      const runs: Run[] = [plain, ...others].map((db) => ({ db }));
      runs.push({ db: random.pick([plain, ...others]), spills: true });
      for (const rule of await rulesFor(sharded, query)) {
        exercised.add(rule);
        runs.push({ db: random.pick([sharded, sharded, oneShard]), rules: [`-${rule}`] });
        if (random.chance(0.2)) runs.push({ db: random.pick([sharded, plain]), rules: ["-all", `+${rule}`] });
      }
      const got = await Promise.all(runs.map((run) => answer(run, query)));
      for (const [i, { db, ...run }] of runs.entries())
        expect(got[i], JSON.stringify({ variant: VARIANTS[others.indexOf(db)], ...run, ...query })).toEqual(want);
      if (want.result.length > 1) withRows++;
    }
    expect(withRows).toBeGreaterThan(QUERIES_PER_SEED / 4);
  });
});

test("those queries have used every rule, and have spilled", () => {
  const expected = [...Object.keys(RULES), SPILLING].filter((name) => ![...GRAPH_RULES, ...INDEX_RULES].includes(name));
  expect(expected.filter((name) => !exercised.has(name))).toEqual([]);
});
