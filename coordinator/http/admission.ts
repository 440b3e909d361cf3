/**
 * Decides which requests a coordinator takes on. One that it refuses has had no effect, so it is safe to send again.
 *
 * Two bounds always hold: on the requests in flight, and on the bytes of their bodies. They protect memory, and are too
 * wide to keep latency down, because requests that merely wait (for a lock, for a new leader) must fit under them.
 *
 * What tells overload from waiting is that work queues for a processor, here or on a DB server. Once it has done so for
 * a while, we keep only as many in flight as were finished in the last second. By Little's law, those that we take are
 * then answered in about a second, whatever they cost and however many more are offered.
 *
 * A queue that is long only with requests yet to begin is given more time. A thousand small statements that arrive
 * together make one, and it is gone once each has had a slice. Work that has had a slice and queues again has shown
 * itself to be long, so a queue of that is acted on at once.
 *
 * Until then, the [waiting room](waiting-room.ts) keeps more work from beginning than ends.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { KiB, LIMIT_FLAGS, type Limits } from "../../common/limits.ts";
import { CountsBy } from "../../common/monitoring/metric.ts";
import { WaitingRoom } from "./waiting-room.ts";

/**
 * - `vital`: tells how the server is, or ends work. It is never refused.
 * - `begun`: carries on with a transaction or a cursor, whose earlier work a refusal would waste. It is not shed.
 * - `light`: costs little, or mostly waits. These are counted apart, so they go on while queries are shed.
 */
export type Priority = "vital" | "begun" | "light" | "ordinary";

export type AdmissionLimits = Pick<Limits, "requestsInFlight" | "bytesInFlight" | "queueMs">;

/** Bodies up to this size are bounded by the number of requests alone. */
export const SMALL_BODY_BYTES = 16 * KiB;

/** A queue that is gone sooner was a burst or a pause. */
const OVERLOADED_AFTER_MS = 300;
/** A queue of requests yet to begin may last this long, unless it grows to this many times the limit. */
const BURST_MS = 2000;
const BURST_FACTOR = 8;
const RECOVERED_AFTER_MS = 1000;
/** Shedding itself shortens the queue, so it goes on until that is down to this share of the limit. */
const RECOVERED_SHARE = 0.1;
const HORIZON_MS = 1000;
/** From this share of the limit on, the waiting room is used. */
const QUEUEING_SHARE = 0.1;
/** While newcomers are refused, so are those that have waited this long to begin. */
const MOST_WAITING_MS = 500;

export interface QueueSample {
  /** How long work now queues. */
  readonly queueMs: number;
  /** How long it would without the waiting room. */
  readonly admittedMs: number;
  /** How long it would without any of the requests that have yet to begin. */
  readonly begunMs: number;
}

interface Lane {
  /** So many may be in flight even under overload. */
  readonly floor: number;
  inFlight: number;
  /** In about the last `HORIZON_MS`: it decays at that rate. */
  finished: number;
}

export interface Ticket {
  readonly lane: Lane | undefined;
  bytes: number;
  /** Of an ordinary request that has come to the waiting room. */
  stage?: "waiting" | "begun";
}

export class Admission {
  bytesInFlight = 0;
  isShedding = false;
  readonly refusals = new CountsBy<keyof AdmissionLimits>(["requestsInFlight", "bytesInFlight", "queueMs"]);
  readonly #limits: AdmissionLimits;
  readonly #light: Lane = { floor: 1024, inFlight: 0, finished: 0 };
  readonly #others: Lane = { floor: 16, inFlight: 0, finished: 0 };
  readonly #room = new WaitingRoom();
  /** Requests that have waited to begin since before this are refused. */
  #staleBeforeMs = Number.NEGATIVE_INFINITY;
  #sampledAtMs = 0;
  /** Since when the queue has been at odds with `isShedding`. */
  #turningSinceMs: number | undefined;

  constructor(limits: AdmissionLimits) {
    this.#limits = limits;
  }

  get requestsInFlight(): number {
    return this.#light.inFlight + this.#others.inFlight;
  }

