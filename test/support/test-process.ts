import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { inheritedEnvironment } from "../../cli/local-cluster/child.ts";
import { messageOf } from "../../common/errors.ts";
import { killIfLeft } from "./leftovers.ts";
import { waitFor } from "./waiting.ts";

const KEPT_OUTPUT_CHARS = 1_000_000;

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

export interface ProcessOptions extends Pick<SpawnOptions, "cwd" | "uid" | "gid"> {
  /** Added to this process's environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** Opens an IPC channel, and hears what arrives on it. */
  readonly onMessage?: (message: unknown) => void;
}

/** One run of a program, in a process group of its own, with its output kept. It cannot outlive the tests. */
export class TestProcess {
  readonly name: string;
  /** Resolves once it has ended, and so has every process that shares its output. */
  readonly ended: Promise<Exit>;
  readonly #child: ChildProcess;
  #output = "";
  #exit: Exit | undefined;

  constructor(name: string, command: string, args: readonly string[], options: ProcessOptions = {}) {
    const { env, onMessage, ...rest } = options;
    this.name = name;
    this.#child = spawn(command, args, {
      ...rest,
      env: { ...inheritedEnvironment(), ...env },
      stdio: ["ignore", "pipe", "pipe", onMessage === undefined ? "ignore" : "ipc"],
      detached: true,
    });
    if (onMessage !== undefined) this.#child.on("message", onMessage);
    if (this.#child.pid !== undefined) this.#child.on("exit", killIfLeft(this.#child.pid));

    const keep = (text: string): void => {
      this.#output = (this.#output + text).slice(-KEPT_OUTPUT_CHARS);
    };
    for (const stream of [this.#child.stdout, this.#child.stderr]) stream?.setEncoding("utf8").on("data", keep);
    this.#child.on("error", (error) => keep(`${error.message}\n`));
    this.ended = new Promise((resolve) => {
      this.#child.on("close", (code, signal) => {
        this.#exit = { code, signal };
        resolve(this.#exit);
      });
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** How it ended, or `undefined` while it runs. */
  get exit(): Exit | undefined {
    return this.#exit;
  }

  /** Standard output and standard error, as they came. */
  get output(): string {
    return this.#output;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** Signals its whole process group, as a terminal does for Ctrl-C. */
  signalGroup(signal: NodeJS.Signals): void {
    if (this.pid !== undefined) process.kill(-this.pid, signal);
  }

  /** Signals it, waking it if it is paused, and waits for its end. */
  kill(signal: NodeJS.Signals = "SIGKILL"): Promise<Exit> {
    this.signal(signal);
    this.signal("SIGCONT");
    return this.ended;
  }

  /** Like `waitFor`, but fails as soon as the process ends, and with its output. */
  async until<T>(
    what: string,
    probe: () => T | false | undefined | Promise<T | false | undefined>,
    patienceMs?: number,
  ): Promise<T> {
    const probeWhileAlive = async () => {
      const exit = this.#exit;
      const found = await probe();
      if (exit === undefined || (found !== false && found !== undefined)) return found;
      throw new Error(`ended with ${exit.signal ?? `exit code ${exit.code}`} while we waited for ${what}`);
    };
    try {
      return await waitFor(what, probeWhileAlive, patienceMs);
    } catch (cause) {
      throw new Error(`${this.name}: ${messageOf(cause)}\n${this.#output}`, { cause });
    }
  }
}

/** Runs a program to its end and gives its output. A failure throws, with the output. */
export async function run(command: string, args: readonly string[], options?: ProcessOptions): Promise<string> {
  const running = new TestProcess(command, command, args, options);
  const { code, signal } = await running.ended;
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} failed (${signal ?? code}):\n${running.output}`);
  return running.output;
}
