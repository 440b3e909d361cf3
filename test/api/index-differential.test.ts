/** Each way of reading an index must give what a full scan does. Set SEEDS to try more. */
import { beforeAll, describe, expect, test } from "vitest";
import { Random } from "../sim/world/random.ts";
import type { Client, Json } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";

const QUERIES_PER_SEED = 250;
const DOCUMENTS = 300;
const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 1) }, (_, i) => i + 1);

const INDEXES = [
  { name: "a", fields: ["a"] },
  { name: "ab", fields: ["a", "b"] },
  { name: "abs", fields: ["a", "b", "s"] },
  { name: "s", fields: ["s"] },
  { name: "sb", fields: ["s", "b"] },
  { name: "sparseS", fields: ["s"], sparse: true },
  { name: "sparseBA", fields: ["b", "a"], sparse: true },
  { name: "tagsB", fields: ["tags[*]", "b"] },
];

/** Long enough to be cut in an index, and the second too heavy to open a range for. */
const [LONG, HEAVY] = ["x".repeat(2100), "y".repeat(600_000)];
const SMALL = [null, false, 0, 1, 2, 2.5, "1", [1], { a: 1 }];
const TEXTS = ["", "a", "ab", "Ab", "AB1", "ab2", "áb", "a\u0301b", "a%b", "a_", "b", "\u212ab", "kb", "12x", "true"];
const POOLS: Record<string, readonly unknown[]> = {
  a: SMALL,
  b: SMALL,
  s: [...TEXTS, `${LONG}a`, `${LONG}b`, null, true, 12, 120, -1, ["a"], { a: 1 }],
  _key: ["k1", "K1", "k15", "k2", "k200", "k77", "", null],
};
const PATTERNS = [
  "a%",
  "ab%",
  "A%",
  "á%",
  "a\\%%",
  "a_%",
  "%b",
  "k%",
  "k1%",
  "12%",
  "-%",
  "t%",
  "[%",
  "{%",
  "",
  12,
  null,
];

const cluster = useCluster({ coordinators: 1 });

function randomDocument(random: Random, i: number): Json {
  const document: Json = { _key: `${random.chance(0.2) ? "K" : "k"}${i}` };
  for (const name of ["a", "b", "s"]) if (random.chance(0.9)) document[name] = random.pick(POOLS[name] ?? []);
  return { ...document, tags: SMALL.filter(() => random.chance(0.25)) };
}

/** One loop that suits a random index, in its filters, its sort or both. */
class RandomLoop {
  readonly bindVars: Json = {};
  readonly hint: string;
  readonly sortKeys: string[];
  readonly body: string;
  readonly #random: Random;

