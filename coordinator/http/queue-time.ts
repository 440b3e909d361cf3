/** How long a request waits before it is looked at. A coordinator's only queue is its event loop, so: how late that is. */
import type { IncomingHttpHeaders } from "node:http";
import { refusal } from "../../common/errors.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";

export const QUEUE_TIME = "x-arango-queue-time-seconds";

const SAMPLE_EVERY_MS = 100;
/** Timers are this late on an idle machine. */
const RESOLUTION_MS = 2;

export class QueueTime {
  /** The latest figure, as the header has it. */
  seconds = "0.000";
  readonly #clock: Clock;
  #timer: Timer;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#timer = this.#sampleLater();
  }

  /** Throws if the client has said that it would sooner be refused than wait this long. */
  check(headers: IncomingHttpHeaders): void {
    const most = headers[QUEUE_TIME];
    if (most === undefined || !(Number(most) > 0 && Number(this.seconds) > Number(most))) return;
    throw refusal("QUEUE_TIME_REQUIREMENT_VIOLATED", `queue time violated: requests now wait for ${this.seconds} s`);
  }

  stop(): void {
    this.#timer.cancel();
  }

  #sampleLater(): Timer {
    const dueAtMs = this.#clock.monotonicMs() + SAMPLE_EVERY_MS;
    return this.#clock.after(SAMPLE_EVERY_MS, () => {
      const lateMs = this.#clock.monotonicMs() - dueAtMs;
      this.seconds = (lateMs < RESOLUTION_MS ? 0 : lateMs / 1000).toFixed(3);
      this.#timer = this.#sampleLater();
    });
  }
}
