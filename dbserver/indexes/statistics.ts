/**
 * What a leader tells coordinators about the contents of a shard: its counters, which are exact, and the values of a
 * [random sample](key-sample.ts) of its documents. A coordinator [merges](../../aql/optimizer/samples.ts) those of all shards.
 */
import { statisticsKey } from "../../aql/optimizer/statistics.ts";
import { attributePicker } from "../../common/documents/pick.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { inSlices } from "../../common/runtime/waiting.ts";
import type { KeyValueReader } from "../../common/storage/key-value.ts";
import { parseJson } from "../../common/values/json.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { isPlainName } from "../../indexes/conditions.ts";
import { isExpanded, splitField } from "../../indexes/fields.ts";
import { sortedTuples } from "../../indexes/sorted/tuples.ts";
import type { IndexCounts, SampleColumn, SampleReply, SampleRequest } from "../../proto/generated/messages.ts";
import type { Term } from "../group/term.ts";
import type { Shard } from "../storage/shard.ts";
import { type StoredIndex, VALUES_PER_SAMPLE } from "../storage/stored-index.ts";
import { sampleKeys } from "./key-sample.ts";

/** Fewer documents are sampled where they are large, and none more once twice this much has been read. */
const SAMPLE_BYTES = 8 * MiB;
const LEAST_DOCUMENTS = 8;
/** Of a longer document, only the wanted attributes are parsed. */
const LONGEST_PARSED = 64 * KiB;
const MOST_ELEMENTS = 16;
/** Fewer documents are also sampled where each would give more values than this for the wanted columns. */
const VALUES_PER_DOCUMENT = 128;

/** Its multiples, less their whole parts, are spread evenly. */
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Bounds on the attributes that get a column without being asked for. */
const MOST_LEVELS = 3;
const MOST_NOTICED = 64;
const MOST_REPORTED = 32;
const LONGEST_PATH = 256;

type Sample = Pick<SampleReply, "sampled" | "columns">;

export function sampleShard(term: Term, request: SampleRequest): SampleReply | Promise<SampleReply> {
  const { context, copy, leader } = term;
  const shard = copy.shard(request.target.shard);
  const { count: documents, bytes, revision } = shard.state;
  const counters = { documents, bytes, revision, changes: shard.changes, indexes: shard.indexes.map(countsOf) };
  if (request.documents === 0) return { ...counters, sampled: 0, columns: [] };
  const steps = sampleOf(context.disk, shard, request);
  return inSlices(context.runtime.clock, steps, () => leader.check()).then((sample) => ({ ...counters, ...sample }));
}

/** An index tallies one value in sixteen. The range is two standard deviations to either side of what that suggests. */
export function countsOf({ state: { definition, entries, sampledValues } }: StoredIndex): IndexCounts {
  const { id, unique } = definition;
  if (unique) return { id, entries, leastDistinct: entries, mostDistinct: entries };
  const scaled = (values: number): number => Math.min(entries, Math.max(0, values) * VALUES_PER_SAMPLE);
  const margin = 2 * Math.sqrt(sampledValues) + 3;
  return { id, entries, leastDistinct: scaled(sampledValues - margin), mostDistinct: scaled(sampledValues + margin) };
}

