/** What it costs to have ten times the data, in the same memory. */
import { GiB } from "../../common/limits.ts";
import type { Contender } from "../bench/contender.ts";
import { quantile } from "../bench/report.ts";
import { inserts, pointReads, type Workload } from "../bench/workloads.ts";
import { zutanoOn } from "../bench/zutano.ts";
import type { Client } from "../support/client.ts";
import { IMPORTS_AT_ONCE, importDocuments, person } from "../support/people.ts";
import { resultsOf } from "../support/queries.ts";
import { TestTransaction } from "../support/transactions.ts";
import type { Figure } from "./figure.ts";
import { peakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const SMALL = 1_000_000;
const LARGE = 10 * SMALL;
const LOAD = { seconds: 10, connections: 64, threads: 1 };
/** What may be left of a rate, and how much more a thing may cost, in per cent. */
const HALF_THE_RATE = 200;
const IN_PROPORTION = 150;

/** Each is the wall-clock time for one document, in microseconds. */
type Costs = Readonly<Record<"Import" | "Scan" | "Point read" | "Insert", number>>;

export const growth = onCluster(
  async function* (cluster) {
    const [zutano, client] = [zutanoOn(cluster), cluster.client()];
    await zutano.createTable(pointReads("people", 0));
    const small = await growTo(zutano, client, 0, SMALL);
    yield* thousandthInsert(client);
    const large = await growTo(zutano, client, SMALL, LARGE);
    for (const what of ["Import", "Scan", "Point read", "Insert"] as const) {
      const atMost = what === "Import" || what === "Scan" ? IN_PROPORTION : HALF_THE_RATE;
      yield { what: `${what}: at 1 million`, value: 1e6 / small[what], unit: "/s" };
      yield { what: `${what}: at 10 million`, value: 1e6 / large[what], unit: "/s" };
      yield {
        what: `${what}: time for each, against before`,
        value: (100 * large[what]) / small[what],
        unit: "%",
        atMost,
      };
    }
    yield { ...peakResident("Throughout", cluster), atMost: GiB };
  },
  { flags: { dbserver: ["--memory", "1G"] } },
);

async function growTo(zutano: Contender, client: Client, from: number, to: number): Promise<Costs> {
  const next = (n: number): object => ({ _key: String(from + n), ...person(from + n) });
  const importMicros = await timed(() => importDocuments(client, "people", to - from, next, IMPORTS_AT_ONCE));
  const steadyCost = async (workload: Workload): Promise<number> => {
    await zutano.measure(workload, LOAD);
    const { perSecond } = await zutano.measure(workload, LOAD);
    await workload.check?.(zutano);
    return 1e6 / perSecond;
  };
  const read = await steadyCost(pointReads("people", to));
  const stored = await zutano.count("people");
  // As a stream, since it may outlast the patience of one request.
  const scan = { options: { stream: true }, batchSize: 1 };
  const scanMicros = await timed(() => resultsOf(client, "FOR p IN people FILTER p.balance == 1 RETURN 1", scan));
  const insert = await steadyCost(inserts("people", "Insert"));
  return { Import: importMicros / (to - from), Scan: scanMicros / stored, "Point read": read, Insert: insert };
}

/** Medians of a hundred, alone and in one transaction. */
async function* thousandthInsert(client: Client): AsyncIterable<Figure> {
  await client.ok("POST", "/_api/collection", { name: "fresh", numberOfShards: 6, replicationFactor: 2 });
  const transaction = await TestTransaction.begin(client, { write: "fresh" });
  for (const [where, writer] of Object.entries({ "in a transaction": transaction.inside(), alone: client })) {
    const times: number[] = [];
    while (times.length < 1000) times.push(await timed(() => writer.ok("POST", "/_api/document/fresh", person(1))));
    const value = (100 * quantile(times.slice(-100), 0.5)) / quantile(times.slice(0, 100), 0.5);
    yield { what: `The thousandth insert ${where}, against the first`, value, unit: "%", atMost: IN_PROPORTION };
  }
  await transaction.abort();
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return 1000 * (performance.now() - startMs);
}
