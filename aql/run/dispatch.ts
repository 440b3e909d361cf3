/** How a run reaches the shards. The coordinator and the DB servers each do it in their own way. */
import { createHash } from "node:crypto";
import { KiB } from "../../common/limits.ts";
import type { GlobalIndex } from "../../common/plan/companions.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type {
  CollectionId,
  CollectionRecord,
  GroupId,
  IndexId,
  ShardId,
  ShardRecord,
} from "../../common/plan/records.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { weigh } from "../functions/cost.ts";
import { findFunction } from "../functions/registry.ts";
import type { Fragment, Scan } from "../plan/operators.ts";
import { isWalk, operatorsIn, type Use } from "../plan/operators.ts";
import type { Expression, Row } from "../query.ts";
import type { ShardSource } from "../storage.ts";
import { emptyRow } from "./pipeline.ts";
import { ANALYZERS_PARAMETER, type Run } from "./run.ts";
import { project } from "./stage.ts";
import type { Work } from "./work.ts";

const LARGE_LITERAL_BYTES = 16 * KiB;
const ID_BYTES = 18;

/** The rows of a fragment on one shard. Each is the number of its input row, and then the outputs. */
export interface RowStream {
  readonly hasEnded: boolean;
  /** Some rows, or `undefined` at the end. */
  next(): Work<Value[][] | undefined>;
  close(): void;
}

export interface ShardRequest {
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
}

export interface Delivery extends ShardRequest {
  readonly fragment: PreparedFragment;
  readonly rows: readonly Row[];
}

export interface KeysRequest extends ShardRequest {
  readonly keys: readonly string[];
  /** With any, a document may lack its other attributes. */
  readonly attributes?: readonly string[];
}

export interface EdgesRequest extends ShardRequest {
  /** The edge index of the near end. */
  readonly index: IndexId;
  readonly vertices: readonly string[];
  /** Of the first vertex's edges, those up to this key have been had. */
  readonly after: string | undefined;
  /** About the most edges that are wanted now. */
  readonly limit: number;
  readonly usesCache: boolean;
}

/** The answers to the first of a request's keys or vertices, if any. proto/queries.proto has the formats. */
export interface Page {
  readonly text: string;
  /** The last vertex has more edges. */
  readonly isCut: boolean;
  readonly cacheHits: number;
  readonly cacheMisses: number;
}

export interface ReadOptions {
  /** The one that the messages are counted for. */
  readonly operator: number;
  readonly readsOwnWrites?: boolean | undefined;
}

export interface DispatchOptions extends ReadOptions {
  /** The size of each stream's first reply. Later ones grow. */
  readonly firstRows: number;
}

/** A run on a DB server. */
export interface ShardRun extends Run {
  source(scan: Pick<Scan, "collection" | "usesCache">, group: GroupId | undefined): ShardSource;
}

export interface DispatchingRun extends Run {
  readonly plan: Plan;
  /** The collections whose loops read only some shards, with those. */
  readonly chosenShards?: ReadonlyMap<CollectionId, ReadonlySet<ShardId>>;
  collection(id: CollectionId): CollectionRecord;
  /** For a name that is found in the data. It throws if the user may not read that collection. */
  collectionNamed(name: string): CollectionRecord | undefined;
  /** One stream for each delivery, all at the run's snapshot. The caller closes them. */
  dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Work<RowStream[]>;
  /** These two give a page for each request. `operator` is the one that the messages are counted for. */
  getDocuments(requests: readonly KeysRequest[], operator: number): Work<Page[]>;
  expand(requests: readonly EdgesRequest[], operator: number): Work<Page[]>;
  /** For each digest, the hashes that place its documents. It leaves out those for which the entries cannot tell. */
  findHolders?(index: GlobalIndex, digests: readonly string[], options: ReadOptions): Work<Map<string, number[]>>;
}

/** The values of one variable in a batch of rows. One that rows in a run share, such as a list, is there once. */
export interface Column {
  readonly values: Value[];
  /** How many rows have each value. Empty if each has one. */
  readonly repeats: number[];
}

/** A fragment, ready to be sent any number of times. */
export class PreparedFragment {
  readonly plan: Fragment;
  /** The plan as JSON, and a hash of that. */
  readonly encoded: Uint8Array;
  readonly id: string;
  /** It goes on to other shards than the one that it is sent to. */
  readonly dispatches: boolean;
  /** Those that it reads. Each has a value here if it stands for a literal. */
  readonly #parameters = new Map<string, Value | undefined>();
  /** The arguments by which it names analyzers. */
  readonly #analyzerNames: Expression[] = [];

