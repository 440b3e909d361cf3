import { refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS, type Limits } from "../../common/limits.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { Thread } from "./thread.ts";

const MAX_WAITING = 1024;
const IDLE_MS = 120_000;

/** Lends out sandbox threads, first come first served. They start when they are needed, and end when they are not. */
export class ThreadPool {
  readonly #clock: Clock;
  readonly #limits: Limits;
  /** The one used last is taken first, so that those left over from a burst stay idle and end. */
  readonly #idle: { readonly thread: Thread; readonly expiry: Timer }[] = [];
  readonly #waiting: (() => void)[] = [];
  #lent = 0;

  constructor(clock: Clock, limits: Limits) {
    this.#clock = clock;
    this.#limits = limits;
  }

  async lend<T>(work: (thread: Thread) => Promise<T>): Promise<T> {
    await this.#turn();
    let thread: Thread | undefined;
    try {
      thread = this.#takeIdle() ?? new Thread(this.#limits.javascriptBytes);
      await thread.ready;
      return await work(thread);
    } finally {
      if (thread?.isAlive) this.#keep(thread);
      const next = this.#waiting.shift();
      if (next === undefined) this.#lent--;
      else next();
    }
  }

  async #turn(): Promise<void> {
    const threads = this.#limits.javascriptThreads;
    if (this.#lent < threads) return void this.#lent++;
    if (this.#waiting.length >= MAX_WAITING) {
      const message = `${MAX_WAITING} requests already wait for one of ${threads} JavaScript threads`;
      throw refusal("QUEUE_FULL", `${message} (${LIMIT_FLAGS.javascriptThreads})`);
    }
    await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  #takeIdle(): Thread | undefined {
    const idle = this.#idle.pop();
    idle?.expiry.cancel();
    return idle === undefined || idle.thread.isAlive ? idle?.thread : this.#takeIdle();
  }

  #keep(thread: Thread): void {
    // Whichever timer fires, the first in the list has been idle the longest.
    const expiry = this.#clock.after(IDLE_MS, () => this.#idle.shift()?.thread.stop());
    this.#idle.push({ thread, expiry });
  }
}
