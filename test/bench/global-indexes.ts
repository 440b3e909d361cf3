/** `npm run bench:global`: what a global index saves a look-up, and what it costs an insert. */
import { defineCommand, type Flags, type Values } from "../../cli/flags/flag.ts";
import { count, integer } from "../../cli/flags/value-types.ts";
import type { Json } from "../support/client.ts";
import { startCluster } from "../support/cluster.ts";
import { IMPORTS_AT_ONCE, importDocuments, person } from "../support/people.ts";
import { processorMs } from "../support/processor-time.ts";
import { resultsOf } from "../support/queries.ts";
import type { Measurement } from "./contender.ts";
import { markdownTable, median, percent, rate } from "./report.ts";
import { wrk } from "./wrk.ts";

const FLAGS = {
  rounds: { name: "--rounds", type: count, help: "measurements of each case", default: 3 },
  seconds: { name: "--seconds", type: integer("SECONDS", 1, 3600), help: "length of one measurement", default: 5 },
  people: { name: "--people", type: count, help: "documents to look among", default: 50_000 },
} satisfies Flags;

interface Case {
  readonly title: string;
  readonly shards: number;
  readonly index?: Json;
}

/** The second case is measured against the first. */
interface Comparison {
  readonly kind: "look-up" | "insert";
  readonly cases: readonly [Case, Case];
}

const onShards = (title: string, index: Json): Comparison => ({
  kind: "look-up",
  cases: [
    { title: `${title}, 6 shards`, shards: 6, index },
    { title: `${title}, 48 shards`, shards: 48, index },
  ],
});

const COMPARISONS: readonly Comparison[] = [
  onShards("Look-up by a unique global index", { unique: true }),
  onShards("By one that is not unique", { global: true }),
  onShards("By a local index", {}),
  {
    kind: "insert",
    cases: [
      { title: "Insert, no index", shards: 6 },
      { title: "Insert, a unique global index", shards: 6, index: { unique: true } },
    ],
  },
];

const LOOK_UP = "FOR p IN @@people FILTER p.email == @email RETURN p";

function luaFor(kind: Comparison["kind"], name: string, people: number): string {
  const [path, body, fresh] =
    kind === "insert"
      ? [`/_api/document/${name}`, { ...person(1), email: "#" }, "math.random(1e9) .. '.' .. math.random(1e9)"]
      : [
          "/_api/cursor",
          { query: LOOK_UP, bindVars: { "@people": name, email: "customer#@example.com" } },
          `math.random(${people})`,
        ];
  const [start, end] = JSON.stringify(body).split("#");
  return `function request() return wrk.format("POST", "${path}", nil, [[${start}]] .. ${fresh} .. [[${end}]]) end`;
}

async function benchmark({ rounds, seconds, people }: Values<typeof FLAGS>): Promise<void> {
  const cluster = await startCluster({ dbservers: 3 });
  const client = cluster.client().patient(600_000);
  const usedMs = (): number => processorMs(cluster.servers.map(({ process }) => process));

  async function prepare(kind: Comparison["kind"], name: string, { shards, index }: Case): Promise<void> {
    await client.ok("POST", "/_api/collection", {
      name,
      numberOfShards: shards,
      replicationFactor: 2,
      writeConcern: 2,
    });
    if (kind === "look-up") await importDocuments(client, name, people, person, IMPORTS_AT_ONCE);
    if (index)
      await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", fields: ["email"], ...index });
    const found = await resultsOf(client, LOOK_UP, { bindVars: { "@people": name, email: person(people).email } });
    if (found.length !== Number(kind === "look-up")) throw new Error(`${name} has ${found.length} matches`);
  }

  async function measure(lua: string): Promise<Measurement> {
    const startMs = usedMs();
    const measurement = await wrk(client.url, lua, { seconds, connections: 64, threads: 1 });
    return { ...measurement, processorMicros: (1000 * (usedMs() - startMs)) / measurement.requests };
  }

  try {
    const rows: string[][] = [];
    for (const { kind, cases } of COMPARISONS) {
      const runs = cases.map((each, i) => ({ ...each, name: `people${i}`, measurements: [] as Measurement[] }));
      for (const run of runs) await prepare(kind, run.name, run);
      // The first round warms up, and is not counted.
      for (let round = 0; round <= rounds; round++) {
        for (const { name, measurements } of round % 2 === 0 ? runs : runs.toReversed()) {
          const measurement = await measure(luaFor(kind, name, people));
          if (round > 0) measurements.push(measurement);
        }
      }
      const medians = runs.map(({ title, measurements }) => ({
        title,
        perSecond: median(measurements.map(({ perSecond }) => perSecond)),
        micros: median(measurements.map(({ processorMicros = 0 }) => processorMicros)),
      }));
      for (const { title, perSecond, micros } of medians) {
        const [base] = medians as [(typeof medians)[number]];
        const against = [perSecond / base.perSecond, micros / base.micros].map(percent);
        rows.push([title, rate(perSecond), `${Math.round(micros)} µs`, ...(title === base.title ? ["", ""] : against)]);
      }
      for (const { name } of runs) await client.ok("DELETE", `/_api/collection/${name}`);
    }
    console.log(markdownTable(["", "Rate", "Servers' time", "Rate against the row above", "Time against it"], rows));
  } finally {
    await cluster.stop();
  }
}

await defineCommand({
  name: "npm run bench:global --",
  summary: "measure global indexes",
  description: "Measures look-ups on 6 shards and on 48, and inserts with and without a global index.",
  examples: ["npm run bench:global", "npm run bench:global -- --rounds 1 --seconds 2"],
  flags: FLAGS,
  run: benchmark,
}).parseAsync();
