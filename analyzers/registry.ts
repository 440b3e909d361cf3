/** Every type of analyzer: from what a user gives to a definition, and from a definition to an analyzer. */
import { invariant, notImplemented, refusal } from "../common/errors.ts";
import { KiB } from "../common/limits.ts";
import { LruCache } from "../common/lru-cache.ts";
import type { AnalyzerDefinition, AnalyzerFeature, AnalyzerSpec } from "../common/plan/records.ts";
import { stringifyJson } from "../common/values/json.ts";
import { isObject, type Value, type ValueObject } from "../common/values/value.ts";
import { type Analyzer, metered, newAnalyzer, type Tokenizer, type TokenType } from "./analyzer.ts";
import { AQL } from "./aql.ts";
import { COLLATION } from "./collation.ts";
import { DELIMITER, MULTI_DELIMITER } from "./delimiters.ts";
import { MINHASH } from "./minhash.ts";
import { NGRAM, WILDCARD } from "./ngrams.ts";
import { IDENTITY, PIPELINE, STOPWORDS } from "./pipeline.ts";
import { NORM, SEGMENTATION, STEM, TEXT } from "./text.ts";
import { type AnalyzerType, PropertyReader, type SpecParser } from "./type.ts";

const TYPES = new Map<string, AnalyzerType<unknown>>(
  Object.entries({
    identity: IDENTITY,
    delimiter: DELIMITER,
    multi_delimiter: MULTI_DELIMITER,
    stem: STEM,
    norm: NORM,
    ngram: NGRAM,
    text: TEXT,
    segmentation: SEGMENTATION,
    wildcard: WILDCARD,
    aql: AQL,
    pipeline: PIPELINE,
    stopwords: STOPWORDS,
    collation: COLLATION,
    minhash: MINHASH,
  }),
);
const UNBUILT_TYPES = ["classification", "nearest_neighbors", "geojson", "geo_s2", "geopoint"];

/** In the order in which ArangoDB reports them, each with the one that it needs. */
const FEATURES = new Map<AnalyzerFeature, AnalyzerFeature | undefined>([
  ["frequency", undefined],
  ["position", "frequency"],
  ["offset", "position"],
  ["norm", undefined],
]);

const NAME = /^[a-zA-Z][\w-]{0,253}$/;
/** Every server holds the definitions in memory, and each index that uses one has a copy. */
const MOST_PROPERTY_BYTES = 128 * KiB;
/** Those within pipelines count. Each runs within the one before it, on the stack. */
const MOST_PARTS = 64;
const CACHED_ANALYZERS = 256;

/** Checks a bare name, and the `type`, `properties` and `features` that a user gave. It fills in every default. */
export function parseDefinition(name: string, given: ValueObject): AnalyzerDefinition {
  if (!NAME.test(name))
    throw refusal("BAD_PARAMETER", "an analyzer's 'name' must be a letter and up to 253 letters, digits, '_' and '-'");
  if (Buffer.byteLength(stringifyJson(given.properties ?? null)) > MOST_PROPERTY_BYTES)
    throw refusal("BAD_PARAMETER", `the properties of an analyzer may take ${MOST_PROPERTY_BYTES} bytes`);
  let parts = 0;
  const parseSpec: SpecParser = (value) => {
    if (++parts > MOST_PARTS) throw refusal("BAD_PARAMETER", `an analyzer may consist of ${MOST_PARTS} analyzers`);
    const { type, properties = null } = isObject(value) ? value : ({} as ValueObject);
    if (typeof type !== "string") throw refusal("BAD_PARAMETER", "an analyzer needs a 'type', which is a string");
    if (UNBUILT_TYPES.includes(type)) throw notImplemented(`analyzers of the type '${type}'`);
    const known = TYPES.get(type);
    if (known === undefined) throw refusal("BAD_PARAMETER", `there is no type of analyzer '${type}'`);
    if (properties !== null && !isObject(properties) && known !== IDENTITY)
      throw refusal("BAD_PARAMETER", "the 'properties' of an analyzer must be an object");
    const reader = new PropertyReader(type, isObject(properties) ? properties : {}, parseSpec);
    const spec = { type, properties: known.parse(reader) as ValueObject };
    return [spec, returnsOf(spec)];
  };
  const [spec] = parseSpec(given);
  return { name, ...spec, features: parseFeatures(given.features ?? [], spec.type) };
}

function parseFeatures(given: Value, type: string): AnalyzerFeature[] {
  const all = [...FEATURES.keys()];
  if (!Array.isArray(given) || !given.every((feature) => all.includes(feature as AnalyzerFeature)))
    throw refusal("BAD_PARAMETER", `the 'features' of an analyzer must be an array of ${all.join(", ")}`);
  for (const [feature, needed] of FEATURES) {
    if (needed !== undefined && given.includes(feature) && !given.includes(needed))
      throw refusal("BAD_PARAMETER", `the feature '${feature}' needs the feature '${needed}' too`);
  }
  if (type === "wildcard" && given.includes("offset"))
    throw refusal("BAD_PARAMETER", "an analyzer of type 'wildcard' cannot have the feature 'offset'");
  return all.filter((feature) => given.includes(feature));
}

const byObject = new WeakMap<AnalyzerDefinition, Analyzer>();
/** Equal definitions share an analyzer, and so the words that it has cached. */
const byText = new LruCache<string, Analyzer>(CACHED_ANALYZERS);

/** The definition must have come from `parseDefinition`, or be a built-in one. */
export function analyzerOf(definition: AnalyzerDefinition): Analyzer {
  const known = byObject.get(definition);
  if (known !== undefined) return known;
  const text = JSON.stringify(definition);
  const analyzer = byText.get(text) ?? newAnalyzer(definition, build(definition), returnsOf(definition));
  byText.set(text, analyzer);
  byObject.set(definition, analyzer);
  return analyzer;
}

function typeOf({ type }: AnalyzerSpec): AnalyzerType<unknown> {
  const known = TYPES.get(type);
  invariant(known !== undefined, `the type '${type}' was checked when the analyzer was made`);
  return known;
}

function build(spec: AnalyzerSpec): Tokenizer {
  return typeOf(spec).build(spec.properties, (nested) => metered(build(nested)));
}

function returnsOf(spec: AnalyzerSpec): TokenType {
  return typeOf(spec).returns?.(spec.properties, returnsOf) ?? "string";
}
