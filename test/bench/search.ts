/** `npm run bench:search`: a view over generated prose, beside PostgreSQL's `tsvector` with a GIN index. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { defineCommand, type Flags, type Values } from "../../cli/flags/flag.ts";
import { count, integer } from "../../cli/flags/value-types.ts";
import { MiB } from "../../common/limits.ts";
import type { Json } from "../support/client.ts";
import { startCluster } from "../support/cluster.ts";
import { importDocuments } from "../support/people.ts";
import { processorMs } from "../support/processor-time.ts";
import { resultsOf } from "../support/queries.ts";
import type { Load } from "./contender.ts";
import { pgbench } from "./postgres.ts";
import { startPostgresPair } from "./postgres-pair.ts";
import { Prose } from "./prose.ts";
import { markdownTable, median, rate } from "./report.ts";
import { wrk } from "./wrk.ts";

const FLAGS = {
  documents: { name: "--documents", type: count, help: "texts to search among", default: 1_000_000 },
  shards: { name: "--shards", type: count, help: "of Zutano's collection", default: 3 },
  rounds: { name: "--rounds", type: count, help: "measurements of each search", default: 3 },
  seconds: { name: "--seconds", type: integer("SECONDS", 1, 3600), help: "length of one measurement", default: 5 },
} satisfies Flags;

const QUESTIONS = 1000;
const CHECKED_QUESTIONS = 20;
const ROWS_PER_FILE = 50_000;
/** The share of the documents that are inserted again, with and without the index. */
const INSERTED_SHARE = 0.1;

/** Each is asked for two words, `a` and `b`, that stand together in some text. */
const SEARCHES = [
  {
    title: "Best ten with both of two words",
    aql: 'TOKENS(CONCAT(@a, " ", @b), "text_en") ALL == d.text',
    sql: "to_tsquery('english', a || ' & ' || b)",
  },
  {
    title: "Best ten with either of two words",
    aql: 'd.text IN TOKENS(CONCAT(@a, " ", @b), "text_en")',
    sql: "to_tsquery('english', a || ' | ' || b)",
  },
  {
    title: "Best ten with a phrase of two words",
    aql: 'PHRASE(d.text, CONCAT(@a, " ", @b))',
    sql: "phraseto_tsquery('english', a || ' ' || b)",
  },
  {
    title: "Best ten with a prefix of four letters",
    aql: "STARTS_WITH(d.text, LEFT(@a, 4)) AND @b != null",
    sql: "to_tsquery('simple', left(a, 4) || ':*')",
  },
];
type Search = (typeof SEARCHES)[number];

const INDEX = { type: "inverted", name: "words", fields: [{ name: "text", analyzer: "text_en" }] };

const matchesInAql = ({ aql }: Search): string => `FOR d IN prose SEARCH ${aql}`;
const bestInAql = (search: Search): string => `${matchesInAql(search)} SORT BM25(d) DESC LIMIT 10 RETURN d`;
const questionInSql = ({ sql }: Search, n: string | number): string => `(SELECT ${sql} FROM questions WHERE n = ${n})`;

function bestInSql(search: Search): string {
  const question = questionInSql(search, ":n");
  return `\\set n random(0, ${QUESTIONS - 1})
    SELECT key, text FROM texts WHERE words @@ ${question} ORDER BY ts_rank(words, ${question}) DESC LIMIT 10;`;
}

/** Of documents or searches. */
interface Timing {
  readonly perSecond: number;
  readonly micros: number;
}

/** `work` says how many things it has done, and at what rate if that is not over all of its time. */
async function timed(
  usedMs: () => number,
  work: () => Promise<{ readonly requests: number; readonly perSecond?: number }>,
): Promise<Timing> {
  const [startMs, usedBefore] = [performance.now(), usedMs()];
  const { requests, perSecond = (1000 * requests) / (performance.now() - startMs) } = await work();
  // PostgreSQL's time counts once its connections' processes have ended.
  await sleep(200);
  return { perSecond, micros: (1000 * (usedMs() - usedBefore)) / requests };
}

function medianOf(timings: readonly Timing[]): Timing {
  return {
    perSecond: median(timings.map(({ perSecond }) => perSecond)),
    micros: median(timings.map(({ micros }) => micros)),
  };
}

