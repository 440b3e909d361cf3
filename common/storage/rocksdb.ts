/**
 * The key-value store on RocksDB. No other module imports the binding.
 *
 * The binding has no write batches or snapshots of its own, so both are transactions here. It returns values in one
 * shared buffer, which we copy out of at once: that is ten times faster than having it allocate a buffer per row.
 *
 * The block cache is filled by point reads, and by the scans that ask for it. Other scans, and values of 2 KiB or more,
 * which the binding keeps in blob files, rely on the system's page cache.
 *
 * Writes run on a thread of the binding, since RocksDB stalls a writer for as long as its disk needs to catch up.
 */
import { spawn } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, renameSync, statfsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { RocksDatabase, Transaction } from "@harperfast/rocksdb-js";
import { messageOf, StartupError } from "../errors.ts";
import { KiB, MiB } from "../limits.ts";
import type { MemoryBudget } from "../memory-budget.ts";
import { counter, Durations, gauge, histogram, type Metric } from "../monitoring/metric.ts";
import {
  KeyedByText,
  type KeyRange,
  type KeyValueReader,
  type KeyValueSnapshot,
  type KeyValueStore,
  type Row,
  StoreDamage,
  type WriteBatch,
  type WritePressure,
} from "./key-value.ts";

type StoreBudget = Pick<MemoryBudget, "cacheBytes" | "writeBufferBytes">;

const DEFAULT_BUDGET: StoreBudget = { cacheBytes: 256 * MiB, writeBufferBytes: 128 * MiB };
/**
 * Few and large, since every fourth flush has RocksDB rewrite most of the level below, whatever their size. With only
 * two, one slow flush would stop the writes.
 */
const WRITE_BUFFERS = 3;
/** RocksDB slows writes down at 20 files in its first level. */
const CROWDED_LEVEL_FILES = 14;
/** Large values share their files with others. Once this share of the store is such garbage, it is all rewritten. */
const MOST_GARBAGE = 0.25;
const LEAST_BLOCK_CACHE_BYTES = 8 * MiB;
const REFIT_EVERY_MS = 10_000;
const EXIT_WITHIN_MS = 500;

/** A record that was cut short is no damage: its process died while writing it, and had told nobody. */
const DAMAGED_WAL = /dropping \d+ bytes; Corruption: (?!truncated|error reading trailing data)/;

/** Other failures, such as a full disk or a lack of file handles, say nothing against what is stored. */
const DAMAGE = /Corruption|Input\/output error|Structure needs cleaning|Bad message|persisted column family options/;

/** Reports damage to the store's owner, and gives the error to throw. */
type Classifier = (error: unknown) => unknown;

/** Each metric's name after `zutano_rocksdb_`, the property that it shows, and its help. */
const PROPERTIES = [
  ["block_cache_bytes", "block-cache-usage", "What the block cache holds."],
  ["block_cache_limit_bytes", "block-cache-capacity", "What the block cache may hold."],
  ["memtable_bytes", "size-all-mem-tables", "What the write buffers hold."],
  ["table_reader_bytes", "estimate-table-readers-mem", "The indexes and filters of open files."],
  ["pending_compaction_bytes", "estimate-pending-compaction-bytes", "What compactions have yet to rewrite."],
  ["compactions_running", "num-running-compactions", "Compactions under way."],
  ["snapshots", "num-snapshots", "Snapshots that are held."],
  ["writes_stopped", "is-write-stopped", "1 while RocksDB stops writes for flushes or compactions."],
  ["delayed_write_rate_bytes", "actual-delayed-write-rate", "Bytes a second to which writes are slowed; 0 if not."],
] as const;

/** A value in the shared buffer, which is longer than the value: `end` says where the value stops. */
type Borrowed = Buffer & { end?: number };

const toText = (value: Borrowed): string => value.toString("utf8", 0, value.end ?? value.length);
const toBytes = (value: Borrowed): Uint8Array => Buffer.from(value.subarray(0, value.end ?? value.length));

const LENT = Buffer.allocUnsafeSlow(64 * KiB);