  constructor(fragment: Fragment) {
    this.plan = fragment;
    const body = this.#withParameters(fragment.body as unknown as Value);
    this.encoded = new TextEncoder().encode(stringifyJson({ ...(fragment as unknown as ValueObject), body }));
    this.id = createHash("sha256").update(this.encoded).digest().toString("base64url", 0, ID_BYTES);
    this.dispatches = [...operatorsIn(fragment.body)].some((step) => step.kind === "remote" || isWalk(step));
  }

  /** Visits those that it reads. */
  eachParameter(run: Run, visit: (name: string, value: Value) => void): void {
    for (const [name, literal] of this.#parameters) visit(name, literal ?? attribute(run.parameters, name) ?? null);
    if (this.#analyzerNames.length > 0) visit(ANALYZERS_PARAMETER, this.#analyzersFor(run));
  }

  /**
   * The definitions travel with each call. So no plan holds one that has gone, and a DB server whose Plan lags uses the same
   * as the coordinator. A name that is known only from a row may be that of any.
   */
  #analyzersFor({ parameters, analyzers }: Run): ValueObject {
    const names = this.#analyzerNames.map((name) =>
      name.kind === "literal" ? name.value : name.kind === "parameter" ? attribute(parameters, name.name) : undefined,
    );
    return Object.fromEntries([...analyzers].filter(([name]) => names.includes(undefined) || names.includes(name)));
  }

  columnsOf(rows: readonly Row[], run: Run): Column[] {
    return this.plan.inputs.map((use) => {
      const [values, repeats]: [Value[], number[]] = [[], []];
      for (const [index, row] of rows.entries()) {
        if (index > 0 && row[use.variable] === rows[index - 1]?.[use.variable]) {
          (repeats[repeats.length - 1] as number)++;
        } else {
          values.push(project(row[use.variable] ?? null, use));
          repeats.push(1);
        }
      }
      run.memory.checkValue(values);
      return { values, repeats: values.length === rows.length ? [] : repeats };
    });
  }

  /**
   * Notes the parameters in part of the plan, and makes one of each large literal, which is then sent as a bound value
   * is. A plan is plain data, so this need not know its operators.
   */
  #withParameters(node: Value): Value {
    if (typeof node !== "object" || node === null) return node;
    if (Array.isArray(node)) return node.map((child) => this.#withParameters(child));
    if (node.kind === "parameter") this.#parameters.set(node.name as string, undefined);
    if (node.kind === "call" && findFunction(node.name as string)?.usesAnalyzer)
      this.#analyzerNames.push(...(node.args as Expression[]).slice(1).slice(-1));
    if (node.kind !== "literal")
      return Object.fromEntries(Object.entries(node).map(([name, child]) => [name, this.#withParameters(child)]));
    const { value = null } = node;
    if (weigh(value) < LARGE_LITERAL_BYTES) return node;
    // No bind parameter has such a name. It is of the value, so a name means the same in all of a query's fragments.
    const name = `#${createHash("sha256").update(stringifyJson(value)).digest("base64")}`;
    this.#parameters.set(name, value);
    return { kind: "parameter", name };
  }
}

/** The rows that `PreparedFragment.columnsOf` was given, as far as the fragment reads them. */
export function rowsOf({ inputs, width }: Fragment, columns: readonly Column[], count: number): Row[] {
  const [rows, blank]: [Row[], Row] = [[], emptyRow(width)];
  while (rows.length < count) rows.push(blank.slice());
  for (const [i, { values, repeats }] of columns.entries()) {
    const { variable } = inputs[i] as Use;
    let next = 0;
    for (const [index, value] of values.entries()) {
      for (let left = repeats[index] ?? 1; left > 0; left--) (rows[next++] as Row)[variable] = value;
    }
  }
  return rows;
}

/** A delivery, with the place in the batch of each row that it has. */
export interface Share extends Delivery {
  readonly inputs: readonly number[];
}

/** Deals a batch out, in the order of the shards. `routes` has the shards of each row. Without it, all rows go to all. */
export function dealOut(
  fragment: PreparedFragment,
  collection: CollectionRecord,
  batch: readonly Row[],
  routes: readonly Iterable<ShardRecord>[] | undefined,
): Share[] {
  if (batch.length === 0) return [];
  if (routes === undefined) {
    const inputs = batch.map((_, index) => index);
    return collection.shards.map((shard) => ({ fragment, collection, shard, rows: batch, inputs }));
  }
  const byShard = new Map<ShardRecord, number[]>();
  for (let index = 0; index < routes.length; index++)
    for (const shard of routes[index] ?? []) byShard.get(shard)?.push(index) ?? byShard.set(shard, [index]);
  const shares: Share[] = [];
  for (const [shard, inputs] of byShard) {
    const rows = inputs.length === batch.length ? batch : inputs.map((index) => batch[index] as Row);
    shares.push({ fragment, collection, shard, rows, inputs });
  }
  return shares.sort((a, b) => a.shard.firstHash - b.shard.firstHash);
}
