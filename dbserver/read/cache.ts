/**
 * Keeps the documents and short index lists that queries have read, and knows since when each has been as it is.
 *
 * The cache follows the log. Applying an entry drops just the items that it touches, and notes its timestamp for each
 * of them, cached or not. So a write costs the cache one item, and not a shard.
 *
 * Invariant: an item in the cache is what the copy holds now, and `changedAt` is never below the timestamp of the last
 * entry that changed it. If that is at or below a snapshot's timestamp, the item is also what that snapshot shows:
 *
 *   10  alice is written      a reader at 20 is served from the cache, or from the store as it is now
 *   30  bob is written        a reader at 20 is still served alice so, but needs a GroupSnapshot for bob
 *
 * Whatever is not an ordinary change (a truncate, an undo, a new index, a drop) ends the shard's cache. The next one
 * takes everything to have changed at the shard's last change.
 */
import { keyOf } from "../../common/documents/stored.ts";
import { fnv1a } from "../../common/fnv.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { counter, gauge, type Metric } from "../../common/monitoring/metric.ts";
import type { IndexId } from "../../common/plan/records.ts";
import { prefixRange } from "../../common/storage/key-value.ts";
import { CUT_BYTES } from "../indexes/entries.ts";
import type { Copy } from "../storage/copy.ts";
import type { Disk } from "../storage/disk.ts";
import type { Shard, ShardObserver } from "../storage/shard.ts";
import { ENTRIES_END, type StoredIndex } from "../storage/stored-index.ts";
import { ListLoader } from "./list-loader.ts";
import { ValueFilter } from "./value-filter.ts";

const DEFAULT_CAPACITY_BYTES = 64 * MiB;
/** What V8 takes for an entry of a map, and for the headers of two strings. */
const ITEM_BYTES = 96;
const LONGEST_DOCUMENT = 4 * KiB;
const MOST_ROWS = 256;
const LONGEST_LIST = 64 * KiB;
/** About what an entry takes in a list, and what loading leaves free for the items that readers ask for. */
const LOADED_ENTRY_BYTES = 128;
const SPARED_BYTES = 4 * MiB;
/** Of the capacity. */
const FILTERS_SHARE = 1 / 4;
/** Items share these, so one may seem to have changed when another did. That only makes its reader take longer. */
const CHANGE_SLOTS = 2 ** 16;

/** Stands for a list that is not worth reading at once. It may outlast the list, since its reader scans the index. */
const TOO_LONG = "\0";
const WIDE_CHARACTER = /[^\0-\xff]/;

/** How the rows of an index that have the same values are kept: as one text, which costs the garbage collector little. */
export type ListFormat = (rows: readonly string[]) => string;

/** What one reader has had from the cache, and may yet add to it. */
export interface CacheUse {
  hits: number;
  misses: number;
  /** How many more items it may add. A long scan would otherwise push out all that others use. */
  fills: number;
}

/** One for each server. When the young items fill half of it, the old ones go. An item that is used is made young. */
export class ReadCache {
  /** Look-ups of documents and lists. */
  hits = 0;
  misses = 0;
  readonly disk: Disk;
  readonly changes = new Float64Array(CHANGE_SLOTS);
  readonly #capacityBytes: number;
  readonly #shards = new Set<ShardCache>();
  #youngBytes = 0;
  #oldBytes = 0;
  #filterBytes = 0;

  constructor(disk: Disk, capacityBytes = DEFAULT_CAPACITY_BYTES) {
    this.disk = disk;
    this.#capacityBytes = capacityBytes;
  }

  /** An upper bound. */
  get bytes(): number {
    return this.#youngBytes + this.#oldBytes + this.#filterBytes;
  }

