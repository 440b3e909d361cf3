import {
  isWithin,
  type KeyRange,
  type KeyValueReader,
  type KeyValueStore,
  keyAfter,
  type Row,
  StoreDamage,
  type WriteBatch,
  type WritePressure,
} from "../../../common/storage/key-value.ts";
import type { Stores } from "../../../dbserver/storage/data-directory.ts";
import { InjectedFailure, type SimProcess } from "./process.ts";
import type { World } from "./world.ts";

type Stored = string | Uint8Array;

/** Sorted keys and their values. */
class Table implements KeyValueReader {
  readonly keys: string[];
  readonly values: Stored[];

  constructor(keys: string[] = [], values: Stored[] = []) {
    this.keys = keys;
    this.values = values;
  }

  indexOf(key: string): number {
    let [low, high] = [0, this.keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.keys[middle] as string) < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  get(key: string): Stored | undefined {
    const index = this.indexOf(key);
    return this.keys[index] === key ? this.values[index] : undefined;
  }

  /** Returns what was there. */
  set(key: string, value: Stored | undefined): Stored | undefined {
    const index = this.indexOf(key);
    const found = Number(this.keys[index] === key);
    this.keys.splice(index, found, ...(value === undefined ? [] : [key]));
    return this.values.splice(index, found, ...(value === undefined ? [] : [value]))[0];
  }

  getBytes(key: string) {
    const value = this.get(key);
    return value === undefined ? undefined : asBytes(value);
  }

  getText(key: string) {
    const value = this.get(key);
    return value === undefined ? undefined : asText(value);
  }

  scanKeys({ from, to, reverse }: KeyRange): string[] {
    const keys = this.keys.slice(this.indexOf(from), this.indexOf(to));
    return reverse ? keys.reverse() : keys;
  }

  *scanBytes(range: KeyRange): Iterable<Row<Uint8Array>> {
    for (const key of this.scanKeys(range)) yield { key, value: asBytes(this.get(key) as Stored) };
  }

  *scanText(range: KeyRange): Iterable<Row<string>> {
    for (const key of this.scanKeys(range)) yield { key, value: asText(this.get(key) as Stored) };
  }
}

const asBytes = (value: Stored): Uint8Array => (typeof value === "string" ? Buffer.from(value) : value);
const asText = (value: Stored): string => (typeof value === "string" ? value : Buffer.from(value).toString());

/** A disk under RocksDB: batches are atomic and ordered, and a loss of power takes some of the last unsynced ones. */
export class SimDisk {
  contents = new Table();
  /** While set, every write fails. */
  isFull = false;
  /** While it is "stalled", no write ends. */
  pressure: WritePressure = "none";
  /** While set, no sync ends. */
  isHung = false;
  /** Blocks in which a bit has flipped. Their checksums fail every read that meets them. */
  badBlocks: KeyRange[] = [];
  /** The next read fails, whatever it asks for. */
  failsOnce = false;
  /** Its bad blocks will outlast the salvage that has begun. */
  isBeyondRepair = false;
  hasRoomForAnother = true;
  /** Runs before the store is salvaged. */
  beforeSalvage = async () => {};
  supersededStores = 0;
  /** What the server has set aside for the operator. */
  readonly keptFiles = new Map<string, string>();
  /** How often it has been noticeably set back. */
  restores = 0;
  openSnapshots = 0;
  /** The store has met damage, and has not been opened again since. */
  hasFailed = false;
  readonly #world: World;
  readonly #typicalSyncMs: number;
  /** How to take back each batch that is not synced yet. */
  #unsynced: { readonly serial: number; readonly undo: [string, Stored | undefined][] }[] = [];
  #serial = 0;
  #isCutShort = false;
  /** No new fault begins meanwhile, since `beforeSalvage` has decided what the cluster can bear. */
  #isSalvaging = false;
  #opened: { readonly process: SimProcess; readonly onFailure: (error: Error) => void } | undefined;

  constructor(world: World, typicalSyncMs: number) {
    this.#world = world;
    this.#typicalSyncMs = typicalSyncMs;
  }

