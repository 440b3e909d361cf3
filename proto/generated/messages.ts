// Generated from proto/*.proto by `npm run generate`. Do not edit.

export const IndexPhase = { BUILDING: 0, CHECKING: 1, READY: 2, FAILED: 3 } as const;
export type IndexPhase = (typeof IndexPhase)[keyof typeof IndexPhase];

export const Damage = { UNTRUSTED: 0, LOST: 1 } as const;
export type Damage = (typeof Damage)[keyof typeof Damage];

export const FragmentStatus = { ROWS: 0, LOST: 1, OUTGROWN: 2 } as const;
export type FragmentStatus = (typeof FragmentStatus)[keyof typeof FragmentStatus];

export const ReshardState = { COPYING: 0, CAUGHT_UP: 1, OPENED: 2, FLAWED: 3 } as const;
export type ReshardState = (typeof ReshardState)[keyof typeof ReshardState];

export const OperationKind = { INSERT: 0, REPLACE: 1, UPDATE: 2, REMOVE: 3, MIRROR: 4, TAKE: 5, RELEASE: 6, REINDEX: 7 } as const;
export type OperationKind = (typeof OperationKind)[keyof typeof OperationKind];

export const OverwriteMode = { CONFLICT: 0, IGNORE: 1, OVERWRITE: 2, MERGE: 3 } as const;
export type OverwriteMode = (typeof OverwriteMode)[keyof typeof OverwriteMode];

export interface UsersRequest {
  readonly server: string;
  readonly incarnation: number;
  readonly revision: number;
}

export interface UsersReply {
  readonly revision: number;
  /** The id, version and name of every user, if the revision is later than the caller's. */
  readonly users: readonly string[];
  /** From the agency: it acknowledges no change before the caller has it. */
  readonly isAwaited: boolean;
}

export interface RegisterRequest {
  readonly role: string;
  /** A DB server's id, from its disk. A coordinator has none, and is known by its address and `process`. */
  readonly server: string;
  readonly address: string;
  readonly version: string;
  /** The cluster that a DB server has joined, if any. */
  readonly cluster: string;
  /** The highest id among the groups and shards that it stores. */
  readonly lastId: number;
  /** Empty for a server that has none. */
  readonly zone: string;
  /** The latest GroupRecord that it has acted on, of each group, as JSON. */
  readonly groups: readonly string[];
  /** Of the last Plan that a DB server has followed. */
  readonly mark?: PlanMark;
  /** Of a DB server. */
  readonly machine?: string;
  /** Of a coordinator that shares its address: its number, from 1, and how many there are. */
  readonly process?: number;
  readonly processes?: number;
}

/** Says which Plan a server has, so that the agency can tell whether its store has ever held that one. */
export interface PlanMark {
  readonly cluster: string;
  readonly revision: number;
  /** The ids of the Plan's tenures, oldest first. */
  readonly tenures: readonly string[];
  /** How many set-backs of the agency's store it knows of. */
  readonly setBacks: number;
}

export interface RegisterReply {
  readonly server: string;
  readonly incarnation: number;
  readonly revision: number;
  /** If there are any, it is not registered. It must set its copies of these groups aside, and ask again. */
  readonly superseded: readonly number[];
}

export interface HeartbeatRequest {
  readonly server: string;
  readonly incarnation: number;
  readonly stopping: boolean;
}

export interface WatchRequest {
  readonly server: string;
  readonly revision: number;
  readonly mark?: PlanMark;
}

export interface PlanUpdate {
  readonly revision: number;
  /** The records are the whole Plan, not what changed since the caller's revision. */
  readonly whole: boolean;
  readonly records: readonly PlanRecord[];
}

export interface PlanRecord {
  readonly table: string;
  readonly id: string;
  /** As the agency stores it (see common/plan/records.ts). Empty if the record was removed. */
  readonly json: string;
}

export interface ChangeRequest {
  /** A repeated request gets the first one's result. */
  readonly request: string;
  /** See common/plan/commands.ts. */
  readonly command: string;
}

export interface ChangeReply {
  readonly id: number;
  readonly revision: number;
}

export interface InSyncRequest {
  readonly group: number;
  readonly epoch: number;
  readonly serial: number;
  readonly servers: readonly string[];
  /** The group's `reshapes` when the leader checked the servers that are new to the set. Infinite if there are none. */
  readonly reshapes: number;
}

export interface InSyncReply {
  /** What was recorded: those of the servers that still have a place in the group. */
  readonly servers: readonly string[];
}

export interface AbdicateRequest {
  readonly group: number;
  readonly epoch: number;
  readonly heir: string;
  /** The heir had fallen behind, but the logs show that the copies in sync have lost more. */
  readonly isLagging?: boolean;
}

export interface StampRequest {
  /** The last change that the leader had seen when it read its clock. */
  readonly through: number;
  readonly tick: number;
}

export interface HealthReply {
  readonly servers: readonly Liveness[];
  readonly agents: readonly AgentLiveness[];
  /** How many set-backs of its store the agency knows of. */
  readonly setBacks: number;
}

export interface Liveness {
  readonly id: string;
  readonly status: string;
  readonly silentMs: number;
}

export interface Agent {
  readonly id: string;
  readonly address: string;
  readonly version: string;
}

export interface AgentLiveness {
  readonly agent: Agent;
  readonly leading: boolean;
  readonly status: string;
  readonly silentMs: number;
}

export interface SettleHistoryRequest {
  readonly target: Target;
  readonly timestamp: number;
}

export interface PlanRevision {
  readonly revision: number;
}

/** The commits after `from` and up to `until`, or the first of them. */
export interface ChangesRequest {
  readonly target: Target;
  readonly from: number;
  readonly until: number;
  readonly shards: readonly number[];
  /** It stops at the end of the timestamp that reaches either. */
  readonly maxChanges: number;
  readonly maxBytes: number;
  /** The reshards of which the caller reads both sides. Without that, a span that crosses the group's own is refused. */
  readonly reshards: readonly number[];
  /** The answer must hold even after a loss of power. */
  readonly waitsForSync: boolean;
}

export interface ChangesReply {
  /** By commit timestamp, then by position. */
  readonly entries: readonly LoggedChanges[];
  /** They are all that there are, or ever will be, up to here. */
  readonly through: number;
  /** The group is the source of a reshard, and will commit nothing more. */
  readonly isSealed: boolean;
}

/** What one log entry did to the shards that were asked for. */
export interface LoggedChanges {
  readonly timestamp: number;
  readonly position: number;
  readonly transaction?: string;
  readonly truncated: readonly number[];
  readonly count: number;
  readonly bytes: number;
  /** Empty, whatever `count` says, where a transaction is too large for one reply. */
  readonly changes: readonly Change[];
}

export interface EntryRequest {
  readonly target: Target;
  readonly position: number;
  readonly shards: readonly number[];
}

export interface AwaitRequest {
  readonly target: Target;
  readonly after: number;
}

export interface ScanRequest {
  readonly target: ShardTarget;
  readonly timestamp: number;
  readonly afterKey: string;
  readonly maxBytes: number;
}

