/**
 * Decides when an operator has gathered enough in memory.
 *
 * That is at the query's thresholds, or once it holds half as much as is still free under the tightest limit above it.
 * Alone, it so stops at a third of the limit. However many operators grow side by side, in one query or in many, they
 * stay below the limit together, and none needs to know of the others.
 */
import { KiB, MiB } from "../../../common/limits.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";

/** ArangoDB's defaults for `spillOverThresholdNumRows` and `spillOverThresholdMemoryUsage`. */
const DEFAULT_ROWS = 5_000_000;
const DEFAULT_BYTES = 128 * MiB;

/** It looks at the limits each time that it has grown by this much, or by this share of a small limit. */
const STEP_BYTES = 256 * KiB;
const STEP_SHARE = 1 / 32;

/** Each spill leaves a little in memory. So very low thresholds rise with every spill, and bound the number of those. */
const RISE_ROWS = 0.5;
const RISE_BYTES = 256;

export class SpillTrigger {
  readonly #memory: Memory;
  readonly #stepBytes: number;
  #mostRows: number;
  #mostBytes: number;
  /** What the first row took. It may be a large value that all rows share, which spilling would not be rid of. */
  #baseBytes: number | undefined;
  #lookAtBytes = -1;
  #spills = 0;

  constructor({ settings }: Run, memory: Memory) {
    this.#memory = memory;
    this.#stepBytes = Math.min(STEP_BYTES, memory.limit * STEP_SHARE);
    this.#mostRows = settings.spillRows ?? DEFAULT_ROWS;
    this.#mostBytes = settings.spillBytes ?? DEFAULT_BYTES;
  }

  /** Called after each row. `rows` is how many the operator holds. If this says so, it must spill and release them. */
  isDue(rows: number): boolean {
    const { used } = this.#memory;
    if (used <= this.#lookAtBytes && rows <= this.#mostRows) return false;
    this.#baseBytes ??= used;
    const grown = used - this.#baseBytes;
    const isOver = rows > this.#mostRows || grown > this.#mostBytes || (grown > 0 && 2 * grown > this.#memory.room);
    if (!isOver || !this.#memory.canSpill) {
      this.#lookAtBytes = Math.min(used + this.#stepBytes, this.#baseBytes + this.#mostBytes);
      return false;
    }
    this.#spills++;
    this.#mostRows = Math.max(this.#mostRows, this.#spills * RISE_ROWS);
    this.#mostBytes = Math.max(this.#mostBytes, this.#spills * RISE_BYTES);
    this.#baseBytes = undefined;
    this.#lookAtBytes = -1;
    return true;
  }
}
