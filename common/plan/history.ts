/**
 * The past of the schema, which the change feed needs and which is kept only once somebody has read that.
 *
 * A change of the schema first stores the record that it is about to replace, as the log does for a document. It is
 * then given a tick, its place among the commits, by the leader of the feed's own shard group. Every reader has that
 * leader settle its timestamp first. So a change that the reader's Plan lacks can only get a later tick; and for one
 * that it has, but without a tick, the reader waits.
 */
import type { Plan } from "./plan.ts";
import type {
  AnalyzerRecord,
  CollectionRecord,
  DatabaseId,
  DatabaseRecord,
  GraphRecord,
  ViewRecord,
} from "./records.ts";

/** The oldest tick from which the database's history is whole. */
export function historyStart(plan: Plan, { madeAt = 0, forgottenThrough = 0 }: DatabaseRecord): number {
  return Math.max(plan.feed?.since ?? 0, madeAt, forgottenThrough);
}

export interface SchemaState {
  readonly collections: Map<number, CollectionRecord>;
  readonly graphs: Map<number, GraphRecord>;
  readonly analyzers: Map<number, AnalyzerRecord>;
  readonly views: Map<number, ViewRecord>;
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

export type SchemaStep =
  | Step<"collections", CollectionRecord>
  | Step<"graphs", GraphRecord>
  | Step<"analyzers", AnalyzerRecord>
  | Step<"views", ViewRecord>;

/** A database's schema at a tick, and what has become of it since. Steps that await their ticks have infinite ones. */
export function schemaSince(plan: Plan, database: DatabaseId, from: number): [SchemaState, SchemaStep[]] {
  const state: SchemaState = {
    collections: new Map(plan.collectionsIn(database).map((collection) => [collection.id, collection])),
    graphs: new Map(plan.graphsIn(database).map((graph) => [graph.id, graph])),
    analyzers: new Map(plan.analyzersIn(database).map((analyzer) => [analyzer.id, analyzer])),
    views: new Map([...plan.views].filter(([, view]) => view.database === database)),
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
