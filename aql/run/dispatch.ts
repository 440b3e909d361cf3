/** How a run has a fragment run on shards. The coordinator and the DB servers each do it in their own way. */
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { assign, attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Fragment } from "../plan/fragment.ts";
import { isWalk, operatorsIn } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { emptyRow } from "./pipeline.ts";
import type { Run } from "./run.ts";
import { project } from "./stage.ts";

/** The rows of a fragment on one shard. Each is the number of its input row, and then the outputs. */
export interface RowStream {
  readonly hasEnded: boolean;
  /** Some rows, or `undefined` at the end. */
  next(): Promise<Value[][] | undefined>;
  close(): void;
}

export interface Delivery {
  readonly errand: Errand;
  readonly collection: CollectionRecord;
  readonly shard: ShardRecord;
  readonly rows: readonly Row[];
}

export interface DispatchOptions {
  /** The one that the messages are counted for. */
  readonly operator: number;
  /** The size of each stream's first reply. Later ones grow. */
  readonly firstRows: number;
  readonly readsOwnWrites?: boolean;
}

export interface DispatchingRun extends Run {
  readonly plan: Plan;
  collection(id: CollectionId): CollectionRecord;
  /** For a name that is found in the data. It throws if the user may not read that collection. */
  collectionNamed(name: string): CollectionRecord | undefined;
  /** One stream for each delivery, all at the run's snapshot. The caller closes them. */
  dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Promise<RowStream[]>;
}

/** A fragment, ready to be sent any number of times. */
export class Errand {
  readonly fragment: Fragment;
  /** The fragment as JSON. */
  readonly encoded: Uint8Array;
  /** It goes on to other shards than the one that it is sent to. */
  readonly dispatches: boolean;
  readonly #parameterNames: readonly string[];

  constructor(fragment: Fragment) {
    this.fragment = fragment;
    this.encoded = new TextEncoder().encode(stringifyJson(fragment as unknown as Value));
    this.dispatches = [...operatorsIn(fragment.body)].some((step) => step.kind === "remote" || isWalk(step));
    this.#parameterNames = [...parametersIn(fragment.body as unknown as Value, new Set())];
  }

  /** With only the parameters that it reads. */
  encodeSettings({ settings }: Run): string {
    const parameters: ValueObject = {};
    for (const name of this.#parameterNames) assign(parameters, name, attribute(settings.parameters, name) ?? null);
    return stringifyJson({ ...settings, parameters });
  }

  /** A value that all the rows share, such as a list made before the loop, is sent once. */
  encodeInputs(rows: readonly Row[], run: Run): string {
    const columns = this.fragment.inputs.map((use) => {
      const isShared = rows.every((row) => row[use.variable] === rows[0]?.[use.variable]);
      return (isShared ? rows.slice(0, 1) : rows).map((row) => project(row[use.variable] ?? null, use));
    });
    run.memory.checkValue(columns);
    return stringifyJson(columns);
  }
}

/** The rows that `Errand.encodeInputs` was given, as far as the fragment reads them. */
export function decodeInputs({ inputs, width }: Fragment, text: string, count: number): Row[] {
  const columns = parseJson(text) as Value[][];
  const rows: Row[] = [];
  for (let index = 0; index < count; index++) {
    const row = emptyRow(width);
    for (const [i, { variable }] of inputs.entries()) row[variable] = columns[i]?.[index % columns[i].length] ?? null;
    rows.push(row);
  }
  return rows;
}

/** A delivery, with the place in the batch of each row that it has. */
export interface Share extends Delivery {
  readonly inputs: readonly number[];
}

/** Deals a batch out to the shards that each row is for, in the order of the shards. */
export function dealOut(
  errand: Errand,
  collection: CollectionRecord,
  batch: readonly Row[],
  shardsFor: (row: Row, index: number) => Iterable<ShardRecord>,
): Share[] {
  const byShard = new Map<ShardRecord, number[]>();
  for (const [index, row] of batch.entries()) {
    for (const shard of shardsFor(row, index)) byShard.get(shard)?.push(index) ?? byShard.set(shard, [index]);
  }
  return [...byShard]
    .sort(([a], [b]) => a.firstHash - b.firstHash)
    .map(([shard, inputs]) => {
      const rows = inputs.length === batch.length ? batch : inputs.map((index) => batch[index] as Row);
      return { errand, collection, shard, rows, inputs };
    });
}

/** A plan is plain data, so this need not know its operators. */
function parametersIn(node: Value | undefined, names: Set<string>): Set<string> {
  if (isObject(node) && node.kind === "parameter") return names.add(node.name as string);
  if (typeof node !== "object" || node === null || (isObject(node) && node.kind === "literal")) return names;
  for (const child of Object.values(node)) parametersIn(child, names);
  return names;
}
