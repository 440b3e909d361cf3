import { refusal } from "../../common/errors.ts";
import type { IndexSpec } from "../../common/plan/commands.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, IndexId, IndexRecord } from "../../common/plan/records.ts";
import { equalIndexIn, isBuiltIn, kindOf } from "../../indexes/registry.ts";
import { Ids } from "../edits.ts";
import { collectionOf } from "./collections.ts";
import type { Decision } from "./decision.ts";
import { putWithMirror } from "./mirrors.ts";

/** Each costs every write, and room in a record that etcd stores in one piece. */
const MAX_INDEXES = 64;

/** Makes nothing if an equal index is there, ready or not. */
export function createIndex(plan: Plan, id: CollectionId, spec: IndexSpec): Decision {
  const collection = collectionOf(plan, id);
  const { indexes = [] } = collection;
  const equal = equalIndexIn(collection, spec);
  const namesake = indexes.find(({ name }) => name === spec.name);
  if ((namesake !== undefined && namesake !== equal) || isBuiltIn({ type: spec.name })) {
    throw refusal("ARANGO_DUPLICATE_NAME", `duplicate name: a different index is called '${spec.name}'`);
  }
  if (equal !== undefined) return { edits: [] };
  kindOf(spec).checkFits?.(spec, collection);
  if (indexes.length >= MAX_INDEXES) {
    throw refusal("BAD_PARAMETER", `a collection can have at most ${MAX_INDEXES} indexes besides its built-in ones`);
  }

  const ids = new Ids(plan);
  let indexId = ids.next();
  while (indexes.some(({ name }) => name === `idx_${indexId}`)) indexId = ids.next();
  const index = { ...spec, id: indexId, name: spec.name ?? `idx_${indexId}`, ready: false };
  return { edits: [ids.edit(), ...withIndexes(plan, collection, [...indexes, index])], id: index.id };
}

/** Every shard has built it, so queries may use it. */
export function finishIndex(plan: Plan, id: CollectionId, index: IndexId): Decision {
  const collection = collectionOf(plan, id);
  if (indexOf(collection, index).ready) return { edits: [] };
  const indexes = collection.indexes?.map((other) => (other.id === index ? { ...other, ready: true } : other));
  return { edits: withIndexes(plan, collection, indexes) };
}

export function dropIndex(plan: Plan, id: CollectionId, index: IndexId): Decision {
  const collection = collectionOf(plan, id);
  const dropped = indexOf(collection, index);
  const indexes = collection.indexes?.filter((other) => other !== dropped);
  return { edits: withIndexes(plan, collection, indexes) };
}

function indexOf(collection: CollectionRecord, id: IndexId): IndexRecord {
  const index = collection.indexes?.find((other) => other.id === id);
  if (index === undefined) throw refusal("ARANGO_INDEX_NOT_FOUND", "index not found");
  return index;
}

function withIndexes(
  plan: Plan,
  collection: CollectionRecord,
  indexes: readonly IndexRecord[] | undefined,
): PlanEdit[] {
  return putWithMirror(plan, { ...collection, indexes, version: collection.version + 1 });
}
