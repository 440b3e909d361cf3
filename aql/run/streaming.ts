/** The stages that pass rows on as they come. */

import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { fromDouble, toBool, toNumber } from "../casts.ts";
import { compileExpression } from "../compile/compile.ts";
import { compileEarlyTest } from "../compile/muted.ts";
import { endsOfRange } from "../compile/walk.ts";
import { weigh } from "../functions/cost.ts";
import type { OperatorOf, Window } from "../plan/operators.ts";
import type { Expression, Row } from "../query.ts";
import type { Run } from "./run.ts";
import { continued, eachBatch, eachRow, type Frame, isCutOff, type Produced, type Stage, scopeOf } from "./stage.ts";
import { isWait } from "./work.ts";

/** A row may carry a large value for long, so the latest that the expression has built counts as held. */
function compileHeld(expression: Expression): (row: Row, run: Run) => Value {
  const evaluate = compileExpression(expression);
  return (row, run) => {
    const { spentBytes } = run;
    const value = evaluate(row, run);
    const builtBytes = run.spentBytes - spentBytes;
    if (builtBytes > MiB) run.kept("run").charge(evaluate, Math.min(builtBytes, weigh(value)));
    return value;
  };
}

export function letStage({ variable, value }: OperatorOf<"let">): Stage {
  const evaluate = compileHeld(value);
  return (input, { run }) =>
    eachRow(input, run, (row) => {
      row[variable] = evaluate(row, run);
      return true;
    });
}

export function filterStage({ condition, isEarly }: OperatorOf<"filter">): Stage {
  const evaluate = isEarly ? compileEarlyTest(condition) : compileExpression(condition);
  return (input, { run }) =>
    eachRow(input, run, (row) => {
      const passes = toBool(evaluate(row, run));
      if (!passes) run.statistics.filtered++;
      return passes;
    });
}

export function forArrayStage({ variable, array }: OperatorOf<"forArray">): Stage {
  const elementsOf = compileElements(array);
  function* rowsFor(batch: Row[], frame: Frame): Produced {
    for (const row of batch) {
      yield undefined;
      if (isCutOff(row, frame)) continue;
      for (const element of elementsOf(row, frame.run)) {
        yield continued(row, variable, element);
        if (isCutOff(row, frame)) break;
      }
    }
  }
  return (input, frame) => eachBatch(input, frame.run, (batch) => rowsFor(batch, frame));
}

/** A range is counted through, never built. */
function compileElements(array: Expression): (row: Row, run: Run) => Iterable<Value> {
  const ends = endsOfRange(array)?.map(compileExpression);
  if (ends !== undefined) {
    return function* (row, run) {
      const [first = 0, last = 0] = ends.map((end) => Math.trunc(toNumber(end(row, run))) + 0);
      const step = first <= last ? 1 : -1;
      for (let index = 0; index <= Math.abs(last - first); index++) yield fromDouble(first + index * step);
    };
  }
  const evaluate = compileHeld(array);
  return (row, run) => {
    const value = evaluate(row, run);
    if (Array.isArray(value)) return value;
    const type =
      value === null ? "null" : ({ boolean: "bool", bigint: "number" }[typeof value as string] ?? typeof value);
    throw refusal(
      "QUERY_ARRAY_EXPECTED",
      `collection or array expected as operand to FOR loop; you provided a value of type '${type}'`,
    );
  };
}

/** Gives the numbers of the first row in the window, and of the first after it. */
export function compileWindow({ offset, count }: Window): (run: Run) => { start: number; end: number } {
  const [offsetOf, countOf] = [compileExpression(offset), compileExpression(count)];
  const checked = (value: Value): number => {
    if ((typeof value === "number" || typeof value === "bigint") && value >= 0) return Math.trunc(Number(value));
    throw refusal("QUERY_NUMBER_OUT_OF_RANGE", "LIMIT value is not a number or out of range");
  };
  return (run) => {
    const start = checked(offsetOf([], run) ?? 0);
    return { start, end: start + checked(countOf([], run) ?? Number.POSITIVE_INFINITY) };
  };
}

export function limitStage(limit: OperatorOf<"limit">): Stage {
  const windowOf = compileWindow(limit);
  return function* (input, frame) {
    const { start, end } = windowOf(frame.run);
    const first = limit.partial ? 0 : start;
    // What comes before the first loop must still be set, so even this does not skip the input.
    if (end === start && !limit.drains) frame.cutoff.scope = frame.seeds.length - 1;
    let scope = -1;
    let seen = 0;
    for (const batch of input) {
      if (isWait(batch)) {
        yield batch;
        continue;
      }
      const kept = batch.filter((row) => {
        if (scopeOf(row, frame) !== scope) seen = 0;
        scope = scopeOf(row, frame);
        if (++seen >= end && !limit.drains) frame.cutoff.scope = Math.max(frame.cutoff.scope, scope);
        return seen > first && seen <= end;
      });
      if (kept.length > 0) yield kept;
      if (frame.cutoff.scope === frame.seeds.length - 1) return;
    }
  };
}

export function countStage({ given }: OperatorOf<"countRows">): Stage {
  return function* (input, { run }) {
    for (const batch of input) {
      if (!isWait(batch))
        run.statistics.fullCount += given === undefined ? batch.length : Number(batch[0]?.[given] ?? 0);
      yield batch;
    }
  };
}
