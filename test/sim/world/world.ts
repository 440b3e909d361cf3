import { Random } from "./random.ts";

interface Event {
  readonly atMs: number;
  readonly order: number;
  run: (() => void) | undefined;
}

const EVENTS_PER_BATCH = 256;
/** A healthy run has a small fraction of this. More means that something spins. */
const MAX_EVENTS = 400_000;

/** Virtual time: a queue of events, run one at a time, each with all the promise callbacks that it sets off. */
export class World {
  readonly random: Random;
  /** How often things worth knowing about happened, so that a run of many seeds can show what it covered. */
  readonly counts = new Map<string, number>();
  nowMs = 0;
  events = 0;
  readonly #trace: ((line: string) => void) | undefined;
  readonly #heap: Event[] = [];
  #order = 0;
  #outcome: { readonly error?: unknown } | undefined;

  constructor(seed: number, trace?: (line: string) => void) {
    this.random = new Random(seed);
    this.#trace = trace;
  }

  at(atMs: number, run: () => void): { cancel(): void } {
    const event: Event = { atMs: Math.max(atMs, this.nowMs), order: this.#order++, run };
    const heap = this.#heap;
    let index = heap.length;
    for (; index > 0 && isBefore(event, heap[(index - 1) >> 1] as Event); index = (index - 1) >> 1) {
      heap[index] = heap[(index - 1) >> 1] as Event;
    }
    heap[index] = event;
    return {
      cancel() {
        event.run = undefined;
      },
    };
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.at(this.nowMs + delayMs, resolve));
  }

  /** Says whether `condition` came true in time. */
  async until(condition: () => boolean, timeoutMs: number, everyMs = 200): Promise<boolean> {
    for (const endMs = this.nowMs + timeoutMs; !condition(); await this.sleep(everyMs))
      if (this.nowMs > endMs) return false;
    return true;
  }

  count(what: string): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1);
  }

  note(who: string, what: string, details?: object): void {
    this.#trace?.(
      `${(this.nowMs / 1000).toFixed(4).padStart(9)} ${who.padEnd(8)} ${what} ${details ? JSON.stringify(details) : ""}`,
    );
  }

  fail(error: unknown): void {
    this.#outcome ??= { error };
  }

  spawn(work: Promise<unknown>): void {
    work.catch((error) => this.fail(error));
  }

  /** Runs events until `story` ends or something fails. Only one world runs at a time in a process. */
  async run(story: () => Promise<void>): Promise<void> {
    const fail = (error: unknown) => this.fail(error);
    // In a real server, this would end the process.
    process.prependListener("unhandledRejection", fail);
    this.spawn(
      story().then(() => {
        this.#outcome ??= {};
      }),
    );
    const step = () => this.#step();
    while (this.#outcome === undefined) {
      // Node empties the promise queue between one immediate and the next.
      for (let i = 0; i < EVENTS_PER_BATCH; i++) setImmediate(step);
      await new Promise(setImmediate);
    }
    process.off("unhandledRejection", fail);
    if ("error" in this.#outcome) throw this.#outcome.error;
  }

  #step(): void {
    while (this.#outcome === undefined) {
      const event = this.#pop();
      if (event === undefined || this.events > MAX_EVENTS) {
        this.fail(new Error(event === undefined ? "nothing is left to happen" : "too many events: something spins"));
      } else if (event.run !== undefined) {
        this.nowMs = event.atMs;
        this.events++;
        try {
          event.run();
        } catch (error) {
          this.fail(error);
        }
        return;
      }
    }
  }

  #pop(): Event | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (last === undefined || last === first) return first;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (!isBefore(heap[child] as Event, last)) break;
      heap[index] = heap[child] as Event;
      index = child;
    }
    heap[index] = last;
    return first;
  }
}

function isBefore(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}
