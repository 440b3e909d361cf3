/**
 * The records that make up the Plan. The agency stores each as JSON under `<table>/<id>`, so these shapes are a
 * storage format: add optional fields freely, and raise `PLAN_FORMAT` for anything else.
 *
 * Numeric ids come from one counter, `ClusterRecord.lastId`, and are never used again. So an id that is at most
 * `lastId` and has no record was dropped, whereas a higher one only means that this copy of the Plan is behind.
 */
import type { ValueObject } from "../values/value.ts";
import type { ApplierRecord } from "./appliers.ts";
import type { FeedRecord, HistoryRecord } from "./history.ts";
import type { RestoreRecord } from "./restores.ts";

export const PLAN_FORMAT = 1;

export type ServerId = string;
export type DatabaseId = number;
export type CollectionId = number;
export type GraphId = number;
export type ShardId = number;
export type GroupId = number;
export type IndexId = number;
/** Names one run of one server process, from its registration to its death. */
export type Incarnation = number;

export interface Tables {
  readonly cluster: ClusterRecord;
  readonly servers: ServerRecord;
  readonly databases: DatabaseRecord;
  readonly collections: CollectionRecord;
  readonly graphs: GraphRecord;
  readonly groups: GroupRecord;
  readonly users: UserRecord;
  readonly jobs: JobRecord;
  readonly feed: FeedRecord;
  readonly history: HistoryRecord;
  readonly appliers: ApplierRecord;
  readonly restores: RestoreRecord;
}

export type TableName = keyof Tables;

export interface ClusterRecord {
  readonly id: string;
  readonly format: number;
  readonly lastId: number;
  /** The number in the latest short name of each role. */
  readonly lastShortName: Readonly<Record<ServerRole, number>>;
  /** The wall-clock time since which sessions say what began them; 0 if they always have. The agency fills it in. */
  readonly stampsSessionsSinceMs?: number;
  /** Supervision rests until this wall-clock time. */
  readonly maintenanceUntilMs?: number;
  /** What an operator said the cluster should have. Kept for deployment tools; nothing here acts on it. */
  readonly targetDBServers?: number;
  readonly targetCoordinators?: number;
  /** What the store said of itself when it was last taken over. It tells whether the store has been set back since. */
  readonly storeMark?: string;
  /** `lastId` at each set-back. Nobody knows which of the ids after it had been issued, so many were skipped. */
  readonly lostAfter?: readonly number[];
  /** Present from a set-back until every group's servers have told what they remember. These have. */
  readonly heard?: readonly ServerId[];
  /** The latest, oldest first. */
  readonly tenures?: readonly Tenure[];
}

/** The revisions that one agency process has written. A store that is set back reaches them again, in another tenure. */
export interface Tenure {
  /** Random. */
  readonly id: string;
  /** The last revision before it, and `lastId` as it was then. */
  readonly after: number;
  readonly lastId: number;
}

export type ServerRole = "DBServer" | "Coordinator";

export interface ServerRecord {
  readonly id: ServerId;
  readonly role: ServerRole;
  readonly shortName: string;
  /** The advertised `HOST:PORT`. */
  readonly address: string;
  readonly version: string;
  readonly incarnation: Incarnation;
  /** Of a DB server that was started with one. */
  readonly zone?: string;
  /** Of a DB server, unless it was last started with 0.1.0. */
  readonly machine?: string;
  /** Of a coordinator that is one of several processes at its address: its number, from 1. */
  readonly process?: number;
  /** The wall-clock time at which the supervisor declared it failed. Absent while it sends heartbeats. */
  readonly failedAtMs?: number;
  /** It was told to stop, and is passing its work on. Cleared when it registers again. */
  readonly stopping?: boolean;
  /** It was cleaned out, and takes no shards. */
  readonly cleaned?: boolean;
  /** Supervision leaves it alone until this wall-clock time. */
  readonly maintenanceUntilMs?: number;
}

export interface DatabaseRecord {
  readonly id: DatabaseId;
  readonly name: string;
  /** Defaults for new collections. Where absent, the coordinator's flags or `default-copies.ts` apply. */
  readonly replicationFactor?: number;
  readonly writeConcern?: number;
  /** The group that holds every collection of a OneShard database. */
  readonly singleGroup?: GroupId;
  /** The tick at which it was made, if the change feed had been read by then. */
  readonly madeAt?: number;
  /** The tick up to which its history has been forgotten. */
  readonly forgottenThrough?: number;
}

