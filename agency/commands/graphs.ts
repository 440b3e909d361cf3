/**
 * Named graphs. Each command changes a graph and its collections together, so a refusal leaves nothing behind.
 *
 * Invariants: every collection that a graph names exists, and an edge collection has the same definition in every
 * graph that uses it.
 */
import { refusal } from "../../common/errors.ts";
import type { GraphChange, GraphSpec, NewMembers } from "../../common/plan/commands.ts";
import { collectionsOf, edgeCollectionsOf, graphsUsing, vertexCollectionsOf } from "../../common/plan/graphs.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord, DatabaseId, EdgeDefinition, GraphId, GraphRecord } from "../../common/plan/records.ts";
import { Ids, remove, without } from "../edits.ts";
import { checkNotInitial, dropCollection, followersOf } from "./collections.ts";
import { databaseOf } from "./databases.ts";
import type { Decision } from "./decision.ts";
import { Draft } from "./draft.ts";
import { putGraph } from "./graph-members.ts";

export function createGraph(plan: Plan, spec: GraphSpec, members: NewMembers): Decision {
  const { singleGroup } = databaseOf(plan, spec.database);
  if (plan.graphNamed(spec.database, spec.name) !== undefined) {
    throw refusal("GRAPH_DUPLICATE", `graph '${spec.name}' already exists`);
  }
  for (const [index, definition] of spec.edgeDefinitions.entries()) {
    checkIsNew(spec.edgeDefinitions.slice(0, index), definition);
    checkAgreesWithOthers(plan, spec.database, definition, 409);
  }
  const draft = new Draft(plan);
  const ids = new Ids(plan);
  const id = ids.next();
  draft.add({ edits: [ids.edit()] });
  const numberOfShards = singleGroup === undefined ? spec.numberOfShards : 1;
  putGraph(draft, redefined({ ...spec, id, version: 0, numberOfShards }, spec.edgeDefinitions), members);
  return { edits: draft.edits, id };
}

export function changeGraph(plan: Plan, id: GraphId, change: GraphChange, members: NewMembers): Decision {
  const graph = graphOf(plan, id);
  const draft = new Draft(plan);
  for (const changed of changedGraphs(plan, graph, change)) {
    putGraph(draft, changed, changed.id === id ? members : { ...members, satellites: [] });
  }
  if ("drop" in change && change.drop) {
    const leaving = plan.collectionNamed(graph.database, change.name) as CollectionRecord;
    checkNotInitial(plan, leaving);
    dropUnlessNeeded(draft, [leaving]);
  }
  return { edits: draft.edits };
}

/** For an applier. It is not compared with the other graphs, which may be about to get the same change. */
export function defineGraph(plan: Plan, spec: GraphSpec): Decision {
  databaseOf(plan, spec.database);
  const ids = new Ids(plan);
  const { id, version } = plan.graphNamed(spec.database, spec.name) ?? { id: ids.next(), version: 0 };
  const draft = new Draft(plan);
  draft.add({ edits: [ids.edit()] });
  putGraph(draft, { ...spec, id, version: version + 1 }, { satellites: [] });
  return { edits: draft.edits, id };
}

export function dropGraph(plan: Plan, id: GraphId, dropCollections: boolean): Decision {
  const graph = graphOf(plan, id);
  const members = collectionsOf(graph).flatMap((name) => plan.collectionNamed(graph.database, name) ?? []);
  const draft = new Draft(plan);
  draft.add({ edits: [remove("graphs", id)] });
  if (dropCollections) dropUnlessNeeded(draft, members);
  return { edits: draft.edits };
}

/** The graph itself comes first. */
function changedGraphs(plan: Plan, graph: GraphRecord, change: GraphChange): GraphRecord[] {
  const { edgeDefinitions, orphans, database } = graph;
  switch (change.kind) {
    case "addEdgeDefinition":
      checkIsNew(edgeDefinitions, change.definition);
      checkAgreesWithOthers(plan, database, change.definition, 400);
      return [redefined(graph, [...edgeDefinitions, change.definition])];
    case "replaceEdgeDefinition": {
      const { definition } = change;
      checkHasDefinition(graph, definition.collection);
      const sharers = plan.graphsIn(database).filter((each) => edgeCollectionsOf(each).includes(definition.collection));
      const swap = (old: EdgeDefinition): EdgeDefinition =>
        old.collection === definition.collection ? definition : old;
      return [graph, ...without(sharers, graph)].map((each) => redefined(each, each.edgeDefinitions.map(swap)));
    }
    case "removeEdgeDefinition":
      checkHasDefinition(graph, change.name);
      return [
        redefined(
          graph,
          edgeDefinitions.filter(({ collection }) => collection !== change.name),
        ),
      ];
    case "addOrphan":
      checkCanBeOrphan(plan, graph, change.name);
      return [redefined({ ...graph, orphans: [...orphans, change.name] }, edgeDefinitions)];
    case "removeOrphan":
      checkIsOrphan(graph, change.name);
      return [redefined({ ...graph, orphans: without(orphans, change.name) }, edgeDefinitions)];
  }
}

