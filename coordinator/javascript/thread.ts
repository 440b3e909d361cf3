/**
 * The coordinator's end of a sandbox's thread.
 *
 * An action is stopped by ending its thread. That works wherever it is, a regular expression or a sleep included, and
 * there is nothing that the action could catch.
 */
import { MessageChannel, type Worker } from "node:worker_threads";
import { startWorker } from "../../common/runtime/threads.ts";
import type { ActionReply, ActionRequest, Ending, FromThread, Task, ThreadSetup } from "./messages.ts";

/** What an action reaches. */
export interface Surroundings {
  answer(request: ActionRequest): Promise<ActionReply>;
  write(text: string): void;
}

/** WebAssembly's frames take many times the room that QuickJS counts for them, and its check should come first. */
const THREAD_STACK_MIB = 64;

export class Thread {
  /** Resolves when it can take an action. */
  readonly ready: Promise<void>;
  readonly #worker: Worker;
  readonly #replies = new MessageChannel();
  readonly #replied = new Int32Array(new SharedArrayBuffer(4));
  #waiter: { onMessage(message: FromThread): void; reject(reason: unknown): void } | undefined;
  #stopped: { readonly reason: unknown } | undefined;

  constructor(memoryBytes: number) {
    const setup: ThreadSetup = { memoryBytes, replies: this.#replies.port2, replied: this.#replied };
    this.#worker = startWorker(new URL("./thread-main", import.meta.url), {
      workerData: setup,
      transferList: [setup.replies],
      resourceLimits: { stackSizeMb: THREAD_STACK_MIB },
    });
    this.#worker.on("message", (message: FromThread) => this.#waiter?.onMessage(message));
    this.#worker.on("error", (error) => this.stop(error));
    this.#worker.on("exit", () => this.stop());
    this.#worker.unref();
    this.ready = new Promise((resolve, reject) => {
      this.#waiter = { onMessage: () => resolve(), reject };
    });
  }

  get isAlive(): boolean {
    return this.#stopped === undefined;
  }

  /** One at a time. Rejects with the reason given to `stop`. */
  run(task: Task, surroundings: Surroundings): Promise<Ending> {
    return new Promise((resolve, reject) => {
      if (this.#stopped !== undefined) return reject(this.#stopped.reason);
      const onMessage = (message: FromThread): void => {
        if (message.kind === "output") surroundings.write(message.text);
        if (message.kind === "request") {
          surroundings
            .answer(message.request)
            .then((reply) => this.#reply(reply))
            .catch((error: unknown) => this.stop(error));
        }
        if (message.kind !== "ended") return;
        this.#waiter = undefined;
        resolve(message.ending);
        if (!message.isReusable) this.stop();
      };
      this.#waiter = { onMessage, reject };
      this.#worker.postMessage(task);
    });
  }

  stop(reason: unknown = new Error("the thread of a JavaScript transaction has ended")): void {
    if (this.#stopped !== undefined) return;
    this.#stopped = { reason };
    this.#waiter?.reject(reason);
    this.#waiter = undefined;
    this.#replies.port1.close();
    void this.#worker.terminate();
  }

  #reply(reply: ActionReply): void {
    this.#replies.port1.postMessage(reply);
    Atomics.store(this.#replied, 0, 1);
    Atomics.notify(this.#replied, 0);
  }
}