export interface ScanReply {
  /** Stored texts. */
  readonly documents: readonly string[];
  readonly isLast: boolean;
}

export interface IndexReportRequest {
  readonly target: ShardTarget;
  /** If this index is reported as ready, that is on the disk of every in-sync copy. */
  readonly awaited?: number;
}

export interface IndexReportReply {
  readonly documents: number;
  readonly indexes: readonly IndexReport[];
  /** Of the documents. */
  readonly bytes: number;
}

export interface IndexReport {
  readonly id: number;
  readonly status: IndexStatus;
  readonly entries: number;
  readonly bytes: number;
}

export interface KeyListRequest {
  readonly target: ShardTarget;
  /** Empty for the first page. */
  readonly afterKey: string;
}

export interface KeyListReply {
  readonly keys: readonly string[];
  readonly isLast: boolean;
}

/** The two lists run side by side. */
export interface ExpiredReply {
  readonly keys: readonly string[];
  readonly revisions: readonly string[];
}

export interface SampleRequest {
  readonly target: ShardTarget;
  /** About how many documents to look at. With 0, only the counters are answered. */
  readonly documents: number;
  /** Each gets a column. So do the attributes that are common in the sample. */
  readonly wanted: readonly PathList[];
}

export interface PathList {
  readonly paths: readonly string[];
}

export interface SampleReply {
  readonly documents: number;
  readonly bytes: number;
  /** How many documents this copy has changed since its server started. */
  readonly changes: number;
  /** It differs after any change. */
  readonly revision: number;
  readonly indexes: readonly IndexCounts[];
  /** How many documents were looked at. */
  readonly sampled: number;
  readonly columns: readonly SampleColumn[];
}

export interface IndexCounts {
  readonly id: number;
  readonly entries: number;
  /** The number of different values is likely to lie between these. */
  readonly leastDistinct: number;
  readonly mostDistinct: number;
}

/** The different values that the sample has at some paths. The last three lists run side by side. */
export interface SampleColumn {
  readonly paths: readonly string[];
  readonly keys: readonly string[];
  /** How many of the sample's documents have the value. */
  readonly counts: readonly number[];
  /** How many of the shard's documents those stand for. */
  readonly weights: readonly number[];
}

/** One atomic step in the life of a group. It holds what it replaced, so it can be undone as well as applied.
 * Two entries with the same epoch and position are the same entry, and so are all before them. */
export interface LogEntry {
  readonly epoch: number;
  readonly position: number;
  /** From the leader's hybrid clock. Rises along the log. */
  readonly timestamp: number;
  /** When the changes count as made, if that is earlier: all groups of a transaction share one commit timestamp. */
  readonly commitTimestamp?: number;
  /** The transaction that the changes belong to, if they are part of more than this entry. */
  readonly transaction?: string;
  readonly request?: LoggedRequest;
  /** Applied before the changes. */
  readonly truncations: readonly Truncation[];
  readonly changes: readonly Change[];
  readonly keyCounters: readonly KeyCounter[];
  /** Bookkeeping that must move and fail over with the data, such as prepared transactions and commit decisions. */
  readonly records: readonly RecordChange[];
  /** Changes that a transaction has made durable here, and that a later entry will apply if it commits. */
  readonly staged: readonly Change[];
  /** Applied after the changes. */
  readonly indexChanges: readonly IndexChange[];
  /** No later entry commits at or below this. It is absent if that holds of `timestamp`, as it does unless some
   * transaction is prepared or half applied. */
  readonly finalThrough?: number;
  /** Its changes are a client's, and neither an applier's nor an expiry. */
  readonly byClient: boolean;
  /** The entry has one change, which is too large for these indexes to take at once. Later entries bring it in pieces. */
  readonly deferredIndexes: readonly number[];
  /** The entry opens the heir of a reshard, whose shards take these over from the sources'. */
  readonly inherited: readonly ShardMarks[];
}

/** The parts of a shard's state that its documents do not give. An entry that sets them can be made again, so it is not undone. */
export interface ShardMarks {
  readonly shard: number;
  readonly revision: number;
  readonly lastKey: number;
  readonly lastClientWrite: number;
}

/** A document's stored text before and after. Empty means that there is no such document. */
export interface Change {
  readonly shard: number;
  readonly key: string;
  readonly before: string;
  readonly after: string;
}

/** Starts a new, empty generation of a shard. The old one is the before image, and is kept for a few minutes. */
export interface Truncation {
  readonly shard: number;
  readonly before: ShardState;
}

/** Defines an index of a shard, takes its build a step on, changes a piece of it, or drops it. */
export interface IndexChange {
  readonly shard: number;
  readonly index: number;
  readonly before?: IndexState;
  /** Its counters do not count: each copy has its own, and they come out the same. */
  readonly after?: IndexState;
  /** The documents that the index covers after this step, and did not before. */
  readonly backfilled: readonly string[];
  readonly piece?: IndexPiece;
  /** For an index that keeps segments. Their state is then taken from `after`. */
  readonly step?: SegmentsStep;
}

export interface SegmentsStep {
  readonly writes: readonly IndexWrite[];
}

export interface IndexWrite {
  /** What follows the index's prefix, one byte per character. */
  readonly key: string;
  readonly before?: Uint8Array;
  readonly after?: Uint8Array;
}

/** Some entries of a document that has too many for one step. */
export interface IndexPiece {
  readonly key: string;
  /** The index has none of these once the others are gone. */
  readonly added: readonly IndexPieceEntry[];
  /** It has all of these. */
  readonly removed: readonly IndexPieceEntry[];
}

export interface IndexPieceEntry {
  readonly values: string;
  readonly row: string;
}

/** Key generators only count up, so undoing an entry leaves this in place. */
export interface KeyCounter {
  readonly shard: number;
  readonly lastKey: number;
}

export interface RecordChange {
  readonly name: string;
  readonly before?: Uint8Array;
  readonly after?: Uint8Array;
}

/** A coordinator has one request under way per slot of a group, so a group need remember only the last in each slot. */
export interface RequestId {
  /** The coordinator's incarnation. */
  readonly client: number;
  readonly slot: number;
  readonly serial: number;
  /** Counts the tries of this request, from 1. */
  readonly attempt: number;
}

/** Enough to answer a request again: each of its operations either made the next change, or is listed here. A commit
 * lists all of its own. */
export interface LoggedRequest {
  readonly id: RequestId;
  readonly idle: readonly IdleOperation[];
}

export interface IdleOperation {
  readonly index: number;
  readonly result: OperationResult;
}

export interface OperationResult {
  /** Not 0 if the operation failed. The revision is then the document's own, if a precondition failed. */
  readonly errorNum: number;
  readonly message?: string;
  readonly key: string;
  readonly revision: string;
  readonly oldRevision?: string;
  readonly old?: string;
  readonly new?: string;
  /** In the answer to a step: what its transaction must write to the collection's global indexes. It is never logged. */
  readonly global?: EntryChanges;
}

export interface EntryChanges {
  readonly changes: readonly EntryChange[];
}

/** As in indexes/global/entries.ts. */
export interface EntryChange {
  readonly entries: number;
  readonly key: string;
  readonly text: string;
  readonly takes: boolean;
}