/** The next version. No vertex collection leaves by this: one that the definitions cease to name is an orphan. */
function redefined(graph: GraphRecord, definitions: readonly EdgeDefinition[]): GraphRecord {
  const edgeDefinitions = definitions.toSorted((a, b) => (a.collection < b.collection ? -1 : 1));
  const connected = collectionsOf({ edgeDefinitions, orphans: [] });
  const orphans = vertexCollectionsOf(graph).filter((name) => !connected.includes(name));
  return { ...graph, edgeDefinitions, orphans: orphans.sort(), version: graph.version + 1 };
}

/** A collection stays if a graph has it, or if something that stays is distributed like it. */
function dropUnlessNeeded(draft: Draft, collections: readonly CollectionRecord[]): void {
  const { plan } = draft;
  const isPrototype = ({ distributeShardsLike }: CollectionRecord): number =>
    Number(distributeShardsLike === undefined);
  for (const collection of collections.toSorted((a, b) => isPrototype(a) - isPrototype(b))) {
    const { id, database, name } = collection;
    const isInGraph =
      graphsUsing(plan, database, name).length > 0 || plan.graphsIn(database).some(({ initial }) => initial === id);
    if (!isInGraph && followersOf(plan, collection).length === 0) draft.add(dropCollection(plan, id));
  }
}

function checkIsNew(definitions: readonly EdgeDefinition[], { collection }: EdgeDefinition): void {
  if (definitions.some((other) => other.collection === collection)) {
    throw refusal("GRAPH_COLLECTION_MULTI_USE", `multi use of edge collection in edge def: ${collection}`);
  }
}

export function checkAgreesWithOthers(
  plan: Plan,
  database: DatabaseId,
  definition: EdgeDefinition,
  code: number,
): void {
  const endsOf = ({ from, to }: EdgeDefinition): string => JSON.stringify([from, to]);
  const differs = (other: EdgeDefinition): boolean =>
    other.collection === definition.collection && endsOf(other) !== endsOf(definition);
  const rival = plan.graphsIn(database).find(({ edgeDefinitions }) => edgeDefinitions.some(differs));
  if (rival !== undefined) {
    const message = `edge collection '${definition.collection}' is defined differently in the graph '${rival.name}'`;
    throw refusal("GRAPH_COLLECTION_USE_IN_MULTI_GRAPHS", message, { code });
  }
}

function checkHasDefinition(graph: GraphRecord, name: string): void {
  if (!edgeCollectionsOf(graph).includes(name)) {
    throw refusal("GRAPH_EDGE_COLLECTION_NOT_USED", `edge collection not used in graph: ${name}`);
  }
}

function checkCanBeOrphan(plan: Plan, graph: GraphRecord, name: string): void {
  if (plan.collectionNamed(graph.database, name)?.type === "edge") {
    throw refusal("GRAPH_WRONG_COLLECTION_TYPE_VERTEX", `not a vertex collection: ${name}`);
  }
  if (graph.orphans.includes(name)) {
    throw refusal("GRAPH_COLLECTION_USED_IN_ORPHANS", `collection used in orphans: ${name}`);
  }
  if (collectionsOf(graph).includes(name)) {
    throw refusal("GRAPH_COLLECTION_USED_IN_EDGE_DEF", `collection already used in edge def: ${name}`);
  }
}

function checkIsOrphan(graph: GraphRecord, name: string): void {
  if (graph.orphans.includes(name)) return;
  throw collectionsOf(graph).includes(name)
    ? refusal("GRAPH_NOT_IN_ORPHAN_COLLECTION", `'${name}' is not an orphan: an edge definition uses it`)
    : refusal("GRAPH_VERTEX_COL_DOES_NOT_EXIST", `vertex collection is not part of the graph: ${name}`);
}

function graphOf(plan: Plan, id: GraphId): GraphRecord {
  const graph = plan.graphs.get(id);
  if (graph === undefined) throw refusal("GRAPH_NOT_FOUND", "graph not found");
  databaseOf(plan, graph.database);
  return graph;
}
