/**
 * What one document may cost an inverted index.
 *
 * The leader refuses a write that is past a limit. A build holds to the same limits and leaves out the rest of such a
 * document, so one that was never checked cannot exhaust a server either.
 */
import { KiB, MiB } from "../../common/limits.ts";
import type { AnalyzerSpec } from "../../common/plan/records.ts";
import { isObject } from "../../common/values/value.ts";
import type { FieldRule, SearchDefinition } from "./definition.ts";
import { pathBelow } from "./terms.ts";

/** A nested object counts as a token. */
export const MOST_TOKENS_PER_DOCUMENT = 1_000_000;
/** For its distinct fields and terms. Each counts its field's name, and a term its token too. */
export const MOST_BYTES_PER_DOCUMENT = 64 * MiB;
export const [TERM_BYTES, FIELD_BYTES] = [160, 600];
/** For reading and analysing all its values, in the measure of `Spend`. The most tokens take four fifths of it. */
export const MOST_WORK_PER_DOCUMENT = 320 * MiB;
/** Of the JSON of all the values of the primary sort. */
export const MOST_SORTED_LENGTH = 64 * KiB;

/** The most bytes of a name or a token that one character of a document gives. */
const BYTES_PER_CHARACTER = 3;

/** What it returns says whether a document of that length is too short to reach a limit, and so need not be analysed. */
export function shortDocumentTest({ root, analyzers }: SearchDefinition): (length: number) => boolean {
  const parts = analyzers.flatMap(partsOf);
  // A query can do any amount of work for the shortest value.
  if (parts.some(({ type }) => type === "aql")) return () => false;
  const growth = analyzers.reduce((sum, analyzer) => sum + growthOf(analyzer), 0);
  const longestGram = parts.reduce((most, part) => Math.max(most, longestGramOf(part)), 0);
  const [definedName, isOpen] = [longestNameIn(root), takesNamesFromDocument(root)];
  return (length) => {
    const name = definedName + (isOpen ? BYTES_PER_CHARACTER * length : 0);
    const token = BYTES_PER_CHARACTER * Math.min(longestGram, length);
    // At worst, each token is a new term in a new field.
    return length * Math.max(growth, 1) * (FIELD_BYTES + TERM_BYTES + 2 * name + token) <= MOST_BYTES_PER_DOCUMENT;
  };
}

/** About the most tokens that an analyzer gives for each character. */
export function growthOf({ type, properties }: AnalyzerSpec): number {
  const inner = properties.analyzer === undefined ? 1 : growthOf(properties.analyzer as unknown as AnalyzerSpec);
  switch (type) {
    case "ngram":
      return 3 * (Number(properties.max) - Number(properties.min) + 2);
    case "wildcard":
      return 3 * inner;
    case "minhash":
      return inner + Number(properties.numHashes) / 4;
    case "pipeline":
      return (properties.pipeline as unknown as AnalyzerSpec[]).reduce((growth, step) => growth * growthOf(step), 1);
    case "aql":
      return 100;
    default:
      return properties.edgeNgram === undefined ? 1 : 4;
  }
}

/** The analyzer, and all those within it. */
function partsOf(spec: AnalyzerSpec): AnalyzerSpec[] {
  const { analyzer, pipeline = analyzer === undefined ? [] : [analyzer] } = spec.properties;
  return [spec, ...(pipeline as unknown as AnalyzerSpec[]).flatMap(partsOf)];
}

/** N-grams overlap, so together they can be much longer than their text. */
function longestGramOf({ properties: { max, ngramSize, edgeNgram = null } }: AnalyzerSpec): number {
  return Number(isObject(edgeNgram) ? (edgeNgram.max ?? Number.POSITIVE_INFINITY) : (max ?? ngramSize ?? 0));
}

function longestNameIn({ analyzers, fields, nested = [] }: FieldRule): number {
  const own = analyzers.map(({ name }) => pathBelow("", name).length);
  const inner = [...fields, ...nested].map((rule) => pathBelow("", rule.name).length + longestNameIn(rule));
  return [...own, ...inner].reduce((most, length) => Math.max(most, length), 0);
}

function takesNamesFromDocument({ includeAllFields, arrays, fields, nested = [] }: FieldRule): boolean {
  return includeAllFields || arrays === "positions" || [...fields, ...nested].some(takesNamesFromDocument);
}