export interface ShardState {
  readonly generation: number;
  readonly count: number;
  readonly bytes: number;
  /** The timestamp of the last change, or a little more. */
  readonly revision: number;
  readonly lastKey: number;
  readonly indexes: readonly IndexState[];
  /** The timestamp of the last change by a client, even if it was undone. */
  readonly lastClientWrite: number;
}

/** All that a copy needs to derive entries, so that it does not depend on how recent its Plan is. */
export interface IndexDefinition {
  readonly id: number;
  readonly name: string;
  readonly type: string;
  readonly fields: readonly string[];
  readonly storedValues: readonly string[];
  readonly unique: boolean;
  readonly sparse: boolean;
  readonly deduplicate: boolean;
  /** Present if it keeps segments. It has no fields then, and no entries. */
  readonly segments?: SegmentsDefinition;
}

/** As in indexes/segments/formats.ts. */
export interface SegmentsDefinition {
  readonly format: string;
  readonly settings: string;
}

export interface IndexStatus {
  readonly phase: IndexPhase;
  /** The key of the last document that was backfilled, and how many were. */
  readonly builtThrough: string;
  readonly backfilled: number;
  readonly failure?: OperationResult;
  /** The key and revision of the next document, if the index holds pieces of it. */
  readonly begun?: string;
}

export interface IndexState {
  readonly definition: IndexDefinition;
  readonly status: IndexStatus;
  readonly entries: number;
  readonly bytes: number;
  /** How many different values are in its sample. */
  readonly sampledValues: number;
  readonly segments?: SegmentsState;
}

/** See dbserver/indexes/segments/sealer.ts. */
export interface SegmentsState {
  /** The rows of the journal that no segment has taken in, and the sum of their costs. */
  readonly tailStart: number;
  readonly tailEnd: number;
  readonly tailCost: number;
  readonly lastId: number;
  /** In the order of their ids. */
  readonly segments: readonly SegmentState[];
}

export interface SegmentState {
  readonly id: number;
  readonly documents: number;
  readonly tombstones: number;
  readonly bytes: number;
  /** It is still being written. */
  readonly isOpen: boolean;
}

/** The extent of a copy's log. It holds the entries after `trimmed`, up to `position`. */
export interface LogHead {
  readonly trimmed: number;
  readonly position: number;
  readonly timestamp: number;
  readonly bytes: number;
  /** Covers the positions from `trimmed` on. */
  readonly epochs: readonly EpochStart[];
  /** That of the entry at `trimmed`. No snapshot older than this can be built. */
  readonly trimmedTimestamp: number;
}

export interface EpochStart {
  readonly epoch: number;
  readonly position: number;
}

/** For a run of one coordinator's slots: the last serial in each, and the position of its entry, or 0 if undone. */
export interface SlotPage {
  readonly serials: readonly number[];
  readonly positions: readonly number[];
}

/** What only this server knows about its copy of a group. */
export interface CopyState {
  /** Starts every key of the copy. A copy that is made afresh gets a new one, and the old is purged at leisure. */
  readonly prefix: number;
  /** False if it may lack writes that it acknowledged, or that were acknowledged before it was made. */
  readonly complete: boolean;
  /** Present while a snapshot is arriving. */
  readonly installing?: SnapshotProgress;
  readonly damage?: Damage;
}

export interface SnapshotProgress {
  readonly snapshot: number;
  /** Where the next chunk starts, one byte per character. */
  readonly nextKey: string;
}

/** Which state a read is to see. cluster/snapshots.ts explains it. */
export interface ReadPoint {
  /** Without one, the server reads at its own clock. */
  readonly timestamp?: number;
  /** More reads may come for this timestamp, so its snapshot is worth keeping for a moment. */
  readonly keepSnapshot: boolean;
  /** The last step of the reader's transaction whose writes it sees. */
  readonly asOfSerial: number;
}

/** An answer is the same in every snapshot from `since` to `until`, which is the timestamp that it was read at. */
export interface Validity {
  readonly since: number;
  readonly until: number;
}

export interface DocumentsRequest {
  readonly point: ReadPoint;
  readonly parts: readonly KeysPart[];
}

export interface KeysPart {
  readonly target: ShardTarget;
  /** The transaction's branch, if it has writes here. */
  readonly branch?: BranchRef;
  /** With a newline between each two. Empty if the part before has the same. */
  readonly keys: string;
  /** With any, a document may lack its other attributes. */
  readonly attributes: readonly string[];
}

export interface ExpandRequest {
  readonly point: ReadPoint;
  readonly parts: readonly ExpandPart[];
}

export interface ExpandPart {
  readonly target: ShardTarget;
  readonly branch?: BranchRef;
  readonly index: number;
  /** JSON: their ids. Empty if the part before has the same. */
  readonly vertices: string;
  /** Of the first vertex's edges, those up to this key have been had. */
  readonly after?: string;
  /** It stops once it has about this many edges. */
  readonly limit: number;
  readonly usesCache: boolean;
}

export interface PagesReply {
  readonly pages: readonly Page[];
  readonly validity: Validity;
}

/** The answers to the first of a part's keys or vertices. The caller asks again for the rest. A call's first page has some. */
export interface Page {
  /** For keys, a line for each: the stored text, or `null`.
   * For vertices, JSON: a list for each, with the key and the far end of one edge after another. */
  readonly text: string;
  /** The last vertex has more edges. */
  readonly isCut: boolean;
  readonly cacheHits: number;
  readonly cacheMisses: number;
}

export interface FragmentRequest {
  readonly point: ReadPoint;
  readonly parts: readonly FragmentPart[];
  /** A hash of `plan`. */
  readonly planId: string;
  /** A `Fragment` of aql/plan/operators.ts, as JSON in UTF-8. Left out if the server has had it before. */
  readonly plan?: Uint8Array;
  /** JSON: an object with the bind values that the fragment reads, less those in `parcels`. */
  readonly parameters: string;
  readonly parcels: readonly ParcelRef[];
  /** The fragments of one query on one server share its memory limit. */
  readonly query: string;
  readonly memoryLimit: number;
  readonly replyBytes: number;
  /** The most rows in a first reply. Later ones grow. */
  readonly firstRows: number;
  readonly options: RunOptions;
  /** Present if the fragment goes on to other shards. */
  readonly names?: NameScope;
  /** Taken when the query began. */
  readonly restoreMark: RestoreMark;
  /** The restores that loaded the query's collections. A server that has yet to see one end would join the old shards. */
  readonly restoredBy: readonly number[];
}

/** See `RunSettings` of aql/run/run.ts. */
export interface RunOptions {
  readonly failOnWarning: boolean;
  readonly maxWarnings: number;
  readonly profiles: boolean;
  readonly spillRows?: number;
  readonly spillBytes?: number;
}

/** See common/plan/restores.ts. */
export interface RestoreMark {
  readonly lastId: number;
  readonly underWay: readonly number[];
}

