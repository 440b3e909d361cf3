/** Shows the Plan's graphs, analyzers and users as the documents of collections. They are read as they are now. */

import { revisionAt } from "../../common/documents/stored.ts";
import { notImplemented } from "../../common/errors.ts";
import { type CatalogName, catalogIsReadOnly, isCatalogName } from "../../common/plan/catalog.ts";
import { COLLECTION_DEFAULTS } from "../../common/plan/collection-defaults.ts";
import { isSmartGraph } from "../../common/plan/graphs.ts";
import type { Plan } from "../../common/plan/plan.ts";
import {
  type AnalyzerRecord,
  type CollectionRecord,
  type DatabaseRecord,
  type GraphRecord,
  SYSTEM_DATABASE,
  type UserRecord,
} from "../../common/plan/records.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Collections, Documents } from "../services.ts";

/** Below every id that the agency gives out. */
const IDS = { _graphs: 2, _users: 3, _analyzers: 4 } as const;
/** Keeps the revisions of a graph apart from those of an earlier namesake. */
const VERSIONS_PER_GRAPH = 2 ** 20;

export interface Catalog extends CollectionRecord {
  readonly name: CatalogName;
}

export function catalogNamed(database: DatabaseRecord, name: string): Catalog | undefined {
  if (!isCatalogName(name) || (name === "_users" && database.name !== SYSTEM_DATABASE)) return undefined;
  return {
    id: IDS[name],
    database: database.id,
    name,
    version: 1,
    type: "document",
    isSystem: true,
    ...COLLECTION_DEFAULTS,
    writeConcern: 1,
    shards: [],
  };
}

export function isCatalog(collection: CollectionRecord | undefined): collection is Catalog {
  return collection?.shards.length === 0;
}

export function catalogDocuments(plan: Plan, { name, database }: Catalog): ValueObject[] {
  if (name === "_users") return [...plan.users.values()].map(userDocument);
  if (name === "_analyzers") return plan.analyzersIn(database).map(analyzerDocument);
  return plan.graphsIn(database).map((graph) => graphDocument(plan, graph));
}

/** What the routes for documents and counts read a catalog through. */
export function catalogData(plan: Plan, catalog: Catalog): { documents: Documents; collections: Collections } {
  const byKey = new Map(catalogDocuments(plan, catalog).map((document) => [document._key, stringifyJson(document)]));
  const bytes = [...byKey.values()].reduce((sum, text) => sum + text.length, 0);
  const refuseWrite = (): Promise<never> => Promise.reject(catalogIsReadOnly(catalog.name));
  const refuseShards = (): never => {
    throw notImplemented(`this for '${catalog.name}', which has no shards`);
  };
  return {
    documents: {
      read: async (_catalog, key) => byKey.get(key),
      readMany: async (_catalog, keys) => keys.map((key) => byKey.get(key)),
      write: refuseWrite,
    },
    collections: {
      figures: async () => [
        { shard: catalog.id, count: byKey.size, bytes, revision: plan.revision, lastKey: 0, lastClientWrite: 0 },
      ],
      truncate: refuseWrite,
      checksums: refuseShards,
      whenServing: refuseShards,
      responsibleShard: refuseShards,
    },
  };
}

export function graphDocument(plan: Plan, graph: GraphRecord): ValueObject {
  const { name, smartGraphAttribute, isSatellite = false, isDisjoint = false, writeConcern } = graph;
  const initial = plan.collections.get(graph.initial ?? 0);
  return {
    _key: name,
    _id: `_graphs/${name}`,
    _rev: revisionAt(graph.id * VERSIONS_PER_GRAPH + graph.version),
    name,
    edgeDefinitions: graph.edgeDefinitions.map(({ collection, from, to }) => ({
      collection,
      from: [...from],
      to: [...to],
    })),
    orphanCollections: [...graph.orphans],
    numberOfShards: graph.numberOfShards,
    replicationFactor: isSatellite ? "satellite" : graph.replicationFactor,
    minReplicationFactor: writeConcern,
    writeConcern,
    isSmart: isSmartGraph(graph),
    isSatellite,
    ...(isSmartGraph(graph) && { isDisjoint }),
    ...(smartGraphAttribute !== undefined && { smartGraphAttribute }),
    ...(initial !== undefined && { initial: initial.name, initialCid: initial.id }),
  };
}

export function analyzerDocument({ id, name, type, properties, features }: AnalyzerRecord): ValueObject {
  return { _key: name, _id: `_analyzers/${name}`, _rev: revisionAt(id), name, type, properties, features };
}

/** Without the password's hash or any token. A user's name can have characters that a key cannot. */
export function userDocument({ name, version, active, extra }: UserRecord): ValueObject {
  const key = encodeURIComponent(Buffer.from(name).toString()).replaceAll("~", "%7E");
  const identity = { _key: key, _id: `_users/${key}`, _rev: revisionAt(version) };
  return { ...identity, user: name, source: "LOCAL", authData: { active }, userData: extra };
}
