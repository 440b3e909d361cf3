/** The primary index. Documents are stored in the order of their keys, so it has no entries of its own. */
import type { Expression } from "../../aql/query.ts";
import { type IndexRecord, PRIMARY_INDEX } from "../../common/plan/records.ts";
import type { IndexKind, Lookup } from "../kind.ts";
import { type RangeLookup, SORTED_READS, wholeIndex } from "../sorted/access.ts";

const INDEX: IndexRecord = {
  id: PRIMARY_INDEX,
  name: "primary",
  type: "primary",
  fields: ["_key"],
  storedValues: [],
  unique: true,
  sparse: false,
  ready: true,
  estimates: true,
};

export const PRIMARY: IndexKind<RangeLookup> = {
  types: ["primary"],
  builtInFor: () => INDEX,
  reads: {
    ...SORTED_READS,
    accessPaths: (index, request) =>
      SORTED_READS.accessPaths(index, request).map((path) => ({ ...path, holdsDocuments: true })),
    heldPaths: () => [],
  },
};

/** Finds the document that has this key. */
export function lookupByKey(key: Expression): Lookup {
  const lookup: RangeLookup = { ...wholeIndex(INDEX), equal: [{ expression: key, isList: false }] };
  return lookup;
}