export interface FragmentPart {
  readonly target: ShardTarget;
  readonly branch?: BranchRef;
  /** JSON: a `Column` of aql/run/dispatch.ts for each input variable. Empty if there is none, or if the part before has the
   * same rows. */
  readonly inputs: string;
  readonly inputRows: number;
  /** The columns that are left out of `inputs`. */
  readonly parcels: readonly ParcelRef[];
  readonly skipRows: number;
  /** The `digest` of the reply that brought the last of `skip_rows`. */
  readonly skipDigest: number;
}

/** A parcel is a list of values: the one value of a bind parameter, or else those of a column of `inputs`. */
export interface ParcelRef {
  readonly id: string;
  readonly parameter?: string;
  readonly column: number;
}

export interface ParcelPiece {
  readonly id: string;
  /** As in `FragmentRequest`. */
  readonly query: string;
  readonly memoryLimit: number;
  /** From 0. The texts, joined, are JSON. */
  readonly number: number;
  readonly text: string;
  readonly isLast: boolean;
}

export interface ParcelId {
  readonly id: string;
}

/** What a DB server must know to follow the names of collections that it finds in the data. */
export interface NameScope {
  readonly database: number;
  /** Of the coordinator's Plan. The query does not see collections that are newer. */
  readonly planRevision: number;
  readonly lastId: number;
  /** The collections that the user may not read. */
  readonly forbidden: readonly number[];
  /** Empty at the first try. A server whose Plan is older answers LOST, is told these, and goes by them. It cannot wait for
   * the Plan instead, since the agency may be down. */
  readonly collections: readonly NamedId[];
}

export interface NamedId {
  readonly name: string;
  readonly id: number;
}

export interface SettleRequest {
  readonly target: Target;
  readonly timestamp: number;
}

/** The last entry of the leader's log. None after it commits at or below the timestamp. */
export interface Settled {
  readonly position: number;
  readonly epoch: number;
}

export interface CursorRequest {
  readonly cursor: number;
  /** If this is not what the leader has sent, a reply went missing. */
  readonly receivedRows: number;
}

export interface FragmentReplies {
  /** One for each part. */
  readonly replies: readonly FragmentReply[];
}

export interface WholeReply {
  readonly status: FragmentStatus;
  /** Those of one part after another, as aql/run/row-text.ts writes them. */
  readonly rows: string;
  readonly rowsPerPart: readonly number[];
  readonly validity: Validity;
  readonly report?: RunReport;
}

export interface FragmentReply {
  readonly status: FragmentStatus;
  /** 0 once there are no more rows. */
  readonly cursor: number;
  /** As aql/run/row-text.ts writes them. There may be none yet. */
  readonly rows: string;
  /** Of the rows so far, or of the failure. */
  readonly validity: Validity;
  readonly report?: RunReport;
  /** CRC-32 of all rows so far, each followed by their separator. 0 in the last reply. */
  readonly digest: number;
  /** The query's own error. It counts only if the caller comes to want these rows. */
  readonly failure?: Failure;
}

/** See `Report` of aql/run/run.ts. */
export interface RunReport {
  readonly statistics: readonly number[];
  readonly warnings: readonly RunWarning[];
  readonly profile: readonly OperatorReport[];
  readonly peakBytes: number;
}

export interface RunWarning {
  readonly code: number;
  readonly message: string;
}

export interface OperatorReport {
  readonly id: number;
  readonly calls: number;
  readonly items: number;
  readonly runtimeMs: number;
  readonly requests: number;
}

/** One term of one group's leadership. */
export interface Target {
  readonly group: number;
  readonly epoch: number;
}

export interface ProbeRequest {
  readonly target: Target;
  /** A leader that goes on to abdicate leaves the in-sync set, so this is the last that its heir hears of its clock. */
  readonly clock: number;
  /** Who leads the epoch. If the agency's store was set back, two may have been given the same one. */
  readonly leadership?: number;
}

export interface CopyReport {
  /** The next probe, or a restart, ends the session. So a delayed append can never land among later ones. */
  readonly session: number;
  readonly log: LogHead;
  readonly complete: boolean;
  readonly installing?: SnapshotProgress;
  readonly clock: number;
  /** It has to be rebuilt. */
  readonly damaged: boolean;
  /** If it led the epoch before: the branches of clients' transactions that held locks at the end. */
  readonly displaced: readonly string[];
}

export interface AppendRequest {
  readonly target: Target;
  readonly session: number;
  /** The copy undoes whatever it has after this position, then appends the entries. */
  readonly after: number;
  /** Encoded log entries. */
  readonly entries: readonly Uint8Array[];
  /** A copy that reaches this position holds every acknowledged write. */
  readonly acknowledged: number;
  /** No entry up to here will be undone or is still needed by a transaction. */
  readonly safeToTrim: number;
  /** Sync the WAL before answering. */
  readonly sync: boolean;
  /** The leader may serve snapshots up to this timestamp. If promoted, the copy starts its clock above it. */
  readonly reserved: number;
  /** A copy that is not in sync must have seen this revision of the Plan. An older one may yet tell it to discard
   * itself, after it has been admitted for what it held. */
  readonly planRevision: number;
  /** The copy is hardly gaining on the writers, so it should not rest between batches. */
  readonly hurry: boolean;
  /** To be read just after the last of the entries, when the copy should be as the leader's was. */
  readonly sample?: Sample;
  /** Another copy has been dropped. This one stores that before it answers. */
  readonly inSync?: InSyncNews;
  /** It was sent before the last call was answered. If the copy has not taken all of that one, it takes none of this. */
  readonly runsAhead: boolean;
}

/** An in-sync set of the target's epoch, as the agency has recorded it. */
export interface InSyncNews {
  readonly serial: number;
  readonly servers: readonly string[];
}

/** A run of a copy's keys, relative to its prefix. */
export interface Sample {
  readonly from: string;
  readonly to: string;
  /** The shard that they belong to, or 0. */
  readonly shard: number;
  /** What it cost the leader to read them. A copy that has far more there stops early. */
  readonly cost: number;
}

export interface AppendReply {
  /** How many of the entries the copy has taken. A busy one leaves the rest for the next call. */
  readonly accepted: number;
  /** Of the sample. Absent if the copy has rightly let go of some of those keys. */
  readonly digest?: number;
}

/** A run of the keys of a snapshot: documents, log and bookkeeping alike. */
export interface InstallRequest {
  readonly target: Target;
  readonly session: number;
  readonly snapshot: number;
  /** Empty for the first chunk, which discards the copy. */
  readonly fromKey: string;
  readonly rows: readonly SnapshotRow[];
  /** Absent in the last chunk. */
  readonly nextKey?: string;
  readonly hurry: boolean;
}

export interface InstallReply {
  /** The copy's disk has no room yet, so it took nothing. */
  readonly busy: boolean;
}

export interface AuditReply {
  readonly contradictions: number;
}

export interface SnapshotRow {
  readonly key: string;
  readonly value: Uint8Array;
}

export interface SealRequest {
  readonly target: Target;
  readonly reshard: number;
}

