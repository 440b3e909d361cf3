/** An UPSERT of many rows must do what a statement for each row does, in few messages. */
import { expect, test } from "vitest";
import { Random } from "../sim/world/random.ts";
import type { Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";

const ROWS = 60;
const cluster = useCluster({ coordinators: 1 });

interface Case {
  readonly name: string;
  /** It reads `r.k`, `r.j` and `r.n`, which are small numbers, and `key`, which is `r.k` as a string. */
  readonly upsert: string;
  readonly options?: Json;
  readonly collection?: Json;
  readonly unique?: string;
  /** Whether rows that meet the same document still share their messages. */
  readonly isBatched: boolean;
}

const COUNT_BY_KEY = "{ _key: key } INSERT { _key: key, n: 1 } UPDATE { n: OLD.n + 1 }";
const COUNT_BY_VALUE = "{ k: r.k } INSERT { k: r.k, n: 1 } UPDATE { n: OLD.n + 1 }";
const SMALL_N = { schema: { rule: { properties: { n: { maximum: 6 } } } } };

const cases: Case[] = [
  { name: "counters by key", upsert: COUNT_BY_KEY, isBatched: true },
  {
    name: "counters with generated keys",
    upsert: COUNT_BY_VALUE,
    unique: "k",
    collection: { numberOfShards: 1 },
    isBatched: true,
  },
  {
    name: "counters sharded by their value",
    upsert: COUNT_BY_VALUE,
    collection: { shardKeys: ["k"] },
    isBatched: true,
  },
  {
    name: "patches that merge and remove",
    upsert:
      "{ k: r.k } INSERT { k: r.k, o: { a: null } } UPDATE { was: OLD.o, o: { [CONCAT('a', r.j)]: r.n ?: null } }",
    options: { keepNull: false },
    isBatched: true,
  },
  {
    name: "replacements made of the old document",
    upsert: "{ k: r.k } INSERT { k: r.k, ns: [] } REPLACE MERGE(OLD, { ns: PUSH(OLD.ns, r.n) })",
    isBatched: true,
  },
  {
    name: "a subquery on the old document",
    upsert: "{ k: r.k } INSERT { k: r.k, ns: [r.n] } UPDATE { ns: (FOR x IN PUSH(OLD.ns, r.n) SORT x RETURN x) }",
    isBatched: true,
  },
  {
    name: "versions that are no newer",
    upsert: "{ _key: key } INSERT { _key: key, v: r.n, n: 0 } UPDATE { v: r.n, n: OLD.n + 1 }",
    options: { versionAttribute: "v" },
    isBatched: true,
  },
  {
    name: "an insert that would fail if it were evaluated",
    upsert: "{ k: 1 } INSERT { k: 1, n: r.isFirst ? 0 : FAIL() } UPDATE { n: OLD.n + 1 }",
    isBatched: true,
  },
  {
    name: "a change to what is searched for",
    upsert: "FILTER CURRENT.k == r.k && CURRENT.n < 3 INSERT { k: r.k, n: 0 } UPDATE { n: OLD.n + 1 }",
    isBatched: false,
  },
  {
    name: "a change that reads the revision and the key",
    upsert: "{ k: r.k } INSERT { k: r.k } UPDATE { revs: UNIQUE(PUSH(OLD.revs, OLD._rev)), hasKey: OLD._key != null }",
    isBatched: false,
  },
  {
    name: "checked revisions",
    upsert: "{ k: r.k } INSERT { k: r.k, n: 1 } UPDATE MERGE(OLD, { n: OLD.n + 1 })",
    options: { ignoreRevs: false },
    isBatched: false,
  },
  {
    name: "ignored violations of the schema",
    upsert: "{ k: r.k } INSERT { k: r.k, n: 2 * r.n } UPDATE { n: OLD.n + r.n - 1 }",
    options: { ignoreErrors: true },
    collection: SMALL_N,
    isBatched: false,
  },
  {
    name: "ignored violations of a unique index",
    upsert: "{ k: r.k } INSERT { k: r.k, u: r.j, n: 0 } UPDATE { u: r.n, n: OLD.n + 1 }",
    options: { ignoreErrors: true },
    collection: { numberOfShards: 1 },
    unique: "u",
    isBatched: false,
  },
  {
    name: "a test for an attribute",
    upsert: "{ k: r.k } INSERT { k: r.k } UPDATE { seen: HAS(OLD, 'seen') }",
    isBatched: true,
  },
  {
    name: "computed values",
    upsert: "{ k: r.k } INSERT { k: r.k, n: 1 } UPDATE { n: OLD.twice % 7 }",
    collection: { computedValues: [{ name: "twice", expression: "RETURN 2 * @doc.n", overwrite: true }] },
    isBatched: false,
  },
  {
    name: "a computed value that the statement does not read",
    upsert: "{ k: r.k } INSERT { k: r.k, n: 1 } UPDATE { n: OLD.n + 1 }",
    collection: { computedValues: [{ name: "twice", expression: "RETURN 2 * @doc.n", overwrite: true }] },
    isBatched: true,
  },
  {
    name: "one that it passes on",
    upsert: "{ k: r.k } INSERT { k: r.k, n: r.n } REPLACE MERGE(OLD, { n: OLD.n + 1 })",
    collection: {
      computedValues: [{ name: "first", expression: "RETURN @doc.n", overwrite: true, computeOn: ["insert"] }],
    },
    isBatched: false,
  },
  {
    name: "one that it searches for",
    upsert: "{ twice: 2 * r.k } INSERT { k: r.k, n: 1 } UPDATE { n: OLD.n + 1 }",
    collection: { computedValues: [{ name: "twice", expression: "RETURN 2 * @doc.k", overwrite: true }] },
    isBatched: false,
  },
];

async function query(text: string, bindVars: Json = {}) {
  type Answer = { result: unknown[]; extra: { stats: { httpRequests: number } } };
  return cluster.client().ok<Answer>("POST", "/_api/cursor", { query: text, bindVars });
}

test.each(cases.map((each, seed) => ({ ...each, seed })))("$name", async (each) => {
  const { upsert, options = {}, collection, unique, isBatched, seed } = each;
  const random = new Random(seed + 1);
  const rows = Array.from({ length: ROWS }, (_, i) => ({
    k: random.int(0, 5),
    j: random.int(0, 5),
    n: random.int(0, 5),
    isFirst: i === 0,
  }));
  const shown = (document: string): string =>
    `${document} && MERGE(UNSET(${document}, "_key", "_id", "_rev"), { revs: LENGTH(${document}.revs) })`;

  async function runIn(name: string, batches: readonly (typeof rows)[]) {
    await cluster.client().ok("POST", "/_api/collection", { name, numberOfShards: 3, ...collection });
    const index = { type: "persistent", fields: [unique], unique: true };
    if (unique) await cluster.client().ok("POST", `/_api/index?collection=${name}`, index);
    const text = `FOR r IN @rows LET key = TO_STRING(r.k) UPSERT ${upsert} IN ${name} OPTIONS ${JSON.stringify(options)}
      RETURN [${shown("OLD")}, ${shown("NEW")}]`;
    const answers = [];
    for (const batch of batches) answers.push(await query(text, { rows: batch }));
    const stored = await query(`FOR d IN ${name} LET shown = ${shown("d")} SORT shown RETURN shown`);
    const requests = answers.reduce((sum, { extra }) => sum + extra.stats.httpRequests, 0);
    return { requests, effects: { returned: answers.flatMap(({ result }) => result), stored: stored.result } };
  }

  // The second statement finds what the first has stored.
  const together = await runIn(`together${seed}`, [rows.slice(0, ROWS / 2), rows.slice(ROWS / 2)]);
  const apart = await runIn(
    `apart${seed}`,
    rows.map((row) => [row]),
  );
  expect(together.effects).toEqual(apart.effects);
  expect(together.effects.returned.length).toBeGreaterThan(ROWS / 10);
  if (isBatched) expect(together.requests).toBeLessThan(apart.requests / 4);
});

test("a version that breaks the schema fails the statement, though a later row would mend it", async () => {
  await cluster.client().ok("POST", "/_api/collection", { name: "bounded", ...SMALL_N });
  const text = "FOR n IN [1, 9, 2] UPSERT { k: 1 } INSERT { k: 1, n } UPDATE { n } IN bounded";
  expect((await cluster.client().post("/_api/cursor", { query: text })).body).toMatchObject({ errorNum: 1620 });
  expect((await query("RETURN LENGTH(bounded)")).result).toEqual([0]);
});
