/** The stage of a subquery. */
import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { toBool } from "../casts.ts";
import { compileExpression } from "../compile/compile.ts";
import { type OperatorOf, operatorsIn } from "../plan/operators.ts";
import type { Run } from "./run.ts";
import { BATCH_ROWS, type NestedBody, type Stage } from "./stage.ts";
import { isWait } from "./work.ts";

const FIRST_ROWS = 10;
const COMFORTABLE_BYTES = 8 * MiB;

/** Runs for more outer rows at a time while the results are small, and for fewer when they are large. */
export function subqueryStage<R extends Run>(
  { variable, guard, body }: OperatorOf<"subquery">,
  pipeline: NestedBody<R>,
): Stage<R> {
  const isWanted = guard && compileExpression(guard);
  const writes = [...operatorsIn(body)].some(({ kind }) => kind === "modify" || kind === "upsert");
  return function* (input, { run, group }) {
    const memory = run.memory.share();
    let size = writes ? BATCH_ROWS : FIRST_ROWS;
    try {
      for (const batch of input) {
        if (isWait(batch)) {
          yield batch;
          continue;
        }
        while (batch.length > 0) {
          const rows = batch.splice(0, size);
          for (const row of rows) row[variable] = [];
          const wanted = isWanted ? rows.filter((row) => toBool(isWanted(row, run))) : rows;
          const results = yield* pipeline.results(run, wanted, memory, group);
          for (const [index, row] of wanted.entries()) row[variable] = results[index] as Value[];
          const fitting = Math.floor((rows.length * COMFORTABLE_BYTES) / (memory.used + 1));
          size = Math.max(1, Math.min(fitting, size * 10, BATCH_ROWS));
          yield rows;
          memory.release();
        }
      }
    } finally {
      memory.release();
    }
  };
}
