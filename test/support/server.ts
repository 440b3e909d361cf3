import { rmSync } from "node:fs";
import type { Role } from "../../cli/local-cluster/child.ts";
import { READY } from "../../cli/role-process.ts";
import type { Exit, TestProcess } from "./test-process.ts";
import { spawnZutano } from "./zutano.ts";

export interface ServerSpec {
  readonly role: Role;
  readonly name: string;
  /** `HOST:PORT`. It stays the same through restarts. */
  readonly address: string;
  /** Absent if the server stores nothing. */
  readonly directory?: string;
  readonly args: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  /** See `spawnZutano`. */
  readonly launcher?: readonly string[];
}

/** One server of a test cluster, through all its runs. Nothing restarts it but the test. */
export class Server {
  readonly spec: ServerSpec;
  readonly #runs: TestProcess[] = [];

  constructor(spec: ServerSpec) {
    this.spec = spec;
  }

  get address(): string {
    return this.spec.address;
  }

  /** The current run, or `undefined` while the server is down. */
  get process(): TestProcess | undefined {
    return this.#runs.find((run) => run.exit === undefined);
  }

  get log(): string {
    return this.#runs
      .map((run) => `${run.output}${run.exit ? `[ended: ${run.exit.signal ?? run.exit.code}]\n` : ""}`)
      .join("");
  }

  /** Resolves when it has joined the cluster, for which the agency must be up. */
  async start(): Promise<void> {
    const { role, name, address, directory, args, env, launcher } = this.spec;
    if (this.process !== undefined) throw new Error(`${name} is running already`);
    let isReady = false;
    const onMessage = (message: unknown): void => {
      isReady ||= message === READY;
    };
    const data = directory === undefined ? [] : ["--data", directory];
    const run = spawnZutano([role, "--listen", address, ...data, ...args], { env, launcher, onMessage });
    this.#runs.push(run);
    await run.until(`${name} to be ready`, () => isReady);
  }

  /** Resolves when it has ended. SIGTERM lets it hand over its work first. */
  async kill(signal: NodeJS.Signals = "SIGKILL"): Promise<Exit | undefined> {
    return this.process?.kill(signal);
  }

  async restart(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    await this.kill(signal);
    await this.start();
  }

  pause(): void {
    this.process?.signal("SIGSTOP");
  }

  resume(): void {
    this.process?.signal("SIGCONT");
  }

  /** Kills it and empties its disk. */
  async wipe(): Promise<void> {
    if (this.spec.directory === undefined) throw new Error(`${this.spec.name} has no disk`);
    await this.kill();
    rmSync(this.spec.directory, { recursive: true, force: true });
  }
}