/** The text as UTF-8, until the next call. The binding copies what it is given. */
function lendBytes(text: string): Uint8Array {
  return 3 * text.length > LENT.length ? Buffer.from(text) : new Uint8Array(LENT.buffer, 0, LENT.write(text));
}

/** The key of the row that a scan is at. It is in a shared buffer too, and is decoded only if it is wanted. */
const borrowedKey = { buffer: Buffer.alloc(0) as Buffer, start: 0, end: 0 as number | undefined };

function borrowKey(buffer: Buffer, start: number, end?: number): void {
  borrowedKey.buffer = buffer;
  borrowedKey.start = start;
  borrowedKey.end = end;
}

const toKey = (): string => borrowedKey.buffer.toString("latin1", borrowedKey.start, borrowedKey.end);
const toTextRow = (value: Borrowed): Row<string> => ({ key: toKey(), value: toText(value) });
const toBytesRow = (value: Borrowed): Row<Uint8Array> => ({ key: toKey(), value: toBytes(value) });

class RocksReader implements KeyValueReader {
  protected readonly classify: Classifier;
  readonly #source: RocksDatabase | Transaction;

  constructor(source: RocksDatabase | Transaction, classify: Classifier) {
    this.classify = classify;
    this.#source = source;
  }

  getBytes(key: string): Uint8Array | undefined {
    const value = this.#borrow(key);
    return value === undefined ? undefined : toBytes(value);
  }

  getText(key: string): string | undefined {
    const value = this.#borrow(key);
    return value === undefined ? undefined : toText(value);
  }

  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    return this.#scan(range, true, toBytesRow);
  }

  scanText(range: KeyRange): Iterable<Row<string>> {
    const { keyOf } = range;
    return this.#scan(range, true, keyOf === undefined ? toTextRow : (value) => new KeyedByText(toText(value), keyOf));
  }

  scanKeys(range: KeyRange): Iterable<string> {
    return this.#scan(range, false, toKey);
  }

  #borrow(key: string): Borrowed | undefined {
    try {
      return this.#source.getBinaryFastSync(key) as Borrowed | undefined;
    } catch (error) {
      throw this.classify(error);
    }
  }

  *#scan<T>(range: KeyRange, values: boolean, copy: (value: Borrowed) => T): Iterable<T> {
    const { from, to, reverse = false, fillsCache: fillCache } = range;
    if (from >= to) return;
    // In reverse, the binding swaps `start` and `end` but not the two flags.
    const [start, end] = reverse ? [to, from] : [from, to];
    const options = { start, end, values, reverse, exclusiveStart: false, inclusiveEnd: false, fillCache };
    let rows: Iterator<Row<Borrowed>> | undefined;
    try {
      rows = (this.#source.getRange(options) as Iterable<Row<Borrowed>>)[Symbol.iterator]();
      for (let next = rows.next(); !next.done; next = rows.next()) yield copy(next.value.value);
    } catch (error) {
      throw this.classify(error);
    } finally {
      // The binding leaves an iterator that has reached its end to the garbage collector, with the blocks that it pins.
      rows?.return?.();
    }
  }
}

class RocksSnapshot extends RocksReader implements KeyValueSnapshot {
  readonly #transaction: Transaction;

  constructor(transaction: Transaction, classify: Classifier) {
    super(transaction, classify);
    this.#transaction = transaction;
    // A transaction takes its snapshot at its first read.
    this.getBytes("\0");
  }

  release(): void {
    if (this.#transaction.store.isOpen()) this.#transaction.abort();
  }
}

class RocksStore extends RocksReader implements KeyValueStore {
  readonly #logsOfCuts: string[];
  readonly #db: RocksDatabase;
  readonly #cacheBytes: number;
  readonly #syncTimes = new Durations();
  readonly #writeTimes = new Durations();
  #lastWrite: Promise<unknown> | undefined;
  #refitAtMs = 0;

