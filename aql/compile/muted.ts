/**
 * Evaluates part of a filter ahead of its place: as the key of an index or a hash table, or to drop rows early.
 *
 * Invariant: this raises no warning. The rows may never reach the filter, and under `failOnWarning` a query would then
 * fail only because it was optimized. The filter itself stays in the plan, and warns for the rows that do reach it.
 */
import { ERRORS } from "../../common/error-numbers.ts";
import { ArangoError } from "../../common/errors.ts";
import { toBool } from "../casts.ts";
import type { Context } from "../context.ts";
import { isQuiet } from "../logical/expressions.ts";
import type { Expression } from "../query.ts";
import { compileExpression, type Evaluator } from "./compile.ts";

export function compileKey(expression: Expression, compile = compileExpression): Evaluator {
  const evaluate = compile(expression);
  return isQuiet(expression) ? evaluate : (row, context) => evaluate(row, muted(context, ignore));
}

/** Passes the rows for which the condition warns or fails, so that the filter can report them. */
export function compileEarlyTest(condition: Expression): Evaluator {
  const evaluate = compileExpression(condition);
  if (isQuiet(condition)) return evaluate;
  return (row, context) => {
    let hasWarned = false;
    const onWarning = (): void => {
      hasWarned = true;
    };
    try {
      return toBool(evaluate(row, muted(context, onWarning))) || hasWarned;
    } catch (error) {
      if (error instanceof ArangoError && error.errorNum !== ERRORS.QUERY_KILLED.errorNum) return true;
      throw error;
    }
  };
}

function ignore(): void {}

function muted(context: Context, warn: () => void): Context {
  return {
    parameters: context.parameters,
    warn,
    spend: (bytes) => context.spend(bytes),
    kept: context.kept?.bind(context),
    analyzer: context.analyzer?.bind(context),
    nowMs: () => context.nowMs(),
    random: () => context.random(),
    uuid: () => context.uuid(),
  };
}
