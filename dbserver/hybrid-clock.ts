/**
 * A hybrid logical clock. Timestamps are microseconds since 1970 when the wall clocks are right, and merely rise when
 * they are not: each is above every one that this server has issued or seen.
 *
 * A restart forgets what was seen, and the wall clock may be behind by then. So before a snapshot is served at some
 * timestamp, every copy has stored a ceiling above it, and a restarted clock begins at its ceiling.
 */
import type { Clock } from "../common/runtime/runtime.ts";
import type { Disk } from "./storage/disk.ts";
import { CLOCK_KEY } from "./storage/keys.ts";

export const MICROS_PER_MS = 1000;

export class HybridClock {
  readonly #clock: Clock;
  readonly #disk: Disk;
  #last: number;
  #ceiling: { readonly timestamp: number; readonly stored: Promise<void> };

  constructor(clock: Clock, disk: Disk) {
    this.#clock = clock;
    this.#disk = disk;
    this.#last = Number(disk.getText(CLOCK_KEY) ?? 0);
    this.#ceiling = { timestamp: 0, stored: Promise.resolve() };
  }

  now(): number {
    this.observe(Math.floor(this.#clock.wallMs() * MICROS_PER_MS));
    return this.#last;
  }

  next(): number {
    this.#last = this.now() + 1;
    return this.#last;
  }

  observe(timestamp: number): void {
    if (timestamp > this.#last) this.#last = timestamp;
  }

  /** Resolves once no restart can bring this clock back below `timestamp`. */
  reserve(timestamp: number): Promise<void> {
    if (timestamp > this.#ceiling.timestamp) {
      this.#disk.put(CLOCK_KEY, String(Math.max(timestamp, this.#last)));
      this.#ceiling = { timestamp, stored: this.#disk.sync() };
    }
    return this.#ceiling.stored;
  }
}
