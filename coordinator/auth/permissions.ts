/** What a user's grants come to for one database or collection, and the refusals. The rules are ArangoDB's. */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { type AccessLevel, type Grants, SYSTEM_DATABASE, type UserRecord } from "../../common/plan/records.ts";
import type { Credential } from "./credential.ts";

export type Caller =
  /** Holds the cluster's secret, or calls a cluster that has none. */
  | { readonly kind: "superuser" }
  /** The credential is absent where a user's grants are only looked into. */
  | { readonly kind: "user"; readonly user: UserRecord; readonly credential?: Credential }
  /** The caller of a public route. */
  | { readonly kind: "anonymous" };

export const SUPERUSER: Caller = { kind: "superuser" };
export const ANONYMOUS: Caller = { kind: "anonymous" };

/** In a grant, every database or collection that has none of its own. */
export const WILDCARD = "*";

export function databaseLevel(caller: Caller, database: string): AccessLevel {
  if (caller.kind !== "user") return caller.kind === "superuser" ? "rw" : "none";
  const { databases } = caller.user;
  return granted(databases, database) ?? higher(granted(databases, WILDCARD), granted(databases, SYSTEM_DATABASE));
}

export function collectionLevel(caller: Caller, database: string, collection: string): AccessLevel {
  const inDatabase = databaseLevel(caller, database);
  if (caller.kind !== "user" || inDatabase === "none") return inDatabase;
  if (database === SYSTEM_DATABASE && collection === "_users") return inDatabase === "rw" ? "ro" : "none";
  if (collection.startsWith("_")) return inDatabase;

  const { user } = caller;
  const grants = collectionGrants(user, database);
  const own = granted(grants, collection);
  if (own !== undefined) return own;
  if (inDatabase === "rw") return "rw";
  const byWildcard = higher(granted(grants, WILDCARD), granted(collectionGrants(user, WILDCARD), WILDCARD));
  const byDefault = higher(granted(user.databases, WILDCARD), granted(user.databases, SYSTEM_DATABASE));
  return higher(inDatabase, higher(byWildcard, byDefault));
}

export function isAdministrator(caller: Caller): boolean {
  return databaseLevel(caller, SYSTEM_DATABASE) === "rw";
}

export function granted(grants: Grants, name: string): AccessLevel | undefined {
  return grants.find((grant) => grant[0] === name)?.[1];
}

export function collectionGrants(user: UserRecord, database: string): Grants {
  return user.collections.find((entry) => entry[0] === database)?.[1] ?? [];
}

/** Without a level, removes the grant. */
export function withDatabaseGrant(user: UserRecord, database: string, level?: AccessLevel): UserRecord {
  return { ...user, databases: withEntry(user.databases, database, level) };
}

export function withCollectionGrant(
  user: UserRecord,
  database: string,
  collection: string,
  level?: AccessLevel,
): UserRecord {
  const grants = withEntry(collectionGrants(user, database), collection, level);
  return { ...user, collections: withEntry(user.collections, database, grants.length > 0 ? grants : undefined) };
}

type Entries<T> = readonly (readonly [string, T])[];

function withEntry<T>(entries: Entries<T>, name: string, value: T | undefined): Entries<T> {
  const others = entries.filter((entry) => entry[0] !== name);
  return value === undefined ? others : [...others, [name, value]];
}

function higher(a: AccessLevel | undefined, b: AccessLevel | undefined): AccessLevel {
  if (a === "rw" || b === "rw") return "rw";
  return a === "ro" || b === "ro" ? "ro" : "none";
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
