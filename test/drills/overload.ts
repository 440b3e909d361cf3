/** Offers the cluster ten times what it can carry. The load is open: it is sent on time, whatever has been answered. */
import { setTimeout as sleep } from "node:timers/promises";
import { ERRORS } from "../../common/error-numbers.ts";
import { messageOf } from "../../common/errors.ts";
import type { Client, Reply } from "../support/client.ts";
import type { TestCluster } from "../support/cluster.ts";
import { sample, scrape } from "../support/metrics.ts";
import { importDocuments, person } from "../support/people.ts";
import { waitFor } from "../support/waiting.ts";
import { drillMs, type Figure } from "./figure.ts";
import { peakResident } from "./memory.ts";
import { onCluster } from "./on-cluster.ts";

const FACTOR = 10;
const CAPACITY_MS = 3000;
const CAPACITY_CLIENTS = 16;
const OVERLOAD_MS = drillMs(30);
const TICK_MS = 5;
const PEOPLE = 20_000;
const BATCH = 500;

const ALARM = /has stopped answering|changes leader|dropping a follower/;

type Send = (client: Client) => Promise<Reply>;

const batch = JSON.stringify(Array.from({ length: BATCH }, (_, i) => ({ i, text: "lorem ipsum ".repeat(8) })));

/** Each is costly enough that one process can offer ten times as many as the cluster serves. */
const LOADS: Readonly<Record<string, Send>> = {
  "Scans on the DB servers": (client) =>
    client.post("/_api/cursor", { query: "FOR p IN people FILTER LIKE(p.email, '%x7%') RETURN 1" }),
  "Computing on the coordinators": (client) =>
    client.post("/_api/cursor", { query: "FOR i IN 1..100000 COLLECT AGGREGATE sum = SUM(SQRT(i)) RETURN sum" }),
  "Batches of inserts": (client) => client.post("/_api/document/events?silent=true", batch),
};

export const overload = onCluster(async function* (cluster) {
  const client = cluster.client();
  for (const name of ["people", "events"]) {
    await client.ok("POST", "/_api/collection", { name, numberOfShards: 3, replicationFactor: 2 });
  }
  await importDocuments(client, "people", PEOPLE, person);
  let batches = 0;
  for (const [what, send] of Object.entries(LOADS)) {
    yield* overloadWith(cluster, what, async (to) => {
      const reply = await send(to);
      if (reply.status === 202) batches++;
      return reply;
    });
  }
  const { count } = await client.ok<{ count: number }>("GET", "/_api/collection/events/count");
  yield {
    what: "Documents lost, or written by a refused request",
    value: Math.abs(count - batches * BATCH),
    atMost: 0,
  };
  for (const alarm of alarmsIn(cluster)) console.error(alarm);
  yield { what: "Servers that ended", value: cluster.servers.filter((each) => !each.process).length, atMost: 0 };
  yield peakResident("All of them", cluster);
});

async function* overloadWith(cluster: TestCluster, what: string, send: Send): AsyncIterable<Figure> {
  const clients = cluster.coordinators.map((_, index) => cluster.client(index));
  let turn = 0;
  const sendNext = (): Promise<Reply> => send(clients[turn++ % clients.length] as Client);
  const capacity = await capacityOf(sendNext);
  const alarmsBefore = alarmsIn(cluster).length;
  const { served, refused, problems, elapsedMs } = await offer(sendNext, FACTOR * capacity);
  for (const problem of new Set(problems)) console.error(problem);

  yield { what: `${what}: capacity, a second`, value: capacity };
  yield { what: `${what}: offered, a second`, value: ((served.length + refused.length) * 1000) / OVERLOAD_MS };
  yield { what: `${what}: served, a second`, value: (served.length * 1000) / elapsedMs };
  yield { what: `${what}: refused`, value: refused.length };
  yield { what: `${what}: runs without a refusal`, value: Number(refused.length === 0), atMost: 0 };
  yield { what: `${what}: median time to a refusal`, value: median(refused), unit: "ms", atMost: 1000 };
  yield { what: `${what}: median time to an answer, in the last third`, value: median(lastThird(served)), unit: "ms" };
  yield { what: `${what}: longest time to an answer`, value: Math.max(...served), unit: "ms", atMost: 3000 };
  yield { what: `${what}: other errors`, value: problems.length, atMost: 0 };
  yield {
    what: `${what}: failed servers, dropped followers`,
    value: alarmsIn(cluster).length - alarmsBefore,
    atMost: 0,
  };
  await waitFor(
    "the queue to go",
    async () => sample(await scrape(cluster.client()), "zutano_queue_time_seconds") === 0,
  );
}

async function capacityOf(send: () => Promise<Reply>): Promise<number> {
  const startMs = performance.now();
  let served = 0;
  const keepBusy = async (): Promise<void> => {
    while (performance.now() < startMs + CAPACITY_MS) if ((await send()).status < 300) served++;
  };
  await Promise.all(Array.from({ length: CAPACITY_CLIENTS }, keepBusy));
  return (served * 1000) / (performance.now() - startMs);
}

/** Gives how long each request took, in the order of their replies. */
async function offer(send: () => Promise<Reply>, perSecond: number) {
  const served: number[] = [];
  const refused: number[] = [];
  const problems: string[] = [];
  const sendOne = async (): Promise<void> => {
    const sentAtMs = performance.now();
    const { status, body, text } = await send();
    if (status < 300) served.push(performance.now() - sentAtMs);
    else if (body.errorNum === ERRORS.QUEUE_FULL.errorNum) refused.push(performance.now() - sentAtMs);
    else problems.push(text);
  };
  const sent: Promise<unknown>[] = [];
  const startMs = performance.now();
  for (let elapsedMs = 0; elapsedMs < OVERLOAD_MS; elapsedMs = performance.now() - startMs) {
    while (sent.length < (perSecond * elapsedMs) / 1000) {
      sent.push(sendOne().catch((error: unknown) => problems.push(messageOf(error))));
    }
    await sleep(TICK_MS);
  }
  await Promise.all(sent);
  return { served, refused, problems, elapsedMs: performance.now() - startMs };
}

function alarmsIn({ servers }: TestCluster): string[] {
  return servers.flatMap(({ log }) => log.split("\n").filter((line) => ALARM.test(line)));
}

function lastThird(values: readonly number[]): number[] {
  return values.slice(-Math.ceil(values.length / 3));
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0;
}
