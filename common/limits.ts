export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(1, bytes)) / 10), BYTE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

/** What a coordinator lets one request ask for. */
export interface Limits {
  readonly documentBytes: number;
  /** These two bound the time that it takes to parse a document. See common/documents/size.ts. */
  readonly documentValues: number;
  readonly documentAttributes: number;
  readonly nestingLevels: number;
  readonly bodyBytes: number;
  readonly shardsPerCollection: number;
  readonly transactionBytes: number;
  readonly transactionIdleMs: number;
  readonly queryTextBytes: number;
  readonly queryNestingLevels: number;
  /** For one query, on each server. */
  readonly queryBytes: number;
  /** For the action of one JavaScript transaction. */
  readonly javascriptBytes: number;
  readonly javascriptMs: number;
  readonly javascriptThreads: number;
  /** These three are for all requests together. */
  readonly requestsInFlight: number;
  readonly bytesInFlight: number;
  readonly queueMs: number;
}

export const DEFAULT_LIMITS: Limits = {
  documentBytes: 16 * MiB,
  documentValues: 2 ** 20,
  documentAttributes: 2 ** 17,
  nestingLevels: 190,
  bodyBytes: 256 * MiB,
  shardsPerCollection: 1000,
  transactionBytes: 512 * MiB,
  transactionIdleMs: 60_000,
  queryTextBytes: 4 * MiB,
  queryNestingLevels: 500,
  queryBytes: 1 * GiB,
  javascriptBytes: 128 * MiB,
  javascriptMs: 60_000,
  javascriptThreads: 8,
  requestsInFlight: 16_384,
  bytesInFlight: 256 * MiB,
  queueMs: 500,
};

/** The flag that sets each limit. A refusal names it. */
export const LIMIT_FLAGS: Readonly<Record<keyof Limits, string>> = {
  documentBytes: "--max-document-size",
  documentValues: "--max-document-values",
  documentAttributes: "--max-document-attributes",
  nestingLevels: "--max-nesting",
  bodyBytes: "--max-body-size",
  shardsPerCollection: "--cluster.max-number-of-shards",
  transactionBytes: "--transaction.max-size",
  transactionIdleMs: "--transaction.idle-timeout",
  queryTextBytes: "--query.max-text-size",
  queryNestingLevels: "--query.max-nesting",
  queryBytes: "--query.memory-limit",
  javascriptBytes: "--javascript.memory-limit",
  javascriptMs: "--javascript.time-limit",
  javascriptThreads: "--javascript.threads",
  requestsInFlight: "--server.maximal-queue-size",
  bytesInFlight: "--server.max-bytes-in-flight",
  queueMs: "--server.max-queue-time",
};

/** How much of its shard logs a DB server keeps: whichever of the two is less. */
export interface LogRetention {
  readonly ageMs: number;
  readonly bytes: number;
}

export const DEFAULT_LOG_RETENTION: LogRetention = { ageMs: 24 * 3_600_000, bytes: 2 * GiB };
