/** A cluster of real processes on loopback, for tests and benchmarks. Tests get one through `fixtures.ts`. */

import { join } from "node:path";
import type { Role } from "../../cli/local-cluster/child.ts";
import { claimPorts, LOOPBACK_HOST } from "../../cli/local-cluster/ports.ts";
import { mallocVariables } from "../../cli/malloc.ts";
import { ensureSecretFile, readSecret } from "../../cli/secrets.ts";
import { messageOf } from "../../common/errors.ts";
import { testAuthority } from "./certificates.ts";
import { basicAuthorization, Client } from "./client.ts";
import { type Etcd, startEtcd } from "./etcd.ts";
import { removeDirectory, temporaryDirectory } from "./leftovers.ts";
import { Server, type ServerSpec } from "./server.ts";

export interface ClusterOptions {
  /** 3 by default. */
  readonly dbservers?: number;
  /** 1 by default. */
  readonly coordinators?: number;
  /** The embedded store by default. `etcd` has three members; see `hasEtcd`. */
  readonly store?: "embedded" | "etcd";
  /** On etcd, 2 by default. The embedded store has exactly one. */
  readonly agents?: number;
  /** Turns authentication on. */
  readonly rootPassword?: string;
  /** TLS on every link, with a certificate from `testAuthority` for each server. */
  readonly isTls?: boolean;
  /** Further arguments for each role. */
  readonly flags?: Readonly<Partial<Record<Role, readonly string[]>>>;
}

/** Changes where or how a new server runs. */
export type Adaptation = (spec: ServerSpec) => ServerSpec | Promise<ServerSpec>;

const ETCD_MEMBERS = 3;
const SHOWN_LOG_LINES = 40;

export async function startCluster(options: ClusterOptions = {}): Promise<TestCluster> {
  const cluster = new TestCluster(options);
  await cluster.start();
  return cluster;
}

export class TestCluster {
  readonly agents: Server[] = [];
  readonly dbservers: Server[] = [];
  readonly coordinators: Server[] = [];
  readonly #options: ClusterOptions;
  #directory: string | undefined;
  #etcd: Etcd | undefined;

  constructor(options: ClusterOptions) {
    this.#options = options;
  }

  get servers(): Server[] {
    return [...this.agents, ...this.dbservers, ...this.coordinators];
  }

  /** `undefined` on the embedded store. */
  get etcd(): Etcd | undefined {
    return this.#etcd;
  }

  /** One for each coordinator. */
  get urls(): string[] {
    return this.coordinators.map((coordinator) => `${this.#options.isTls ? "https" : "http"}://${coordinator.address}`);
  }

  /** The servers' shared secret, if authentication is on. */
  get secret(): string | undefined {
    return this.#options.rootPassword === undefined ? undefined : readSecret(this.#secretFile());
  }

  /** A client of one coordinator, logged in as root. */
  client(coordinator = 0): Client {
    const url = this.urls[coordinator];
    if (url === undefined) throw new Error(`the cluster has no coordinator ${coordinator}`);
    const { rootPassword } = this.#options;
    return new Client(url, rootPassword === undefined ? {} : basicAuthorization("root", rootPassword));
  }

  async start(): Promise<void> {
    const { store, dbservers = 3, coordinators = 1, agents = store === "etcd" ? 2 : 1 } = this.#options;
    if (store !== "etcd" && agents !== 1) throw new Error("the embedded store has exactly one agent");
    try {
      if (store === "etcd") this.#etcd = await startEtcd(ETCD_MEMBERS, this.#options.isTls);
      for (let i = 0; i < agents; i++) await this.#declare("agency", this.agents);
      for (let i = 0; i < dbservers; i++) await this.#declare("dbserver", this.dbservers);
      for (let i = 0; i < coordinators; i++) await this.#declare("coordinator", this.coordinators);
      await this.startAll();
    } catch (cause) {
      await this.stop();
      throw new Error(`the cluster did not start: ${messageOf(cause)}\n${this.logs()}`, { cause });
    }
  }

  async addDbServer(adapt?: Adaptation): Promise<Server> {
    const server = await this.#declare("dbserver", this.dbservers, adapt);
    await server.start();
    return server;
  }

  async addCoordinator(adapt?: Adaptation): Promise<Server> {
    const server = await this.#declare("coordinator", this.coordinators, adapt);
    await server.start();
    return server;
  }

  /** Sends SIGKILL to every process at the same moment, etcd's too. */
  async killAll(): Promise<void> {
    await Promise.all([...this.servers, ...(this.#etcd?.members ?? [])].map((each) => each.kill()));
  }

  /** Starts every process that is down, all at once. */
  async startAll(): Promise<void> {
    const down = this.servers.filter((server) => server.process === undefined);
    await Promise.all([this.#etcd?.startAll(), ...down.map((server) => server.start())]);
  }

  /** Kills everything and removes the data. The logs stay readable. */
  async stop(): Promise<void> {
    await this.killAll();
    await this.#etcd?.stop();
    if (this.#directory !== undefined) removeDirectory(this.#directory);
  }

  /** The end of every server's log. */
  logs(lines = SHOWN_LOG_LINES): string {
    const tail = (log: string): string => log.trimEnd().split("\n").slice(-lines).join("\n");
    return this.servers.map(({ spec, log }) => `--- ${spec.name} at ${spec.address}\n${tail(log)}\n`).join("");
  }

  async #declare(role: Role, peers: Server[], adapt: Adaptation = (spec) => spec): Promise<Server> {
    const address = `${LOOPBACK_HOST}:${await claimPorts()}`;
    const name = `${role}-${peers.length + 1}`;
    const { args, ...rest } = this.#specOf(role, name);
    const secret = this.#options.rootPassword === undefined ? [] : ["--jwt-secret-file", this.#secretFile()];
    const extra = [...this.#tlsArguments(role), ...(this.#options.flags?.[role] ?? [])];
    const server = new Server(await adapt({ role, name, address, args: [...args, ...secret, ...extra], ...rest }));
    peers.push(server);
    return server;
  }

  #specOf(role: Role, name: string): Pick<ServerSpec, "args" | "directory" | "env"> {
    const agency = ["--agency", this.agents.map((agent) => agent.address).join(",")];
    const { rootPassword } = this.#options;
    switch (role) {
      case "agency":
        return this.#etcd ? { args: ["--etcd", this.#etcd.urls.join(",")] } : { args: [], directory: this.#path(name) };
      case "dbserver":
        return { args: agency, directory: this.#path(name), env: mallocVariables() };
      case "coordinator":
        return { args: agency, env: rootPassword === undefined ? {} : { ZUTANO_ROOT_PASSWORD: rootPassword } };
    }
  }

  #tlsArguments(role: Role): string[] {
    if (!this.#options.isTls) return [];
    const { certFile, keyFile } = testAuthority().issue();
    const flags = [`cert-file=${certFile}`, `key-file=${keyFile}`, `ca-file=${testAuthority().file}`];
    const links = role === "agency" && this.#etcd ? ["tls", "etcd"] : ["tls"];
    return links.flatMap((link) => flags.map((flag) => `--${link}.${flag}`));
  }

  #secretFile(): string {
    const file = this.#path("secret");
    ensureSecretFile(file);
    return file;
  }

  #path(name: string): string {
    this.#directory ??= temporaryDirectory("cluster");
    return join(this.#directory, name);
  }
}
