/**
 * A DB server's data directory. It is a RocksDB, until that is damaged and has to be replaced.
 *
 *   DIR/                    the first store
 *   DIR/store-1/            its replacement, and so on. The one with the highest number is current.
 *   DIR/partial-Xy12ab/     a replacement, or a file, that is being filled. Renaming it is what makes it count.
 *   DIR/set-aside/          documents that the cluster has gone on without. Only an operator deletes them.
 *   UNREADABLE              among the files of a store that could not be salvaged. They are never deleted.
 *
 * A replacement cannot take the old store's path: that may be a mount point, and the binding never lets go of a store
 * that has refused a write.
 */
import fs from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../common/errors.ts";
import type { MemoryBudget } from "../../common/memory-budget.ts";
import { gauge, type Metric } from "../../common/monitoring/metric.ts";
import type { KeyValueStore } from "../../common/storage/key-value.ts";
import { openRocksDb } from "../../common/storage/rocksdb.ts";

/** The store of a DB server, and those that it has replaced. */
export interface Stores {
  /** Opens the current store. See `openRocksDb` for how it fails. */
  open(onFailure: (error: Error) => void): KeyValueStore;
  /** Closes it, if it can be closed. */
  close(): void;
  hasRoomForAnother(): Promise<boolean>;
  /** Makes a store, which supersedes the current one if `fill` succeeds; both are then closed. Only the current one's failures are `StoreDamage`. */
  replace<T>(fill: (fresh: KeyValueStore) => Promise<T>): Promise<T>;
  /** Puts an empty store in the place of the current one, whose files are kept. Returns where those are. */
  abandon(why: string): string;
  /** Writes a file for the operator, whole or not at all, and syncs it. Resolves to its path. */
  keep(name: string, pieces: Iterable<string>): Promise<string>;
  hasSuperseded(): boolean;
  removeSuperseded(): Promise<void>;
}

const REPLACEMENT = /^store-(\d+)$/;
const PARTIAL = "partial-";
const SET_ASIDE = "set-aside";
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
    for (const name of fs.readdirSync(this.#root).filter((name) => name.startsWith(PARTIAL))) {
      fs.rmSync(join(this.#root, name), { recursive: true });
    }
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
    const aside = join(this.#root, SET_ASIDE);
    const files = fs.existsSync(aside) ? fs.readdirSync(aside).length : 0;
    const help = "Files of documents that the cluster has gone on without.";
    return [...(this.#store?.metrics() ?? []), gauge("zutano_set_aside_files", help, files)];
  }

  /** `host` tells apart the file systems of machines that number them alike. */
  room(host: string): { readonly fileSystem: string; readonly freeBytes: number } | undefined {
    try {
      const { bavail, bsize } = fs.statfsSync(this.#root);
      return { fileSystem: `${host}/${fs.statSync(this.#root).dev}`, freeBytes: bavail * bsize };
    } catch {
      // A report must not fail with the disk. The store finds that out by itself.
      return undefined;
    }
  }

  async hasRoomForAnother(): Promise<boolean> {
    const { bavail, bsize } = await fs.promises.statfs(this.#root);
    const sizes = filesIn(this.#pathOf(this.#current)).map(
      (file) => fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0,
    );
    return bavail * bsize > ROOM_PER_BYTE * sizes.reduce((sum, size) => sum + size, 0);
  }

  async replace<T>(fill: (fresh: KeyValueStore) => Promise<T>): Promise<T> {
    const partial = fs.mkdtempSync(join(this.#root, PARTIAL));
    let isFreshSound = false;
    try {
      const onFailure = (): void => {
        isFreshSound = false;
      };
      const fresh = openRocksDb(partial, onFailure, this.#budget);
      isFreshSound = true;
      const result = await fill(fresh).finally(() => fresh.close());
      fs.renameSync(partial, this.#pathOf(this.#current + 1));
      syncDirectory(this.#root);
      this.close();
      return result;
    } catch (cause) {
      if (fs.existsSync(partial)) await removeStore(partial, true);
      throw isFreshSound ? cause : new Error(`the new store failed: ${messageOf(cause)}`, { cause });
    }
  }

  abandon(why: string): string {
    const path = this.#pathOf(this.#current);
    this.close();
    // The stores before it were superseded on the strength of this one.
    for (const number of this.#numbers)
      fs.writeFileSync(join(this.#pathOf(number), UNREADABLE), `${why}\n`, { flush: true });
    fs.mkdirSync(this.#pathOf(this.#current + 1), { mode: 0o700 });
    syncDirectory(this.#root);
    return path;
  }

  async keep(name: string, pieces: Iterable<string>): Promise<string> {
    const [partial, path] = [join(this.#root, PARTIAL + name), join(this.#root, SET_ASIDE, name)];
    fs.mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    await fs.promises.writeFile(partial, pieces, { mode: 0o600, flush: true });
    fs.renameSync(partial, path);
    for (const directory of [dirname(path), this.#root]) syncDirectory(directory);
    return path;
  }

  hasSuperseded(): boolean {
    return this.#superseded.length > 0;
  }

  async removeSuperseded(): Promise<void> {
    for (const number of this.#superseded) await removeStore(this.#pathOf(number), number > 0);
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
    return this.#numbers.slice(0, -1).filter((number) => !isKept(number) && filesIn(this.#pathOf(number)).length > 0);
  }

  #pathOf(number: number): string {
    return number === 0 ? this.#root : join(this.#root, `store-${number}`);
  }
}

function syncDirectory(path: string): void {
  const directory = fs.openSync(path, "r");
  fs.fsyncSync(directory);
  fs.closeSync(directory);
}

function filesIn(directory: string): string[] {
  return fs.readdirSync(directory).flatMap((name) => (ROCKSDB_FILE.test(name) ? [join(directory, name)] : []));
}

async function removeStore(directory: string, withDirectory: boolean): Promise<void> {
  for (const file of filesIn(directory)) {
    // The binding may still hold it open, and only an empty file takes no space then. Another link may be a backup.
    if (fs.statSync(file, { throwIfNoEntry: false })?.nlink === 1) await fs.promises.truncate(file);
    await fs.promises.rm(file, { force: true });
  }
  if (withDirectory) await fs.promises.rm(directory, { recursive: true, force: true });
}
