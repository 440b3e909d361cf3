/**
 * A DB server's data directory. It is a RocksDB, until that is damaged and has to be replaced.
 *
 *   DIR/                    the first store
 *   DIR/store-1/            its replacement, and so on. The one with the highest number is current.
 *   DIR/store-2.partial/    a replacement that is being filled. Renaming it is what makes it count.
 *   UNREADABLE              among the files of a store that could not be salvaged. They are never deleted.
 *
 * A replacement cannot take the old store's path: that may be a mount point, and the binding never lets go of a store
 * that has refused a write.
 */
import fs from "node:fs";
import { join } from "node:path";
import type { MemoryBudget } from "../../common/memory-budget.ts";
import type { Metric } from "../../common/monitoring/metric.ts";
import type { KeyValueStore } from "../../common/storage/key-value.ts";
import { openRocksDb } from "../../common/storage/rocksdb.ts";

/** The store of a DB server, and those that it has replaced. */
export interface Stores {
  /** Opens the current store. See `openRocksDb` for how it fails. */
  open(onFailure: (error: Error) => void): KeyValueStore;
  /** Closes it, if it can be closed. */
  close(): void;
  hasRoomForAnother(): Promise<boolean>;
  /** Makes a store, which supersedes the current one if `fill` succeeds. Both are closed afterwards. */
  replace<T>(fill: (fresh: KeyValueStore) => Promise<T>): Promise<T>;
  /** Puts an empty store in the place of the current one, whose files are kept. Returns where those are. */
  abandon(why: string): string;
  hasSuperseded(): boolean;
  removeSuperseded(): void;
}

const REPLACEMENT = /^store-(\d+)$/;
const UNREADABLE = "UNREADABLE";
/** The first store shares its directory with the others, and with whatever an operator has put there. */
const ROCKSDB_FILE = /^(\d+\.(sst|blob|log|dbtmp)|CURRENT|IDENTITY|LOCK|LOG(\.old\.\d+)?|(MANIFEST|OPTIONS)-\d+)$/;
/** A store that is being filled needs some room for its compactions. */
const ROOM_PER_BYTE = 1.25;

export class DataDirectory implements Stores {
  readonly #root: string;
  readonly #budget: MemoryBudget;
  #store: ReturnType<typeof openRocksDb> | undefined;

  constructor(root: string, budget: MemoryBudget) {
    this.#root = root;
    this.#budget = budget;
  }

  open(onFailure: (error: Error) => void): KeyValueStore {
    this.#store = openRocksDb(this.#pathOf(this.#current), onFailure, this.#budget);
    // Only now do we hold the lock, and know that nobody else is filling it.
    fs.rmSync(this.#partialPath, { recursive: true, force: true });
    return this.#store;
  }

  close(): void {
    const store = this.#store;
    this.#store = undefined;
    try {
      store?.close();
    } catch {
      // Closing flushes, which a store that refuses writes cannot do. All that it had taken is in its WAL.
    }
  }

  metrics(): Metric[] {
    return this.#store?.metrics() ?? [];
  }

  async hasRoomForAnother(): Promise<boolean> {
    const { bavail, bsize } = await fs.promises.statfs(this.#root);
    const sizes = this.#filesOf(this.#current).map((file) => fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0);
    return bavail * bsize > ROOM_PER_BYTE * sizes.reduce((sum, size) => sum + size, 0);
  }

  async replace<T>(fill: (fresh: KeyValueStore) => Promise<T>): Promise<T> {
    const [partial, next] = [this.#partialPath, this.#pathOf(this.#current + 1)];
    // A failure in its background work fails the next write too.
    const fresh = openRocksDb(partial, () => {}, this.#budget);
    try {
      const result = await fill(fresh).finally(() => fresh.close());
      fs.renameSync(partial, next);
      this.#syncRoot();
      this.close();
      return result;
    } finally {
      fs.rmSync(partial, { recursive: true, force: true });
    }
  }

  abandon(why: string): string {
    const path = this.#pathOf(this.#current);
    this.close();
    // The stores before it were superseded on the strength of this one.
    for (const number of this.#numbers)
      fs.writeFileSync(join(this.#pathOf(number), UNREADABLE), `${why}\n`, { flush: true });
    fs.mkdirSync(this.#pathOf(this.#current + 1), { mode: 0o700 });
    this.#syncRoot();
    return path;
  }

  hasSuperseded(): boolean {
    return this.#superseded.length > 0;
  }

  removeSuperseded(): void {
    for (const number of this.#superseded) {
      for (const file of this.#filesOf(number)) {
        // The binding may still hold it open, and only an empty file takes no space then.
        if (fs.statSync(file).nlink === 1) fs.truncateSync(file);
        fs.rmSync(file);
      }
      if (number > 0) fs.rmSync(this.#pathOf(number), { recursive: true });
    }
  }

  /** Of all the stores, in ascending order. */
  get #numbers(): number[] {
    const names = fs.existsSync(this.#root) ? fs.readdirSync(this.#root) : [];
    return [0, ...names.flatMap((name) => REPLACEMENT.exec(name)?.[1] ?? []).map(Number)].sort((a, b) => a - b);
  }

  get #current(): number {
    return this.#numbers.at(-1) as number;
  }

  get #superseded(): number[] {
    const isKept = (number: number): boolean => fs.existsSync(join(this.#pathOf(number), UNREADABLE));
    return this.#numbers.slice(0, -1).filter((number) => !isKept(number) && this.#filesOf(number).length > 0);
  }

  get #partialPath(): string {
    return `${this.#pathOf(this.#current + 1)}.partial`;
  }

  #pathOf(number: number): string {
    return number === 0 ? this.#root : join(this.#root, `store-${number}`);
  }

  #filesOf(number: number): string[] {
    const path = this.#pathOf(number);
    return fs.readdirSync(path).flatMap((name) => (ROCKSDB_FILE.test(name) ? [join(path, name)] : []));
  }

  #syncRoot(): void {
    const directory = fs.openSync(this.#root, "r");
    fs.fsyncSync(directory);
    fs.closeSync(directory);
  }
}
