/**
 * How far an applier has got in one database. It is a document, so that it commits together with what was applied.
 *
 * Invariant: every transaction of an applier replaces this document, on condition of the revision that it last wrote.
 * A runner begins by writing it too, and so does whoever stops one. So a runner that was replaced, or that lost track of
 * a commit, can apply nothing more, and no change is applied twice or out of turn.
 */
import { refusal } from "../../common/errors.ts";
import { GLOBAL_APPLIER, POSITIONS } from "../../common/plan/appliers.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { ApplierScope, CollectionRecord, DatabaseId } from "../../common/plan/records.ts";
import { parseJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Cluster } from "../cluster.ts";
import type { Operation, Outcome, WriteOptions } from "../services.ts";

export const AS_APPLIER: WriteOptions = { isApplier: true };

export const NO_TOTALS = {
  totalRequests: 0,
  totalFailedConnects: 0,
  totalEvents: 0,
  totalDocuments: 0,
  totalRemovals: 0,
  totalOperationsExcluded: 0,
  totalResyncs: 0,
  totalGaps: 0,
};

export type Totals = typeof NO_TOTALS;

export interface Position extends Totals {
  /** The cluster and database that the terms are of. A copy that was restored elsewhere has a tick, and no terms. */
  readonly home: string;
  readonly term: number;
  readonly taskTerm: number;
  /** The database that it is a replica of. See `sourceName`. */
  readonly source: string | null;
  /** The replica shows the source as it was at this tick. There is none while it is being copied. */
  readonly tick: string | null;
  /** The collections that the tick holds of. */
  readonly scope: ApplierScope | null;
  /** That of the last whole copy. */
  readonly copiedAt: string | null;
  /** A timestamp of this cluster, and the collections that clients have changed since. See divergence.ts. */
  readonly closedAt: number | null;
  readonly diverged: readonly string[];
  readonly message: string;
  readonly failedConnects: number;
  /** 0 until the applier has committed something here. */
  readonly atMs: number;
}

export interface StoredPosition extends Position {
  readonly _rev?: string;
}

export const NO_PROGRESS = {
  ...NO_TOTALS,
  source: null,
  tick: null,
  scope: null,
  copiedAt: null,
  closedAt: null,
  diverged: [],
  message: "",
  failedConnects: 0,
};

export interface Place {
  readonly applier: number;
  readonly database: DatabaseId;
}

function positionKey({ applier }: Place): string {
  return applier === GLOBAL_APPLIER ? "global" : "database";
}

export function positionsIn(plan: Plan, { database }: Place): CollectionRecord | undefined {
  return plan.collectionNamed(database, POSITIONS);
}

export async function readPosition(cluster: Cluster, place: Place): Promise<StoredPosition> {
  const stored: Partial<StoredPosition> = await read(cluster, place, positionKey(place));
  const home = `${cluster.plan.cluster.id}/${place.database}`;
  const { term = 0, taskTerm = 0, closedAt = null } = stored.home === home ? stored : {};
  return { ...NO_PROGRESS, atMs: 0, ...stored, home, term, taskTerm, closedAt };
}

/** What came from the source. Only this is dropped when a new copy finds that the source no longer has it. */
export interface Imported {
  readonly collections: readonly string[];
  readonly graphs: readonly string[];
  readonly analyzers: readonly string[];
  readonly views: readonly string[];
  readonly users: readonly string[];
}

export function importedKey(place: Place, source: string | null): string {
  return `${positionKey(place)}-from-${source}`;
}

export async function readImported(cluster: Cluster, place: Place, source: string | null): Promise<Imported> {
  const stored = await read(cluster, place, importedKey(place, source));
  return { collections: [], graphs: [], analyzers: [], views: [], users: [], ...stored };
}

/** What came from the source is from then on the replica's own. */
export async function forgetImported(cluster: Cluster, place: Place): Promise<void> {
  const key = importedKey(place, (await readPosition(cluster, place)).source);
  const collection = positionsIn(cluster.plan, place);
  if (collection !== undefined) await cluster.documents.write(collection, [{ kind: "remove", key }], AS_APPLIER);
}

async function read({ plan, documents }: Cluster, place: Place, key: string): Promise<object> {
  const collection = positionsIn(plan, place);
  const text = collection && (await documents.read(collection, key));
  return text === undefined ? {} : (parseJson(text) as ValueObject);
}

export function replacing(place: Place, { _rev, ...position }: StoredPosition): Operation {
  const key = positionKey(place);
  const document = { ...position, _key: key } as unknown as ValueObject;
  return _rev === undefined ? { kind: "insert", document } : { kind: "replace", key, document, ifRevision: _rev };
}

/** Losing a race for the document is a conflict, however the race was lost. */
export function written(position: Position, [outcome]: readonly Outcome[]): StoredPosition {
  if (outcome === undefined || outcome.error !== undefined)
    throw refusal("ARANGO_CONFLICT", "the applier's position was changed meanwhile", { cause: outcome?.error });
  return { ...position, _rev: outcome.revision };
}

/** Fences all earlier terms. The collection must be there. */
export async function claimPosition(
  cluster: Cluster,
  place: Place,
  term: number,
  change: (position: Position) => Partial<Position> = () => ({}),
): Promise<StoredPosition> {
  const stored = await readPosition(cluster, place);
  if (stored.term > term) throw refusal("REPLICATION_APPLIER_STOPPED", "replication stopped");
  const claimed = { ...stored, ...change(stored), term };
  const collection = positionsIn(cluster.plan, place);
  if (collection === undefined) throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `'${POSITIONS}' has been dropped`);
  return written(claimed, await cluster.documents.write(collection, [replacing(place, claimed)], AS_APPLIER));
}
