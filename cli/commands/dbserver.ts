import { hostname } from "node:os";
import { formatAddress } from "../../common/address.ts";
import { defaultMemoryBytes } from "../../common/memory-budget.ts";
import { defineCommand, type Flags } from "../flags/flag.ts";
import { agency, memory, metricsListen, ROLE_FLAGS, STORAGE_FLAGS, spillFlags } from "../flags/shared.ts";
import { machineName, text, zoneName } from "../flags/value-types.ts";
import { restartWithMallocVariables } from "../malloc.ts";
import { requireRocksDb, roleOptions, runRole } from "../role-process.ts";

export const DBSERVER_FLAGS = {
  ...ROLE_FLAGS,
  agency,
  data: { name: "--data", type: text("DIR"), help: "directory for this server's shards", required: true },
  memory,
  metricsListen,
  machine: {
    name: "--machine",
    type: machineName,
    help: "the machine that it runs on; a shard's copies avoid sharing one (default: the host name)",
  },
  zone: { name: "--zone", type: zoneName, help: "servers that may fail together; a shard's copies avoid sharing one" },
  ...STORAGE_FLAGS,
  ...spillFlags("that of --data"),
} satisfies Flags;

export const dbserverCommand = defineCommand({
  name: "dbserver",
  summary: "store and replicate shards",
  description:
    "Runs a DB server, which stores and replicates shards. Its identity is in its directory: it may come back at " +
    "another address, and with an empty directory it is a new server.",
  examples: ["zutano dbserver --listen 127.0.0.1:8530 --agency 127.0.0.1:8531 --data data/dbserver-1"],
  flags: DBSERVER_FLAGS,
  async run(flags) {
    restartWithMallocVariables();
    const options = {
      ...roleOptions(flags),
      agency: flags.agency.map(formatAddress),
      directory: flags.data,
      memoryBytes: flags.memory ?? defaultMemoryBytes(),
      spill: { directory: flags.spillDirectory, limitBytes: flags.spillBytes },
      zone: flags.zone,
      machine: flags.machine ?? hostname(),
      durability: flags.durability,
      scrub: { everyMs: flags.scrubEveryMs, bytesPerSecond: flags.scrubBytesPerSecond },
      logRetention: { ageMs: flags.retentionMs, bytes: flags.retentionBytes },
    };
    requireRocksDb();
    await runRole("dbserver", flags, async (log, tls) =>
      (await import("../../dbserver/start.ts")).startDbServer({ ...options, tls }, log),
    );
  },
});