/** Truncations are applied first, then the changes in their order, and then the opening. All is on every disk before the answer. */
export interface FillRequest {
  readonly target: Target;
  /** The heir must know the members and their indexes as the driver does. */
  readonly planRevision: number;
  readonly mark: FillMark;
  readonly truncated: readonly number[];
  /** Only a removal from a collection that is not sharded by key has its `before`. */
  readonly changes: readonly Change[];
  /** The sources' seals, merged, with the marks of this heir's shards. */
  readonly opening?: Seal;
  /** The changes are commits that the heir must keep up with, and not a page of the copy. */
  readonly hurry: boolean;
  /** The switch has been decided, so no flaw can call the reshard off any more. */
  readonly isFinal: boolean;
}

export interface FillReply {
  /** An index of one of its shards is not built yet. */
  readonly isBuilding: boolean;
  /** Why it should not be put in service. */
  readonly flaw?: string;
}

export interface ReshardReport {
  /** The driver's own group, which is the first heir. */
  readonly target: Target;
  readonly state: ReshardState;
  /** Documents. */
  readonly copied: number;
  /** The flaw of an heir, or what the driver is waiting for. */
  readonly problem: string;
  /** Of the members that have caught up. See `schemaVersionOf`. */
  readonly schemaVersion: number;
  readonly switchedAt: number;
}

/** Where a source's commits end. An heir keeps one too, for where its own begin. */
export interface Seal {
  readonly reshard: number;
  readonly timestamp: number;
  /** That of the last claim that committed. */
  readonly claimedAt: number;
  readonly shards: readonly ShardMarks[];
  /** The branches of clients' transactions that lost locks by it. */
  readonly displaced: readonly string[];
}

/** The last call that an heir has begun on. It refuses earlier ones. */
export interface FillMark {
  /** That of the driver's group. */
  readonly epoch: number;
  readonly serial: number;
}

/** In the first heir. Every heir has the commits up to `through`, and the documents up to the key `after` of that source's
 * shard of that member. */
export interface Checkpoint {
  readonly through: number;
  readonly member: number;
  readonly source: number;
  readonly after: string;
  readonly copied: number;
}

/** One long-lived connection carries every call of one peer to another, in frames.
 * 
 * What one turn of the event loop had to say. A frame with no calls is a ping, and is answered by an empty frame. */
export interface Frame {
  /** The server that the caller means to reach. Another one that has taken over its address hangs up. */
  readonly to: string;
  readonly calls: readonly Call[];
  readonly replies: readonly Reply[];
  /** From the server: how long work now waits there for a processor. */
  readonly queueMs?: number;
  /** The highest timestamp that the sender knows. The agency keeps none. */
  readonly clock: number;
}

export interface Call {
  readonly id: number;
  readonly method: string;
  readonly body: Uint8Array;
}

export interface Reply {
  readonly id: number;
  readonly body: Uint8Array;
  readonly failure?: Failure;
}

export interface Failure {
  readonly errorNum: number;
  readonly code: number;
  readonly message: string;
  /** A JSON object, or empty. */
  readonly extra: string;
}

export type Empty = Record<string, never>;

export interface ShardTarget {
  readonly group: number;
  readonly epoch: number;
  readonly shard: number;
  /** The version of the collection that the coordinator knows. A server that is behind waits for it. */
  readonly version: number;
}

export interface ReadRequest {
  readonly target: ShardTarget;
  readonly key: string;
}

export interface ReadReply {
  /** Stored text, or empty. */
  readonly document: string;
}

export interface ShardOperation {
  readonly kind: OperationKind;
  /** Empty in an insert that leaves the key to the leader. */
  readonly key: string;
  /** A JSON object without _key, _id and _rev. */
  readonly body: string;
  readonly ifRevision?: string;
  /** What an insert does if the key is taken. */
  readonly overwrite: OverwriteMode;
  /** For the new version, if it is a copy from another cluster. */
  readonly revision?: string;
}

/** `DocumentLimits` of common/documents/size.ts. */
export interface SizeLimits {
  readonly documentBytes: number;
  readonly documentValues: number;
  readonly documentAttributes: number;
}

export interface OperationOptions {
  readonly keepNull: boolean;
  readonly mergeObjects: boolean;
  readonly versionAttribute?: string;
  readonly returnOld: boolean;
  readonly returnNew: boolean;
  readonly limits: SizeLimits;
  /** Stores the body as it is: nothing is computed, and no schema is checked. */
  readonly isRestore?: boolean;
}

/** Commits its operations in one log entry. */
export interface WriteRequest {
  readonly target: ShardTarget;
  readonly id: RequestId;
  readonly operations: readonly ShardOperation[];
  readonly options: OperationOptions;
  readonly waitForSync: boolean;
  /** If any operation fails, none takes effect. */
  readonly allOrNothing: boolean;
  /** The revision of the Plan by which the coordinator found that this writes to no replica. An applier gives none. */
  readonly checkedAt?: number;
}

export interface WriteReply {
  /** Empty if the changes would not fit in one log entry, or concern a global index. Nothing was done then. */
  readonly results: readonly OperationResult[];
}

export interface FiguresRequest {
  readonly target: ShardTarget;
  readonly timestamp?: number;
}

export interface ReserveRequest {
  readonly target: ShardTarget;
  readonly count: number;
  /** The generator first moves on to this value, unless it is past it. */
  readonly lastValue?: number;
}

export interface ReserveReply {
  readonly first: number;
  /** Fewer than asked for if the generator is running out. */
  readonly count: number;
}

export interface ClockRequest {
  readonly targets: readonly Target[];
  /** The caller may never read them, so a transaction that is in doubt there is not waited for. */
  readonly inPassing: boolean;
}

export interface ClockReply {
  readonly timestamp: number;
}

export interface ChecksumRequest {
  readonly target: ShardTarget;
  readonly withRevisions: boolean;
  readonly withData: boolean;
  /** The snapshot to read, on the leader. Without it, any copy answers with what it holds now. */
  readonly timestamp?: number;
}

export interface ChecksumReply {
  readonly count: number;
  /** An unsigned 64-bit number, in decimal. */
  readonly checksum: string;
}

export interface MetricsReply {
  /** In Prometheus's format. */
  readonly text: string;
}

export interface LogMessage {
  /** A LogQuestion, or its LogAnswer. Empty from a server that keeps no log. */
  readonly json: string;
}

export interface CompactRequest {
  /** Rewrites every file, even where RocksDB expects no gain. */
  readonly thorough: boolean;
}

export interface ServerReport {
  readonly groups: readonly GroupReport[];
  /** The groups of which this server has a damaged copy. */
  readonly damaged: readonly number[];
  /** The latest damage that this process has found, oldest first. */
  readonly findings: readonly Finding[];
  readonly room?: DiskRoom;
}

export interface DiskRoom {
  /** The same for servers whose data directories are on one file system. */
  readonly fileSystem: string;
  readonly freeBytes: number;
  /** The value of --shard-log.max-size. */
  readonly logLimitBytes: number;
}

export interface Finding {
  /** Counts from 1. */
  readonly serial: number;
  /** 0 if it concerns the server's whole store. */
  readonly group: number;
  readonly what: string;
}

export interface VerifyReply {
  /** The copies that were read to the end and found alike, the leader's first. None if the leader's is damaged. */
  readonly servers: readonly string[];
}

export interface UsageReply {
  readonly cpuMs: number;
  readonly uptimeMs: number;
  readonly residentBytes: number;
}

