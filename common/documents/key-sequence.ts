/**
 * The counting key generators. A collection has one counter, kept in the log of its first shard.
 *
 * Traditional and padded keys never fall below the leader's clock. That keeps them clear of the small numbers that
 * users choose, and of keys that were generated earlier and are now imported again. Uniqueness rests on the counter alone.
 */
import type { KeyOptions } from "../plan/records.ts";

/** The generator's next value after `last`. It has run out if that is not a safe integer. */
export function nextKeyValue(options: KeyOptions, last: number, timestamp: number): number {
  if (options.type !== "autoincrement") return Math.max(last + 1, timestamp);
  const first = Math.max(options.offset, 1);
  return last < first ? first : last + options.increment - ((last - first) % options.increment);
}

export function keyStep(options: KeyOptions): number {
  return options.type === "autoincrement" ? options.increment : 1;
}

export function formatKey(options: KeyOptions, value: number): string {
  return options.type === "padded" ? value.toString(16).padStart(16, "0") : String(value);
}

/** The value at which the generator would have made this key, if it can. */
export function parseKey(options: KeyOptions, key: string): number | undefined {
  const value = options.type === "padded" ? Number.parseInt(key, 16) : Number(key);
  return Number.isSafeInteger(value) && formatKey(options, value) === key ? value : undefined;
}
