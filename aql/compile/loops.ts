/** The operands of FOR and LIMIT. */
import { refusal } from "../../common/errors.ts";
import type { Value } from "../../common/values/value.ts";
import { fromDouble, toNumber } from "../casts.ts";
import type { Context } from "../context.ts";
import type { Expression, Row, StatementOf } from "../query.ts";
import { compileExpression } from "./compile.ts";
import { endsOfRange } from "./walk.ts";

/** A range is counted through, never built. */
export function compileElements<Run extends Context>(
  array: Expression,
  compile: (array: Expression) => (row: Row, run: Run) => Value,
): (row: Row, run: Run) => Iterable<Value> {
  const ends = endsOfRange(array)?.map(compileExpression);
  if (ends !== undefined) {
    return function* (row, run) {
      const [first = 0, last = 0] = ends.map((end) => Math.trunc(toNumber(end(row, run))) + 0);
      const step = first <= last ? 1 : -1;
      for (let index = 0; index <= Math.abs(last - first); index++) yield fromDouble(first + index * step);
    };
  }
  const evaluate = compile(array);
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
export function compileWindow({
  offset,
  count,
}: Omit<StatementOf<"limit">, "kind">): (run: Context) => { start: number; end: number } {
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
