/** Which changes a request asks for, and may see. */

import { POSITIONS } from "../../../common/plan/appliers.ts";
import { splitAtCommas } from "../../../common/plan/names.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import type { CollectionRecord, DatabaseRecord, ViewId } from "../../../common/plan/records.ts";
import { membersIn, VIEWS, type ViewMember } from "../../../common/plan/views.ts";
import {
  authorizeCollection,
  type Caller,
  collectionLevel,
  databaseLevel,
  granted,
  notAuthorized,
  withCollectionGrant,
} from "../../auth/permissions.ts";
import type { Selection } from "../../changes/merge.ts";
import { type ApiRequest, collectionNotFound } from "../../http/request.ts";

/** It looks at the caller afresh, since a stream or a long poll can outlast the password or grants that opened it. */
export async function currentSelection(request: ApiRequest): Promise<Selection> {
  const { api, plan, database, query, headers } = request;
  const caller = (await api.authenticator?.identify(headers.authorization, request.origin)) ?? request.caller;
  if (databaseLevel(caller, database.name) === "none") throw notAuthorized();
  const listed = query.string("collections");
  const names = listed === undefined ? undefined : splitAtCommas(listed);
  for (const name of names ?? []) {
    authorizeCollection(caller, database.name, name, "ro");
    if (!isKnown(plan, database, name)) throw collectionNotFound(name);
  }
  const readable = new WeakMap<CollectionRecord, boolean>();
  const isNamed = ({ name }: CollectionRecord): boolean => names?.includes(name) ?? name !== POSITIONS;
  const isReadable = (collection: CollectionRecord): boolean => {
    if (!readable.has(collection)) readable.set(collection, mayRead(plan, database, caller, collection));
    return readable.get(collection) === true;
  };
  return {
    wantsGraphs: names === undefined || names.includes("_graphs"),
    wantsAnalyzers: names === undefined || names.includes("_analyzers"),
    wantsViews: names === undefined || names.includes(VIEWS),
    omitsRestored: !query.flag("restoredDocuments", true),
    isOutdated: () =>
      request.cancelled?.aborted || (caller.kind === "user" && plan.users.get(caller.user.name) !== caller.user),
    wants: (collection) => isNamed(collection) && isReadable(collection),
    // A view is made before its members join it, and dropped after they leave, so those of one tick are not enough.
    hidesView: (id, members) =>
      [...members, ...latestMembers(plan, database, id)].some(({ collection }) => !isReadable(collection)),
  };
}

/** The members that a view has now, or that left it in the command that dropped it. A command's records share `atMs`. */
function latestMembers(plan: Plan, database: DatabaseRecord, view: ViewId): ViewMember[] {
  if (plan.views.has(view)) return membersIn(plan.collectionsIn(database.id), view);
  const { records } = plan.history;
  const drop = records.findLast(({ table, subject }) => table === "views" && subject === view);
  const changed = records.flatMap(
    (past) => (past.table === "collections" && past.atMs === drop?.atMs && past.before) || [],
  );
  return membersIn(changed, view);
}

/** A reader that follows a collection is not refused because that has been dropped or renamed. */
function isKnown(plan: Plan, { id }: DatabaseRecord, name: string): boolean {
  if (["_graphs", "_analyzers", VIEWS].includes(name) || plan.collectionNamed(id, name) !== undefined) return true;
  return plan.history.records.some(
    (past) => past.database === id && past.table === "collections" && past.before?.name === name,
  );
}

/** Grants follow a collection through a rename. Of one that was dropped, those count that it had last. */
function mayRead(plan: Plan, database: DatabaseRecord, caller: Caller, { id }: CollectionRecord): boolean {
  if (caller.kind !== "user") return caller.kind === "superuser";
  const live = plan.collections.get(id);
  if (live !== undefined) return collectionLevel(caller, database.name, live.name) !== "none";
  const last = plan.history.records.findLast(({ subject }) => subject === id);
  const name = last?.before?.name;
  if (name === undefined) return false;
  const user = withCollectionGrant(caller.user, database.name, name, granted(last?.grants ?? [], caller.user.name));
  return collectionLevel({ kind: "user", user }, database.name, name) !== "none";
}
