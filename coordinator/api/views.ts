/** `/_api/view`. A view has no grants of its own: whoever may read all its collections may see it and search it. */
import { membersIn, type View } from "../../common/plan/views.ts";
import { authorizeCollection, collectionLevel, forbidden } from "../auth/permissions.ts";
import { propertiesOfView, readViewName, summaryOfView, Views } from "../data/views.ts";
import { Options } from "../http/options.ts";
import { json, type Reply, success } from "../http/reply.ts";
import { type ApiRequest, collectionNotFound, findCollection } from "../http/request.ts";
import { type Route, route } from "../http/route.ts";

export const VIEW_ROUTES: readonly Route[] = [
  route("GET", "/_api/view", "database:read", (request) =>
    success({ result: readableViews(request).map(summaryOfView) }),
  ),
  route("POST", "/_api/view", "database:write", create),
  route("GET", "/_api/view/:view", "database:read", (request) => success(summaryOfView(viewIn(request)))),
  route("DELETE", "/_api/view/:view", "database:write", drop),
  route("GET", "/_api/view/:view/properties", "database:read", (request) => success(propertiesOfView(viewIn(request)))),
  route("PUT", "/_api/view/:view/properties", "database:write", change),
  route("PATCH", "/_api/view/:view/properties", "database:write", change),
  route("PUT", "/_api/view/:view/rename", "database:write", rename),
  route("PATCH", "/_api/view/:view/rename", "database:write", rename),
];

export function readableViews(request: ApiRequest): View[] {
  return request.plan.viewsIn(request.database.id).filter((view) => mayRead(request, view));
}

async function create(request: ApiRequest): Promise<Reply> {
  const view = await viewsFor(request).create(request.database.id, new Options(request.object()));
  return json(201, propertiesOfView(view));
}

async function change(request: ApiRequest): Promise<Reply> {
  const view = await viewsFor(request).change(viewIn(request), new Options(request.object()), request.method === "PUT");
  return json(200, propertiesOfView(view));
}

async function rename(request: ApiRequest): Promise<Reply> {
  const view = await viewsFor(request).rename(viewIn(request), readViewName(new Options(request.object())));
  return json(200, propertiesOfView(view));
}

async function drop(request: ApiRequest): Promise<Reply> {
  await request.api.cluster.agency.change({ kind: "dropView", view: viewIn(request).id });
  return success({ result: true });
}

/** The path has its name or its id. */
function viewIn(request: ApiRequest): View {
  const { plan, database } = request;
  const wanted = request.param("view");
  const view = plan.viewNamed(database.id, wanted) ?? plan.viewsIn(database.id).find(({ id }) => String(id) === wanted);
  if (view === undefined) throw collectionNotFound(wanted);
  if (!mayRead(request, view)) throw forbidden(`access to every collection of the view '${wanted}'`);
  return view;
}

/** A link counts from the start of its build, when it is not yet among the view's own `members`. */
function mayRead({ caller, database, plan }: ApiRequest, { id }: View): boolean {
  const members = membersIn(plan.collectionsIn(database.id), id);
  return members.every(({ collection }) => collectionLevel(caller, database.name, collection.name) !== "none");
}

function viewsFor({ api: { cluster }, caller, database, plan }: ApiRequest): Views {
  return new Views(cluster, cluster.agency, (name) => {
    const collection = findCollection(plan, database, name);
    authorizeCollection(caller, database.name, collection?.name ?? name, "ro", name);
    if (collection === undefined) throw collectionNotFound(name);
    return collection;
  });
}
