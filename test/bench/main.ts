/** `npm run bench`: Zutano beside a peer, on one machine and in one run. docs/performance.md has the method. */
import { spawnSync } from "node:child_process";
import { availableParallelism, cpus } from "node:os";
import { defineCommand, type Flags, type Values } from "../../cli/flags/flag.ts";
import { count, integer, listOf, oneOf } from "../../cli/flags/value-types.ts";
import type { Contender, Load, Measurement } from "./contender.ts";
import { startMongoDb } from "./mongodb/contender.ts";
import { startPostgres } from "./postgres.ts";
import { postgresProgram } from "./postgres-pair.ts";
import { describeRound, formatProcessorTable, formatTable, formatWritesTable, type Round } from "./report.ts";
import { MAX_CONNECTIONS, WORKLOADS, type Workload } from "./workloads.ts";
import { WRITES_FLAG } from "./writers.ts";
import { startZutano } from "./zutano.ts";

const NAMES = WORKLOADS.map((workload) => workload.name);
/** Their requests take seconds each, and a run needs at least one to end. */
const ONE_CLIENT_SECONDS = 12;
const seconds = integer("SECONDS", 1, 3600);

const PEERS = {
  postgresql: { start: startPostgres, canSkipSyncs: true, tools: ["postgres", "pgbench"].map(postgresProgram) },
  mongodb: { start: startMongoDb, canSkipSyncs: false, tools: [] },
} as const;

const FLAGS = {
  peer: {
    name: "--peer",
    type: oneOf("NAME", ["postgresql", "mongodb"] as const),
    help: "postgresql or mongodb",
    default: "postgresql" as const,
  },
  workloads: { name: "--workloads", type: listOf(oneOf("NAME", NAMES)), help: `some of ${NAMES.join(", ")}` },
  rounds: { name: "--rounds", type: count, help: "measurements of each database", default: 3 },
  seconds: { name: "--seconds", type: seconds, help: "length of one measurement", default: 10 },
  warmUpSeconds: { name: "--warm-up", type: seconds, help: "length of a first run that is not counted", default: 10 },
  connections: {
    name: "--connections",
    type: integer("N", 1, MAX_CONNECTIONS),
    help: "requests in flight",
    default: 64,
  },
  threads: {
    name: "--threads",
    type: count,
    help: "threads of wrk and of pgbench",
    // With fewer, pgbench itself is the limit: on two cores, one thread halves the reads that it reports.
    default: Math.min(availableParallelism(), 8),
  },
  writes: WRITES_FLAG,
} satisfies Flags;

async function measureAndCheck(contender: Contender, workload: Workload, load: Load): Promise<Measurement> {
  const before = await contender.count(workload.name);
  const least = workload.hasOneClient ? ONE_CLIENT_SECONDS : 0;
  const startMs = contender.processorMs?.();
  const measurement = await contender.measure(workload, { ...load, seconds: Math.max(load.seconds, least) });
  const usedMs = startMs === undefined ? undefined : (contender.processorMs?.() ?? 0) - startMs;
  const added = (await contender.count(workload.name)) - before;
  // Requests in flight when the time ran out take effect without being counted.
  const fewest = measurement.requests * workload.addsDocuments;
  if (!(added >= fewest && added <= fewest + load.connections * workload.addsDocuments)) {
    throw new Error(`${contender.description}: ${measurement.requests} ${workload.name} added ${added} documents`);
  }
  await workload.check?.(contender);
  return { ...measurement, processorMicros: usedMs && (1000 * usedMs) / measurement.requests };
}

async function compare(
  zutano: Contender,
  peer: Contender,
  workload: Workload,
  flags: Values<typeof FLAGS>,
  writesPerSecond?: number,
): Promise<Round[]> {
  const connections = workload.hasOneClient ? 1 : flags.connections;
  const load: Load = { ...flags, connections, threads: Math.min(flags.threads, connections), writesPerSecond };
  for (const contender of [zutano, peer]) {
    await measureAndCheck(contender, workload, { ...load, seconds: flags.warmUpSeconds });
  }
  const measure = (contender: Contender): Promise<Measurement> => measureAndCheck(contender, workload, load);
  const rounds: Round[] = [];
  while (rounds.length < flags.rounds) {
    // They take turns to go first, since whoever goes second may meet the other's background work.
    const round =
      rounds.length % 2 === 0
        ? { zutano: await measure(zutano), peer: await measure(peer) }
        : { peer: await measure(peer), zutano: await measure(zutano) };
    rounds.push(round);
    console.log(
      `${workload.title}${writesPerSecond ? ", beside writes" : ""}, round ${rounds.length}: ${describeRound(peer.name, round)}`,
    );
  }
  return rounds;
}

async function benchmark(flags: Values<typeof FLAGS>): Promise<void> {
  const { start, canSkipSyncs, tools } = PEERS[flags.peer];
  const missing = ["wrk", ...tools].filter((tool) => spawnSync(tool, ["--version"]).error !== undefined);
  if (missing.length > 0) command.error(`Missing: ${missing.join(", ")}. On Debian: apt-get install wrk postgresql`);
  const possible = WORKLOADS.filter(({ isUnsynced }) => canSkipSyncs || !isUnsynced);
  const impossible = flags.workloads?.find((wanted) => !possible.some(({ name }) => name === wanted));
  if (impossible !== undefined) command.error(`${flags.peer} has no workload ${impossible}`);

  const [zutano, peer] = await Promise.all([startZutano("synced"), start()]);
  try {
    console.log(`${zutano.description}\n${peer.description}`);
    console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, ${flags.connections} connections\n`);
    const results = new Map<string, Round[]>();
    const besideWrites = new Map<string, Round[]>();
    for (const workload of possible.filter(({ name }) => flags.workloads?.includes(name) ?? true)) {
      const ours = workload.isUnsynced ? await startZutano("background") : zutano;
      try {
        for (const contender of [ours, peer]) await contender.createTable(workload);
        results.set(workload.title, await compare(ours, peer, workload, flags));
        if (workload.writes === undefined || flags.writes === 0) continue;
        besideWrites.set(workload.title, await compare(ours, peer, workload, flags, flags.writes));
      } finally {
        if (ours !== zutano) await ours.stop();
      }
    }
    console.log(`\nMedians of ${flags.rounds} × ${flags.seconds} s:\n\n${formatTable(peer.name, results)}`);
    if (peer.processorMs !== undefined) {
      console.log(`\nThe servers' processor time for each operation:\n\n${formatProcessorTable(peer.name, results)}`);
    }
    if (besideWrites.size > 0) {
      console.log(
        `\nBeside ${flags.writes} writes a second:\n\n${formatWritesTable(peer.name, besideWrites, results)}`,
      );
    }
  } finally {
    await Promise.all([zutano.stop(), peer.stop()]);
  }
}

const command = defineCommand({
  name: "npm run bench --",
  summary: "measure Zutano beside PostgreSQL or MongoDB",
  description: "Measures Zutano beside PostgreSQL with a synchronous standby, or beside a sharded MongoDB.",
  examples: [
    "npm run bench",
    "npm run bench -- --peer mongodb",
    "npm run bench -- --workloads inserts --rounds 1 --seconds 5",
  ],
  flags: FLAGS,
  run: benchmark,
});
await command.parseAsync();
