/** Takes a million documents from 2 shards to 7 and then to 3, under writers, a bank and a reader of the feed. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { MiB } from "../../common/limits.ts";
import { anyOf, BANK_COLLECTIONS, Bank, TOTAL } from "../faults/bank.ts";
import { crash } from "../faults/bank-run.ts";
import { underTraffic } from "../faults/traffic.ts";
import type { Client, Json } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { Replay, tickNow } from "../support/feed.ts";
import { Operator } from "../support/operator.ts";
import { IMPORTS_AT_ONCE, importDocuments, person } from "../support/people.ts";
import { resultsOf } from "../support/queries.ts";
import { waitFor } from "../support/waiting.ts";
import { type Figure, problemCount, problemsIn } from "./figure.ts";
import { peakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const DOCUMENTS = Number(process.env.DRILL_DOCUMENTS ?? 1_000_000);
const MEMORY_MIB = 512;
const PAUSE_TARGET_MS = 500;
/** How much more a document may cost among four times as many, in per cent. */
const IN_PROPORTION = 150;
const JOB_PATIENCE_MS = 1_200_000;
const LOOK_EVERY_MS = 50;
/** The shares of a job after which a server is killed. The last falls on the switch, or just before it. */
const KILLS_AT = [0.1, 0.35, 0.6, 0.85, 1];

interface Trial {
  readonly name: string;
  readonly documents: number;
  readonly withKills: boolean;
  /** The time of both jobs, once it has run. */
  tookMs: number;
}

export async function* reshard(): AsyncIterable<Figure> {
  const small: Trial = { name: "A quarter", documents: DOCUMENTS / 4, withKills: false, tookMs: 0 };
  const whole: Trial = { name: "All", documents: DOCUMENTS, withKills: false, tookMs: 0 };
  const flags = { dbserver: ["--memory", `${MEMORY_MIB}M`] };
  const trials = [small, whole, { ...whole, name: "With kills", withKills: true }];
  for (const trial of trials.filter(({ name }) => new RegExp(process.env.DRILL_ONLY ?? "").test(name))) {
    yield* onCluster((cluster) => run(cluster, trial), { store: "etcd", coordinators: 2, flags })();
  }
  if (small.tookMs === 0 || whole.tookMs === 0) return;
  const value = (100 * (whole.tookMs / whole.documents)) / (small.tookMs / small.documents);
  yield { what: "Time for each document, against a quarter's", value, unit: "%", atMost: IN_PROPORTION };
}

async function* run(cluster: TestCluster, trial: Trial): AsyncIterable<Figure> {
  const { name, documents, withKills } = trial;
  const [client, operator] = [cluster.client(), new Operator(cluster)];
  const clients = [client, cluster.client(1)];
  await client.ok("POST", "/_api/collection", { name: "people", numberOfShards: 2, replicationFactor: 2 });
  await client.ok("POST", "/_api/index?collection=people", { type: "persistent", fields: ["email"] });
  await importDocuments(client, "people", documents, person, IMPORTS_AT_ONCE);

  const reader = new FeedReader(clients, await tickNow(client));
  const bank = new Bank(clients);
  await bank.open({ distributeShardsLike: "people" });
  const figures: Figure[] = [];
  const traffic = underTraffic(
    cluster,
    "people",
    async (writers) => {
      bank.takeLongestWaitMs();
      for (const numberOfShards of [7, 3]) {
        const [what, startedAtMs] = [`${name}, to ${numberOfShards} shards`, performance.now()];
        const id = await operator.startJob("reshard", { collection: "people", numberOfShards });
        if (withKills) figures.push({ what: `${what}: kills`, value: await killAlong(cluster, id) });
        await operator.finished(id, JOB_PATIENCE_MS);
        const tookMs = performance.now() - startedAtMs;
        trial.tookMs += tookMs;
        await operator.settled();
        // The requests that the switch held up have ended by then.
        await writers.progress(100);
        const value = Math.max(writers.takeLongestWaitMs(), bank.takeLongestWaitMs());
        figures.push(
          { what: `${what}: time`, value: tookMs, unit: "ms" },
          { what: `${what}: longest pause`, value, unit: "ms", atMost: withKills ? undefined : PAUSE_TARGET_MS },
        );
      }
    },
    { clients, documents },
  );
  const outcome = await traffic.finally(() => Promise.all([bank.close(), reader.stop()]));
  yield* figures;
  yield { ...peakResident(name, cluster), atMost: MEMORY_MIB * MiB };
  await bank.checkBooks();
  await reader.check();

  const { committed, audits } = bank.figures;
  yield problemsIn(name, outcome);
  yield problemCount(`${name}: errors and wrong totals, in ${committed} transfers and ${audits} snapshots`, [
    ...bank.problems,
    ...bank.mishaps,
  ]);
  yield problemCount(`${name}: errors, gaps and repeats, in ${reader.changes} changes of the feed`, reader.problems);
}

/** Kills DB servers, and once the leading agent, as the job gets on. A coordinator would take its clients' connections with it. */
async function killAlong(cluster: TestCluster, id: string): Promise<number> {
  const operator = new Operator(cluster);
  const agentsTurn = anyOf(KILLS_AT);
  let kills = 0;
  for (const share of KILLS_AT) {
    const reached = async () => {
      const { status, progress } = await operator.job(id);
      return (status !== "Pending" || progress.done >= share * progress.total) && status;
    };
    if ((await waitFor(`job ${id} to get on`, reached, JOB_PATIENCE_MS)) !== "Pending") break;
    await crash(share === agentsTurn ? await operator.leadingAgent() : anyOf(cluster.dbservers));
    kills++;
    await waitFor("all copies to be in sync", async () => {
      const { degraded, unavailable } = (await operator.summary()).groups;
      return degraded + unavailable === 0;
    });
  }
  return kills;
}

/** Rebuilds all that is written from `tick` on. Each page must follow on from the last, and add up. */
class FeedReader {
  readonly problems: string[] = [];
  changes = 0;
  readonly #clients: readonly Client[];
  readonly #replay: Replay;
  readonly #loop: Promise<void>;
  #isRunning = true;

  constructor(clients: readonly Client[], tick: string) {
    this.#clients = clients;
    this.#replay = new Replay(tick);
    this.#replay.collections.set("people", new Map());
    this.#loop = this.#follow();
  }

  stop(): Promise<void> {
    this.#isRunning = false;
    return this.#loop;
  }

  /** Once nobody writes. The imported people, who have no `version`, must not be in the feed. */
  async check(): Promise<void> {
    while ((await this.#readPage()) > 0);
    for (const name of ["people", ...BANK_COLLECTIONS]) {
      const query = `FOR d IN ${name} FILTER ${name === "people" ? "d.version" : "true"} RETURN [d._key, d]`;
      const stored = new Map(await resultsOf<[string, Json]>(anyOf(this.#clients), query));
      if (!isDeepStrictEqual(stored, this.#replay.collections.get(name)))
        this.problems.push(`the feed does not rebuild ${name}`);
    }
  }

  async #follow(): Promise<void> {
    for (; this.#isRunning; await sleep(LOOK_EVERY_MS)) await this.#readPage();
  }

  async #readPage(): Promise<number> {
    const count = await this.#replay.advance(anyOf(this.#clients)).catch((error: unknown) => {
      this.problems.push(String(error));
      return 0;
    });
    const total = this.#replay.sumOf("accounts", "balance") ?? TOTAL;
    if (total !== TOTAL) this.problems.push(`a page of the feed ends with a total of ${total}`);
    this.changes += count;
    return count;
  }
}
