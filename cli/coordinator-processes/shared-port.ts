/**
 * The port of a coordinator with several processes. It deals connections to the workers in turn, and reads nothing.
 *
 * Invariant: a connection is ours until a worker says that it has it. If the worker dies before that, another gets it,
 * and while there is no worker it waits. So the death of a process fails only the connections that it was serving.
 * `node:cluster` does neither: it loses the one that is on its way, and closes the port with the last worker.
 *
 * A worker is sent one connection at a time, so a busy or frozen one is passed over.
 */
import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { BACKLOG, type ListenAddress } from "../../common/address.ts";
import { cannotListen } from "../../common/errors.ts";
import type { Logger } from "../../common/runtime/runtime.ts";
import type { Phase } from "../../coordinator/process-group.ts";
import type { FromWorker, ToWorker } from "./protocol.ts";

/** Connections go only to the workers in the first of these that has any. */
const PREFERENCE: readonly Phase[] = ["serving", "draining", "starting"];
const MAX_WAITING = 4096;
/** The agency has long since declared such a worker failed. */
const HUNG_AFTER_MS = 30_000;

interface Worker {
  readonly process: ChildProcess;
  phase: Phase;
  /** Sent to it, and not yet accepted. */
  offer?: { readonly socket: Socket; readonly timer: NodeJS.Timeout };
  isLeaving?: boolean;
}

export class SharedPort {
  readonly #log: Logger;
  readonly #server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => this.#enqueue(socket));
  /** In the order of their turns. */
  readonly #workers = new Set<Worker>();
  readonly #waiting: Socket[] = [];
  #closesWithLastWorker = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  async listen(at: ListenAddress): Promise<void> {
    await once(this.#server.listen(at.port, at.host, BACKLOG), "listening").catch((cause: unknown) => {
      throw cannotListen(`${at.host}:${at.port}`, cause);
    });
    this.#server.on("error", (error) => this.#log.warn({ reason: error.message }, "could not accept a connection"));
  }

  /** The process gets connections from when it first tells its phase. */
  attach(process: ChildProcess): void {
    const worker: Worker = { process, phase: "starting" };
    process.on("message", (message: FromWorker) => {
      if (message.kind === "phase") this.#workers.add(Object.assign(worker, { phase: message.phase }));
      else if (message.kind === "accepted") endOffer(worker)?.destroy();
      else if (message.kind === "leave") worker.isLeaving = true;
      this.#deal();
    });
    // Unlike `exit`, this comes after its last message.
    process.on("close", () => {
      this.#workers.delete(worker);
      const unaccepted = endOffer(worker);
      if (unaccepted !== undefined) this.#waiting.unshift(unaccepted);
      this.#deal();
    });
  }

  /** No worker will be replaced from now on. */
  closeWithLastWorker(): void {
    this.#closesWithLastWorker = true;
  }

  #enqueue(socket: Socket): void {
    if (this.#waiting.length >= MAX_WAITING) return void socket.destroy();
    this.#waiting.push(socket);
    this.#deal();
  }

  #deal(): void {
    const all = [...this.#workers];
    const staying = all.filter(({ isLeaving }) => !isLeaving);
    // Those that leave last take what has been accepted, since nobody else will.
    const isEnding = this.#closesWithLastWorker && staying.length === 0;
    if (isEnding && this.#server.listening) this.#server.close();
    const takers = isEnding ? all : staying;
    const best = PREFERENCE.find((phase) => takers.some((worker) => worker.phase === phase));
    for (const worker of takers) {
      const socket = worker.phase === best && worker.offer === undefined ? this.#waiting.shift() : undefined;
      if (socket !== undefined) this.#offer(worker, socket);
    }
    for (const worker of all) {
      if (!worker.isLeaving || worker.offer !== undefined) continue;
      this.#workers.delete(worker);
      tell(worker.process, { kind: "left" });
    }
  }

  #offer(worker: Worker, socket: Socket): void {
    const timer = setTimeout(() => {
      this.#log.warn({ childPid: worker.process.pid }, "a process accepts no connections; killing it");
      worker.process.kill("SIGKILL");
    }, HUNG_AFTER_MS);
    worker.offer = { socket, timer };
    this.#workers.delete(worker);
    this.#workers.add(worker);
    tell(worker.process, { kind: "connection" }, socket);
  }
}

function endOffer(worker: Worker): Socket | undefined {
  const { socket, timer } = worker.offer ?? {};
  clearTimeout(timer);
  worker.offer = undefined;
  return socket;
}

/** Sending fails only if the worker has gone, which its `close` event tells. */
export function tell(worker: ChildProcess, message: ToWorker, socket?: Socket): void {
  worker.send(message, socket, { keepOpen: true }, () => {});
}
