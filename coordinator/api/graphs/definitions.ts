/** Routes that read and change what the Plan says about named graphs. */
import { refusal } from "../../../common/errors.ts";
import type { Command, GraphChange } from "../../../common/plan/commands.ts";
import { collectionsOf, edgeCollectionsOf, graphsUsing, vertexCollectionsOf } from "../../../common/plan/graphs.ts";
import type { GraphRecord } from "../../../common/plan/records.ts";
import { allEnded } from "../../../common/runtime/waiting.ts";
import { authorizeCollection } from "../../auth/permissions.ts";
import { graphDocument } from "../../data/catalog.ts";
import { Options } from "../../http/options.ts";
import { entityTag, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { memberName, readEdgeDefinition, readGraphSpec, readNewMembers } from "./options.ts";

const GRAPH = "/_api/gharial/:graph";

export const GRAPH_ROUTES: readonly Route[] = [
  route("GET", "/_api/gharial", "database:read", list),
  route("POST", "/_api/gharial", "database:write", create),
  route("GET", GRAPH, "database:read", (request) => graphReply(request, graphOf(request), 200)),
  route("DELETE", GRAPH, "database:write", drop),
  route("GET", `${GRAPH}/vertex`, "database:read", (request) => names(vertexCollectionsOf(graphOf(request)))),
  route("POST", `${GRAPH}/vertex`, "database:write", addOrphan),
  route("DELETE", `${GRAPH}/vertex/:collection`, "database:write", (request) => removeMember("removeOrphan", request)),
  route("GET", `${GRAPH}/edge`, "database:read", (request) => names(edgeCollectionsOf(graphOf(request)))),
  route("POST", `${GRAPH}/edge`, "database:write", addDefinition),
  route("PUT", `${GRAPH}/edge/:collection`, "database:write", replaceDefinition),
  route("DELETE", `${GRAPH}/edge/:collection`, "database:write", (request) =>
    removeMember("removeEdgeDefinition", request),
  ),
];

export function graphOf(request: ApiRequest, name = request.param("graph")): GraphRecord {
  const graph = request.plan.graphNamed(request.database.id, name);
  if (graph === undefined) throw refusal("GRAPH_NOT_FOUND", `graph '${name}' not found`);
  return graph;
}

function list({ plan, database }: ApiRequest): Reply {
  return success({ graphs: plan.graphsIn(database.id).map((graph) => graphDocument(plan, graph)) });
}

function names(collections: readonly string[]): Reply {
  return success({ collections: collections.toSorted() });
}

async function create(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  const spec = readGraphSpec(request, body);
  const status = request.query.flag("waitForSync") ? 201 : 202;
  return applied(request, { kind: "createGraph", spec, members: readNewMembers(request, body) }, spec.name, status);
}

async function drop(request: ApiRequest): Promise<Reply> {
  const graph = graphOf(request);
  const dropCollections = request.query.flag("dropCollections");
  if (dropCollections) authorizeDrop(request, graph, collectionsOf(graph));
  await request.api.cluster.agency.change({ kind: "dropGraph", graph: graph.id, dropCollections });
  return success({ removed: true }, 202);
}

function addOrphan(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  return change(request, { kind: "addOrphan", name: memberName(request, body.value("collection")) }, body);
}

function addDefinition(request: ApiRequest): Promise<Reply> {
  const body = request.object();
  return change(
    request,
    { kind: "addEdgeDefinition", definition: readEdgeDefinition(request, body) },
    new Options(body),
  );
}

/** `dropCollections` has nothing to drop: it is about the edge collection, and that stays in the graph. */
function replaceDefinition(request: ApiRequest): Promise<Reply> {
  const body = request.object();
  const definition = readEdgeDefinition(request, body);
  if (definition.collection !== request.param("collection")) {
    throw refusal("GRAPH_EDGE_COLLECTION_NOT_USED", "the definition is not that of the edge collection in the URL");
  }
  return change(request, { kind: "replaceEdgeDefinition", definition }, new Options(body));
}

/** The manual has the parameter in the singular for one route, and in the plural for the other. Drivers mix them. */
function removeMember(kind: "removeOrphan" | "removeEdgeDefinition", request: ApiRequest): Promise<Reply> {
  const name = request.param("collection");
  const drop = request.query.flag("dropCollection") || request.query.flag("dropCollections");
  if (drop) authorizeDrop(request, graphOf(request), [name]);
  return change(request, { kind, name, drop }, new Options({}));
}

/** Those that another graph uses stay, and need no permission. */
function authorizeDrop(
  { caller, database, plan }: ApiRequest,
  graph: GraphRecord,
  collections: readonly string[],
): void {
  for (const name of collections) {
    const isShared = graphsUsing(plan, database.id, name).some(({ id }) => id !== graph.id);
    if (!isShared) authorizeCollection(caller, database.name, name, "rw");
  }
}

function change(request: ApiRequest, change: GraphChange, body: Options): Promise<Reply> {
  const { id, name } = graphOf(request);
  const synced = change.kind === "removeOrphan" || change.kind === "removeEdgeDefinition" ? 200 : 201;
  const status = request.query.flag("waitForSync") ? synced : 202;
  return applied(
    request,
    { kind: "changeGraph", graph: id, change, members: readNewMembers(request, body) },
    name,
    status,
  );
}

/** Answers once the collections that the command made are serving. */
async function applied(request: ApiRequest, command: Command, name: string, status: number): Promise<Reply> {
  const { api, database, plan } = request;
  const { lastId } = plan.cluster;
  await api.cluster.agency.change(command);
  const graph = graphOf(request, name);
  const members = collectionsOf(graph).flatMap((each) => plan.collectionNamed(database.id, each) ?? []);
  const made = members.filter(({ id }) => id > lastId);
  await allEnded(made.map((collection) => api.cluster.collections.whenServing(collection, { withFollowers: true })));
  return graphReply(request, graph, status);
}

function graphReply({ plan }: ApiRequest, record: GraphRecord, status: number): Reply {
  const graph = graphDocument(plan, record);
  return success({ graph }, status, { etag: entityTag(graph._rev as string) });
}