  metrics(): Metric[] {
    return [
      gauge("zutano_read_cache_bytes", "What the read cache holds, at most.", this.bytes),
      gauge("zutano_read_cache_limit_bytes", "What the read cache may hold.", this.#capacityBytes),
      counter("zutano_read_cache_hits_total", "Documents and index lists that the read cache had.", this.hits),
      counter("zutano_read_cache_misses_total", "Those that it had to read from the store.", this.misses),
    ];
  }

  /** `copy` must be the one that this server now has of its group. */
  of(copy: Copy, shard: Shard): ShardCache {
    if (shard.observer instanceof ShardCache) return shard.observer;
    const cache = new ShardCache(this, shard, Math.min(shard.state.revision, copy.log.timestamp));
    this.#shards.add(cache);
    shard.observer = cache;
    return cache;
  }

  /** What can be added before anything must go. */
  get freeBytes(): number {
    return this.#oldBytes > 0 ? 0 : (this.#capacityBytes - this.#filterBytes) / 2 - this.#youngBytes;
  }

  forget(cache: ShardCache): void {
    this.#shards.delete(cache);
  }

  /** For an item that has been added, or with a negative size, removed. */
  charge(bytes: number): void {
    this.#youngBytes += bytes;
    if (2 * this.#youngBytes + this.#filterBytes < this.#capacityBytes && this.bytes < this.#capacityBytes) return;
    [this.#oldBytes, this.#youngBytes] = [this.#youngBytes, 0];
    for (const cache of this.#shards) cache.age();
  }

  /** Says whether there was room. With a negative size, it gives the room back. */
  chargeFilter(bytes: number): boolean {
    if (this.#filterBytes + bytes > FILTERS_SHARE * this.#capacityBytes) return false;
    this.#filterBytes += bytes;
    if (bytes > 0) this.charge(0);
    return true;
  }
}

export class ShardCache implements ShardObserver {
  /** The timestamp of the last entry that changed anything in the shard. */
  lastChange: number;
  hasEnded = false;
  readonly #server: ReadCache;
  readonly #shard: Shard;
  /** No change before this was noted. */
  readonly #began: number;
  readonly #documents: Items;
  readonly #indexes = new Map<IndexId, IndexCache>();

  constructor(server: ReadCache, shard: Shard, lastChange: number) {
    this.#server = server;
    this.#shard = shard;
    this.#began = lastChange;
    this.lastChange = lastChange;
    this.#documents = new Items(server);
    for (const index of shard.indexes)
      if (index.isComplete) this.#indexes.set(index.definition.id, new IndexCache(server, index));
  }

  /** `item` is a document's key, or the encoded values of an index's entries. */
  changedAt(item: string): number {
    const noted = this.#server.changes[this.#slotOf(item)] as number;
    return Math.min(Math.max(noted, this.#began), this.lastChange);
  }

  /** The stored text, or "" if there is none. */
  document(key: string, use: CacheUse): string {
    const known = this.#documents.get(key);
    if (known !== undefined) {
      this.#server.hits++;
      return known;
    }
    this.#server.misses++;
    const text = this.#shard.document(key);
    // The caller's key may be a slice of a long text, which it would keep alive.
    if (text !== "" && text.length <= LONGEST_DOCUMENT && use.fills-- > 0) this.#documents.set(keyOf(text), text);
    return text;
  }

  /** The entries that have these encoded values. `undefined` if they must be scanned for. */
  list(index: IndexId, values: string, format: ListFormat, use: CacheUse): string | undefined {
    const list = values.length < CUT_BYTES ? this.#indexes.get(index)?.list(values, format, use) : undefined;
    return list === TOO_LONG ? undefined : list;
  }

  documentChanged(key: string, timestamp: number): void {
    this.lastChange = timestamp;
    this.#noteChange(key);
    this.#documents.delete(key);
  }

  entryChanged(index: IndexId, values: string, isAdded: boolean): void {
    if (values.length >= CUT_BYTES) return;
    this.#noteChange(values);
    this.#indexes.get(index)?.entryChanged(values, isAdded);
  }

  end(): void {
    this.hasEnded = true;
    this.#server.forget(this);
    for (const index of this.#indexes.values()) index.dropFilter();
  }

  age(): void {
    this.#documents.age();
    for (const index of this.#indexes.values()) index.age();
  }

  #noteChange(item: string): void {
    const { changes } = this.#server;
    const slot = this.#slotOf(item);
    changes[slot] = Math.max(changes[slot] as number, this.lastChange);
  }

  #slotOf(item: string): number {
    return (fnv1a(item) + this.#shard.id) & (CHANGE_SLOTS - 1);
  }
}

/** An equality on all shards finds nothing on most. A filter answers that without a list for each absent value. */
class IndexCache {
  readonly #server: ReadCache;
  readonly #index: StoredIndex;
  readonly #lists = new Map<ListFormat, Items>();
  readonly #loaders = new Map<ListFormat, ListLoader | undefined>();
  #filter: ValueFilter | undefined;
  #isFilterUsed = false;
  #emptyReads = 0;

  constructor(server: ReadCache, index: StoredIndex) {
    this.#server = server;
    this.#index = index;
  }

  list(values: string, format: ListFormat, use: CacheUse): string {
    let lists = this.#lists.get(format);
    if (lists === undefined) {
      lists = new Items(this.#server);
      this.#lists.set(format, lists);
    }
    this.#isFilterUsed = true;
    const known = this.#filter?.excludes(values) ? "" : lists.get(values);
    if (known !== undefined) {
      if (known === TOO_LONG) return known;
      use.hits++;
      this.#server.hits++;
      return known;
    }
    this.#server.misses++;
    const list = this.#read(values, format);
    if (list !== TOO_LONG) use.misses++;
    if (use.fills-- > 0) lists.set(values, list);
    if (list === "") this.#workOnFilter();
    else if (list !== TOO_LONG) this.#loadMore(lists, format);
    return list;
  }

  entryChanged(values: string, isAdded: boolean): void {
    for (const lists of this.#lists.values()) if (!isAdded || lists.peek(values) !== TOO_LONG) lists.delete(values);
    if (isAdded) this.#filter?.add(values);
    if (this.#filter?.isCrowded) this.dropFilter();
  }

  age(): void {
    for (const lists of this.#lists.values()) lists.age();
    if (!this.#isFilterUsed) this.dropFilter();
    this.#isFilterUsed = false;
  }

  dropFilter(): void {
    this.#server.chargeFilter(-(this.#filter?.bytes ?? 0));
    this.#filter = undefined;
    this.#emptyReads = 0;
  }

  #read(values: string, format: ListFormat): string {
    const from = this.#index.prefix + values;
    const rows: string[] = [];
    let length = 0;
    for (const { value } of this.#server.disk.scanText({ from, to: from + ENTRIES_END, fillsCache: true })) {
      length += value.length;
      if (rows.push(value) > MOST_ROWS || length > LONGEST_LIST) return TOO_LONG;
    }
    return format(rows);
  }

  /** While there is room to spare, each miss pays for a step of loading the whole index. */
  #loadMore(lists: Items, format: ListFormat): void {
    const { disk, freeBytes } = this.#server;
    if (!this.#loaders.has(format)) {
      const fits =
        this.#index.entries * LOADED_ENTRY_BYTES < freeBytes && !disk.hasHoleIn(prefixRange(this.#index.prefix));
      this.#loaders.set(format, fits ? new ListLoader(this.#index, MOST_ROWS) : undefined);
    }
    if (freeBytes < SPARED_BYTES) return;
    for (const [values, rows] of this.#loaders.get(format)?.step(disk) ?? []) {
      const isShort = values.length < CUT_BYTES && rows.reduce((sum, { length }) => sum + length, 0) <= LONGEST_LIST;
      if (isShort && lists.peek(values) === undefined) lists.set(values, format(rows));
    }
  }

  /** The reads that it would have saved pay for the filter, a step each, so one that is seldom needed is never made. */
  #workOnFilter(): void {
    const { entries, prefix } = this.#index;
    const { disk } = this.#server;
    const isDue = this.#filter === undefined && ++this.#emptyReads >= ValueFilter.readsWorthOne(entries);
    // Its scan would run into the hole, and fail a reader that wants nothing from there.
    if (isDue && !disk.hasHoleIn(prefixRange(prefix)) && this.#server.chargeFilter(ValueFilter.bytesFor(entries)))
      this.#filter = new ValueFilter(this.#index);
    this.#filter?.buildOn(disk);
  }
}

/** Texts by key, in two generations. */
class Items {
  readonly #server: ReadCache;
  #young = new Map<string, string>();
  #old = new Map<string, string>();

  constructor(server: ReadCache) {
    this.#server = server;
  }

  peek(key: string): string | undefined {
    return this.#young.get(key) ?? this.#old.get(key);
  }

  get(key: string): string | undefined {
    const young = this.#young.get(key);
    if (young !== undefined) return young;
    const old = this.#old.get(key);
    // The copy is for a key that is a slice of a long text, which it would keep alive.
    if (old !== undefined) this.set(structuredClone(key), old);
    return old;
  }

  set(key: string, text: string): void {
    this.#young.set(key, text);
    this.#server.charge(bytesOf(key, text));
  }

  delete(key: string): void {
    const young = this.#young.get(key);
    this.#old.delete(key);
    if (young === undefined) return;
    this.#young.delete(key);
    this.#server.charge(-bytesOf(key, young));
  }

  age(): void {
    [this.#old, this.#young] = [this.#young, new Map()];
  }
}

function bytesOf(key: string, text: string): number {
  return ITEM_BYTES + key.length + text.length * (WIDE_CHARACTER.test(text) ? 2 : 1);
}