export const SYSTEM_DATABASE = "_system";

export type KeyOptions =
  | { readonly type: "traditional" | "padded" | "uuid"; readonly allowUserKeys: boolean }
  | {
      readonly type: "autoincrement";
      readonly allowUserKeys: boolean;
      readonly offset: number;
      readonly increment: number;
    };

export interface SchemaOptions {
  readonly rule: ValueObject;
  readonly level: "none" | "new" | "moderate" | "strict";
  readonly message: string;
}

export type ComputeEvent = "insert" | "update" | "replace";

export interface ComputedValue {
  readonly name: string;
  readonly expression: string;
  readonly overwrite: boolean;
  readonly computeOn: readonly ComputeEvent[];
  readonly keepNull: boolean;
  readonly failOnWarning: boolean;
}

/** The properties of a collection that can change after it is made. */
export interface CollectionSettings {
  readonly name: string;
  readonly waitForSync: boolean;
  readonly cacheEnabled: boolean;
  readonly writeConcern: number;
  /** Nobody chose `writeConcern`, so it follows the number of copies. */
  readonly hasDefaultWriteConcern?: boolean;
  readonly schema: SchemaOptions | null;
  readonly computedValues?: readonly ComputedValue[];
}

export interface CollectionRecord extends CollectionSettings {
  readonly id: CollectionId;
  readonly database: DatabaseId;
  /** Rises with each change, so that a DB server can tell when it and a coordinator disagree. */
  readonly version: number;
  readonly type: "document" | "edge";
  readonly isSystem: boolean;
  readonly keyOptions: KeyOptions;
  readonly shardKeys: readonly string[];
  readonly shardingStrategy: string;
  readonly distributeShardsLike?: CollectionId;
  /** It has one shard, of which every DB server keeps a copy. */
  readonly isSatellite?: boolean;
  /** It holds vertices or edges of a SmartGraph, whose keys begin with a smart value. */
  readonly isSmart?: boolean;
  /** Of a smart collection: every edge stays within one smart value. */
  readonly isDisjoint?: boolean;
  /** Of a smart vertex collection: the attribute whose value each key begins with. */
  readonly smartGraphAttribute?: string;
  /** The attribute whose value each document's shard key begins with. */
  readonly smartJoinAttribute?: string;
  /** Of a smart edge collection whose edges can leave their shard group: where their targets find them. */
  readonly mirror?: CollectionId;
  /** Marks that companion, which bears the same name, though no look-up finds it and no list shows it. */
  readonly mirrorOf?: CollectionId;
  /** Marks the stand-in of this version of a collection, in a restore. */
  readonly standsFor?: { readonly id: CollectionId; readonly version: number };
  /** The restore that loaded its shards aside. What they held before that put them in service was never to be seen. */
  readonly restoredBy?: DatabaseId;
  /** Those that users made. The primary and edge indexes come with the collection. */
  readonly indexes?: readonly IndexRecord[];
  /** In the order of their hash ranges. */
  readonly shards: readonly ShardRecord[];
}

export interface EdgeDefinition {
  readonly collection: string;
  /** Both are sorted. */
  readonly from: readonly string[];
  readonly to: readonly string[];
}

/** A named graph. It refers to collections by name, as the `_from` and `_to` of its edges do. */
export interface GraphRecord {
  readonly id: GraphId;
  readonly database: DatabaseId;
  readonly name: string;
  readonly version: number;
  readonly edgeDefinitions: readonly EdgeDefinition[];
  /** Its vertex collections that no edge definition names. */
  readonly orphans: readonly string[];
  /** These five are for the collections that are made for it. */
  readonly numberOfShards: number;
  readonly replicationFactor: number;
  readonly writeConcern: number;
  readonly hasDefaultReplicationFactor?: boolean;
  readonly hasDefaultWriteConcern?: boolean;
  /** Makes it a SmartGraph. Those of its vertex collections that are satellites say so themselves. */
  readonly smartGraphAttribute?: string;
  readonly isDisjoint?: boolean;
  readonly isSatellite?: boolean;
  /** Of a SmartGraph or SatelliteGraph: the collection that the others are distributed like. */
  readonly initial?: CollectionId;
}

/** The id of the index that the documents themselves are stored as, in the order of their keys. */
export const PRIMARY_INDEX = 0;

