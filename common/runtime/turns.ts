/**
 * Shares the event loop among long jobs, so that a turn stays short however many there are.
 *
 * A job that yields after 5 ms is polite alone, but a thousand of them make a turn of five seconds, in which no
 * heartbeat goes out and no follower answers. So their slices wait in one line, and a turn runs only as many as fit.
 * Load then shows as time in that line, which a coordinator can act on, and not as a server that seems dead.
 *
 * Some work cannot be sliced, such as one long expression. A write takes several turns on each server, and would wait
 * for such a slice in every one of them. So after a long slice the line rests, and lets short work run to its end.
 */
import { ConnectionBurst } from "./connection-burst.ts";
import type { Clock } from "./runtime.ts";

const TURN_MS = 20;
/** What a turn gives to short jobs that run as they arrive. */
const AT_ONCE_MS = 10;
const LONG_SLICE_MS = 60;
/** Of the slice's own time. */
const REST_SHARE = 1 / 4;
const LONGEST_REST_MS = 100;
/**
 * Calls to other servers leave at the end of a turn. If one turn began all the requests that wait, they would move from
 * server to server as one convoy, and each server would idle while the others work.
 */
const MOST_SLICES_PER_TURN = 16;
/** The pace of the line is an average over about this many slices. */
const PACE_SLICES = 64;

interface Waiter {
  readonly slice: () => void;
  readonly sinceMs: number;
  next: Waiter | undefined;
}

export class Turns {
  /** No slice runs during one. */
  readonly connections: ConnectionBurst;
  readonly #clock: Pick<Clock, "monotonicMs" | "defer" | "after">;
  #first: Waiter | undefined;
  #last: Waiter | undefined;
  #waiting = 0;
  /** Deferred calls yet to run. Each slice has its own, so that what it sets off has ended before the clock is read. */
  #places = 0;
  #isNextTurnBooked = false;
  #turnEndsAtMs = 0;
  #sliceBeganAtMs: number | undefined;
  #isResting = false;
  #movedAtMs = 0;
  #paceMs = 0;
  #atOnceEndsAtMs: number | undefined;

  constructor(clock: Pick<Clock, "monotonicMs" | "defer" | "after">) {
    this.#clock = clock;
    this.connections = new ConnectionBurst(clock);
  }

  /** How many slices are in line. */
  get waiting(): number {
    return this.#waiting;
  }

  /** How long the first in line has waited, or the last is likely to. The second figure shows a flood much sooner. */
  get queueMs(): number {
    if (this.#first === undefined) return 0;
    return Math.max(this.#clock.monotonicMs() - this.#first.sinceMs, this.#waiting * this.#paceMs);
  }

  /** Whether a job that is likely to be short may run now, without joining the line. */
  hasRoomNow(): boolean {
    const nowMs = this.#clock.monotonicMs();
    if (this.#atOnceEndsAtMs === undefined) {
      this.#atOnceEndsAtMs = nowMs + AT_ONCE_MS;
      this.#clock.defer(() => {
        this.#atOnceEndsAtMs = undefined;
      });
    }
    return nowMs < this.#atOnceEndsAtMs;
  }

  enqueue(slice: () => void): void {
    const waiter = { slice, sinceMs: this.#clock.monotonicMs(), next: undefined };
    if (this.#last === undefined) this.#first = waiter;
    else this.#last.next = waiter;
    this.#last = waiter;
    this.#waiting++;
    this.#book();
  }

  #book(): void {
    if (this.#isResting || this.#places >= Math.min(this.#waiting, MOST_SLICES_PER_TURN)) return;
    const opensTurn = !this.#isNextTurnBooked;
    this.#isNextTurnBooked = true;
    this.#places++;
    this.#clock.defer(() => this.#runOne(opensTurn));
    this.#clock.defer(() => this.#restIfLong());
  }

  #runOne(opensTurn: boolean): void {
    const nowMs = this.#clock.monotonicMs();
    if (opensTurn) {
      this.#isNextTurnBooked = false;
      this.#turnEndsAtMs = this.connections.isUnderWay ? nowMs : nowMs + TURN_MS;
    }
    this.#places--;
    const waiter = nowMs < this.#turnEndsAtMs && !this.#isResting ? this.#first : undefined;
    if (waiter !== undefined) {
      this.#first = waiter.next;
      // If it has reached the old generation, it would keep all who came after it alive.
      waiter.next = undefined;
      if (this.#first === undefined) this.#last = undefined;
      this.#waiting--;
      this.#paceMs += (nowMs - Math.max(this.#movedAtMs, waiter.sinceMs) - this.#paceMs) / PACE_SLICES;
      this.#movedAtMs = nowMs;
      this.#sliceBeganAtMs = nowMs;
    }
    this.#book();
    waiter?.slice();
  }

  /** Runs right after a slice and all that it set off. */
  #restIfLong(): void {
    const sliceMs = this.#sliceBeganAtMs === undefined ? 0 : this.#clock.monotonicMs() - this.#sliceBeganAtMs;
    this.#sliceBeganAtMs = undefined;
    if (sliceMs < LONG_SLICE_MS) return;
    this.#isResting = true;
    this.#clock.after(Math.min(REST_SHARE * sliceMs, LONGEST_REST_MS), () => {
      this.#isResting = false;
      this.#book();
    });
  }
}
