/** A sort and a grouping of four times as much data as a DB server has memory. `DRILL_MIB` sets another size. */
import { createHash } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { KiB, MiB } from "../../common/limits.ts";
import type { Client } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { sample, scrape } from "../support/metrics.ts";
import { importDocuments } from "../support/people.ts";
import { batchesOf } from "../support/queries.ts";
import type { Figure } from "./figure.ts";
import { peakResidentBytes, resetPeakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const MEMORY_BYTES = 512 * MiB;
const DOCUMENTS = (Number(process.env.DRILL_MIB ?? 2048) * MiB) / KiB;
const GROUP_SIZE = 4;
/** A prime, so that multiplying by it shuffles the documents. */
const STRIDE = 15_485_863;
const READ_EVERY_MS = 100;
/** The first row comes only when all have been read. */
const FIRST_ROW_MS = 3_600_000;

/** A KiB, which tells its rank. */
function textOf(rank: number): string {
  return createHash("sha256").update(String(rank)).digest("hex").repeat(16);
}

interface Workload {
  readonly what: string;
  readonly query: string;
  readonly rows: number;
  isRight(row: unknown, place: number): boolean;
}

const WORKLOADS: readonly Workload[] = [
  {
    what: "Sort",
    query: "FOR d IN large SORT d.rank RETURN d.text",
    rows: DOCUMENTS,
    isRight: (text, rank) => text === textOf(rank),
  },
  {
    what: "Grouping",
    query: `FOR d IN large COLLECT k = FLOOR(d.rank / ${GROUP_SIZE}) AGGREGATE sum = SUM(d.rank) INTO texts = d.text
      RETURN { k, sum, texts }`,
    rows: DOCUMENTS / GROUP_SIZE,
    isRight(row, place) {
      const { k, sum, texts } = row as { k: number; sum: number; texts: string[] };
      const ranks = Array.from({ length: GROUP_SIZE }, (_, i) => place * GROUP_SIZE + i);
      return (
        k === place && sum === ranks.reduce((a, b) => a + b) && `${texts.sort()}` === `${ranks.map(textOf).sort()}`
      );
    },
  },
  {
    // The last one ends on the coordinator, which `--memory` does not bind. This one is made and checked in a shard.
    what: "Grouping within a shard",
    query: `FOR d IN large FILTER d._key == "d1" RETURN (
      FOR n IN 1..${DOCUMENTS} LET rank = n * d.rank % ${DOCUMENTS}
        COLLECT k = FLOOR(rank / ${GROUP_SIZE}) INTO texts = REPEAT(1e15 + rank, 64)
        FILTER SORTED(texts) == (0..${GROUP_SIZE - 1})[* RETURN REPEAT(1e15 + k * ${GROUP_SIZE} + CURRENT, 64)]
        COLLECT WITH COUNT INTO groups RETURN groups)`,
    rows: 1,
    isRight: (row) => `${row}` === `${DOCUMENTS / GROUP_SIZE}`,
  },
];

export const spill = onCluster(
  async function* (cluster) {
    const client = cluster.client();
    await client.ok("POST", "/_api/collection", { name: "large", numberOfShards: 3 });
    await importDocuments(client, "large", DOCUMENTS, (n) => {
      const rank = (n * STRIDE) % DOCUMENTS;
      return { _key: `d${n}`, rank, text: textOf(rank) };
    });
    for (const workload of WORKLOADS) yield* measure(cluster, workload);
  },
  { dbservers: 1, flags: { dbserver: ["--memory", "512M"] } },
);

async function* measure(cluster: TestCluster, { what, query, rows, isRight }: Workload): AsyncIterable<Figure> {
  const client = cluster.client();
  const servers = [...cluster.dbservers, ...cluster.coordinators];
  for (const { process } of servers) resetPeakResident(process?.pid);
  const before = await totalsOf(client);
  const done = new AbortController();
  const longestRead = longestReadMs(client, done.signal);
  const startMs = performance.now();
  let [place, wrong] = [0, 0];
  try {
    for await (const batch of batchesOf(client.patient(FIRST_ROW_MS), query, { options: { stream: true } })) {
      for (const row of batch) if (!isRight(row, place++)) wrong++;
    }
  } finally {
    done.abort();
  }
  yield { what: `${what}: time, with fetching and checking every row`, value: performance.now() - startMs, unit: "ms" };
  yield { what: `${what}: rows wrong, missing or extra`, value: wrong + Math.abs(place - rows), atMost: 0 };
  const after = await totalsOf(client);
  yield { what: `${what}: processor time of the two servers`, value: after.cpuMs - before.cpuMs, unit: "ms" };
  yield { what: `${what}: longest point read beside it`, value: await longestRead, unit: "ms", atMost: 1000 };
  for (const [i, { spec, process }] of servers.entries()) {
    const written = (after.spilledBytes[i] ?? 0) - (before.spilledBytes[i] ?? 0);
    yield { what: `${what}: written to disk, on ${spec.name}`, value: written, unit: "bytes" };
    const value = peakResidentBytes(process?.pid);
    yield { what: `${what}: highest resident memory, on ${spec.name}`, value, unit: "bytes", atMost: MEMORY_BYTES };
  }
}

/** `spilledBytes` has the DB server's, and then the coordinator's. */
async function totalsOf(client: Client): Promise<{ cpuMs: number; spilledBytes: number[] }> {
  const all = [await scrape(client, "/_admin/metrics?serverId=DBServer0001"), await scrape(client)];
  return {
    cpuMs: all.reduce((sum, samples) => sum + 1000 * sample(samples, "process_cpu_seconds_total"), 0),
    spilledBytes: all.map((samples) => sample(samples, "zutano_query_spill_written_bytes_total")),
  };
}

async function longestReadMs(client: Client, done: AbortSignal): Promise<number> {
  let longest = 0;
  while (!done.aborted) {
    const startMs = performance.now();
    await client.ok("GET", "/_api/document/large/d1");
    longest = Math.max(longest, performance.now() - startMs);
    await setTimeout(READ_EVERY_MS);
  }
  return longest;
}
