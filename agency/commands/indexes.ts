import { refusal } from "../../common/errors.ts";
import { KiB } from "../../common/limits.ts";
import { analyzerLookupIn } from "../../common/plan/analyzers.ts";
import type { IndexSpec } from "../../common/plan/commands.ts";
import { isFilling } from "../../common/plan/companions.ts";
import type { Plan, PlanEdit } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, FillOutcome, IndexId, IndexRecord } from "../../common/plan/records.ts";
import { isLink } from "../../common/plan/views.ts";
import { completed, equalIndexIn, isBuiltIn, kindOf } from "../../indexes/registry.ts";
import { toJson } from "../../proto/plan-records.ts";
import { Ids, put } from "../edits.ts";
import { collectionOf } from "./collections.ts";
import { newEntriesFor, putWithCompanions } from "./companions.ts";
import type { Decision } from "./decision.ts";
import { unseenByRestores } from "./stand-ins.ts";

/** Each costs every write, and room in a record that etcd stores in one piece. */
const MAX_INDEXES = 64;
const MAX_DEFINITIONS_BYTES = 512 * KiB;

/** Makes nothing if an equal index is there, ready or not. That one becomes global, if it is asked to be. */
export function createIndex(plan: Plan, id: CollectionId, asked: IndexSpec): Decision {
  const collection = collectionOf(plan, id);
  const { isGlobal, ...spec } = completed(asked, analyzerLookupIn(plan, collection.database));
  const { indexes = [] } = collection;
  const equal = equalIndexIn(collection, spec);
  const namesake = indexes.find(({ name }) => name === spec.name);
  if ((namesake !== undefined && namesake !== equal) || isBuiltIn({ type: spec.name })) {
    throw refusal("ARANGO_DUPLICATE_NAME", `duplicate name: a different index is called '${spec.name}'`);
  }
  const mustBeGlobal = collection.shards.length > 1 && spansShards(spec, collection);
  if (mustBeGlobal && isGlobal === false) {
    throw refusal("BAD_PARAMETER", "a unique index that lacks a shard key must be global, but 'global' is false");
  }
  const ids = new Ids(plan);
  if (equal?.global?.isClosed) throw refusal("ARANGO_CONFLICT", `the equal index '${equal.name}' is being dropped`);
  if (equal !== undefined) {
    const edits = makeGlobal(plan, collection, ids, (index) => index === equal && isGlobal === true);
    return { edits: edits.length === 0 ? [] : [ids.edit(), ...edits] };
  }
  kindOf(spec).checkFits?.(spec, collection);
  if (indexes.length >= MAX_INDEXES) {
    throw refusal("BAD_PARAMETER", `a collection can have at most ${MAX_INDEXES} indexes besides its built-in ones`);
  }

  let indexId = ids.next();
  while (indexes.some(({ name }) => name === `idx_${indexId}`)) indexId = ids.next();
  const index = { ...spec, id: indexId, name: spec.name ?? `idx_${indexId}`, ready: false };
  const all = [...indexes, index];
  if (Buffer.byteLength(toJson(all)) > MAX_DEFINITIONS_BYTES) {
    const what = "the definitions of a collection's indexes and links, with their analyzers,";
    throw refusal("BAD_PARAMETER", `${what} can take at most ${MAX_DEFINITIONS_BYTES} bytes`);
  }
  const edits =
    isGlobal || mustBeGlobal
      ? makeGlobal(plan, { ...collection, indexes: all }, ids, (each) => each === index)
      : withIndexes(plan, collection, all);
  return { edits: [ids.edit(), ...edits], id: index.id };
}

/** Whether its unique indexes would hold with any number of shards. */
export function isUniqueAcrossShards(collection: CollectionRecord): boolean {
  const holds = (index: IndexRecord): boolean =>
    !spansShards(index, collection) || (index.global !== undefined && !isFilling(index));
  return collection.indexes?.every(holds) ?? true;
}

/** Begins to bring that about, unless it has been begun. The indexes stay in use, and stay unique, meanwhile. */
export function makeUniqueIndexesGlobal(plan: Plan, collection: CollectionRecord, ids: Ids): PlanEdit[] {
  return makeGlobal(plan, collection, ids, (index) => spansShards(index, collection));
}

/** A coordinator then [fills](../../coordinator/indexes/fill.ts) the entries. */
function makeGlobal(
  plan: Plan,
  collection: CollectionRecord,
  ids: Ids,
  isChosen: (index: IndexRecord) => boolean,
): PlanEdit[] {
  const made: PlanEdit[] = [];
  const indexes = collection.indexes?.map((index) => {
    if (index.global !== undefined || !isChosen(index)) return index;
    const entries = newEntriesFor(collection, index, ids);
    made.push(put("collections", entries));
    return { ...index, global: { entries: entries.id } };
  });
  return made.length === 0 ? [] : [...made, ...withIndexes(plan, collection, indexes)];
}

function spansShards(spec: IndexSpec, collection: CollectionRecord): boolean {
  return kindOf(spec).spansShards?.(spec, collection) ?? false;
}

/** Two coordinators may have filled it side by side. The first to report counts. */
export function endFill(plan: Plan, id: CollectionId, index: IndexId, outcome: FillOutcome): Decision {
  const collection = collectionOf(plan, id);
  const { global } = indexOf(collection, index);
  if (global === undefined || (global.filledAt ?? global.duplicate) !== undefined) return { edits: [] };
  const { edits } = changeIndex(plan, collection, index, { global: { ...global, ...outcome } });
  return { edits: unseenByRestores(plan, collection, edits) };
}

/** Every shard has built it, so queries may use it. A link takes the place of the one that its view had before. */
export function finishIndex(plan: Plan, id: CollectionId, index: IndexId): Decision {
  const collection = collectionOf(plan, id);
  const built = indexOf(collection, index);
  const isReplaced = (other: IndexRecord): boolean =>
    isLink(other) && other.id < index && other.views?.[0] === built.views?.[0];
  const indexes = collection.indexes?.filter((other) => !isReplaced(other));
  return built.ready ? { edits: [] } : changeIndex(plan, { ...collection, indexes }, index, { ready: true });
}

/** Comes before the drop of a global index, so that no server answers from entries that another has stopped writing. */
export function closeIndex(plan: Plan, id: CollectionId, index: IndexId): Decision {
  const collection = collectionOf(plan, id);
  const { global } = indexOf(collection, index);
  if (global === undefined || global.isClosed) return { edits: [] };
  return changeIndex(plan, collection, index, { global: { ...global, isClosed: true } });
}

function changeIndex(plan: Plan, collection: CollectionRecord, id: IndexId, change: Partial<IndexRecord>): Decision {
  const indexes = collection.indexes?.map((index) => (index.id === id ? { ...index, ...change } : index));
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

export function withIndexes(
  plan: Plan,
  collection: CollectionRecord,
  indexes: readonly IndexRecord[] | undefined,
): PlanEdit[] {
  return putWithCompanions(plan, { ...collection, indexes, version: collection.version + 1 });
}
