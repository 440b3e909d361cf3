import { contain, prepareRunaways, RUNAWAYS } from "../faults/runaways.ts";
import { importDocuments, person } from "../support/people.ts";
import { batchesOf } from "../support/queries.ts";
import { peakResident, RESIDENT_TARGET_BYTES } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const ROWS = 10_000_000;
const PEOPLE = 100_000;
const LOOP_SECONDS = 20;
/** Long enough for those that gather rows to meet the default limit on memory, or to spill for a while. */
const GATHERING_SECONDS = 180;

const STREAMS = {
  "A range": `FOR i IN 1..${ROWS} RETURN { i, name: CONCAT('row', i) }`,
  "Documents, each with a range": `FOR p IN people FOR i IN 1..${ROWS / PEOPLE} RETURN { i, name: p.name, email: p.email }`,
};

/** Its later shards wait many seconds for their turn, with no rows to give. */
const SLOW_SCAN = "FOR p IN people FILTER SHA512(REPEAT(p.email, 3000)) == '' RETURN 1";

interface Summary {
  readonly extra: { readonly stats: { readonly scannedFull: number } };
}

export const streaming = onCluster(async function* (cluster) {
  const client = cluster.client();
  await client.ok("POST", "/_api/collection", { name: "people", numberOfShards: 6, replicationFactor: 2 });
  await importDocuments(client, "people", PEOPLE, person);
  for (const [what, query] of Object.entries(STREAMS)) {
    const startMs = performance.now();
    let rows = 0;
    for await (const batch of batchesOf(client, query, { batchSize: 5000, options: { stream: true } }))
      rows += batch.length;
    yield { what: `${what}: time for 10 million rows`, value: performance.now() - startMs, unit: "ms" };
    yield { what: `${what}: rows missing or extra`, value: Math.abs(rows - ROWS), atMost: 0 };
    yield { ...peakResident(what, cluster), atMost: RESIDENT_TARGET_BYTES };
  }
  const { extra } = await client.ok<Summary>("POST", "/_api/cursor", { query: SLOW_SCAN });
  yield { what: "A slow scan: documents that were read twice", value: extra.stats.scannedFull - PEOPLE, atMost: 0 };
});

export const runaways = onCluster(async function* (cluster) {
  await prepareRunaways(cluster);
  for (const runaway of RUNAWAYS) {
    const maxRuntime = runaway.endsWith.includes(32) ? GATHERING_SECONDS : LOOP_SECONDS;
    const { errorNum, longestReadMs, doubted } = await contain(cluster, runaway, { maxRuntime });
    const what = `${runaway.name}, error ${errorNum}`;
    const failed = doubted.filter((verdict) => verdict.endsWith("FAILED"));
    const isExpected = runaway.endsWith.some((expected) => expected === errorNum);
    yield { what: `${what}: longest point read`, value: longestReadMs, unit: "ms" };
    yield { what: `${what}: wrong errors, failed servers`, value: failed.length + Number(!isExpected), atMost: 0 };
  }
  yield peakResident("All of them", cluster);
});
