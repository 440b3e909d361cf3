/** Reads edges and vertices in batches: one call to each server that can have some, however many are asked for. */
import { isLegalKey } from "../../../common/documents/stored.ts";
import type { CollectionRecord, IndexId, ShardRecord } from "../../../common/plan/records.ts";
import { edgeHomes, hasEdgesEverywhere } from "../../../common/sharding/edge-homes.ts";
import { isShardedByKey, keyRouter } from "../../../common/sharding/shard-keys.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { farEndIn } from "../../../indexes/edge/edge.ts";
import type { EdgeRead, Hop, VertexRead } from "../../graph/task.ts";
import type { EdgeSource } from "../../plan/graphs/operators.ts";
import { FAR_END } from "../../plan/graphs/sources.ts";
import type { OperatorOf } from "../../plan/operators.ts";
import type { Row } from "../../query.ts";
import { type Delivery, type DispatchingRun, type KeysRequest, PreparedFragment, type RowStream } from "../dispatch.ts";
import { parseInRun } from "../json.ts";
import type { Memory } from "../memory.ts";
import { emptyRow } from "../pipeline.ts";
import { BATCH_ROWS, continued } from "../stage.ts";
import { type Wait, type Work, wait } from "../work.ts";
import { FragmentLane, IndexLanes, type Lane } from "./lanes.ts";

export type GraphOperator = OperatorOf<"traversal" | "paths">;

/** What the index lanes of one read may have in hand, all together. */
const BUFFER_HOPS = 32_000;
/** A first page has room for this many edges of each vertex, so that most reads take one round. */
const HOPS_PER_VERTEX = 64;
const KEYS_PER_PAGE = 10_000;

/** It has an `index` if that alone gives its edges, and else a `fragment`. */
interface Source extends EdgeSource {
  readonly index: IndexId | undefined;
  readonly usesCache: boolean;
  readonly fragment: PreparedFragment | undefined;
}

/** The vertices of a read that one shard may have edges of, by their places in the read. */
interface Share {
  readonly source: Source;
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
  readonly places: readonly number[];
}

/** One for each operator of a plan. */
export class GraphReader {
  readonly #operator: GraphOperator;
  readonly #blank: Row;
  readonly #sources: readonly Source[];

  constructor(operator: GraphOperator, width: number) {
    const inputs = [{ variable: operator.near }];
    const outputs = [{ variable: operator.edge, attributes: operator.edgeAttributes }];
    this.#operator = operator;
    this.#blank = emptyRow(width);
    this.#sources = operator.sources.map((source) => {
      const { body } = source;
      const [scan] = body.operators;
      const index = soleIndexOf(source);
      const fragment = index === undefined ? new PreparedFragment({ body, inputs, outputs, width }) : undefined;
      return { ...source, index, fragment, usesCache: scan?.kind === "scan" && scan.usesCache !== false };
    });
  }

  /** Edge reads with the same batch key use the same sources, so the driver sends them together. */
  batchKeyOf({ depth, backward }: EdgeRead): number {
    return backward ? -1 : this.#sources.some((source) => source.depth === depth) ? depth : 0;
  }

  /** By vertex, then by source, then by shard. Pages grow from `firstHops`, and only the last is short. */
  *edges(run: DispatchingRun, read: EdgeRead, firstHops: number): Generator<Hop[] | Wait, Hop[], undefined> {
    const lanes = yield* this.#open(run, read, firstHops);
    let page: Hop[] = [];
    let size = firstHops;
    try {
      for (let from = 0; from < read.vertices.length; from++) {
        if (run.isDue()) yield run.pause();
        for (const lane of lanes) {
          while (!lane.take(from, page, size)) {
            if (page.length < size) {
              yield* lane.refill();
              continue;
            }
            yield page;
            page = [];
            size = Math.min(4 * size, BATCH_ROWS);
          }
        }
      }
      return page;
    } finally {
      for (const lane of lanes) lane.close();
    }
  }

  *vertices(run: DispatchingRun, { documents }: VertexRead): Work {
    const memory = run.memory.share();
    try {
      for (
        let left = dealKeys(run, documents.keys());
        left.length > 0;
        left = left.filter(({ ids }) => ids.length > 0)
      ) {
        const { id, vertexAttributes } = this.#operator;
        // An empty list would ask for whole documents.
        const attributes = vertexAttributes?.length === 0 ? ["_key"] : vertexAttributes;
        const requests = left.map(({ collection, shard, keys }): KeysRequest => {
          return { collection, shard, keys: keys.slice(0, KEYS_PER_PAGE), attributes };
        });
        for (const [index, { text }] of (yield* run.getDocuments(requests, id)).entries())
          yield* this.#receive(run, text, left[index] as KeyShare, documents, memory);
      }
    } finally {
      memory.release();
    }
  }

  /** Takes the keys that a page answers off the share. */
  *#receive(run: DispatchingRun, text: string, share: KeyShare, documents: Map<string, Value>, memory: Memory): Work {
    memory.hold(2 * text.length);
    run.spend(text.length);
    const parsed = parseInRun(`[${text.replaceAll("\n", ",")}]`, run);
    const found = (parsed instanceof Promise ? yield* wait(parsed) : parsed) as Value[];
    const needsId = this.#operator.vertexAttributes?.includes("_id") ?? true;
    run.statistics.seeks += found.length;
    const keys = share.keys.splice(0, found.length);
    for (const [index, id] of share.ids.splice(0, found.length).entries()) {
      const document = found[index] as ValueObject | null;
      if (document === null) continue;
      run.statistics.scannedIndex++;
      documents.set(id, needsId ? { _key: keys[index] as string, _id: id, ...document } : document);
    }
    if (run.isDue()) yield run.pause();
  }

  *#open(run: DispatchingRun, read: EdgeRead, firstRows: number): Work<Lane[]> {
    const { near, id: operator } = this.#operator;
    const { vertices } = read;
    const key = this.batchKeyOf(read);
    const shares = this.#sources
      .filter(({ backward, depth = 0 }) => (backward ? -1 : depth) === key)
      .flatMap((source) => dealVertices(run, source, vertices));
    const pick = <T>(all: readonly T[], { places }: Share): readonly T[] =>
      places.length === all.length ? all : places.map((place) => all[place] as T);

    const filtered = shares.filter(({ source }) => source.fragment !== undefined);
    let streams: RowStream[] = [];
    if (filtered.length > 0) {
      const rows = vertices.map((id) => continued(this.#blank, near, id));
      const deliveries = filtered.map((share): Delivery => {
        const { source, collection, shard } = share;
        return { fragment: source.fragment as PreparedFragment, collection, shard, rows: pick(rows, share) };
      });
      streams = (yield* run.dispatch(deliveries, { operator, firstRows })).reverse();
    }

    const mostHops = Math.max(BATCH_ROWS, Math.floor(BUFFER_HOPS / shares.length));
    const ample = Math.min(Math.max(BATCH_ROWS, HOPS_PER_VERTEX * vertices.length), mostHops);
    const indexed = new IndexLanes(run, operator, firstRows < BATCH_ROWS ? firstRows : ample, mostHops);
    return shares.map((share) => {
      const { source, collection, shard, places } = share;
      const { index, usesCache, direction } = source;
      if (index === undefined) return new FragmentLane(streams.pop() as RowStream, places, FAR_END[direction]);
      const [idPrefix, isOutbound] = [`${source.collection.name}/`, direction === "outbound"];
      const own = pick(vertices, share);
      return indexed.add({ collection, shard, index, vertices: own, places, usesCache, idPrefix, isOutbound });
    });
  }
}