export interface GroupReport {
  readonly group: number;
  readonly bytes: number;
  readonly catchingUp: readonly CatchUp[];
  /** Those that users see, without mirrors and the entries of global indexes. */
  readonly documents: number;
  /** `bytes` counts only the documents. */
  readonly indexBytes: number;
}

export interface CatchUp {
  readonly server: string;
  readonly current: number;
  readonly total: number;
}

export interface BranchRef {
  readonly target: Target;
  /** The transaction's id, a dot, and the number of the attempt to commit it. */
  readonly transaction: string;
  /** Given by the leader when the branch is opened, so that a later branch of the same name is not mistaken for it. */
  readonly instance: number;
}

export interface Step {
  /** Instance 0 opens a branch. */
  readonly branch: BranchRef;
  readonly shard: number;
  readonly version: number;
  /** Rises from step to step. A repeated step gets the first one's answer. */
  readonly serial: number;
  /** The transaction's snapshot. Without one, it works on the latest version of what it has locked. */
  readonly snapshot?: number;
  readonly lockTimeoutMs: number;
  /** The coordinator will run it again if it is chosen to end a deadlock, so choosing it costs no client an error. */
  readonly restartable: boolean;
  /** It makes again what a lost branch had done. */
  readonly isRestoring?: boolean;
}

export interface ReadStep {
  readonly step: Step;
  readonly keys: readonly string[];
}

export interface WriteStep {
  readonly step: Step;
  readonly operations: readonly ShardOperation[];
  readonly options: OperationOptions;
}

export interface RestoreStep {
  readonly step: Step;
  readonly journal: readonly JournalEntry[];
}

export interface RollbackStep {
  readonly step: Step;
  /** Writes of later steps are forgotten. Their locks are kept. */
  readonly toSerial: number;
}

export interface StepReply {
  readonly instance: number;
  /** Reads and writes of large documents answer only the first few. The rest were not done. */
  readonly documents: readonly string[];
  readonly results: readonly OperationResult[];
  readonly figures?: ShardState;
  /** What the step wrote, for restoring it. Left out for a restartable transaction. */
  readonly journal: readonly JournalEntry[];
  /** What the step added to the size of the transaction. */
  readonly bytes: number;
  /** The highest id among the companions of the shard's global indexes. A coordinator must know of them before it goes on. */
  readonly newestEntries?: number;
}

export interface JournalEntry {
  /** The step that wrote it. */
  readonly serial: number;
  readonly shard: number;
  /** Empty for a truncate. */
  readonly key: string;
  readonly after: string;
}

/** All the writes of a branch, sent with its Prepare or Commit. It is reported as lost unless each of them makes a change. */
export interface OnlyStep {
  readonly write: WriteStep;
  readonly maxBytes: number;
  /** Those to other shards of the group, which have no results. */
  readonly more: readonly WriteStep[];
  /** The `summaryOf` what the first must change in global indexes, since the transaction has brought just that. */
  readonly foreseen: string;
}

export interface PrepareRequest {
  readonly branch: BranchRef;
  readonly decider: number;
  readonly waitForSync: boolean;
  /** Those whose write concern must hold once the branch is in the log. */
  readonly writtenShards: readonly number[];
  /** As in `WriteRequest`. */
  readonly checkedAt?: number;
  readonly onlyStep?: OnlyStep;
  /** Comes with that, so that a try which was overtaken does not open the branch again. */
  readonly id?: RequestId;
}

export interface PrepareReply {
  readonly timestamp: number;
  /** Those of the only step. */
  readonly results: readonly OperationResult[];
}

export interface CommitRequest {
  readonly branch: BranchRef;
  readonly id: RequestId;
  /** The groups that have prepared, and the highest of their timestamps. */
  readonly participants: readonly number[];
  readonly preparedAt: number;
  readonly waitForSync: boolean;
  /** Whose transaction it is, if a client may ask about it later. */
  readonly user?: string;
  readonly writtenShards: readonly number[];
  /** As in `WriteRequest`. */
  readonly checkedAt?: number;
  readonly onlyStep?: OnlyStep;
  /** The lowest of the participants' timestamps. */
  readonly firstPreparedAt?: number;
}

export interface CommitReply {
  readonly timestamp: number;
  /** It has committed, but on fewer copies than the write concern. This says so, in words for the client. */
  readonly shortfall?: string;
  readonly results: readonly OperationResult[];
}

export interface ResolveRequest {
  readonly target: Target;
  readonly resolutions: readonly Resolution[];
  /** The decider will forget its decisions on this answer, so the ends must be on every disk first. A coordinator need
   * not wait for that: the changes and the decision are both durable, and a new leader would put them together again. */
  readonly confirms: boolean;
}

export interface Resolution {
  readonly transaction: string;
  /** 0 aborts. */
  readonly commitTimestamp: number;
}

export interface OutcomeRequest {
  readonly target: Target;
  /** One attempt's name; or the id and a dot, for any attempt. */
  readonly transaction: string;
  /** From a participant: the timestamp with which it prepared. */
  readonly preparedAt?: number;
}

export interface OutcomeReply {
  /** Still running, so it may yet commit. If it is not, and there is no decision, it never will. */
  readonly undecided: boolean;
  readonly decision?: Decision;
}

export interface KeepAliveRequest {
  readonly branches: readonly BranchRef[];
}

export interface KeepAliveReply {
  /** The places, in the request, of those that their leader has dropped. */
  readonly lost: readonly number[];
}

export interface ReturnRequest {
  readonly targets: readonly Target[];
  readonly transaction: string;
}

export interface LockWaitsReply {
  readonly waits: readonly LockWait[];
}

export interface LockWait {
  readonly waiter: string;
  readonly restartable: boolean;
  readonly blockers: readonly string[];
}

/** A branch that is prepared, or that has committed and is too large to apply in one entry. */
export interface PendingBranch {
  readonly decider: number;
  /** Below the commit timestamp, or equal to it. */
  readonly timestamp: number;
  /** The log entries that hold its changes. */
  readonly stagedAt: readonly number[];
  readonly truncatedShards: readonly number[];
  /** Shards that it holds exclusively. */
  readonly lockedShards: readonly number[];
  /** 0 while in doubt. */
  readonly commitTimestamp: number;
  /** How many of its changes are applied. */
  readonly applied: number;
  readonly byClient: boolean;
  /** How many set-backs of the agency's store had ended when it was prepared. */
  readonly setBacks?: number;
  /** The entry of its last applied change, while the indexes that it deferred may still lack pieces. */
  readonly deferredAt?: number;
}

/** Some of the changes of a branch that was aborted only because its decider knew of no decision. */
export interface AbortedShare {
  /** Tells it from the others of its group. */
  readonly timestamp: number;
  /** As in its PendingBranch. */
  readonly setBacks: number;
  readonly changes: readonly Change[];
  readonly truncatedShards: readonly number[];
}

/** That a transaction committed. An abort is never recorded: it is presumed where this is missing. */
export interface Decision {
  readonly transaction: string;
  readonly commitTimestamp: number;
  readonly participants: readonly number[];
  readonly user?: string;
}

