/**
 * The line in which bulk writes wait for the disk, so that small ones need not.
 *
 * There is no room for bulk while the next batch holds a turn's worth already, or while the store's flushes and
 * compactions are so far behind that it would soon stall every writer. The first rule keeps a turn of the event loop
 * short, however many shards are being loaded. The second leaves the store's last write buffer to small writes.
 */
import type { Clock, Timer } from "../../common/runtime/runtime.ts";

/** The store gives no notice when it has caught up. */
const POLL_MS = 20;

export class BulkLine {
  readonly #clock: Clock;
  readonly #hasRoom: () => boolean;
  /** In the order of their arrival. */
  readonly #waiters = new Set<(isAdmitted: boolean) => void>();
  #isMoving = false;
  #poll: Timer | undefined;
  #waitedMs = 0;
  #occupiedSinceMs = 0;
  #movedAtMs = 0;

  constructor(clock: Clock, hasRoom: () => boolean) {
    this.#clock = clock;
    this.#hasRoom = hasRoom;
  }

  /** Whether a bulk write may go ahead without waiting. */
  get isClear(): boolean {
    return this.#waiters.size === 0 && this.#hasRoom();
  }

  /** For how long there has been someone in the line, all told. */
  get waitedMs(): number {
    return this.#waitedMs + (this.#waiters.size === 0 ? 0 : this.#clock.monotonicMs() - this.#occupiedSinceMs);
  }

  /** For how long there has been someone in the line, and nobody has been let in. */
  get stuckMs(): number {
    return this.#waiters.size === 0 ? 0 : this.#clock.monotonicMs() - Math.max(this.#occupiedSinceMs, this.#movedAtMs);
  }

  /** Says whether the caller's turn came within `patienceMs`. If so, it does one entry's worth of writes at once. */
  wait(patienceMs = Number.POSITIVE_INFINITY): Promise<boolean> {
    return new Promise((resolve) => {
      const leave = (isAdmitted: boolean): void => {
        if (this.#waiters.size === 1) this.#waitedMs = this.waitedMs;
        this.#waiters.delete(leave);
        timer?.cancel();
        resolve(isAdmitted);
      };
      const timer = Number.isFinite(patienceMs) ? this.#clock.after(patienceMs, () => leave(false)) : undefined;
      if (this.#waiters.size === 0) this.#occupiedSinceMs = this.#clock.monotonicMs();
      this.#waiters.add(leave);
      this.admit();
    });
  }

  /** Lets waiters in while there is room, one in each turn, so that each has written before the next is judged. */
  admit(): void {
    if (this.#isMoving || this.#waiters.size === 0) return;
    this.#isMoving = true;
    this.#clock.defer(() => {
      this.#isMoving = false;
      if (this.#hasRoom()) {
        this.#movedAtMs = this.#clock.monotonicMs();
        this.#waiters.values().next().value?.(true);
        this.admit();
      } else {
        this.#poll ??= this.#clock.after(POLL_MS, () => {
          this.#poll = undefined;
          this.admit();
        });
      }
    });
  }
}
