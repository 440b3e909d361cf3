/** Runs heavy requests one at a time, beside writers to another collection. `DRILL_ONLY` picks some by their names. */
import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../../common/limits.ts";
import type { Client } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { Figure } from "./figure.ts";
import { type Call, HEAVY_REQUESTS, type HeavyRequest, prepareCollections, TWO_COPIES } from "./heavy-table.ts";
import { peakResidentBytes, resetPeakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const MEMORY_BYTES = 512 * MiB;
const LONGEST_WAIT_MS = 1000;
const WRITERS = 4;
const WRITER_PAUSE_MS = 20;
/** Followers may still be at work when the answer comes. */
const AFTERMATH_MS = 500;
const KEPT_OF_ANSWER = 400;

export const heavyRequests = onCluster(
  async function* (cluster) {
    const client = cluster.client();
    await client.ok("POST", "/_api/collection", { name: "bystander", ...TWO_COPIES });
    await prepareCollections(client);
    const wanted = new RegExp(process.env.DRILL_ONLY ?? "");
    for (const request of HEAVY_REQUESTS) if (wanted.test(request.name)) yield* measure(cluster, request);
  },
  { flags: { dbserver: ["--memory", String(MEMORY_BYTES)] } },
);

async function* measure(cluster: TestCluster, { name, before, call, answer }: HeavyRequest): AsyncIterable<Figure> {
  const client = cluster.client();
  if (before !== undefined) await send(client, encoded(before()));
  const request = encoded(call());
  const pids = cluster.dbservers.map(({ process }) => process?.pid);
  pids.forEach(resetPeakResident);

  const bystanders = new Bystanders(client);
  await sleep(AFTERMATH_MS / 5);
  const startMs = performance.now();
  const text = await send(client, request);
  const tookMs = performance.now() - startMs;
  await sleep(AFTERMATH_MS);
  await bystanders.stop();

  const isRight = answer.test(text);
  if (!isRight) console.error(`${name} was answered: ${text}`);
  yield { what: name, value: tookMs, unit: "ms" };
  yield { what: "  wrong answers, failed writes", value: bystanders.failures + Number(!isRight), atMost: 0 };
  yield { what: "  a writer's longest wait", value: bystanders.longestMs, unit: "ms", atMost: LONGEST_WAIT_MS };
  yield { what: "  changes of leader", value: bystanders.leaderChanges, atMost: 0 };
  const peak = Math.max(...pids.map(peakResidentBytes));
  yield { what: "  the DB servers' peak memory", value: peak, unit: "bytes", atMost: MEMORY_BYTES };
}

type Encoded = readonly [method: string, path: string, body: Buffer];

/** Done beforehand, so that the writers do not wait for this process. */
function encoded([method, path, body]: Call): Encoded {
  return [method, path, Buffer.from(typeof body === "string" ? body : JSON.stringify(body))];
}

/** Gives the status and the start of the body. The rest may be huge, and is thrown away as it comes. */
async function send({ url }: Client, [method, path, body]: Encoded): Promise<string> {
  const response = await fetch(url + path, { method, body });
  let start = "";
  for await (const chunk of response.body ?? [])
    start += Buffer.from(chunk.subarray(0, Math.max(0, KEPT_OF_ANSWER - start.length))).toString("latin1");
  return `${response.status} ${start}`;
}

interface Distribution {
  readonly results: Record<string, { readonly Plan: Record<string, { readonly leader: string }> }>;
}

/** Writers to a collection that has leaders on every DB server, and a watcher of all leaders. */
class Bystanders {
  longestMs = 0;
  failures = 0;
  leaderChanges = 0;
  readonly #loops: Promise<void>[];
  #isStopped = false;

  constructor(client: Client) {
    this.#loops = [this.#watch(client), ...Array.from({ length: WRITERS }, () => this.#write(client))];
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all(this.#loops);
  }

  async #write(client: Client): Promise<void> {
    while (!this.#isStopped) {
      const startMs = performance.now();
      const { status } = await client.post("/_api/document/bystander", { at: Date.now() });
      this.longestMs = Math.max(this.longestMs, performance.now() - startMs);
      if (status >= 300) this.failures++;
      await sleep(WRITER_PAUSE_MS);
    }
  }

  async #watch(client: Client): Promise<void> {
    const leaders = new Map<string, string>();
    for (let isLast = false; !isLast; await sleep(AFTERMATH_MS / 2)) {
      isLast = this.#isStopped;
      const { results } = await client.ok<Distribution>("GET", "/_admin/cluster/shardDistribution");
      for (const [shard, { leader }] of Object.values(results).flatMap(({ Plan }) => Object.entries(Plan))) {
        if ((leaders.get(shard) ?? leader) !== leader) this.leaderChanges++;
        leaders.set(shard, leader);
      }
    }
  }
}
