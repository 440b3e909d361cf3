import { catalogIsReadOnly } from "../../common/plan/catalog.ts";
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
  /** The user in the path, whatever their grants, or an administrator. */
  | "self"
  /** Write access to `_system`. */
  | "admin"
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
  if (access === "self" && caller.kind === "user" && caller.user.name === request.param("user")) return;

  const inDatabase = databaseLevel(caller, databaseName);
  if (inDatabase === "none") throw notAuthorized();
  const { name: database } = request.database;

  if (access === "database:read") return;
  if (access === "self" || access === "admin") {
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

export function readsCollection(access: Access, { query }: ApiRequest): boolean {
  return access === "collection:read" || (access === "collection:write-unless-onlyget" && query.flag("onlyget"));
}
