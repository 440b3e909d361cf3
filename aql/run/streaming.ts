/** The stages that pass rows on as they come. */

import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { toBool } from "../casts.ts";
import { compileExpression } from "../compile/compile.ts";
import { compileElements, compileWindow } from "../compile/loops.ts";
import { compileEarlyTest } from "../compile/muted.ts";
import { weigh } from "../functions/cost.ts";
import type { OperatorOf } from "../plan/operators.ts";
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
  const elementsOf = compileElements(array, compileHeld);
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
