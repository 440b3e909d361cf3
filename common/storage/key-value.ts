/**
 * An ordered key-value store: RocksDB in a server, a sorted map in the simulator.
 *
 * A key is a string with one byte per character, so JavaScript's `<` orders keys as the store does.
 */
export interface KeyValueStore extends KeyValueReader {
  /** An opening met a damaged record, so it lacks that write and all later ones, synced or not. */
  readonly wasCutShort: boolean;
  /** Until this is called, each later opening says so again. Call it once the consequences are stored. */
  forgetCut(): void;
  /**
   * Applies all of the batch or none. Once that resolves, the batch survives the death of the process, but not yet a
   * loss of power. Until then, readers may see it or not. Only one write may be under way.
   */
  write(batch: WriteBatch): Promise<void>;
  /** Resolves once every write that has ended survives a loss of power. */
  sync(): Promise<void>;
  snapshot(): KeyValueSnapshot;
  pressure(): WritePressure;
  /** Frees the space of deleted values now; that of large ones only if `thorough`. Closing the store ends it. */
  compact(thorough: boolean): Promise<void>;
  /** Frees the space of a range whose keys have all been deleted, at a cost that is in proportion to that space. */
  reclaim(range: KeyRange): Promise<void>;
  close(): void;
}

/** How the store's background work keeps up with writes: well, so badly that it will soon stall them, or it has. */
export type WritePressure = "none" | "rising" | "stalled";

/** The store's files are damaged, or the device cannot read them. Any call of a store may fail with this. */
export class StoreDamage extends Error {}

/** New values by key; `undefined` deletes. Text is stored as UTF-8. Values are never empty. */
export type WriteBatch = ReadonlyMap<string, string | Uint8Array | undefined>;

export interface KeyValueReader {
  getBytes(key: string): Uint8Array | undefined;
  getText(key: string): string | undefined;
  /** Callers finish or abandon a scan within one turn of the event loop. */
  scanBytes(range: KeyRange): Iterable<Row<Uint8Array>>;
  scanText(range: KeyRange): Iterable<Row<string>>;
  scanKeys(range: KeyRange): Iterable<string>;
}

export interface KeyValueSnapshot extends KeyValueReader {
  release(): void;
}

export interface Row<V> {
  readonly key: string;
  readonly value: V;
}

/** The keys in [from, to), in descending order if `reverse`. */
export interface KeyRange {
  readonly from: string;
  readonly to: string;
  readonly reverse?: boolean;
  /** What is read is worth caching, as a point read's is. A long scan would push out all that others use. */
  readonly fillsCache?: boolean;
  /** Gives a row's key from its text. A scan of texts then need not decode the keys that nobody asks for. */
  readonly keyOf?: (text: string) => string;
}

/** A row whose key is worked out if it is asked for. */
export class KeyedByText implements Row<string> {
  readonly value: string;
  readonly #keyOf: (text: string) => string;

  constructor(value: string, keyOf: (text: string) => string) {
    this.value = value;
    this.#keyOf = keyOf;
  }

  get key(): string {
    return this.#keyOf(this.value);
  }
}

export function prefixRange(prefix: string): KeyRange {
  const stem = prefix.replace(/\xff+$/, "");
  return { from: prefix, to: stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1) };
}

export function isWithin({ from, to }: KeyRange, key: string): boolean {
  return key >= from && key < to;
}

/** In ascending order, with those that overlap made into one, and those too whose gap may be bridged. */
export function joinRanges(ranges: readonly KeyRange[], mayBridge = (_gap: KeyRange) => false): KeyRange[] {
  const joined: KeyRange[] = [];
  for (const { from, to } of ranges.toSorted((a, b) => (a.from < b.from ? -1 : 1))) {
    const last = joined.at(-1);
    if (last === undefined || (last.to < from && !mayBridge({ from: last.to, to: from }))) joined.push({ from, to });
    else if (last.to < to) joined.splice(-1, 1, { from: last.from, to });
  }
  return joined;
}

/** The least key above `key`. */
export function keyAfter(key: string): string {
  return `${key}\0`;
}

/** A whole number below 2^48 as six big-endian bytes, which sort as the numbers do. */
export function numberKey(value: number): string {
  const high = Math.floor(value / 0x1000000);
  const low = value % 0x1000000;
  return String.fromCharCode(high >>> 16, (high >>> 8) & 255, high & 255, low >>> 16, (low >>> 8) & 255, low & 255);
}

const NUMBER_KEY_LENGTH = 6;

export function numberAt(key: string, offset: number): number {
  let value = 0;
  for (let i = 0; i < NUMBER_KEY_LENGTH; i++) value = value * 256 + key.charCodeAt(offset + i);
  return value;
}
