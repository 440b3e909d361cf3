/**
 * The store as a DB server uses it: writes gather in a batch, and reads see them at once.
 *
 * A batch goes to the store at the end of the turn, or when the one before it has been written. So whatever is put
 * without an `await` in between is atomic. The event loop never waits for a write, and a server with a slow disk still
 * sends its heartbeats and serves its reads.
 *
 * Much of the cost is for each batch, and not for each write, so a batch that is to be synced gathers for as long as that
 * delays nobody much: while the last one is synced, and a little longer if the processors are short. That shows in the
 * time that a write takes, which is a few microseconds unless threads wait for one another.
 *
 * A write that fails stops the server before anything that rests on it is acknowledged: memory is ahead of the disk by
 * then, and the other copies are the way on.
 */
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { inBackground, Serial, Signal } from "../../common/runtime/waiting.ts";
import {
  joinRanges,
  type KeyRange,
  type KeyValueReader,
  type KeyValueSnapshot,
  type KeyValueStore,
  type Row,
} from "../../common/storage/key-value.ts";
import { HUNG_DISK_MS, STALLED_DISK_MS, WAL_SYNC_EVERY_MS } from "../../common/timing.ts";
import { BATCH_SIZES, type BatchSizes } from "../batch-sizes.ts";
import { Batch, BatchReader } from "./batch.ts";
import { BulkLine } from "./bulk-line.ts";
import { holesOutside, overlaps, withHoles } from "./holes.ts";
import { HOLES_KEY } from "./keys.ts";

/** State that changes with every entry is kept in memory, and written once per batch. */
export interface Saver {
  save(): void;
}

interface Write {
  readonly batch: Batch;
  /** Who is told when it is handed to the store, and who when it has been written. */
  readonly beforehand: (() => void)[];
  readonly afterwards: (() => void)[];
  entries: number;
  willBeSynced: boolean;
}

interface Sync {
  /** How many batches it makes durable. */
  readonly covers: number;
  readonly sinceMs: number;
  readonly afterwards: (() => void)[];
}

const newWrite = (): Write => ({ batch: new Batch(), beforehand: [], afterwards: [], entries: 0, willBeSynced: false });

/** A batch with this many log entries is taken to have several writers, who will be back. */
const SHARED_ENTRIES = 4;
/** The next batch then gathers for so many times as long as that one took to write. No timer is shorter than 1 ms. */
const GATHERING = { factor: 2, leastMs: 1, mostMs: 4 };

export class Disk implements KeyValueReader {
  /** Work that writes much waits here first. */
  readonly bulk: BulkLine;
  readonly sizes: BatchSizes;
  /** The cost of all that was ever put. */
  spent = 0;
  readonly #runtime: Runtime;
  readonly #store: KeyValueStore;
  readonly #progress: Signal;
  readonly #compactions = new Serial();
  readonly #unsaved = new Set<Saver>();
  #open = newWrite();
  #writing: Write | undefined;
  #holes: readonly KeyRange[];
  #reader: KeyValueReader;
  /** A write often looks at its document twice. */
  #lastRead: { readonly key: string; readonly text: string | undefined } | undefined;
  #isScheduled = false;
  /** These two count batches. A process that died may have left one that only the operating system holds. */
  #written = 1;
  #synced = 0;
  #writingSinceMs: number | undefined;
  #syncing: Sync | undefined;
  #awaitingSync: (() => void)[] = [];
  /** Present while the next batch is left to fill. */
  #gathering: Timer | undefined;
  #syncTimer: Timer | undefined;
  #isClosed = false;
  #isHalted = false;

  constructor(runtime: Runtime, store: KeyValueStore, sizes = BATCH_SIZES) {
    this.#runtime = runtime;
    this.#store = store;
    this.sizes = sizes;
    this.#progress = new Signal(runtime.clock);
    this.#holes = JSON.parse(store.getText(HOLES_KEY) ?? "[]");
    this.#reader = this.#currentReader();
    const hasRoom = (): boolean => this.#open.batch.cost < sizes.turnCost && store.pressure() === "none";
    this.bulk = new BulkLine(runtime.clock, hasRoom);
  }

  /** Rises with each batch that is written. */
  get batches(): number {
    return this.#written;
  }

  /** So much is waiting for the store that even small writes should wait. */
  get isCongested(): boolean {
    return this.#open.batch.cost > this.sizes.uncommittedCost;
  }

