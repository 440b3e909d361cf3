/** How long work waits for a processor: the longest of our event loop's delay, our line of slices, and any DB server's. */
import type { IncomingHttpHeaders } from "node:http";
import { refusal } from "../../common/errors.ts";
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import type { Admission, QueueSample, Ticket } from "./admission.ts";

export const QUEUE_TIME = "x-arango-queue-time-seconds";

const SAMPLE_EVERY_MS = 100;
/** Timers are this late on an idle machine. */
const RESOLUTION_MS = 2;

export class QueueTime {
  /** The latest figure, as the header has it. */
  seconds = "0.000";
  readonly #clock: Clock;
  readonly #dbservers: { readonly queueMs: number };
  readonly #admission: Admission;
  /** Absent while there is nothing to watch, so that an idle coordinator sleeps. */
  #timer: Timer | undefined;
  #wasAsked = false;
  /** The requests that are in line for their first slice. */
  #arrivals = 0;

  constructor(clock: Clock, dbservers: { readonly queueMs: number }, admission: Admission) {
    this.#clock = clock;
    this.#dbservers = dbservers;
    this.#admission = admission;
  }

  /** Called for every request. Throws if the client has said that it would sooner be refused than wait this long. */
  check(headers: IncomingHttpHeaders): void {
    this.#wasAsked = true;
    this.#timer ??= this.#sampleLater();
    const most = headers[QUEUE_TIME];
    if (most === undefined || !(Number(most) > 0 && Number(this.seconds) > Number(most))) return;
    throw refusal("QUEUE_TIME_REQUIREMENT_VIOLATED", `queue time violated: requests now wait for ${this.seconds} s`);
  }

  /** Resolves when a request may begin. It may do so with milliseconds of work, and a thousand may arrive in one turn. */
  async firstTurn(ordinary?: Ticket): Promise<void> {
    const waiting = ordinary && this.#admission.whenMayBegin(ordinary, this.#clock.monotonicMs(), this.#admittedMs);
    if (waiting !== undefined) await waiting;
    this.#arrivals++;
    await nextTurn(this.#clock);
    this.#arrivals--;
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #sampleLater(): Timer {
    const dueAtMs = this.#clock.monotonicMs() + SAMPLE_EVERY_MS;
    return this.#clock.after(SAMPLE_EVERY_MS, () => {
      const nowMs = this.#clock.monotonicMs();
      const sample = this.#sample(nowMs - dueAtMs);
      this.seconds = (sample.queueMs < RESOLUTION_MS ? 0 : sample.queueMs / 1000).toFixed(3);
      this.#admission.observe(sample, nowMs);
      const isBusy = this.#wasAsked || this.#admission.requestsInFlight > 0 || this.#admission.isShedding;
      this.#wasAsked = false;
      this.#timer = isBusy || Number(this.seconds) > 0 ? this.#sampleLater() : undefined;
    });
  }

  readonly #admittedMs = (): number => this.#sample(0).admittedMs;

  #sample(loopDelayMs: number): QueueSample {
    const { queueMs: lineMs = 0, waiting = 0 } = this.#clock.turns ?? {};
    const begunShare = waiting === 0 ? 0 : 1 - this.#arrivals / waiting;
    const elsewhereMs = Math.max(loopDelayMs, this.#dbservers.queueMs);
    const admittedMs = Math.max(elsewhereMs, lineMs);
    const queueMs = Math.max(admittedMs, this.#admission.waitingMs(this.#clock.monotonicMs()));
    return { queueMs, admittedMs, begunMs: Math.max(elsewhereMs, lineMs * begunShare) };
  }
}
