import { ArangoError, isRefusal } from "../../../common/errors.ts";
import type { CollectionSpec } from "../../../common/plan/commands.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { Operation, Outcome } from "../../../coordinator/services.ts";
import type { Terms } from "../../../coordinator/transactions/stream-transaction.ts";
import { ConnectionLost, type SimCluster } from "../cluster.ts";

export interface Workload {
  readonly clients: number;
  /** One operation of one client. It throws if it sees something that must not be. */
  step(): Promise<void>;
  /** Once the cluster is at rest. Everything must work, and the history must add up. */
  check(): Promise<void>;
}

export interface Setting {
  readonly cluster: SimCluster;
  /** What all collections of this run have in common. */
  readonly spec: Partial<CollectionSpec>;
  /** While false, only conflicts between clients may fail a request. */
  mayFail: boolean;
  /** The agency goes down in this run, perhaps when only some servers have heard of a change of the schema. */
  readonly losesAgency: boolean;
}

export async function collectionFor(setting: Setting, spec: Pick<CollectionSpec, "name"> & Partial<CollectionSpec>) {
  const collection = await setting.cluster.createCollection({ ...setting.spec, ...spec });
  if (collection === undefined) throw new Error(`could not create ${spec.name}`);
  return collection;
}

/** What a client may conclude from a failed write. Any error but those that faults explain fails the run. */
export function judge({ cluster, mayFail }: Setting, error: unknown): "refused" | "unknown" {
  const isOneOf = (...names: Parameters<typeof isRefusal>[1][]) => names.some((name) => isRefusal(error, name));
  if (error instanceof ArangoError) {
    cluster.world.count(`error ${error.errorNum}`);
    cluster.world.note("client", error.message);
  }
  if (isOneOf("ARANGO_CONFLICT", "DEADLOCK")) return "refused";
  if (!mayFail) throw new Error(`a client got an error with no fault to explain it: ${error}`, { cause: error });
  if (error instanceof ConnectionLost || isOneOf("CLUSTER_TIMEOUT", "REPLICATION_WRITE_CONCERN_NOT_FULFILLED"))
    return "unknown";
  if (
    isOneOf("CLUSTER_BACKEND_UNAVAILABLE", "ARANGO_READ_ONLY", "LOCK_TIMEOUT", "TRANSACTION_ABORTED", "RESOURCE_LIMIT")
  ) {
    return "refused";
  }
  throw error;
}

export function termsFor(collections: readonly CollectionRecord[], access: "read" | "write" | "exclusive"): Terms {
  const declared = { read: [], write: [], exclusive: [], [access]: collections };
  return {
    ...declared,
    database: 1,
    user: "sim",
    allowImplicit: false,
    waitForSync: false,
    lockTimeoutMs: 30_000,
    maxBytes: 1e9,
  };
}

export function inserts(documents: readonly Record<string, string | number | string[]>[]): Operation[] {
  return documents.map((document) => ({ kind: "insert", document }));
}

/** Throws the first failure among the outcomes. */
export function succeeded(outcomes: readonly Outcome[]) {
  return outcomes.map((outcome) => {
    if (outcome.error !== undefined) throw outcome.error;
    return outcome;
  });
}

export function verify(condition: boolean, what: () => string): void {
  if (!condition) throw new Error(what());
}
