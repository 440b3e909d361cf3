import { PRIMARY_INDEX, usableIndexes } from "../../common/plan/indexes.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import type { IndexDefinition } from "../../proto/generated/messages.ts";

/** The indexes that each shard of the collection should store entries for, ready or not. */
export function definitionsOf(collection: CollectionRecord): IndexDefinition[] {
  const builtIn = usableIndexes({ ...collection, indexes: [] }).filter(({ id }) => id !== PRIMARY_INDEX);
  return [...builtIn, ...(collection.indexes ?? [])].map((index) => {
    const { id, name, type, fields, storedValues, unique, sparse } = index;
    const deduplicate = !("deduplicate" in index) || index.deduplicate !== false;
    return { id, name, type, fields, storedValues, unique, sparse, deduplicate };
  });
}
