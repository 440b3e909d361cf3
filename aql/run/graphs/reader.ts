/** Reads edges and vertices in batches: one fragment for each shard that can have some, however many are asked for. */

import type { CollectionRecord, ShardRecord } from "../../../common/plan/records.ts";
import { edgeHomes } from "../../../common/sharding/edge-homes.ts";
import { isShardedByKey, shardOf } from "../../../common/sharding/shard-keys.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { lookupByKey } from "../../../indexes/primary/primary.ts";
import type { EdgeRead, Hop } from "../../graph/task.ts";
import type { EdgeSource } from "../../plan/graphs/operators.ts";
import { FAR_END } from "../../plan/graphs/sources.ts";
import type { Operator, OperatorOf } from "../../plan/operators.ts";
import { reading } from "../../plan/planning.ts";
import type { Row } from "../../query.ts";
import { type DispatchingRun, dealOut, PreparedFragment, type RowStream, type Share } from "../dispatch.ts";
import { emptyRow } from "../pipeline.ts";
import { BATCH_ROWS, continued } from "../stage.ts";
import type { Wait, Work } from "../work.ts";

export type GraphOperator = OperatorOf<"traversal" | "paths">;

/** The places in the rows of a fragment that fetches vertices. */
const [SCOPE, KEY, DOCUMENT] = [0, 1, 2];
const BY_KEY = lookupByKey(reading(KEY));

/** One shard's edges from one source. */
interface Lane {
  readonly stream: RowStream;
  readonly inputs: readonly number[];
  readonly farEnd: string;
  rows: Value[][];
  at: number;
}

/** One for each operator of a plan. */
export class GraphReader {
  readonly #operator: GraphOperator;
  readonly #blank: Row;
  readonly #sources: readonly (EdgeSource & { readonly errand: PreparedFragment })[];
  readonly #vertexFragments = new WeakMap<CollectionRecord, PreparedFragment>();

  constructor(operator: GraphOperator, width: number) {
    const inputs = [{ variable: operator.near }];
    const outputs = [{ variable: operator.edge, attributes: operator.edgeAttributes }];
    this.#operator = operator;
    this.#blank = emptyRow(width);
    this.#sources = operator.sources.map((source) => ({
      ...source,
      errand: new PreparedFragment({ body: source.body, inputs, outputs, width }),
    }));
  }

  /** Reads that give the same one can be made as one. */
  kindOf({ depth, backward }: EdgeRead): number {
    return backward ? -1 : this.#sources.some((source) => source.depth === depth) ? depth : 0;
  }

  /** By vertex, then by source, then by shard. Pages grow from `firstHops`, and only the last is short. */
  *edges(run: DispatchingRun, read: EdgeRead, firstHops: number): Generator<Hop[] | Wait, Hop[], undefined> {
    const lanes = yield* this.#open(run, read, firstHops);
    let page: Hop[] = [];
    let size = firstHops;
    try {
      for (let from = 0; from < read.vertices.length; from++) {
        for (const lane of lanes) {
          for (;;) {
            if (lane.at === lane.rows.length) {
              if (lane.stream.hasEnded) break;
              lane.rows = (yield* lane.stream.next()) ?? [];
              lane.at = 0;
            }
            const row = lane.rows[lane.at];
            if (row === undefined || lane.inputs[row[0] as number] !== from) break;
            lane.at++;
            const edge = row[1] as ValueObject;
            if (page.push({ from, to: edge[lane.farEnd] as string, edge }) < size) continue;
            yield page;
            page = [];
            size = Math.min(4 * size, BATCH_ROWS);
          }
        }
      }
      return page;
    } finally {
      for (const { stream } of lanes) stream.close();
    }
  }

  /** Those that exist, by id. */
  *vertices(run: DispatchingRun, ids: ReadonlySet<string>): Work<Map<string, Value>> {
    const byCollection = new Map<string, Row[]>();
    for (const id of ids) {
      const slash = id.indexOf("/");
      const [name, row] = [id.slice(0, slash), [id, id.slice(slash + 1), null]];
      byCollection.get(name)?.push(row) ?? byCollection.set(name, [row]);
    }
    const shares = [...byCollection].flatMap(([name, rows]): Share[] => {
      const collection = run.collectionNamed(name);
      if (collection === undefined) return [];
      const isFoundByKey = isShardedByKey(collection);
      const shardsFor = (row: Row): readonly ShardRecord[] =>
        isFoundByKey ? [shardOf(collection, row[KEY] as string, {})] : collection.shards;
      return dealOut(this.#vertexFragment(collection), collection, rows, shardsFor);
    });

    const documents = new Map<string, Value>();
    const streams = yield* run.dispatch(shares, { operator: this.#operator.id, firstRows: BATCH_ROWS });
    const memory = run.memory.share();
    try {
      for (const [index, stream] of streams.entries()) {
        while (!stream.hasEnded) {
          for (const [input, document = null] of (yield* stream.next()) ?? []) {
            memory.holdValue(document);
            // Until a row is run, the place of its scope is free to hold the id.
            documents.set(shares[index]?.rows[input as number]?.[SCOPE] as string, document);
          }
        }
      }
      return documents;
    } finally {
      memory.release();
      for (const stream of streams) stream.close();
    }
  }

  *#open(run: DispatchingRun, read: EdgeRead, firstRows: number): Work<Lane[]> {
    const { near, id: operator } = this.#operator;
    const kind = this.kindOf(read);
    const rows = read.vertices.map((id) => continued(this.#blank, near, id));
    const shares = this.#sources
      .filter(({ backward, depth = 0 }) => (backward ? -1 : depth) === kind)
      .flatMap(({ errand, edges: id, direction, collection: holder }) => {
        const edges = run.collection(id);
        const shardsFor = (row: Row): ShardRecord[] =>
          edgeHomes(run.plan, edges, row[near] as string, direction)
            .filter(({ collection }) => collection.id === holder.id)
            .map(({ shard }) => shard);
        const dealt = dealOut(errand, run.collection(holder.id), rows, shardsFor);
        return dealt.map((share) => ({ farEnd: FAR_END[direction], ...share }));
      });
    const streams = yield* run.dispatch(shares, { operator, firstRows });
    return shares.map(({ inputs, farEnd }, i) => ({
      stream: streams[i] as RowStream,
      inputs,
      farEnd,
      rows: [],
      at: 0,
    }));
  }

  #vertexFragment(collection: CollectionRecord): PreparedFragment {
    let errand = this.#vertexFragments.get(collection);
    if (errand === undefined) {
      const attributes = this.#operator.vertexAttributes;
      const scan: Operator = {
        id: 0,
        kind: "scan",
        variable: DOCUMENT,
        collection: { id: collection.id, name: collection.name },
        lookups: [BY_KEY],
        reverse: false,
        needsId: attributes?.includes("_id") ?? true,
        attributes,
      };
      const [inputs, outputs] = [[{ variable: KEY }], [{ variable: DOCUMENT, attributes }]];
      errand = new PreparedFragment({
        body: { scope: SCOPE, operators: [scan] },
        inputs,
        outputs,
        width: DOCUMENT + 1,
      });
      this.#vertexFragments.set(collection, errand);
    }
    return errand;
  }
}
