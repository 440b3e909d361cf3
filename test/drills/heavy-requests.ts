/** Runs heavy requests one at a time, beside writers to another collection. `DRILL_ONLY` picks some by their names. */
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { MiB } from "../../common/limits.ts";
import { blockFlushes } from "../support/blocked-disk.ts";
import type { Client } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { DataTools } from "../support/data-tools.ts";
import { sample, scrape } from "../support/metrics.ts";
import { Operator } from "../support/operator.ts";
import type { Server } from "../support/server.ts";
import type { Drill, Figure } from "./figure.ts";
import {
  type Call,
  HEAVY_DUMPS,
  HEAVY_REQUESTS,
  type HeavyDump,
  type HeavyRequest,
  prepareCollections,
  TWO_COPIES,
} from "./heavy-table.ts";
import { peakResidentBytes, resetPeakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const MEMORY_BYTES = 512 * MiB;
const LONGEST_WAIT_MS = 1000;
const WRITERS = 4;
const WRITER_PAUSE_MS = 20;
/** Followers may still be at work when the answer comes. */
const AFTERMATH_MS = 500;
const KEPT_OF_ANSWER = 400;
const BULK_DOCUMENT_BYTES = 200_000;
/** Long enough for a server that it silenced to be declared failed several times over. */
const STALL_SECONDS = 10;

interface Trial {
  readonly name: string;
  /** Is not measured. It gives the work that is, whose outcome must match `answer`. */
  prepare(cluster: TestCluster): Promise<() => Promise<string>>;
  readonly answer: RegExp;
}

export const heavyRequests: Drill = async function* () {
  yield* onOwnCluster([...HEAVY_REQUESTS.map(requestTrial), ...HEAVY_DUMPS.map(restoreTrial)]);
  // Its server never recovers.
  yield* onOwnCluster([stallTrial()]);
};

async function* onOwnCluster(trials: readonly Trial[]): AsyncIterable<Figure> {
  const wanted = trials.filter(({ name }) => new RegExp(process.env.DRILL_ONLY ?? "").test(name));
  if (wanted.length === 0) return;
  const drill = onCluster(
    async function* (cluster) {
      const client = cluster.client();
      await client.ok("POST", "/_api/collection", { name: "bystander", ...TWO_COPIES });
      await prepareCollections(client);
      for (const trial of wanted) yield* measure(cluster, trial);
    },
    { flags: { dbserver: ["--memory", String(MEMORY_BYTES)] } },
  );
  yield* drill();
}

async function* measure(cluster: TestCluster, { name, prepare, answer }: Trial): AsyncIterable<Figure> {
  const work = await prepare(cluster);
  const pids = cluster.dbservers.map(({ process }) => process?.pid);
  pids.forEach(resetPeakResident);

  const bystanders = new Bystanders(cluster.client());
  await sleep(AFTERMATH_MS / 5);
  const startMs = performance.now();
  const text = await work();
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

function requestTrial({ name, before, call, answer }: HeavyRequest): Trial {
  return {
    name,
    answer,
    async prepare(cluster) {
      const client = cluster.client();
      if (before !== undefined) await send(client, encoded(before()));
      const request = encoded(call());
      return () => send(client, request);
    },
  };
}

function restoreTrial({ name, indexes, document, refills }: HeavyDump): Trial {
  return {
    name,
    answer: /^Restored 1 collection with 1 document\.$/m,
    async prepare(cluster) {
      const [tools, client] = [new DataTools(cluster), cluster.client()];
      const collection = refills ? "refilled" : "restored";
      if (refills) {
        await client.ok("POST", "/_api/collection", { name: collection, ...TWO_COPIES });
        await client.ok("POST", "/_api/collection", { name: "alike", distributeShardsLike: collection });
        for (const index of indexes) await client.ok("POST", `/_api/index?collection=${collection}`, index);
      }
      tools.save({
        [`${collection}/${collection}.structure.json`]: { parameters: { name: collection, ...TWO_COPIES }, indexes },
        [`${collection}/${collection}.data.json`]: document(),
      });
      return async () => (await tools.run(`restore ${collection}`)).output;
    },
  };
}

/** Bulk writes go to every server, until they have waited for the one whose flushes are blocked. */
function stallTrial(): Trial {
  return {
    name: "Disk: bulk writes while one server's flushes are blocked",
    answer: /^held back$/,
    async prepare(cluster) {
      const [client, server] = [cluster.client(), cluster.dbservers[0] as Server];
      const metrics = `/_admin/metrics?serverId=${await new Operator(cluster).nameOf(server)}`;
      const waitedSeconds = async () => sample(await scrape(client, metrics), "zutano_bulk_wait_seconds_total");
      blockFlushes(server);
      let answeredAtMs = 0;
      const writeUntilRefused = async (): Promise<string> => {
        for (;;) {
          answeredAtMs = performance.now();
          const text = randomBytes(BULK_DOCUMENT_BYTES / 2).toString("hex");
          const answer = await send(client, encoded(["POST", "/_api/document/scratch", { text }]));
          if (!answer.startsWith("20")) return answer;
        }
      };
      const untilHeldBack = async (): Promise<string> => {
        while (performance.now() - answeredAtMs < 1000 * STALL_SECONDS) await sleep(AFTERMATH_MS);
        return (await waitedSeconds()) >= STALL_SECONDS / 2 ? "held back" : "unanswered";
      };
      return () => Promise.race([writeUntilRefused(), untilHeldBack()]);
    },
  };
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
