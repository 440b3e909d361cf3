/**
 * Makes the replica's collections, indexes, graphs and analyzers what the source describes.
 *
 * A change of the schema cannot commit with the applier's position. So each method may be repeated, and the applier
 * stores its position before each change: after a crash, only the last is made again. How many copies a shard has is
 * the replica's own business, and so is the number of shards of a collection that it already had.
 */
import { isSameAnalyzer } from "../../common/plan/analyzers.ts";
import type { CollectionSpec, GraphSpec, IndexSpec } from "../../common/plan/commands.ts";
import { collectionsOf, graphsUsing } from "../../common/plan/graphs.ts";
import { openServers } from "../../common/plan/placement.ts";
import type { AnalyzerDefinition, CollectionRecord, DatabaseRecord } from "../../common/plan/records.ts";
import { toJson } from "../../proto/plan-records.ts";
import type { Assignment } from "./assignment.ts";
import { type CollectionDefinition, type GraphDefinition, SYSTEM_COLLECTION } from "./definitions.ts";

export class Schema {
  readonly #assignment: Assignment;
  readonly #database: DatabaseRecord;

  constructor(assignment: Assignment, database: DatabaseRecord) {
    this.#assignment = assignment;
    this.#database = database;
  }

  /** One that was made while there was a single DB server gets its second copy, since no user would think to ask. */
  async ensureSystemCollection(name: string): Promise<void> {
    const { agency, plan } = this.#assignment;
    const existing = this.#find(name);
    if (existing === undefined) return this.defineCollection({ ...SYSTEM_COLLECTION, name });
    const replicationFactor = Math.min(SYSTEM_COLLECTION.replicationFactor, openServers(plan).length);
    if (this.#database.singleGroup !== undefined || plan.replicationFactorOf(existing) >= replicationFactor) return;
    await agency.change({ kind: "updateCollection", collection: existing.id, settings: {}, replicationFactor });
  }

  /** A namesake that cannot hold the same documents is dropped. */
  async defineCollection(definition: CollectionDefinition): Promise<void> {
    const { agency, cluster, plan } = this.#assignment;
    const spec = this.#specFor(definition);
    const namesake = this.#find(spec.name);
    if (namesake !== undefined && essenceOf(namesake) !== essenceOf(spec)) await this.dropCollection(spec.name);
    const existing = this.#find(spec.name);
    if (existing !== undefined) return this.changeSettings(existing, definition);
    const { id } = await agency.change({ kind: "createCollection", spec });
    await cluster.collections.whenServing(plan.collections.get(id) as CollectionRecord, { withFollowers: false });
  }

  async changeSettings(collection: CollectionRecord, definition: CollectionDefinition): Promise<void> {
    const { agency, plan } = this.#assignment;
    const { waitForSync, cacheEnabled, schema, computedValues = [] } = definition;
    const writeConcern = Math.min(definition.writeConcern, plan.replicationFactorOf(collection));
    const settings = { waitForSync, cacheEnabled, schema, computedValues, writeConcern };
    if (toJson({ ...collection, ...settings }) !== toJson(collection))
      await agency.change({ kind: "updateCollection", collection: collection.id, settings });
  }

  async renameCollection(from: string, to: string): Promise<void> {
    const collection = this.#find(from)?.id;
    if (collection !== undefined)
      await this.#assignment.agency.change({ kind: "updateCollection", collection, settings: { name: to } });
  }

  /** The graphs that use it go first. Those that the source still has are defined again afterwards. */
  async dropCollection(name: string): Promise<void> {
    const { agency, plan } = this.#assignment;
    const collection = this.#find(name)?.id;
    if (collection === undefined) return;
    const founded = plan.graphsIn(this.#database.id).filter(({ initial }) => initial === collection);
    for (const graph of [...graphsUsing(plan, this.#database.id, name), ...founded]) await this.dropGraph(graph.name);
    await agency.change({ kind: "dropCollection", collection });
  }

  /** Whether `defineCollection` would keep the collection that is there. */
  fits(definition: CollectionDefinition): boolean {
    const existing = this.#find(definition.name);
    return existing === undefined || essenceOf(existing) === essenceOf(this.#specFor(definition));
  }

  /** Resolves once it is built. */
  async defineIndex(collection: CollectionRecord, spec: IndexSpec): Promise<void> {
    const { cluster, agency } = this.#assignment;
    await cluster.indexes.ensure(collection.id, spec, agency);
  }

  async dropIndexes(collection: CollectionRecord, isDropped: (name: string) => boolean): Promise<void> {
    const { cluster, agency } = this.#assignment;
    for (const index of collection.indexes ?? [])
      if (isDropped(index.name)) await cluster.indexes.drop(collection.id, index, agency);
  }

  /** Whether all the graph's collections are replicated. */
  hasAllOf(graph: GraphDefinition): boolean {
    return collectionsOf(graph).every((name) => this.#replicated(name) !== undefined);
  }

  hasGraph(definition: GraphDefinition): boolean {
    const existing = this.#assignment.plan.graphNamed(this.#database.id, definition.name);
    return existing !== undefined && toJson({ ...existing, ...this.#graphSpecFor(definition) }) === toJson(existing);
  }

  async defineGraph(definition: GraphDefinition): Promise<void> {
    if (!this.hasGraph(definition))
      await this.#assignment.agency.change({ kind: "defineGraph", spec: this.#graphSpecFor(definition) });
  }

  async dropGraph(name: string): Promise<void> {
    const { agency, plan } = this.#assignment;
    const graph = plan.graphNamed(this.#database.id, name)?.id;
    if (graph !== undefined) await agency.change({ kind: "dropGraph", graph, dropCollections: false });
  }

  hasAnalyzer(definition: AnalyzerDefinition): boolean {
    const existing = this.#assignment.plan.analyzerNamed(this.#database.id, definition.name);
    return existing !== undefined && isSameAnalyzer(existing, definition);
  }

  async defineAnalyzer(definition: AnalyzerDefinition): Promise<void> {
    if (this.hasAnalyzer(definition)) return;
    await this.dropAnalyzer(definition.name);
    await this.#assignment.agency.change({ kind: "createAnalyzer", database: this.#database.id, definition });
  }

  async dropAnalyzer(name: string): Promise<void> {
    const { agency, plan } = this.#assignment;
    const analyzer = plan.analyzerNamed(this.#database.id, name)?.id;
    if (analyzer !== undefined) await agency.change({ kind: "dropAnalyzer", analyzer, force: true });
  }

  #specFor({ id, indexes, prototypeName = "", ...definition }: CollectionDefinition): CollectionSpec {
    const prototype = this.#replicated(prototypeName);
    const copies = prototype && this.#assignment.plan.replicationFactorOf(prototype);
    return {
      ...definition,
      ...this.#copiesFor({ ...definition, replicationFactor: copies ?? definition.replicationFactor }),
      database: this.#database.id,
      distributeShardsLike: prototype?.id,
      enforceReplicationFactor: false,
    };
  }

  #graphSpecFor(definition: GraphDefinition): GraphSpec {
    const smart = collectionsOf(definition)
      .map((name) => this.#find(name))
      .find((member) => member?.isSmart);
    return {
      ...definition,
      ...this.#copiesFor(definition),
      database: this.#database.id,
      numberOfShards: smart ? smart.shards.length : definition.numberOfShards,
    };
  }

  #copiesFor(wanted: Pick<CollectionSpec, "replicationFactor" | "writeConcern" | "isSatellite">) {
    const { plan } = this.#assignment;
    const single = plan.groups.get(this.#database.singleGroup ?? 0);
    const servers = Math.max(1, plan.serversIn("DBServer").filter(({ cleaned }) => !cleaned).length);
    const most = wanted.isSatellite
      ? Math.max(1, openServers(plan).length)
      : Math.min(wanted.replicationFactor, servers);
    const replicationFactor = single?.replicationFactor ?? most;
    const isSatellite = single === undefined ? wanted.isSatellite : undefined;
    return { replicationFactor, writeConcern: Math.min(wanted.writeConcern, replicationFactor), isSatellite };
  }

  #replicated(name: string): CollectionRecord | undefined {
    return this.#assignment.includes(name) ? this.#find(name) : undefined;
  }

  #find(name: string): CollectionRecord | undefined {
    return this.#assignment.plan.collectionNamed(this.#database.id, name);
  }
}

/** What cannot change once a collection is made, and matters to its documents or graphs. */
function essenceOf(collection: Omit<CollectionRecord, "id" | "version" | "shards">): string {
  const { type, shardKeys, keyOptions, distributeShardsLike, smartGraphAttribute, smartJoinAttribute } = collection;
  const kinds = [collection.isSmart, collection.isEnterprise, collection.isDisjoint, collection.isSatellite].map(
    Boolean,
  );
  return JSON.stringify([
    type,
    shardKeys,
    keyOptions,
    distributeShardsLike,
    smartGraphAttribute,
    smartJoinAttribute,
    kinds,
  ]);
}