  /** Returns how many batches were lost. */
  losePower(loses: "none" | "some" | "all"): number {
    const { random } = this.#world;
    const some = random.chance(0.5) ? 0 : random.int(0, this.#unsynced.length);
    const kept = { none: this.#unsynced.length, some, all: 0 }[loses];
    const lost = this.#unsynced.slice(kept).reverse();
    for (const { undo } of lost) for (const [key, value] of undo) this.contents.set(key, value);
    this.#unsynced = [];
    return lost.length;
  }

  /** Returns a way back to the present contents, as when the WAL is damaged here. `isNoticed` says if RocksDB can tell. */
  checkpoint(): (isNoticed: boolean) => void {
    const saved = new Table([...this.contents.keys], [...this.contents.values]);
    return (isNoticed) => {
      this.contents = saved;
      this.#unsynced = [];
      this.#isCutShort = isNoticed;
      this.restores += Number(isNoticed);
    };
  }

  /** Spoils the block that holds `count` keys from that one on. */
  flipBit(index: number, count: number): void {
    const keys = this.contents.keys.slice(index, index + count);
    if (keys.length > 0 && !this.#isSalvaging)
      this.badBlocks.push({ from: keys[0] as string, to: keyAfter(keys.at(-1) as string) });
  }

  /** A compaction is as likely as a reader to be the first to meet a bad block. */
  compactInBackground(): void {
    const opened = this.#opened;
    if (this.badBlocks.length === 0 || opened === undefined) return;
    this.hasFailed = true;
    opened.process.deliver(() => opened.onFailure(new StoreDamage("a compaction failed")));
  }

  open(process: SimProcess, onFailure: (error: Error) => void = () => {}): KeyValueStore {
    const opened = { process, onFailure };
    const isOpen = () => process.alive && this.#opened === opened;
    const isCutShort = () => this.#isCutShort;
    this.#opened = opened;
    this.#isSalvaging = false;
    this.hasFailed = false;
    this.openSnapshots = 0;
    return {
      ...this.#readerOf(this.contents, onFailure),
      get wasCutShort() {
        return isCutShort();
      },
      forgetCut: () => {
        this.#isCutShort = false;
      },
      write: (batch) => this.#write(process, isOpen, batch),
      sync: () => this.#sync(process, isOpen),
      snapshot: () => {
        const copy = new Table([...this.contents.keys], [...this.contents.values]);
        if (isOpen()) this.openSnapshots++;
        return { ...this.#readerOf(copy, onFailure), release: () => void (isOpen() && this.openSnapshots--) };
      },
      pressure: () => this.pressure,
      compact: async () => {},
      reclaim: async () => {},
      close() {},
    };
  }

  /** The disk as a DB server's data directory. */
  storesOf(process: SimProcess): Stores {
    const supersede = (contents: Table) => {
      Object.assign(this, { contents, badBlocks: [], isBeyondRepair: false });
      this.#unsynced = [];
      this.#opened = undefined;
      this.#isCutShort = false;
    };
    return {
      open: (onFailure) => this.open(process, onFailure),
      close: () => {
        this.#opened = undefined;
      },
      hasRoomForAnother: async () => {
        this.#isSalvaging = true;
        this.hasFailed = true;
        await this.beforeSalvage();
        await new Promise<void>((resolve) => process.deliver(resolve));
        return this.hasRoomForAnother;
      },
      replace: async (fill) => {
        if (this.isFull) throw new Error("no space left on device");
        const fresh = new SimDisk(this.#world, this.#typicalSyncMs);
        const result = await fill(fresh.open(process));
        fresh.losePower("all");
        supersede(fresh.contents);
        this.supersededStores++;
        return result;
      },
      abandon: () => {
        supersede(new Table());
        this.#world.count("a store was given up");
        return "the old directory";
      },
      keep: async (name, pieces) => {
        const text = [...pieces].join("");
        await this.#later(
          process,
          100,
          () => this.isHung,
          () => process.alive && this.keptFiles.set(name, text),
        );
        return name;
      },
      hasSuperseded: () => this.supersededStores > 0,
      removeSuperseded: async () => {
        this.supersededStores = 0;
      },
    };
  }

  #readerOf(table: Table, onFailure: (error: Error) => void): KeyValueReader {
    const failIf = (isBad: boolean) => {
      if (!isBad && (!this.failsOnce || this.#isSalvaging)) return;
      this.failsOnce = false;
      const damage = new StoreDamage(isBad ? "block checksum mismatch" : "Input/output error");
      onFailure(damage);
      throw damage;
    };
    const checked = (key: string) => {
      failIf(this.badBlocks.some((block) => isWithin(block, key)));
      return key;
    };
    const scanner = <T>(rows: (range: KeyRange) => Iterable<T>) => {
      const blockIn = (range: KeyRange) => {
        const met = this.badBlocks.filter(
          ({ from, to }) => from < range.to && range.from < to && range.from < range.to,
        );
        return met.sort((a, b) => ((range.reverse ? a.to > b.to : a.from < b.from) ? -1 : 1))[0];
      };
      return function* (range: KeyRange) {
        failIf(false);
        const block = blockIn(range);
        yield* rows(!block ? range : range.reverse ? { ...range, from: block.to } : { ...range, to: block.from });
        if (block) failIf(true);
      };
    };
    return {
      getBytes: (key) => table.getBytes(checked(key)),
      getText: (key) => table.getText(checked(key)),
      scanBytes: scanner((range) => table.scanBytes(range)),
      scanText: scanner((range) => table.scanText(range)),
      scanKeys: scanner((range) => table.scanKeys(range)),
    };
  }

  /** Readers see the batch from the start of the call, or only from its end. */
  #write(process: SimProcess, isOpen: () => boolean, batch: WriteBatch): Promise<void> {
    if (this.isFull) return Promise.reject(new InjectedFailure("no space left on device"));
    const { random } = this.#world;
    const apply = () => {
      const undo = [...batch].map(([key, value]): [string, Stored | undefined] => {
        if (value?.length === 0) throw new Error("an empty value was written");
        return [key, this.contents.set(key, value)];
      });
      this.#unsynced.push({ serial: ++this.#serial, undo });
    };
    const isEarly = random.chance(0.5) && this.pressure !== "stalled";
    if (isEarly && isOpen()) apply();
    const isHeld = () => this.pressure === "stalled";
    return this.#later(process, random.scale(0.02, 1), isHeld, () => !isEarly && isOpen() && apply());
  }

  #sync(process: SimProcess, isOpen: () => boolean): Promise<void> {
    const { random } = this.#world;
    const covered = this.#serial;
    const delayMs = this.#typicalSyncMs * (0.5 + random.next()) * (random.chance(0.02) ? 10 : 1);
    const finish = () => {
      if (isOpen()) this.#unsynced = this.#unsynced.filter(({ serial }) => serial > covered);
    };
    return this.#later(process, delayMs, () => this.isHung, finish);
  }

  #later(process: SimProcess, delayMs: number, isHeld: () => boolean, effect: () => unknown): Promise<void> {
    return new Promise((resolve) => {
      const end = () => {
        if (isHeld() && process.alive) return void this.#world.at(this.#world.nowMs + 50, end);
        effect();
        process.deliver(resolve);
      };
      this.#world.at(this.#world.nowMs + delayMs, end);
    });
  }
}
