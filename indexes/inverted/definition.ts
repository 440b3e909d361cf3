/**
 * What an inverted index takes from a document. An `inverted` index, a link of an `arangosearch` view and a `fulltext`
 * index all come down to this. It is plain data with nothing left to inherit or look up, since it travels in the log.
 */
import type { FieldRule, SearchDefinition } from "../../common/plan/search-records.ts";

export type {
  ArrayHandling,
  FieldAnalyzer,
  FieldRule,
  NamedRule,
  SearchDefinition,
} from "../../common/plan/search-records.ts";

export const INVERTED_FORMAT = "inverted";

/** For the `segmentsOf` of a kind. */
export function invertedSegments(definition: SearchDefinition): { format: string; settings: string } {
  return { format: INVERTED_FORMAT, settings: JSON.stringify(definition) };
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
