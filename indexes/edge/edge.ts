/**
 * The edge index. The API shows one, on `_from` and `_to`. It is stored as two sorted indexes, one for each end, and
 * each holds the other end too, so a traversal can take a step without fetching the edge.
 */
import type { IndexId, IndexRecord } from "../../common/plan/records.ts";
import type { IndexKind } from "../kind.ts";
import { SORTED_READS } from "../sorted/access.ts";
import type { RangeLookup } from "../sorted/ranges.ts";
import { sortedTuples } from "../sorted/tuples.ts";

export const FROM_INDEX = 1;
export const TO_INDEX = 2;

const INDEX: IndexRecord = {
  id: TO_INDEX,
  name: "edge",
  type: "edge",
  fields: ["_from", "_to"],
  storedValues: [],
  unique: false,
  sparse: false,
  ready: true,
  estimates: true,
};

const PARTS: IndexRecord[] = [
  { ...INDEX, id: FROM_INDEX, fields: ["_from"], storedValues: ["_to"] },
  { ...INDEX, id: TO_INDEX, fields: ["_to"], storedValues: ["_from"] },
];

/** The end that one of the two indexes holds beside its own. `undefined` for any other index. */
export function farEndIn(index: IndexId): string | undefined {
  return PARTS.find(({ id }) => id === index)?.storedValues[0];
}

export const EDGE: IndexKind<RangeLookup> = {
  types: ["edge"],
  builtInFor: ({ type }) => (type === "edge" ? INDEX : undefined),
  partsOf: () => PARTS,
  tuplesOf: sortedTuples,
  reads: SORTED_READS,
};
