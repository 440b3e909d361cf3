/** The vertices and edges of a named graph, one at a time. */
import { refusal } from "../../../common/errors.ts";
import { edgeCollectionsOf, vertexCollectionsOf } from "../../../common/plan/graphs.ts";
import type { CollectionRecord, GraphRecord } from "../../../common/plan/records.ts";
import { isObject, type Value } from "../../../common/values/value.ts";
import { requireStream } from "../../auth/transaction-access.ts";
import { checkEdge } from "../../data/document-checks.ts";
import type { DocumentRef, GraphRequest } from "../../graphs/graph-work.ts";
import { entityTag, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { Operation, Outcome, WriteOptions, Written } from "../../services.ts";
import { describeWrite } from "../documents/conventions.ts";
import { readOne, requiredRevision } from "../documents/one.ts";
import { permissionsOf } from "../queries/options.ts";
import { graphOf } from "./definitions.ts";

type Element = "vertex" | "edge";

const ENDS = [
  { attribute: "_from", side: "from" },
  { attribute: "_to", side: "to" },
] as const;

export const GRAPH_ELEMENT_ROUTES: readonly Route[] = (["vertex", "edge"] as const).flatMap((element) => {
  const many = `/_api/gharial/:graph/${element}/:collection`;
  return [
    route("POST", many, "collection:write", (request) => write(element, "insert", request)),
    route("GET", `${many}/:key`, "collection:read", (request) => read(element, request)),
    route("PUT", `${many}/:key`, "collection:write", (request) => write(element, "replace", request)),
    route("PATCH", `${many}/:key`, "collection:write", (request) => write(element, "update", request)),
    route("DELETE", `${many}/:key`, "collection:write", (request) => remove(element, request)),
  ];
});

async function read(element: Element, request: ApiRequest): Promise<Reply> {
  memberOf(element, request);
  const reply = await readOne(request);
  return reply.status === 200 ? { ...reply, body: envelope(200, [`"${element}":${reply.body}`]) } : reply;
}

async function write(element: Element, kind: "insert" | "replace" | "update", request: ApiRequest): Promise<Reply> {
  const { graph, collection } = memberOf(element, request);
  const document = request.json();
  const operation: Operation =
    kind === "insert"
      ? { kind, document }
      : { kind, key: request.param("key"), document, ifRevision: requiredRevision(request) };
  const options = readOptions(request);
  const ends = collection.type === "edge" ? endsOf(request, graph, document, kind === "update") : [];
  const outcome =
    ends.length > 0
      ? await request.api.cluster.graphs.writeEdge(graphRequestOf(request), collection, { operation, ends }, options)
      : ((await request.data.documents.write(collection, [operation], options))[0] as Outcome);
  if (outcome.error !== undefined) throw outcome.error;

  const identity = describeWrite(kind, collection, options, { ...outcome, old: undefined, new: undefined });
  // The manual has 201 for an edge that is replaced, which ArangoDB's Go driver takes for a failure.
  const status = statusOf(collection, options, kind === "insert" ? 201 : 200);
  const body = envelope(status, [`"${element}":${identity}`, ...versionsIn(outcome)]);
  return { status, body, headers: { etag: entityTag(outcome.revision) } };
}

async function remove(element: Element, request: ApiRequest): Promise<Reply> {
  const { collection } = memberOf(element, request);
  const options = readOptions(request);
  const target = { collection, key: request.param("key") };
  const removed = await request.api.cluster.graphs.remove(
    graphRequestOf(request),
    target,
    requiredRevision(request),
    options,
  );
  const status = statusOf(collection, options, 200);
  return { status, body: envelope(status, ['"removed":true', ...versionsIn(removed)]) };
}

function memberOf(element: Element, request: ApiRequest): { graph: GraphRecord; collection: CollectionRecord } {
  const graph = graphOf(request);
  const { collection } = request;
  const members = element === "vertex" ? vertexCollectionsOf(graph) : edgeCollectionsOf(graph);
  if (members.includes(collection.name)) return { graph, collection };
  const error = element === "vertex" ? "GRAPH_VERTEX_COL_DOES_NOT_EXIST" : "GRAPH_EDGE_COLLECTION_NOT_USED";
  throw refusal(error, `'${collection.name}' is not among the ${element} collections of the graph '${graph.name}'`);
}

/** The ends that the edge names, once they are found to fit its definition. */
function endsOf({ plan, collection }: ApiRequest, graph: GraphRecord, edge: Value, isPatch: boolean): DocumentRef[] {
  if (!isObject(edge)) throw refusal("ARANGO_DOCUMENT_TYPE_INVALID", "invalid document type");
  const malformed = checkEdge(edge, isPatch);
  if (malformed !== undefined) throw malformed;
  const definition = graph.edgeDefinitions.find((each) => each.collection === collection.name);
  return ENDS.flatMap(({ attribute, side }) => {
    const id = edge[attribute];
    if (typeof id !== "string") return [];
    const [name = "", key = ""] = id.split("/");
    const vertices = vertexCollectionsOf(graph).includes(name) ? plan.collectionNamed(graph.database, name) : undefined;
    if (vertices === undefined) {
      const message = `referenced ${attribute} collection '${name}' is not part of the graph`;
      throw refusal("GRAPH_REFERENCED_VERTEX_COLLECTION_NOT_PART_OF_THE_GRAPH", message);
    }
    if (definition !== undefined && !definition[side].includes(name)) {
      throw refusal("GRAPH_INVALID_EDGE", `invalid edge: '${collection.name}' does not lead ${side} '${name}'`);
    }
    return { collection: vertices, key };
  });
}

function readOptions({ query }: ApiRequest): WriteOptions {
  return {
    keepNull: query.flag("keepNull", true),
    mergeObjects: query.flag("mergeObjects", true),
    returnOld: query.flag("returnOld"),
    returnNew: query.flag("returnNew"),
    waitForSync: query.flag("waitForSync"),
  };
}

function graphRequestOf(request: ApiRequest): GraphRequest {
  const { database, transactionId } = request;
  const stream = transactionId === undefined ? undefined : requireStream(request, transactionId, "use");
  return { database, permissions: permissionsOf(request), stream };
}

function statusOf(collection: CollectionRecord, options: WriteOptions, ifSynced: number): number {
  return options.waitForSync || collection.waitForSync ? ifSynced : 202;
}

function versionsIn(written: Written): string[] {
  return (["old", "new"] as const).flatMap((name) => (written[name] ? `"${name}":${written[name]}` : []));
}

function envelope(status: number, members: readonly string[]): string {
  return `{"error":false,"code":${status},${members.join(",")}}`;
}
