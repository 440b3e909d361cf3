/** Random searches against brute force, while documents change, transactions roll back and a collection is resharded. */
import { beforeAll, expect, test } from "vitest";
import { Random } from "../sim/world/random.ts";
import type { Client } from "../support/client.ts";
import { useCluster } from "../support/fixtures.ts";
import { Operator } from "../support/operator.ts";
import { resultsOf } from "../support/queries.ts";
import { type Article, randomArticle, randomSearch } from "../support/random-searches.ts";
import { TestTransaction } from "../support/transactions.ts";

const SEED = Number(process.env.SEED ?? 1);
const KEYS = 150;
const ROUNDS = 4;
const SEARCHES = 5;
const FIELDS = [
  { name: "text", analyzer: "words" },
  "n",
  { name: "tags", searchField: true },
  { name: "parts", nested: ["kind", "size"] },
];

const cluster = useCluster({ dbservers: 2 });

beforeAll(async () => {
  const words = {
    name: "words",
    type: "delimiter",
    properties: { delimiter: " " },
    features: ["frequency", "position", "norm"],
  };
  await cluster.client().ok("POST", "/_api/analyzer", words);
});

/** A view over some collections, and what they should hold. */
class Library {
  articles = new Map<string, Article>();
  readonly #random = new Random(SEED);
  readonly #view: string;
  readonly collections: string[];

  constructor(view: string, collections: number) {
    this.#view = view;
    this.collections = Array.from({ length: collections }, (_, i) => `${view}${i}`);
  }

  /** Half of the first documents are there before the index. */
  async create(shards: readonly number[]): Promise<void> {
    const db = cluster.client();
    for (const [i, name] of this.collections.entries())
      await db.ok("POST", "/_api/collection", { name, numberOfShards: shards[i] });
    await this.write(db, KEYS / 2);
    for (const name of this.collections)
      await db.ok("POST", `/_api/index?collection=${name}`, { type: "inverted", name: "all", fields: FIELDS });
    const indexes = this.collections.map((collection) => ({ collection, index: "all" }));
    await db.ok("POST", "/_api/view", { name: this.#view, type: "search-alias", indexes });
    await this.write(db, KEYS / 2);
  }

  async write(db: Client, count: number): Promise<void> {
    const random = this.#random;
    for (const collection of this.collections) {
      const keys = [...new Set(Array.from({ length: count }, () => `${collection}-${random.int(1, KEYS)}`))];
      const removed = keys.filter((key) => this.articles.has(key) && random.chance(0.3));
      const written = keys.filter((key) => !removed.includes(key)).map((key) => randomArticle(random, key));
      await db.ok("POST", `/_api/document/${collection}?overwriteMode=replace`, written);
      if (removed.length > 0) await db.ok("DELETE", `/_api/document/${collection}`, removed);
      for (const key of removed) this.articles.delete(key);
      for (const article of written) this.articles.set(article._key, article);
    }
  }

  async check(db: Client, articles = this.articles): Promise<void> {
    const all = [...articles.values()];
    for (let count = 0; count < SEARCHES; count++) {
      const plain = randomSearch(this.#random, false);
      const query = `FOR d IN ${this.#view} SEARCH ${plain.aql} RETURN d._key`;
      const keys = all.filter(plain.matches).map(({ _key }) => _key);
      expect((await resultsOf(db, query)).sort(), `seed ${SEED}: ${query}`).toEqual(keys.sort());
      await this.#checkRanking(db, all);
    }
  }

  async #checkRanking(db: Client, all: readonly Article[]): Promise<void> {
    const { aql, matches, score } = randomSearch(this.#random, true);
    const loop = `FOR d IN ${this.#view} SEARCH ${aql} SORT BM25(d) DESC, d._key`;
    const where = `seed ${SEED}: ${loop}`;
    const ranked = await resultsOf<[string, number]>(db, `${loop} RETURN [d._key, BM25(d)]`);
    const scores = all.filter(matches).map((article) => [article._key, expect.closeTo(score?.(article, all) ?? 0, 3)]);
    expect(Object.fromEntries(ranked), where).toEqual(Object.fromEntries(scores));

    const [offset, count] = [this.#random.int(0, 3), this.#random.int(0, 6)];
    const query = `${loop} LIMIT ${offset}, ${count} RETURN [d._key, BM25(d)]`;
    expect(await db.ok("POST", "/_api/cursor", { query, options: { fullCount: true } }), where).toMatchObject({
      result: ranked.slice(offset, offset + count),
      extra: { stats: { fullCount: ranked.length } },
    });
    const best = `${loop} LIMIT ${offset}, ${count + 1} RETURN [d._key, BM25(d)]`;
    expect(await db.ok("POST", "/_api/explain", { query: best }), where).toMatchObject({
      plan: { rules: expect.arrayContaining(["arangosearch-constrained-sort"]) },
    });
    expect(await resultsOf(db, best), where).toEqual(ranked.slice(offset, offset + count + 1));
  }
}

test.each([
  { name: "single", shards: [1] },
  { name: "sharded", shards: [5] },
  { name: "several", shards: [3, 1] },
])("a view of collections with $shards shards finds and scores as brute force does", async ({ name, shards }) => {
  const [db, library] = [cluster.client(), new Library(name, shards.length)];
  await library.create(shards);
  for (let round = 0; round < ROUNDS; round++) {
    const before = new Map(library.articles);
    const transaction = await TestTransaction.begin(db, { write: library.collections });
    await library.write(transaction.inside(), 20);
    await library.check(transaction.inside());
    await library.check(db, before);
    const isKept = round % 2 === 0;
    expect((await (isKept ? transaction.commit() : transaction.abort())).status).toBe(200);
    if (!isKept) library.articles = before;
    await library.write(db, 10);
    await library.check(db);
  }
});

test("and goes on doing so while one of them is resharded", async () => {
  const [db, library] = [cluster.client(), new Library("resharded", 2)];
  await library.create([2, 1]);
  let isResharded = false;
  const resharding = new Operator(cluster).reshard("resharded0", 5).finally(() => {
    isResharded = true;
  });
  while (!isResharded) {
    await library.write(db, 5);
    await library.check(db);
  }
  await resharding;
  await library.write(db, 5);
  await library.check(db);
});