export function* sampleOf(
  store: KeyValueReader,
  shard: Shard,
  request: Omit<SampleRequest, "target">,
): Generator<undefined, Sample> {
  const { count, bytes } = shard.state;
  const meanBytes = bytes / Math.max(1, count);
  const values = request.wanted.reduce((sum, { paths }) => sum + (paths.some(isExpanded) ? MOST_ELEMENTS : 1), 0);
  const affordable = Math.min(SAMPLE_BYTES / meanBytes, (request.documents * VALUES_PER_DOCUMENT) / values);
  const size = Math.min(request.documents, Math.max(LEAST_DOCUMENTS, Math.floor(affordable)));
  const wanted = request.wanted.map(({ paths }) => ({
    column: new Column(paths),
    tuplesOf: sortedTuples({ fields: paths, sparse: false }),
  }));
  const pick = attributePicker(
    request.wanted.flatMap(({ paths }) => paths.map((path) => splitField(path).path[0] as string)),
  );
  const asked = new Set(request.wanted.flatMap(({ paths }) => (paths.length === 1 ? paths : [])));
  const attributes = meanBytes < LONGEST_PARSED / 4 ? new Attributes(asked) : undefined;

  let [sampled, weightSum, readBytes] = [0, 0, 0];
  for (const { key, weight } of yield* sampleKeys(store, shard.prefix, count, size)) {
    const text = store.getText(key);
    if (text === undefined) continue;
    const document = text.length > LONGEST_PARSED ? pick(text) : (parseJson(text) as ValueObject);
    for (const { column, tuplesOf } of wanted) {
      column.addAll(tuplesOf(document), weight);
      if (text.length > LONGEST_PARSED) yield;
    }
    attributes?.add(document, weight);
    sampled++;
    weightSum += weight;
    readBytes += text.length;
    if (readBytes > 2 * SAMPLE_BYTES) break;
    yield;
  }
  const columns = [...wanted.map(({ column }) => column), ...(attributes?.commonest() ?? [])];
  // The weights add up to the count only on average, and the count is known.
  return { sampled, columns: columns.map((column) => column.toMessage(count / weightSum)) };
}

/** The different values that the sample has at some paths. */
class Column {
  readonly paths: readonly string[];
  documents = 0;
  readonly #tallies = new Map<string, { count: number; weight: number }>();

  constructor(paths: readonly string[]) {
    this.paths = paths;
  }

  /** Those of one document. An array gives several, of which only some are looked at, from a start that moves on. */
  addAll(tuples: readonly (readonly Value[])[], weight: number): void {
    const step = Math.max(1, tuples.length / MOST_ELEMENTS);
    const keys = new Set<string>();
    for (let at = (this.documents * GOLDEN_RATIO * step) % step; at < tuples.length; at += step)
      keys.add(statisticsKey(...(tuples[Math.floor(at)] as Value[])));
    for (const key of keys) {
      const tally = this.#tallies.get(key) ?? { count: 0, weight: 0 };
      tally.count++;
      tally.weight += weight * step;
      this.#tallies.set(key, tally);
    }
    this.documents++;
  }

  toMessage(scale: number): SampleColumn {
    const tallies = [...this.#tallies.values()];
    return {
      paths: this.paths,
      keys: [...this.#tallies.keys()],
      counts: tallies.map(({ count }) => count),
      weights: tallies.map(({ weight }) => weight * scale),
    };
  }
}

/** Columns for the attributes that no index has. Filters and joins on those need estimates too. */
class Attributes {
  readonly #columns = new Map<string, Column>();
  readonly #excluded: ReadonlySet<string>;

  constructor(excluded: ReadonlySet<string>) {
    this.#excluded = excluded;
  }

  add(object: ValueObject, weight: number, above = "", level = 1): void {
    for (const name of Object.keys(object).slice(0, MOST_NOTICED)) {
      const path = above + name;
      if (!isPlainName(name) || path.length > LONGEST_PATH || path === "_rev") continue;
      if (!this.#columns.has(path) && this.#columns.size >= MOST_NOTICED) continue;
      const value = object[name] as Value;
      if (!this.#excluded.has(path)) {
        const column = this.#columns.get(path) ?? new Column([path]);
        this.#columns.set(path, column);
        column.addAll([[value]], weight);
      }
      if (isObject(value) && level < MOST_LEVELS) this.add(value, weight, `${path}.`, level + 1);
    }
  }

  /** Ties go by name, so that all shards report the same ones. */
  commonest(): Column[] {
    return [...this.#columns]
      .sort(([aPath, a], [bPath, b]) => b.documents - a.documents || (aPath < bPath ? -1 : 1))
      .slice(0, MOST_REPORTED)
      .map(([, column]) => column);
  }
}
