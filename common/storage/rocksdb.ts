/**
 * The key-value store on RocksDB. No other module imports the binding.
 *
 * The binding has no write batches or snapshots of its own, so both are transactions here. It returns values in one
 * shared buffer, which we copy out of at once: that is ten times faster than having it allocate a buffer per row.
 *
 * The block cache is filled by point reads, and by the scans that ask for it. Other scans, and values of 2 KiB or more,
 * which the binding keeps in blob files, rely on the system's page cache.
 */
import { mkdirSync, readFileSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { RocksDatabase, Transaction, versions } from "@harperfast/rocksdb-js";
import { messageOf, StartupError } from "../errors.ts";
import { MiB } from "../limits.ts";
import type { MemoryBudget } from "../memory-budget.ts";
import { Durations, gauge, histogram, type Metric } from "../monitoring/metric.ts";
import type { KeyRange, KeyValueReader, KeyValueSnapshot, KeyValueStore, Row, WriteBatch } from "./key-value.ts";

export const ROCKSDB_VERSION: string = versions.rocksdb;

type StoreBudget = Pick<MemoryBudget, "cacheBytes" | "writeBufferBytes">;

const DEFAULT_BUDGET: StoreBudget = { cacheBytes: 256 * MiB, writeBufferBytes: 128 * MiB };
/**
 * Few and large, since every fourth flush has RocksDB rewrite most of the level below, whatever their size. With only
 * two, one slow flush would stop the writes, and with them the event loop.
 */
const WRITE_BUFFERS = 3;
const LEAST_BLOCK_CACHE_BYTES = 8 * MiB;
/** Files come only with writes, and writes with about ten syncs a second. */
const REFIT_EVERY_SYNCS = 100;

/** A record that was cut short is no damage: its process died while writing it, and had told nobody. */
const DAMAGED_WAL = /dropping \d+ bytes; Corruption: (?!truncated|error reading trailing data)/;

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
const toTextRow = ({ key, value }: Row<Borrowed>): Row<string> => ({ key, value: toText(value) });
const toBytesRow = ({ key, value }: Row<Borrowed>): Row<Uint8Array> => ({ key, value: toBytes(value) });
const toKey = ({ key }: Row<Borrowed>): string => key;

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

  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    return this.#scan(range, true, toBytesRow);
  }

  scanText(range: KeyRange): Iterable<Row<string>> {
    return this.#scan(range, true, toTextRow);
  }

  scanKeys(range: KeyRange): Iterable<string> {
    return this.#scan(range, false, toKey);
  }

  #borrow(key: string): Borrowed | undefined {
    return this.#source.getBinaryFastSync(key) as Borrowed | undefined;
  }

  *#scan<T>(range: KeyRange, values: boolean, copy: (row: Row<Borrowed>) => T): Iterable<T> {
    const { from, to, reverse = false, fillsCache: fillCache } = range;
    if (from >= to) return;
    // In reverse, the binding swaps `start` and `end` but not the two flags.
    const [start, end] = reverse ? [to, from] : [from, to];
    const options = { start, end, values, reverse, exclusiveStart: false, inclusiveEnd: false, fillCache };
    const rows = (this.#source.getRange(options) as Iterable<Row<Borrowed>>)[Symbol.iterator]();
    try {
      for (let next = rows.next(); !next.done; next = rows.next()) yield copy(next.value);
    } finally {
      // The binding leaves an iterator that has reached its end to the garbage collector, with the blocks that it pins.
      rows.return?.();
    }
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
  readonly wasCutShort: boolean;
  readonly #db: RocksDatabase;
  readonly #cacheBytes: number;
  readonly #syncTimes = new Durations();
  #syncs = 0;

  constructor(db: RocksDatabase, cacheBytes: number) {
    super(db);
    this.#db = db;
    this.#cacheBytes = cacheBytes;
    // RocksDB replays its WAL up to the first damaged record, and says so only in the log that it starts at each opening.
    this.wasCutShort = DAMAGED_WAL.test(readFileSync(join(db.path, "LOG"), "utf8"));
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
    const fileBytes = this.#property("total-sst-files-size") + this.#property("total-blob-file-size");
    return [
      ...PROPERTIES.map(([name, property, help]) => gauge(`zutano_rocksdb_${name}`, help, this.#property(property))),
      gauge("zutano_rocksdb_file_bytes", "The size of the data files.", fileBytes),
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
