/** The ways to the agency, to documents and to collections that the parts of a coordinator offer one another. */
import type { ArangoError } from "../common/errors.ts";
import type { LogAnswer, LogQuestion } from "../common/monitoring/log-book.ts";
import type { Command, CommandResult } from "../common/plan/commands.ts";
import type { CollectionRecord, GroupId, ServerId, ServerRecord, ShardId } from "../common/plan/records.ts";
import type { ProcessUsage } from "../common/runtime/runtime.ts";
import type { Value, ValueObject } from "../common/values/value.ts";
import type { ServerReport } from "../proto/generated/messages.ts";

export interface AgencyAccess {
  /** When this resolves, the change has taken effect here and on every other live server. */
  change(command: Command): Promise<CommandResult>;
  /** Asks the agency what it knows from heartbeats. */
  health(): Promise<ClusterHealth>;
  /** Asks the DB servers about the groups that they lead. Those of a server that does not answer are left out. */
  groupHealth(): Promise<GroupHealth[]>;
  /** Each DB server's whole report. Those that do not answer are left out. */
  serverReports(): Promise<Map<ServerId, ServerReport>>;
  /** Has the group's copies read and compared. Gives the servers whose copies are whole and alike. */
  verify(group: GroupId): Promise<readonly ServerId[]>;
  /** Asks the DB servers what their processes have used. Those that do not answer are left out. */
  usage(): Promise<(ProcessUsage & { readonly id: ServerId })[]>;
  /** A DB server's metrics in Prometheus's format, if it answers. */
  metricsOf(server: ServerId, timeoutMs: number): Promise<string | undefined>;
  /** Puts a question to a DB server's log book. `undefined` if it does not answer. */
  logOf(server: ServerId, question: LogQuestion): Promise<LogAnswer | undefined>;
  /** Has every DB server start to compact its store. Gives those that did not answer. */
  compact(thorough: boolean): Promise<ServerRecord[]>;
}

export interface ClusterHealth {
  readonly servers: readonly ServerHealth[];
  readonly agents: readonly AgentHealth[];
}

export interface ServerHealth {
  readonly id: ServerId;
  readonly status: "GOOD" | "BAD" | "FAILED";
  /** How long ago its last heartbeat came. */
  readonly silentMs: number;
}

export interface AgentHealth {
  readonly id: string;
  readonly address: string;
  readonly version: string;
  readonly leading: boolean;
  readonly status: "GOOD" | "BAD" | "FAILED";
  readonly silentMs: number;
}

export interface GroupHealth {
  readonly group: GroupId;
  readonly bytes: number;
  /** Copies that are catching up, with how far they are, in bytes. */
  readonly catchingUp: readonly { readonly server: ServerId; readonly current: number; readonly total: number }[];
}

export interface Documents {
  /** The document as JSON text with its `_id`, or `undefined`. An illegal key finds nothing. */
  read(collection: CollectionRecord, key: string): Promise<string | undefined>;
  /** Throws if they are too large for one reply. So does `write`, before any effect, of those that it would return. */
  readMany(collection: CollectionRecord, keys: readonly string[]): Promise<(string | undefined)[]>;
  /**
   * Gives one outcome for each operation, in order. Checks keys, edge attributes, shard keys, sizes and the schema,
   * and generates keys. Throws only what concerns the whole request, such as an unmet write concern.
   */
  write(collection: CollectionRecord, operations: readonly Operation[], options: WriteOptions): Promise<Outcome[]>;
}

/** Documents are as the client sent them, and may be changed in place. `_id` and `_rev` in them are ignored. */
export type Operation =
  | {
      readonly kind: "insert";
      readonly document: Value;
      /** The text to store, if that is at hand. `document` then needs only its system and `plannedAttributes`. */
      readonly body?: string;
    }
  | {
      readonly kind: "replace" | "update";
      readonly key: string;
      readonly document: Value;
      readonly ifRevision?: string;
    }
  | { readonly kind: "remove"; readonly key: string; readonly ifRevision?: string };

export interface WriteOptions {
  readonly overwriteMode?: "conflict" | "ignore" | "replace" | "update";
  /** Both default to true. */
  readonly keepNull?: boolean;
  readonly mergeObjects?: boolean;
  readonly versionAttribute?: string;
  readonly returnOld?: boolean;
  readonly returnNew?: boolean;
  /** The collection's own `waitForSync` applies in any case. */
  readonly waitForSync?: boolean;
  /** If any operation fails, none takes effect. The outcomes still say which failed. */
  readonly allOrNothing?: boolean;
  /** Empties the collection first. */
  readonly truncateFirst?: boolean;
  /** The documents were stored once: they keep their keys, and neither computed values nor the schema apply. */
  readonly isRestore?: boolean;
  /** Each document that is written has a `_rev` of ours, and keeps it. */
  readonly keepsRevisions?: boolean;
  /** The writer is an applier, the only one who may write to a replica. */
  readonly isApplier?: boolean;
}

export type Outcome =
  /** A failed precondition is 1200 with status 412, and has `_id`, `_key` and `_rev` in `extra`. */
  | { readonly error: ArangoError }
  | {
      readonly error?: undefined;
      readonly key: string;
      /** After a removal, the revision that was removed. */
      readonly revision: string;
      /** Present if the document existed. It equals `revision` if the operation left the document as it was. */
      readonly oldRevision?: string;
      /** JSON text with `_id`, if asked for and if there is such a version. */
      readonly old?: string;
      readonly new?: string;
    };

export type Written = Exclude<Outcome, { readonly error: ArangoError }>;

export interface Collections {
  /** One entry for each shard, in the collection's order. */
  figures(collection: CollectionRecord): Promise<ShardFigures[]>;
  truncate(collection: CollectionRecord, options: { readonly waitForSync: boolean }): Promise<void>;
  /** Reads every document. The sum of the shards' checksums, modulo 2^64, does not depend on the sharding. */
  checksums(collection: CollectionRecord, options: ChecksumOptions): Promise<ShardChecksum[]>;
  /** Resolves once the leader of every shard serves, with its followers too if `withFollowers`. */
  whenServing(collection: CollectionRecord, options: { readonly withFollowers: boolean }): Promise<void>;
  /** Throws CLUSTER_NOT_ALL_SHARDING_ATTRIBUTES_GIVEN if the document lacks a shard key. */
  responsibleShard(collection: CollectionRecord, document: ValueObject): ShardId;
}

export interface ShardFigures {
  readonly shard: ShardId;
  readonly count: number;
  readonly bytes: number;
  /** The timestamp of the last change; 0 if there has been none. */
  readonly revision: number;
  /** The last value that the key generator gave out. Only a collection's first shard has one. */
  readonly lastKey: number;
  /** The timestamp of the last change by a client; 0 if there has been none. */
  readonly lastClientWrite: number;
}

export interface ChecksumOptions {
  readonly withRevisions: boolean;
  readonly withData: boolean;
  /** Asks the in-sync followers too. They agree with their leader whenever no write is under way. */
  readonly allCopies: boolean;
}

export interface ShardChecksum {
  readonly shard: ShardId;
  readonly server: ServerId;
  readonly isLeader: boolean;
  readonly count: number;
  readonly checksum: bigint;
}
