/**
 * Lets open transactions have their locks back before anybody else can take them, after a planned change of leader.
 *
 * Branches end with their leader's term, or at the seal of a reshard, and their coordinators then restore them. A writer who
 * got in between would make that fail with a conflict, and those who were waiting for the very same locks would be first.
 * So whoever ends the branches names them to its successor, which holds other writers back until they have all returned.
 *
 * Nothing is safer for it, so the wait is short. A transaction that comes too late takes its chance, as after a crash.
 */
import type { Clock, Timer } from "../../common/runtime/runtime.ts";
import { Signal } from "../../common/runtime/waiting.ts";

const PATIENCE_MS = 200;

export class Returning {
  readonly #clock: Clock;
  readonly #awaited = new Set<string>();
  readonly #ended: Signal;
  #deadline: Timer | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#ended = new Signal(clock);
  }

  get isOver(): boolean {
    return this.#awaited.size === 0;
  }

  /** Called just before the group begins to serve, with the names of branches. */
  expect(names: readonly string[]): void {
    for (const name of names) this.#awaited.add(withoutAttempt(name));
    if (!this.isOver) this.#deadline ??= this.#clock.after(PATIENCE_MS, () => this.end());
  }

  /** The transaction has all its locks here again, or wants none. */
  note(name: string): void {
    if (!this.isOver && this.#awaited.delete(withoutAttempt(name)) && this.isOver) this.end();
  }

  /** Returns nothing if writers may go ahead. */
  whenOver(): Promise<unknown> | undefined {
    return this.isOver ? undefined : this.#ended.wait();
  }

  end(): void {
    this.#deadline?.cancel();
    this.#awaited.clear();
    this.#ended.notify();
  }
}

function withoutAttempt(name: string): string {
  return name.slice(0, name.lastIndexOf("."));
}
