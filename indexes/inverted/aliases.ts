/**
 * Which inverted indexes can be in one `search-alias` view. A search names no analyzers there, and goes to all of them as
 * one query, so they must agree on how each attribute is indexed, and on the order and the values of their matches.
 */
import { isDeepStrictEqual } from "node:util";
import { refusal } from "../../common/errors.ts";
import type { ViewMember } from "../../common/plan/views.ts";
import { elementRuleOf, type FieldRule, rulesBelow, type SearchDefinition } from "./definition.ts";

/** Stands for the attributes that only `includeAllFields` covers. No field has this name. */
const ANY_OTHER = "[any]";

/** Each is weighed against all the others. Collections that are indexed alike count once. */
const MAX_DEFINITIONS = 32;

export function checkAgreement(members: readonly ViewMember[]): void {
  const different = [...new Map(members.map((member) => [JSON.stringify(member.index.search), member])).values()];
  if (different.length > MAX_DEFINITIONS) {
    throw refusal("BAD_PARAMETER", `the indexes of one view can have at most ${MAX_DEFINITIONS} different definitions`);
  }
  for (const [place, one] of different.entries()) {
    for (const other of different.slice(0, place)) {
      const conflict = conflictBetween(one.index.search as SearchDefinition, other.index.search as SearchDefinition);
      if (conflict === undefined) continue;
      const both = [other, one].map(({ collection, index }) => `'${collection.name}/${index.name}'`).join(" and ");
      throw refusal("BAD_PARAMETER", `the indexes ${both} cannot be in one view: they differ in ${conflict}`);
    }
  }
}

/** What they differ in, if that keeps them apart. */
function conflictBetween(a: SearchDefinition, b: SearchDefinition): string | undefined {
  const setting = (["primarySort", "storedValues"] as const).find((name) => !isDeepStrictEqual(a[name], b[name]));
  return setting ?? conflictBelow(a.root, b.root, []);
}

function conflictBelow(a: FieldRule, b: FieldRule, path: readonly string[]): string | undefined {
  const names = new Set([...a.fields, ...b.fields].map(({ name }) => name));
  if (path.at(-1) !== ANY_OTHER) names.add(ANY_OTHER);
  for (const name of names) {
    for (const ours of rulesBelow(a, name)) {
      for (const theirs of rulesBelow(b, name)) {
        const conflict = conflictAt(ours, theirs, [...path, name]);
        if (conflict !== undefined) return conflict;
      }
    }
  }
  return undefined;
}

function conflictAt(a: FieldRule, b: FieldRule, path: readonly string[]): string | undefined {
  const [[ours], [theirs]] = [a.analyzers, b.analyzers];
  const isSearchField = ({ arrays }: FieldRule): boolean => arrays === "flatten" || arrays === "positions";
  if (ours !== undefined && theirs !== undefined) {
    if (ours.name !== theirs.name) return `the analyzer of '${path.join(".")}'`;
    if (isSearchField(a) !== isSearchField(b)) return `the searchField of '${path.join(".")}'`;
  }
  const [ourElement, theirElement] = [elementRuleOf(a), elementRuleOf(b)];
  return conflictBelow(a, b, path) ?? (ourElement && theirElement && conflictBelow(ourElement, theirElement, path));
}
