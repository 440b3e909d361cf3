/** Each coordinator keeps its own plans. They are listed, and cleared, together. */
import { createHash } from "node:crypto";
import { stringifyJson } from "../../../common/values/json.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { everywhere, gatherList } from "../../http/gather.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { CacheEntry } from "../../queries/plan-cache.ts";
import { permissionsOf } from "./options.ts";

export const PLAN_CACHE_ROUTES: readonly Route[] = [
  route("GET", "/_api/query-plan-cache", "database:read", list),
  route("DELETE", "/_api/query-plan-cache", "database:write", clear),
];

function list(request: ApiRequest): Promise<Reply> {
  const { allows } = permissionsOf(request);
  const own = request.api.cluster.queries.cache
    .entriesOf(request.database.id)
    .filter(({ prepared }) => prepared.collections.every((collection) => allows(collection, "read")));
  return gatherList(request, own.map(describe), withHitsSummed);
}

function clear(request: ApiRequest): Promise<Reply> {
  request.api.cluster.queries.cache.clear(request.database.id);
  return everywhere(request, {});
}

function describe({
  text,
  signature,
  prepared,
  fullCount,
  collectionParameters,
  createdAtMs,
}: CacheEntry): ValueObject {
  return {
    hash: String(hashOf(`${signature} ${text}`)),
    query: text,
    queryHash: hashOf(text),
    bindVars: collectionParameters,
    fullCount,
    dataSources: prepared.collections.map(({ name }) => name),
    created: new Date(createdAtMs).toISOString(),
    hits: prepared.hits,
    memoryUsage: text.length + stringifyJson(prepared.plan as unknown as Value).length,
  };
}

function withHitsSummed(entries: readonly ValueObject[]): ValueObject[] {
  const byHash = new Map<Value | undefined, ValueObject>();
  for (const entry of entries) {
    const first = byHash.get(entry.hash);
    byHash.set(entry.hash, first === undefined ? entry : { ...first, hits: Number(first.hits) + Number(entry.hits) });
  }
  return [...byHash.values()];
}

function hashOf(text: string): number {
  return createHash("sha256").update(text).digest().readUIntBE(0, 6);
}
