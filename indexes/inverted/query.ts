/**
 * A search as a shard runs it: a tree whose leaves are constants. All of it is plain data.
 *
 * Terms are compared as they are, by their UTF-8 bytes: whoever makes the tree has applied any analyzer to them. A leaf
 * whose field is not indexed, or lacks a feature that the leaf needs, matches nothing.
 *
 * A score is the sum of those of the leaves that match, each times the boosts above it. What is under a `not` adds
 * nothing, and nor do `all`, `exists`, and fields without the "frequency" feature.
 */
import type { Value } from "../../common/values/value.ts";
import type { Path } from "./definition.ts";

export type Term = string | number | bigint | boolean | null;

export interface FieldName {
  /** From the document, or from the element if it is in a `nested` query. */
  readonly path: Path;
  /** The name that the definition has for it. It plays no part for terms that are not strings. */
  readonly analyzer: string;
}

export type SearchQuery =
  | { readonly kind: "all" }
  /** With no operands, `and` matches everything and `or` nothing. */
  | { readonly kind: "and" | "or"; readonly operands: readonly SearchQuery[] }
  | { readonly kind: "minMatch"; readonly operands: readonly SearchQuery[]; readonly least: number }
  | { readonly kind: "not"; readonly operand: SearchQuery }
  | { readonly kind: "boost"; readonly operand: SearchQuery; readonly factor: number }
  | NestedQuery
  | Leaf;

export type Leaf = (TermPattern & { readonly field: FieldName }) | PhraseQuery | NgramQuery | ExistsQuery;

/** Each of `terms` and of a fuzzy term's variants is scored by itself. All that another pattern matches count as one term. */
export type TermPattern =
  | { readonly kind: "term"; readonly term: Term }
  | { readonly kind: "terms"; readonly terms: readonly Term[] }
  /** It has at least one bound, and finds terms of that type only. */
  | { readonly kind: "range"; readonly low?: TermBound; readonly high?: TermBound }
  | { readonly kind: "prefix"; readonly prefix: string }
  /** In the syntax of `LIKE`. */
  | { readonly kind: "wildcard"; readonly pattern: string }
  | FuzzyPattern;

export interface TermBound {
  readonly term: Term;
  readonly inclusive: boolean;
}

/** The terms that start with `prefix`, and go on with something within `distance` edits of `term`. */
export interface FuzzyPattern {
  readonly kind: "fuzzy";
  readonly term: string;
  readonly prefix: string;
  readonly distance: number;
  readonly transpositions: boolean;
  /** Only so many of the nearest terms count, or all if it is 0. They are chosen by the statistics, if there are any. */
  readonly maxTerms: number;
}

export interface PhraseQuery {
  readonly kind: "phrase";
  readonly field: FieldName;
  /** `offset` is a part's position, counted from any point. Those of adjacent words differ by 1. */
  readonly parts: readonly { readonly offset: number; readonly pattern: TermPattern }[];
}

/** The field must have at least `threshold` (0 to 1) of the n-grams, in their order. */
export interface NgramQuery {
  readonly kind: "ngram";
  readonly field: FieldName;
  readonly ngrams: readonly string[];
  readonly threshold: number;
}

export interface ExistsQuery {
  readonly kind: "exists";
  /** Its analyzer counts only for the type "analyzer". */
  readonly field: FieldName;
  /** "type" is a null, a boolean or a number. */
  readonly type: "any" | "null" | "bool" | "numeric" | "type" | "string" | "analyzer" | "nested";
}

/** Counts the elements of the array at `path` that match. A document without such an array does not match. */
export interface NestedQuery {
  readonly kind: "nested";
  readonly path: Path;
  readonly operand: SearchQuery;
  /** ANY is `{ least: 1 }`, and NONE is `{ least: 0, most: 0 }`. */
  readonly count: "all" | { readonly least: number; readonly most?: number };
}

export type Scorer =
  | { readonly kind: "bm25"; readonly k: number; readonly b: number }
  | { readonly kind: "tfidf"; readonly normalize: boolean };

/** What one shard, or several together, hold of a query's fields and terms. Only `statistics.ts` looks inside. */
export interface SearchStatistics {
  readonly counts: Readonly<Record<string, number>>;
  /** For each fuzzy term, the nearest that there are. */
  readonly variants: Readonly<Record<string, Variants>>;
}

export interface Variants {
  readonly most: number;
  readonly nearest: readonly (readonly [term: string, distance: number, documents: number])[];
}

export interface SearchRequest {
  readonly query: SearchQuery;
  readonly scorers: readonly Scorer[];
  /** Of all the shards that are searched, for this same query. Without them, the shard goes by its own. */
  readonly statistics?: SearchStatistics | undefined;
}

export interface Match {
  readonly key: string;
  /** One for each scorer. */
  readonly scores: readonly number[];
  /** Those of the definition's `storedValues`, with null for what is missing. Absent if they were too large to keep. */
  readonly values: readonly Value[] | undefined;
}

/** Where a query matches in one string of a document. */
export interface Highlights {
  /** With every position in an array, tracked or not. */
  readonly path: Path;
  /** In bytes of UTF-8, in ascending order. */
  readonly spans: readonly {
    readonly kind: "term" | "phrase" | "ngram";
    readonly start: number;
    readonly length: number;
  }[];
}
