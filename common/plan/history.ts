/**
 * The past of the schema, which the change feed needs and which is kept only once somebody has read that.
 *
 * A change of the schema first stores the record that it is about to replace, as the log does for a document. It is
 * then given a tick, its place among the commits, by the leader of the feed's own shard group. Every reader has that
 * leader settle its timestamp first. So a change that the reader's Plan lacks can only get a later tick; and for one
 * that it has, but without a tick, the reader waits.
 *
 * These records are a storage format, like those of records.ts.
 */
import type { Plan } from "./plan.ts";
import type {
  CollectionId,
  CollectionRecord,
  DatabaseId,
  DatabaseRecord,
  Grants,
  GraphRecord,
  GroupId,
} from "./records.ts";

export interface FeedRecord {
  /** It has no shards, and a copy on every DB server. */
  readonly group: GroupId;
  /** When the feed was first read. It has nothing from before. */
  readonly since: number;
  /** The last of the history to be given a tick. */
  readonly lastStamped: number;
  readonly lastTick: number;
}

export type Subject =
  | { readonly table: "databases"; readonly before?: undefined }
  | { readonly table: "collections"; readonly before?: CollectionRecord }
  | { readonly table: "graphs"; readonly before?: GraphRecord };

/** `before` is absent if the subject is being made. What it became is the next `before`, or else what it is now. */
export type HistoryRecord = Subject & {
  /** Counts the changes. It is not one of the Plan's ids. */
  readonly id: number;
  readonly database: DatabaseId;
  readonly subject: number;
  readonly atMs: number;
  readonly tick?: number;
  /** The change lets in writes that were refused before: it makes the collection, or drops a unique index. */
  readonly admitsWrites?: boolean;
  /** The restore whose switch makes the change. */
  readonly restore?: number;
  /** Of a collection that is being dropped: its grants, by user. They go with it, and still decide who may read it. */
  readonly grants?: Grants;
};

export interface HistoryIndex {
  /** Oldest first, which is also the order of their ticks. */
  readonly records: readonly HistoryRecord[];
  readonly unstamped: readonly HistoryRecord[];
  /** Those whose logs a reader may still need, even if their collections are gone. */
  readonly groups: ReadonlySet<GroupId>;
  /** These take no request yet, so that no document comes before the change that let it in. */
  readonly unannounced: ReadonlySet<CollectionId>;
}

export function indexHistory(all: Iterable<HistoryRecord>): HistoryIndex {
  const records = [...all].sort((a, b) => a.id - b.id);
  const unstamped = records.filter(({ tick }) => tick === undefined);
  return {
    records,
    unstamped,
    groups: new Set(records.flatMap(groupsIn)),
    unannounced: new Set(unstamped.flatMap(({ subject, admitsWrites }) => (admitsWrites ? subject : []))),
  };
}

export function groupsIn({ table, before }: HistoryRecord): GroupId[] {
  return table === "collections" && before !== undefined ? before.shards.map(({ group }) => group) : [];
}

/** The oldest tick from which the database's history is whole. */
export function historyStart(plan: Plan, { madeAt = 0, forgottenThrough = 0 }: DatabaseRecord): number {
  return Math.max(plan.feed?.since ?? 0, madeAt, forgottenThrough);
}

export interface SchemaState {
  readonly collections: Map<number, CollectionRecord>;
  readonly graphs: Map<number, GraphRecord>;
}

interface Step<Table, Record> {
  readonly id: number;
  readonly tick: number;
  readonly table: Table;
  readonly before: Record | undefined;
  readonly after: Record | undefined;
  /** For a step of a restore's switch, the tick of its last step. */
  readonly restoreEnd?: number;
}

export type SchemaStep = Step<"collections", CollectionRecord> | Step<"graphs", GraphRecord>;

/** A database's schema at a tick, and what has become of it since. Steps that await their ticks have infinite ones. */
export function schemaSince(plan: Plan, database: DatabaseId, from: number): [SchemaState, SchemaStep[]] {
  const state: SchemaState = {
    collections: new Map(plan.collectionsIn(database).map((collection) => [collection.id, collection])),
    graphs: new Map(plan.graphsIn(database).map((graph) => [graph.id, graph])),
  };
  const steps: SchemaStep[] = [];
  const restoreEnds = new Map<number | undefined, number>();
  for (const record of plan.history.records.toReversed()) {
    const { id, table, subject, before, restore, tick = Number.POSITIVE_INFINITY } = record;
    if (tick <= from) break;
    if (record.database !== database || table === "databases") continue;
    if (restore !== undefined && record.tick !== undefined && !restoreEnds.has(restore)) restoreEnds.set(restore, tick);
    const after = state[table].get(subject);
    steps.push({ id, tick, table, before, after, restoreEnd: restoreEnds.get(restore) } as SchemaStep);
    setSubject(state, table, subject, before);
  }
  return [state, steps.reverse()];
}

export function takeStep(state: SchemaState, { table, before, after }: SchemaStep): void {
  setSubject(state, table, (before ?? after)?.id ?? 0, after);
}

function setSubject(state: SchemaState, table: keyof SchemaState, id: number, record: object | undefined): void {
  const records: Map<number, unknown> = state[table];
  if (record === undefined) records.delete(id);
  else records.set(id, record);
}
