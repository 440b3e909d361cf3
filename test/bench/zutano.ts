/** Zutano under load from wrk. */
import { VERSION } from "../../common/version.ts";
import type { Durability } from "../../dbserver/context.ts";
import type { Client } from "../support/client.ts";
import { startCluster, type TestCluster } from "../support/cluster.ts";
import { sample, scrape } from "../support/metrics.ts";
import { IMPORTS_AT_ONCE, importDocuments, person } from "../support/people.ts";
import { processorMs } from "../support/processor-time.ts";
import { resultsOf } from "../support/queries.ts";
import { runningIds } from "../support/transactions.ts";
import { waitFor } from "../support/waiting.ts";
import type { Contender } from "./contender.ts";
import { writeToZutano } from "./writers.ts";
import { wrk } from "./wrk.ts";
import { transactionScript } from "./wrk-transactions.ts";

const DBSERVERS = 3;
const SHARDS = 6;
const COPIES = 2;
const IN_FLIGHT = "zutano_http_requests_in_flight";

export async function startZutano(durability: Durability): Promise<Contender> {
  return zutanoOn(await startCluster({ dbservers: DBSERVERS, flags: { dbserver: ["--durability", durability] } }));
}

export function zutanoOn(cluster: TestCluster): Contender {
  const servers = cluster.dbservers.length;
  const replicationFactor = Math.min(COPIES, servers);
  const client = cluster.client();
  const shardsByTable = new Map<string, string[]>();
  return {
    name: "Zutano",
    description: `Zutano ${VERSION} on Node.js ${process.versions.node}: ${servers} DB servers, ${SHARDS} shards, ${replicationFactor} copies`,
    async createTable({ name, documents, document = person, indexed, isTransaction }) {
      // With a lower write concern, a run that lost its followers would go on, and look faster for it.
      const copies = { replicationFactor, writeConcern: replicationFactor };
      await client.ok("POST", "/_api/collection", { name, numberOfShards: SHARDS, ...copies });
      await importDocuments(client, name, documents, (n) => ({ _key: String(n), ...document(n) }), IMPORTS_AT_ONCE);
      if (indexed) await client.ok("POST", `/_api/index?collection=${name}`, { type: "persistent", fields: [indexed] });
      if (isTransaction) shardsByTable.set(name, await shardsOf(client, name, documents));
    },
    async count(table) {
      return (await client.ok<{ count: number }>("GET", `/_api/collection/${table}/count`)).count;
    },
    async read(table, key) {
      const { _id, _key, _rev, ...document } = await client.ok("GET", `/_api/document/${table}/${key}`);
      return document;
    },
    async totalCents(table, documents) {
      const path = `/_api/document/${table}?onlyget=true`;
      const rows = await client.ok<{ balance: number }[]>("PUT", path, keysUpTo(documents));
      return rows.reduce((sum, { balance }) => sum + Math.round(balance * 100), 0);
    },
    ask: ({ aql }, n) => resultsOf(client, aql, { bindVars: { n } }),
    async measure(workload, load) {
      const { isTransaction, zutano, writes } = workload;
      const { seconds, connections, writesPerSecond: perSecond } = load;
      const lua = isTransaction ? transactionScript(zutano, shardsByTable.get(workload.name) ?? []) : zutano;
      const [measurement, writesPerSecond] = await Promise.all([
        wrk(client.url, lua, { ...load, threads: isTransaction ? connections : load.threads }),
        writes && perSecond ? writeToZutano(client.url, writes.zutano, { perSecond, seconds }) : undefined,
      ]).catch((cause: unknown) => {
        throw new Error(`${workload.name} failed on Zutano:\n${cluster.logs()}`, { cause });
      });
      // wrk stops in the middle of its transactions. One that was just committing refuses the abort.
      for (const id of await runningIds(client)) await client.delete(`/_api/transaction/${id}`);
      await waitFor("the last requests to end", async () => sample(await scrape(client), IN_FLIGHT) === 0);
      // wrk drops the request that is under way at the end, which matters if there were only a few.
      const rate = connections === 1 ? 1000 / measurement.p50Ms : measurement.perSecond;
      return { ...measurement, perSecond: rate, writesPerSecond };
    },
    processorMs: () => processorMs(cluster.servers.map(({ process }) => process)),
    stop: () => cluster.stop(),
  };
}

function keysUpTo(last: number): string[] {
  return Array.from({ length: last }, (_, i) => String(i + 1));
}

async function shardsOf(client: Client, name: string, documents: number): Promise<string[]> {
  const shards: string[] = [];
  for (const _key of keysUpTo(documents)) {
    const { shardId } = await client.ok("PUT", `/_api/collection/${name}/responsibleShard`, { _key });
    shards.push(String(shardId));
  }
  return shards;
}
