/** A throwaway MongoDB cluster on loopback: a router, a config server, and three shards of two copies. */
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { totalmem } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Document } from "bson";
import { claimPorts, LOOPBACK_HOST } from "../../../cli/local-cluster/ports.ts";
import { GiB } from "../../../common/limits.ts";
import { removeDirectory, temporaryDirectory } from "../../support/leftovers.ts";
import { run, TestProcess } from "../../support/test-process.ts";
import { waitFor } from "../../support/waiting.ts";
import { Connection } from "./connection.ts";
import { SHARDS } from "./session.ts";

const COPIES = 2;
const INSTALLED = fileURLToPath(new URL("../../../.cache/mongodb", import.meta.url));

/** No diagnostic sampling and no log of slow operations, which a saturated server would fill. */
const EVERY_PROCESS = [
  ...["--bind_ip", LOOPBACK_HOST, "--nounixsocket", "--quiet", "--slowms", "3600000"],
  ...["--setParameter", "diagnosticDataCollectionEnabled=false"],
];

export const SHARD_NAMES = Array.from({ length: SHARDS }, (_, i) => `shard${i + 1}`);

export interface MongoServers {
  /** The router's. */
  readonly port: number;
  readonly processes: readonly TestProcess[];
  /** On a connection of its own, to the router. */
  run(database: string, command: Document): Promise<Document>;
  stop(): Promise<void>;
}

export async function startMongoServers(): Promise<MongoServers> {
  const programs = await findPrograms();
  const directory = temporaryDirectory("mongodb");
  const processes: TestProcess[] = [];

  const serve = async (program: string, args: readonly string[]): Promise<number> => {
    const port = await claimPorts();
    const all = [...args, "--port", String(port), ...EVERY_PROCESS];
    const server = new TestProcess(program, join(programs, program), all);
    processes.push(server);
    await server.until("it to listen", () => runOn(port, "admin", { hello: 1 }).catch(() => undefined));
    return port;
  };

  /** Gives the set's address. Its first member is the primary, and stays so however busy the machine is. */
  const startSet = async (name: string, role: "configsvr" | "shardsvr", copies: number): Promise<string> => {
    // By default each would take half of the memory.
    const cacheGiB = Math.max(totalmem() / 2 / (SHARDS * COPIES) / GiB, 0.25).toFixed(2);
    const ports = await Promise.all(
      Array.from({ length: copies }, (_, i) => {
        const path = join(directory, `${name}-${i + 1}`);
        mkdirSync(path);
        return serve("mongod", [`--${role}`, "--replSet", name, "--dbpath", path, "--wiredTigerCacheSizeGB", cacheGiB]);
      }),
    );
    const hosts = ports.map((port) => `${LOOPBACK_HOST}:${port}`);
    const members = hosts.map((host, _id) => ({ _id, host, priority: _id === 0 ? 1 : 0 }));
    const primary = ports[0] as number;
    await runOn(primary, "admin", { replSetInitiate: { _id: name, configsvr: role === "configsvr", members } });
    await waitFor(
      `${name} to have a primary`,
      async () => (await runOn(primary, "admin", { hello: 1 })).isWritablePrimary,
    );
    return `${name}/${hosts.join(",")}`;
  };

  const [config, shards] = await Promise.all([
    startSet("config", "configsvr", 1),
    Promise.all(SHARD_NAMES.map((name) => startSet(name, "shardsvr", COPIES))),
  ]);
  const port = await serve("mongos", ["--configdb", config]);
  for (const shard of shards) await runOn(port, "admin", { addShard: shard });
  // Tables are split evenly beforehand, so it has nothing to gain.
  await runOn(port, "admin", { balancerStop: 1 });
  return {
    port,
    processes,
    run: (database, command) => runOn(port, database, command),
    async stop() {
      await Promise.all(processes.map((server) => server.kill()));
      removeDirectory(directory);
    },
  };
}

async function runOn(port: number, database: string, command: Document): Promise<Document> {
  const connection = await Connection.open(port);
  return connection.run(database, command).finally(() => connection.close());
}

/** The directory of `mongod` and `mongos`, or "" for `PATH`. Failing that, it installs them from conda-forge. */
async function findPrograms(): Promise<string> {
  const has = (program: string): boolean => spawnSync(program, ["--version"]).error === undefined;
  if (has("mongod") && has("mongos")) return "";
  if (!existsSync(join(INSTALLED, "bin", "mongos"))) {
    if (!has("micromamba")) throw new Error("Found neither mongod and mongos, nor micromamba to install them with");
    console.log(`Installing MongoDB from conda-forge in ${INSTALLED}`);
    await run("micromamba", ["create", "-y", "-p", INSTALLED, "--override-channels", "-c", "conda-forge", "mongodb"]);
  }
  return join(INSTALLED, "bin");
}
