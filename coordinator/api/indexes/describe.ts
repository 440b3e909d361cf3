/** A collection's indexes, in the shapes that ArangoDB reports them in. */
import { FROM_INDEX, PRIMARY_INDEX, TO_INDEX } from "../../../common/plan/indexes.ts";
import type { CollectionRecord, IndexId, IndexRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { IndexFigures } from "../../data/indexes.ts";

/** An index as clients see it. */
export interface ListedIndex extends Omit<IndexRecord, "type"> {
  readonly type: IndexRecord["type"] | "primary" | "edge";
}

export type FiguresById = ReadonlyMap<IndexId, IndexFigures>;

const BUILT_IN = { storedValues: [], unique: false, sparse: false, ready: true, estimates: true };
const PRIMARY: ListedIndex = {
  ...BUILT_IN,
  id: PRIMARY_INDEX,
  name: "primary",
  type: "primary",
  fields: ["_key"],
  unique: true,
};
const EDGE: ListedIndex = { ...BUILT_IN, id: TO_INDEX, name: "edge", type: "edge", fields: ["_from", "_to"] };

/** Those that are being built too. */
export function listedIndexes({ type, indexes = [] }: CollectionRecord): ListedIndex[] {
  return [PRIMARY, ...(type === "edge" ? [EDGE] : []), ...indexes];
}

export function isBuiltIn({ type }: Pick<ListedIndex, "type">): boolean {
  return type === "primary" || type === "edge";
}

export function handleOf(collection: CollectionRecord, { id }: ListedIndex): string {
  return `${collection.name}/${id}`;
}

/** Without figures, it has no estimate, and no progress. */
export function describe(collection: CollectionRecord, index: ListedIndex, all: FiguresById | undefined): ValueObject {
  const { name, type, fields, storedValues, unique, sparse, expireAfter, estimates = false } = index;
  const figures = all && figuresOf(index, all);
  const selectivityEstimate = unique || figures?.entries === 0 ? 1 : figures && figures.distinct / figures.entries;
  const { deduplicate = true, cacheEnabled = false } = index;
  return {
    id: handleOf(collection, index),
    type,
    name,
    fields: [...fields],
    unique,
    sparse,
    ...(storedValues.length > 0 && { storedValues: [...storedValues] }),
    ...(estimates && selectivityEstimate !== undefined && { selectivityEstimate }),
    ...(!isBuiltIn(index) && (expireAfter === undefined ? { deduplicate, cacheEnabled } : { expireAfter })),
    ...(!isBuiltIn(index) && { estimates }),
    ...(!index.ready && { isBuilding: true, ...(figures && { progress: Math.floor(100 * figures.progress) }) }),
  };
}

/** The primary index has none: documents are stored by key, so it takes no room of its own. */
export function figuresOf({ id, type }: ListedIndex, all: FiguresById): IndexFigures {
  const parts = (type === "edge" ? [FROM_INDEX, TO_INDEX] : [id]).flatMap((part) => all.get(part) ?? []);
  const sum = (figure: keyof IndexFigures): number => parts.reduce((total, part) => total + part[figure], 0);
  return { entries: sum("entries"), bytes: sum("bytes"), distinct: sum("distinct"), progress: sum("progress") };
}
