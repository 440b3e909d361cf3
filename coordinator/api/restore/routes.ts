/** What `zutano dump` and `zutano restore` need beyond ArangoDB's API. */
import { checkMayWrite } from "../../../common/plan/appliers.ts";
import { authorize } from "../../auth/access.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { dumpUsers, restoreUser } from "./users.ts";

export const RESTORE_ROUTES: readonly Route[] = [
  route("GET", "/_admin/dump/users", "admin", dumpUsers),
  route("PUT", "/_admin/restore/user", "admin", restoreUser),
  route("PUT", "/_admin/restore/key-generator/:collection", "admin", advanceKeyGenerator),
];

async function advanceKeyGenerator(request: ApiRequest): Promise<Reply> {
  // As with `isRestore`, being an administrator comes on top of the grant on the collection, not in its place.
  authorize("collection:write", request);
  const { api, collection } = request;
  checkMayWrite(request.plan, collection);
  const body = new Options(request.object());
  const lastValue = body.integer("lastValue", 0);
  if (lastValue === undefined) throw body.invalid("lastValue", "given");
  await api.cluster.keys.advance(collection, lastValue);
  // A new version of the collection makes every coordinator give up the keys that it had reserved.
  await api.cluster.agency.change({ kind: "updateCollection", collection: collection.id, settings: {} });
  return success({});
}
