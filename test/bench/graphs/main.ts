/** `npm run bench:graphs`: a general graph, a SmartGraph and PostgreSQL, on one social graph and in one run. */
import { availableParallelism, cpus } from "node:os";
import { defineCommand, type Flags, type Values } from "../../../cli/flags/flag.ts";
import { count, integer } from "../../../cli/flags/value-types.ts";
import { startCluster } from "../../support/cluster.ts";
import { startPostgresPair } from "../postgres-pair.ts";
import { markdownTable, median, percent, rate } from "../report.ts";
import { WRITES_FLAG } from "../writers.ts";
import { loadPostgres } from "./postgres.ts";
import { FRIENDS_EACH, type GraphContender, type QueryName } from "./social-graph.ts";
import { COPIES, loadZutano, SHARDS } from "./zutano.ts";

const DBSERVERS = 3;
const BESIDE_WRITES: readonly QueryName[] = ["two hops", "shortest path"];
const QUERIES: readonly QueryName[] = [...BESIDE_WRITES, "one hop with a limit"];

const FLAGS = {
  people: {
    name: "--people",
    type: integer("N", 100, 1_000_000),
    help: "vertices, with 20 edges each",
    default: 100_000,
  },
  follows: {
    name: "--follows",
    type: integer("N", 20, 10_000_000),
    help: "edges of the one large vertex",
    default: 1_000_000,
  },
  rounds: {
    name: "--rounds",
    type: count,
    help: "measurements of each query, after one that is not counted",
    default: 3,
  },
  seconds: { name: "--seconds", type: integer("SECONDS", 1, 3600), help: "length of one measurement", default: 5 },
  writes: WRITES_FLAG,
} satisfies Flags;

async function checkAgreement(contenders: readonly GraphContender[], people: number): Promise<void> {
  for (const person of [1, 42, people - 1]) {
    const answers = await Promise.all(
      contenders.map(async (each) => `${await each.countTwoHops(person)} ${await each.distance(person, 7)}`),
    );
    if (new Set(answers).size > 1) throw new Error(`the answers for person ${person} differ: ${answers.join(", ")}`);
  }
}

/** Medians over the rounds. */
interface Result {
  readonly ms: number;
  /** Of its rate to PostgreSQL's. */
  readonly ratio: number;
  readonly writesPerSecond: number;
}

/** One result for each contender, of which PostgreSQL is the last. */
async function measure(
  contenders: readonly GraphContender[],
  query: QueryName,
  { rounds, seconds, writes: perSecond }: Values<typeof FLAGS>,
): Promise<Result[]> {
  const runs = contenders.map((): [ms: number, writesPerSecond: number][] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [i, each] of contenders.entries()) {
      const run = await Promise.all([each.measureMs(query, seconds), perSecond && each.write({ perSecond, seconds })]);
      if (round > 0) runs[i]?.push(run);
    }
  }
  const postgresMs = median(runs.at(-1)?.map(([ms]) => ms) ?? []);
  return runs.map((own) => {
    const ms = median(own.map(([ms]) => ms));
    return { ms, ratio: postgresMs / ms, writesPerSecond: median(own.map(([, written]) => written)) };
  });
}

async function compare(contenders: readonly GraphContender[], flags: Values<typeof FLAGS>): Promise<void> {
  const head = ["Query", ...contenders.map(({ name }) => name)];
  const describe = ({ ms, ratio }: Result): string => `${ms.toFixed(2)} ms, ${ratio.toFixed(2)}×`;
  await checkAgreement(contenders, flags.people);
  const quiet = new Map<QueryName, Result[]>();
  for (const query of QUERIES) quiet.set(query, await measure(contenders, query, { ...flags, writes: 0 }));
  const quietRows = [...quiet].map(([query, results]) => [query, ...results.map(describe)]);
  console.log(`\nMean time of a query with one in flight, median of ${flags.rounds} × ${flags.seconds} s:\n`);
  console.log(markdownTable(head, quietRows));
  if (flags.writes === 0) return;

  const rows: string[][] = [];
  for (const query of BESIDE_WRITES) {
    const cells = (await measure(contenders, query, flags)).map((result, i) => {
      const kept = result.ratio / (quiet.get(query)?.[i]?.ratio ?? Number.NaN);
      return `${describe(result)}, ${percent(kept)}, ${rate(result.writesPerSecond)}`;
    });
    await checkAgreement(contenders, flags.people);
    rows.push([query, ...cells]);
  }
  console.log(`\nBeside ${flags.writes} writes a second, with the share of the ratio kept and the writes reached:\n`);
  console.log(markdownTable(head, rows));
}

async function benchmark(flags: Values<typeof FLAGS>): Promise<void> {
  const [cluster, pair] = await Promise.all([startCluster({ dbservers: DBSERVERS }), startPostgresPair()]);
  try {
    console.log(
      `${flags.people} people, ${flags.people * FRIENDS_EACH} edges, and one vertex with ${flags.follows} more`,
    );
    console.log(
      `${DBSERVERS} DB servers, ${SHARDS} shards, ${COPIES} copies; ${availableParallelism()} cores of ${cpus()[0]?.model}`,
    );
    const contenders = [
      await loadZutano(cluster.client(), "general", flags),
      await loadZutano(cluster.client(), "smart", flags),
      await loadPostgres(pair, flags),
    ];
    await compare(contenders, flags);
  } finally {
    await Promise.all([cluster.stop(), pair.stop()]);
  }
}

await defineCommand({
  name: "npm run bench:graphs --",
  summary: "measure graph queries beside PostgreSQL",
  description: "Measures three graph queries on a general graph, on a SmartGraph and in PostgreSQL.",
  examples: ["npm run bench:graphs", "npm run bench:graphs -- --people 2000 --follows 10000 --rounds 1 --seconds 1"],
  flags: FLAGS,
  run: benchmark,
}).parseAsync();
