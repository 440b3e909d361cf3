/**
 * The external merge sort that every operator spills through.
 *
 * An operator gathers in memory until its [trigger](trigger.ts) fires, writes what it has as one sorted run, and starts
 * again. In the end the runs are merged, with one [block](blocks.ts) of each in memory. If there is no room for that many
 * blocks, neighbouring runs are first merged into longer ones.
 *
 * Invariant: of equal entries, those of an earlier run come out first. Since the runs are stretches of the input, the
 * whole is a stable sort, wherever the cuts fell. So a result does not depend on whether or when it spilled, and a fragment
 * that is repeated on another server gives the same rows.
 *
 * Nothing here survives a failure. If a write fails or the query is killed, the files are closed, which removes them.
 */
import { KiB } from "../../../common/limits.ts";
import type { SpillFile } from "../../../common/storage/spill-space.ts";
import type { Memory } from "../memory.ts";
import type { Run } from "../run.ts";
import { type Compare, Heap } from "../sorter.ts";
import { FLUSH, type Moment } from "../stage.ts";
import { BlockReader, type Entries, type Entry, type Extent, writeBlocks } from "./blocks.ts";

/** A block weighs this share of the memory allowance, within these bounds. */
const BLOCK_SHARE = 1 / 256;
const [LEAST_BLOCK_BYTES, MOST_BLOCK_BYTES] = [2 * KiB, 256 * KiB];
/** The blocks of a merge may take this share of it. */
const MERGE_SHARE = 1 / 3;
const MOST_RUNS_MERGED = 256;
/** Rows that were read back count against no limit, so a batch of them is passed on after this many blocks. */
export const BLOCKS_PER_BATCH = 16;

/** One run's place in a merge. */
interface Lane {
  readonly rank: number;
  readonly reader: BlockReader;
  entries: Entry[];
  at: number;
}

export class SortedRuns {
  readonly blockBytes: number;
  readonly #run: Run;
  readonly #compare: Compare<Entry>;
  /** It has the files, and the blocks of a merge. */
  readonly #memory: Memory;
  readonly #runs: Extent[] = [];
  #file: SpillFile | undefined;

  constructor(run: Run, compare: Compare<Entry>) {
    this.#run = run;
    this.#compare = compare;
    this.#memory = run.memory.share();
    this.blockBytes = Math.min(Math.max(run.memory.allowance * BLOCK_SHARE, LEAST_BLOCK_BYTES), MOST_BLOCK_BYTES);
  }

  /** Of all the entries. */
  get weight(): number {
    return this.#runs.reduce((sum, { weight }) => sum + weight, 0);
  }

  /** `entries` must be in order. */
  *add(entries: Entries): Iterable<Moment> {
    this.#file ??= this.#memory.openFile();
    const extent = yield* writeBlocks(this.#run, this.#file, entries, this.blockBytes);
    if (extent.end > extent.start) this.#runs.push(extent);
  }

  /** All the entries, in order. No run may be added after this. */
  *merged(): Entries {
    const runs = this.#runs;
    // A pass writes to a file of its own, so that the one it reads can be freed. It ends as soon as the rest will fit.
    while (this.#fitting(0) < runs.length) {
      const file = this.#memory.openFile();
      for (let first = 0; first < runs.length && this.#fitting(0) < runs.length; first++) {
        const some = runs.slice(first, first + this.#fitting(first));
        runs.splice(first, some.length, yield* writeBlocks(this.#run, file, this.#merge(some), this.blockBytes));
        for (const old of new Set(some.map((run) => run.file))) if (!runs.some((run) => run.file === old)) old.close();
      }
    }
    yield* this.#merge(runs);
  }

  close(): void {
    this.#memory.release();
  }

  /** How many runs from `first` on can be merged at once. Two must be, whether or not there is room. */
  #fitting(first: number): number {
    let room = this.#memory.allowance * MERGE_SHARE;
    let count = 0;
    for (const { heaviest } of this.#runs.slice(first, first + MOST_RUNS_MERGED)) {
      room -= heaviest;
      if (room < 0 && count >= 2) break;
      count++;
    }
    return count;
  }

  *#merge(runs: readonly Extent[]): Entries {
    const reserved = runs.reduce((sum, { heaviest }) => sum + heaviest, 0);
    this.#memory.hold(reserved);
    const lanes: Lane[] = [];
    for (const [rank, extent] of runs.entries()) {
      const reader = new BlockReader(this.#run, extent);
      lanes.push({ rank, reader, entries: (yield* reader.next())?.entries ?? [], at: 0 });
    }
    const heap = new Heap(lanes, (a, b) => this.#compare(headOf(a), headOf(b)) || a.rank - b.rank);
    let unflushed = 0;
    for (let lane = heap.top; lane !== undefined; lane = heap.top) {
      yield headOf(lane);
      if (++lane.at === lane.entries.length) {
        lane.entries = [];
        const block = yield* lane.reader.next();
        [lane.entries, lane.at] = [block?.entries ?? [], 0];
        unflushed += block?.weight ?? 0;
      }
      if (lane.entries.length === 0) heap.pop();
      else heap.sift();
      if (unflushed < BLOCKS_PER_BATCH * this.blockBytes) continue;
      unflushed = 0;
      yield FLUSH;
    }
    this.#memory.adjust(-reserved);
  }
}

function headOf({ entries, at }: Lane): Entry {
  return entries[at] as Entry;
}
