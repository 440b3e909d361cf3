/**
 * The store as a DB server uses it: all that one turn of the event loop writes goes out in one atomic batch.
 *
 * So whatever is written without an `await` or a scan in between is atomic, and reads see it at once. A write that
 * fails stops the process before anything that rests on it is acknowledged: memory is ahead of the disk by then, and
 * the other copies are the way on.
 */
import type { Runtime, Timer } from "../../common/runtime/runtime.ts";
import { inBackground, Signal } from "../../common/runtime/waiting.ts";
import type { KeyRange, KeyValueReader, KeyValueSnapshot, KeyValueStore, Row } from "../../common/storage/key-value.ts";
import { WAL_SYNC_EVERY_MS } from "../../common/timing.ts";

/** State that changes with every entry is kept in memory, and written once per batch. */
export interface Saver {
  save(): void;
}

export class Disk implements KeyValueReader {
  readonly #runtime: Runtime;
  readonly #store: KeyValueStore;
  readonly #syncEnded: Signal;
  readonly #unsaved = new Set<Saver>();
  #batch = new Map<string, string | Uint8Array | undefined>();
  #afterFlush: (() => void)[] = [];
  #scheduled = false;
  /** These two count batches. */
  #written = 0;
  #synced = 0;
  #syncing = false;
  #syncTimer: Timer | undefined;
  #compacting = false;
  #closed = false;

  constructor(runtime: Runtime, store: KeyValueStore) {
    this.#runtime = runtime;
    this.#store = store;
    this.#syncEnded = new Signal(runtime.clock);
    // A process that died may have left writes that only the operating system holds.
    this.#written = 1;
  }

  /** Rises with each batch that is written. */
  get batches(): number {
    return this.#written;
  }

  put(key: string, value: string | Uint8Array | undefined): void {
    this.#batch.set(key, value);
    this.#schedule();
  }

  saveWithBatch(saver: Saver): void {
    this.#unsaved.add(saver);
    this.#schedule();
  }

  /** Calls back once what was written so far would survive the death of this process. */
  afterFlush(callback: () => void): void {
    this.#afterFlush.push(callback);
    this.#schedule();
  }

  flushed(): Promise<void> {
    return new Promise((resolve) => this.afterFlush(resolve));
  }

  /** Resolves once what was written so far would survive a loss of power. Callers share syncs. */
  async sync(): Promise<void> {
    await this.flushed();
    const wanted = this.#written;
    while (this.#synced < wanted) {
      if (!this.#syncing) inBackground(this.#runtime, this.#syncOnce());
      await this.#syncEnded.wait();
    }
  }

  getBytes(key: string): Uint8Array | undefined {
    return this.#batch.has(key) ? (this.#batch.get(key) as Uint8Array | undefined) : this.#store.getBytes(key);
  }

  getText(key: string): string | undefined {
    if (!this.#batch.has(key)) return this.#store.getText(key);
    const value = this.#batch.get(key);
    return typeof value === "object" ? Buffer.from(value).toString() : value;
  }

  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    return this.#current().scanBytes(range);
  }

  scanText(range: KeyRange): Iterable<Row<string>> {
    return this.#current().scanText(range);
  }

  scanKeys(range: KeyRange): Iterable<string> {
    return this.#current().scanKeys(range);
  }

  snapshot(): KeyValueSnapshot {
    return this.#current().snapshot();
  }

  /** Does nothing if one is under way. One that fails has lost nothing, so it is only logged. */
  async compact(thorough: boolean): Promise<void> {
    if (this.#compacting || this.#closed) return;
    this.#compacting = true;
    try {
      await this.#store.compact(thorough);
      this.#runtime.log.info({ thorough }, "compacted the store");
    } catch (error) {
      if (!this.#closed) this.#runtime.log.warn({ err: error }, "a compaction failed");
    } finally {
      this.#compacting = false;
    }
  }

  /** What is written after this is never stored, and so never acknowledged. */
  async close(): Promise<void> {
    this.#write();
    this.#closed = true;
    this.#syncTimer?.cancel();
    await this.#syncEnded.until(() => !this.#syncing);
    await this.#store.sync();
    this.#store.close();
  }

  #current(): KeyValueStore {
    this.#write();
    return this.#store;
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    this.#runtime.clock.defer(() => {
      if (this.#closed) return;
      this.#write();
      this.#scheduled = false;
      const callbacks = this.#afterFlush;
      this.#afterFlush = [];
      for (const callback of callbacks) callback();
    });
  }

  #write(): void {
    if (this.#closed) return;
    for (const saver of this.#unsaved) saver.save();
    this.#unsaved.clear();
    if (this.#batch.size === 0) return;
    try {
      this.#store.write(this.#batch);
    } catch (error) {
      this.#closed = true;
      this.#runtime.panic(error);
      throw error;
    }
    this.#batch = new Map();
    this.#written++;
    this.#syncTimer ??= this.#runtime.clock.after(WAL_SYNC_EVERY_MS, () => {
      this.#syncTimer = undefined;
      void this.sync();
    });
  }

  async #syncOnce(): Promise<void> {
    if (this.#closed) return;
    this.#syncing = true;
    const covered = this.#written;
    await this.#store.sync();
    this.#synced = covered;
    this.#syncing = false;
    this.#syncEnded.notify();
  }
}
