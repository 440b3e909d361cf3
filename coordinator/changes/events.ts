/** What the change feed tells, and how steps of the schema's history turn into that. */
import type { SchemaState, SchemaStep } from "../../common/plan/history.ts";
import type { AnalyzerRecord, CollectionRecord, GraphRecord, IndexId, IndexRecord } from "../../common/plan/records.ts";
import { toJson } from "../../proto/plan-records.ts";

/** A collection as it was at some tick, with the name that its prototype had then. */
export interface PastCollection extends CollectionRecord {
  readonly prototypeName?: string;
}

export type Happening =
  /** Stored texts, or "" where there is no document. */
  | { readonly kind: "document"; readonly collection: string; readonly key: string; before: string; after: string }
  | { readonly kind: "truncate"; readonly collection: string }
  | { readonly kind: "collection"; readonly before?: PastCollection; readonly after?: PastCollection }
  | { readonly kind: "index"; readonly owner: CollectionRecord; readonly before?: IndexRecord; after?: IndexRecord }
  | { readonly kind: "graph"; readonly before?: GraphRecord; readonly after?: GraphRecord }
  | { readonly kind: "analyzer"; readonly before?: AnalyzerRecord; readonly after?: AnalyzerRecord };

export type FeedEvent = Happening & {
  readonly tick: number;
  readonly transaction: string;
  /** A restore is told over several ticks. Each of its events names the last. */
  readonly restoreEnd?: number;
};

export function inPast(collection: CollectionRecord, { collections }: SchemaState): PastCollection {
  return { ...collection, prototypeName: collections.get(collection.distributeShardsLike ?? 0)?.name };
}

/** A step may have changed nothing that readers see. An index, for one, is made when it is ready. */
export function happeningsIn(step: SchemaStep, state: SchemaState): Happening[] {
  if (step.table === "analyzers") {
    const { before, after } = step;
    return before?.id === after?.id ? [] : [{ kind: "analyzer", before, after }];
  }
  if (step.table === "graphs") {
    const { before, after } = step;
    return before?.version === after?.version ? [] : [{ kind: "graph", before, after }];
  }
  const [before, after] = [step.before, step.after].map((collection) => collection && inPast(collection, state));
  if (before === undefined || after === undefined)
    return before === after ? [] : [{ kind: "collection", before, after }];
  return [
    ...(settingsOf(before) === settingsOf(after) ? [] : [{ kind: "collection", before, after } as const]),
    ...onlyIn(before, after).map((index) => ({ kind: "index", owner: after, before: index }) as const),
    ...[...onlyIn(after, before), ...madeGlobal(before, after)].map(
      (index) => ({ kind: "index", owner: after, after: index }) as const,
    ),
  ];
}

/** The collection that a restore puts in service by this step, with documents that no log has at that tick. */
export function restoredIn({ table, before, after }: SchemaStep): CollectionRecord | undefined {
  return table === "collections" && after !== undefined && after.restoredBy !== before?.restoredBy ? after : undefined;
}

/** A restore is told as if it had made or emptied the collection, inserted its documents, and then built its indexes. */
export function aroundRestore(step: SchemaStep, state: SchemaState): [first: Happening[], last: Happening[]] {
  const owner = restoredIn(step) as CollectionRecord;
  const bare = happeningsIn({ ...step, after: { ...owner, indexes: [] } } as SchemaStep, state);
  return [
    step.before === undefined ? bare : [...bare, { kind: "truncate", collection: owner.name }],
    readyIndexes(owner).map((index) => ({ kind: "index", owner, after: index })),
  ];
}

export function readyIndexes({ indexes = [] }: CollectionRecord): IndexRecord[] {
  return indexes.filter(({ ready }) => ready);
}

function onlyIn(collection: CollectionRecord, other: CollectionRecord): IndexRecord[] {
  return readyIndexes(collection).filter(({ id }) => !readyIndexes(other).some((index) => index.id === id));
}

/** These are told as if they were made again. A unique index is global or not as each cluster's sharding needs. */
function madeGlobal(before: CollectionRecord, after: CollectionRecord): IndexRecord[] {
  const wasLocal = (id: IndexId): boolean => readyIndexes(before).some((index) => index.id === id && !index.global);
  return readyIndexes(after).filter(({ id, unique, global }) => global !== undefined && !unique && wasLocal(id));
}

function settingsOf({ name, waitForSync, cacheEnabled, writeConcern, schema, computedValues = [] }: CollectionRecord) {
  return toJson([name, waitForSync, cacheEnabled, writeConcern, schema, computedValues]);
}
