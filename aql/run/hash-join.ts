/**
 * A join that no index serves. One side is read once and kept by its key, and each row of the other looks there.
 *
 * A table that outgrows memory is [sorted](spill/sorted-runs.ts) by the hashes of its keys into one file of small blocks,
 * and only the last hash of each block stays in memory. A look-up then reads about one block. Partitioning both sides
 * would read less, but this keeps the order of the rows, and passes each on without waiting for the last.
 */
import { fnv1a } from "../../common/fnv.ts";
import { LargeMap } from "../../common/large-map.ts";
import { KiB } from "../../common/limits.ts";
import type { SpillFile } from "../../common/storage/spill-space.ts";
import type { Value } from "../../common/values/value.ts";
import { compileKey } from "../compile/muted.ts";
import { ELEMENT_BYTES } from "../functions/cost.ts";
import type { OperatorOf } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { holdEntry, keyOf } from "./hashing.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";
import { inOrder } from "./sorter.ts";
import { decodeBlock, type Entries, type Entry, writeBlocks } from "./spill/blocks.ts";
import { BLOCKS_PER_BATCH, SortedRuns } from "./spill/sorted-runs.ts";
import { SpillTrigger } from "./spill/trigger.ts";
import {
  continued,
  eachBatch,
  FLUSH,
  type Frame,
  isCutOff,
  type Moment,
  type NestedBody,
  type Produced,
  type Rows,
  type Stage,
} from "./stage.ts";
import { isWait, type Work, wait } from "./work.ts";

/** Blocks are heavier only if their list would take more than this share of the memory allowance. */
const BLOCK_BYTES = 8 * KiB;
const LIST_SHARE = 1 / 8;
/** So many look-ups read their first blocks together. */
const READ_AHEAD = 32;

export function hashJoinStage<R extends Run>(join: OperatorOf<"hashJoin">, build: NestedBody<R>): Stage<R> {
  const { variable } = join;
  const [buildKey, probeKey] = [compileKey(join.buildKey), compileKey(join.probeKey)];
  /**
   * A table lasts as long as its run, since in a subquery this stage starts again for each batch of outer rows. A run that
   * goes through several shard groups has one for each.
   */
  const tables = new WeakMap<R, Map<Frame["group"], Table>>();
  const tableOf = ({ run, group }: Frame<R>): Table | undefined => tables.get(run)?.get(group);

  function* fill(table: Table, batch: Row[], run: R): Produced {
    for (const row of batch) {
      table.add(keyOf(buildKey(row, run), run), row[variable] as Value);
      if (table.isFull()) yield* table.spill();
      yield;
    }
  }

  function* afterBuilding(input: Rows, frame: Frame<R>): Rows {
    const { run, group } = frame;
    for (const batch of input) {
      if (!isWait(batch) && tableOf(frame) === undefined) {
        const table = new Table(run);
        yield* eachBatch(build.rows(run, [batch[0] as Row], group), run, (rows) => fill(table, rows, run));
        if (table.hasSpilled) yield* eachBatch([[]], run, () => table.moveToDisk());
        tables.set(run, (tables.get(run) ?? new Map()).set(group, table));
      }
      yield batch;
    }
  }

  function* probeMemory(table: Table, batch: Row[], frame: Frame<R>): Produced {
    const { run } = frame;
    for (const row of batch) {
      yield undefined;
      for (const match of table.get(keyOf(probeKey(row, run), run)) ?? []) {
        if (isCutOff(row, frame)) break;
        yield continued(row, variable, match);
      }
    }
  }

  function* probeDisk(table: DiskTable, batch: Row[], frame: Frame<R>): Produced {
    const { run } = frame;
    for (let first = 0; first < batch.length; first += table.readAhead) {
      const rows = batch.slice(first, first + table.readAhead).filter((row) => !isCutOff(row, frame));
      const keys: string[] = [];
      for (const row of rows) yield void keys.push(keyOf(probeKey(row, run), run));
      yield* table.prefetch(keys);
      for (const [i, row] of rows.entries()) {
        for (const entry of table.find(keys[i] as string)) {
          if (isCutOff(row, frame)) break;
          yield Array.isArray(entry) ? continued(row, variable, entry[MATCH] as Value) : entry;
        }
      }
    }
  }

  return (input, frame) =>
    eachBatch(afterBuilding(input, frame), frame.run, (batch) => {
      const table = tableOf(frame) as Table;
      return table.onDisk ? probeDisk(table.onDisk, batch, frame) : probeMemory(table, batch, frame);
    });
}

/** The places in an entry. */
const [HASH, KEY, MATCH] = [0, 1, 2];

function byHash(a: Entry, b: Entry): number {
  return (a[HASH] as number) - (b[HASH] as number);
}

/** Its memory and its files go with the run's. */
class Table {
  onDisk: DiskTable | undefined;
  readonly #run: Run;
  readonly #memory: Memory;
  readonly #trigger: SpillTrigger;
  #matches = new LargeMap<Value[]>();
  #keys: string[] = [];
  #rows = 0;
  #runs: SortedRuns | undefined;

