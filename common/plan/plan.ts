import { invariant } from "../errors.ts";
import type {
  AnalyzerRecord,
  ApplierRecord,
  ClusterRecord,
  CollectionId,
  CollectionRecord,
  DatabaseId,
  DatabaseRecord,
  FeedRecord,
  GraphId,
  GraphRecord,
  GroupId,
  GroupRecord,
  HistoryRecord,
  JobRecord,
  ReshardRecord,
  RestoreRecord,
  ServerId,
  ServerRecord,
  ServerRole,
  ShardId,
  TableName,
  Tables,
  UserRecord,
  ViewId,
  ViewRecord,
} from "./records.ts";
import { indexSchema, type PlacedShard, type SchemaIndex } from "./schema-index.ts";
import type { View } from "./views.ts";

export type { PlacedShard };

/** One record's new state; without `record`, its removal. */
export type PlanEdit = {
  [T in TableName]: { readonly table: T; readonly id: string; readonly record?: Tables[T] };
}[TableName];

const INDEXED_TABLES: ReadonlySet<TableName> = new Set([
  "databases",
  "collections",
  "graphs",
  "analyzers",
  "views",
  "reshards",
]);

/**
 * The Plan at one revision, indexed for look-ups. Every process has one, which moves forward in place; the records
 * in it never change, so a request that holds one sees the same schema throughout.
 */
