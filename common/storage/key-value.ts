/**
 * An ordered key-value store: RocksDB in a server, a sorted map in the simulator.
 *
 * A key is a string with one byte per character, so JavaScript's `<` orders keys as the store does.
 */
export interface KeyValueStore extends KeyValueReader {
  /** Opening it met a damaged record, so it lacks that write and all later ones, synced or not. */
  readonly wasCutShort?: boolean;
  /** Applies all of the batch or none. It then survives the death of the process, but not yet a loss of power. */
  write(batch: WriteBatch): void;
  /** Resolves once every earlier write survives a loss of power. */
  sync(): Promise<void>;
  snapshot(): KeyValueSnapshot;
  /** Frees the space of deleted values now; that of large ones only if `thorough`. Closing the store ends it. */
  compact(thorough: boolean): Promise<void>;
  close(): void;
}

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
}

export function prefixRange(prefix: string): KeyRange {
  const stem = prefix.replace(/\xff+$/, "");
  return { from: prefix, to: stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1) };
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

export const NUMBER_KEY_LENGTH = 6;

export function numberAt(key: string, offset: number): number {
  let value = 0;
  for (let i = 0; i < NUMBER_KEY_LENGTH; i++) value = value * 256 + key.charCodeAt(offset + i);
  return value;
}