  constructor(random: Random) {
    this.#random = random;
    const { name, fields } = random.pick([...INDEXES, { name: "primary", fields: [] }]);
    const columns = [...fields, "_key"];
    const fixed = Math.max(random.int(0, fields.length), Number(name === "tagsB"));
    const [filters, rest] = [columns.slice(0, fixed).map((column) => this.#equality(column)), columns.slice(fixed)];
    while (random.chance(0.6)) filters.push(this.#limit(rest));
    const from = random.chance(0.7) ? fixed : random.int(Number(name === "tagsB"), fixed);
    const direction = random.pick(["ASC", "DESC"]);
    this.hint = name;
    this.sortKeys = columns.slice(from, random.chance(0.6) ? undefined : from + 1).map((column) => `d.${column}`);
    const sort = this.sortKeys.map((key) => `${key} ${random.chance(0.95) ? direction : "ASC"}`);
    this.body = `${filters.map((filter) => `FILTER ${filter}`).join(" ")} SORT ${sort.join(", ")}`;
  }

  /** Written out, bound, or hidden from the optimizer. */
  #spelled(value: unknown): string {
    const way = this.#random.int(0, 2);
    if (way === 0) return JSON.stringify(value);
    const name = `p${Object.keys(this.bindVars).length}`;
    this.bindVars[name] = value;
    return way === 1 ? `@${name}` : `FIRST([@${name}, unknown])`;
  }

  #value(column: string): unknown {
    return this.#random.pick(POOLS[column] ?? SMALL);
  }

  #equality(column: string): string {
    const random = this.#random;
    const list = Array.from({ length: random.int(0, 4) }, () => this.#value(column));
    if (random.chance(0.2)) list.push(...Array.from({ length: 100 }, (_, i) => i / 4 - 10));
    if (column === "tags[*]")
      return random.chance(0.5)
        ? `${this.#spelled(this.#value(column))} IN d.tags`
        : `${this.#spelled(list)} ANY IN d.tags`;
    const single = () => `d.${column} == ${this.#spelled(this.#value(column))}`;
    return random.pick([
      single,
      () => `d.${column} IN ${this.#spelled(list)}`,
      () => `d.${column} IN ${this.#spelled(-1e12)}..2`,
      () => `(${single()} AND d.b != 1) OR ${single()}`,
    ])();
  }

  #limit(columns: readonly string[]): string {
    const random = this.#random;
    const paths = columns.slice(0, random.int(1, 3)).map((column) => `d.${column}`);
    if (random.chance(0.15)) paths.push(random.pick(["d.a", "d.s"]));
    const values = paths.map((path) => this.#value(path.slice(2)));
    const [first, side] = [paths[0], random.pick(["<", ">"])];
    const last = random.chance(0.9) ? side + random.pick(["", "="]) : random.pick(["<", ">", "=="]);
    /** Joins the comparisons from the last path to the first. */
    const keyset = (join: (path: string, value: string, later: string) => string): string =>
      paths.reduceRight((later, path, i) => {
        const value = this.#spelled(values[i]);
        return later === "" ? `${path} ${last} ${value}` : join(path, value, later);
      }, "");
    return random.pick([
      () => keyset((path, value, later) => `${path} ${side} ${value} OR (${path} == ${value} AND (${later}))`),
      () => keyset((path, value, later) => `${path} ${side}= ${value} AND (${path} ${side} ${value} OR (${later}))`),
      () => keyset((path, value, later) => `${path} ${side} ${value} OR (${later})`),
      () => `[${paths}] ${last} [${values.map((value) => this.#spelled(value))}]`,
      () =>
        `[${paths}] ${last} ${this.#spelled(random.pick([values, values.slice(1), [...values, 1], values[0], {}]))}`,
      () => `${first} LIKE ${this.#spelled(random.pick(PATTERNS))}`,
      () => `LIKE(${first}, ${this.#spelled(random.pick(PATTERNS))}, ${this.#spelled(random.chance(0.7))})`,
      () =>
        `STARTS_WITH(${first}, ${this.#spelled(random.pick([...TEXTS, LONG, ["a", "ab", "k1"], ["K", "12"], []]))})`,
      () => `${first} != null`,
    ])();
  }
}

interface Answer {
  readonly result: unknown[][];
  readonly extra: { readonly stats: { readonly scannedIndex: number } };
}

function answer(db: Client, query: string, bindVars: Json): Promise<Answer> {
  return db.ok<Answer>("POST", "/_api/cursor", { query, bindVars, batchSize: 10_000 });
}

async function fill(db: Client, name: string, numberOfShards: number, documents: Json[]): Promise<void> {
  await db.ok("POST", "/_api/collection", { name, numberOfShards });
  await db.ok("POST", `/_api/document/${name}`, documents);
  await Promise.all(
    INDEXES.map((index) => db.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", ...index })),
  );
}

describe.each(SEEDS)("seed %i", (seed) => {
  const [one, many, open] = [`one${seed}`, `many${seed}`, `open${seed}`];
  /** Other documents are stored in `open`, and this has turned them into the right ones without committing. */
  let transaction: Client;
  beforeAll(async () => {
    const random = new Random(seed);
    const documents = Array.from({ length: DOCUMENTS }, (_, i) => randomDocument(random, i));
    await fill(cluster.client(), one, 1, documents);
    await fill(cluster.client(), many, 4, documents);
    await fill(
      cluster.client(),
      open,
      2,
      documents.map((same, i) => (i % 2 === 0 ? same : { ...randomDocument(random, i), _key: same._key })),
    );
    const begin = { collections: { write: [open] } };
    const { result } = await cluster.client().ok<{ result: { id: string } }>("POST", "/_api/transaction/begin", begin);
    transaction = cluster.client().with({ "x-arango-trx-id": result.id });
    await transaction.ok(
      "PUT",
      `/_api/document/${open}`,
      documents.filter((_, i) => i % 2 === 1),
    );
  });

  test("ranges, merges and orders of an index give what a full scan does", async () => {
    const random = new Random(-seed);
    let byIndex = 0;
    for (let i = 0; i < QUERIES_PER_SEED; i++) {
      const { hint, body, sortKeys, bindVars } = new RandomLoop(random);
      const isTotal = sortKeys.includes("d._key");
      const limit = isTotal && random.chance(0.5) ? `LIMIT ${random.int(0, 3)}, ${random.int(1, 40)}` : "";
      const text = (collection: string, options: string) =>
        `LET unknown = RAND() FOR d IN ${collection} OPTIONS { ${options} } ${body} ${limit} RETURN [d._key, ${sortKeys}]`;
      const queries = [
        text(one, "disableIndex: true"),
        text(one, `indexHint: "${hint}"`),
        text(many, `indexHint: "${hint}"`),
        text(many, ""),
        text(open, `indexHint: "${hint}"`),
      ];
      const answers = await Promise.all(
        queries.map((query) => answer(query.includes(open) ? transaction : cluster.client(), query, bindVars)),
      );
      // Documents that tie in the sort may come in any order.
      const [want, ...others] = answers.map(({ result }) => ({
        order: result.map(([, ...values]) => values),
        keys: result.map(([key]) => key).sort(),
      }));
      for (const [at, got] of others.entries())
        expect(got, `${queries[at + 1]} ${JSON.stringify(bindVars)}`).toEqual(want);
      if (want?.keys.length && answers[1]?.extra.stats.scannedIndex) byIndex++;
    }
    expect(byIndex).toBeGreaterThan(QUERIES_PER_SEED / 3);
  });
});

test.each([
  { name: "a value too heavy for a range", filter: "d.s IN [@heavy, 'a', 'b']", hint: "sb" },
  { name: "a heavy element of an array", filter: "@heavy IN d.tags", hint: "tagsB" },
  { name: "a range of a trillion values", filter: "d.a IN 0..1e12 AND @heavy != d.b", hint: "ab" },
])("a merge keeps its order with $name", async ({ filter, hint }) => {
  const db = cluster.client();
  const documents = [5, 1, 4, 2, 3, 0].map((b, i) => ({
    a: i * 1e9,
    b,
    s: [HEAVY, "a", "b"][i % 3],
    tags: [i, HEAVY],
  }));
  await fill(db, hint, 1, [...documents, { a: 0.5, b: 2.5, s: `${HEAVY}y`, tags: [1] }]);
  const query = `FOR d IN ${hint} OPTIONS { indexHint: "${hint}" } FILTER ${filter} SORT d.b DESC RETURN d.b`;
  const { plan } = await db.ok<{ plan: { rules: string[] } }>("POST", "/_api/explain", {
    query,
    bindVars: { heavy: HEAVY },
  });
  expect(plan.rules).toContain("use-index-for-sort");
  expect((await answer(db, query, { heavy: HEAVY })).result).toEqual([5, 4, 3, 2, 1, 0]);
});
