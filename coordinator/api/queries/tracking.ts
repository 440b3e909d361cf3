/** The queries that run, and those that were slow, on all coordinators. An administrator sees everyone's. */
import { type ArangoError, refusal } from "../../../common/errors.ts";
import { KiB } from "../../../common/limits.ts";
import { SYSTEM_DATABASE } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { forbidden, isAdministrator } from "../../auth/permissions.ts";
import { mayOversee } from "../../auth/transaction-access.ts";
import type { Listed, Tracking } from "../../cursors/tracker.ts";
import { everywhere, gatherList } from "../../http/gather.ts";
import { Options } from "../../http/options.ts";
import { failure, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Forwarding, forwarded, type Route, route } from "../../http/route.ts";

const MAX_SLOW_QUERIES = 1000;
const MAX_QUERY_STRING_BYTES = 64 * KiB;

const AT_QUERY: Forwarding = {
  idIn: (request) => request.param("id"),
  whenAway: (_request, _id, silence) => failure(queryNotFound(silence.message)),
};

export const TRACKING_ROUTES: readonly Route[] = [
  route("GET", "/_api/query/current", "database:read", (request) => list(request, request.api.tracker.current())),
  route("GET", "/_api/query/slow", "database:read", (request) => list(request, request.api.tracker.slow())),
  route("DELETE", "/_api/query/slow", "database:write", clearSlow),
  route("GET", "/_api/query/properties", "database:read", ({ api, database }) =>
    success(api.tracker.trackingIn(database.id)),
  ),
  route("PUT", "/_api/query/properties", "database:write", configure),
  ...forwarded(AT_QUERY, [route("DELETE", "/_api/query/:id", "database:read", kill)]),
];

function list(request: ApiRequest, queries: readonly Listed[]): Promise<Reply> {
  const own = queries.filter(visibleTo(request)).map(({ description }) => description);
  const startOf = ({ started }: ValueObject): number => Date.parse(String(started));
  return gatherList(request, own, (all) => all.sort((a, b) => startOf(a) - startOf(b)));
}

function clearSlow(request: ApiRequest): Promise<Reply> {
  request.api.tracker.forgetSlow(visibleTo(request));
  return everywhere(request, {});
}

function configure(request: ApiRequest): Promise<Reply> {
  const { api, database } = request;
  const body = new Options(request.object());
  const old = api.tracker.trackingIn(database.id);
  const tracking: Tracking = {
    enabled: body.boolean("enabled") ?? old.enabled,
    trackSlowQueries: body.boolean("trackSlowQueries") ?? old.trackSlowQueries,
    trackBindVars: body.boolean("trackBindVars") ?? old.trackBindVars,
    maxSlowQueries: body.integer("maxSlowQueries", 0, MAX_SLOW_QUERIES) ?? old.maxSlowQueries,
    slowQueryThreshold: body.amount("slowQueryThreshold") ?? old.slowQueryThreshold,
    slowStreamingQueryThreshold: body.amount("slowStreamingQueryThreshold") ?? old.slowStreamingQueryThreshold,
    maxQueryStringLength: body.integer("maxQueryStringLength", 0, MAX_QUERY_STRING_BYTES) ?? old.maxQueryStringLength,
  };
  api.tracker.configure(database.id, tracking);
  return everywhere(request, tracking);
}

function kill(request: ApiRequest): Reply {
  const isVisible = visibleTo(request);
  const cursor = request.api.tracker.find(request.param("id"));
  if (cursor === undefined || !isVisible(cursor.parts)) throw queryNotFound("it has ended, or never ran");
  cursor.kill();
  return success({});
}

function visibleTo({ caller, database, query }: ApiRequest): (owner: Omit<Listed, "description">) => boolean {
  if (!query.flag("all")) return (owner) => owner.database.id === database.id && mayOversee(caller, owner);
  if (database.name === SYSTEM_DATABASE && isAdministrator(caller)) return () => true;
  throw forbidden("an administrator, in the _system database");
}

function queryNotFound(why: string): ArangoError {
  return refusal("QUERY_NOT_FOUND", `query not found: ${why}`);
}
