/**
 * Searches for `_id`. No index has that, since a rename of the collection changes it, but one that lists it has `_key`. So
 * each shard asks for the keys that would give such ids in its own collection.
 */
import { notImplemented } from "../../common/errors.ts";
import type { Leaf, SearchQuery, Term, TermBound } from "../../indexes/inverted/query.ts";

export const NOTHING: SearchQuery = { kind: "or", operands: [] };

/** It is the query itself if that has no `_id`. In a nested field, `_id` is an attribute like any other. */
export function withKeysForIds(query: SearchQuery, collection: string): SearchQuery {
  if ("field" in query) return String(query.field.path) === "_id" ? forKeys(query, `${collection}/`) : query;
  if ("operands" in query) {
    const operands = query.operands.map((operand) => withKeysForIds(operand, collection));
    return operands.every((operand, i) => operand === query.operands[i]) ? query : { ...query, operands };
  }
  if (query.kind === "all" || query.kind === "nested") return query;
  const operand = withKeysForIds(query.operand, collection);
  return operand === query.operand ? query : { ...query, operand };
}

/** Every id begins with `start`. */
function forKeys(leaf: Leaf, start: string): SearchQuery {
  const field = { ...leaf.field, path: ["_key"] };
  const keyIn = (id: Term): string | undefined =>
    typeof id === "string" && id.startsWith(start) ? id.slice(start.length) : undefined;
  if (field.analyzer !== "identity") throw notImplemented("searching '_id' by an analyzer other than identity");
  switch (leaf.kind) {
    case "exists":
      return { ...leaf, field };
    case "term":
    case "terms":
      return {
        kind: "terms",
        field,
        terms: ("term" in leaf ? [leaf.term] : leaf.terms).flatMap((id) => keyIn(id) ?? []),
      };
    case "prefix": {
      const prefix = start.startsWith(leaf.prefix) ? "" : keyIn(leaf.prefix);
      return prefix === undefined ? NOTHING : { kind: "prefix", field, prefix };
    }
    case "range": {
      // Keys are ASCII and not empty, so a bound that is no id of the collection is below or above them all.
      const keyBound = (bound: TermBound | undefined): TermBound | undefined => {
        if (typeof bound?.term !== "string") return bound;
        const isBelow = Buffer.compare(Buffer.from(bound.term), Buffer.from(start)) < 0;
        return { ...bound, term: keyIn(bound.term) ?? (isBelow ? "" : "\uffff") };
      };
      return { kind: "range", field, low: keyBound(leaf.low), high: keyBound(leaf.high) };
    }
    default:
      throw notImplemented("searching '_id' by a phrase, a pattern or a likeness; search '_key' instead");
  }
}
