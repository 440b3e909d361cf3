/**
 * The records that make up the Plan. The agency stores each as JSON under `<table>/<id>`, so these shapes are a
 * storage format: add optional fields freely, and raise `PLAN_FORMAT` for anything else.
 *
 * Numeric ids come from one counter, `ClusterRecord.lastId`, and are never used again. So an id that is at most
 * `lastId` and has no record was dropped, whereas a higher one only means that this copy of the Plan is behind.
 */
import type { ValueObject } from "../values/value.ts";
import type { AnalyzerDefinition, SearchDefinition } from "./search-records.ts";

export type { AnalyzerDefinition, AnalyzerFeature, AnalyzerSpec } from "./search-records.ts";

/** Format 2 has tables and kinds of index that format 1 lacks. Every record of format 1 means what it did. */
export const PLAN_FORMAT = 2;

export type ServerId = string;
export type DatabaseId = number;
export type CollectionId = number;
export type GraphId = number;
export type ViewId = number;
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
  readonly analyzers: AnalyzerRecord;
  readonly views: ViewRecord;
  readonly groups: GroupRecord;
  readonly users: UserRecord;
  readonly jobs: JobRecord;
  readonly feed: FeedRecord;
  readonly history: HistoryRecord;
  readonly appliers: ApplierRecord;
  readonly restores: RestoreRecord;
  readonly reshards: ReshardRecord;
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
  /** Clients may change no documents, schema or users. */
  readonly isReadOnly?: boolean;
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
  /** It holds vertices or edges of a SmartGraph or an EnterpriseGraph, where edges are kept with their vertices. */
  readonly isSmart?: boolean;
  /** Of a smart collection: a vertex may have any key, and its smart value is the hash of that key. */
  readonly isEnterprise?: boolean;
  /** Of a smart collection: every edge stays within one smart value. */
  readonly isDisjoint?: boolean;
  /** Of a smart vertex collection: the attribute whose value each key begins with. */
  readonly smartGraphAttribute?: string;
  /** The attribute whose value each document's shard key begins with. */
  readonly smartJoinAttribute?: string;
  /** Of a smart edge collection whose edges can leave their shard group: where their targets find them. */
  readonly mirror?: CollectionId;
  /** Marks a [companion](companions.ts) of that collection. It has the same name, but no look-up or list shows it. */
  readonly mirrorOf?: CollectionId;
  /** Marks the companion that holds the entries of this global index. */
  readonly entriesOf?: IndexId;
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
  /** Makes it an EnterpriseGraph, which is smart without an attribute. */
  readonly isEnterprise?: boolean;
  readonly isDisjoint?: boolean;
  readonly isSatellite?: boolean;
  /** Of all but a general graph: the collection that the others are distributed like. */
  readonly initial?: CollectionId;
}

/** It never changes. A namesake that is made later has another id. */
export interface AnalyzerRecord extends AnalyzerDefinition {
  readonly id: number;
  readonly database: DatabaseId;
  /** Without that of the database. */
  readonly name: string;
}

/** Its indexes [name it](views.ts), and not the other way round. */
export interface ViewRecord {
  readonly id: ViewId;
  readonly database: DatabaseId;
  readonly name: string;
  readonly version: number;
  readonly type: "arangosearch" | "search-alias";
  /** As the API reports them. */
  readonly settings: ValueObject;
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
  readonly global?: GlobalPart;
  /** Of the kinds that are searched: the definition as the API reports it, and what shards make of that. Neither changes. */
  readonly settings?: ValueObject;
  readonly search?: SearchDefinition;
  /** The views that search it. A link has exactly one. */
  readonly views?: readonly ViewId[];
}

/** How the filling of a global index has ended. */
export type FillOutcome = Pick<GlobalPart, "filledAt" | "duplicate">;

/** What a global index has besides the entries that each shard keeps of its own documents. */
export interface GlobalPart {
  /** The companion that says which documents have a value, in whatever shard they are. */
  readonly entries: CollectionId;
  /** The timestamp from which that covers every document. Absent while it is being filled. */
  readonly filledAt?: number;
  /** The refusal of a duplicate that has ended the filling. */
  readonly duplicate?: string;
  /** It is about to be dropped. Writers still keep the entries up, but nobody may read them. */
  readonly isClosed?: boolean;
}

export interface HashRange {
  readonly group: GroupId;
  /** It has the hashes from this one up to the next range's first. */
  readonly firstHash: number;
}

/** A collection's shards have consecutive ids. */
export interface ShardRecord extends HashRange {
  readonly id: ShardId;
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
    }
  | {
      readonly type: "reshard";
      readonly collection: CollectionId;
      readonly numberOfShards: number;
      readonly names: { readonly database: string; readonly collection: string };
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
  /** Counted in shard groups, or by a reshard in documents. */
  readonly progress: { readonly done: number; readonly total: number };
}

// Resharding; see reshards.ts

export interface ReshardRecord {
  /** That of its job, which it outlasts. */
  readonly id: number;
  readonly database: DatabaseId;
  readonly from: readonly HashRange[];
  readonly to: readonly HashRange[];
  /** For each collection, in the order in which they are copied: the id of its first shard in either layout. */
  readonly members: readonly (readonly [from: ShardId, to: ShardId])[];
  readonly phase: "copying" | "switching" | "kept" | "released";
  /** Once the new groups are open: the old ones have no commit above this timestamp, and the new ones none up to it. */
  readonly switchedAt?: number;
  /** How often readers have asked for the old shards to be kept. They go once this has stood still for a while. */
  readonly renewals?: number;
}

