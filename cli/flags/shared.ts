/** Flags that more than one command takes. */
import { DEFAULT_LIMITS, DEFAULT_LOG_RETENTION, GiB, KiB, LIMIT_FLAGS, type Limits, MiB } from "../../common/limits.ts";
import { LEAST_MEMORY_BYTES } from "../../common/memory-budget.ts";
import { DEFAULT_SPILL_BYTES, SPILL_FLAGS } from "../../common/storage/spill-space.ts";
import { LOG_LEVELS } from "../log.ts";
import { address, endpoint, etcdUrl, peerAddress, webOrigin } from "./addresses.ts";
import type { Flag, Flags } from "./flag.ts";
import { TLS_FLAGS } from "./tls.ts";
import { count, duration, integer, listOf, oneOf, size, sizeWithin, text, type ValueType } from "./value-types.ts";

export const logLevel = {
  name: "--log-level",
  type: oneOf("LEVEL", LOG_LEVELS),
  help: `the least level to log: ${LOG_LEVELS.join(", ")}`,
  default: "info",
} as const satisfies Flag<unknown>;

export const secretFile = {
  name: "--jwt-secret-file",
  type: text("FILE"),
  help: "file with the secret that all servers share; turns authentication on",
} satisfies Flag<unknown>;

export const rootPassword = {
  name: "--root-password",
  type: text("PASSWORD"),
  help: "password for the user root, if it has none yet",
  secret: true,
} satisfies Flag<unknown>;

export const rootPasswordFile = {
  name: "--root-password-file",
  type: text("FILE"),
  help: "file with that password, in place of --root-password",
} satisfies Flag<unknown>;

export const agency = {
  name: "--agency",
  alias: "--cluster.agency-endpoint",
  type: listOf(peerAddress),
  help: "addresses of the agency processes",
  required: true,
} satisfies Flag<unknown>;

export const etcd = {
  name: "--etcd",
  type: listOf(etcdUrl),
  help: "client URLs of the etcd that keeps the Plan",
} satisfies Flag<unknown>;

export const replicationFactor = {
  name: "--cluster.default-replication-factor",
  type: count,
  help: "copies of each shard, where neither the collection nor its database says (default: 2, or 1 with a single DB server)",
} satisfies Flag<unknown>;

export const ROLE_FLAGS = {
  listen: { name: "--listen", type: endpoint, help: "address to listen on", required: true },
  advertise: {
    name: "--advertise",
    type: peerAddress,
    help: "address at which others reach this server (default: --listen, with the host name for a wildcard)",
  },
  secretFile,
  ...TLS_FLAGS,
  logLevel,
} satisfies Flags;

export const metricsListen = {
  name: "--metrics-listen",
  type: address,
  help: "address at which to serve /metrics, /live and /ready, without credentials (default: none)",
} satisfies Flag<unknown>;

export const memory = {
  name: "--memory",
  type: sizeWithin(LEAST_MEMORY_BYTES, 65_536 * GiB),
  help: "what a DB server may use, for caches, write buffers and queries (default: the container's limit, or half the machine's memory)",
} satisfies Flag<unknown>;

/** `usual` says where a server's queries spill without the flag. */
export function spillFlags(usual: string) {
  return {
    spillDirectory: {
      name: SPILL_FLAGS.directory,
      type: text("DIR"),
      help: `directory for the sorts, groupings and joins that do not fit in memory (default: ${usual})`,
    },
    spillBytes: {
      name: SPILL_FLAGS.limitBytes,
      type: size,
      help: "what all queries together may keep there, on each server",
      default: DEFAULT_SPILL_BYTES,
    },
  } satisfies Flags;
}

export const SUPERVISION_FLAGS = {
  replaceAfterMs: {
    name: "--supervision.replace-after",
    type: duration,
    help: "how long a DB server stays FAILED before its copies are rebuilt elsewhere",
    default: 10_000,
  },
} satisfies Flags;

/** How a DB server looks after what it stores. */
export const STORAGE_FLAGS = {
  durability: {
    name: "--durability",
    type: oneOf("MODE", ["synced", "background"] as const),
    help: "synced: a write is on the disks before it is acknowledged; background: within 100 ms after, unless waitForSync",
    default: "synced" as const,
  },
  scrubEveryMs: {
    name: "--scrub.every",
    type: duration,
    help: "how often all copies are read and compared",
    default: 24 * 3_600_000,
  },
  scrubBytesPerSecond: {
    name: "--scrub.rate",
    type: sizeWithin(64 * KiB, GiB),
    help: "how much of the shards that it leads a DB server has compared in a second",
    default: 8 * MiB,
  },
  retentionMs: {
    name: "--shard-log.max-age",
    type: duration,
    help: "how long a DB server keeps the entries of its shard logs",
    default: DEFAULT_LOG_RETENTION.ageMs,
  },
  retentionBytes: {
    name: "--shard-log.max-size",
    type: size,
    help: "how much of its shard logs a DB server keeps, in all",
    default: DEFAULT_LOG_RETENTION.bytes,
  },
} satisfies Flags;

type LimitFlag = Flag<number> & { readonly default: number };

function limit(key: keyof Limits, type: ValueType<number>, help: string): LimitFlag {
  return { name: LIMIT_FLAGS[key], type, help, default: DEFAULT_LIMITS[key] };
}

export const HTTP_FLAGS = {
  trustedOrigins: {
    name: "--http.trusted-origin",
    type: listOf(webOrigin),
    help: "origins whose pages may use the API from a browser, or * for all",
  },
  compressFromBytes: {
    name: "--http.compress-response-threshold",
    type: { ...size, parse: (value) => (value === "0" ? 0 : size.parse(value)), format: String },
    help: "compress replies of this size or more, for clients that accept it; 0 compresses none",
    default: 0,
  },
} satisfies Flags;

export const REQUEST_LIMIT_FLAGS = {
  documentBytes: limit("documentBytes", size, "the largest document"),
  documentValues: limit("documentValues", count, "the most values in one document"),
  documentAttributes: limit("documentAttributes", count, "the most attributes in one document"),
  nestingLevels: limit("nestingLevels", count, "the deepest nesting of arrays and objects"),
  bodyBytes: limit("bodyBytes", size, "the largest request body"),
  shardsPerCollection: limit("shardsPerCollection", count, "the most shards in one collection"),
  transactionBytes: limit("transactionBytes", size, "the most that one transaction may write"),
  transactionIdleMs: limit("transactionIdleMs", duration, "how long a transaction may stay idle"),
  queryTextBytes: limit("queryTextBytes", size, "the longest AQL text"),
  queryNestingLevels: limit("queryNestingLevels", integer("N", 1, 1000), "the deepest nesting in AQL"),
  queryBytes: limit("queryBytes", size, "the memory of one query on one server"),
  javascriptBytes: limit("javascriptBytes", sizeWithin(16 * MiB, 2 * GiB), "the memory of one JavaScript transaction"),
  javascriptMs: limit("javascriptMs", duration, "how long one JavaScript transaction may run"),
  javascriptThreads: limit("javascriptThreads", integer("N", 1, 256), "the JavaScript transactions that run at once"),
  requestsInFlight: limit("requestsInFlight", count, "the most requests that a coordinator has in flight"),
  bytesInFlight: limit("bytesInFlight", size, "the most that the bodies of those requests take together"),
  queueMs: limit("queueMs", duration, "how long work may queue for a processor before load is shed"),
} satisfies Record<keyof Limits, LimitFlag>;
