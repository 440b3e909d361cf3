/** The access that a route can ask for, and the check of it. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { ApiRequest } from "../http/request.ts";
import { collectionLevel, databaseLevel, isAdministrator } from "./permissions.ts";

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

  const collection = request.findCollection()?.name ?? request.collectionName;
  const level = collectionLevel(caller, database, collection);
  if (level === "none") throw forbidden(`access to the collection '${request.collectionName}'`);
  if (level === "rw" || access === "collection:read") return;
  if (access === "collection:write-unless-onlyget" && request.query.flag("onlyget")) return;
  const message = `forbidden: you may only read the collection '${collection}'`;
  throw refusal(access === "collection:manage" ? "FORBIDDEN" : "ARANGO_READ_ONLY", message);
}

/** For missing or wrong credentials and, as in ArangoDB, for a database that the caller may not see. */
export function notAuthorized(): ArangoError {
  return refusal("FORBIDDEN", "not authorized to execute this request", { code: 401 });
}

export function forbidden(needed: string): ArangoError {
  return refusal("FORBIDDEN", `forbidden: this needs ${needed}`);
}
