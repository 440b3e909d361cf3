/**
 * Where ordinary requests wait to begin, while the work that has begun queues for a processor.
 *
 * It takes a second to tell a flood from a burst, and a flood brings many seconds of work in that time. Once begun, a
 * request cannot be refused, and shares the processors with all the others. So from the first sign of a queue, only about
 * as many begin as end, and the rest wait here. A burst then passes at the speed of the cluster, and a flood can still be
 * refused, since nothing has been done for it.
 *
 * Requests that have been under way for long do not count: they may merely be waiting, as for a lock.
 */

/** So many may always have begun lately. */
const LEAST_ALLOWANCE = 16;
/** Or this share of those that ended in the last second, which is so many seconds of work. */
const ALLOWED_SHARE = 1 / 4;

interface Waiter {
  readonly sinceMs: number;
  begin(): void;
  refuse(error: Error): void;
}

export class WaitingRoom {
  #waiters: Waiter[] = [];
  /** How many more have begun than ended, in about the last second. */
  #surplus = 0;
  #allowance = LEAST_ALLOWANCE;
  /** Since the room was last empty. */
  #opened = { atMs: 0, begun: 0 };

  /** Returns nothing if the request may begin at once. `isQueueing` is asked only if it matters. */
  enter(nowMs: number, isQueueing: () => boolean): Promise<void> | undefined {
    if (this.#waiters.length === 0) {
      if (this.#surplus < this.#allowance || !isQueueing()) return void this.#surplus++;
      this.#opened = { atMs: nowMs, begun: 0 };
    }
    return new Promise((begin, refuse) => this.#waiters.push({ sinceMs: nowMs, begin, refuse }));
  }

  /** For a request that had begun. */
  noteEnd(): void {
    this.#surplus = Math.max(0, this.#surplus - 1);
    this.#letIn();
  }

  /** How long the first has waited, or the last is likely to. */
  queueMs(nowMs: number): number {
    const [first] = this.#waiters;
    if (first === undefined) return 0;
    const paceMs = (nowMs - this.#opened.atMs) / Math.max(this.#opened.begun, this.#allowance);
    return Math.max(nowMs - first.sinceMs, this.#waiters.length * paceMs);
  }

  /**
   * Called several times a second. `kept` is what is left of the counts by now. Without a queue, the allowance doubles
   * each time, so that requests which take no processor are soon all let in.
   */
  adjust(kept: number, endedLately: number, isQueueing: boolean): void {
    const hasRoomToSpare = !isQueueing && this.#waiters.length > 0;
    // Otherwise more would begin than end, for as long as the queue lasts.
    if (this.#waiters.length === 0 || endedLately < 1) this.#surplus *= kept;
    this.#allowance = Math.max(LEAST_ALLOWANCE, endedLately * ALLOWED_SHARE, hasRoomToSpare ? 2 * this.#allowance : 0);
    this.#letIn();
  }

  refuseFrom(beforeMs: number, refusal: () => Error): void {
    const count = this.#waiters.findLastIndex(({ sinceMs }) => sinceMs < beforeMs) + 1;
    for (const { refuse } of this.#waiters.splice(0, count)) refuse(refusal());
  }

  #letIn(): void {
    if (this.#waiters.length === 0) return;
    for (const { begin } of this.#waiters.splice(0, Math.ceil(this.#allowance - this.#surplus))) {
      this.#surplus++;
      this.#opened.begun++;
      begin();
    }
  }
}
