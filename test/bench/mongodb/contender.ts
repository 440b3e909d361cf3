/** MongoDB, under load from this process. docs/performance.md gives the reasons for its set-up. */
import { setTimeout as sleep } from "node:timers/promises";
import { MinKey, serialize } from "bson";
import { person } from "../../support/people.ts";
import { processorMs } from "../../support/processor-time.ts";
import type { Contender, Load, Measurement } from "../contender.ts";
import { quantile } from "../report.ts";
import type { Workload } from "../workloads.ts";
import { WRITER_CONNECTIONS } from "../writers.ts";
import { Connection } from "./connection.ts";
import { SHARD_NAMES, startMongoServers } from "./servers.ts";
import { DATABASE, KEY_PREFIXES, Session, SHARDS } from "./session.ts";

const LOAD_BATCH = 10_000;
/** Above this share of its one thread, this process and not MongoDB may set the rate. */
const BUSY_GENERATOR = 0.9;

export async function startMongoDb(): Promise<Contender> {
  const servers = await startMongoServers();
  const { version } = await servers.run("admin", { buildInfo: 1 });
  const splitsOf = new Map<string, readonly string[]>();

  const inSessions = async <T>(table: string, count: number, work: (all: Session[]) => Promise<T>): Promise<T> => {
    const connections = await Promise.all(Array.from({ length: count }, () => Connection.open(servers.port)));
    try {
      return await work(connections.map((each, i) => new Session(each, table, splitsOf.get(table) ?? [], i)));
    } finally {
      for (const connection of connections) connection.close();
    }
  };
  const inSession = <T>(table: string, work: (session: Session) => Promise<T>): Promise<T> =>
    inSessions(table, 1, ([session]) => work(session as Session));

  return {
    name: "MongoDB",
    description: `MongoDB ${version}: a router, ${SHARDS} shards, 2 copies, journaled on both`,
    async createTable({ name, documents, document = person, indexed }) {
      const splits = splitPoints(documents);
      splitsOf.set(name, splits);
      const namespace = `${DATABASE}.${name}`;
      await servers.run("admin", { shardCollection: namespace, key: { _id: 1 } });
      for (const _id of splits) await servers.run("admin", { split: namespace, middle: { _id } });
      for (const [i, _id] of [new MinKey(), ...splits].entries()) {
        await servers.run("admin", { moveChunk: namespace, find: { _id }, to: SHARD_NAMES[i], _waitForDelete: true });
      }
      await inSession(name, async (session) => {
        for (let first = 1; first <= documents; first += LOAD_BATCH) {
          const numbers = Array.from({ length: Math.min(LOAD_BATCH, documents - first + 1) }, (_, i) => first + i);
          await session.insert(Buffer.concat(numbers.map((n) => serialize({ _id: String(n), ...document(n) }))));
        }
      });
      const indexes = indexed && [{ name: indexed, key: { [indexed]: 1 } }];
      if (indexes) await servers.run(DATABASE, { createIndexes: name, indexes });
    },
    count: async (table) => (await servers.run(DATABASE, { count: table })).n,
    async read(table, key) {
      const { _id, ...document } = await inSession(table, (session) => session.get(key));
      return document;
    },
    async totalCents(table) {
      const sum = { $group: { _id: null, cents: { $sum: { $round: { $multiply: ["$balance", 100] } } } } };
      return (await inSession(table, (session) => session.aggregate([sum])))[0]?.cents;
    },
    ask: ({ name, mongodb }, n) => inSession(name, (session) => mongodb(session, n)),
    async measure({ name, mongodb, writes }, load) {
      const { writesPerSecond: perSecond } = load;
      const [measurement, writesPerSecond] = await Promise.all([
        inSessions(name, load.connections, (sessions) => saturate(sessions, mongodb, load)),
        writes && perSecond
          ? inSessions(name, WRITER_CONNECTIONS, (sessions) => pace(sessions, writes.mongodb, perSecond, load))
          : undefined,
      ]);
      return { ...measurement, writesPerSecond };
    },
    processorMs: () => processorMs(servers.processes),
    stop: () => servers.stop(),
  };
}

/** The keys that divide the table into equal parts. */
function splitPoints(documents: number): string[] {
  const keys = documents === 0 ? KEY_PREFIXES : Array.from({ length: documents }, (_, i) => String(i + 1)).sort();
  return Array.from({ length: SHARDS - 1 }, (_, i) => keys[Math.floor(((i + 1) * keys.length) / SHARDS)] as string);
}

/** Each session sends again as soon as it has its answer. */
async function saturate(sessions: Session[], request: Workload["mongodb"], { seconds }: Load): Promise<Measurement> {
  const latencies: number[] = [];
  const [startMs, usedBefore] = [performance.now(), process.cpuUsage()];
  const loop = async (session: Session): Promise<void> => {
    for (let sentMs = startMs; sentMs < startMs + 1000 * seconds; sentMs = performance.now()) {
      await request(session);
      latencies.push(performance.now() - sentMs);
    }
  };
  await Promise.all(sessions.map(loop));
  const elapsedMs = performance.now() - startMs;
  const { user, system } = process.cpuUsage(usedBefore);
  if ((user + system) / 1000 > BUSY_GENERATOR * elapsedMs) {
    console.warn("The load generator kept a whole core busy, so MongoDB's next rate may be too low.");
  }
  const requests = latencies.length;
  const [p50Ms, p99Ms] = [quantile(latencies, 0.5), quantile(latencies, 0.99)];
  return { requests, perSecond: (1000 * requests) / elapsedMs, p50Ms, p99Ms };
}

/** Writes as [writers.ts](../writers.ts) describes, and gives the rate that was reached. */
async function pace(
  sessions: Session[],
  write: Workload["mongodb"],
  perSecond: number,
  { seconds }: Load,
): Promise<number> {
  const endMs = performance.now() + 1000 * seconds;
  let [dueMs, written] = [performance.now(), 0];
  const loop = async (session: Session): Promise<void> => {
    for (;;) {
      dueMs -= (Math.log(1 - Math.random()) * 1000) / perSecond;
      if (Math.max(dueMs, performance.now()) >= endMs) return;
      await sleep(Math.max(0, dueMs - performance.now()));
      await write(session);
      written++;
    }
  };
  await Promise.all(sessions.map(loop));
  return written / seconds;
}
