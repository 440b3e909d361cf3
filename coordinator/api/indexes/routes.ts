import type { CollectionStatistics } from "../../../aql/optimizer/statistics.ts";
import { refusal } from "../../../common/errors.ts";
import type { IndexRecord } from "../../../common/plan/records.ts";
import { isLink } from "../../../common/plan/views.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isBuiltIn, listedIndexes, parseIndexSpec } from "../../../indexes/registry.ts";
import { ignoreCallFailure } from "../../../proto/rpc/failure.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { describe, type FiguresById, figuresOf, handleOf } from "./describe.ts";

export const INDEX_ROUTES: readonly Route[] = [
  route("GET", "/_api/index", "collection:read", list),
  route("POST", "/_api/index", "collection:manage", create),
  route("GET", "/_api/index/:collection/:index", "collection:read", get),
  route("DELETE", "/_api/index/:collection/:index", "collection:manage", drop),
];

/** What the Plan knows is answered even while a shard is down, after this long and without the progress of builds. */
const PROGRESS_PATIENCE_MS = 1000;

async function list(request: ApiRequest): Promise<Reply> {
  const { api, collection, query } = request;
  const [withStats, withHidden] = [query.flag("withStats"), query.flag("withHidden")];
  const listed = listedIndexes(collection).filter((index) => withHidden || (index.ready && !isLink(index)));
  const stats = withStats ? await api.cluster.indexes.figures(collection) : undefined;
  const [statistics, figures] = await Promise.all([
    estimatesFor(request, listed),
    stats ?? progressOf(request, listed),
  ]);
  const indexes = listed.map((index): ValueObject => {
    const memory = stats && figuresOf(index, stats).bytes;
    return {
      ...describe(collection, index, statistics, figures),
      ...(memory !== undefined && { figures: { memory, cacheInUse: false, cacheSize: 0, cacheUsage: 0 } }),
    };
  });
  return success({ indexes, identifiers: Object.fromEntries(indexes.map((index) => [index.id, index])) });
}

async function create(request: ApiRequest): Promise<Reply> {
  const { api, collection, plan } = request;
  const { index, isNew } = await api.cluster.indexes.ensure(
    collection.id,
    parseIndexSpec(new Options(request.object())),
  );
  const latest = plan.collections.get(collection.id) ?? collection;
  const statistics = await estimatesFor(request, [index]);
  return success({ ...describe(latest, index, statistics), isNewlyCreated: isNew }, isNew ? 201 : 200);
}

async function get(request: ApiRequest): Promise<Reply> {
  const { collection } = request;
  const index = indexNamedBy(request);
  return success(describe(collection, index, await estimatesFor(request, [index]), await progressOf(request, [index])));
}

/** Dropping one that is being built calls the build off. */
async function drop(request: ApiRequest): Promise<Reply> {
  const { api, collection } = request;
  const index = indexNamedBy(request);
  if (isBuiltIn(index)) throw refusal("FORBIDDEN", `forbidden: the ${index.type} index cannot be dropped`);
  if (isLink(index)) throw refusal("FORBIDDEN", "forbidden: a link is removed through its view");
  await api.cluster.indexes.drop(collection.id, index);
  return success({ id: handleOf(collection, index) });
}

function indexNamedBy(request: ApiRequest): IndexRecord {
  const wanted = request.param("index");
  const index = listedIndexes(request.collection).find(({ id, name }) => name === wanted || String(id) === wanted);
  if (index === undefined) throw refusal("ARANGO_INDEX_NOT_FOUND", "index not found");
  return index;
}

async function estimatesFor(
  { api, collection }: ApiRequest,
  indexes: readonly IndexRecord[],
): Promise<CollectionStatistics | undefined> {
  if (!indexes.some(({ ready, unique, estimates }) => ready && estimates && !unique)) return undefined;
  return api.cluster.statistics.of(collection.id).latest();
}

async function progressOf(
  { api, collection }: ApiRequest,
  indexes: readonly IndexRecord[],
): Promise<FiguresById | undefined> {
  if (indexes.every(({ ready }) => ready)) return undefined;
  return api.cluster.indexes.figures(collection, PROGRESS_PATIENCE_MS).catch(ignoreCallFailure);
}
