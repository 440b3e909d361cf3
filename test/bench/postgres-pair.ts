/** A throwaway PostgreSQL primary with one synchronous standby, on loopback. */
import { appendFileSync, chownSync, existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { removeDirectory, temporaryDirectory } from "../support/leftovers.ts";
import { processorMs } from "../support/processor-time.ts";
import { type ProcessOptions, run, TestProcess } from "../support/test-process.ts";

/** A commit waits until both servers have synced it, which is what Zutano does by default. */
const SETTINGS = `
listen_addresses = '${LOOPBACK_HOST}'
unix_socket_directories = ''
max_connections = 350
shared_buffers = 1GB
max_wal_size = 8GB
synchronous_commit = on
synchronous_standby_names = '*'
`;

const DEBIAN_VERSIONS = "/usr/lib/postgresql";

export interface PostgresPair {
  /** Runs one of PostgreSQL's client programs against the primary. */
  client(program: string, args: readonly string[]): Promise<string>;
  sql(statement: string): Promise<string>;
  /** On both servers. It is on at first. */
  setFsync(isOn: boolean): Promise<void>;
  /** A file that the primary can COPY from. */
  save(name: string, text: string): void;
  /** The processor time of the primary's connections that have ended. */
  connectionsMs(): number;
  stop(): Promise<void>;
}

/** Debian keeps the server's programs off the PATH. */
export function postgresProgram(name: string): string {
  const versions = existsSync(DEBIAN_VERSIONS)
    ? readdirSync(DEBIAN_VERSIONS).sort((a, b) => Number(b) - Number(a))
    : [];
  return versions.map((version) => join(DEBIAN_VERSIONS, version, "bin", name)).find(existsSync) ?? name;
}

export async function startPostgresPair(): Promise<PostgresPair> {
  const directory = temporaryDirectory("postgres");
  const port = await claimPorts(2);
  const env = { PGHOST: LOOPBACK_HOST, PGPORT: String(port), PGUSER: "bench", PGDATABASE: "postgres", LC_ALL: "C" };
  const asOwner: ProcessOptions = { cwd: directory, env, ...(await unprivilegedOwnerOf(directory)) };
  const client = (program: string, args: readonly string[]): Promise<string> =>
    run(postgresProgram(program), args, { env: { ...env, PGCLIENTENCODING: "UTF8" } });
  const sql = async (statement: string): Promise<string> => (await client("psql", ["-XAtc", statement])).trim();
  const serve = (name: string, on: number): TestProcess =>
    new TestProcess(name, postgresProgram("postgres"), ["-D", name, "-p", String(on)], asOwner);

  await run(postgresProgram("initdb"), ["-D", "primary", "-U", "bench", "-A", "trust", "-E", "UTF8", "-N"], asOwner);
  appendFileSync(join(directory, "primary/postgresql.conf"), SETTINGS);
  const primary = serve("primary", port);
  await primary.until("it to serve", () => sql("SELECT 1").catch(() => undefined));

  await run(postgresProgram("pg_basebackup"), ["-D", "standby", "-R", "-N", "--checkpoint=fast"], asOwner);
  const standby = serve("standby", port + 1);
  await standby.until("it to follow", async () => (await sql("SELECT sync_state FROM pg_stat_replication")) === "sync");

  return {
    client,
    sql,
    async setFsync(isOn) {
      const value = isOn ? "on" : "off";
      for (const [i, server] of [primary, standby].entries()) {
        appendFileSync(join(directory, server.name, "postgresql.conf"), `fsync = ${value}\n`);
        server.signal("SIGHUP");
        const shown = () => client("psql", ["-XAtc", "SHOW fsync", "-p", String(port + i)]);
        await server.until(`fsync to be ${value}`, async () => (await shown()).trim() === value);
      }
    },
    save: (name, text) => writeFileSync(join(directory, "primary", name), text, { mode: 0o644 }),
    connectionsMs: () => processorMs([primary], "endedChildren"),
    async stop() {
      await Promise.all([primary.kill("SIGQUIT"), standby.kill("SIGQUIT")]);
      removeDirectory(directory);
    },
  };
}

/** PostgreSQL refuses to run as root. */
async function unprivilegedOwnerOf(directory: string): Promise<Pick<ProcessOptions, "uid" | "gid">> {
  if (process.getuid?.() !== 0) return {};
  const uid = Number(await run("id", ["-u", "nobody"]));
  const gid = Number(await run("id", ["-g", "nobody"]));
  chownSync(directory, uid, gid);
  return { uid, gid };
}
