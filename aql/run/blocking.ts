/** SORT and WINDOW, which hold the rows of a scope until they have seen them all. */
import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { OperatorOf, Use } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { windowValues } from "../window.ts";
import type { Memory } from "./memory.ts";
import { byScope } from "./scopes.ts";
import { compareKeys, Sorter } from "./sorter.ts";
import { type Produced, project, type Stage } from "./stage.ts";
import { compileWindow } from "./streaming.ts";

const ROW_BYTES = 96;

function* rowsFrom<T>(items: Iterable<T>, rowOf: (item: T) => Row): Produced {
  for (const item of items) yield rowOf(item);
}

/** A value that the row before had too, such as one set before the loop, is counted once. */
function holdRow(memory: Memory, row: Row, before: Row | undefined): void {
  memory.hold(ROW_BYTES + 8 * row.length);
  for (let i = 0; i < row.length; i++) if (row[i] !== null && row[i] !== before?.[i]) memory.holdValue(row[i] as Value);
}

export function sortStage({ keys, top, keep }: OperatorOf<"sort">): Stage {
  const evaluators = keys.map(({ value }) => compileExpression(value));
  const compare = compareKeys(keys.map(({ descending }) => descending));
  const windowOf = top && compileWindow(top);
  const kept = new Map<number, Use>(keep.map((use) => [use.variable, use]));
  /** The sort keys, then the row. */
  type Item = Value[];
  const rowOf = (item: Item): Row => item[keys.length] as Row;

  return (input, frame) =>
    byScope(input, frame, (memory) => {
      const { run } = frame;
      const sorter = new Sorter<Item>(compare, windowOf?.(run).end);
      let before: Row | undefined;
      const hold = (item: Item): void => {
        for (let i = 0; i < keys.length; i++) memory.holdValue(item[i] as Value);
        holdRow(memory, rowOf(item), before);
        before = rowOf(item);
      };
      return {
        add(row) {
          const item = evaluators.map((evaluate) => evaluate(row, run));
          for (const key of item) if (typeof key === "object" && key !== null) spendOnWalk(run, key);
          if (!sorter.admits(item)) return;
          for (let i = 0; i < row.length; i++) {
            const use = kept.get(i);
            if (i !== frame.scope) row[i] = use === undefined ? null : project(row[i] as Value, use);
          }
          item.push(row);
          hold(item);
          const left = sorter.add(item);
          if (left === undefined) return;
          memory.release();
          before = undefined;
          left.forEach(hold);
        },
        finish: () => rowsFrom(sorter.sorted(), rowOf),
      };
    });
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
        add(row) {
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
