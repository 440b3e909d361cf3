import { invariant } from "../../common/errors.ts";
import { type KeyValueReader, keyAfter } from "../../common/storage/key-value.ts";
import { codecOf } from "../../proto/codec.ts";
import type { EpochStart, LogEntry, LogHead } from "../../proto/generated/messages.ts";
import type { Disk, Saver } from "./disk.ts";
import type { CopyKeys } from "./keys.ts";

export const LOG_ENTRY = codecOf("LogEntry");
export const LOG_HEAD = codecOf("LogHead");

/** The stored entries of one copy. It grows and is undone at the end, and is trimmed at the start. */
export class Log implements Saver {
  readonly #disk: Disk;
  readonly #keys: CopyKeys;
  #trimmed: number;
  #trimmedTimestamp: number;
  #position: number;
  #timestamp: number;
  #bytes: number;
  #epochs: readonly EpochStart[];
  #oldestTimestamp: number | undefined;

  constructor(disk: Disk, keys: CopyKeys) {
    this.#disk = disk;
    this.#keys = keys;
    const head = LOG_HEAD.decode(disk.getBytes(keys.head) ?? new Uint8Array());
    this.#trimmed = head.trimmed;
    this.#trimmedTimestamp = head.trimmedTimestamp;
    this.#position = head.position;
    this.#timestamp = head.timestamp;
    this.#bytes = head.bytes;
    this.#epochs = head.epochs;
  }

  get position(): number {
    return this.#position;
  }

  /** No entry's is higher, nor was that of any which has been undone. */
  get timestamp(): number {
    return this.#timestamp;
  }

  get trimmed(): number {
    return this.#trimmed;
  }

  get bytes(): number {
    return this.#bytes;
  }

  get head(): LogHead {
    return {
      trimmed: this.#trimmed,
      trimmedTimestamp: this.#trimmedTimestamp,
      position: this.#position,
      timestamp: this.#timestamp,
      bytes: this.#bytes,
      epochs: this.#epochs,
    };
  }

  /** That of the first entry, of which there must be one. */
  get oldestTimestamp(): number {
    this.#oldestTimestamp ??= this.isLost(this.#trimmed + 1) ? 0 : this.#read(this.#trimmed + 1).entry.timestamp;
    return this.#oldestTimestamp;
  }

  entryAt(position: number): LogEntry | undefined {
    return position > this.#trimmed && position <= this.#position ? this.#read(position).entry : undefined;
  }

  /** Whether the entry lies in a hole. */
  isLost(position: number): boolean {
    const key = this.#keys.entry(position);
    return this.#disk.hasHoleIn({ from: key, to: keyAfter(key) });
  }

  /** That of the last entry at or below the timestamp, or else the one before the first. */
  lastPositionAt(timestamp: number): number {
    if (timestamp >= this.#timestamp) return this.#position;
    // Most readers are near the end, so the search gallops back from there.
    let [low, high] = [this.#position, this.#position];
    const isLater = (position: number): boolean => this.#read(position).entry.timestamp > timestamp;
    for (let step = 1; low > this.#trimmed && isLater(low); step *= 4)
      [low, high] = [Math.max(this.#trimmed, low - step), low - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (isLater(middle)) high = middle - 1;
      else low = middle;
    }
    return low;
  }

  /** Encoded entries from `position + 1`: at least one if there is any, and no more once `maxBytes` are reached. */
  encodedAfter(position: number, maxBytes: number): Uint8Array[] {
    invariant(position >= this.#trimmed, "trimmed entries are not read");
    const range = { from: this.#keys.entry(position + 1), to: this.#keys.entry(this.#position + 1) };
    const entries: Uint8Array[] = [];
    let bytes = 0;
    for (const { value } of this.#disk.scanBytes(range)) {
      entries.push(value);
      bytes += value.length;
      if (bytes >= maxBytes) break;
    }
    return entries;
  }

  append({ epoch, position, timestamp }: LogEntry, encoded: Uint8Array): void {
    const lastEpoch = this.#epochs.at(-1)?.epoch ?? 0;
    invariant(position === this.#position + 1 && epoch >= lastEpoch, "a log has no gaps, and its epochs rise");
    if (epoch > lastEpoch) this.#epochs = [...this.#epochs, { epoch, position }];
    this.#position = position;
    this.#timestamp = Math.max(this.#timestamp, timestamp);
    this.#bytes += encoded.length;
    this.#disk.put(this.#keys.entry(position), encoded);
    this.#disk.countEntry();
    this.#disk.saveWithBatch(this);
  }

  removeLast(): LogEntry {
    const entry = this.#remove(this.#position);
    this.#position--;
    this.#epochs = this.#epochs.filter(({ position }) => position <= this.#position);
    return entry;
  }

  /** Returns the size of the entry that went. */
  removeFirst(): number {
    const before = this.#bytes;
    const first = this.#trimmed + 1;
    this.#trimmedTimestamp = this.isLost(first) ? this.#removeLost() : this.#remove(first).timestamp;
    this.#trimmed++;
    this.#disk.forgetHolesIn({ from: this.#keys.entries, to: this.#keys.entry(first + 1) });
    if ((this.#epochs[1]?.position ?? Number.POSITIVE_INFINITY) <= this.#trimmed) this.#epochs = this.#epochs.slice(1);
    return before - this.#bytes;
  }

  save(): void {
    this.#disk.put(this.#keys.head, this.#position === 0 ? undefined : LOG_HEAD.encode(this.head));
  }

  #remove(position: number): LogEntry {
    const { entry, bytes } = this.#read(position);
    this.#bytes -= bytes;
    this.#oldestTimestamp = undefined;
    this.#disk.put(this.#keys.entry(position), undefined);
    this.#disk.saveWithBatch(this);
    return entry;
  }

  /** Its size and timestamp are unknown, so this takes the average of the one, and returns a bound on the other. */
  #removeLost(): number {
    this.#bytes -= Math.floor(this.#bytes / (this.#position - this.#trimmed));
    this.#oldestTimestamp = undefined;
    this.#disk.saveWithBatch(this);
    return this.#timestamp;
  }

  #read(position: number): { entry: LogEntry; bytes: number } {
    return readEntry(this.#disk, this.#keys, position);
  }
}

export function readEntry(
  reader: KeyValueReader,
  keys: CopyKeys,
  position: number,
): { entry: LogEntry; bytes: number } {
  const encoded = reader.getBytes(keys.entry(position));
  invariant(encoded !== undefined, "a log holds every entry in its extent");
  return { entry: LOG_ENTRY.decode(encoded), bytes: encoded.length };
}
