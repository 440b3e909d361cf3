/**
 * A search as a query states it. Whatever in it does not read the document is an *operand*: an ordinary expression, which
 * the statement lists and the tree names by its place in that list. So the planner can rewrite and move the operands like
 * any others, and no rule ever looks into the tree, where `==` and `<` do not mean what they do in a filter.
 *
 *     SEARCH d.year > @since AND PHRASE(d.title, CONCAT(a, " ", b))
 *
 *     and ─┬ compare  year, >, #0             #0 = @since
 *          └ call     PHRASE, title, #1       #1 = CONCAT(a, " ", b)
 */
import type { IndexId } from "../../common/plan/records.ts";

export type Operand = number;

/** An attribute's name, an operand that gives a name or a position, or `null` for `[*]`. */
export type PathStep = string | Operand | null;

export type Relation = "==" | "!=" | "<" | "<=" | ">" | ">=";

/** How many of a list's values, or of a nested field's objects, must match. */
export type Share =
  | { readonly kind: "ALL" | "ANY" | "NONE" }
  | { readonly kind: "AT LEAST" | "BETWEEN"; readonly low: Operand; readonly high?: Operand };

export type SearchCondition =
  | { readonly kind: "constant"; readonly value: Operand }
  | { readonly kind: "and" | "or"; readonly parts: readonly SearchCondition[] }
  | { readonly kind: "MIN_MATCH"; readonly parts: readonly SearchCondition[]; readonly least: Operand }
  | { readonly kind: "not"; readonly part: SearchCondition }
  | { readonly kind: "ANALYZER" | "BOOST"; readonly part: SearchCondition; readonly value: Operand }
  | Comparison
  | FieldCall
  | {
      readonly kind: "nested";
      readonly path: readonly PathStep[];
      readonly share: Share;
      readonly part: SearchCondition;
    };

/** The attribute is on the left. With `share`, the operand is a list of values. */
export interface Comparison {
  readonly kind: "compare";
  readonly path: readonly PathStep[];
  readonly relation: Relation;
  readonly value: Operand;
  readonly share?: Share;
}

export const FIELD_FUNCTIONS = [
  "EXISTS",
  "IN_RANGE",
  "LEVENSHTEIN_MATCH",
  "LIKE",
  "MINHASH_MATCH",
  "NGRAM_MATCH",
  "PHRASE",
  "STARTS_WITH",
] as const;

/** A function whose first argument is the attribute. `args` are the others. */
export interface FieldCall {
  readonly kind: "call";
  readonly name: (typeof FIELD_FUNCTIONS)[number] | "FULLTEXT";
  readonly path: readonly PathStep[];
  readonly args: readonly Operand[];
}

export interface ScorerCall {
  readonly name: "BM25" | "TFIDF";
  /** Those after the document. */
  readonly args: readonly Operand[];
}

/** What is searched: a view, an index that a loop has a hint for, or that of `FULLTEXT()`. */
export interface SearchTarget {
  readonly type: "arangosearch" | "search-alias" | "inverted" | "fulltext";
  /** Of the view, or else the index. */
  readonly name: string;
  readonly indexes: readonly { readonly collection: string; readonly index: IndexId }[];
}