export interface Messages {
  UsersRequest: UsersRequest;
  UsersReply: UsersReply;
  RegisterRequest: RegisterRequest;
  PlanMark: PlanMark;
  RegisterReply: RegisterReply;
  HeartbeatRequest: HeartbeatRequest;
  WatchRequest: WatchRequest;
  PlanUpdate: PlanUpdate;
  PlanRecord: PlanRecord;
  ChangeRequest: ChangeRequest;
  ChangeReply: ChangeReply;
  InSyncRequest: InSyncRequest;
  InSyncReply: InSyncReply;
  AbdicateRequest: AbdicateRequest;
  StampRequest: StampRequest;
  HealthReply: HealthReply;
  Liveness: Liveness;
  Agent: Agent;
  AgentLiveness: AgentLiveness;
  SettleHistoryRequest: SettleHistoryRequest;
  PlanRevision: PlanRevision;
  ChangesRequest: ChangesRequest;
  ChangesReply: ChangesReply;
  LoggedChanges: LoggedChanges;
  EntryRequest: EntryRequest;
  AwaitRequest: AwaitRequest;
  ScanRequest: ScanRequest;
  ScanReply: ScanReply;
  IndexReportRequest: IndexReportRequest;
  IndexReportReply: IndexReportReply;
  IndexReport: IndexReport;
  KeyListRequest: KeyListRequest;
  KeyListReply: KeyListReply;
  ExpiredReply: ExpiredReply;
  SampleRequest: SampleRequest;
  PathList: PathList;
  SampleReply: SampleReply;
  IndexCounts: IndexCounts;
  SampleColumn: SampleColumn;
  LogEntry: LogEntry;
  ShardMarks: ShardMarks;
  Change: Change;
  Truncation: Truncation;
  IndexChange: IndexChange;
  SegmentsStep: SegmentsStep;
  IndexWrite: IndexWrite;
  IndexPiece: IndexPiece;
  IndexPieceEntry: IndexPieceEntry;
  KeyCounter: KeyCounter;
  RecordChange: RecordChange;
  RequestId: RequestId;
  LoggedRequest: LoggedRequest;
  IdleOperation: IdleOperation;
  OperationResult: OperationResult;
  EntryChanges: EntryChanges;
  EntryChange: EntryChange;
  ShardState: ShardState;
  IndexDefinition: IndexDefinition;
  SegmentsDefinition: SegmentsDefinition;
  IndexStatus: IndexStatus;
  IndexState: IndexState;
  SegmentsState: SegmentsState;
  SegmentState: SegmentState;
  LogHead: LogHead;
  EpochStart: EpochStart;
  SlotPage: SlotPage;
  CopyState: CopyState;
  SnapshotProgress: SnapshotProgress;
  ReadPoint: ReadPoint;
  Validity: Validity;
  DocumentsRequest: DocumentsRequest;
  KeysPart: KeysPart;
  ExpandRequest: ExpandRequest;
  ExpandPart: ExpandPart;
  PagesReply: PagesReply;
  Page: Page;
  FragmentRequest: FragmentRequest;
  RunOptions: RunOptions;
  RestoreMark: RestoreMark;
  FragmentPart: FragmentPart;
  ParcelRef: ParcelRef;
  ParcelPiece: ParcelPiece;
  ParcelId: ParcelId;
  NameScope: NameScope;
  NamedId: NamedId;
  SettleRequest: SettleRequest;
  Settled: Settled;
  CursorRequest: CursorRequest;
  FragmentReplies: FragmentReplies;
  WholeReply: WholeReply;
  FragmentReply: FragmentReply;
  RunReport: RunReport;
  RunWarning: RunWarning;
  OperatorReport: OperatorReport;
  Target: Target;
  ProbeRequest: ProbeRequest;
  CopyReport: CopyReport;
  AppendRequest: AppendRequest;
  InSyncNews: InSyncNews;
  Sample: Sample;
  AppendReply: AppendReply;
  InstallRequest: InstallRequest;
  InstallReply: InstallReply;
  AuditReply: AuditReply;
  SnapshotRow: SnapshotRow;
  SealRequest: SealRequest;
  FillRequest: FillRequest;
  FillReply: FillReply;
  ReshardReport: ReshardReport;
  Seal: Seal;
  FillMark: FillMark;
  Checkpoint: Checkpoint;
  Frame: Frame;
  Call: Call;
  Reply: Reply;
  Failure: Failure;
  Empty: Empty;
  ShardTarget: ShardTarget;
  ReadRequest: ReadRequest;
  ReadReply: ReadReply;
  ShardOperation: ShardOperation;
  SizeLimits: SizeLimits;
  OperationOptions: OperationOptions;
  WriteRequest: WriteRequest;
  WriteReply: WriteReply;
  FiguresRequest: FiguresRequest;
  ReserveRequest: ReserveRequest;
  ReserveReply: ReserveReply;
  ClockRequest: ClockRequest;
  ClockReply: ClockReply;
  ChecksumRequest: ChecksumRequest;
  ChecksumReply: ChecksumReply;
  MetricsReply: MetricsReply;
  LogMessage: LogMessage;
  CompactRequest: CompactRequest;
  ServerReport: ServerReport;
  DiskRoom: DiskRoom;
  Finding: Finding;
  VerifyReply: VerifyReply;
  UsageReply: UsageReply;
  GroupReport: GroupReport;
  CatchUp: CatchUp;
  BranchRef: BranchRef;
  Step: Step;
  ReadStep: ReadStep;
  WriteStep: WriteStep;
  RestoreStep: RestoreStep;
  RollbackStep: RollbackStep;
  StepReply: StepReply;
  JournalEntry: JournalEntry;
  OnlyStep: OnlyStep;
  PrepareRequest: PrepareRequest;
  PrepareReply: PrepareReply;
  CommitRequest: CommitRequest;
  CommitReply: CommitReply;
  ResolveRequest: ResolveRequest;
  Resolution: Resolution;
  OutcomeRequest: OutcomeRequest;
  OutcomeReply: OutcomeReply;
  KeepAliveRequest: KeepAliveRequest;
  KeepAliveReply: KeepAliveReply;
  ReturnRequest: ReturnRequest;
  LockWaitsReply: LockWaitsReply;
  LockWait: LockWait;
  PendingBranch: PendingBranch;
  AbortedShare: AbortedShare;
  Decision: Decision;
}

