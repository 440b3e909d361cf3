/** PostgreSQL as a document store, under load from pgbench. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { removeDirectory, temporaryDirectory } from "../support/leftovers.ts";
import { person } from "../support/people.ts";
import type { Contender, Load, Measurement } from "./contender.ts";
import { summarizeLog } from "./pgbench-log.ts";
import { type PostgresPair, startPostgresPair } from "./postgres-pair.ts";
import type { Workload } from "./workloads.ts";
import { writeToPostgres } from "./writers.ts";

/** pgbench gives percentiles only by way of a log. Logging every request would slow it down. */
const LATENCY_SAMPLING_RATE = 0.05;

/**
 * Each connection is a new process, which runs at a fraction of its speed until it has mapped the shared buffers.
 * An earlier run cannot warm it up, so every run starts with a stretch that is not counted.
 */
const LEAD_IN_SECONDS = 5;

export async function startPostgres(): Promise<Contender> {
  const pair = await startPostgresPair();
  const version = (await pair.sql("SHOW server_version")).split(" ")[0];
  return {
    name: "PostgreSQL",
    description: `PostgreSQL ${version}: JSONB, prepared statements, a synchronous standby`,
    async createTable({ name: table, documents, document = person, indexed, isUnsynced = false, postgres }) {
      await pair.setFsync(!isUnsynced);
      if (postgres.rows !== undefined) pair.save("rows", postgres.rows);
      await pair.sql(`
        CREATE SEQUENCE ${table}_keys START ${documents + 1};
        CREATE TABLE ${table} (key text PRIMARY KEY DEFAULT nextval('${table}_keys'), doc jsonb NOT NULL)`);
      const file = join(temporaryDirectory("rows"), "rows.tsv");
      const row = (n: number): string => `${n}\t${JSON.stringify(document(n)).replaceAll("\\", "\\\\")}\n`;
      writeFileSync(file, Array.from({ length: documents }, (_, i) => row(i + 1)).join(""));
      await pair.sql(`\\copy ${table} FROM '${file}'`);
      if (indexed) await pair.sql(`CREATE INDEX ON ${table} ((doc->>'${indexed}'))`);
      await pair.sql(`VACUUM ANALYZE ${table}`);
    },
    count: async (table) => Number(await pair.sql(`SELECT count(*) FROM ${table}`)),
    read: async (table, key) => JSON.parse(await pair.sql(`SELECT doc FROM ${table} WHERE key = '${key}'`)),
    totalCents: async (table) => Number(await pair.sql(`SELECT sum((doc->'balance')::numeric * 100) FROM ${table}`)),
    async ask({ sql }, n) {
      const lines = (await pair.sql(sql.replaceAll(/(?<!:):n\b/g, String(n)))).match(/.+/g) ?? [];
      return lines.map((line): unknown => JSON.parse(line));
    },
    async measure({ postgres, writes }, load) {
      const { writesPerSecond: perSecond } = load;
      const seconds = LEAD_IN_SECONDS + load.seconds;
      const [measurement, writesPerSecond] = await Promise.all([
        pgbench(pair, postgres, load),
        writes && perSecond ? writeToPostgres(pair, writes.postgres, { perSecond, seconds }) : undefined,
      ]);
      return { ...measurement, writesPerSecond };
    },
    stop: () => pair.stop(),
  };
}

/** pgbench ends with an error if any statement fails. */
export async function pgbench(pair: PostgresPair, work: Workload["postgres"], load: Load): Promise<Measurement> {
  const directory = temporaryDirectory("pgbench");
  const script = join(directory, "workload.sql");
  writeFileSync(script, `${work.script}\n`);
  const output = await pair.client("pgbench", [
    ...["--no-vacuum", "--protocol=prepared", `--file=${script}`],
    ...[`--client=${load.connections}`, `--jobs=${load.threads}`, `--time=${LEAD_IN_SECONDS + load.seconds}`],
    ...[
      "--log",
      `--log-prefix=${join(directory, "latency")}`,
      `--sampling-rate=${load.connections === 1 ? 1 : LATENCY_SAMPLING_RATE}`,
    ],
    ...Object.entries(work.variables ?? {}).map(([name, value]) => `--define=${name}=${value}`),
  ]);

  const log = readdirSync(directory)
    .filter((name) => name.startsWith("latency"))
    .map((name) => readFileSync(join(directory, name), "utf8"))
    .join("");
  removeDirectory(directory);
  return { requests: Number(/actually processed: (\d+)/.exec(output)?.[1]), ...summarizeLog(log, load) };
}
