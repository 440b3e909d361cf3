/** The stages that run a body of their own. */
import { LargeMap } from "../../common/large-map.ts";
import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { toBool } from "../casts.ts";
import { compileExpression } from "../compile/compile.ts";
import { type OperatorOf, operatorsIn } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { holdEntry, keyOf } from "./hashing.ts";
import type { Pipeline } from "./pipeline.ts";
import type { Run } from "./run.ts";
import {
  BATCH_ROWS,
  continued,
  eachBatch,
  eachRow,
  type Frame,
  isCutOff,
  type Produced,
  type Rows,
  type Stage,
} from "./stage.ts";
import { isWait, type Work } from "./work.ts";

const FIRST_ROWS = 10;
const COMFORTABLE_BYTES = 8 * MiB;

/** Runs for more outer rows at a time while the results are small, and for fewer when they are large. */
export function subqueryStage<R extends Run>(
  { variable, guard, body }: OperatorOf<"subquery">,
  pipeline: Pipeline<R>,
): Stage<R> {
  const isWanted = guard && compileExpression(guard);
  const writes = [...operatorsIn(body)].some(({ kind }) => kind === "modify" || kind === "upsert");
  return function* (input, { run }) {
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
          const results = yield* pipeline.results(run, wanted, memory);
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

export function hashJoinStage<R extends Run>(join: OperatorOf<"hashJoin">, build: Pipeline<R>): Stage<R> {
  const { variable } = join;
  const [buildKey, probeKey] = [compileExpression(join.buildKey), compileExpression(join.probeKey)];
  /** A table lasts as long as its run, since in a subquery this stage starts again for each batch of outer rows. */
  const tables = new WeakMap<R, LargeMap<Value[]>>();

  function* buildTable(run: R, seed: Row): Work {
    const table = new LargeMap<Value[]>();
    const add = (row: Row): boolean => {
      const key = keyOf(buildKey(row, run), run);
      const match = row[variable] as Value;
      const matches = table.get(key);
      if (matches === undefined) {
        holdEntry(run.memory, key);
        run.memory.holdValue([match]);
        table.set(key, [match]);
      } else {
        run.memory.holdValue(match);
        matches.push(match);
      }
      return false;
    };
    for (const batch of eachRow(build.rows(run, [seed]), run, add)) if (isWait(batch)) yield batch;
    tables.set(run, table);
  }

  function* afterBuilding(input: Rows, run: R): Rows {
    for (const batch of input) {
      if (!isWait(batch) && !tables.has(run)) yield* buildTable(run, batch[0] as Row);
      yield batch;
    }
  }

  function* probe(batch: Row[], frame: Frame<R>): Produced {
    const { run } = frame;
    for (const row of batch) {
      yield undefined;
      for (const match of tables.get(run)?.get(keyOf(probeKey(row, run), run)) ?? []) {
        if (isCutOff(row, frame)) break;
        yield continued(row, variable, match);
      }
    }
  }

  return (input, frame) => eachBatch(afterBuilding(input, frame.run), frame.run, (batch) => probe(batch, frame));
}
