/** A named graph as scripts see it. Each of its collections is a property. */
import type { EdgeDefinition } from "../../common/plan/records.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { type Client, queryString } from "../client.ts";
import type { CollectionDescription } from "../collections/collection.ts";
import { type Document, Documents, idOf } from "../collections/documents.ts";
import { failure } from "../errors.ts";
import type { PrintContext } from "../printing/inspect.ts";
import { GraphCollection } from "./collections.ts";
import { checkedName, type Element, type GraphDefinition, graphPath, membersOf } from "./definition.ts";
import { GraphQuery } from "./fluent.ts";
import { absoluteScores, type Measure, normalizedScores, radiusAndDiameter, type Scores } from "./measures.ts";
import {
  type CommonNeighbors,
  commonNeighbors,
  connectingEdges,
  countCommonNeighbors,
  neighbors,
} from "./neighbors.ts";
import { isOptions, isPlainlyOptions } from "./options.ts";
import { allPaths, type Distance, distances, type ShortestPath, shortestPaths } from "./paths.ts";
import { commonProperties, countCommonProperties } from "./properties.ts";
import type { GraphSource } from "./query.ts";

export class Graph {
  readonly #client: Client;
  #definition: GraphDefinition;
  #collections = new Map<string, GraphCollection>();

  constructor(client: Client, definition: GraphDefinition) {
    this.#client = client;
    this.#definition = definition;
    this.#attachCollections();
  }

  get _source(): GraphSource {
    return { client: this.#client, definition: this.#definition };
  }

  _edgeCollections(): GraphCollection[] {
    return this.#members("edge");
  }

  _vertexCollections(): GraphCollection[] {
    return this.#members("vertex");
  }

  _orphanCollections(): string[] {
    return [...this.#definition.orphanCollections];
  }

  _extendEdgeDefinitions(definition: EdgeDefinition, options?: unknown): void {
    this.#change("POST", this.#path("edge"), { ...definition, options });
  }

  _editEdgeDefinitions(definition: EdgeDefinition, options?: unknown): void {
    this.#change("PUT", this.#path("edge", checkedName(definition?.collection)), { ...definition, options });
  }

  _deleteEdgeDefinition(name: string, dropCollections = false): void {
    this.#change("DELETE", this.#path("edge", checkedName(name)) + queryString({ dropCollections }));
  }

  _addVertexCollection(name: string, createCollection = true, options?: unknown): void {
    if (createCollection === false && !this.#descriptions().has(name)) {
      throw failure("GRAPH_VERTEX_COL_DOES_NOT_EXIST", `vertex collection does not exist: ${name}`);
    }
    this.#change("POST", this.#path("vertex"), { collection: name, options });
  }

  _removeVertexCollection(name: string, dropCollection = false): void {
    this.#change("DELETE", this.#path("vertex", checkedName(name)) + queryString({ dropCollection }));
  }

  _fromVertex(edge: unknown): Document {
    return this.#end(edge, "_from");
  }

  _toVertex(edge: unknown): Document {
    return this.#end(edge, "_to");
  }

  _vertices(examples?: unknown): GraphQuery {
    return new GraphQuery(this._source, "vertices", examples);
  }

  _edges(examples?: unknown): GraphQuery {
    return new GraphQuery(this._source, "edges", examples);
  }

  _neighbors(examples?: unknown, options?: unknown): unknown[] {
    return neighbors(this._source, examples, options);
  }

  _commonNeighbors(left?: unknown, right?: unknown, leftOptions?: unknown, rightOptions?: unknown): CommonNeighbors[] {
    return commonNeighbors(this._source, left, right, leftOptions, rightOptions);
  }

  _countCommonNeighbors(left?: unknown, right?: unknown, leftOptions?: unknown, rightOptions?: unknown): ValueObject[] {
    return countCommonNeighbors(this._commonNeighbors(left, right, leftOptions, rightOptions));
  }

  _commonProperties(left?: unknown, right?: unknown, options?: unknown): ValueObject[] {
    return commonProperties(this._source, left, right, options);
  }

  _countCommonProperties(left?: unknown, right?: unknown, options?: unknown): ValueObject[] {
    return countCommonProperties(this._source, left, right, options);
  }

  _getConnectingEdges(left?: unknown, right?: unknown, options?: unknown): unknown[] {
    return connectingEdges(this._source, left, right, options);
  }

  _paths(options?: unknown): ValueObject[] {
    return allPaths(this._source, options);
  }

  _shortestPath(starts?: unknown, ends?: unknown, options?: unknown): ShortestPath[] {
    return shortestPaths(this._source, starts, ends, options);
  }

  _distanceTo(starts?: unknown, ends?: unknown, options?: unknown): Distance[] {
    return distances(this._source, starts, ends, options);
  }

  _absoluteEccentricity(examples?: unknown, options?: unknown): Scores {
    return this.#absolute("eccentricity", examples, options);
  }

  _absoluteCloseness(examples?: unknown, options?: unknown): Scores {
    return this.#absolute("closeness", examples, options);
  }

  _absoluteBetweenness(examples?: unknown, options?: unknown): Scores {
    return this.#absolute("betweenness", examples, options);
  }

  _eccentricity(...args: unknown[]): Scores {
    return this.#normalized("eccentricity", args);
  }

  _closeness(...args: unknown[]): Scores {
    return this.#normalized("closeness", args);
  }

  _betweenness(...args: unknown[]): Scores {
    return this.#normalized("betweenness", args);
  }

  _radius(...args: unknown[]): number {
    return this.#extent(args)[0];
  }

  _diameter(...args: unknown[]): number {
    return this.#extent(args)[1];
  }

  _PRINT(context: PrintContext): void {
    const { isSmart, smartGraphAttribute, isSatellite } = this.#definition;
    const smartKind = smartGraphAttribute === undefined ? "EnterpriseGraph" : "SmartGraph";
    const kind = isSmart ? smartKind : isSatellite ? "SatelliteGraph" : "GeneralGraph";
    const members = [...this.#collections].map(
      ([name, each]) => `  ${context.inspect(name)} : ${context.inspect(each)}`,
    );
    context.output += `{[${kind}] \n${members.join(", \n")}${members.length > 0 ? " \n" : ""}}`;
  }

  /** The manual's signature starts with examples, but some of its calls have only options. */
  #absolute(measure: Measure, examples: unknown, options: unknown): Scores {
    return options === undefined && isPlainlyOptions(examples)
      ? absoluteScores(this._source, measure, null, examples)
      : absoluteScores(this._source, measure, examples, options);
  }

  /** The manual gives these both as `(options)` and as `(examples, options)`. */
  #normalized(measure: Measure, args: readonly unknown[]): Scores {
    const [examples, options] = args[1] === undefined && isOptions(args[0]) ? [null, args[0]] : args;
    return normalizedScores(this._source, measure, examples, options);
  }

