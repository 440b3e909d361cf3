import { refusal } from "../../common/errors.ts";
import { catalogIsReadOnly } from "../../common/plan/catalog.ts";
import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { isCatalog } from "../data/catalog.ts";
import type { ApiRequest } from "../http/request.ts";
import {
  authorizeCollection,
  collectionLevel,
  databaseLevel,
  forbidden,
  isAdministrator,
  notAuthorized,
} from "./permissions.ts";

export type Access =
  /** Anybody, with no credentials. */
  | "public"
  /** Anybody who has logged in. Under `_system`, they need no grant. */
  | "user"
  /** The user in the path, or an administrator. Under `_system`, that user needs no grant. */
  | "self"
  /** Write access to `_system`. */
  | "admin"
  /** The same, and the request must be made in `_system`. */
  | "admin:system"
  /** The database in the URL. */
  | "database:read"
  | "database:write"
  /** The collection in the path, or in the query parameter `collection`. */
  | "collection:read"
  | "collection:write"
  /** ArangoDB reads many documents with a PUT, which `onlyget=true` tells from a replacement. */
  | "collection:write-unless-onlyget"
  /** Write access to both the collection and its database. */
  | "collection:manage";

/** Grants are checked before existence, so that a refusal tells nobody which names exist. */
export function authorize(access: Access, request: ApiRequest): void {
  if (access === "public") return;
  const { caller, databaseName } = request;
  const isSelf = access === "self" && caller.kind === "user" && caller.user.name === request.param("user");
  const needsNoGrant = isSelf || access === "user";
  if (needsNoGrant && databaseName === SYSTEM_DATABASE) return;

  const inDatabase = databaseLevel(caller, databaseName);
  if (inDatabase === "none") throw notAuthorized();
  const { name: database } = request.database;

  if (access === "database:read" || needsNoGrant) return;
  if (access === "admin:system") requireSystemDatabase(request);
  if (access === "self" || access === "admin" || access === "admin:system") {
    if (!isAdministrator(caller)) throw forbidden("write access to the _system database");
    return;
  }
  if ((access === "database:write" || access === "collection:manage") && inDatabase !== "rw") {
    throw forbidden(`write access to the database '${database}'`);
  }
  if (access === "database:write") return;

  const found = request.findCollection();
  const collection = found?.name ?? request.collectionName;
  const onlyReads = readsCollection(access, request);
  if (!onlyReads && isCatalog(found)) throw catalogIsReadOnly(found.name);
  if (access === "collection:manage" && collectionLevel(caller, database, collection) === "ro") {
    throw forbidden(`write access to the collection '${collection}'`);
  }
  authorizeCollection(caller, database, collection, onlyReads ? "ro" : "rw", request.collectionName);
}

export function requireSystemDatabase(request: ApiRequest): void {
  if (request.databaseName === SYSTEM_DATABASE) return;
  throw refusal("ARANGO_USE_SYSTEM_DATABASE", "operation only allowed in system database");
}

export function requireSuperuser({ caller }: ApiRequest): void {
  if (caller.kind !== "superuser") throw forbidden("a superuser's token");
}

export function readsCollection(access: Access, { query }: ApiRequest): boolean {
  return access === "collection:read" || (access === "collection:write-unless-onlyget" && query.flag("onlyget"));
}