// Replication from another cluster; see appliers.ts

/** As in the API, where times are in seconds. */
export interface ApplierSettings {
  readonly endpoint?: string;
  /** On the source. By default, that of the same name. */
  readonly database?: string;
  readonly username?: string;
  readonly password?: string;
  readonly requestTimeout: number;
  readonly connectTimeout: number;
  readonly maxConnectRetries: number;
  readonly connectionRetryWaitTime: number;
  readonly ignoreErrors: number;
  readonly chunkSize: number;
  readonly autoStart: boolean;
  readonly adaptivePolling: boolean;
  readonly idleMinWaitTime: number;
  readonly idleMaxWaitTime: number;
  readonly includeSystem: boolean;
  readonly restrictType: "" | "include" | "exclude";
  readonly restrictCollections: readonly string[];
  /**
   * The opposite of the API's `requireFromPresent`. A stored attribute of that name is ignored, since a `false` there does
   * not show that anybody asked for it.
   */
  readonly skipsGaps?: boolean;
  readonly autoResync: boolean;
  readonly autoResyncRetries: number;
  readonly incremental: boolean;
  readonly verbose: boolean;
}

export type ApplierTask =
  /** Copies the source as it is now. Then it follows, or else ends. */
  | { readonly kind: "sync"; readonly settings: ApplierSettings; readonly thenFollow: boolean }
  /** From `tick`, the first time that the task is taken up, if there is one. Else from where it had got to. */
  | { readonly kind: "follow"; readonly tick?: number };

export interface ApplierFailure {
  readonly errorNum: number;
  readonly errorMessage: string;
  readonly atMs: number;
}

export interface ApplierRecord {
  readonly id: number;
  readonly settings?: ApplierSettings;
  /** Absent while it is stopped. */
  readonly task?: ApplierTask;
  /** The `term` in which the task was given. It names the task. */
  readonly taskTerm: number;
  /** Rises whenever the task or its runner changes. Only the runner of the latest term may change anything. */
  readonly term: number;
  readonly runner?: Incarnation;
  /** The coordinators that were last seen running. Once none of them is, the cluster counts as restarted. */
  readonly witnesses: readonly Incarnation[];
  /** The `taskTerm` of the last copy that was completed. */
  readonly copiedIn?: number;
  /** Why the last task ended, unless it succeeded or was stopped. */
  readonly failure?: ApplierFailure;
  /** What it was following when an error or a restart ended that, until it is stopped or follows again. */
  readonly interrupted?: Replicated;
  /** An operator has stopped it since it was last set up or started. The replica may be in use, so `autoStart` rests. */
  readonly wasStopped?: boolean;
}

export type ApplierScope = Pick<ApplierSettings, "includeSystem" | "restrictType" | "restrictCollections">;

/** A scope, and the database on the source that it is of. */
export type Replicated = ApplierScope & Pick<ApplierSettings, "database">;

// The past of the schema; see history.ts

export interface FeedRecord {
  /** It has no shards, and a copy on every DB server. */
  readonly group: GroupId;
  /** When the feed was first read. It has nothing from before. */
  readonly since: number;
  /** The last of the history to be given a tick. */
  readonly lastStamped: number;
  readonly lastTick: number;
}

export type HistorySubject =
  | { readonly table: "databases"; readonly before?: undefined }
  | { readonly table: "collections"; readonly before?: CollectionRecord }
  | { readonly table: "graphs"; readonly before?: GraphRecord }
  | { readonly table: "analyzers"; readonly before?: AnalyzerRecord }
  | { readonly table: "views"; readonly before?: ViewRecord };

/** `before` is absent if the subject is being made. What it became is the next `before`, or else what it is now. */
export type HistoryRecord = HistorySubject & {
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

// Restores; see restores.ts

/** Names in the real database. Collections that are made aside and are in no list must have no namesake there. */
export interface RestoreScope {
  /** Collections that are made anew, in place of any of that name. */
  readonly replace: readonly string[];
  /** Collections that take over the shards of their stand-ins. */
  readonly refill: readonly string[];
  /** Collections that get the documents of their stand-ins besides their own. */
  readonly append: readonly string[];
  /** Collections whose stand-ins stay empty, and are only there for others to refer to. */
  readonly refer: readonly string[];
  /** Collections that go at the switch, with nothing in their place. Only an applier's copy has any. */
  readonly drop?: readonly string[];
  /** Graphs that go at the switch. */
  readonly replaceGraphs: readonly string[];
  /** Analyzers that go at the switch, besides the namesakes of those that are made aside. */
  readonly dropAnalyzers?: readonly string[];
}

export interface RestoreRecord extends DatabaseRecord, RestoreScope {
  readonly into: DatabaseId;
  /** By the agency's wall clock. A wrong clock can only make a restore fail. */
  readonly expiresAtMs: number;
  /** The switch has been decided. It is only ever seen if that took several writes, and the agency died between them. */
  readonly isSwitching?: boolean;
}
