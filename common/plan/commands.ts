/** The changes to the Plan that a coordinator can ask the agency for. */
import type { ValueObject } from "../values/value.ts";
import type { PlacementTask } from "./placement.ts";
import type {
  AnalyzerDefinition,
  ApplierFailure,
  ApplierSettings,
  ApplierTask,
  CollectionId,
  CollectionRecord,
  CollectionSettings,
  DatabaseId,
  EdgeDefinition,
  FillOutcome,
  GraphId,
  GraphRecord,
  IndexId,
  IndexRecord,
  RestoreScope,
  ServerId,
  UserRecord,
  ViewId,
  ViewRecord,
} from "./records.ts";

/** A new collection, with every default filled in. The agency checks what depends on the rest of the Plan. */
export interface CollectionSpec extends Omit<CollectionRecord, "id" | "version" | "shards" | "mirror" | "mirrorOf"> {
  /** These two are taken from the prototype under `distributeShardsLike`, and from a OneShard database. */
  readonly numberOfShards: number;
  readonly replicationFactor: number;
  readonly enforceReplicationFactor: boolean;
}

/** A new index. Without a name, it gets one from its id. */
export interface IndexSpec extends Omit<IndexRecord, "id" | "name" | "ready" | "global"> {
  readonly name?: string;
  /** By default, it is global only if it could not be unique otherwise. */
  readonly isGlobal?: boolean;
}

export type GraphSpec = Omit<GraphRecord, "id" | "version" | "initial">;

/** `drop` is for the collection that leaves the graph, unless something else still needs it. */
export type GraphChange =
  | { readonly kind: "addEdgeDefinition" | "replaceEdgeDefinition"; readonly definition: EdgeDefinition }
  | { readonly kind: "addOrphan"; readonly name: string }
  | { readonly kind: "removeEdgeDefinition" | "removeOrphan"; readonly name: string; readonly drop: boolean };

/** For the collections that a graph names and that do not exist yet. */
export interface NewMembers {
  /** The vertex collections of a smart graph that are to be satellites. */
  readonly satellites: readonly string[];
  readonly owner?: string;
}

export type ViewSpec = Omit<ViewRecord, "id" | "version">;

export type MemberChange = { readonly collection: CollectionId } & (
  | { readonly kind: "link"; readonly link: ValueObject | null }
  | { readonly kind: "add" | "remove"; readonly index: IndexId }
);

export interface ViewChange {
  readonly name?: string;
  readonly settings?: ValueObject;
  readonly members?: readonly MemberChange[];
  /** The members that those do not mention leave the view. */
  readonly dropsOthers?: boolean;
}

export type SchemaCommand =
  | {
      readonly kind: "createDatabase";
      readonly name: string;
      readonly replicationFactor?: number;
      readonly writeConcern?: number;
      /** Makes a OneShard database, whose one group has this many copies. */
      readonly singleGroupCopies?: number;
      /** True by default. If false, that group starts with the copies that there are servers for. */
      readonly enforceReplicationFactor?: boolean;
      /** Users who get full access, in the same step: by name, or as a record to make if there is no such user. */
      readonly owners: readonly (string | UserRecord)[];
    }
  | { readonly kind: "dropDatabase"; readonly database: DatabaseId }
  | { readonly kind: "createCollection"; readonly spec: CollectionSpec; readonly owner?: string }
  | {
      readonly kind: "updateCollection";
      readonly collection: CollectionId;
      readonly settings: Partial<CollectionSettings>;
      readonly replicationFactor?: number;
    }
  | { readonly kind: "dropCollection"; readonly collection: CollectionId }
  /** The result's id is 0 if an equal index was there already. */
  | { readonly kind: "createIndex"; readonly collection: CollectionId; readonly spec: IndexSpec }
  | {
      readonly kind: "finishIndex" | "closeIndex" | "dropIndex";
      readonly collection: CollectionId;
      readonly index: IndexId;
    }
  | {
      readonly kind: "endFill";
      readonly collection: CollectionId;
      readonly index: IndexId;
      readonly outcome: FillOutcome;
    }
  | { readonly kind: "createGraph"; readonly spec: GraphSpec; readonly members: NewMembers }
  | {
      readonly kind: "changeGraph";
      readonly graph: GraphId;
      readonly change: GraphChange;
      readonly members: NewMembers;
    }
  /** Makes the graph, or gives the one of that name these definitions. Its collections must be there. */
  | { readonly kind: "defineGraph"; readonly spec: GraphSpec }
  | { readonly kind: "dropGraph"; readonly graph: GraphId; readonly dropCollections: boolean }
  /** The name has no prefix. The result's id is 0 if an equal analyzer was there already. */
  | { readonly kind: "createAnalyzer"; readonly database: DatabaseId; readonly definition: AnalyzerDefinition }
  /** Without `force`, it is refused while an index uses the analyzer. */
  | { readonly kind: "dropAnalyzer"; readonly analyzer: number; readonly force: boolean }
  /** The links that these two make are not built yet. */
  | { readonly kind: "createView"; readonly spec: ViewSpec; readonly members: readonly MemberChange[] }
  | { readonly kind: "changeView"; readonly view: ViewId; readonly change: ViewChange }
  | { readonly kind: "dropView"; readonly view: ViewId }
  /** `user.version` is one more than the stored one, or 1 for a new user. Otherwise: USER_DUPLICATE or a conflict. */
  | { readonly kind: "putUser"; readonly user: UserRecord }
  | { readonly kind: "removeUser"; readonly name: string };

