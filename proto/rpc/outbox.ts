import { MiB } from "../../common/limits.ts";
import type { Clock } from "../../common/runtime/runtime.ts";

const FRAME_BYTES = 1 * MiB;

/** Gathers messages until the end of the turn, then hands them on in frames for as long as the link takes them. */
export class Outbox<T extends { readonly body: Uint8Array }> {
  readonly #clock: Clock;
  readonly #sendFrame: (messages: T[]) => boolean;
  #queue: T[] = [];
  #bytes = 0;
  #writable = false;
  #scheduled = false;

  /** `sendFrame` returns false if the link is now full. */
  constructor(clock: Clock, sendFrame: (messages: T[]) => boolean) {
    this.#clock = clock;
    this.#sendFrame = sendFrame;
  }

  get bytes(): number {
    return this.#bytes;
  }

  add(message: T): void {
    this.#queue.push(message);
    this.#bytes += message.body.length;
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#clock.defer(() => {
      this.#scheduled = false;
      this.#flush();
    });
  }

  resume(): void {
    this.#writable = true;
    this.#flush();
  }

  /** Drops what is waiting, and sends nothing more until `resume`. */
  reset(): void {
    this.#writable = false;
    this.#queue = [];
    this.#bytes = 0;
  }

  #flush(): void {
    while (this.#writable && this.#queue.length > 0) {
      let count = 0;
      let bytes = 0;
      for (const { body } of this.#queue) {
        if (count > 0 && bytes + body.length > FRAME_BYTES) break;
        count++;
        bytes += body.length;
      }
      this.#bytes -= bytes;
      this.#writable = this.#sendFrame(this.#queue.splice(0, count));
    }
  }
}