  /** A disk that is merely slow has RocksDB stall its writes, and is given far longer than one that does not answer. */
  get isHung(): boolean {
    const nowMs = this.#runtime.clock.monotonicMs();
    const waitedMs = nowMs - Math.min(this.#writingSinceMs ?? nowMs, this.#syncing?.sinceMs ?? nowMs);
    if (Math.max(waitedMs, this.bulk.stuckMs) > STALLED_DISK_MS) return true;
    return waitedMs > HUNG_DISK_MS && this.#store.pressure() === "none";
  }

  put(key: string, value: string | Uint8Array | undefined): void {
    const { batch } = this.#open;
    this.#lastRead = undefined;
    this.spent -= batch.cost;
    batch.put(key, value);
    this.spent += batch.cost;
    this.#schedule();
  }

  saveWithBatch(saver: Saver): void {
    this.#unsaved.add(saver);
    this.#schedule();
  }

  countEntry(): void {
    this.#open.entries++;
  }

  /** Calls back when the open batch is about to be written. `willSync` says that the callback will ask for a sync. */
  beforeFlush(callback: () => void, willSync: boolean): void {
    this.#open.willBeSynced ||= willSync;
    this.#open.beforehand.push(callback);
    this.#schedule();
  }

  /** Calls back once what was put so far would survive the death of this process. */
  afterFlush(callback: () => void): void {
    this.#latest.afterwards.push(callback);
    this.#schedule();
  }

  flushed(): Promise<void> {
    return new Promise((resolve) => this.afterFlush(resolve));
  }

  /** Calls back once what was put so far would survive a loss of power. Callers share syncs. */
  afterSync(callback: () => void): void {
    this.#latest.willBeSynced = true;
    this.afterFlush(() => {
      if (this.#synced === this.#written) callback();
      else (this.#syncing?.covers === this.#written ? this.#syncing.afterwards : this.#awaitingSync).push(callback);
      this.#syncIfAwaited();
    });
  }

  sync(): Promise<void> {
    return new Promise((resolve) => this.afterSync(resolve));
  }

  getBytes(key: string): Uint8Array | undefined {
    return this.#reader.getBytes(key);
  }

  getText(key: string): string | undefined {
    if (key !== this.#lastRead?.key) this.#lastRead = { key, text: this.#reader.getText(key) };
    return this.#lastRead.text;
  }

  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    this.#save();
    return this.#reader.scanBytes(range);
  }

  scanText(range: KeyRange): Iterable<Row<string>> {
    this.#save();
    return this.#reader.scanText(range);
  }

  scanKeys(range: KeyRange): Iterable<string> {
    this.#save();
    return this.#reader.scanKeys(range);
  }

  /** Shows the keys in `range` as they are now. No others may be read from it. */
  snapshot(range: KeyRange): KeyValueSnapshot {
    this.#save();
    const unwritten = new Batch();
    for (const { batch } of this.#writing === undefined ? [this.#open] : [this.#writing, this.#open]) {
      for (const key of batch.keysIn(range)) unwritten.put(key, batch.values.get(key));
    }
    const stored = this.#store.snapshot();
    if (unwritten.values.size + this.#holes.length === 0) return stored;
    const reader = new BatchReader(unwritten, withHoles(stored, this.#holes));
    return Object.assign(reader, { release: () => stored.release() });
  }

  hasHoleIn(range: KeyRange): boolean {
    return this.#holes.some((hole) => overlaps(hole, range));
  }

  /** The parts of the range that can be read. */
  outsideHoles(range: KeyRange): KeyRange[] {
    return this.#holes.reduce((parts, hole) => holesOutside(parts, hole), [range]);
  }

  /** For a range that is being deleted, so that what it held no longer matters. */
  forgetHolesIn(range: KeyRange): void {
    if (this.hasHoleIn(range)) this.#setHoles(holesOutside(this.#holes, range));
  }

  /** For a range that can be read, but not trusted. */
  addHole(range: KeyRange): void {
    this.#setHoles(joinRanges([...this.#holes, range]));
  }

  /** Does nothing if a compaction is under way. */
  async compact(thorough: boolean): Promise<void> {
    if (this.#compactions.pending > 0) return;
    await this.#runCompaction(async () => {
      await this.#store.compact(thorough);
      this.#runtime.log.info({ thorough }, "compacted the store");
    });
  }

  /** Frees the space of a range whose keys have all been deleted. */
  async reclaim(range: KeyRange): Promise<void> {
    await this.flushed();
    await this.#runCompaction(() => this.#store.reclaim(range));
  }

  /** Stores nothing more, not even what has been put, and answers nobody who waits. */
  halt(): void {
    this.#isHalted = true;
    this.#isClosed = true;
  }

  /** For a change that failed halfway: the batch that holds the half is never written, and the server stops. */
  fail(error: unknown): void {
    this.halt();
    this.#runtime.panic(error);
  }

  /** What is put after this call may not be stored, and is never acknowledged. */
  async close(): Promise<void> {
    await this.flushed();
    this.#isClosed = true;
    this.#syncTimer?.cancel();
    await this.#progress.until(() => this.#writing === undefined && this.#syncing === undefined);
    await this.#store.sync();
    this.#store.close();
  }

  /** The batch that holds the last thing that was put, unless that has been written. */
  get #latest(): Write {
    const hasNews = this.#open.batch.values.size + this.#unsaved.size > 0;
    return hasNews ? this.#open : (this.#writing ?? this.#open);
  }

  #setHoles(holes: readonly KeyRange[]): void {
    this.#holes = holes;
    this.#reader = this.#currentReader();
    this.put(HOLES_KEY, holes.length === 0 ? undefined : JSON.stringify(holes));
  }

  #currentReader(): KeyValueReader {
    const stored = withHoles(this.#store, this.#holes);
    return new BatchReader(this.#open.batch, this.#writing ? new BatchReader(this.#writing.batch, stored) : stored);
  }

  #save(): void {
    if (this.#unsaved.size === 0) return;
    for (const saver of this.#unsaved) saver.save();
    this.#unsaved.clear();
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#runtime.clock.defer(() => {
      this.#isScheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#writing !== undefined || this.#isClosed) return;
    const write = this.#open;
    const isSmall = write.batch.cost < this.sizes.turnCost;
    if (write.willBeSynced && isSmall && (this.#syncing ?? this.#gathering) !== undefined) return;
    for (const callback of write.beforehand.splice(0)) callback();
    this.#save();
    if (write.batch.values.size > 0) inBackground(this.#runtime, this.#write(write));
    else for (const callback of write.afterwards.splice(0)) callback();
  }

  async #write(write: Write): Promise<void> {
    const { clock } = this.#runtime;
    this.#open = newWrite();
    this.#writing = write;
    this.#writingSinceMs = clock.monotonicMs();
    this.#reader = this.#currentReader();
    this.bulk.admit();
    await this.#store.write(write.batch.values);
    if (this.#isHalted) return;

    if (write.willBeSynced && write.entries >= SHARED_ENTRIES) this.#gather(clock.monotonicMs() - this.#writingSinceMs);
    this.#writing = undefined;
    this.#writingSinceMs = undefined;
    this.#reader = this.#currentReader();
    this.#written++;
    this.#progress.notify();
    if (this.#isClosed) return;
    this.#syncTimer ??= clock.after(WAL_SYNC_EVERY_MS, () => {
      this.#syncTimer = undefined;
      void this.sync();
    });
    for (const callback of write.afterwards) callback();
    this.#flush();
  }

  #gather(writeMs: number): void {
    const { factor, leastMs, mostMs } = GATHERING;
    if (factor * writeMs < leastMs || this.#isClosed) return;
    this.#gathering ??= this.#runtime.clock.after(Math.min(factor * writeMs, mostMs), () => {
      this.#gathering = undefined;
      this.#schedule();
    });
  }

  #syncIfAwaited(): void {
    if (this.#syncing !== undefined || this.#awaitingSync.length === 0 || this.#isClosed) return;
    const afterwards = this.#awaitingSync;
    this.#awaitingSync = [];
    this.#syncing = { covers: this.#written, sinceMs: this.#runtime.clock.monotonicMs(), afterwards };
    inBackground(this.#runtime, this.#syncOnce(this.#syncing));
  }

  async #syncOnce({ covers, afterwards }: Sync): Promise<void> {
    await this.#store.sync();
    if (this.#isHalted) return;
    this.#synced = covers;
    this.#syncing = undefined;
    this.#progress.notify();
    for (const callback of afterwards) callback();
    this.#syncIfAwaited();
    this.#schedule();
  }

  /** One that fails has lost nothing, so it is only logged. */
  #runCompaction(compaction: () => Promise<void>): Promise<void> {
    return this.#compactions.run(async () => {
      try {
        if (!this.#isClosed) await compaction();
      } catch (error) {
        if (!this.#isClosed) this.#runtime.log.warn({ err: error }, "a compaction failed");
      }
    });
  }
}