/** The edge index that gives all that is wanted of a source's edges, if it has no filter but that on the near end. */
function soleIndexOf({ body, direction }: EdgeSource): IndexId | undefined {
  const [scan, ...filters] = body.operators;
  if (scan?.kind !== "scan" || scan.covering === undefined || scan.lookups.length !== 1) return undefined;
  const index = scan.lookups[0]?.index.id as IndexId;
  return filters.length <= 1 && farEndIn(index) === FAR_END[direction] ? index : undefined;
}

/** In the order of the shards. */
function dealVertices(run: DispatchingRun, source: Source, vertices: readonly string[]): Share[] {
  const [edges, collection] = [run.collection(source.edges), run.collection(source.collection.id)];
  if (hasEdgesEverywhere(edges, source.direction)) {
    const places = vertices.map((_, place) => place);
    return places.length === 0 ? [] : collection.shards.map((shard) => ({ source, collection, shard, places }));
  }
  const byShard = new Map<ShardRecord, number[]>();
  for (const [place, id] of vertices.entries()) {
    for (const { collection: holder, shard } of edgeHomes(run.plan, edges, id, source.direction))
      if (holder.id === collection.id) byShard.get(shard)?.push(place) ?? byShard.set(shard, [place]);
  }
  return [...byShard]
    .sort(([a], [b]) => a.firstHash - b.firstHash)
    .map(([shard, places]) => ({ source, collection, shard, places }));
}

/** The vertices that one shard may have. */
interface KeyShare {
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
  readonly ids: string[];
  readonly keys: string[];
}

function dealKeys(run: DispatchingRun, ids: Iterable<string>): KeyShare[] {
  const shares = new Map<ShardRecord, KeyShare>();
  const add = (collection: CollectionRecord, shard: ShardRecord, id: string, key: string): void => {
    const share = shares.get(shard) ?? { collection, shard, ids: [], keys: [] };
    if (share.ids.push(id) === 1) shares.set(shard, share);
    share.keys.push(key);
  };
  const collections = new Map<string, CollectionRecord | undefined>();
  // Most ids are of the same collection as the one before.
  let prefix = "/";
  let collection: CollectionRecord | undefined;
  let shardOf: ((key: string) => ShardRecord) | undefined;
  for (const id of ids) {
    if (!id.startsWith(prefix)) {
      const name = id.slice(0, id.indexOf("/"));
      if (!collections.has(name)) collections.set(name, run.collectionNamed(name));
      [prefix, collection] = [`${name}/`, collections.get(name)];
      shardOf = collection !== undefined && isShardedByKey(collection) ? keyRouter(collection) : undefined;
    }
    const key = id.slice(prefix.length);
    if (collection === undefined || !isLegalKey(key)) continue;
    if (shardOf !== undefined) add(collection, shardOf(key), id, key);
    else for (const shard of collection.shards) add(collection, shard, id, key);
  }
  return [...shares.values()];
}