  /** Throws, or gives a ticket that must be released. */
  admit(priority: Priority): Ticket {
    if (priority === "vital") return { lane: undefined, bytes: 0 };
    const { requestsInFlight } = this.#limits;
    if (this.requestsInFlight >= requestsInFlight) {
      throw this.#refuse("requestsInFlight", `this coordinator has ${requestsInFlight} requests in flight`);
    }
    const lane = priority === "light" ? this.#light : this.#others;
    if (this.isShedding && priority !== "begun" && lane.inFlight >= Math.max(lane.floor, lane.finished)) {
      this.#staleBeforeMs = this.#sampledAtMs - MOST_WAITING_MS;
      throw this.#overloaded();
    }
    lane.inFlight++;
    return { lane, bytes: 0 };
  }

  /** Makes room for a body that is now known to have at least `bytes`, or throws. One that is alone always fits. */
  hold(ticket: Ticket, bytes: number): void {
    if (bytes <= SMALL_BODY_BYTES || bytes <= ticket.bytes) return;
    const ofOthers = this.bytesInFlight - ticket.bytes;
    if (ofOthers > 0 && ofOthers + bytes > this.#limits.bytesInFlight) {
      throw this.#refuse("bytesInFlight", `this coordinator has ${ofOthers} bytes of other requests in flight`);
    }
    this.bytesInFlight = ofOthers + bytes;
    ticket.bytes = bytes;
  }

  /** For an ordinary request. Returns nothing if it may begin at once. `admittedMs` is as in `QueueSample`. */
  whenMayBegin(ticket: Ticket, nowMs: number, admittedMs: () => number): Promise<void> | undefined {
    const waiting = this.#room.enter(nowMs, () => this.#isQueueing(admittedMs()));
    ticket.stage = waiting === undefined ? "begun" : "waiting";
    return waiting?.then(() => {
      ticket.stage = "begun";
    });
  }

  release({ lane, bytes, stage }: Ticket): void {
    this.bytesInFlight -= bytes;
    if (lane === undefined) return;
    lane.inFlight--;
    if (stage !== "waiting") lane.finished++;
    if (stage === "begun") this.#room.noteEnd();
  }

  /** How long an ordinary request would wait to begin. */
  waitingMs(nowMs: number): number {
    return this.#room.queueMs(nowMs);
  }

  /** Called several times a second. */
  observe({ queueMs, admittedMs, begunMs }: QueueSample, nowMs: number): void {
    const kept = Math.exp((this.#sampledAtMs - nowMs) / HORIZON_MS);
    this.#sampledAtMs = nowMs;
    this.#light.finished *= kept;
    this.#others.finished *= kept;
    this.#room.refuseFrom(this.#staleBeforeMs, () => this.#overloaded());
    this.#room.adjust(kept, this.#others.finished, this.#isQueueing(admittedMs));

    const limitMs = this.#limits.queueMs;
    const isLong = queueMs > limitMs * (this.isShedding ? RECOVERED_SHARE : 1);
    const mayBeBurst = begunMs <= limitMs && queueMs <= limitMs * BURST_FACTOR;
    const patienceMs = mayBeBurst ? BURST_MS : OVERLOADED_AFTER_MS;
    this.#turningSinceMs = isLong === this.isShedding ? undefined : (this.#turningSinceMs ?? nowMs);
    if (nowMs - (this.#turningSinceMs ?? nowMs) < (isLong ? patienceMs : RECOVERED_AFTER_MS)) return;
    this.isShedding = isLong;
    this.#turningSinceMs = undefined;
  }

  #isQueueing(admittedMs: number): boolean {
    return admittedMs > QUEUEING_SHARE * this.#limits.queueMs;
  }

  #overloaded(): ArangoError {
    return this.#refuse(
      "queueMs",
      `the cluster is overloaded, and work has queued for more than ${this.#limits.queueMs} ms`,
    );
  }

  #refuse(limit: keyof AdmissionLimits, why: string): ArangoError {
    this.refusals.add(limit);
    return refusal("QUEUE_FULL", `queue is full: ${why} (${LIMIT_FLAGS[limit]}); nothing was done, so try again later`);
  }
}
