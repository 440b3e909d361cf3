import type { Clock, Runtime, Timer } from "./runtime.ts";

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Lets the event loop serve others. Long jobs call it between slices, so that heartbeats go out on time. */
export function nextTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => (clock.turns === undefined ? clock.defer(resolve) : clock.turns.enqueue(resolve)));
}

/** Whether a short job may run at once. Calls arrive by the thousand in one frame, so some must wait for `nextTurn`. */
export function hasRoomNow(clock: Clock): boolean {
  return clock.turns?.hasRoomNow() ?? true;
}

const SLICE_MS = 4;

/** Takes short steps to their end, and lets the event loop serve others every few milliseconds. `check` follows each wait. */
export async function inSlices<T>(clock: Clock, steps: Iterator<unknown, T>, check?: () => void): Promise<T> {
  for (let untilMs = clock.monotonicMs() + SLICE_MS; ; ) {
    const step = steps.next();
    if (step.done) return step.value;
    if (clock.monotonicMs() < untilMs) continue;
    await nextTurn(clock);
    check?.();
    untilMs = clock.monotonicMs() + SLICE_MS;
  }
}

/** Runs a loop that handles every failure it expects. Anything else is a bug, and stops the process. */
export function inBackground(runtime: Runtime, work: Promise<unknown>): void {
  work.catch((error: unknown) => runtime.panic(error));
}

/** A condition variable. Waiters check their condition again when they wake. */
export class Signal {
  readonly #clock: Clock;
  #waiters = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  notify(): void {
    if (this.#waiters.size === 0) return;
    const waiters = this.#waiters;
    this.#waiters = new Set();
    for (const wake of waiters) wake();
  }

  /** Resolves at the next `notify`, or after `timeoutMs`. */
  wait(timeoutMs = Number.POSITIVE_INFINITY): Promise<void> {
    return new Promise((resolve) => {
      let timer: Timer | undefined;
      const wake = (): void => {
        timer?.cancel();
        this.#waiters.delete(wake);
        resolve();
      };
      if (Number.isFinite(timeoutMs)) timer = this.#clock.after(timeoutMs, wake);
      this.#waiters.add(wake);
    });
  }

  /** Says whether `condition` came true within `timeoutMs`. */
  async until(condition: () => boolean, timeoutMs = Number.POSITIVE_INFINITY): Promise<boolean> {
    const deadline = this.#clock.monotonicMs() + timeoutMs;
    while (!condition()) {
      const remainingMs = deadline - this.#clock.monotonicMs();
      if (remainingMs <= 0) return false;
      await this.wait(remainingMs);
    }
    return true;
  }
}

/** Runs tasks one at a time, in the order given. */
export class Serial {
  #last: Promise<unknown> = Promise.resolve();
  #pending = 0;

  /** How many tasks are running or waiting. */
  get pending(): number {
    return this.#pending;
  }

  run<T>(task: () => Promise<T>): Promise<T> {
    this.#pending++;
    const result = this.#last.then(task);
    const finish = (): number => this.#pending--;
    this.#last = result.then(finish, finish);
    return result;
  }
}

/** Like `Promise.all`, but fails only once every promise has ended, so that nothing still runs behind the caller. */
export async function allEnded<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  const results = await Promise.allSettled(promises);
  return results.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}

/** Waits for what `when` gives for each item. Returns nothing if none has to be waited for. */
export function whenAll<T>(
  items: readonly T[],
  when: (item: T) => Promise<unknown> | undefined,
): Promise<unknown> | undefined {
  let waits: Promise<unknown>[] | undefined;
  for (const item of items) {
    const waiting = when(item);
    if (waiting === undefined) continue;
    waits ??= [];
    waits.push(waiting);
  }
  return waits && Promise.all(waits);
}
