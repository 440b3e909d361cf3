/** Makes a collection's statistics from the samples of its shards. */
import type { IndexId, IndexRecord } from "../../common/plan/records.ts";
import { isExpanded } from "../../indexes/fields.ts";
import { type CollectionStatistics, type Distribution, statisticsKey } from "./statistics.ts";

/** What a shard knows exactly, or keeps up with every write. */
export interface ShardCounts {
  readonly documents: number;
  readonly bytes: number;
  readonly indexes: readonly IndexCounts[];
}

interface IndexCounts {
  readonly id: IndexId;
  readonly entries: number;
  readonly leastDistinct: number;
  readonly mostDistinct: number;
}

export interface ShardSample extends ShardCounts {
  /** How many documents were looked at. */
  readonly sampled: number;
  /** Each has the different values at some paths, how often each was seen, and how many documents it stands for. */
  readonly columns: readonly {
    readonly paths: readonly string[];
    readonly keys: readonly string[];
    readonly counts: readonly number[];
    readonly weights: readonly number[];
  }[];
}

/** All that the samples tell. It stays in use while the counts move on a little. */
export interface MergedSample {
  /** How many documents there were, and how many of them were looked at. */
  readonly documents: number;
  readonly sampled: number;
  readonly combinations: readonly (readonly string[])[];
  readonly distributions: ReadonlyMap<string, Distribution>;
  /** The different values of each index, over its entries. */
  readonly selectivities: ReadonlyMap<IndexId, number>;
}

interface Tally {
  count: number;
  weight: number;
}

const MOST_COLUMNS = 256;
const MOST_FREQUENT = 100;
const BUCKETS = 100;
/** A value is frequent if it was seen this many standard deviations more often than the rest were on average. */
const FREQUENT_DEVIATIONS = 4;

const NULL_KEY = statisticsKey(null);

function nameOf(paths: readonly string[]): string {
  return paths.length === 1 ? (paths[0] as string) : JSON.stringify(paths);
}

/** `shards` may be only some of the collection's. `scale` is how many there are for each of those. */
export function statisticsFrom(sample: MergedSample, shards: readonly ShardCounts[], scale = 1): CollectionStatistics {
  const documents = sumOf(shards, (shard) => shard.documents);
  const indexes = [...sample.selectivities].map(([id, selectivity]) => {
    const entries = scale * sumOf(countsOf(shards, id), (counts) => counts.entries);
    return [id, { entries, distinct: entries * selectivity }] as const;
  });
  return {
    documents: Math.round(scale * documents),
    documentBytes: sumOf(shards, (shard) => shard.bytes) / Math.max(1, documents),
    unseenShare: 1 / (sample.sampled + 1) + Math.max(0, documents - sample.documents) / Math.max(1, documents),
    combinations: sample.combinations,
    distributionOf: (paths) => sample.distributions.get(nameOf(paths)),
    indexes: new Map(indexes),
  };
}

/** Yields after each column. `placingPath` is one whose value decides a document's shard. */
export function* mergeSamples(
  shards: readonly ShardSample[],
  indexes: readonly IndexRecord[],
  placingPath?: string,
): Generator<undefined, MergedSample> {
  const columns = new Map<string, ShardSample["columns"][number][]>();
  for (const column of shards.flatMap((shard) => shard.columns)) {
    const name = nameOf(column.paths);
    if (!columns.has(name) && columns.size < MOST_COLUMNS) columns.set(name, []);
    columns.get(name)?.push(column);
  }
  const documents = sumOf(shards, (shard) => (shard.sampled > 0 ? shard.documents : 0));
  const sampled = sumOf(shards, (shard) => shard.sampled);
  const distributions = new Map<string, Distribution>();
  const combinations: (readonly string[])[] = [];
  for (const [name, parts] of sampled > 0 ? columns : []) {
    const paths = parts[0]?.paths ?? [];
    const tallies = new Map<string, Tally>();
    for (const { keys, counts, weights } of parts)
      for (const [i, key] of keys.entries()) add(tallies, key, counts[i] as number, weights[i] as number);
    // A document that lacks an attribute has null there.
    const lacking = sampled - sumOf(tallies.values(), ({ count }) => count);
    if (lacking > 0 && !paths.some(isExpanded))
      add(tallies, NULL_KEY, lacking, Math.max(lacking, documents - sumOf(tallies.values(), ({ weight }) => weight)));
    const index = indexes.find(({ fields, sparse }) => !sparse && nameOf(fields) === name);
    const counts = index ? countsOf(shards, index.id) : [];
    const areApart = counts.length > 1 && paths.includes(placingPath ?? "");
    distributions.set(name, distributionOf(tallies, documents, areApart ? [addedUp(counts)] : counts));
    if (paths.length > 1) combinations.push(paths);
    yield;
  }
  const selectivities = indexes.map((index) => {
    const distribution = distributions.get(nameOf(index.fields));
    return [index.id, selectivityOf(index, distribution, countsOf(shards, index.id))] as const;
  });
  return { documents, sampled, combinations, distributions, selectivities: new Map(selectivities) };
}

