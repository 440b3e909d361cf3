/** Registers, lists and removes user-defined AQL functions. Their collection is made with the first of them. */
import {
  BUILT_IN_NAMESPACE,
  FUNCTIONS_COLLECTION,
  isUserFunction,
  NAMESPACE_SEPARATOR,
} from "../../aql/functions/user-defined.ts";
import { isLegalKey } from "../../common/documents/stored.ts";
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { parseJson } from "../../common/values/json.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { Options } from "../http/options.ts";
import { type Reply, success } from "../http/reply.ts";
import { type ApiRequest, findCollection } from "../http/request.ts";
import { type Route, route } from "../http/route.ts";
import { functionNotFound } from "../javascript/user-functions.ts";
import { readCollectionSpec } from "./collections/options.ts";
import { queryRequestOf } from "./queries/options.ts";

export const FUNCTION_ROUTES: readonly Route[] = [
  route("GET", "/_api/aqlfunction", "database:read", list),
  route("GET", "/_api/aqlfunction/:name", "database:read", list),
  route("POST", "/_api/aqlfunction", "database:write", register),
  route("DELETE", "/_api/aqlfunction/:name", "database:write", remove),
];

const NAMES = /^\w+(::\w+)*$/;
const IN_NAMESPACE = `FOR f IN ${FUNCTIONS_COLLECTION} FILTER STARTS_WITH(f._key, @prefix)`;

async function list(request: ApiRequest): Promise<Reply> {
  const namespace = request.param("name") || (request.query.string("namespace") ?? request.query.string("prefix"));
  const text = `${IN_NAMESPACE} SORT f._key RETURN { name: f.name, code: f.code, isDeterministic: !!f.isDeterministic }`;
  return success({ result: await run(request, text, { prefix: namespace === undefined ? "" : prefixOf(namespace) }) });
}

async function register(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  const name = body.string("name") ?? "";
  const _key = keyOf(name);
  const code = new Options(request.object(), "QUERY_FUNCTION_INVALID_CODE").string("code") ?? "";
  const definition = { _key, name, code, isDeterministic: body.boolean("isDeterministic") ?? false };
  await request.api.userFunctions.check(request.database, definition, request.cancelled);
  if (collectionOf(request) === undefined) await createCollection(request);
  const text = `INSERT @definition INTO ${FUNCTIONS_COLLECTION} OPTIONS { overwriteMode: "replace" } RETURN OLD == null`;
  const [isNewlyCreated] = await run(request, text, { definition });
  if (isNewlyCreated === undefined)
    throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `${FUNCTIONS_COLLECTION} was dropped meanwhile`);
  return success({ isNewlyCreated }, isNewlyCreated ? 201 : 200);
}

async function remove(request: ApiRequest): Promise<Reply> {
  const name = request.param("name");
  const removal = `REMOVE f IN ${FUNCTIONS_COLLECTION} RETURN 1`;
  if (request.query.flag("group")) {
    return success({
      deletedCount: (await run(request, `${IN_NAMESPACE} ${removal}`, { prefix: prefixOf(name) })).length,
    });
  }
  const removed = await run(request, `FOR f IN ${FUNCTIONS_COLLECTION} FILTER f._key == @key ${removal}`, {
    key: keyOf(name),
  });
  if (removed.length === 0) throw functionNotFound(name);
  return success({ deletedCount: 1 });
}

function keyOf(name: string): string {
  const key = name.toUpperCase();
  if (isLegalKey(name) && NAMES.test(name) && isUserFunction(name) && !key.startsWith(BUILT_IN_NAMESPACE)) return key;
  const rule = "up to 254 letters, digits and underscores, with a namespace of your own, as in shop::total";
  throw refusal("QUERY_FUNCTION_INVALID_NAME", `invalid user function name: use ${rule}`);
}

/** A namespace may be written with its separator, or without. */
function prefixOf(namespace: string): string {
  const bare = namespace.replace(/::$/, "");
  if (isLegalKey(bare) && NAMES.test(bare)) return bare.toUpperCase() + NAMESPACE_SEPARATOR;
  throw refusal(
    "QUERY_FUNCTION_INVALID_NAME",
    "invalid user function name: a namespace has letters, digits and underscores",
  );
}

function collectionOf({ plan, database }: ApiRequest): CollectionRecord | undefined {
  return findCollection(plan, database, FUNCTIONS_COLLECTION);
}

async function createCollection(request: ApiRequest): Promise<void> {
  const spec = readCollectionSpec(request, new Options({ name: FUNCTIONS_COLLECTION, isSystem: true }));
  const { agency, collections } = request.api.cluster;
  await agency.change({ kind: "createCollection", spec }).catch(async (error: unknown) => {
    if (!isRefusal(error, "ARANGO_DUPLICATE_NAME")) throw error;
    await request.api.cluster.whenPlan(() => collectionOf(request) !== undefined, FAILOVER_PATIENCE_MS);
  });
  const collection = collectionOf(request);
  if (collection !== undefined) await collections.whenServing(collection, { withFollowers: true });
}

/** Without the collection, there are no results. */
async function run(request: ApiRequest, text: string, parameters: ValueObject): Promise<Value[]> {
  if (collectionOf(request) === undefined) return [];
  const query = { ...queryRequestOf(request, { text, parameters, options: {} }), transaction: undefined };
  return (await request.api.cluster.queries.all(query, request.cancelled)).map((result) => parseJson(result));
}
