/** Queries that would never end, or would take all memory, and what the cluster does for others while one runs. */
import type { Json } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { resultsOf } from "../support/queries.ts";

export interface Runaway {
  readonly name: string;
  readonly query: string;
  /** 32 for memory, and 1500 for time. */
  readonly endsWith: readonly number[];
}

export interface Containment {
  readonly errorNum: unknown;
  readonly message: unknown;
  readonly reads: number;
  readonly longestReadMs: number;
  /** Servers that the agency has called anything but GOOD. */
  readonly doubted: readonly string[];
}

const EACH = "FOR d IN runaways";
const DOUBLINGS = Array.from({ length: 60 }, (_, i) => `LET a${i + 1} = [a${i}, a${i}]`).join(" ");
const EITHER = [32, 1500];

export const RUNAWAYS: readonly Runaway[] = [
  { name: "an endless loop", query: "FOR i IN 1..1e15 FILTER i < 0 RETURN i", endsWith: [1500] },
  {
    name: "an endless loop on the shards",
    query: `${EACH} FOR i IN 1..1e15 FILTER i < -d.n RETURN i`,
    endsWith: [1500],
  },
  { name: "endless results", query: "FOR i IN 1..1e15 RETURN { i, text: REPEAT('x', 200) }", endsWith: EITHER },
  { name: "an endless sort", query: "FOR i IN 1..1e15 SORT -i RETURN i", endsWith: EITHER },
  {
    name: "endless groups on the shards",
    query: `${EACH} FOR i IN 1..1e15 COLLECT k = CONCAT(d._key, i) RETURN k`,
    endsWith: EITHER,
  },
  {
    name: "endless groups within each shard",
    query: `${EACH} RETURN (FOR i IN 1..1e15 COLLECT k = CONCAT(d._key, i) AGGREGATE n = SUM(i) RETURN n)`,
    endsWith: EITHER,
  },
  {
    name: "endless distinct values within each shard",
    query: `${EACH} RETURN (FOR i IN 1..1e15 COLLECT AGGREGATE n = COUNT_DISTINCT(i + d.n) RETURN n)`,
    endsWith: EITHER,
  },
  {
    name: "one endless group",
    query: `${EACH} FOR i IN 1..1e15 COLLECT k = d.n INTO members = [i] RETURN k + LENGTH(members)`,
    endsWith: EITHER,
  },
  {
    name: "an endless subquery on the shards",
    query: `${EACH} RETURN (FOR i IN 1..1e15 RETURN [d, i])`,
    endsWith: EITHER,
  },
  {
    name: "a cross product",
    query: `${EACH} FOR e IN runaways FOR f IN runaways FOR g IN runaways SORT d.n + e.n + f.n + g.n RETURN g`,
    endsWith: EITHER,
  },
  {
    name: "one long expression on the shards",
    query: `${EACH} LET r = d.n..1e5 RETURN r[* RETURN LENGTH(r[* FILTER CURRENT < 0])]`,
    endsWith: EITHER,
  },
  { name: "a huge range", query: "RETURN LENGTH(REVERSE(1..1e10))", endsWith: [32] },
  { name: "a value that doubles", query: `LET a0 = RAND() ${DOUBLINGS} RETURN a60`, endsWith: [32] },
  {
    name: "endless inserts",
    query: "FOR i IN 1..1e15 INSERT { i, text: REPEAT('x', 2000) } INTO runaways",
    endsWith: EITHER,
  },
];

const DOCUMENTS = 300;

export async function prepareRunaways(cluster: TestCluster): Promise<void> {
  await cluster.client().ok("POST", "/_api/collection", { name: "runaways", numberOfShards: 3, replicationFactor: 2 });
  await resultsOf(cluster.client(), `FOR n IN 1..${DOCUMENTS} INSERT { _key: TO_STRING(n), n } INTO runaways`);
}

/** Reads documents through the same coordinator until the query has ended. Throws if a read fails. */
export async function contain(cluster: TestCluster, { query }: Runaway, limits: Json): Promise<Containment> {
  const client = cluster.client();
  const doubted = new Set<string>();
  let [reads, longestReadMs] = [0, 0];
  // As a job, since it may run for longer than the client waits for an answer.
  const { headers } = await client.post("/_api/cursor", { query, options: limits }, { "x-arango-async": "store" });
  const job = `/_api/job/${headers["x-arango-async-id"]}`;
  do {
    const startMs = performance.now();
    await client.ok("GET", `/_api/document/runaways/${1 + (reads++ % DOCUMENTS)}`);
    longestReadMs = Math.max(longestReadMs, performance.now() - startMs);
    const { Health } = await client.ok<{ Health: Record<string, Json> }>("GET", "/_admin/cluster/health");
    for (const { Status, ShortName } of Object.values(Health))
      if (Status !== "GOOD") doubted.add(`${ShortName}: ${Status}`);
  } while ((await client.get(job)).status === 204);
  const { errorNum, errorMessage } = (await client.put(job)).body;
  return { errorNum, message: errorMessage, reads, longestReadMs, doubted: [...doubted] };
}