  constructor(db: RocksDatabase, classify: Classifier, cacheBytes: number) {
    super(db, classify);
    this.#db = db;
    this.#cacheBytes = cacheBytes;
    process.on("exit", this.#hurryExit);
    // RocksDB replays its WAL up to the first damaged record, and says so only in the log that it starts at each opening.
    const logs = readdirSync(db.path).filter((name) => name.startsWith("LOG"));
    this.#logsOfCuts = logs.filter((name) => DAMAGED_WAL.test(readFileSync(join(db.path, name), "latin1")));
  }

  get wasCutShort(): boolean {
    return this.#logsOfCuts.length > 0;
  }

  forgetCut(): void {
    const { path } = this.#db;
    for (const name of this.#logsOfCuts.splice(0)) renameSync(join(path, name), join(path, `cut-${name}`));
  }

  async write(batch: WriteBatch): Promise<void> {
    const startMs = performance.now();
    const transaction = new Transaction(this.#db.store, { disableSnapshot: true });
    for (const [key, value] of batch) {
      if (value === undefined) transaction.removeSync(key);
      else transaction.putSync(key, typeof value === "string" ? lendBytes(value) : value);
    }
    this.#lastWrite = this.#checked(transaction.commit());
    await this.#lastWrite;
    this.#writeTimes.observe(performance.now() - startMs);
  }

  async sync(): Promise<void> {
    const startMs = performance.now();
    if (startMs >= this.#refitAtMs) this.#refitCache();
    await this.#checked(this.#db.syncWal()).catch(async (error: unknown) => {
      // If a write has just failed, the sync says only "previous error". The write's failure names the cause.
      await this.#lastWrite;
      throw error;
    });
    this.#syncTimes.observe(performance.now() - startMs);
  }

  snapshot(): KeyValueSnapshot {
    return new RocksSnapshot(new Transaction(this.#db.store), this.classify);
  }

  pressure(): WritePressure {
    if (this.#db.isWriteStalled()) return "stalled";
    const isOnLastBuffer = this.#property("num-immutable-mem-table") >= WRITE_BUFFERS - 1;
    const levelFiles = Number(this.#db.getDBProperty("rocksdb.num-files-at-level0"));
    return isOnLastBuffer || levelFiles >= CROWDED_LEVEL_FILES ? "rising" : "none";
  }

  compact(thorough: boolean): Promise<void> {
    return this.#checked(this.#db.compact({ bottommost: thorough }));
  }

  async reclaim({ from, to }: KeyRange): Promise<void> {
    await this.#checked(this.#db.compact({ start: from, end: to, bottommost: true }));
    if (this.#property("live-blob-file-garbage-size") > MOST_GARBAGE * this.#fileBytes) await this.compact(true);
  }

  close(): void {
    process.off("exit", this.#hurryExit);
    this.#db.close();
  }

  metrics(): Metric[] {
    if (!this.#db.isOpen()) return [];
    const { bsize, bavail, blocks } = statfsSync(this.#db.path);
    return [
      ...PROPERTIES.map(([name, property, help]) => gauge(`zutano_rocksdb_${name}`, help, this.#property(property))),
      gauge("zutano_rocksdb_file_bytes", "The size of the data files.", this.#fileBytes),
      counter("zutano_rocksdb_write_stalls_total", "How often RocksDB began to hold writes back.", this.#stalls),
      histogram("zutano_rocksdb_write_duration_seconds", "Time to write a batch.", [[{}, this.#writeTimes]]),
      histogram("zutano_rocksdb_sync_duration_seconds", "Time to sync the write-ahead log.", [[{}, this.#syncTimes]]),
      gauge("zutano_disk_free_bytes", "Room on the file system of the data directory.", bavail * bsize),
      gauge("zutano_disk_size_bytes", "The size of that file system.", blocks * bsize),
    ];
  }

  /**
   * An exit waits for RocksDB's threads, which may be in a long compaction or held by the disk. No JavaScript runs by
   * then, so it takes another process to cut that short. It is no worse than a crash, which the store must bear anyway.
   */
  readonly #hurryExit = (): void => {
    if (!this.#db.isOpen() || this.#property("num-running-flushes") + this.#property("num-running-compactions") === 0)
      return;
    const script = `setTimeout(() => process.ppid === ${process.pid} && process.kill(process.ppid, "SIGKILL"), ${EXIT_WITHIN_MS})`;
    spawn(process.execPath, ["--eval", script], { stdio: "ignore", env: {} }).unref();
  };

  /** The binding's `writeStall` event will not do: it comes only after the stalled write has ended. */
  get #stalls(): number {
    const counts = this.#db.getDBProperty("rocksdb.cf-write-stall-stats")?.matchAll(/total-(?:delays|stops): (\d+)/g);
    return Array.from(counts ?? [], ([, count]) => Number(count)).reduce((sum, count) => sum + count, 0);
  }

  get #fileBytes(): number {
    return this.#property("total-sst-files-size") + this.#property("total-blob-file-size");
  }

  async #checked(call: Promise<unknown>): Promise<void> {
    await call.catch((error: unknown) => {
      throw this.classify(error);
    });
  }

  /** The binding keeps the indexes and filters of files outside the block cache, so the cache makes room for them. */
  #refitCache(): void {
    this.#refitAtMs = performance.now() + REFIT_EVERY_MS;
    const roomBytes = this.#cacheBytes - this.#property("estimate-table-readers-mem");
    RocksDatabase.config({ blockCacheSize: Math.max(roomBytes, LEAST_BLOCK_CACHE_BYTES) });
  }

  #property(name: string): number {
    return this.#db.getDBIntProperty(`rocksdb.${name}`) ?? 0;
  }
}

/**
 * `onFailure` hears of all damage, before the call that met it throws. It also hears of errors in RocksDB's own
 * threads, such as a flush that found the disk full. A store that is too damaged to open throws `StoreDamage`.
 */
export function openRocksDb(
  directory: string,
  onFailure: (error: Error) => void,
  budget = DEFAULT_BUDGET,
  cores = availableParallelism(),
): KeyValueStore & { metrics(): Metric[] } {
  RocksDatabase.config({
    blockCacheSize: budget.cacheBytes,
    // Commits come one at a time, so they need no locks between them.
    occValidation: "serial",
    commitThreads: 1,
    // Otherwise a process that must stop at once would first wait for its write buffers to be flushed.
    shutdownOnExit: false,
  });
  const classify: Classifier = (error) => {
    const damage = asDamage(error);
    if (damage !== undefined) onFailure(damage);
    return damage ?? error;
  };
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const db = RocksDatabase.open(directory, {
      encoding: false,
      decoder: { decode: (value: Buffer) => value },
      keyEncoder: {
        writeKey: (key, target, start) => start + target.write(key as string, start, "latin1"),
        readKey: <T>(source: Buffer, start: number, end?: number) => borrowKey(source, start, end) as T,
      },
      writeBufferSize: Math.floor(budget.writeBufferBytes / WRITE_BUFFERS),
      maxWriteBufferNumber: WRITE_BUFFERS,
      // One thread writes, so RocksDB need keep no flushed memtables to find conflicts in.
      maxWriteBufferSizeToMaintain: 1,
      parallelismThreads: backgroundThreads(cores),
    });
    db.on("error", (error: Error) => onFailure(asDamage(error) ?? error));
    return new RocksStore(db, classify, budget.cacheBytes);
  } catch (cause) {
    const damage = asDamage(cause);
    if (damage !== undefined) throw damage;
    const hint = /\block\b/i.test(messageOf(cause)) ? " Is another process using it?" : "";
    throw new StartupError(`cannot open the data directory ${directory}: ${messageOf(cause)}.${hint}`, { cause });
  }
}

/**
 * RocksDB gives a quarter of these to flushes and the rest to compactions, so it needs two. One core is left to the main
 * thread. Each compaction takes memory that the budget does not count, which is why there is a limit.
 */
function backgroundThreads(cores: number): number {
  return Math.min(Math.max(cores - 1, 2), 8);
}

function asDamage(cause: unknown): StoreDamage | undefined {
  return DAMAGE.test(messageOf(cause)) ? new StoreDamage(messageOf(cause), { cause }) : undefined;
}