export type AdminCommand =
  /** The jobs get consecutive ids, from the one in the result. */
  | { readonly kind: "startJobs"; readonly tasks: readonly PlacementTask[] }
  | { readonly kind: "cancelJob"; readonly job: number }
  | {
      readonly kind: "startReshard";
      /** All that are sharded like it go along. */
      readonly collection: CollectionId;
      /** The servers of each new shard, its leader first. */
      readonly placements: readonly (readonly ServerId[])[];
      /** About how many there are to copy. */
      readonly documents: number;
    }
  /** Somebody still reads the old shards of this reshard. */
  | { readonly kind: "keepSources"; readonly reshard: number }
  /** With `force`, gives up the copies on a failed server, even those that are the last in sync. */
  | { readonly kind: "removeServer"; readonly server: ServerId; readonly force: boolean }
  /** For one DB server, or else the whole cluster. A duration of zero ends it. */
  | { readonly kind: "setMaintenance"; readonly server?: ServerId; readonly durationMs: number }
  | { readonly kind: "setReadOnly"; readonly isReadOnly: boolean }
  | {
      readonly kind: "setTargets";
      readonly dbServers?: number | null;
      readonly coordinators?: number | null;
      readonly cleanedServers?: readonly ServerId[];
    };

export interface ApplierTerm {
  readonly applier: number;
  readonly term: number;
}

export type ApplierCommand = { readonly applier: number } & (
  | { readonly kind: "configureApplier"; readonly settings?: ApplierSettings }
  | { readonly kind: "startApplier"; readonly task: ApplierTask }
  | { readonly kind: "stopApplier" }
  | { readonly kind: "endApplierTask"; readonly term: number; readonly failure?: Omit<ApplierFailure, "atMs"> }
);

export type RestoreCommand =
  | { readonly kind: "beginRestore"; readonly database: DatabaseId; readonly scope: RestoreScope }
  | { readonly kind: "renewRestore" | "abandonRestore"; readonly restore: DatabaseId }
  /** `alsoRefill` are those that it appends to, whose own documents have been copied to their stand-ins. */
  | { readonly kind: "finishRestore"; readonly restore: DatabaseId; readonly alsoRefill: readonly string[] };

export type Command =
  | SchemaCommand
  | RestoreCommand
  | AdminCommand
  | ApplierCommand
  /** Starts the history of the schema, unless that has been done. */
  | { readonly kind: "openFeed"; readonly since: number }
  /** Refused once that term of the applier has ended. */
  | ({ readonly kind: "asApplier"; readonly command: Command } & ApplierTerm);

export interface CommandResult {
  /** The id of what the command made; 0 if it made nothing. */
  readonly id: number;
}
