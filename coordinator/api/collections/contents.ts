/** Routes about a collection's documents as a whole. They ask its shards. */
import { shardName } from "../../../common/plan/plan.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isBuiltIn, listedIndexes } from "../../../indexes/registry.ts";
import type { Access } from "../../auth/access.ts";
import { type ApiRequest, collectionNotFound } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import type { ShardChecksum, ShardFigures } from "../../services.ts";
import { figuresOf as indexFiguresOf } from "../indexes/describe.ts";
import { partReply, propertiesOf, summaryOf } from "./describe.ts";

export const COLLECTION_CONTENT_ROUTES: readonly Route[] = [
  part("GET", "count", "collection:read", count),
  part("GET", "figures", "collection:read", figures),
  part("GET", "revision", "collection:read", revision),
  part("GET", "checksum", "collection:read", checksum),
  part("PUT", "truncate", "collection:write", truncate),
  // These ask for a state that a collection is always in, or that RocksDB brings about by itself.
  part("PUT", "load", "collection:read", load),
  part("PUT", "unload", "collection:read", ({ collection }) => summaryOf(collection)),
  part("PUT", "loadIndexesIntoMemory", "collection:read", () => ({ result: true })),
  part("PUT", "recalculateCount", "collection:write", () => ({ result: true })),
  part("PUT", "compact", "collection:write", ({ collection }) => summaryOf(collection)),
];

function part(
  method: Route["method"],
  name: string,
  access: Access,
  answer: (request: ApiRequest) => ValueObject | Promise<ValueObject>,
): Route {
  return route(method, `/_api/collection/:collection/${name}`, access, async (request) => {
    if (request.findCollection() === undefined) throw collectionNotFound(request.collectionName);
    return partReply(request, name, await answer(request));
  });
}

async function count(request: ApiRequest): Promise<ValueObject> {
  const shards = await figuresOf(request);
  const byShard = Object.fromEntries(shards.map((figures) => [shardName(figures.shard), figures.count]));
  return { ...propertiesWith(request, shards), count: request.query.flag("details") ? byShard : sum(shards, "count") };
}

async function figures(request: ApiRequest): Promise<ValueObject> {
  const { api, collection } = request;
  const shards = await figuresOf(request);
  const count = sum(shards, "count");
  const byIndex = await api.cluster.indexes.figures(collection);
  const indexes = listedIndexes(collection).map((index) => ({ ...index, ...indexFiguresOf(index, byIndex) }));
  const figures = {
    indexes: { count: indexes.length, size: indexes.reduce((size, { bytes }) => size + bytes, 0) },
    documentsSize: sum(shards, "bytes"),
    cacheInUse: false,
    cacheSize: 0,
    cacheUsage: 0,
    ...(request.query.flag("details") && {
      engine: {
        documents: count,
        indexes: indexes.map(({ type, id, entries }) => ({ type, id, count: isBuiltIn({ type }) ? count : entries })),
      },
    }),
  };
  return { ...propertiesWith(request, shards), count, figures };
}

async function revision(request: ApiRequest): Promise<ValueObject> {
  const shards = await figuresOf(request);
  return { ...propertiesWith(request, shards), revision: revisionOf(shards) };
}

async function checksum(request: ApiRequest): Promise<ValueObject> {
  const { collection, query } = request;
  const allCopies = query.flag("details");
  const options = { withRevisions: query.flag("withRevisions"), withData: query.flag("withData"), allCopies };
  const [copies, shards] = await Promise.all([
    request.data.collections.checksums(collection, options),
    figuresOf(request),
  ]);
  const total = copies.reduce((sum, copy) => (copy.isLeader ? sum + copy.checksum : sum), 0n);
  return {
    ...summaryOf(collection),
    revision: revisionOf(shards),
    checksum: BigInt.asUintN(64, total).toString(),
    ...(allCopies && { shards: checksumsByShard(request, copies) }),
  };
}

function checksumsByShard({ plan }: ApiRequest, copies: readonly ShardChecksum[]): ValueObject {
  const byShard: Record<string, ValueObject[]> = {};
  for (const { shard, server, isLeader, count, checksum } of copies) {
    const copy = { server: plan.shortNameOf(server), leader: isLeader, count, checksum: checksum.toString() };
    byShard[shardName(shard)] = [...(byShard[shardName(shard)] ?? []), copy];
  }
  return byShard;
}

async function truncate({ collection, data, query }: ApiRequest): Promise<ValueObject> {
  await data.collections.truncate(collection, { waitForSync: query.flag("waitForSync") });
  return summaryOf(collection);
}

async function load(request: ApiRequest): Promise<ValueObject> {
  return { ...summaryOf(request.collection), count: sum(await figuresOf(request), "count") };
}

function figuresOf({ collection, data }: ApiRequest): Promise<ShardFigures[]> {
  return data.collections.figures(collection);
}

function propertiesWith({ collection, plan }: ApiRequest, shards: readonly ShardFigures[]): ValueObject {
  const keyOptions = { ...collection.keyOptions, lastValue: shards[0]?.lastKey ?? 0 };
  return { ...propertiesOf(plan, collection), keyOptions };
}

function sum(shards: readonly ShardFigures[], figure: "count" | "bytes"): number {
  return shards.reduce((total, shard) => total + shard[figure], 0);
}

/**
 * Changes whenever any shard does. The latest of the shards' timestamps would not: a shard whose clock is behind can
 * change without overtaking the others.
 */
function revisionOf(shards: readonly ShardFigures[]): string {
  return shards.reduce((total, shard) => total + BigInt(shard.revision), 0n).toString();
}
