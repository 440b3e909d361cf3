/**
 * The cost model: how many rows pass each step of a plan, and what it takes to get them there. The optimizer weighs its
 * choices with it, and `explain` goes through the finished plan with it.
 *
 * A limit stops the steps before it, so their cost shrinks with it, but for what is *sunk*: the work that comes before
 * the first row, such as a sort or the filling of a hash table. That is what lets an index in the right order beat a
 * narrower one, and a loop that streams beat one that is cheaper in all.
 */
import type { CollectionRecord } from "../../common/plan/records.ts";
import { pathOf } from "../../indexes/conditions.ts";
import { needsDatabase, variablesOf } from "../compile/walk.ts";
import { isSmall } from "../logical/expressions.ts";
import type { GraphOperation } from "../plan/graphs/operators.ts";
import type { ReadEstimate, Window } from "../plan/operators.ts";
import type { Binding, Expression, Variable } from "../query.ts";
import type { CollectionEstimates, Estimator } from "./estimator.ts";

/** In about microseconds of a server's time. Only how they compare matters. */
export const PRICES = {
  /** Opening a range of an index, on one shard. */
  seek: 20,
  /** Looking for a key, on one shard. */
  key: 3,
  entry: 1,
  /** A match of a search, before its document is read. */
  posting: 0.2,
  /** Reading the document that an entry names. */
  fetch: 4,
  scannedDocument: 2,
  /** A calculation, a filter, or an element of an array. */
  evaluation: 0.3,
  sortedRow: 4,
  /** Looking for a row's group or matches in a hash table, and keeping a row in one. */
  hashedRow: 1,
  keptRow: 4,
  /** A message to a shard and its answer, and then each row in either. */
  call: 50,
  sentRow: 3,
  /** A call of `DOCUMENT` or its kin. */
  databaseCall: 20,
  walkedRow: 5,
  writtenRow: 40,
} as const;

/** The matches may lie at the far end of the order, so a limit is trusted to save less than it would by chance. */
const LIMIT_CAUTION = 2;
/** Rows travel in batches of this many, and a limit saves no part of the first. */
const BATCH_ROWS = 1000;

/** The guesses. */
const FILTER_SHARE = 1 / 3;
const ROWS_PER_GROUP = 10;
const PATHS_FOUND = 10;
/** Further or larger filters on one loop, and further depths of a traversal, are taken to change nothing. */
const MOST_FILTERS = 16;
const MOST_FILTER_PARTS = 200;
const MOST_DEPTHS = 8;

/** The state of a plan after one of its steps. Every figure is for all runs of the body, and all shards, together. */
export interface Flow {
  readonly rows: number;
  /** There are no more rows than about this many, however wrong the statistics are. */
  readonly mostRows: number;
  /** How often the body runs, and likewise at most. A limit or an aggregate starts afresh each time. */
  readonly runs: number;
  readonly mostRuns: number;
  readonly cost: number;
  /** The part of `cost` that no later limit can save. */
  readonly sunk: number;
  /** The documents, index entries and edges that are read, and likewise the part of them that no limit can save. */
  readonly read: number;
  readonly sunkRead: number;
  /** The latest loop, while its filters are still coming. They are judged together, since they may overlap. */
  readonly loop?: OpenLoop | undefined;
}

interface OpenLoop {
  readonly variable: Variable;
  readonly outerRows: number;
  /** The length of its collection or array, and how many of those it finds for each outer row. */
  readonly size: number;
  readonly found: number;
  readonly filters: readonly Expression[];
}

export const START: Flow = { rows: 1, mostRows: 1, runs: 1, mostRuns: 1, cost: 0, sunk: 0, read: 0, sunkRead: 0 };

/** The share of its work that a stream of rows does before a limit has the ones that it wants. */
export function shareUpTo(wantedRows: number, rows: number): number {
  return wantedRows >= rows ? 1 : Math.min(1, (LIMIT_CAUTION * wantedRows) / rows);
}

