/**
 * A stage is an operator made ready to run: it pulls batches of rows from the one before it, so nothing runs ahead.
 * Between batches come the [waits](work.ts) of the stages before it, which it passes on.
 *
 * No stage makes a generator function while it runs. V8 gives each its own prototype, which takes microseconds, and
 * then has to look up `next` afresh in every loop that the generator passes through.
 */
import type { GroupId } from "../../common/plan/records.ts";
import { assign, attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Use } from "../plan/operators.ts";
import type { Row, Variable } from "../query.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";
import { isWait, type Wait, type Work } from "./work.ts";

export const BATCH_ROWS = 1000;

/** A batch belongs to the stage that receives it, which may change its rows. */
export type Rows = Iterable<Row[] | Wait>;

/** One run of a body. */
export interface Frame<R extends Run = Run> {
  readonly run: R;
  readonly scope: Variable;
  /** The row that each scope starts with. What is set before the first loop is set in these. */
  readonly seeds: readonly Row[];
  /** The next limit wants no more rows of this scope, nor of those before it. Loops look here, to stop early. */
  readonly cutoff: { scope: number };
  /** How many rows of each scope could satisfy that limit. Absent if nothing is gained by passing a few on early. */
  readonly wanted: number | undefined;
  /** The group that its scans read. Absent on a coordinator. */
  readonly group?: GroupId;
}

export type Stage<R extends Run = Run> = (input: Rows, frame: Frame<R>) => Rows;

/** A compiled body, as the stage that runs it for its own rows sees it. */
export interface NestedBody<R extends Run> {
  rows(run: R, outer: readonly Row[], group: GroupId | undefined): Rows;
  results(run: R, outer: readonly Row[], memory: Memory, group: GroupId | undefined): Work<Value[][]>;
}

export function scopeOf(row: Row, frame: Frame): number {
  return row[frame.scope] as number;
}

export function isCutOff(row: Row, frame: Frame): boolean {
  return scopeOf(row, frame) <= frame.cutoff.scope;
}

export function continued(row: Row, variable: Variable, value: Value): Row {
  const next = row.slice();
  next[variable] = value;
  return next;
}

export function project(value: Value, { attributes }: Use): Value {
  if (attributes === undefined || !isObject(value)) return value;
  const projection: ValueObject = {};
  for (const name of attributes) {
    const member = attribute(value, name);
    if (member !== undefined) assign(projection, name, member);
  }
  return projection;
}

const GONE: Row = [];

/** Passes on the rows that `keeps`, which may also change them. */
export function* eachRow(input: Rows, run: Run, keeps: (row: Row) => boolean): Rows {
  for (const batch of input) {
    if (isWait(batch)) {
      yield batch;
      continue;
    }
    let kept: Row[] = [];
    for (let i = 0; i < batch.length; i++) {
      const row = batch[i] as Row;
      // If each row gains something large, they must not all be alive at once.
      batch[i] = GONE;
      if (keeps(row)) kept.push(row);
      if (!run.isDue()) continue;
      if (kept.length > 0) yield kept;
      kept = [];
      yield run.pause();
    }
    if (kept.length > 0) yield kept;
  }
}

/** Stands among the rows of a loop to say that what came so far should be passed on now. */
export const FLUSH = Symbol("flush");

/** What may stand among rows. `undefined` is a moment of work that gave none. */
export type Moment = undefined | typeof FLUSH | Wait;

export type Produced = Iterable<Row | Moment>;

/** Passes on the rows that `produce` makes of each batch, in batches of their own. */
export function* eachBatch(input: Rows, run: Run, produce: (batch: Row[]) => Produced): Rows {
  for (const taken of input) {
    if (isWait(taken)) {
      yield taken;
      continue;
    }
    let batch: Row[] = [];
    for (const row of produce(taken)) {
      if (Array.isArray(row)) batch.push(row);
      else if (row !== undefined && row !== FLUSH) yield row;
      const isDue = run.isDue();
      if (batch.length > 0 && (isDue || row === FLUSH || batch.length >= BATCH_ROWS)) {
        yield batch;
        batch = [];
      }
      if (isDue) yield run.pause();
    }
    if (batch.length > 0) yield batch;
  }
}
