/** `/_api/analyzer`. Whoever may read a database sees its analyzers, and those of `_system`. */
import { parseDefinition } from "../../analyzers/registry.ts";
import { refusal } from "../../common/errors.ts";
import {
  BUILT_IN_ANALYZERS,
  definitionOf,
  findAnalyzer,
  findAnalyzerRecord,
  isSameAnalyzer,
  splitAnalyzerName,
  visibleAnalyzers,
} from "../../common/plan/analyzers.ts";
import { type AnalyzerDefinition, SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { Options } from "../http/options.ts";
import { json, type Reply, success } from "../http/reply.ts";
import type { ApiRequest } from "../http/request.ts";
import { type Route, route } from "../http/route.ts";

export const ANALYZER_ROUTES: readonly Route[] = [
  route("GET", "/_api/analyzer", "database:read", list),
  route("GET", "/_api/analyzer/:name", "database:read", read),
  route("POST", "/_api/analyzer", "database:write", create),
  route("DELETE", "/_api/analyzer/:name", "database:write", remove),
];

function list({ plan, database }: ApiRequest): Reply {
  const made = visibleAnalyzers(plan, database.id).map((record) => definitionOf(plan, record));
  return success({ result: [...BUILT_IN_ANALYZERS.values(), ...made] });
}

function read(request: ApiRequest): Reply {
  const name = request.param("name");
  if (splitAnalyzerName(name).database !== SYSTEM_DATABASE) ownName(request, name);
  return success(definitionNamed(request, name));
}

async function create(request: ApiRequest): Promise<Reply> {
  const body = request.object();
  const definition = parseDefinition(ownName(request, new Options(body).string("name") ?? ""), body);
  const builtIn = BUILT_IN_ANALYZERS.get(definition.name);
  if (builtIn !== undefined) {
    if (isSameAnalyzer(builtIn, definition)) return json(200, builtIn);
    throw refusal("BAD_PARAMETER", `the analyzer '${builtIn.name}' is built in, with another definition`);
  }
  const { api, database } = request;
  const { id } = await api.cluster.agency.change({ kind: "createAnalyzer", database: database.id, definition });
  return json(id === 0 ? 200 : 201, { ...definition, name: `${database.name}::${definition.name}` });
}

async function remove(request: ApiRequest): Promise<Reply> {
  const { api, plan, database, query } = request;
  const bare = ownName(request, request.param("name"));
  const { name } = definitionNamed(request, bare);
  const record = findAnalyzerRecord(plan, database.id, bare);
  if (record === undefined) throw refusal("FORBIDDEN", `the analyzer '${name}' is built in, and cannot be removed`);
  await api.cluster.agency.change({ kind: "dropAnalyzer", analyzer: record.id, force: query.flag("force") });
  return success({ name });
}

/** The name without its prefix, which can only be that of the request's database. */
function ownName({ database }: ApiRequest, name: string): string {
  const { database: named = database.name, bare } = splitAnalyzerName(name);
  if (named === database.name) return bare;
  throw refusal("FORBIDDEN", `forbidden: the analyzer '${name}' is not of the database '${database.name}'`);
}

function definitionNamed({ plan, database }: ApiRequest, name: string): AnalyzerDefinition {
  const definition = findAnalyzer(plan, database.id, name);
  if (definition === undefined) throw refusal("ARANGO_DOCUMENT_NOT_FOUND", `analyzer not found: ${name}`);
  return definition;
}
