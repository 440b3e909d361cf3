/** What `zutano dump` and `zutano restore` need beyond ArangoDB's API. */
import { checkMayWrite } from "../../../common/plan/appliers.ts";
import type { RestoreRecord, RestoreScope } from "../../../common/plan/records.ts";
import { namesRestoredBy, restoreNamed } from "../../../common/plan/restores.ts";
import { authorize } from "../../auth/access.ts";
import { authorizeCollection } from "../../auth/permissions.ts";
import { userNameOf } from "../../auth/transaction-access.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { advanceKeys, finishRestore } from "./finish.ts";
import { dumpUsers, restoreUser } from "./users.ts";

export const RESTORE_ROUTES: readonly Route[] = [
  route("GET", "/_admin/dump/users", "admin", dumpUsers),
  route("PUT", "/_admin/restore/user", "admin", restoreUser),
  route("PUT", "/_admin/restore/key-generator/:collection", "admin", advanceKeyGenerator),
  route("POST", "/_admin/restore/aside", "admin", begin),
  // A load can fill the coordinator, and must not cost the restore its lease.
  {
    ...route("PUT", "/_admin/restore/aside/:id", "admin", (request) => tell(request, "renewRestore")),
    priority: "vital",
  },
  route("POST", "/_admin/restore/aside/:id", "admin", finish),
  route("DELETE", "/_admin/restore/aside/:id", "admin", (request) => tell(request, "abandonRestore")),
];

async function begin(request: ApiRequest): Promise<Reply> {
  const { api, caller, database, plan } = request;
  const body = new Options(request.object());
  const names = (option: keyof RestoreScope): string[] => {
    const list = body.array(option) ?? [];
    if (list.every((name) => typeof name === "string")) return list;
    throw body.invalid(option, "an array of names");
  };
  const scope = {
    replace: names("replace"),
    refill: names("refill"),
    append: names("append"),
    refer: names("refer"),
    replaceGraphs: names("replaceGraphs"),
  };
  authorize("database:write", request);
  for (const name of namesRestoredBy(scope)) {
    authorizeCollection(caller, database.name, name, "rw");
    const existing = plan.collectionNamed(database.id, name);
    if (existing !== undefined) checkMayWrite(plan, existing);
  }
  const { id } = await api.cluster.agency.change({ kind: "beginRestore", database: database.id, scope });
  return success({ id: String(id) });
}

async function tell(request: ApiRequest, kind: "renewRestore" | "abandonRestore"): Promise<Reply> {
  await request.api.cluster.agency.change({ kind, restore: restoreIn(request).id });
  return success({});
}

async function finish(request: ApiRequest): Promise<Reply> {
  const skipsRefused = new Options(request.optionalObject()).boolean("force") ?? false;
  const terms = { user: userNameOf(request.caller), skipsRefused, clock: request.api.runtime.clock };
  const { count, reasons } = await finishRestore(request.api.cluster, restoreIn(request), terms);
  return success({ refused: count, reasons });
}

function restoreIn(request: ApiRequest): RestoreRecord {
  return restoreNamed(request.plan, request.database, request.param("id"));
}

async function advanceKeyGenerator(request: ApiRequest): Promise<Reply> {
  // As with `isRestore`, being an administrator comes on top of the grant on the collection, not in its place.
  authorize("collection:write", request);
  const { api, collection } = request;
  checkMayWrite(request.plan, collection);
  const body = new Options(request.object());
  const lastValue = body.integer("lastValue", 0);
  if (lastValue === undefined) throw body.invalid("lastValue", "given");
  await advanceKeys(api.cluster, collection, lastValue);
  return success({});
}
