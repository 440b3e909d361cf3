/**
 * What the optimizer knows about a collection's contents. Shards take samples, coordinators [merge](samples.ts) and cache
 * them, and an `Estimator` answers the optimizer's questions from the result.
 *
 * Values appear as index keys (`encodeIndexValue`), so one comparison of strings serves every type, and the range of
 * an index is also a range of a histogram.
 */
import { fnv1a } from "../../common/fnv.ts";
import { KiB } from "../../common/limits.ts";
import type { CollectionId, IndexId } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { weigh } from "../functions/cost.ts";
import type { IndexRange } from "../storage.ts";

export interface CollectionStatistics {
  readonly documents: number;
  /** The mean length of a document's text. */
  readonly documentBytes: number;
  /** The share of the documents that may lie past the end of a histogram: the sample missed them, or they came later. */
  readonly unseenShare: number;
  /** The lists of paths whose values are also known in combination: the leading fields of each compound index. */
  readonly combinations: readonly (readonly string[])[];
  /** Of one path, or of one of `combinations`. `undefined` if that was not sampled. */
  distributionOf(paths: readonly string[]): Distribution | undefined;
  /** Of those that queries can read. */
  readonly indexes: ReadonlyMap<IndexId, { readonly entries: number; readonly distinct: number }>;
}

/** A collection is absent while nothing is known about it. */
export interface Statistics {
  get(collection: CollectionId): CollectionStatistics | undefined;
}

/** How the values of a path are spread. Shares are of the documents, so for `tags[*]` they may add up to over 1. */
export interface Distribution {
  readonly distinct: number;
  /** The values that are clearly more common than the rest, each with its share. */
  readonly frequent: ReadonlyMap<string, number>;
  /** The share of all other values together. */
  readonly otherShare: number;
  /** Ascending. As many of the other values lie between any two neighbours. */
  readonly histogram: readonly string[];
}

/** The bytes of a value that count for estimates. Strings that differ only after them are taken to be close. */
const SIGNIFICANT_BYTES = 6;

const LONGEST_KEY = 80;
const LONGEST_TEXT = 1000;
const HEAVIEST_VALUE = 4 * KiB;

/** For one value, or for a combination. A long key keeps its start, which orders it, and a hash, which tells it apart. */
export function statisticsKey(...values: readonly Value[]): string {
  let key = "";
  for (const value of values) key += encodeIndexValue(standInFor(value));
  return key.length <= LONGEST_KEY ? key : key.slice(0, LONGEST_KEY) + fnv1a(key).toString(36);
}

/** Of the same type, and quick to encode. */
function standInFor(value: Value): Value {
  if (typeof value === "string" && value.length > LONGEST_TEXT)
    return value.slice(0, LONGEST_TEXT / 2) + value.slice(-LONGEST_TEXT / 2);
  const weight = typeof value === "object" ? weigh(value) : 0;
  return weight <= HEAVIEST_VALUE ? value : Array.isArray(value) ? [weight] : { weight };
}

/** The share of the documents that have one given value. Without `key`, the mean over all values. */
export function shareOfValue({ distinct, frequent, otherShare }: Distribution, key?: string): number {
  if (key !== undefined) return frequent.get(key) ?? otherShare / Math.max(1, distinct - frequent.size);
  let total = otherShare;
  for (const share of frequent.values()) total += share;
  return total / Math.max(1, distinct);
}

/** The share of the documents that have a value in the range. */
export function shareOfRange({ frequent, otherShare, histogram }: Distribution, { from, to }: IndexRange): number {
  if (from >= to) return 0;
  let total = otherShare * (rankIn(histogram, to) - rankIn(histogram, from));
  for (const [key, share] of frequent) if (from <= key && key < to) total += share;
  return total;
}

/** From 0 to 1: how much of the histogram lies below the key. Within a bucket, values are taken to be spread evenly. */
function rankIn(histogram: readonly string[], key: string): number {
  let above = 0;
  for (let end = histogram.length; above < end; ) {
    const middle = (above + end) >> 1;
    if ((histogram[middle] as string) < key) above = middle + 1;
    else end = middle;
  }
  if (above === 0 || above === histogram.length) return Math.sign(above);
  const [low, high] = [histogram[above - 1] as string, histogram[above] as string];
  let common = 0;
  while (common < low.length && low[common] === high[common]) common++;
  const numberOf = (text: string): number => {
    let number = 0;
    for (let at = common; at < common + SIGNIFICANT_BYTES; at++) number = number * 256 + (text.charCodeAt(at) || 0);
    return number;
  };
  const within = (numberOf(key) - numberOf(low)) / (numberOf(high) - numberOf(low) || 1);
  return (above - 1 + within) / (histogram.length - 1);
}
