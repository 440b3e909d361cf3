import type { CollectionRecord } from "../../common/plan/records.ts";
import { kindOf, storedIndexes } from "../../indexes/registry.ts";
import type { IndexDefinition } from "../../proto/generated/messages.ts";

/** The indexes that each shard of the collection should store entries for, ready or not, as the log has them. */
export function definitionsOf(collection: CollectionRecord): IndexDefinition[] {
  return storedIndexes(collection).map((index) => {
    const { id, name, type, fields, storedValues, unique, sparse, deduplicate = true } = index;
    const segments = kindOf(index).segmentsOf?.(index);
    if (segments !== undefined)
      return { id, name, type, fields: [], storedValues: [], unique: false, sparse, deduplicate, segments };
    return { id, name, type, fields, storedValues, unique, sparse, deduplicate };
  });
}
