/**
 * Things that Zutano has none of. Tools ask about them while doing something else, so to ask is no error: their lists are
 * empty, and one that is named is not found. Making one [answers 501](unbuilt.ts).
 */
import type { ErrorName } from "../../common/error-numbers.ts";
import { refusal } from "../../common/errors.ts";
import type { Access } from "../auth/access.ts";
import { Options } from "../http/options.ts";
import { json, type Reply, success } from "../http/reply.ts";
import type { ApiRequest } from "../http/request.ts";
import { METHODS, type Route, route } from "../http/route.ts";

const SORT_MIGRATION = "/_admin/cluster/vpackSortMigration";

const bareList = (): Reply => json(200, []);
const resultList = (): Reply => success({ result: [] });
const noLegacyIndexes = (): Reply =>
  success({ result: { affected: [], error: false, errorCode: 0, errorMessage: "all good with sorting order" } });

export const ABSENT_ROUTES: readonly Route[] = [
  route("GET", "/_api/tasks", "database:read", bareList),
  ...notFound("TASK_NOT_FOUND", "task", { "GET DELETE": ["/_api/tasks/:name"] }),

  route("GET", "/_api/foxx", "database:read", bareList),
  ...METHODS.map((method) => route(method, "/_admin/routing/reload", "database:read", () => success({}))),
  ...notFound("SERVICE_NOT_FOUND", "service", {
    "GET PUT PATCH DELETE": ["/_api/foxx/service"],
    "GET PUT PATCH": ["/_api/foxx/configuration", "/_api/foxx/dependencies"],
    "POST DELETE": ["/_api/foxx/development"],
    GET: ["/_api/foxx/readme", "/_api/foxx/scripts", "/_api/foxx/swagger"],
    POST: ["/_api/foxx/download", "/_api/foxx/scripts/:name", "/_api/foxx/tests"],
  }),

  route("POST", "/_admin/backup/list", "admin", listBackups),
  ...notFound(
    "NO_SUCH_HOT_BACKUP",
    "hot backup",
    { POST: ["/_admin/backup/delete", "/_admin/backup/restore", "/_admin/backup/upload"] },
    "admin",
  ),

  route("GET", "/_admin/crashes", "admin", resultList),
  ...notFound("HTTP_NOT_FOUND", "crash dump", { "GET DELETE": ["/_admin/crashes/:name"] }, "admin"),

  // ArangoDB's answers with its recording turned off.
  route("GET", "/_admin/server/api-calls", "admin", () => success({ result: { calls: [] } })),
  route("GET", "/_admin/server/aql-queries", "admin", () => success({ result: { queries: [] } })),

  // Indexes that sort large numbers as ArangoDB did before 3.12.2.
  route("GET", `${SORT_MIGRATION}/check`, "admin", noLegacyIndexes),
  route("GET", `${SORT_MIGRATION}/status`, "admin", noLegacyIndexes),
  route("PUT", `${SORT_MIGRATION}/migrate`, "admin", noLegacyIndexes),
];

/** `paths` are listed under their methods. Reading takes read access to the database and all else write access, by default. */
function notFound(error: ErrorName, what: string, paths: Record<string, string[]>, access?: Access): Route[] {
  const refuse = (): never => {
    throw refusal(error, `${what} not found`);
  };
  return Object.entries(paths).flatMap(([methods, listed]) =>
    (methods.split(" ") as Route["method"][]).flatMap((method) =>
      listed.map((path) =>
        route(method, path, access ?? (method === "GET" ? "database:read" : "database:write"), refuse),
      ),
    ),
  );
}

function listBackups(request: ApiRequest): Reply {
  if (new Options(request.optionalObject()).value("id")) throw refusal("NO_SUCH_HOT_BACKUP", "hot backup not found");
  return success({ result: { server: request.api.cluster.self.id, list: {} } });
}
