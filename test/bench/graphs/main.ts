/** `npm run bench:graphs`: a general graph, a SmartGraph and PostgreSQL, on one social graph and in one run. */
import { availableParallelism, cpus } from "node:os";
import { defineCommand, type Flags, type Values } from "../../../cli/flags/flag.ts";
import { count, integer } from "../../../cli/flags/value-types.ts";
import { startCluster } from "../../support/cluster.ts";
import { startPostgresPair } from "../postgres-pair.ts";
import { quantile } from "../report.ts";
import { loadPostgres } from "./postgres.ts";
import { FRIENDS_EACH, type GraphContender, type QueryName } from "./social-graph.ts";
import { COPIES, loadZutano, SHARDS } from "./zutano.ts";

const DBSERVERS = 3;
const QUERIES: readonly QueryName[] = ["two hops", "shortest path", "one hop with a limit"];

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
} satisfies Flags;

async function checkAgreement(contenders: readonly GraphContender[], people: number): Promise<void> {
  for (const person of [1, 42, people - 1]) {
    const answers = await Promise.all(
      contenders.map(async (each) => `${await each.countTwoHops(person)} ${await each.distance(person, 7)}`),
    );
    if (new Set(answers).size > 1) throw new Error(`the answers for person ${person} differ: ${answers.join(", ")}`);
  }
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
    await checkAgreement(contenders, flags.people);
    console.log(`\nMean time of a query with one in flight, median of ${flags.rounds} × ${flags.seconds} s:\n`);
    console.log(`| Query | ${contenders.map(({ name }) => name).join(" | ")} |\n|---|--:|--:|--:|`);
    for (const query of QUERIES) {
      const timesMs = contenders.map((): number[] => []);
      for (let round = 0; round <= flags.rounds; round++) {
        for (const [i, contender] of contenders.entries())
          timesMs[i]?.push(await contender.measureMs(query, flags.seconds));
      }
      console.log(`| ${query} | ${timesMs.map((own) => `${quantile(own.slice(1), 0.5).toFixed(2)} ms`).join(" | ")} |`);
    }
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
