/**
 * What an inverted index takes from a document. An `inverted` index, a link of an `arangosearch` view and a `fulltext`
 * index all come down to this. It is plain data with nothing left to inherit or look up, since it travels in the log.
 */
import type { AnalyzerDefinition } from "../../common/plan/records.ts";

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

export const INVERTED_FORMAT = "inverted";

/** For the `segmentsOf` of a kind. */
export function invertedSegments(definition: SearchDefinition): { format: string; settings: string } {
  return { format: INVERTED_FORMAT, settings: JSON.stringify(definition) };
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

/** Attribute names, and positions in the arrays that track them. A `[*]` is no step. */
export type Path = readonly (string | number)[];

/**
 * The rules that index what is at the path, of which there is seldom more than one. `within` has the paths of the
 * `nested` queries around it, from the outermost on.
 */
export function rulesAt({ root }: SearchDefinition, path: Path, within: readonly Path[] = []): FieldRule[] {
  const follow = (rules: FieldRule[], steps: Path): FieldRule[] =>
    steps.reduce((at: FieldRule[], step) => at.flatMap((rule) => rulesBelow(rule, step)), rules);
  const scopes = within.reduce(
    (rules, outer) => follow(rules, outer).flatMap((rule) => elementRuleOf(rule) ?? []),
    [root],
  );
  return follow(scopes, path);
}

/** The rules for one attribute of an object, or one position in an array. */
export function rulesBelow(rule: FieldRule, step: string | number): FieldRule[] {
  if (typeof step === "number") return rule.arrays === "positions" ? [rule] : [];
  const named = rule.fields.filter(({ name }) => name === step);
  if (named.length > 0 || !rule.includeAllFields) return named;
  const { analyzers, tracksPresence, arrays } = rule;
  return [
    { analyzers, tracksPresence, fields: [], includeAllFields: true, arrays: arrays === "expand" ? "ignore" : arrays },
  ];
}

/** The rule for each object of a nested field. */
export function elementRuleOf({ nested }: FieldRule): FieldRule | undefined {
  return nested && { analyzers: [], fields: nested, includeAllFields: false, arrays: "ignore", tracksPresence: false };
}