  constructor(run: Run) {
    this.#run = run;
    this.#memory = run.memory.share();
    this.#trigger = new SpillTrigger(run, this.#memory);
  }

  get hasSpilled(): boolean {
    return this.#runs !== undefined;
  }

  get(key: string): readonly Value[] | undefined {
    return this.#matches.get(key);
  }

  add(key: string, match: Value): void {
    const matches = this.#matches.get(key);
    this.#rows++;
    if (matches === undefined) {
      holdEntry(this.#memory, key);
      this.#memory.holdValue([match]);
      this.#matches.set(key, [match]);
      this.#keys.push(key);
    } else {
      this.#memory.holdValue(match);
      matches.push(match);
    }
  }

  isFull(): boolean {
    return this.#trigger.isDue(this.#rows);
  }

  *spill(): Iterable<Moment> {
    this.#runs ??= new SortedRuns(this.#run, byHash);
    yield* this.#runs.add(this.#entries());
    [this.#matches, this.#keys, this.#rows] = [new LargeMap(), [], 0];
    this.#memory.release();
  }

  *moveToDisk(): Iterable<Moment> {
    yield* this.spill();
    const runs = this.#runs as SortedRuns;
    this.onDisk = new DiskTable(this.#run, this.#memory, BLOCKS_PER_BATCH * runs.blockBytes);
    yield* this.onDisk.write(runs);
    runs.close();
  }

  *#entries(): Entries {
    for (const [hash, key] of yield* inOrder(hashed(this.#keys), byHash)) {
      for (const match of this.#matches.get(key as string) as Value[]) yield [hash as number, key as string, match];
    }
  }
}

function* hashed(keys: readonly string[]): Iterable<Entry> {
  for (const key of keys) yield [fnv1a(key), key];
}

class DiskTable {
  readAhead = 1;
  readonly #run: Run;
  readonly #memory: Memory;
  readonly #file: SpillFile;
  /** What may be read ahead, and what before a batch is passed on. */
  readonly #batchBytes: number;
  /** For each block: the hash of its last entry, and where it ends. */
  readonly #lastHashes: number[] = [];
  readonly #ends: number[] = [];
  #prefetched = new Map<number, Uint8Array>();
  #latest: { readonly block: number; readonly entries: readonly Entry[] } | undefined;
  #unflushed = 0;

  constructor(run: Run, memory: Memory, batchBytes: number) {
    this.#run = run;
    this.#memory = memory;
    this.#file = memory.openFile();
    this.#batchBytes = batchBytes;
  }

  *write(runs: SortedRuns): Iterable<Moment> {
    const mostBlocks = (this.#memory.allowance * LIST_SHARE) / (2 * ELEMENT_BYTES);
    const blockBytes = Math.max(Math.min(BLOCK_BYTES, runs.blockBytes), runs.weight / mostBlocks);
    const { heaviest } = yield* writeBlocks(this.#run, this.#file, runs.merged(), blockBytes, (last, end) => {
      this.#memory.hold(ELEMENT_BYTES);
      this.#lastHashes.push(last[HASH] as number);
      this.#ends.push(end);
    });
    this.readAhead = Math.max(1, Math.min(READ_AHEAD, Math.floor(this.#batchBytes / heaviest)));
    this.#memory.hold(this.readAhead * heaviest);
  }

  *prefetch(keys: readonly string[]): Work {
    const blocks = new Set(keys.map((key) => this.#firstBlockFor(fnv1a(key))));
    blocks.delete(this.#ends.length);
    const reads = [...blocks].map(async (block) => [block, await this.#read(block)] as const);
    if (reads.length === 0) return;
    this.#prefetched = new Map(yield* wait(Promise.all(reads)));
    this.#run.resume();
  }

  /** The entries that have the key, in the order in which they were added. */
  *find(key: string): Entries {
    const hash = fnv1a(key);
    for (let block = this.#firstBlockFor(hash); block < this.#ends.length; block++) {
      for (const entry of yield* this.#entriesIn(block)) if (entry[KEY] === key) yield entry;
      yield this.#unflushed < this.#batchBytes ? undefined : FLUSH;
      this.#unflushed %= this.#batchBytes;
      if (this.#lastHashes[block] !== hash) return;
    }
  }

  *#entriesIn(block: number): Work<readonly Entry[]> {
    if (this.#latest?.block === block) return this.#latest.entries;
    let bytes = this.#prefetched.get(block);
    if (bytes === undefined) {
      bytes = yield* wait(this.#read(block));
      this.#run.resume();
    }
    const { entries, weight } = yield* decodeBlock(this.#run, bytes);
    this.#unflushed += weight;
    this.#latest = { block, entries };
    return entries;
  }

  #read(block: number): Promise<Uint8Array> {
    const start = this.#ends[block - 1] ?? 0;
    return this.#file.read(start, (this.#ends[block] as number) - start);
  }

  /** The number of blocks, if all hashes are lower. */
  #firstBlockFor(hash: number): number {
    let [low, high] = [0, this.#lastHashes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#lastHashes[middle] as number) < hash) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