export class Plan {
  /** 0 until the first update arrives. */
  revision = 0;
  #cluster: ClusterRecord | undefined;
  #feed: FeedRecord | undefined;
  readonly #servers = new Map<ServerId, ServerRecord>();
  readonly #databases = new Map<DatabaseId, DatabaseRecord>();
  readonly #collections = new Map<CollectionId, CollectionRecord>();
  readonly #graphs = new Map<GraphId, GraphRecord>();
  readonly #analyzers = new Map<number, AnalyzerRecord>();
  readonly #views = new Map<ViewId, ViewRecord>();
  readonly #groups = new Map<GroupId, GroupRecord>();
  readonly #users = new Map<string, UserRecord>();
  readonly #jobs = new Map<number, JobRecord>();
  readonly #history = new Map<number, HistoryRecord>();
  readonly #appliers = new Map<number, ApplierRecord>();
  readonly #restores = new Map<DatabaseId, RestoreRecord>();
  readonly #reshards = new Map<number, ReshardRecord>();
  readonly #tables = {
    servers: this.#servers,
    databases: this.#databases,
    collections: this.#collections,
    graphs: this.#graphs,
    analyzers: this.#analyzers,
    views: this.#views,
    groups: this.#groups,
    users: this.#users,
    jobs: this.#jobs,
    history: this.#history,
    appliers: this.#appliers,
    restores: this.#restores,
    reshards: this.#reshards,
  };
  #index: SchemaIndex | undefined;
  #past: HistoryIndex | undefined;

  get cluster(): ClusterRecord {
    invariant(this.#cluster !== undefined, "the Plan is loaded before it is read");
    return this.#cluster;
  }

  get servers(): ReadonlyMap<ServerId, ServerRecord> {
    return this.#servers;
  }

  get databases(): ReadonlyMap<DatabaseId, DatabaseRecord> {
    return this.#databases;
  }

  get collections(): ReadonlyMap<CollectionId, CollectionRecord> {
    return this.#collections;
  }

  get graphs(): ReadonlyMap<GraphId, GraphRecord> {
    return this.#graphs;
  }

  get analyzers(): ReadonlyMap<number, AnalyzerRecord> {
    return this.#analyzers;
  }

  get views(): ReadonlyMap<ViewId, ViewRecord> {
    return this.#views;
  }

  get groups(): ReadonlyMap<GroupId, GroupRecord> {
    return this.#groups;
  }

  get users(): ReadonlyMap<string, UserRecord> {
    return this.#users;
  }

  get jobs(): ReadonlyMap<number, JobRecord> {
    return this.#jobs;
  }

  /** Absent until the change feed is first read. */
  get feed(): FeedRecord | undefined {
    return this.#feed;
  }

  get appliers(): ReadonlyMap<number, ApplierRecord> {
    return this.#appliers;
  }

  /** Each is a database to the collections and graphs that it has made, but is not among `databases`. */
  get restores(): ReadonlyMap<DatabaseId, RestoreRecord> {
    return this.#restores;
  }

  get reshards(): ReadonlyMap<number, ReshardRecord> {
    return this.#reshards;
  }

  get history(): HistoryIndex {
    this.#past ??= indexHistory(this.#history.values());
    return this.#past;
  }

  databaseNamed(name: string): DatabaseRecord | undefined {
    return this.#schema().databases.get(name);
  }

  collectionNamed(database: DatabaseId, name: string): CollectionRecord | undefined {
    return this.#schema().collections.get(database)?.get(name);
  }

  /** Without their [companions](companions.ts). */
  collectionsIn(database: DatabaseId): CollectionRecord[] {
    return [...(this.#schema().collections.get(database)?.values() ?? [])];
  }

  graphNamed(database: DatabaseId, name: string): GraphRecord | undefined {
    return this.#schema().graphs.get(database)?.get(name);
  }

  graphsIn(database: DatabaseId): GraphRecord[] {
    return [...(this.#schema().graphs.get(database)?.values() ?? [])];
  }

  /** One that a user made in that very database. */
  analyzerNamed(database: DatabaseId, name: string): AnalyzerRecord | undefined {
    return this.#schema().analyzers.get(database)?.get(name);
  }

  analyzersIn(database: DatabaseId): AnalyzerRecord[] {
    return [...(this.#schema().analyzers.get(database)?.values() ?? [])];
  }

  viewNamed(database: DatabaseId, name: string): View | undefined {
    return this.#schema().views.get(database)?.get(name);
  }

  viewsIn(database: DatabaseId): View[] {
    return [...(this.#schema().views.get(database)?.values() ?? [])];
  }

  /** Also one that a reshard is filling, or keeps. Its collection is then given with the shards of that layout. */
  shard(id: ShardId): PlacedShard | undefined {
    return this.#schema().shards.get(id);
  }

  /** False for a shard that is too new for this Plan to know. */
  hasDropped(shard: ShardId): boolean {
    return this.hasIssued(shard) && this.shard(shard) === undefined;
  }

  /** Those that are in service. */
  shardsIn(group: GroupId): readonly PlacedShard[] {
    return this.#schema().groups.get(group) ?? [];
  }

  /** Those, and the ones that a reshard is filling or keeps. */
  storedIn(group: GroupId): readonly PlacedShard[] {
    return this.#schema().stored.get(group) ?? [];
  }

  /** The reshard of which the group is a source. */
  reshardOutOf(group: GroupId): ReshardRecord | undefined {
    return this.#reshards.size === 0 ? undefined : this.#schema().sources.get(group);
  }

  /** The one of which it is an heir. */
  reshardInto(group: GroupId): ReshardRecord | undefined {
    return this.#reshards.size === 0 ? undefined : this.#schema().heirs.get(group);
  }

  /** Whether the group stores shards, or may be given some, as that of a OneShard database may. */
  isLive(group: GroupId): boolean {
    return this.#schema().stored.has(group);
  }

  /** False once it is no longer live, and neither a reshard nor the change feed has need of it. */
  isInUse(group: GroupId): boolean {
    const isResharded = (this.reshardOutOf(group) ?? this.reshardInto(group)) !== undefined;
    return this.isLive(group) || isResharded || group === this.#feed?.group || this.history.groups.has(group);
  }

  /** In the order of their short names. */
  serversIn(role: ServerRole): ServerRecord[] {
    const servers = [...this.#servers.values()].filter((server) => server.role === role);
    return servers.sort((a, b) => a.shortName.length - b.shortName.length || (a.shortName < b.shortName ? -1 : 1));
  }

  /** Finds a server by its id or its short name. */
  serverNamed(name: string): ServerRecord | undefined {
    return this.#servers.get(name) ?? [...this.#servers.values()].find((server) => server.shortName === name);
  }

  /** Such as DBServer0001. A server that has been removed goes by its id. */
  shortNameOf(server: ServerId): string {
    return this.#servers.get(server)?.shortName ?? server;
  }

  replicationFactorOf(collection: CollectionRecord): number {
    return this.#groups.get(collection.shards[0]?.group ?? 0)?.replicationFactor ?? 1;
  }

  /** Whether this Plan is recent enough to know the id, so that having no record of it means that it was dropped. */
  hasIssued(id: number): boolean {
    return this.#cluster !== undefined && id <= this.#cluster.lastId;
  }

  apply(revision: number, edits: Iterable<PlanEdit>): void {
    this.revision = revision;
    for (const edit of edits) this.#applyEdit(edit);
  }

  /** Every record, as the edits that build this Plan from nothing. */
  *records(): Iterable<PlanEdit> {
    if (this.#cluster !== undefined) yield { table: "cluster", id: "", record: this.#cluster };
    if (this.#feed !== undefined) yield { table: "feed", id: "", record: this.#feed };
    for (const [table, records] of Object.entries(this.#tables))
      for (const [id, record] of records) yield { table, id: String(id), record } as PlanEdit;
  }

  #applyEdit({ table, id, record }: PlanEdit): void {
    if (INDEXED_TABLES.has(table)) this.#index = undefined;
    if (table === "restores" && this.#restores.has(Number(id)) !== (record !== undefined)) this.#index = undefined;
    if (table === "history") this.#past = undefined;
    if (table === "cluster") this.#cluster = record;
    else if (table === "feed") this.#feed = record;
    else store(this.#tables[table], table === "servers" || table === "users" ? id : Number(id), record);
  }

  #schema(): SchemaIndex {
    this.#index ??= indexSchema(this.#tables);
    return this.#index;
  }
}

function store(map: Map<unknown, unknown>, key: string | number, value: object | undefined): void {
  if (value === undefined) map.delete(key);
  else map.set(key, value);
}

/** What the API calls a shard. */
export function shardName(shard: ShardId): string {
  return `s${shard}`;
}

/** The servers that hold a copy of the group, or should. */
export function holdersOf(group: GroupRecord): ServerId[] {
  return [...new Set([...group.servers, ...group.inSync])];
}

/** Whether the server can be given work, as far as the Plan knows. */
export function isServing(server: ServerRecord | undefined): server is ServerRecord {
  return server !== undefined && server.failedAtMs === undefined && server.stopping !== true;
}

export interface HistoryIndex {
  /** Oldest first, which is also the order of their ticks. */
  readonly records: readonly HistoryRecord[];
  readonly unstamped: readonly HistoryRecord[];
  /** Those whose logs a reader may still need, even if their collections are gone. */
  readonly groups: ReadonlySet<GroupId>;
  /** These take no request yet, so that no document comes before the change that let it in. */
  readonly unannounced: ReadonlySet<CollectionId>;
}

function indexHistory(all: Iterable<HistoryRecord>): HistoryIndex {
  const records = [...all].sort((a, b) => a.id - b.id);
  const unstamped = records.filter(({ tick }) => tick === undefined);
  return {
    records,
    unstamped,
    groups: new Set(records.flatMap(groupsIn)),
    unannounced: new Set(unstamped.flatMap(({ subject, admitsWrites }) => (admitsWrites ? subject : []))),
  };
}

export function groupsIn({ table, before }: HistoryRecord): GroupId[] {
  return table === "collections" && before !== undefined ? before.shards.map(({ group }) => group) : [];
}
