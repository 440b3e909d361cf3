import type { Clock } from "../common/runtime/runtime.ts";
import { nextTurn, Serial, sleep } from "../common/runtime/waiting.ts";
import type { Disk } from "./storage/disk.ts";

/** A slice that is over this soon delays nobody enough to need a rest. */
const BRIEF_MS = 5;
const REST_PER_MS = 2;
/** All the rests of one pass through the line, so that a long line still moves within its callers' deadlines. */
const RESTS_PER_ROUND_MS = 500;

/**
 * A line in which background work waits: copies that catch up, or chores such as index builds and purges.
 *
 * One slice runs in a turn of the event loop, however many shards have work. A long one, such as a log entry of a bulk
 * import, is followed by a rest. Without that, a transaction would wait behind a slice at each of its many hops.
 */
export class Background {
  readonly #clock: Clock;
  readonly #disk: Disk;
  readonly #waitsForRoom: boolean;
  readonly #line = new Serial();

  /** Work that has no deadline also waits until the disk has room for bulk writes. */
  constructor(clock: Clock, disk: Disk, { waitsForRoom = true } = {}) {
    this.#waitsForRoom = waitsForRoom;
    this.#clock = clock;
    this.#disk = disk;
  }

  /** The caller does one slice as soon as this resolves. `hurry` is for work that must keep up with writers. */
  turn(hurry = false): Promise<void> {
    return new Promise((begin) => {
      void this.#line.run(async () => {
        await nextTurn(this.#clock);
        if (this.#waitsForRoom && !this.#disk.bulk.isClear) await this.#disk.bulk.wait();
        const startedAtMs = this.#clock.monotonicMs();
        begin();
        await this.#disk.flushed();
        const excessMs = this.#clock.monotonicMs() - startedAtMs - BRIEF_MS;
        if (hurry || excessMs <= 0) return;
        await sleep(this.#clock, Math.min(excessMs * REST_PER_MS, RESTS_PER_ROUND_MS / this.#line.pending));
      });
    });
  }
}
