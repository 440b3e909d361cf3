/** Half an hour of every kind of work on a fixed amount of data. Whatever grows in that time is a leak. */
import { setTimeout as sleep } from "node:timers/promises";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { messageOf } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { quantile } from "../bench/report.ts";
import { Client } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { pageOf, tickNow } from "../support/feed.ts";
import { sample, scrape } from "../support/metrics.ts";
import { importDocuments, person } from "../support/people.ts";
import { resultsOf } from "../support/queries.ts";
import { TestTransaction } from "../support/transactions.ts";
import { drillMs } from "./figure.ts";
import { residentBytes } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const SOAK_MS = drillMs(1800);
const SAMPLES = 180;
const PEOPLE = 10_000;
const EDGES_EACH = 5;
/** Both are small, so that the caches and the log are full early on. */
const MEMORY = "256M";
const LOG_BYTES = 32 * MiB;
/** The newest entries are kept whatever the budget. */
const LOG_SLACK = 1.25;
const FLAT_PERCENT = 110;

interface Activity {
  readonly everyMs: number;
  run(): Promise<unknown>;
}

export const soak = onCluster(
  async function* (cluster) {
    const metrics = await addServers(cluster);
    const client = cluster.client();
    const activities = await prepare(client);
    const failures: string[] = [];
    let rounds = 0;
    const endMs = performance.now() + SOAK_MS;
    const repeat = async ({ everyMs, run }: Activity): Promise<void> => {
      while (performance.now() < endMs) {
        await Promise.all([run().catch((error: unknown) => failures.push(messageOf(error))), sleep(everyMs)]);
        rounds++;
      }
    };
    const memory = cluster.servers.map((server) => ({ server, bytes: [] as number[] }));
    let logBytes = 0;
    const look = async (): Promise<void> => {
      for (const { server, bytes } of memory) bytes.push(residentBytes(server.process?.pid));
      for (const port of metrics)
        logBytes = Math.max(logBytes, sample(await scrape(port, "/metrics"), "zutano_shard_log_bytes"));
    };
    await Promise.all([...activities, { everyMs: SOAK_MS / SAMPLES, run: look }].map(repeat));

    for (const { server, bytes } of memory) {
      const third = Math.floor(bytes.length / 3);
      const [middle, last] = [quantile(bytes.slice(third, -third), 0.5), quantile(bytes.slice(-third), 0.5)];
      const what = `${server.spec.name}: ${Math.round(last / 1e6)} MB in the last third, against the middle one`;
      yield { what, value: (100 * last) / middle, unit: "%", atMost: FLAT_PERCENT };
    }
    yield { what: "The largest log of a DB server", value: logBytes, unit: "bytes", atMost: LOG_SLACK * LOG_BYTES };
    const [total = 0] = await resultsOf<number>(client, "RETURN SUM(FOR p IN people RETURN p.cents)");
    yield { what: "Cents made or lost by the transfers", value: Math.abs(total), atMost: 0 };
    for (const failure of failures.slice(0, 5)) console.error(failure);
    yield { what: `Failures in ${rounds.toLocaleString("en")} rounds`, value: failures.length, atMost: 0 };
  },
  { dbservers: 0, coordinators: 0 },
);

/** Gives a client for the metrics of each DB server. */
async function addServers(cluster: TestCluster): Promise<Client[]> {
  const firstPort = await claimPorts(3);
  const addresses = [0, 1, 2].map((i) => `${LOOPBACK_HOST}:${firstPort + i}`);
  for (const address of addresses) {
    const flags = ["--metrics-listen", address, "--memory", MEMORY, "--shard-log.max-size", String(LOG_BYTES)];
    await cluster.addDbServer((spec) => ({ ...spec, args: [...spec.args, ...flags] }));
  }
  await cluster.addCoordinator();
  return addresses.map((address) => new Client(`http://${address}`));
}

async function prepare(client: Client): Promise<Activity[]> {
  const anyone = (): number => 1 + Math.floor(Math.random() * PEOPLE);
  const ask = (query: string, bindVars: object, rest = {}) => resultsOf(client, query, { bindVars, ...rest });
  const layout = { numberOfShards: 6, replicationFactor: 2 };
  for (const name of ["people", "notes"]) await client.ok("POST", "/_api/collection", { name, ...layout });
  await client.ok("POST", "/_api/collection", { name: "knows", type: 3, ...layout });
  await client.ok("POST", "/_api/index?collection=people", { type: "persistent", fields: ["email"] });
  await importDocuments(client, "people", PEOPLE, (n) => ({ _key: String(n), cents: 0, ...person(n) }));
  const edge = (): object => ({ _from: `people/${anyone()}`, _to: `people/${anyone()}` });
  await importDocuments(client, "knows", PEOPLE * EDGES_EACH, edge);
  let tick = await tickNow(client);

  const note = (): object => ({ ...person(anyone()), text: "note ".repeat(200) });
  const comeAndGo = async (writer: Client, count: number): Promise<void> => {
    const stored = await writer.ok<object[]>("POST", "/_api/document/notes", Array.from({ length: count }, note));
    await writer.ok("DELETE", "/_api/document/notes", stored);
  };
  const work: Record<string, readonly [everyMs: number, run: Activity["run"]]> = {
    read: [20, () => client.ok("GET", `/_api/document/people/${anyone()}`)],
    update: [40, () => client.ok("PATCH", `/_api/document/people/${anyone()}`, { age: anyone() % 90 })],
    batch: [250, () => comeAndGo(client, 30)],
    lookup: [100, () => ask("FOR p IN people FILTER p.email == @email RETURN p", { email: person(anyone()).email })],
    unseenText: [250, () => ask(`FOR p IN people FILTER p._key == '${anyone()}' RETURN ${Math.random()}`, {})],
    traversal: [250, () => ask("FOR v IN 1..2 OUTBOUND @start knows RETURN v.name", { start: `people/${anyone()}` })],
    stream: [5000, () => ask("FOR p IN people RETURN p.email", {}, { options: { stream: true } })],
    transfer: [
      200,
      () => {
        const query =
          "FOR p IN people FILTER p._key IN @keys UPDATE p WITH { cents: p.cents + (p._key == @keys[0] ? 1 : -1) } IN people";
        const from = anyone();
        return ask(query, { keys: [String(from), String(1 + (from % PEOPLE))] });
      },
    ],
    transaction: [
      250,
      async () => {
        const transaction = await TestTransaction.begin(client, { write: "notes" });
        await comeAndGo(transaction.inside(), 3);
        await client.ok(Math.random() < 0.8 ? "PUT" : "DELETE", transaction.path);
      },
    ],
    // A coordinator remembers its last 10,000 transactions. These fill that history in the first third.
    emptyTransaction: [50, async () => client.ok("PUT", (await TestTransaction.begin(client, { read: "notes" })).path)],
    feed: [
      500,
      async () => {
        tick = (await pageOf(client, `from=${tick}&limit=5000`)).lastTick;
      },
    ],
    schema: [
      10_000,
      async () => {
        await client.ok("POST", "/_api/collection", { name: "passing", ...layout });
        await importDocuments(client, "passing", 100, person);
        await client.ok("DELETE", "/_api/collection/passing");
      },
    ],
  };
  return Object.values(work).map(([everyMs, run]) => ({ everyMs, run }));
}