/** Each method takes the flow before a step, and gives the one after it. */
export class CostModel {
  readonly #estimator: Estimator;
  readonly #collections: readonly CollectionRecord[];
  /** What the steps so far have shown about their variables. */
  readonly #documents = new Map<Variable, CollectionEstimates>();
  readonly #lengths = new Map<Variable, number>();
  readonly #distinct = new Map<Variable, number>();

  constructor(estimator: Estimator, collections: readonly CollectionRecord[]) {
    this.#estimator = estimator;
    this.#collections = collections;
  }

  // Loops

  read(flow: Flow, variable: Variable, collection: CollectionRecord, { rows, mostRows, cost }: ReadEstimate): Flow {
    const estimates = this.#estimator.of(collection);
    this.#documents.set(variable, estimates);
    return looped(spent(flow, flow.rows * cost, flow.rows * rows), variable, estimates.documents, rows, mostRows);
  }

  /** Nothing is known of the documents that it finds, so later filters are guessed at. */
  search(flow: Flow, variable: Variable, { rows, mostRows, cost }: ReadEstimate): Flow {
    return looped(spent(flow, flow.rows * cost, flow.rows * rows), variable, rows, rows, mostRows);
  }

  forArray(flow: Flow, variable: Variable, array: Expression): Flow {
    const length = this.#lengthOf(array);
    const most = this.#estimator.bindValues.lengthOf(array) ?? Number.POSITIVE_INFINITY;
    return looped(spent(flow, flow.rows * length * PRICES.evaluation), variable, length, length, most);
  }

