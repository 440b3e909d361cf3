/** The look-ups that a [Plan](plan.ts) offers on its schema. They are worked out afresh after each change to it. */
import type {
  AnalyzerRecord,
  CollectionRecord,
  DatabaseId,
  DatabaseRecord,
  GraphRecord,
  GroupId,
  HashRange,
  ReshardRecord,
  RestoreRecord,
  ShardId,
  ShardRecord,
  ViewRecord,
} from "./records.ts";
import { type View, withMembers } from "./views.ts";

export interface PlacedShard {
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
}

export interface SchemaIndex {
  readonly databases: Map<string, DatabaseRecord>;
  readonly collections: Map<DatabaseId, Map<string, CollectionRecord>>;
  readonly graphs: Map<DatabaseId, Map<string, GraphRecord>>;
  readonly analyzers: Map<DatabaseId, Map<string, AnalyzerRecord>>;
  readonly views: Map<DatabaseId, Map<string, View>>;
  readonly shards: Map<ShardId, PlacedShard>;
  /** The shards that are in service, and all that are stored. */
  readonly groups: Map<GroupId, PlacedShard[]>;
  readonly stored: Map<GroupId, PlacedShard[]>;
  readonly sources: Map<GroupId, ReshardRecord>;
  readonly heirs: Map<GroupId, ReshardRecord>;
}

interface SchemaTables {
  readonly databases: ReadonlyMap<DatabaseId, DatabaseRecord>;
  readonly restores: ReadonlyMap<DatabaseId, RestoreRecord>;
  readonly collections: ReadonlyMap<number, CollectionRecord>;
  readonly graphs: ReadonlyMap<number, GraphRecord>;
  readonly views: ReadonlyMap<number, ViewRecord>;
  readonly analyzers: ReadonlyMap<number, AnalyzerRecord>;
  readonly reshards: ReadonlyMap<number, ReshardRecord>;
}

export function indexSchema(tables: SchemaTables): SchemaIndex {
  const { databases, restores, collections, graphs, analyzers, views, reshards } = tables;
  const index: SchemaIndex = {
    databases: new Map(),
    collections: new Map(),
    graphs: new Map(),
    analyzers: new Map(),
    views: new Map(),
    shards: new Map(),
    groups: new Map(),
    stored: new Map(),
    sources: new Map(),
    heirs: new Map(),
  };
  for (const database of databases.values()) index.databases.set(database.name, database);
  for (const database of [...databases.values(), ...restores.values()]) {
    index.collections.set(database.id, new Map());
    index.graphs.set(database.id, new Map());
    index.analyzers.set(database.id, new Map());
    index.views.set(database.id, new Map());
    if (database.singleGroup !== undefined) index.stored.set(database.singleGroup, []);
  }
  for (const collection of collections.values()) {
    // A collection outlives its database for a moment if the agency dies halfway through a drop.
    const siblings = index.collections.get(collection.database);
    if (siblings === undefined) continue;
    if (collection.mirrorOf === undefined) siblings.set(collection.name, collection);
    addShards(index, collection, [index.groups, index.stored]);
  }
  for (const graph of graphs.values()) index.graphs.get(graph.database)?.set(graph.name, graph);
  for (const analyzer of analyzers.values()) index.analyzers.get(analyzer.database)?.set(analyzer.name, analyzer);
  for (const view of views.values()) {
    const siblings = index.collections.get(view.database)?.values() ?? [];
    index.views.get(view.database)?.set(view.name, withMembers(view, siblings));
  }
  // The latest comes first, since the one before it knows its members by the shards that this one has replaced.
  for (const reshard of [...reshards.values()].sort((a, b) => b.id - a.id)) addReshard(index, reshard);
  return index;
}

export function shardsFrom(firstId: ShardId, layout: readonly HashRange[]): ShardRecord[] {
  return layout.map(({ group, firstHash }, index) => ({ id: firstId + index, group, firstHash }));
}

/** Each member has one of its two layouts in the index already. */
function addReshard(index: SchemaIndex, reshard: ReshardRecord): void {
  const { from, to, members, phase } = reshard;
  for (const { group } of from) index.sources.set(group, reshard);
  for (const { group } of to) index.heirs.set(group, reshard);
  if (phase === "released") return;
  for (const { group } of phase === "copying" ? to : from) index.stored.set(group, index.stored.get(group) ?? []);
  for (const [fromId, toId] of members) {
    const [old, next] = [index.shards.get(fromId), index.shards.get(toId)];
    if (old !== undefined) addShards(index, { ...old.collection, shards: shardsFrom(toId, to) }, [index.stored]);
    else if (next !== undefined)
      addShards(index, { ...next.collection, shards: shardsFrom(fromId, from) }, [index.stored]);
  }
}

function addShards(index: SchemaIndex, collection: CollectionRecord, lists: Map<GroupId, PlacedShard[]>[]): void {
  for (const shard of collection.shards) {
    const placed = { collection, shard };
    index.shards.set(shard.id, placed);
    for (const byGroup of lists) byGroup.get(shard.group)?.push(placed) ?? byGroup.set(shard.group, [placed]);
  }
}
