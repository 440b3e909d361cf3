/** Makes the collections that a graph lacks, and checks that those which exist can be part of it. */

import { refusal } from "../../common/errors.ts";
import { COLLECTION_DEFAULTS } from "../../common/plan/collection-defaults.ts";
import type { CollectionSpec, NewMembers } from "../../common/plan/commands.ts";
import { collectionsOf, edgeCollectionsOf, isSmartGraph, vertexCollectionsOf } from "../../common/plan/graphs.ts";
import type { CollectionRecord, GraphRecord } from "../../common/plan/records.ts";
import { BY_SOURCE } from "../../common/sharding/smart-keys.ts";
import { put } from "../edits.ts";
import { createCollection } from "./collections.ts";
import type { Draft } from "./draft.ts";

/** With their mirrors, this many fit in one write of the store, so that none can be left behind. */
const MAX_NEW_COLLECTIONS = 60;

type Kind = "plain" | "smart" | "satellite";

/** Stores the graph, after its collections. */
export function putGraph(draft: Draft, wanted: GraphRecord, { satellites, owner }: NewMembers): void {
  const named = (name: string): CollectionRecord | undefined => draft.plan.collectionNamed(wanted.database, name);
  checkNewMembers(wanted, satellites, named);
  const isSatellite = (name: string): boolean => satellites.includes(name) || named(name)?.isSatellite === true;
  const edgeNames = edgeCollectionsOf(wanted);
  const vertexNames = vertexCollectionsOf(wanted).filter((name) => !edgeNames.includes(name));

  let graph = wanted;
  for (const name of [...vertexNames, ...edgeNames]) {
    const definition = graph.edgeDefinitions.find(({ collection }) => collection === name);
    const ends = definition === undefined ? [name] : [...definition.from, ...definition.to];
    const kind = kindOf(graph, isSatellite(name) || ends.every(isSatellite));
    const type = definition === undefined ? "document" : "edge";
    if (named(name) === undefined) draft.add(createCollection(draft.plan, specFor(graph, name, type, kind), owner));

    const member = named(name) as CollectionRecord;
    if (graph.initial === undefined && (kind === "smart" || graph.isSatellite)) {
      graph = { ...graph, initial: member.distributeShardsLike ?? member.id };
    }
    if (type === "edge" && member.type !== "edge") {
      throw refusal("GRAPH_EDGE_DEFINITION_IS_DOCUMENT", `'${name}' is a document collection, and cannot hold edges`);
    }
    if (member.isSmart ? isSmartGraph(graph) : kind === "smart") checkSmartMember(graph, member);
    if (!member.isSatellite && (graph.isSatellite || satellites.includes(name))) {
      throw refusal("BAD_PARAMETER", `'${name}' exists, and is not a satellite`);
    }
  }
  draft.add({ edits: [put("graphs", graph)] });
}

function checkNewMembers(
  graph: GraphRecord,
  satellites: readonly string[],
  named: (name: string) => CollectionRecord | undefined,
): void {
  if (collectionsOf(graph).filter((name) => named(name) === undefined).length > MAX_NEW_COLLECTIONS) {
    throw refusal("RESOURCE_LIMIT", `one request can make at most ${MAX_NEW_COLLECTIONS} collections for a graph`);
  }
  if (satellites.length > 0 && !isSmartGraph(graph) && !graph.isSatellite) {
    throw refusal("BAD_PARAMETER", "'satellites' is an option of SmartGraphs and EnterpriseGraphs");
  }
}

function kindOf(graph: GraphRecord, isSatellite: boolean): Kind {
  if (!isSmartGraph(graph)) return graph.isSatellite ? "satellite" : "plain";
  return isSatellite ? "satellite" : "smart";
}

function specFor(graph: GraphRecord, name: string, type: CollectionRecord["type"], kind: Kind): CollectionSpec {
  const { database, numberOfShards, replicationFactor, writeConcern, initial, isDisjoint, isEnterprise } = graph;
  const plain: CollectionSpec = {
    database,
    name,
    type,
    isSystem: false,
    ...COLLECTION_DEFAULTS,
    numberOfShards,
    replicationFactor,
    writeConcern,
    hasDefaultWriteConcern: graph.hasDefaultWriteConcern,
    enforceReplicationFactor: !graph.hasDefaultReplicationFactor,
  };
  if (kind === "plain") return plain;
  if (kind === "satellite") {
    const distributeShardsLike = graph.isSatellite ? initial : undefined;
    return { ...plain, isSatellite: true, numberOfShards: 1, distributeShardsLike };
  }
  const smart = {
    ...plain,
    isSmart: true,
    isEnterprise,
    isDisjoint,
    shardKeys: BY_SOURCE,
    distributeShardsLike: initial,
  };
  if (type === "edge") return { ...smart, shardingStrategy: "enterprise-hash-smart-edge" };
  return isEnterprise
    ? { ...smart, shardKeys: plain.shardKeys, shardingStrategy: "enterprise-hex-smart-vertex" }
    : { ...smart, smartGraphAttribute: graph.smartGraphAttribute };
}

function checkSmartMember(graph: GraphRecord, member: CollectionRecord): void {
  const { name, smartGraphAttribute = graph.smartGraphAttribute } = member;
  if (!member.isSmart) throw refusal("NO_SMART_COLLECTION", `collection '${name}' exists, and is not smart`);
  if (member.isEnterprise !== graph.isEnterprise) {
    const kind = member.isEnterprise ? "an EnterpriseGraph" : "a SmartGraph";
    throw refusal("SMART_GRAPH_ATTRIBUTE_MISMATCH", `collection '${name}' was made for ${kind}`);
  }
  if (smartGraphAttribute !== graph.smartGraphAttribute) {
    const message = `the smart attribute of '${name}' is '${smartGraphAttribute}', not '${graph.smartGraphAttribute}'`;
    throw refusal("SMART_GRAPH_ATTRIBUTE_MISMATCH", message);
  }
  const isAlike = (member.distributeShardsLike ?? member.id) === graph.initial;
  if (!isAlike || member.isDisjoint !== graph.isDisjoint || member.shards.length !== graph.numberOfShards) {
    throw refusal("BAD_PARAMETER", `collection '${name}' was made for a graph that is sharded differently`);
  }
}