function add(tallies: Map<string, Tally>, key: string, count: number, weight: number): void {
  const tally = tallies.get(key) ?? { count: 0, weight: 0 };
  tally.count += count;
  tally.weight += weight;
  tallies.set(key, tally);
}

/** `indexed` has each shard's counts for an index of just these values, if there is one. */
function distributionOf(tallies: Map<string, Tally>, documents: number, indexed: readonly IndexCounts[]): Distribution {
  const byCount = [...tallies].sort(([, a], [, b]) => b.count - a.count);
  const frequent = byCount.splice(0, countFrequent(byCount.map(([, tally]) => tally)));
  const others = byCount.map(([, tally]) => tally);
  const otherWeight = sumOf(others, ({ weight }) => weight);
  const estimate = frequent.length + estimateDistinct(others);
  const isExact =
    Math.abs(estimate - tallies.size) < 1 / 2 &&
    [...tallies.values()].every(({ count, weight }) => weight < count + 1 / 2);
  return {
    distinct: isExact ? tallies.size : Math.max(tallies.size, Math.round(withinCounts(estimate, indexed))),
    frequent: new Map(frequent.map(([key, { weight }]) => [key, weight / documents])),
    otherShare: otherWeight / documents,
    histogram: histogramOf(
      byCount.sort(([a], [b]) => (a < b ? -1 : 1)),
      otherWeight,
    ),
  };
}

/** How many of the tallies, which are in descending order, are worth keeping by name. */
function countFrequent(tallies: readonly Tally[]): number {
  // If each value was seen again and again, there are hardly any others, and one that is not listed is rare.
  if (tallies.length <= MOST_FREQUENT && tallies.every(({ count }) => count > 1)) return tallies.length;
  let seen = sumOf(tallies, ({ count }) => count);
  let frequent = 0;
  // The last that stands out decides, since values that are all very common hide each other.
  for (let i = 0; i < Math.min(MOST_FREQUENT, tallies.length - 1); i++) {
    const { count } = tallies[i] as Tally;
    seen -= count;
    const mean = seen / (tallies.length - i - 1);
    if (count > mean + FREQUENT_DEVIATIONS * Math.sqrt(mean)) frequent = i + 1;
  }
  return frequent;
}

/** Haas and Stokes's Duj1: the more values were seen just once, the more were not seen at all. */
function estimateDistinct(tallies: readonly Tally[]): number {
  const seen = sumOf(tallies, ({ count }) => count);
  const all = Math.max(
    seen,
    sumOf(tallies, ({ weight }) => weight),
  );
  const seenOnce = tallies.filter(({ count }) => count === 1).length;
  return seen === 0 ? 0 : (seen * tallies.length) / (seen - seenOnce + (seenOnce * seen) / all);
}

/** No sample can bound the values that it missed, but an index can. Its shards may all have the same ones, or none in common. */
function withinCounts(distinct: number, shards: readonly IndexCounts[]): number {
  if (shards.length === 0) return distinct;
  const least = shards.reduce((most, { leastDistinct }) => Math.max(most, leastDistinct), 0);
  return Math.min(
    Math.max(distinct, least),
    sumOf(shards, ({ mostDistinct }) => mostDistinct),
  );
}

/** For shards that have no value in common. */
function addedUp(shards: readonly IndexCounts[]): IndexCounts {
  const total = (name: keyof IndexCounts): number => sumOf(shards, (counts) => counts[name]);
  const { id } = shards[0] as IndexCounts;
  return { id, entries: total("entries"), leastDistinct: total("leastDistinct"), mostDistinct: total("mostDistinct") };
}

function histogramOf(ascending: readonly (readonly [string, Tally])[], total: number): string[] {
  const buckets = Math.min(BUCKETS, ascending.length);
  const bounds: string[] = [];
  let below = 0;
  for (const [key, { weight }] of ascending) {
    below += weight;
    while (bounds.length < buckets && bounds.length * total < below * buckets) bounds.push(key);
  }
  return [...bounds, ...ascending.slice(-1).map(([key]) => key)];
}

function selectivityOf(
  { unique, sparse }: IndexRecord,
  distribution: Distribution | undefined,
  shards: readonly IndexCounts[],
): number {
  const entries = sumOf(shards, (counts) => counts.entries);
  if (unique || entries === 0 || distribution === undefined) return 1;
  const leftOut = sparse && (distribution.frequent.has(NULL_KEY) || distribution.histogram[0] === NULL_KEY) ? 1 : 0;
  return Math.max(1, withinCounts(distribution.distinct - leftOut, shards)) / entries;
}

function countsOf(shards: readonly ShardCounts[], id: IndexId): IndexCounts[] {
  return shards.flatMap(({ indexes }) => indexes.filter((counts) => counts.id === id));
}

function sumOf<T>(items: Iterable<T>, figure: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += figure(item);
  return sum;
}
