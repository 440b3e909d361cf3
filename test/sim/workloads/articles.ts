/**
 * Short texts under a view, whose link is built anew from time to time. Each audit is one statement that reads the collection
 * and searches the view, so the search must give just what brute force makes of the documents beside it, scores included.
 */
import { isRefusal } from "../../../common/errors.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { Coordinator } from "../../../coordinator/coordinator.ts";
import { Views } from "../../../coordinator/data/views.ts";
import { Options } from "../../../coordinator/http/options.ts";
import type { Operation } from "../../../coordinator/services.ts";
import type { SearchQuery } from "../../../indexes/inverted/query.ts";
import { naiveMatches } from "../../support/naive-search.ts";
import { aql, type Extras } from "./aql.ts";
import { collectionFor, judge, type Setting, termsFor, verify, type Workload } from "./workload.ts";

/** Stemming leaves them as they are. */
const WORDS = ["fox", "fix", "box", "quick", "brown", "zebra"];
const KEYS = 24;
const BEST = 3;
const field = { path: ["text"], analyzer: "words" };
const word = (term: string) => ({ kind: "term", term }) as const;

const SEARCHES: readonly { readonly aql: string; query(a: string, b: string): SearchQuery }[] = [
  { aql: "d.text IN [@a, @b]", query: (a, b) => ({ field, kind: "terms", terms: [a, b] }) },
  {
    aql: "d.text == @a AND d.text != @b",
    query: (a, b) => ({
      kind: "and",
      operands: [
        { field, ...word(a) },
        { kind: "not", operand: { field, ...word(b) } },
      ],
    }),
  },
  {
    aql: "PHRASE(d.text, @a, 0, @b)",
    query: (a, b) => ({
      kind: "phrase",
      field,
      parts: [a, b].map((term, offset) => ({ offset, pattern: word(term) })),
    }),
  },
  {
    aql: "LEVENSHTEIN_MATCH(d.text, @a, 1, true, 2) OR STARTS_WITH(d.text, LEFT(@b, 1))",
    query: (term, b) => ({
      kind: "or",
      operands: [
        { field, kind: "fuzzy", term, prefix: "", distance: 1, transpositions: true, maxTerms: 2 },
        { field, kind: "prefix", prefix: b.charAt(0) },
      ],
    }),
  },
];

type Scored = [key: string, score: number];

export async function articles(setting: Setting): Promise<Workload> {
  const { cluster } = setting;
  const { world } = cluster;
  const { random } = world;
  const collection = await collectionFor(setting, { name: "articles", numberOfShards: random.int(1, 3) });
  const viewsOf = (coordinator: Coordinator) =>
    new Views(coordinator, coordinator.agency, () => coordinator.plan.collections.get(collection.id));
  const linksWith = (storeValues: string) => ({
    articles: { storeValues, fields: { text: { analyzers: ["text_en"] } } },
  });

  const attempt = async (request: (coordinator: Coordinator) => Promise<unknown>): Promise<void> => {
    await (await cluster.connect()).send(request).catch((error) => {
      // A link may be replaced while it is read, or built.
      const isReplaced = isRefusal(error, "ARANGO_INDEX_NOT_FOUND") || isRefusal(error, "ARANGO_INDEX_CREATION_FAILED");
      if (!(isReplaced && setting.mayFail)) judge(setting, error);
    });
  };

  function changes(): Operation[] {
    return Array.from({ length: random.pick([1, 1, 3, 8]) }, (): Operation => {
      const _key = `k${random.int(1, KEYS)}`;
      const text = Array.from({ length: random.int(0, 6) }, () => random.pick(WORDS)).join(" ");
      return {
        kind: "insert",
        document: { _key, text, rank: random.int(0, 2), pad: "-".repeat(random.pick([0, 0, 3000])) },
      };
    });
  }

  async function write(coordinator: Coordinator, extras: Extras = {}): Promise<void> {
    const { documents } = extras.transaction ?? coordinator;
    if (random.chance(0.8)) return void (await documents.write(collection, changes(), { overwriteMode: "replace" }));
    await aql(coordinator, "FOR d IN articles FILTER d.rank == 0 LIMIT 4 REMOVE d IN articles", {}, extras);
  }

  async function audit(coordinator: Coordinator, extras?: Extras): Promise<void> {
    const [search, a, b] = [random.pick(SEARCHES), random.pick(WORDS), random.pick(WORDS)];
    const matches = `FOR d IN library SEARCH ANALYZER(${search.aql}, "text_en")`;
    const text = `RETURN [
      (FOR d IN articles RETURN KEEP(d, "_key", "text")),
      (${matches} SORT d._key RETURN [d._key, BM25(d)]),
      (${matches} SORT BM25(d) DESC LIMIT ${BEST} RETURN [d._key, BM25(d)])]`;
    const [[all, found, best]] = (await aql(coordinator, text, { a, b }, extras)) as [
      [ValueObject[], Scored[], Scored[]],
    ];
    const want = naiveMatches(all, search.query(a, b), [{ kind: "bm25", k: 1.2, b: 0.75 }], false);
    const scores = new Map(found);
    const isRight = want.every(({ key, scores: [score = 0] }) => Math.abs((scores.get(key) ?? -1) - score) < 1e-5);
    verify(
      isRight && found.length === want.length,
      () => `${search.aql} for ${a}, ${b}: ${JSON.stringify({ all, found, want })}`,
    );
    const highest = [...scores.values()].sort((x, y) => y - x).slice(0, BEST);
    verify(`${best.map(([key]) => scores.get(key))}` === `${highest}`, () => `the best of ${found} are not ${best}`);
    world.count("a search was audited");
  }

  async function transact(coordinator: Coordinator): Promise<void> {
    const transaction = await coordinator.transactions.begin(termsFor([collection], "write"));
    const process = cluster.machines.find((machine) => machine.coordinator === coordinator)?.process;
    try {
      for (let left = random.int(1, 3); left > 0; left--) {
        await write(coordinator, { transaction });
        await new Promise<void>((resolve) => process?.clock.after(random.scale(1, 1500), resolve));
        await audit(coordinator, { transaction });
      }
      if (random.chance(0.7)) await transaction.commit();
    } finally {
      transaction.abortIfOpen("after an error, or by choice");
    }
  }

  function relink(coordinator: Coordinator): Promise<unknown> {
    const view = [...coordinator.plan.views.values()].find(({ name }) => name === "library");
    // Schema changes wait for the agency, so they fail in runs where nothing else may.
    if (view === undefined || !setting.mayFail) return audit(coordinator);
    return viewsOf(coordinator).change(view, new Options({ links: linksWith(random.pick(["id", "none"])) }), false);
  }

  const truncate = ({ documents }: Coordinator) =>
    documents.write(collection, changes(), { overwriteMode: "replace", truncateFirst: true });

  await attempt(write);
  const primarySort = random.pick([[], [{ field: "rank", direction: "desc" }]]);
  const definition = { name: "library", type: "arangosearch", primarySort, links: linksWith("none") };
  await attempt((coordinator) => viewsOf(coordinator).create(1, new Options(definition)));
  const steps = [write, write, write, audit, audit, transact];
  return {
    clients: 3,
    step: () => attempt(random.chance(0.9) ? random.pick(steps) : random.pick([relink, relink, truncate])),
    check: () => attempt(audit),
  };
}
