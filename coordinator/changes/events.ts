/** What the change feed tells, and how steps of the schema's history turn into that. */
import { type SchemaState, type SchemaStep, takeStep } from "../../common/plan/history.ts";
import type {
  AnalyzerRecord,
  CollectionRecord,
  GraphRecord,
  IndexId,
  IndexRecord,
  ViewId,
} from "../../common/plan/records.ts";
import { isLink, membersIn, type View, type ViewMember, withMembers } from "../../common/plan/views.ts";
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
  | { readonly kind: "analyzer"; readonly before?: AnalyzerRecord; readonly after?: AnalyzerRecord }
  | { readonly kind: "view"; readonly before?: View; readonly after?: View };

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
  if (step.table === "views") return [];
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

/**
 * Takes the step, and tells what that does to views. One changes with its own record, and when a collection gains or loses
 * an index of it. Each is told with those of its members that the reader wants.
 */
export function takeStepWithViews(step: SchemaStep, state: SchemaState, selection: ViewSelection): Happening[] {
  const indexes = step.table === "collections" ? [step.before, step.after].flatMap((each) => each?.indexes ?? []) : [];
  const own = step.table === "views" ? [(step.before ?? step.after)?.id ?? 0] : [];
  const ids = [...new Set([...own, ...indexes.flatMap(({ views = [] }) => views)])];
  const viewsNow = (): (View | undefined)[] => ids.map((id) => viewAt(state, id, selection));
  const earlier = viewsNow();
  takeStep(state, step);
  const stateOf = (view: View | undefined): string =>
    toJson([view?.version ?? 0, view?.members.map(({ index }) => index.id) ?? []]);
  return viewsNow().flatMap((after, place) => {
    const before = earlier[place];
    return stateOf(before) === stateOf(after) ? [] : { kind: "view", before, after };
  });
}

export interface ViewSelection {
  wants(collection: CollectionRecord): boolean;
  readonly wantsViews: boolean;
  /** Whether the reader may not see the view. `members` are all that it had at some tick, wanted or not, built or not. */
  hidesView?(id: ViewId, members: readonly ViewMember[]): boolean;
}

export function viewAt(
  { views, collections }: SchemaState,
  id: ViewId,
  { wants, wantsViews, hidesView }: ViewSelection,
): View | undefined {
  const view = wantsViews ? views.get(id) : undefined;
  if (view === undefined || hidesView?.(id, membersIn(collections.values(), id))) return undefined;
  return withMembers(view, [...collections.values()].filter(wants));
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

/** Links are told as part of their views. */
export function readyIndexes({ indexes = [] }: CollectionRecord): IndexRecord[] {
  return indexes.filter((index) => index.ready && !isLink(index));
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