async function benchmark({ documents, shards, rounds, seconds }: Values<typeof FLAGS>): Promise<void> {
  const prose = new Prose();
  const pairs = Array.from({ length: QUESTIONS }, (_, n) => prose.pairIn(1 + ((n * 7919) % documents)));
  const inserted = Math.ceil(INSERTED_SHARE * documents);
  const [cluster, postgres] = await Promise.all([startCluster({ dbservers: 3 }), startPostgresPair()]);
  const client = cluster.client().patient(3_600_000);
  const usedMs = (): number => processorMs(cluster.servers.map(({ process }) => process));
  const rows: string[][] = [];
  const theirUsedMs = (): number => postgres.connectionsMs();
  const addRow = (...row: string[]): void => console.log(rows[rows.push(row) - 1]?.join("  "));
  const report = (title: string, ours: Timing, theirs: Timing): void => {
    const ratio = `${(ours.perSecond / theirs.perSecond).toFixed(2)}×`;
    const times = [ours, theirs].map(({ micros }) => `${Math.round(micros)} µs`);
    addRow(title, rate(ours.perSecond), rate(theirs.perSecond), ratio, ...times);
  };

  const createCollection = (name: string) =>
    client.ok("POST", "/_api/collection", { name, numberOfShards: shards, replicationFactor: 2, writeConcern: 2 });

  /** Returns the files from which PostgreSQL can copy the first texts. */
  function saveTexts(total: number): string[] {
    return Array.from({ length: Math.ceil(total / ROWS_PER_FILE) }, (_, file) => {
      const keys = Array.from(
        { length: Math.min(ROWS_PER_FILE, total - file * ROWS_PER_FILE) },
        (_, i) => 1 + file * ROWS_PER_FILE + i,
      );
      postgres.save(`texts${file}`, keys.map((n) => `${n}\t${prose.text(n)}\n`).join(""));
      return `texts${file}`;
    });
  }

  const copyInto = (table: string, files: readonly string[]) =>
    postgres.sql(files.map((file) => `COPY ${table} (key, text) FROM '${file}';`).join(""));
  const indexInSql = (table: string) =>
    postgres.sql(`
      SET maintenance_work_mem = '256MB';
      ALTER TABLE ${table} ADD words tsvector GENERATED ALWAYS AS (to_tsvector('english', text)) STORED;
      CREATE INDEX ${table}_words ON ${table} USING gin (words)`);

  async function build(): Promise<void> {
    await createCollection("texts");
    await importDocuments(client, "texts", documents, (n) => ({ _key: `${n}`, text: prose.text(n) }));
    postgres.save("questions", pairs.map((pair, n) => `${n}\t${pair.join("\t")}\n`).join(""));
    await postgres.sql(`
      CREATE TABLE texts (key text PRIMARY KEY, text text NOT NULL);
      CREATE TABLE questions (n int PRIMARY KEY, a text, b text);
      COPY questions FROM 'questions'`);
    await copyInto("texts", saveTexts(documents));
    const sizeInSql = async () => Number(await postgres.sql("SELECT pg_total_relation_size('texts')"));
    const plainBytes = await sizeInSql();

    const all = () => ({ requests: documents });
    const theirs = await timed(theirUsedMs, () => indexInSql("texts").then(all));
    await postgres.sql("VACUUM ANALYZE");
    await postgres.sql("CHECKPOINT");
    report(
      "The build",
      await timed(usedMs, () => client.ok("POST", "/_api/index?collection=texts", INDEX).then(all)),
      theirs,
    );
    const indexes = [{ collection: "texts", index: INDEX.name }];
    await client.ok("POST", "/_api/view", { name: "prose", type: "search-alias", indexes });

    const listed = await client.ok("GET", "/_api/index?collection=texts&withStats=true");
    const bytes: number = listed.indexes.find(({ name }: Json) => name === INDEX.name).figures.memory;
    const ginBytes = Number(await postgres.sql("SELECT pg_relation_size('texts_words')"));
    const [own, both, gin] = [bytes, (await sizeInSql()) - plainBytes, ginBytes].map(
      (size) => `${(size / MiB).toFixed(1)} MiB`,
    );
    addRow("Size of one copy", `${own}`, `${both}, of which GIN ${gin}`, "", "", "");
  }

  /** Both must find the same documents, and the best ten must be the first of all the matches, sorted. */
  async function check(search: Search): Promise<void> {
    for (const [n, [a, b]] of pairs.slice(0, CHECKED_QUESTIONS).entries()) {
      const ask = (query: string) => resultsOf(client, query, { bindVars: { a, b } });
      const all = (await ask(`${matchesInAql(search)} RETURN [d._key, BM25(d)]`)) as [string, number][];
      const theirs = await postgres.sql(
        `SELECT count(*), sum(key::bigint) FROM texts WHERE words @@ ${questionInSql(search, n)}`,
      );
      const ours = `${all.length}|${all.reduce((sum, [key]) => sum + Number(key), 0) || ""}`;
      const scores = new Map(all);
      const best = ((await ask(bestInAql(search))) as Json[]).map(({ _key }) => scores.get(_key));
      if (ours !== theirs)
        throw new Error(`${search.title}, for ${a} ${b}: the count and sum are ${ours}, and not ${theirs}`);
      if (!isDeepStrictEqual(best, [...scores.values()].sort((x, y) => y - x).slice(0, 10)))
        throw new Error(`${search.title}, for ${a} ${b}: these are not the best`);
    }
  }

  async function measure(search: Search): Promise<void> {
    const load: Load = { seconds, connections: 16, threads: 1 };
    const bodies = pairs.map(([a, b]) => `[=[${JSON.stringify({ query: bestInAql(search), bindVars: { a, b } })}]=]`);
    const lua = `local bodies = {${bodies}}
      function request() return wrk.format("POST", "/_api/cursor", nil, bodies[math.random(#bodies)]) end`;
    await wrk(client.url, lua, load);
    const [ours, theirs]: [Timing[], Timing[]] = [[], []];
    for (let round = 0; round < rounds; round++) {
      ours.push(await timed(usedMs, () => wrk(client.url, lua, load)));
      theirs.push(await timed(theirUsedMs, () => pgbench(postgres, { script: bestInSql(search) }, load)));
    }
    report(search.title, medianOf(ours), medianOf(theirs));
  }

  /** Zutano's time ends with a search, which has to analyse whatever the background has not. */
  async function insert(isIndexed: boolean): Promise<void> {
    const name = isIndexed ? "indexed" : "plain";
    await createCollection(name);
    await postgres.sql(`CREATE TABLE ${name} (key text PRIMARY KEY, text text NOT NULL)`);
    if (isIndexed) await Promise.all([client.ok("POST", `/_api/index?collection=${name}`, INDEX), indexInSql(name)]);
    const [texts, files] = [Array.from({ length: inserted }, (_, i) => prose.text(i + 1)), saveTexts(inserted)];
    const theirs = await timed(theirUsedMs, () => copyInto(name, files).then(() => ({ requests: inserted })));
    const ours = await timed(usedMs, async () => {
      await importDocuments(client, name, inserted, (n) => ({ _key: `${n}`, text: texts[n - 1] }));
      const options = `OPTIONS { indexHint: "${INDEX.name}", forceIndexHint: true }`;
      if (isIndexed) await resultsOf(client, `FOR d IN ${name} ${options} FILTER d.text == "the" LIMIT 1 RETURN 1`);
      return { requests: inserted };
    });
    report(`Bulk inserts ${isIndexed ? "with" : "without"} the index`, ours, theirs);
  }

  try {
    await build();
    for (const search of SEARCHES) await check(search);
    for (const search of SEARCHES) await measure(search);
    for (const isIndexed of [false, true]) await insert(isIndexed);
    console.log(
      `\n${markdownTable(["", "Zutano", "PostgreSQL", "Ratio", "Zutano's processor time", "PostgreSQL's"], rows)}`,
    );
  } finally {
    await Promise.all([cluster.stop(), postgres.stop()]);
  }
}

await defineCommand({
  name: "npm run bench:search --",
  summary: "measure text search",
  description: "Measures ranked searches, the index's build and size, and its cost to inserts, beside PostgreSQL.",
  examples: ["npm run bench:search", "npm run bench:search -- --documents 50000 --rounds 1"],
  flags: FLAGS,
  run: benchmark,
}).parseAsync();
