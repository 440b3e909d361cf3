import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn, Serial } from "../../common/runtime/waiting.ts";

/**
 * Lets the batches of copies that are catching up through at one per turn of the event loop.
 *
 * They share their links with the appends that clients are waiting for. Applied as they came, the batches of several
 * groups would each hold such an append up in turn. Each group sends one at a time, which bounds the queue.
 */
export class Turnstile {
  readonly #clock: Clock;
  readonly #queue = new Serial();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async pass<T>(work: () => T | Promise<T>): Promise<T> {
    await this.#queue.run(() => nextTurn(this.#clock));
    return work();
  }
}
