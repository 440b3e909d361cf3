/** WINDOW, which holds the rows of a scope in memory until it has seen them all. */
import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import type { OperatorOf } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { windowValues } from "../window.ts";
import { byScope, holdRow } from "./scopes.ts";
import type { Produced, Stage } from "./stage.ts";

function* rowsFrom<T>(items: Iterable<T>, rowOf: (item: T) => Row): Produced {
  for (const item of items) yield rowOf(item);
}

export function windowStage({ frame: shape, aggregates }: OperatorOf<"window">): Stage {
  const rangeOf = shape.kind === "range" ? compileExpression(shape.value) : undefined;
  const argumentsOf = aggregates.map(({ argument }) => compileExpression(argument));
  const names = aggregates.map(({ name }) => name);
  return (input, frame) =>
    byScope(input, frame, (memory) => {
      const { run } = frame;
      const rows: Row[] = [];
      const ranges: Value[] = [];
      const args: Value[][] = [];
      return {
        add(row): undefined {
          holdRow(memory, row, rows.at(-1));
          rows.push(row);
          ranges.push(rangeOf?.(row, run) ?? null);
          args.push(argumentsOf.map((evaluate) => evaluate(row, run)));
          memory.holdValue(args.at(-1) as Value[]);
        },
        finish() {
          let index = 0;
          return rowsFrom(windowValues(shape, names, ranges, args, run), (results) => {
            const row = (rows[index++] as Row).slice();
            for (const [i, { variable }] of aggregates.entries()) row[variable] = results[i] as Value;
            return row;
          });
        },
      };
    });
}