  /** `build` is the flow that fills the table, from its own start. */
  hashJoin(flow: Flow, variable: Variable, build: Flow, keys: Record<"buildKey" | "probeKey", Expression>): Flow {
    const { buildKey, probeKey } = keys;
    // Where the table has a row for each element of a list, those are taken to be the values that will be looked for.
    const isOfElements = build.loop !== undefined && build.loop.variable !== variable;
    const size = isOfElements ? build.rows : (build.loop?.size ?? build.rows);
    const values = Math.min(size, this.#distinctOf(isOfElements ? probeKey : buildKey) ?? size);
    const matches = (build.rows / Math.max(1, values)) * this.#shareWithMatches(variable, buildKey, probeKey);
    const filled = sunk(flow, build.cost + build.rows * PRICES.keptRow, build.read);
    const probes = flow.rows * (PRICES.hashedRow + matches * PRICES.evaluation);
    return looped(spent(filled, probes), variable, size, matches, Number.POSITIVE_INFINITY);
  }

  walk(flow: Flow, operation: GraphOperation): Flow {
    const rows = bounded(flow.rows * this.#rowsOfWalk(operation));
    const cost = flow.rows * operation.sources.length * PRICES.seek + rows * PRICES.walkedRow;
    return { ...spent(flow, cost, rows), rows, mostRows: Number.POSITIVE_INFINITY, loop: undefined };
  }

  // Steps that take each row by itself

  calculate(flow: Flow, { variable, value }: Binding): Flow {
    if (value.kind === "literal" || value.kind === "array") this.#lengths.set(variable, this.#lengthOf(value));
    if (needsDatabase(value)) return spent(flow, flow.rows * PRICES.databaseCall, flow.rows);
    return spent(flow, flow.rows * PRICES.evaluation);
  }

  filter(flow: Flow, condition: Expression): Flow {
    const { loop } = flow;
    const evaluated = spent(flow, flow.rows * PRICES.evaluation);
    const variables = variablesOf(condition);
    if (loop === undefined || !variables.has(loop.variable)) {
      const share = variables.size === 0 ? 1 : FILTER_SHARE;
      return { ...evaluated, rows: flow.rows * share, loop: loop && { ...loop, outerRows: loop.outerRows * share } };
    }
    if (loop.filters.length === MOST_FILTERS || !isSmall(condition, MOST_FILTER_PARTS)) return evaluated;
    const filtered = { ...loop, filters: [...loop.filters, condition] };
    const rows = loop.outerRows * Math.min(loop.found, loop.size * this.#shareOf(filtered));
    return { ...evaluated, rows: Math.min(flow.rows, rows), loop: filtered };
  }

  write(flow: Flow): Flow {
    return blocked(spent(flow, flow.rows * PRICES.writtenRow));
  }

  // Steps across rows

  sort(flow: Flow, top?: Window): Flow {
    const sorted = blocked(spent(flow, flow.rows * PRICES.sortedRow));
    return top === undefined ? sorted : this.limit(sorted, top, true);
  }

  /** One that is `partial` skips nothing. */
  limit(flow: Flow, { offset, count }: Window, partial = false): Flow {
    const { bindValues } = this.#estimator;
    const start = Math.max(0, bindValues.numberOf(offset) ?? 0);
    const length = bindValues.numberOf(count);
    const end = length === undefined ? Number.POSITIVE_INFINITY : start + Math.max(0, length);
    const wanted = times(flow.runs, end);
    const rows = Math.max(0, Math.min(flow.rows, wanted) - (partial ? 0 : flow.runs * start));
    const share = shareUpTo(wanted, flow.rows);
    const cost = flow.sunk + (flow.cost - flow.sunk) * share;
    const read = flow.sunkRead + (flow.read - flow.sunkRead) * share;
    return blocked({ ...flow, rows, mostRows: Math.min(flow.mostRows, times(flow.mostRuns, end)), cost, read });
  }

  collect(flow: Flow, groups: readonly Binding[]): Flow {
    const hashed = blocked(spent(flow, flow.rows * PRICES.hashedRow));
    if (groups.length === 0) return { ...hashed, rows: flow.runs, mostRows: flow.mostRuns };
    let combinations = 1;
    for (const { variable, value } of groups) {
      const distinct = this.#distinctOf(value) ?? Math.max(1, flow.rows / ROWS_PER_GROUP);
      this.#distinct.set(variable, distinct);
      combinations *= distinct;
    }
    return { ...hashed, rows: Math.min(flow.rows, times(flow.runs, combinations)) };
  }

  /** Something needs every row, so no limit can stop what has come so far. */
  drain(flow: Flow): Flow {
    return blocked(flow);
  }

  /** `DISTINCT`, `WINDOW` and the like, which are taken to pass every row on. */
  inspect(flow: Flow): Flow {
    return spent(flow, flow.rows * PRICES.hashedRow);
  }

  // Bodies and servers

  /** The start of a body that runs for each of the flow's rows. */
  enter(flow: Flow): Flow {
    return blocked({ ...flow, runs: flow.rows, mostRuns: flow.mostRows });
  }

  /** `inner` is the end of that body. Its results go to `list`. */
  leave(outer: Flow, inner: Flow, list?: Variable): Flow {
    if (list !== undefined && outer.rows > 0) this.#lengths.set(list, inner.rows / outer.rows);
    return { ...outer, cost: inner.cost, read: inner.read };
  }

  /** Each row goes from the coordinator to so many shards. */
  send(flow: Flow, shards: number): Flow {
    const each = PRICES.sentRow + PRICES.call / BATCH_ROWS;
    return spent(sunk(flow, shards * PRICES.call), flow.rows * shards * each);
  }

  receive(flow: Flow): Flow {
    const { cost } = spent(flow, flow.rows * PRICES.sentRow);
    return { ...flow, cost, sunk: flow.sunk + (cost - flow.sunk) * (BATCH_ROWS / Math.max(BATCH_ROWS, flow.rows)) };
  }

  #shareOf({ variable, size, filters }: OpenLoop): number {
    const estimates = this.#documents.get(variable);
    const isKnownBefore = (part: Expression): boolean => !variablesOf(part).has(variable);
    if (estimates !== undefined) {
      let share = estimates.filterSelectivity({ variable, filters, isKnownBefore });
      for (const filter of filters) {
        if (filter.kind !== "binary" || filter.operator !== "==") continue;
        const [own, other] = isKnownBefore(filter.right) ? [filter.left, filter.right] : [filter.right, filter.left];
        share *= this.#shareWithMatches(variable, own, other);
      }
      return share;
    }
    // Nothing is known of an array's elements. An equality is taken to pick one of them.
    const others = filters.filter((filter) => filter.kind !== "binary" || filter.operator !== "==").length;
    return FILTER_SHARE ** others / (others < filters.length ? Math.max(1, size) : 1);
  }

  /**
   * Where the outer side of an equality has more values than the loop's, only some outer rows find any match. With this,
   * a join has as many rows in one order as in the other. A reference to a document is taken always to find it.
   */
  #shareWithMatches(variable: Variable, own: Expression, outer: Expression): number {
    if (["_key", "_id"].includes(pathOf(variable, own) ?? "")) return 1;
    const [ours, theirs] = [this.#distinctOf(own), this.#distinctOf(outer)];
    return ours === undefined || theirs === undefined ? 1 : Math.min(1, ours / theirs);
  }

  #lengthOf(array: Expression): number {
    const known = array.kind === "variable" ? this.#lengths.get(array.variable) : undefined;
    return known ?? this.#estimator.lengthOf(array);
  }

  /** How many different values it has, if the statistics can tell. */
  #distinctOf(value: Expression): number | undefined {
    if (value.kind === "variable") return this.#distinct.get(value.variable);
    if (value.kind === "array") {
      const counts = value.items.map((item) => this.#distinctOf(item));
      return counts.every((count) => count !== undefined) ? counts.reduce((a, b) => a * b, 1) : undefined;
    }
    const [variable = -1] = variablesOf(value);
    const path = pathOf(variable, value);
    return path === undefined ? undefined : this.#documents.get(variable)?.distinct(path);
  }

  /** From one start. Each step multiplies the paths by a vertex's mean number of edges, until they cover the graph. */
  #rowsOfWalk(operation: GraphOperation): number {
    if (operation.kind === "paths") return PATHS_FOUND;
    let [degree, edges] = [0, 0];
    const ways = new Map(operation.sources.map((source) => [`${source.edges} ${source.direction}`, source]));
    for (const { edges: id, direction } of ways.values()) {
      const estimates = this.#estimator.of(this.#collections.find((record) => record.id === id) as CollectionRecord);
      degree += estimates.documents / estimates.distinct(direction === "outbound" ? "_from" : "_to");
      edges += estimates.documents;
    }
    const last = Math.min(operation.maxDepth, MOST_DEPTHS);
    let rows = 0;
    for (let depth = Math.min(operation.minDepth, last); depth <= last; depth++) rows += degree ** depth;
    return Math.min(rows, edges + 1);
  }
}

function looped(flow: Flow, variable: Variable, size: number, found: number, most: number): Flow {
  const loop = { variable, outerRows: flow.rows, size, found, filters: [] };
  return { ...flow, rows: bounded(flow.rows * found), mostRows: times(flow.mostRows, most), loop };
}

function spent(flow: Flow, cost: number, read = 0): Flow {
  return { ...flow, cost: flow.cost + cost, read: flow.read + read };
}

function sunk(flow: Flow, cost: number, read = 0): Flow {
  return { ...spent(flow, cost, read), sunk: flow.sunk + cost, sunkRead: flow.sunkRead + read };
}

/** All the work so far is done before the next row comes out. */
function blocked(flow: Flow): Flow {
  return { ...flow, sunk: flow.cost, sunkRead: flow.read, loop: undefined };
}

/** No rows stay none, even beside an infinite bound. */
function times(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : a * b;
}

/** Keeps the figures of many nested loops finite. */
function bounded(rows: number): number {
  return Math.min(rows, Number.MAX_SAFE_INTEGER);
}