export interface Methods {
  Register: { request: RegisterRequest; reply: RegisterReply };
  Heartbeat: { request: HeartbeatRequest; reply: Empty };
  /** Answers when there is a newer revision, or after some seconds. Asking also confirms the caller's revision. */
  WatchPlan: { request: WatchRequest; reply: PlanUpdate };
  ChangePlan: { request: ChangeRequest; reply: ChangeReply };
  /** From a coordinator that is not sure of its Plan. DB servers answer this too. */
  CompareUsers: { request: UsersRequest; reply: UsersReply };
  SetInSync: { request: InSyncRequest; reply: InSyncReply };
  /** A leader whose copy is damaged, or may be incomplete, passes the group to a better one, and leaves the in-sync set.
   * If it names itself, it only ends its epoch. */
  Abdicate: { request: AbdicateRequest; reply: Empty };
  /** The leader of a group that is no longer in use says that it owes nothing to others, and can be removed. */
  Disband: { request: Target; reply: Empty };
  /** From the leader of the feed's group: gives changes of the schema their place among the commits. */
  StampHistory: { request: StampRequest; reply: Empty };
  /** From the driver of a reshard. The agency switches when it hears that the new groups have caught up. */
  ReportReshard: { request: ReshardReport; reply: Empty };
  Health: { request: Empty; reply: HealthReply };
  /** The heartbeat of an agency process that stands by. */
  Announce: { request: Agent; reply: Empty };
  /** To the feed's own group. Changes of the schema that the leader has not seen by now will get later ticks. */
  SettleHistory: { request: SettleHistoryRequest; reply: PlanRevision };
  ReadChanges: { request: ChangesRequest; reply: ChangesReply };
  /** For an entry that `ReadChanges` listed without its changes. */
  ReadEntry: { request: EntryRequest; reply: LoggedChanges };
  /** Answers once the group has changed since `after`, or after some seconds. */
  AwaitChange: { request: AwaitRequest; reply: ClockReply };
  /** A page of a shard's documents, in the order of their keys. */
  ScanShard: { request: ScanRequest; reply: ScanReply };
  ReportIndexes: { request: IndexReportRequest; reply: IndexReportReply };
  /** For estimates only: it reads the shard as it is, with no snapshot and no lease. */
  SampleShard: { request: SampleRequest; reply: SampleReply };
  /** For filling a global index. Each document that is not listed is written by somebody who knows of the target's version. */
  ListKeys: { request: KeyListRequest; reply: KeyListReply };
  /** Makes a client's open transaction let go of that document, by dropping its branch. It is restored when it is next used. */
  Dislodge: { request: ReadRequest; reply: Empty };
  /** The next documents that have expired, if the leader cannot remove them by itself. */
  ListExpired: { request: ShardTarget; reply: ExpiredReply };
  GetDocuments: { request: DocumentsRequest; reply: PagesReply };
  /** One step of a traversal: the edges of some vertices, from the edge index alone. */
  Expand: { request: ExpandRequest; reply: PagesReply };
  /** Runs part of a short query beside the data, to its end, at the server's own clock. It leaves nothing behind. */
  RunFragment: { request: FragmentRequest; reply: WholeReply };
  /** The same for any query. A fragment gives the same rows each time that it is run on a snapshot, so its cursor may be
   * dropped at any time: the caller opens another, and skips what it has had. Those rows are checked against a digest. */
  OpenFragment: { request: FragmentRequest; reply: FragmentReplies };
  /** A leader produces rows only when asked, which is all the backpressure that there is. */
  FetchFragment: { request: CursorRequest; reply: FragmentReply };
  /** Says that a cursor is still wanted, although its rows must wait for those of other shards. */
  KeepFragment: { request: CursorRequest; reply: Empty };
  CloseFragment: { request: CursorRequest; reply: Empty };
  /** Large values go ahead of the fragments that read them: see cluster/parcels.ts. */
  SendParcel: { request: ParcelPiece; reply: Empty };
  DropParcel: { request: ParcelId; reply: Empty };
  /** Makes a snapshot final in a satellite's group, so that a follower can serve it from its own copy. */
  SettleSnapshot: { request: SettleRequest; reply: Settled };
  /** Fences older leaders, asks what the copy holds, and opens a session. */
  Probe: { request: ProbeRequest; reply: CopyReport };
  /** Also renews the leader's lease. Within a session, a call is sent only once the one before it was answered. */
  Append: { request: AppendRequest; reply: AppendReply };
  Install: { request: InstallRequest; reply: InstallReply };
  /** Asked when copies differ: how far does this one contradict itself? */
  Audit: { request: Target; reply: AuditReply };
  /** The copy has been found wrong. It counts as damaged from now on, under any leader. */
  Condemn: { request: Target; reply: Empty };
  /** Ends a source's commits for good. */
  SealSource: { request: SealRequest; reply: Seal };
  FillHeir: { request: FillRequest; reply: FillReply };
  /** The latest version of one document. */
  Read: { request: ReadRequest; reply: ReadReply };
  Write: { request: WriteRequest; reply: WriteReply };
  Figures: { request: FiguresRequest; reply: ShardState };
  /** Takes a run of values from a collection's key generator. They are on every disk before the answer. */
  ReserveKeys: { request: ReserveRequest; reply: ReserveReply };
  /** Answers once the server serves these groups, with its clock. That is above every commit acknowledged in them. */
  ReadClock: { request: ClockRequest; reply: ClockReply };
  Checksum: { request: ChecksumRequest; reply: ChecksumReply };
  /** Reads every in-sync copy of the group, and compares them. One that differs is rebuilt. */
  Verify: { request: Target; reply: VerifyReply };
  /** How the groups that this server leads are doing. */
  Report: { request: Empty; reply: ServerReport };
  /** What this server's process has used. All zero if it cannot tell. */
  Usage: { request: Empty; reply: UsageReply };
  Metrics: { request: Empty; reply: MetricsReply };
  /** Reads what this server keeps of its log, or changes its level. */
  Log: { request: LogMessage; reply: LogMessage };
  /** Starts a compaction of this server's whole store, unless one is under way. */
  Compact: { request: CompactRequest; reply: Empty };
  StepRead: { request: ReadStep; reply: StepReply };
  StepFigures: { request: Step; reply: StepReply };
  StepWrite: { request: WriteStep; reply: StepReply };
  StepTruncate: { request: Step; reply: StepReply };
  /** Locks the shard exclusively. */
  StepLock: { request: Step; reply: StepReply };
  /** Locks names that stand for documents. Fails with a conflict if one was claimed or pinned since the snapshot. */
  StepClaim: { request: ReadStep; reply: StepReply };
  /** Keeps others from claiming these documents, though not from pinning them. Answers the keys of those that exist. */
  StepPin: { request: ReadStep; reply: StepReply };
  /** Makes again, on a new branch, the writes of one that was lost. */
  StepRestore: { request: RestoreStep; reply: StepReply };
  StepRollback: { request: RollbackStep; reply: StepReply };
  /** Makes a branch's writes and locks durable. From then on only the deciding group can end it. */
  Prepare: { request: PrepareRequest; reply: PrepareReply };
  /** To the deciding group: logs the decision together with its own branch's writes. Answers the commit timestamp. */
  Commit: { request: CommitRequest; reply: CommitReply };
  /** Ends branches, prepared or not. */
  Resolve: { request: ResolveRequest; reply: Empty };
  /** The transaction has restored what it had in these groups under the last leader, or in a reshard's sources; or it never will. */
  Returned: { request: ReturnRequest; reply: Empty };
  /** To the deciding group, from whoever is in doubt. */
  Outcome: { request: OutcomeRequest; reply: OutcomeReply };
  /** These two go to a server, not a group. */
  KeepAlive: { request: KeepAliveRequest; reply: KeepAliveReply };
  LockWaits: { request: Empty; reply: LockWaitsReply };
}
