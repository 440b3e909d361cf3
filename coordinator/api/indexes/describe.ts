/** A collection's indexes, in the shapes that ArangoDB reports them in. */
import type { CollectionStatistics } from "../../../aql/optimizer/statistics.ts";
import type { CollectionRecord, IndexId, IndexRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { kindOf, partsOf } from "../../../indexes/registry.ts";
import type { IndexFigures } from "../../indexes/indexes.ts";

export type FiguresById = ReadonlyMap<IndexId, IndexFigures>;

export function handleOf(collection: CollectionRecord, { id }: IndexRecord): string {
  return `${collection.name}/${id}`;
}

/** Without statistics it has no estimate, and without figures no progress. */
export function describe(
  collection: CollectionRecord,
  index: IndexRecord,
  statistics: CollectionStatistics | undefined,
  all?: FiguresById,
): ValueObject {
  const { name, type, fields, storedValues, unique, sparse, estimates = false } = index;
  const figures = all && figuresOf(index, all);
  const selectivityEstimate = unique ? 1 : selectivityOf(index, statistics);
  return {
    id: handleOf(collection, index),
    type,
    name,
    fields: [...fields],
    unique,
    sparse,
    ...(storedValues.length > 0 && { storedValues: [...storedValues] }),
    ...(estimates && selectivityEstimate !== undefined && { selectivityEstimate }),
    ...kindOf(index).describe?.(index),
    ...(!index.ready && { isBuilding: true, ...(figures && { progress: Math.floor(100 * figures.progress) }) }),
  };
}

function selectivityOf(index: IndexRecord, statistics: CollectionStatistics | undefined): number | undefined {
  let [entries, distinct] = [0, 0];
  for (const { id } of partsOf(index)) {
    const part = statistics?.indexes.get(id);
    if (part === undefined) return undefined;
    entries += part.entries;
    distinct += part.distinct;
  }
  return entries === 0 ? 1 : distinct / entries;
}

/** The primary index has none: documents are stored by key, so it takes no room of its own. */
export function figuresOf(index: IndexRecord, all: FiguresById): IndexFigures {
  const parts = partsOf(index).flatMap(({ id }) => all.get(id) ?? []);
  const sum = (figure: keyof IndexFigures): number => parts.reduce((total, part) => total + part[figure], 0);
  return { entries: sum("entries"), bytes: sum("bytes"), progress: sum("progress") };
}
