/**
 * The settings that inverted indexes and `arangosearch` views have in common, in the shapes that the API reports.
 *
 * Only the primary sort and the stored values do anything. The rest tune ArangoDB's segments and caches, and are kept so
 * that a client reads back what it wrote.
 */
import { KiB, MiB } from "../../common/limits.ts";
import type { AnalyzerDefinition, IndexRecord } from "../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { AnalyzerLookup, DefinitionReader } from "../kind.ts";
import type { SegmentsDefinition } from "../segments/format.ts";
import { invertedSegments, type SearchDefinition } from "./definition.ts";

export type SortField = { field: string; asc: boolean };
export type StoredColumn = { fields: string[]; compression: string };

const COMPRESSIONS = ["lz4", "none"];
const PLAIN_PATH = /^[^.[]+(\.[^.[]+)*$/;
const MAX_PATHS = 64;
const MAX_TOP_K = 64;
const TOP_K = /^\s*(BM25|TFIDF)\s*\(\s*@doc\s*(,[^()]*)?\)\s+DESC\s*$/i;
/** Of attributes within one another. */
export const MAX_DEPTH = 32;

const INTERVALS = { cleanupIntervalStep: 2, commitIntervalMsec: 1000, consolidationIntervalMsec: 5000 };
const WRITE_BUFFERS = { writebufferActive: 0, writebufferIdle: 64, writebufferSizeMax: 32 * MiB };
const POLICIES = {
  tier: { segmentsBytesMax: 8 * KiB * MiB, maxSkewThreshold: 0.4, minDeletionRatio: 0.5 },
  bytes_accum: { threshold: 0.1 },
};
/** ArangoDB had these up to 3.12.6. */
const OLD_TIER_SETTINGS = ["segmentsMin", "segmentsMax", "segmentsBytesFloor", "minScore"];
const SHARES = ["maxSkewThreshold", "minDeletionRatio", "threshold"];

/** Those that a view can change later. */
export const TUNING_NAMES = [...Object.keys(INTERVALS), "consolidationPolicy"];

export function readTuning(body: DefinitionReader): ValueObject {
  const policy = body.readerOf(body.object("consolidationPolicy") ?? {});
  const type = policy.choice("type", ["tier", "bytes_accum"]) ?? "tier";
  const tooLarge = SHARES.find((name) => (policy.amount(name) ?? 0) > 1);
  if (tooLarge !== undefined) throw policy.invalid(tooLarge, "from 0 to 1");
  const old = type === "tier" ? given(OLD_TIER_SETTINGS, (name) => policy.amount(name)) : {};
  return { ...amounts(body, INTERVALS), consolidationPolicy: { type, ...amounts(policy, POLICIES[type]), ...old } };
}

/** Those that are fixed once it is made, but for the primary sort, which an index and a view spell differently. */
export function readFixedSettings(body: DefinitionReader): ValueObject & { storedValues: StoredColumn[] } {
  const optimizeTopK = body.array("optimizeTopK") ?? [];
  if (optimizeTopK.length > MAX_TOP_K || !optimizeTopK.every((text) => typeof text === "string" && TOP_K.test(text))) {
    throw body.invalid("optimizeTopK", `up to ${MAX_TOP_K} expressions such as "BM25(@doc) DESC"`);
  }
  const storedValues = readStoredValues(body);
  return { optimizeTopK, storedValues, ...amounts(body, WRITE_BUFFERS), ...switchedOn(body, "primaryKeyCache") };
}

export function readSortFields(body: DefinitionReader, name: string): SortField[] {
  const items = body.array(name) ?? [];
  if (items.length > MAX_PATHS || !items.every(isObject)) {
    throw body.invalid(name, `up to ${MAX_PATHS} objects, each with a field and a direction`);
  }
  const fields = items.map((item) => {
    const reader = body.readerOf(item);
    const direction = reader.string("direction")?.toLowerCase();
    const asc = direction === undefined ? reader.boolean("asc") : direction === "asc";
    if (asc === undefined || !["asc", "desc", undefined].includes(direction))
      throw reader.invalid("direction", '"asc" or "desc"');
    const field = reader.string("field");
    if (!isPlainPath(field)) throw reader.invalid("field", "an attribute path without [*]");
    return { field, asc };
  });
  if (new Set(fields.map(({ field }) => field)).size < fields.length) {
    throw body.invalid(name, "different attributes, since a primary sort has each only once");
  }
  return fields;
}

export function readCompression(body: DefinitionReader, name: string): string {
  return body.choice(name, COMPRESSIONS) ?? "lz4";
}

/** A switch that is reported only while it is on. */
export function switchedOn(body: DefinitionReader, name: string): ValueObject {
  return body.boolean(name) ? { [name]: true } : {};
}

/** The attributes for which `read` has a value. */
export function given(names: readonly string[], read: (name: string) => Value | undefined): ValueObject {
  const values = names.map((name) => [name, read(name)] as const);
  return Object.fromEntries(values.filter(([, value]) => value !== undefined)) as ValueObject;
}

export function segmentsOf({ search }: IndexRecord): SegmentsDefinition {
  return invertedSegments(search as SearchDefinition);
}

/** `rootOf` makes the rules. The analyzers that it looks up for that go into the definition. */
export function searchDefinition(
  sort: readonly SortField[],
  columns: readonly StoredColumn[],
  lookUp: AnalyzerLookup,
  rootOf: (lookUp: AnalyzerLookup) => SearchDefinition["root"],
): SearchDefinition {
  const analyzers = new Map<string, AnalyzerDefinition>();
  const root = rootOf((name) => {
    const analyzer = lookUp(name);
    analyzers.set(analyzer.name, analyzer);
    return analyzer;
  });
  const stored = new Set([...sort.map(({ field }) => field), ...columns.flatMap(({ fields }) => fields)]);
  // A document's id is not stored, since a rename changes it. Its key stands in: see aql/search/ids.ts.
  stored.delete("_id");
  const forId = root.fields.some(({ name }) => name === "_key") ? [] : root.fields.filter(({ name }) => name === "_id");
  return {
    analyzers: [...analyzers.values()],
    root: { ...root, fields: [...root.fields, ...forId.map((rule) => ({ ...rule, name: "_key" }))] },
    primarySort: sort.map(({ field, asc }) => ({
      path: field === "_id" ? ["_key"] : field.split("."),
      descending: !asc,
    })),
    storedValues: [...stored].map((path) => path.split(".")),
  };
}

/** A column may be given as one path, as a list of them, or in full. */
function readStoredValues(body: DefinitionReader): StoredColumn[] {
  const columns = (body.array("storedValues") ?? []).map((item) => {
    const column = body.readerOf(isObject(item) ? item : { fields: Array.isArray(item) ? item : [item] });
    const fields = [...new Set(column.array("fields"))];
    if (!fields.every(isPlainPath)) throw body.invalid("storedValues", "made of attribute paths without [*]");
    return { fields, compression: readCompression(column, "compression"), ...switchedOn(column, "cache") };
  });
  if (columns.flatMap(({ fields }) => fields).length > MAX_PATHS) {
    throw body.invalid("storedValues", `at most ${MAX_PATHS} attribute paths`);
  }
  return columns.filter(({ fields }) => fields.length > 0);
}

function amounts(body: DefinitionReader, defaults: Readonly<Record<string, number>>): ValueObject {
  return given(Object.keys(defaults), (name) => body.amount(name) ?? defaults[name]);
}

export function isPlainPath(path: Value | undefined): path is string {
  return typeof path === "string" && PLAIN_PATH.test(path) && path.split(".").length <= MAX_DEPTH;
}
