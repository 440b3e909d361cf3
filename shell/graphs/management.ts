/** What the modules for each kind of graph export: making, finding and dropping graphs. */
import type { EdgeDefinition } from "../../common/plan/records.ts";
import { type Attributes, path, queryString } from "../client.ts";
import type { ArangoDatabase } from "../database/database.ts";
import { failure, unless } from "../errors.ts";
import { checkedName, type GraphDefinition, graphPath, membersOf, namesIn } from "./definition.ts";
import { GraphWithEarlyNames } from "./early-names.ts";
import type { Graph } from "./graph.ts";
import { type Options, optionsFrom } from "./options.ts";

/** From the options that a script gives, to what the server needs to make a graph of one kind. */
const KINDS = {
  general: (options) => ({ options }),
  smart(options) {
    if (options.smartGraphAttribute !== undefined) return { isSmart: true, options };
    throw failure("BAD_PARAMETER", "a SmartGraph needs the option 'smartGraphAttribute'");
  },
  satellite(options) {
    const { replicationFactor = "satellite" } = options;
    if (replicationFactor === "satellite") return { options: { ...options, replicationFactor } };
    throw failure("BAD_PARAMETER", "the replicationFactor of a SatelliteGraph is always 'satellite'");
  },
  enterprise(options) {
    if (options.smartGraphAttribute === undefined) return { isSmart: true, options };
    throw failure("BAD_PARAMETER", "an EnterpriseGraph has no 'smartGraphAttribute'");
  },
} satisfies Record<string, (options: Options) => Attributes>;

export type GraphModule = ReturnType<typeof graphModule>;

/** Its functions work without `this`, and in whichever database is current when they are called. */
export function graphModule(db: ArangoDatabase, kind: keyof typeof KINDS) {
  const read = (name: string): GraphDefinition =>
    db._client.call<{ graph: GraphDefinition }>("GET", graphPath(checkedName(name))).graph;
  const list = (): GraphDefinition[] => db._client.call<{ graphs: GraphDefinition[] }>("GET", graphPath()).graphs;

  return {
    _relation: relation,
    _directedRelation: relation,
    _directedRelationDefinition: relation,
    _undirectedRelation: undirectedRelation,
    _undirectedRelationDefinition: undirectedRelation,
    _edgeDefinitions: (...relations: EdgeDefinition[]): EdgeDefinition[] => relations,

    _extendEdgeDefinitions(definitions: EdgeDefinition[], ...relations: EdgeDefinition[]): void {
      for (const each of relations) definitions.push(each);
    },

    _create(name: string, edgeDefinitions?: unknown, orphanCollections?: unknown, options?: unknown): Graph {
      const body = { name, edgeDefinitions, orphanCollections, ...KINDS[kind](optionsFrom(options)) };
      const { graph } = db._client.call<{ graph: GraphDefinition }>("POST", graphPath(), body);
      return new GraphWithEarlyNames(db._client, graph);
    },

    _graph: (name: string): Graph => new GraphWithEarlyNames(db._client, read(name)),
    _exists: (name: string): boolean => unless("GRAPH_NOT_FOUND", null, () => read(name)) !== null,
    _list: (): string[] => list().map(({ name }) => name),
    _listObjects: list,

    _drop(name: string, dropCollections = false): boolean {
      const graph = read(name);
      db._client.call("DELETE", graphPath(name) + queryString({ dropCollections }));
      if (dropCollections === true) dropInitial(db, graph, list);
      return true;
    },
  };
}

/**
 * The server spares the initial collection, without a word, while one outside the graph is distributed like it.
 * Scripts expect to hear of that, and an attempt to drop it gives the error that names the obstacle.
 */
function dropInitial(db: ArangoDatabase, dropped: GraphDefinition, others: () => GraphDefinition[]): void {
  const { initial, initialCid } = dropped;
  const isMemberOf = (graph: GraphDefinition): boolean => membersOf(graph, "vertex").some((name) => name === initial);
  if (!isMemberOf(dropped) || others().some((graph) => graph.initial === initial || isMemberOf(graph))) return;
  unless("ARANGO_DATA_SOURCE_NOT_FOUND", null, () => db._client.call("DELETE", path`/_api/collection/${initialCid}`));
}

function relation(name: string, from: unknown, to: unknown): EdgeDefinition {
  const side = (given: unknown, what: string): string[] => {
    const names = namesIn(given, what);
    if (names.length === 0) throw failure("BAD_PARAMETER", `${what} must name at least one collection`);
    return names;
  };
  return { collection: checkedName(name), from: side(from, "'from'"), to: side(to, "'to'") };
}

function undirectedRelation(name: string, vertexCollections: unknown): EdgeDefinition {
  return relation(name, vertexCollections, vertexCollections);
}
