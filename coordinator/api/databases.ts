import { notImplemented, refusal } from "../../common/errors.ts";
import { illegalNameMessage, isLegalName } from "../../common/plan/names.ts";
import { SYSTEM_DATABASE, type UserRecord } from "../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import { requireSystemDatabase } from "../auth/access.ts";
import { databaseLevel } from "../auth/permissions.ts";
import { Options } from "../http/options.ts";
import { type Reply, success } from "../http/reply.ts";
import { type ApiRequest, databaseNamed } from "../http/request.ts";
import { type Route, route } from "../http/route.ts";
import { readCopies, withDatabaseDefaults, withDefaults } from "./collections/options.ts";
import { confirmCaller, readNewUser } from "./users/users.ts";

export const DATABASE_ROUTES: readonly Route[] = [
  route("GET", "/_api/database", "database:read", listAll),
  route("GET", "/_api/database/user", "database:read", listAccessible),
  route("GET", "/_api/database/current", "database:read", (request) => success({ result: describeDatabase(request) })),
  route("POST", "/_api/database", "admin:system", create),
  route("DELETE", "/_api/database/:name", "admin:system", drop),
];

function listAll(request: ApiRequest): Reply {
  requireSystemDatabase(request);
  return success({ result: namesOfAll(request) });
}

function listAccessible(request: ApiRequest): Reply {
  return success({ result: namesOfAll(request).filter((name) => databaseLevel(request.caller, name) !== "none") });
}

function namesOfAll({ plan }: ApiRequest): string[] {
  return [...plan.databases.values()].map((database) => database.name).sort();
}

export function describeDatabase(request: ApiRequest): ValueObject {
  const { database } = request;
  const { replicationFactor, writeConcern } = withDefaults(request, withDatabaseDefaults(database));
  return {
    id: String(database.id),
    name: database.name,
    isSystem: database.name === SYSTEM_DATABASE,
    path: "none",
    sharding: database.singleGroup === undefined ? "" : "single",
    replicationFactor,
    writeConcern,
  };
}

async function create(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  const name = checkedDatabaseName(body.value("name"));
  const options = new Options(body.object("options") ?? {});
  const { replicationFactor, writeConcern, isSatellite } = readCopies(options);
  if (isSatellite) throw notImplemented("satellites as the default of a database");
  const { replicationFactor: copies, hasDefaultReplicationFactor } = withDefaults(request, { replicationFactor });
  if (writeConcern !== undefined && writeConcern > copies) {
    throw options.invalid("writeConcern", `at most the replication factor, ${copies}`);
  }
  const isOneShard = options.choice("sharding", ["", "flexible", "single"]) === "single";
  const owners = await readOwners(request, body.array("users") ?? []);
  confirmCaller(request);
  await request.api.cluster.agency.change({
    kind: "createDatabase",
    name,
    replicationFactor: isOneShard ? copies : replicationFactor,
    writeConcern,
    singleGroupCopies: isOneShard ? copies : undefined,
    enforceReplicationFactor: !hasDefaultReplicationFactor,
    owners,
  });
  return success({ result: true }, 201);
}

export function checkedDatabaseName(name: Value | undefined): string {
  if (isLegalName("database", name)) return name;
  throw refusal("ARANGO_DATABASE_NAME_INVALID", illegalNameMessage("database", name));
}

/** Whoever makes a database owns it, along with the users that they list. */
async function readOwners({ caller, plan }: ApiRequest, listed: readonly Value[]): Promise<(string | UserRecord)[]> {
  const owners = new Map<string, string | UserRecord>();
  if (caller.kind === "user") owners.set(caller.user.name, caller.user.name);
  for (const entry of listed) {
    if (!isObject(entry)) throw refusal("BAD_PARAMETER", "'users' must be an array of objects");
    const options = new Options(entry);
    const name = options.string("username") ?? options.string("user") ?? "";
    owners.set(name, plan.users.has(name) ? name : await readNewUser(name, options));
  }
  return [...owners.values()];
}

async function drop(request: ApiRequest): Promise<Reply> {
  const database = databaseNamed(request.plan, request.param("name"));
  if (database.name === SYSTEM_DATABASE) throw refusal("FORBIDDEN", "the _system database cannot be dropped");
  await request.api.cluster.agency.change({ kind: "dropDatabase", database: database.id });
  return success({ result: true });
}
