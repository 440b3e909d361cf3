/** A database's collections with their indexes and placement, in one reply. Tools read it to wait for copies, or to move shards. */
import { isServing, type Plan } from "../../../common/plan/plan.ts";
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { isLink } from "../../../common/plan/views.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isBuiltIn, listedIndexes } from "../../../indexes/registry.ts";
import { propertiesOfView } from "../../data/views.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { propertiesOf, serversByShard } from "../collections/describe.ts";
import { readableCollections } from "../collections/lifecycle.ts";
import { describeDatabase } from "../databases.ts";
import { describe } from "../indexes/describe.ts";
import { readableViews } from "../views.ts";

export const INVENTORY_ROUTES: readonly Route[] = [
  route("GET", "/_api/replication/clusterInventory", "database:read", inventory),
];

function inventory(request: ApiRequest): Reply {
  const includesSystem = request.query.flag("includeSystem", true);
  const collections = readableCollections(request)
    .filter(({ isSystem }) => includesSystem || !isSystem)
    .map((collection) => entryOf(request.plan, collection));
  return json(200, {
    properties: describeDatabase(request),
    collections,
    views: readableViews(request).map(propertiesOfView),
  });
}

function entryOf(plan: Plan, collection: CollectionRecord): ValueObject {
  const groups = collection.shards.map(({ group }) => plan.groups.get(group));
  const indexes = listedIndexes(collection).filter((index) => index.ready && !isBuiltIn(index) && !isLink(index));
  return {
    parameters: {
      ...propertiesOf(plan, collection),
      planId: String(collection.id),
      deleted: false,
      shards: serversByShard(plan, collection),
    },
    indexes: indexes.map((index) => ({ ...describe(collection, index, undefined), id: String(index.id) })),
    planVersion: plan.revision,
    isReady: groups.every((group) => group !== undefined && isServing(plan.servers.get(group.leader))),
    allInSync: groups.every((group) => group?.servers.every((server) => group.inSync.includes(server))),
  };
}
