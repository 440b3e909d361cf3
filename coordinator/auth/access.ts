/** The access that a route can ask for, and the check of it. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { catalogIsReadOnly } from "../../common/plan/catalog.ts";
import type { AccessLevel } from "../../common/plan/records.ts";
import { isCatalog } from "../data/catalog.ts";
import type { ApiRequest } from "../http/request.ts";
import { type Caller, collectionLevel, databaseLevel, isAdministrator } from "./permissions.ts";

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

/** `askedFor` is what the caller called it. A refusal does not tell them the name behind an id. */
export function authorizeCollection(
  caller: Caller,
  database: string,
  collection: string,
  needed: "ro" | "rw",
  askedFor = collection,
): void {
  const level = collectionLevel(caller, database, collection);
  if (level !== "rw" && level !== needed) throw collectionDenial(level, level === "none" ? askedFor : collection);
}

/** For a caller whose access to the collection is at `level`, and not enough. */
export function collectionDenial(level: AccessLevel, collection: string): ArangoError {
  if (level === "none") return forbidden(`access to the collection '${collection}'`);
  return refusal("ARANGO_READ_ONLY", `forbidden: you may only read the collection '${collection}'`);
}

/** For missing or wrong credentials and, as in ArangoDB, for a database that the caller may not see. */
export function notAuthorized(): ArangoError {
  return refusal("FORBIDDEN", "not authorized to execute this request", { code: 401 });
}

export function forbidden(needed: string): ArangoError {
  return refusal("FORBIDDEN", `forbidden: this needs ${needed}`);
}