  /** The manual has the graph's name before the options, which its examples leave out. */
  #extent(args: readonly unknown[]): readonly [number, number] {
    return radiusAndDiameter(this._source, args[0] === this.#definition.name ? args[1] : args[0]);
  }

  #end(edge: unknown, attribute: "_from" | "_to"): Document {
    const read = (id: string): Document => new Documents(this.#client, collectionIn(id)).read(id) as Document;
    const id = idOf(edge);
    if (!membersOf(this.#definition, "edge").includes(collectionIn(id))) {
      throw failure("GRAPH_EDGE_COLLECTION_NOT_USED", `edge collection not used in graph: ${collectionIn(id)}`);
    }
    return read(idOf(read(id)[attribute]));
  }

  #members(element: Element): GraphCollection[] {
    return membersOf(this.#definition, element).flatMap((name) => this.#collections.get(name) ?? []);
  }

  #path(...segments: string[]): string {
    return graphPath(this.#definition.name, ...segments);
  }

  #change(method: string, path: string, body?: unknown): void {
    this.#definition = this.#client.call<{ graph: GraphDefinition }>(method, path, body).graph;
    this.#attachCollections();
  }

  #descriptions(): Map<string, CollectionDescription> {
    const { result } = this.#client.call<{ result: CollectionDescription[] }>("GET", "/_api/collection");
    return new Map(result.map((description) => [description.name, description]));
  }

  #attachCollections(): void {
    const { name: graph, edgeDefinitions, orphanCollections } = this.#definition;
    const descriptions = this.#descriptions();
    const edgeCollections = membersOf(this.#definition, "edge");
    const connected = edgeDefinitions.flatMap(({ collection, from, to }) => [collection, ...from, ...to]);
    for (const name of this.#collections.keys()) Reflect.deleteProperty(this, name);
    this.#collections = new Map();
    for (const name of new Set([...connected, ...orphanCollections])) {
      // The list lacks a collection that the user may not read.
      const description = descriptions.get(name);
      if (description === undefined) continue;
      const value = new GraphCollection(
        this.#client,
        graph,
        edgeCollections.includes(name) ? "edge" : "vertex",
        description,
      );
      this.#collections.set(name, value);
      Object.defineProperty(this, name, { value, enumerable: true, configurable: true, writable: true });
    }
  }
}

function collectionIn(id: string): string {
  return id.slice(0, id.indexOf("/"));
}
