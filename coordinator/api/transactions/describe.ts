/** How transactions appear in replies. Times are in seconds. */
import type { CollectionRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { StreamTransaction } from "../../transactions/stream-transaction.ts";

export function progressOf({ metrics, terms }: StreamTransaction): ValueObject {
  const lockTimeout = Number.isFinite(terms.lockTimeoutMs) ? terms.lockTimeoutMs / 1000 : 0;
  return { sizeInBytes: metrics.bytes, runTime: metrics.runTimeMs / 1000, lockTimeout };
}

export function summaryOf(stream: StreamTransaction, database: string): ValueObject {
  const { user, read, write, exclusive } = stream.terms;
  return {
    id: stream.id,
    database,
    user,
    ...progressOf(stream),
    startTime: new Date(stream.metrics.startedAtMs).toISOString(),
    collections: { read: namesOf(read), write: namesOf(write), exclusive: namesOf(exclusive) },
  };
}

export function metricsOf({ metrics }: StreamTransaction): ValueObject {
  return {
    sizeInBytes: metrics.bytes,
    operationsCount: metrics.operations,
    collectionsRead: [...metrics.collectionsRead],
    collectionsWritten: [...metrics.collectionsWritten],
    runTime: metrics.runTimeMs / 1000,
    peakMemoryUsage: metrics.peakBytes,
  };
}

function namesOf(collections: readonly CollectionRecord[]): string[] {
  return collections.map(({ name }) => name);
}
