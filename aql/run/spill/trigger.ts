/**
 * Decides when an operator has gathered enough in memory.
 *
 * That is at the query's thresholds, or once it holds half its [allowance](../memory.ts), which shrinks as the limits above
 * it fill. Alone, it so stops at about a quarter of the limit. Operators that grow side by side, in one query or in many,
 * stay below the limit together, and none needs to know of the others.
 */
import { KiB, MiB } from "../../../common/limits.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";

/** ArangoDB's defaults for `spillOverThresholdNumRows` and `spillOverThresholdMemoryUsage`. */
const DEFAULT_ROWS = 5_000_000;
const DEFAULT_BYTES = 128 * MiB;
/** Once it is on disk anyway, long runs gain little, and cost much garbage. They grow again as they become many. */
const LATER_BYTES = 32 * MiB;
const LATER_BYTES_PER_SPILL = 256 * KiB;

/** It looks at the limits each time that it has grown by this share of its allowance, within these bounds. */
const STEP_SHARE = 1 / 16;
const [LEAST_STEP_BYTES, MOST_STEP_BYTES] = [4 * KiB, 256 * KiB];

/** Each spill leaves a little in memory. So very low thresholds rise with every spill, which bounds the number of those. */
const LEAST_ROWS_PER_SPILL = 0.5;
const LEAST_BYTES_PER_SPILL = 256;

export class SpillTrigger {
  readonly #run: Run;
  readonly #memory: Memory;
  #mostRows: number;
  #mostBytes: number;
  /** What the first row took. It may be a large value that all rows share, which spilling would not be rid of. */
  #baseBytes: number | undefined;
  #lookAtBytes = -1;
  #spills = 0;

  constructor(run: Run, memory: Memory) {
    this.#run = run;
    this.#memory = memory;
    this.#mostRows = run.settings.spillRows ?? DEFAULT_ROWS;
    this.#mostBytes = run.settings.spillBytes ?? DEFAULT_BYTES;
  }

  /** Called after each row. `rows` is how many the operator holds. If this says so, it must spill and release them. */
  isDue(rows: number): boolean {
    const { used } = this.#memory;
    if (used <= this.#lookAtBytes && rows <= this.#mostRows) return false;
    this.#baseBytes ??= used;
    const grown = used - this.#baseBytes;
    const { allowance } = this.#memory;
    const isOver = rows > this.#mostRows || grown > Math.min(this.#mostBytes, allowance / 2);
    if (isOver && this.#memory.canSpill) {
      this.#startNextRun();
      return true;
    }
    const step = Math.min(Math.max(allowance * STEP_SHARE, LEAST_STEP_BYTES), MOST_STEP_BYTES);
    this.#lookAtBytes = Math.min(used + step, this.#baseBytes + this.#mostBytes);
    return false;
  }

  #startNextRun(): void {
    const spills = ++this.#spills;
    const { spillBytes = DEFAULT_BYTES } = this.#run.settings;
    const laterBytes = Math.min(spillBytes, Math.max(LATER_BYTES, spills * LATER_BYTES_PER_SPILL));
    this.#mostBytes = Math.max(laterBytes, spills * LEAST_BYTES_PER_SPILL);
    this.#mostRows = Math.max(this.#mostRows, spills * LEAST_ROWS_PER_SPILL);
    this.#baseBytes = undefined;
    this.#lookAtBytes = -1;
  }
}
