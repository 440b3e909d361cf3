/**
 * The key-value store on RocksDB. No other module imports the binding.
 *
 * The binding has no write batches or snapshots of its own, so both are transactions here. It returns values in one
 * shared buffer, which we copy out of at once: that is ten times faster than having it allocate a buffer per row.
 */
import { mkdirSync, statfsSync } from "node:fs";
import { RocksDatabase, Transaction, versions } from "@harperfast/rocksdb-js";
import { messageOf, StartupError } from "../errors.ts";
import { MiB } from "../limits.ts";
import type { MemoryBudget } from "../memory-budget.ts";
import { Durations, gauge, histogram, type Metric } from "../monitoring/metric.ts";
import type { KeyRange, KeyValueReader, KeyValueSnapshot, KeyValueStore, Row, WriteBatch } from "./key-value.ts";

export const ROCKSDB_VERSION: string = versions.rocksdb;

type StoreBudget = Pick<MemoryBudget, "cacheBytes" | "writeBufferBytes">;

const DEFAULT_BUDGET: StoreBudget = { cacheBytes: 256 * MiB, writeBufferBytes: 128 * MiB };
const WRITE_BUFFERS = 4;
const LEAST_BLOCK_CACHE_BYTES = 8 * MiB;
/** Files come only with writes, and writes with about ten syncs a second. */
const REFIT_EVERY_SYNCS = 100;

/** Each metric's name after `zutano_rocksdb_`, the property that it shows, and its help. */
const PROPERTIES = [
  ["block_cache_bytes", "block-cache-usage", "What the block cache holds."],
  ["block_cache_limit_bytes", "block-cache-capacity", "What the block cache may hold."],
  ["memtable_bytes", "size-all-mem-tables", "What the write buffers hold."],
  ["table_reader_bytes", "estimate-table-readers-mem", "The indexes and filters of open files."],
  ["file_bytes", "total-sst-files-size", "The size of the data files."],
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

class RocksReader implements KeyValueReader {
  readonly #source: RocksDatabase | Transaction;

  constructor(source: RocksDatabase | Transaction) {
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

  *scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    for (const { key, value } of this.#scan(range, true)) yield { key, value: toBytes(value) };
  }

  *scanText(range: KeyRange): Iterable<Row<string>> {
    for (const { key, value } of this.#scan(range, true)) yield { key, value: toText(value) };
  }

  *scanKeys(range: KeyRange): Iterable<string> {
    for (const { key } of this.#scan(range, false)) yield key;
  }

  #borrow(key: string): Borrowed | undefined {
    return this.#source.getBinaryFastSync(key) as Borrowed | undefined;
  }

  #scan({ from, to, reverse }: KeyRange, values: boolean): Iterable<Row<Borrowed>> {
    if (from >= to) return [];
    // In reverse, the binding swaps `start` and `end` but not the two flags.
    const options = reverse
      ? { start: to, end: from, values, reverse, exclusiveStart: false, inclusiveEnd: false }
      : { start: from, end: to, values };
    return this.#source.getRange(options) as Iterable<Row<Borrowed>>;
  }
}

class RocksSnapshot extends RocksReader implements KeyValueSnapshot {
  readonly #transaction: Transaction;

  constructor(transaction: Transaction) {
    super(transaction);
    this.#transaction = transaction;
    // A transaction takes its snapshot at its first read.
    this.getBytes("\0");
  }

  release(): void {
    if (this.#transaction.store.isOpen()) this.#transaction.abort();
  }
}

class RocksStore extends RocksReader implements KeyValueStore {
  readonly #db: RocksDatabase;
  readonly #cacheBytes: number;
  readonly #syncTimes = new Durations();
  #syncs = 0;

  constructor(db: RocksDatabase, cacheBytes: number) {
    super(db);
    this.#db = db;
    this.#cacheBytes = cacheBytes;
  }

  write(batch: WriteBatch): void {
    const transaction = new Transaction(this.#db.store, { disableSnapshot: true });
    for (const [key, value] of batch) {
      if (value === undefined) transaction.removeSync(key);
      else transaction.putSync(key, value);
    }
    transaction.commitSync();
  }

  async sync(): Promise<void> {
    if (this.#syncs++ % REFIT_EVERY_SYNCS === 0) this.#refitCache();
    const startMs = performance.now();
    await this.#db.syncWal();
    this.#syncTimes.observe(performance.now() - startMs);
  }

  snapshot(): KeyValueSnapshot {
    return new RocksSnapshot(new Transaction(this.#db.store));
  }

  compact(thorough: boolean): Promise<void> {
    return this.#db.compact({ bottommost: thorough });
  }

  close(): void {
    this.#db.close();
  }

  metrics(): Metric[] {
    if (!this.#db.isOpen()) return [];
    const { bsize, bavail, blocks } = statfsSync(this.#db.path);
    return [
      ...PROPERTIES.map(([name, property, help]) => gauge(`zutano_rocksdb_${name}`, help, this.#property(property))),
      histogram("zutano_rocksdb_sync_duration_seconds", "Time to sync the write-ahead log.", [[{}, this.#syncTimes]]),
      gauge("zutano_disk_free_bytes", "Room on the file system of the data directory.", bavail * bsize),
      gauge("zutano_disk_size_bytes", "The size of that file system.", blocks * bsize),
    ];
  }

  /** The binding keeps the indexes and filters of files outside the block cache, so the cache makes room for them. */
  #refitCache(): void {
    const roomBytes = this.#cacheBytes - this.#property("estimate-table-readers-mem");
    RocksDatabase.config({ blockCacheSize: Math.max(roomBytes, LEAST_BLOCK_CACHE_BYTES) });
  }

  #property(name: string): number {
    return this.#db.getDBIntProperty(`rocksdb.${name}`) ?? 0;
  }
}

/** `onFailure` hears of errors in RocksDB's own threads, such as a flush that found the disk full. */
export function openRocksDb(
  directory: string,
  onFailure: (error: Error) => void,
  budget = DEFAULT_BUDGET,
): KeyValueStore & { metrics(): Metric[] } {
  // Commits come one at a time, so they need no locks between them.
  RocksDatabase.config({ blockCacheSize: budget.cacheBytes, occValidation: "serial" });
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const db = RocksDatabase.open(directory, {
      encoding: false,
      decoder: { decode: (value: Buffer) => value },
      keyEncoder: {
        writeKey: (key, target, start) => start + target.write(key as string, start, "latin1"),
        readKey: <T>(source: Buffer, start: number, end?: number) => source.toString("latin1", start, end) as T,
      },
      writeBufferSize: Math.floor(budget.writeBufferBytes / WRITE_BUFFERS),
      maxWriteBufferNumber: WRITE_BUFFERS,
      // One thread writes, so RocksDB need keep no flushed memtables to find conflicts in.
      maxWriteBufferSizeToMaintain: 1,
      parallelismThreads: 2,
    });
    db.on("error", onFailure);
    return new RocksStore(db, budget.cacheBytes);
  } catch (cause) {
    const hint = /lock/i.test(messageOf(cause)) ? " Is another process using it?" : "";
    throw new StartupError(`cannot open the data directory ${directory}: ${messageOf(cause)}.${hint}`, { cause });
  }
}
