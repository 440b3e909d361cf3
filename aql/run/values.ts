import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import type { Values } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import type { Run } from "./run.ts";

/** What a condition compares with, for one row. `x IN y` is false if y is no array, so that gives no values. */
export function compileValues({ expression, isList, areIds }: Values): (row: Row, run: Run) => readonly Value[] {
  const evaluate = compileExpression(expression);
  return (row, run) => {
    const value = evaluate(row, run);
    const values = !isList ? [value] : Array.isArray(value) ? value : [];
    return areIds ? values.flatMap((id) => (typeof id === "string" ? id.slice(id.indexOf("/") + 1) : [])) : values;
  };
}
