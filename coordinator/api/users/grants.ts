import { refusal } from "../../../common/errors.ts";
import type { AccessLevel, DatabaseRecord, UserRecord } from "../../../common/plan/records.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import {
  type Caller,
  collectionGrants,
  collectionLevel,
  databaseLevel,
  granted,
  isAdministrator,
  WILDCARD,
  withCollectionGrant,
  withDatabaseGrant,
} from "../../auth/permissions.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import { type ApiRequest, collectionNotFound, databaseNamed } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { changeAsCaller, userInPath } from "./users.ts";

const ON_DATABASE = "/_api/user/:user/database/:database";
const ON_COLLECTION = "/_api/user/:user/database/:database/:collection";

export const GRANT_ROUTES: readonly Route[] = [
  route("GET", "/_api/user/:user/database", "self", list),
  route("GET", ON_DATABASE, "self", levelOnDatabase),
  route("PUT", ON_DATABASE, "admin", grantOnDatabase),
  route("DELETE", ON_DATABASE, "admin", clearOnDatabase),
  route("GET", ON_COLLECTION, "self", levelOnCollection),
  route("PUT", ON_COLLECTION, "admin", grantOnCollection),
  route("DELETE", ON_COLLECTION, "admin", clearOnCollection),
];

function list(request: ApiRequest): Reply {
  const user = userInPath(request);
  const databases = [...request.plan.databases.values()];
  const levelOn = ({ name }: DatabaseRecord): AccessLevel => databaseLevel({ kind: "user", user }, name);
  const accessible = databases.filter((database) => levelOn(database) !== "none");
  if (!request.query.flag("full")) {
    return success({ result: Object.fromEntries(accessible.map((database) => [database.name, levelOn(database)])) });
  }
  const shown = isAdministrator(request.caller) ? databases : accessible;
  const entries = shown.map((database): [string, Value] => [database.name, grantsIn(request, user, database)]);
  const wildcard = { permission: granted(user.databases, WILDCARD) ?? "none" };
  return success({ result: { ...Object.fromEntries(entries), [WILDCARD]: wildcard } });
}

/** The grants as they were given, not what they come to. */
function grantsIn({ plan }: ApiRequest, user: UserRecord, database: DatabaseRecord): ValueObject {
  const grants = collectionGrants(user, database.name);
  const names = [...plan.collectionsIn(database.id).map((collection) => collection.name), WILDCARD];
  return {
    permission: granted(user.databases, database.name) ?? "undefined",
    collections: Object.fromEntries(names.map((name) => [name, granted(grants, name) ?? "undefined"])),
  };
}

function levelOnDatabase(request: ApiRequest): Reply {
  return success({ result: databaseLevel(subjectOf(request), request.param("database")) });
}

function levelOnCollection(request: ApiRequest): Reply {
  const level = collectionLevel(subjectOf(request), request.param("database"), request.param("collection"));
  return success({ result: level });
}

/** As in ArangoDB, the database need not exist yet. */
async function grantOnDatabase(request: ApiRequest): Promise<Reply> {
  const database = request.param("database");
  const level = readLevel(request);
  await changeAsCaller(request, request.param("user"), (user) => withDatabaseGrant(user, database, level));
  return grantReply(database, level);
}

async function clearOnDatabase(request: ApiRequest): Promise<Reply> {
  const database = request.param("database");
  await changeAsCaller(request, request.param("user"), (user) => withDatabaseGrant(user, database));
  return success({}, 202);
}

async function grantOnCollection(request: ApiRequest): Promise<Reply> {
  const [database, collection] = targetCollection(request);
  const level = readLevel(request);
  const grant = (user: UserRecord): UserRecord => withCollectionGrant(user, database, collection, level);
  await changeAsCaller(request, request.param("user"), grant);
  return grantReply(`${database}/${collection}`, level);
}

async function clearOnCollection(request: ApiRequest): Promise<Reply> {
  const [database, collection] = targetCollection(request);
  await changeAsCaller(request, request.param("user"), (user) => withCollectionGrant(user, database, collection));
  return success({}, 202);
}

/** The envelope comes last, so that it survives a database that is called `error` or `code`. */
function grantReply(target: string, level: AccessLevel): Reply {
  return json(200, { [target]: level, error: false, code: 200 });
}

function subjectOf(request: ApiRequest): Caller {
  return { kind: "user", user: userInPath(request) };
}

function readLevel(request: ApiRequest): AccessLevel {
  const body = new Options(request.object());
  const level = body.choice("grant", ["rw", "ro", "none"]);
  if (level === undefined) throw body.invalid("grant", "given");
  return level;
}

function targetCollection(request: ApiRequest): [database: string, collection: string] {
  const database = request.param("database");
  const name = request.param("collection");
  if (name === WILDCARD) return [database, name];
  if (database === WILDCARD) throw refusal("BAD_PARAMETER", "a grant on one collection must name its database");
  if (name.startsWith("_")) throw refusal("BAD_PARAMETER", "access to a system collection follows from its database");
  const { plan } = request;
  if (plan.collectionNamed(databaseNamed(plan, database).id, name) === undefined) throw collectionNotFound(name);
  return [database, name];
}
