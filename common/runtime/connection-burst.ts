/**
 * Makes the turns of the event loop short while connections wait to be accepted.
 *
 * Node.js accepts one connection in a turn. With full turns that is fifty a second, so in a flood the others would wait
 * in the kernel for half a minute, neither served nor refused. Connections in consecutive turns show that more are
 * waiting. Other work then gives way until they have all come in, but for no longer than a turn takes.
 */
import type { Clock } from "./runtime.ts";

const TURNS_IN_A_ROW = 2;
const LONGEST_MS = 20;

export class ConnectionBurst {
  readonly #clock: Pick<Clock, "monotonicMs" | "defer">;
  #hasAccepted = false;
  #turnsInARow = 0;
  #sinceMs = 0;
  #waiters: (() => void)[] = [];

  constructor(clock: Pick<Clock, "monotonicMs" | "defer">) {
    this.#clock = clock;
  }

  get isUnderWay(): boolean {
    return this.#turnsInARow >= TURNS_IN_A_ROW;
  }

  noteConnection(): void {
    if (this.#turnsInARow === 0 && !this.#hasAccepted) this.#clock.defer(() => this.#endTurn());
    this.#hasAccepted = true;
  }

  /** Returns nothing if none is under way. */
  whenOver(): Promise<void> | undefined {
    return this.isUnderWay ? new Promise((resolve) => this.#waiters.push(resolve)) : undefined;
  }

  #endTurn(): void {
    const nowMs = this.#clock.monotonicMs();
    if (!this.isUnderWay) this.#sinceMs = nowMs;
    this.#turnsInARow = this.#hasAccepted && nowMs - this.#sinceMs < LONGEST_MS ? this.#turnsInARow + 1 : 0;
    this.#hasAccepted = false;
    if (this.#turnsInARow > 0) this.#clock.defer(() => this.#endTurn());
    else for (const resolve of this.#waiters.splice(0)) resolve();
  }
}