/** What decides the entries of an index. */
export interface IndexShape {
  readonly id: IndexId;
  /** Attribute paths, such as `address.city`. One with `[*]` gives an entry for each element. */
  readonly fields: readonly string[];
  readonly storedValues: readonly string[];
  readonly unique: boolean;
  /** It leaves out documents in which any of the fields is null. An array's elements may be, all the same. */
  readonly sparse: boolean;
}

export interface IndexRecord extends IndexShape {
  readonly name: string;
  /** One of the `types` of a kind in indexes/. */
  readonly type: string;
  /** False while some shard is still building it. Queries do not use it then. */
  readonly ready: boolean;
  /** If false, a unique array index refuses a document that has a value twice. */
  readonly deduplicate?: boolean;
  /** These two are only reported. */
  readonly estimates?: boolean;
  readonly cacheEnabled?: boolean;
  /** Of a TTL index, in seconds, as in the API. */
  readonly expireAfter?: number;
}

export interface ShardRecord {
  readonly id: ShardId;
  readonly group: GroupId;
  /** The shard owns the hashes from this one up to the next shard's first. */
  readonly firstHash: number;
}

/** Shards that stay together: one leader, one epoch, one log. */
export interface GroupRecord {
  readonly id: GroupId;
  readonly replicationFactor: number;
  /** Every DB server should hold a copy, and `replicationFactor` follows their number. */
  readonly isSatellite?: boolean;
  /** The servers that should hold a copy. The first is the one that should lead, once it can. */
  readonly servers: readonly ServerId[];
  /** How often `servers` has gained or lost a member. Until it has, a copy that was never made has missed nothing. */
  readonly reshapes?: number;
  readonly epoch: number;
  readonly leader: ServerId;
  /** An epoch belongs to one run of the leader, since a restarted one may have lost the end of its log. */
  readonly leaderIncarnation: Incarnation;
  /** The copies that hold every acknowledged write, the leader among them. Only the leader changes this. */
  readonly inSync: readonly ServerId[];
  /** Orders the leader's changes to `inSync` within the epoch, so that a delayed one cannot undo a later one. */
  readonly inSyncSerial: number;
  /** Some of the epochs that led to this one. They show whether a record that a server remembers is of this past. */
  readonly pastEpochs?: readonly EpochSummary[];
}

export type EpochSummary = readonly [epoch: number, leadership: number, inSyncSerial: number];

export type AccessLevel = "rw" | "ro" | "none";

/** Levels by name, or `*` for the default. They are lists of pairs because any name may appear, `__proto__` too. */
export type Grants = readonly (readonly [name: string, level: AccessLevel])[];

export interface UserRecord {
  readonly name: string;
  /** Rises with each change. A change names the version that it was made from. */
  readonly version: number;
  /** Tells the user from earlier ones of that name. The agency sets it; those that 0.1.0 made have none. */
  readonly id?: number;
  /** The agency raises it when the password changes or the user is deactivated, which ends their sessions. */
  readonly generation?: number;
  readonly active: boolean;
  readonly passwordHash: string;
  readonly extra: ValueObject;
  readonly databases: Grants;
  /** Collection grants, by the name of their database. */
  readonly collections: readonly (readonly [database: string, grants: Grants])[];
  readonly tokens: readonly AccessTokenRecord[];
}

export interface AccessTokenRecord {
  readonly id: number;
  readonly name: string;
  readonly hash: string;
  readonly fingerprint: string;
  /** Seconds since 1970, as in the API. */
  readonly createdAt: number;
  readonly validUntil: number;
}

export type JobTask =
  | { readonly type: "cleanOutServer" | "resignLeadership"; readonly server: ServerId }
  | {
      readonly type: "moveShard";
      readonly group: GroupId;
      readonly from: ServerId;
      readonly to: ServerId;
      /** When the leader moves: whether `from` keeps its copy. */
      readonly remainsFollower: boolean;
      /** What the request called the group, for the job's report. */
      readonly names: { readonly database: string; readonly collection: string; readonly shard: string };
    };

export type JobStatus = "ToDo" | "Pending" | "Finished" | "Failed";

export interface JobRecord {
  readonly id: number;
  readonly task: JobTask;
  readonly status: JobStatus;
  readonly createdAtMs: number;
  readonly startedAtMs?: number;
  readonly endedAtMs?: number;
  /** What an unfinished job waits for, or why it failed. */
  readonly reason?: string;
  /** Counted in shard groups. */
  readonly progress: { readonly done: number; readonly total: number };
}
