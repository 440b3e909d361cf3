/** One child of `zutano start` or of a coordinator, kept running. `../role-process.ts` is the other end of its IPC channel. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { StartupError } from "../../common/errors.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import { VARIABLE_PREFIX } from "../flags/flag.ts";
import { HAND_OVER, READY, STOP_GRACE_MS } from "../role-process.ts";

export type Role = "agency" | "dbserver" | "coordinator";

export interface ChildSpec {
  readonly role: Role;
  readonly name: string;
  readonly args: readonly string[];
  readonly variables?: Readonly<Record<string, string>>;
  /** Whether it has files to read again at SIGHUP, which would end any other child. */
  readonly renews?: boolean;
  /** Called with each of its processes. */
  readonly onSpawn?: (process: ChildProcess) => void;
}

const FIRST_RESTART_DELAY_MS = 100;
const LONGEST_RESTART_DELAY_MS = 10_000;
/** A child that ran this long was healthy, and its next restart is quick again. */
const HEALTHY_RUN_MS = 30_000;

/** The environment less the variables of our flags, which were meant for the parent. */
export function inheritedEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith(VARIABLE_PREFIX)));
}

export class Child {
  readonly spec: ChildSpec;
  readonly #log: Logger;
  #process: ChildProcess | undefined;
  #restart: NodeJS.Timeout | undefined;
  #restartDelayMs = FIRST_RESTART_DELAY_MS;
  #hasServed = false;
  #stopping = false;

  constructor(spec: ChildSpec, log: Logger) {
    this.spec = spec;
    this.#log = log;
  }

  /** Resolves when the child first serves. Rejects if it gives up before that, which a restart would not mend. */
  start(): Promise<void> {
    return new Promise((resolve, reject) => this.#spawn(resolve, reject));
  }

  renew(): void {
    if (this.spec.renews) this.#process?.kill("SIGHUP");
  }

  async stop(graceMs = STOP_GRACE_MS): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#restart);
    const running = this.#process;
    if (running === undefined) return;
    const impatience = setTimeout(() => running.kill("SIGKILL"), graceMs);
    // A coordinator's handover is to finish its requests. The other roles would look for heirs that are stopping too.
    if (this.spec.role === "coordinator") running.send(HAND_OVER, () => {});
    else if (running.connected) running.disconnect();
    await once(running, "exit");
    clearTimeout(impatience);
  }

  #spawn(onReady: () => void, onFailure: (error: Error) => void): void {
    const { role, name, args, variables, onSpawn } = this.spec;
    const startedAtMs = performance.now();
    const running = fork(new URL("../main.js", import.meta.url), [role, ...args], {
      env: { ...inheritedEnvironment(), ...variables },
      stdio: ["ignore", "inherit", "inherit", "ipc"],
      // In a process group of its own, the child does not take Ctrl-C for a request to hand its work over.
      detached: true,
    });
    this.#process = running;
    this.#log.debug({ child: name, childPid: running.pid }, "started a child");
    onSpawn?.(running);

    running.on("message", (message) => {
      if (message !== READY) return;
      this.#hasServed = true;
      onReady();
    });
    const onEnd = (how: string, gaveUp: boolean): void => {
      if (this.#process !== running) return;
      this.#process = undefined;
      if (this.#stopping) return;
      if (gaveUp && !this.#hasServed) {
        onFailure(new StartupError(`${name} could not start (${how})`));
        return;
      }
      const delayMs = this.#nextDelayMs(performance.now() - startedAtMs);
      this.#log.warn({ child: name, how, delayMs }, "a child ended; restarting it");
      this.#restart = setTimeout(() => this.#spawn(onReady, onFailure), delayMs);
    };
    running.on("error", (error) => onEnd(error.message, true));
    running.on("exit", (code, signal) => onEnd(signal ?? `exit code ${code}`, code !== null && code !== 0));
  }

  #nextDelayMs(ranMs: number): number {
    const delayMs = ranMs >= HEALTHY_RUN_MS ? FIRST_RESTART_DELAY_MS : this.#restartDelayMs;
    this.#restartDelayMs = Math.min(2 * delayMs, LONGEST_RESTART_DELAY_MS);
    return delayMs;
  }
}
