/** The parts of the Plan's [records](records.ts) that say how text is analysed and indexed. They are a storage format too. */
import type { ValueObject } from "../values/value.ts";

export type AnalyzerFeature = "frequency" | "position" | "offset" | "norm";

/** What decides an analyzer's tokens. Every default of the properties is filled in. */
export type AnalyzerSpec = { readonly type: string; readonly properties: ValueObject };

/** As the API reports it. The name begins with that of its database and `::`, unless the analyzer is built in. */
export type AnalyzerDefinition = AnalyzerSpec & { readonly name: string; readonly features: AnalyzerFeature[] };

/** What an [inverted index](../../indexes/inverted/definition.ts) takes from a document. */
export interface SearchDefinition {
  /** Each analyzer that a rule names, once. */
  readonly analyzers: readonly AnalyzerDefinition[];
  /** The rule for the document itself. */
  readonly root: FieldRule;
  /** Matches come in this order, and then in that of their keys. */
  readonly primarySort: readonly { readonly path: readonly string[]; readonly descending: boolean }[];
  /** The paths whose values come with a match. List those of `primarySort` here too, if they are wanted. */
  readonly storedValues: readonly (readonly string[])[];
}

/** What is done with the value at one place in a document. */
export interface FieldRule {
  /** A string gives the tokens of each. If there are any, a null, a boolean or a number is indexed as it is. */
  readonly analyzers: readonly FieldAnalyzer[];
  /** For an object's attributes. A name may come twice, as for `a.b` beside `a[*].c`. */
  readonly fields: readonly NamedRule[];
  /** The attributes that `fields` does not name are indexed by this same rule, less its `fields` and `nested`. */
  readonly includeAllFields: boolean;
  readonly arrays: ArrayHandling;
  /** Whether `exists` finds the value. */
  readonly tracksPresence: boolean;
  /** The objects in an array here are indexed one by one, with these rules, for a `nested` query. */
  readonly nested?: readonly NamedRule[];
}

export interface NamedRule extends FieldRule {
  /** One attribute. The path `a.b` is a rule for `a`, without analyzers, which has one for `b`. */
  readonly name: string;
}

/**
 * - "ignore": an array gives nothing. This is an inverted index's default.
 * - "expand": `[*]`. Each element stands in the array's place, and any other value gives nothing.
 * - "flatten": each element stands in the array's place, at any depth. This is a link's default, and `searchField`.
 * - "positions": the same, but the element's position is a step of its path. This is `trackListPositions`.
 * - "members": only strings count, be they the value, its elements or its attributes. This is a fulltext index.
 */
export type ArrayHandling = "ignore" | "expand" | "flatten" | "positions" | "members";

export interface FieldAnalyzer {
  readonly name: string;
  /** "frequency", "norm", "position" and "offset". These count, and not the analyzer's own. */
  readonly features: readonly string[];
  /** Tokens with fewer characters are left out. */
  readonly minLength?: number;
}
