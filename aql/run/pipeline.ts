import type { GroupId } from "../../common/plan/records.ts";
import type { Value } from "../../common/values/value.ts";
import { compileWindow } from "../compile/loops.ts";
import { WeighedList } from "../functions/cost.ts";
import type { Body, Operator, OperatorOf } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { collectStage, distinctStage } from "./collect.ts";
import { hashJoinStage } from "./hash-join.ts";
import type { Memory } from "./memory.ts";
import { subqueryStage } from "./nested.ts";
import type { Run } from "./run.ts";
import { sortStage } from "./sort.ts";
import { continued, type Frame, type Rows, type Stage } from "./stage.ts";
import { countStage, filterStage, forArrayStage, letStage, limitStage } from "./streaming.ts";
import { windowStage } from "./window-stage.ts";
import { isWait, type Work } from "./work.ts";

type SiteKind =
  | "prepareSearch"
  | "searchStatistics"
  | "highlight"
  | "scan"
  | "remote"
  | "modify"
  | "upsert"
  | "let"
  | "traversal"
  | "paths";

type WindowOf = ReturnType<typeof compileWindow>;

/** The stages that reach data, which differ between the coordinator and a DB server. */
export type SiteStages<R extends Run> = (operator: OperatorOf<SiteKind>) => Stage<R> | undefined;

/** A body, compiled once and run any number of times. */
export class Pipeline<R extends Run> {
  readonly #body: Body;
  readonly #stages: readonly Stage<R>[];
  /** For each stage, the window of the limit that can stop it early. */
  readonly #windows: readonly (WindowOf | undefined)[];

  constructor(body: Body, siteStages: SiteStages<R>) {
    this.#body = body;
    this.#stages = body.operators.map((operator) => stageOf(operator, siteStages));
    this.#windows = windowsAhead(body.operators);
  }

  /** Runs it for each outer row. The rows that come out carry that row's number in the body's `scope`. */
  rows(run: R, outer: readonly Row[], group?: GroupId): Rows {
    const { scope, operators } = this.#body;
    const seeds = outer.map((row, index) => continued(row, scope, index));
    let frame: Frame<R> = { run, scope, seeds, cutoff: { scope: -1 }, wanted: undefined, group };
    let rows: Rows = [seeds.slice()];
    for (let index = 0; index < operators.length; index++) {
      const { id, kind } = operators[index] as Operator;
      const windowOf = this.#windows[index];
      if (windowOf !== this.#windows[index - 1]) frame = { ...frame, wanted: windowOf?.(run).end };
      rows = (this.#stages[index] as Stage<R>)(rows, frame);
      if (run.settings.profiles) rows = profiled(rows, run, id);
      if (kind === "limit") frame = { ...frame, cutoff: { scope: -1 } };
    }
    return rows;
  }

  /** What it returns for each outer row. */
  *results(run: R, outer: readonly Row[], memory: Memory, group?: GroupId): Work<Value[][]> {
    const { scope, result } = this.#body;
    const results = outer.map(() => new WeighedList());
    if (outer.length === 0) return [];
    for (const batch of this.rows(run, outer, group)) {
      if (isWait(batch)) {
        yield batch;
        continue;
      }
      if (result === undefined) continue;
      for (const row of batch) memory.hold((results[row[scope] as number] as WeighedList).push(row[result] ?? null));
    }
    return results.map((list) => list.finish());
  }
}

export function emptyRow(width: number): Row {
  return new Array<Value>(width).fill(null);
}

/** A sort or a grouping takes all its input, whatever comes after it. */
function windowsAhead(operators: readonly Operator[]): (WindowOf | undefined)[] {
  let ahead: WindowOf | undefined;
  const windows = operators.toReversed().map((operator) => {
    if (operator.kind === "limit") ahead = operator.drains ? undefined : compileWindow(operator);
    if (operator.kind === "sort" || operator.kind === "collect") ahead = undefined;
    return ahead;
  });
  return windows.reverse();
}

function stageOf<R extends Run>(operator: Operator, siteStages: SiteStages<R>): Stage<R> {
  switch (operator.kind) {
    case "let":
      return siteStages(operator) ?? letStage(operator);
    case "filter":
      return filterStage(operator);
    case "forArray":
      return forArrayStage(operator);
    case "limit":
      return limitStage(operator);
    case "countRows":
      return countStage(operator);
    case "distinct":
      return distinctStage(operator);
    case "sort":
      return sortStage(operator);
    case "collect":
      return collectStage(operator);
    case "window":
      return windowStage(operator);
    case "subquery":
      return subqueryStage(operator, new Pipeline(operator.body, siteStages));
    case "hashJoin":
      return hashJoinStage(operator, new Pipeline(operator.build, siteStages));
    default: {
      const stage = siteStages(operator);
      if (stage === undefined) throw new Error(`a ${operator.kind} operator cannot run on this server`);
      return stage;
    }
  }
}

function* profiled(input: Rows, run: Run, id: number): Rows {
  let sinceMs = run.monotonicMs();
  for (const batch of input) {
    if (isWait(batch)) {
      yield batch;
      continue;
    }
    run.addProfile(id, { calls: 1, items: batch.length, runtimeMs: run.monotonicMs() - sinceMs });
    yield batch;
    sinceMs = run.monotonicMs();
  }
  run.addProfile(id, { calls: 1, runtimeMs: run.monotonicMs() - sinceMs });
}
