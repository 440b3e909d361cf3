/** Routes that read and change what the Plan says about collections. They work while DB servers are down. */
import { refusal } from "../../../common/errors.ts";
import { defaultWriteConcern } from "../../../common/plan/default-copies.ts";
import { shardName } from "../../../common/plan/plan.ts";
import type { CollectionRecord, CollectionSettings } from "../../../common/plan/records.ts";
import { stringifyJson } from "../../../common/values/json.ts";
import { isObject, type ValueObject } from "../../../common/values/value.ts";
import { collectionLevel, isAdministrator } from "../../auth/permissions.ts";
import { isCatalog } from "../../data/catalog.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import { type ApiRequest, collectionNotFound } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { partReply, propertiesOf, serversByShard, summaryOf } from "./describe.ts";
import { KEY_GENERATORS, readCollectionSpec, readCopies, readName, readSettings } from "./options.ts";

export const COLLECTION_ROUTES: readonly Route[] = [
  route("GET", "/_api/collection", "database:read", list),
  route("POST", "/_api/collection", "database:write", create),
  route("GET", "/_api/collection/:collection", "collection:read", ({ collection }) => success(summaryOf(collection))),
  route("DELETE", "/_api/collection/:collection", "collection:manage", drop),
  route("GET", "/_api/collection/:collection/properties", "collection:read", properties),
  route("PUT", "/_api/collection/:collection/properties", "collection:manage", changeProperties),
  route("PUT", "/_api/collection/:collection/rename", "collection:manage", rename),
  route("GET", "/_api/collection/:collection/shards", "collection:read", shards),
  route("PUT", "/_api/collection/:collection/responsibleShard", "collection:read", responsibleShard),
  route("GET", "/_api/key-generators", "database:read", () => json(200, { keyGenerators: [...KEY_GENERATORS] })),
];

const NEW_COPIES_PATIENCE_MS = 3000;

const RESHARDING = "resharding: run 'zutano cluster reshard COLLECTION N', or POST /_admin/cluster/reshard";

const FIXED_PROPERTIES = [
  "numberOfShards",
  "shardKeys",
  "shardingStrategy",
  "distributeShardsLike",
  "isSmart",
  "isEnterprise",
  "isDisjoint",
  "smartGraphAttribute",
  "smartJoinAttribute",
];

export function readableCollections({ caller, database, plan }: ApiRequest): CollectionRecord[] {
  return plan.collectionsIn(database.id).filter(({ name }) => collectionLevel(caller, database.name, name) !== "none");
}

/** Who is granted a new collection. An administrator needs no grant, and one for each would swell their record. */
export function ownerFor({ caller }: ApiRequest): string | undefined {
  return caller.kind === "user" && !isAdministrator(caller) ? caller.user.name : undefined;
}

function list(request: ApiRequest): Reply {
  const excludeSystem = request.query.flag("excludeSystem");
  const listed = readableCollections(request).filter((collection) => !(excludeSystem && collection.isSystem));
  return success({ result: listed.map(summaryOf) });
}

async function create(request: ApiRequest): Promise<Reply> {
  const { agency, collections } = request.api.cluster;
  const spec = readCollectionSpec(request, new Options(request.object()));
  const withFollowers = request.query.flag("waitForSyncReplication", true);
  const { id } = await agency.change({ kind: "createCollection", spec, owner: ownerFor(request) });
  const collection = latest(request, { id, name: spec.name });
  await collections.whenServing(collection, { withFollowers });
  return success(propertiesOf(request.plan, collection));
}

async function drop(request: ApiRequest): Promise<Reply> {
  const { collection } = request;
  if (collection.isSystem && !request.query.flag("isSystem")) {
    throw refusal("FORBIDDEN", "forbidden: dropping a system collection needs isSystem=true");
  }
  await request.api.cluster.agency.change({ kind: "dropCollection", collection: collection.id });
  return success({ id: String(collection.id) });
}

function properties(request: ApiRequest): Reply {
  return partReply(request, "properties", propertiesOf(request.plan, request.collection));
}

async function changeProperties(request: ApiRequest): Promise<Reply> {
  const current = propertiesOf(request.plan, request.collection);
  const body = new Options(request.object());
  // Clients send back the properties that they read, so only a real change is an error, or a change at all.
  for (const name of FIXED_PROPERTIES) {
    const value = body.value(name);
    if (value && stringifyJson(value) !== stringifyJson(current[name] ?? null)) {
      const rule =
        name === "numberOfShards" ? `is changed by ${RESHARDING}` : "cannot be changed once a collection is made";
      throw refusal("BAD_PARAMETER", `'${name}' ${rule}`);
    }
  }
  const { replicationFactor: asked, isSatellite } = readCopies(body);
  if (request.collection.isSatellite ? asked !== undefined : isSatellite) {
    throw refusal("FORBIDDEN", "forbidden: a collection cannot become a satellite, or cease to be one");
  }
  const settings = readSettings(body, request.collection);
  const changed = await update(request, settings, asked === current.replicationFactor ? undefined : asked);
  return partReply(request, "properties", propertiesOf(request.plan, changed));
}

async function rename(request: ApiRequest): Promise<Reply> {
  if (request.collection.isSystem) throw refusal("FORBIDDEN", "forbidden: a system collection cannot be renamed");
  const renamed = await update(request, { name: readName(new Options(request.object()), false) });
  return partReply(request, "rename", summaryOf(renamed));
}

function shards(request: ApiRequest): Reply {
  const { collection, plan } = request;
  const placed = serversByShard(plan, collection);
  const shards = request.query.flag("details") ? placed : Object.keys(placed);
  return partReply(request, "shards", { ...propertiesOf(plan, collection), shards });
}

function responsibleShard(request: ApiRequest): Reply {
  const { collection } = request;
  const { collections } = isCatalog(collection) ? request.data : request.api.cluster;
  const shardOf = (document: ValueObject): string => shardName(collections.responsibleShard(collection, document));
  if (!request.query.flag("many"))
    return partReply(request, "responsibleShard", { shardId: shardOf(request.object()) });
  const documents = request.json();
  if (!Array.isArray(documents) || !documents.every(isObject)) {
    throw refusal("BAD_PARAMETER", "with many=true, the request body must be an array of objects");
  }
  return success({ shardIds: documents.map(shardOf) });
}

async function update(
  request: ApiRequest,
  settings: Partial<CollectionSettings>,
  replicationFactor?: number,
): Promise<CollectionRecord> {
  const { api, collection } = request;
  await api.cluster.agency.change({ kind: "updateCollection", collection: collection.id, settings, replicationFactor });
  // A default write concern rises once the new copies are in sync. For a small collection, the reply can show that.
  const isSettled = (): boolean => {
    const { writeConcern, hasDefaultWriteConcern } = latest(request, collection);
    return !hasDefaultWriteConcern || writeConcern >= defaultWriteConcern(replicationFactor ?? 1);
  };
  await api.cluster.whenPlan(isSettled, NEW_COPIES_PATIENCE_MS);
  return latest(request, collection);
}

/** The record after a change of ours, unless somebody has dropped the collection since. */
function latest({ plan }: ApiRequest, { id, name }: Pick<CollectionRecord, "id" | "name">): CollectionRecord {
  const collection = plan.collections.get(id);
  if (collection === undefined) throw collectionNotFound(name);
  return collection;
}
