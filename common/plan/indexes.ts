import type { IndexSpec } from "./commands.ts";
import type { CollectionRecord, IndexRecord, IndexShape } from "./records.ts";

export const PRIMARY_INDEX = 0;
/** The API shows one edge index, with the higher id. It is stored as two. */
export const FROM_INDEX = 1;
export const TO_INDEX = 2;

export interface UsableIndex extends IndexShape {
  readonly name: string;
  readonly type: string;
}

const PLAIN = { storedValues: [], unique: false, sparse: false };
const PRIMARY = { ...PLAIN, id: PRIMARY_INDEX, name: "primary", type: "primary", fields: ["_key"], unique: true };
const EDGE = [
  { ...PLAIN, id: FROM_INDEX, name: "edge", type: "edge", fields: ["_from"], storedValues: ["_to"] },
  { ...PLAIN, id: TO_INDEX, name: "edge", type: "edge", fields: ["_to"], storedValues: ["_from"] },
];

/** The indexes that a query may read. A TTL index holds expiry times, not the attribute's values, so it is not one. */
export function usableIndexes({ type, indexes = [] }: CollectionRecord): UsableIndex[] {
  return [PRIMARY, ...(type === "edge" ? EDGE : []), ...indexes.filter((index) => index.ready && index.type !== "ttl")];
}

/** The index that makes `spec` needless. As in ArangoDB, names, stored values and the type's alias do not count. */
export function equalIndexIn({ indexes = [] }: CollectionRecord, spec: IndexSpec): IndexRecord | undefined {
  const essenceOf = ({ fields, unique, sparse, deduplicate = true, expireAfter }: IndexSpec): string =>
    JSON.stringify([fields, unique, sparse, unique && !deduplicate && fields.join().includes("[*]"), expireAfter]);
  return indexes.find((index) => essenceOf(index) === essenceOf(spec));
}
