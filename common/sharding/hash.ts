/**
 * From shard keys to a shard. The hash decides where every stored document lives, so it is part of the storage
 * format and can never change: CRC-32 of the values' canonical text, then MurmurHash3's finalizer, which spreads
 * CRC's regular patterns over all bits.
 */
import { crc32 } from "node:zlib";
import type { ShardRecord } from "../plan/records.ts";
import { significantLength, significantNames } from "../values/order.ts";
import { isObject, type Value } from "../values/value.ts";

export const HASH_SPACE = 2 ** 32;

export function hashValues(values: readonly Value[]): number {
  let hash = crc32(values.length === 1 ? hashText(values[0] ?? null) : values.map(hashText).join("\0"));
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function hashText(value: Value): string {
  return typeof value === "string" ? value : canonicalText(significantPart(value));
}

/** AQL takes `[1, null]` to equal `[1]`, and `{ a: null }` to equal `{}`. A filter must find either in one shard. */
export function significantPart(value: Value): Value {
  if (Array.isArray(value)) return value.slice(0, significantLength(value)).map(significantPart);
  if (!isObject(value)) return value;
  return Object.fromEntries(significantNames(value).map((name) => [name, significantPart(value[name] as Value)]));
}

/** The same text for equal values: attributes in order, and whole numbers in full however they are held. */
export function canonicalText(value: Value): string {
  if (Array.isArray(value)) return `[${value.map(canonicalText).join(",")}]`;
  if (isObject(value)) {
    const members = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
    return `{${members.map(([name, member]) => `${JSON.stringify(name)}:${canonicalText(member)}`).join(",")}}`;
  }
  if (typeof value === "bigint" || Number.isInteger(value)) return BigInt(value as number).toString();
  return JSON.stringify(value);
}

/** Where each of so many equal ranges begins. */
export function firstHashOf(index: number, count: number): number {
  return Math.ceil((HASH_SPACE * index) / count);
}

/** Those of `others` that have hashes in common with the shard at `index` of `shards`. */
export function overlapping(
  shards: readonly ShardRecord[],
  index: number,
  others: readonly ShardRecord[],
): ShardRecord[] {
  const [first, end] = [shards[index]?.firstHash ?? 0, shards[index + 1]?.firstHash ?? HASH_SPACE];
  return others.filter(({ firstHash }, i) => firstHash < end && (others[i + 1]?.firstHash ?? HASH_SPACE) > first);
}

export function shardAt(shards: readonly ShardRecord[], hash: number): ShardRecord {
  let low = 0;
  let high = shards.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if ((shards[middle] as ShardRecord).firstHash <= hash) low = middle;
    else high = middle - 1;
  }
  return shards[low] as ShardRecord;
}
