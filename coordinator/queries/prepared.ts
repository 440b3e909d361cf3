/** A query that is planned, and compiled to the stages that run it on the coordinator. */
import { needsDatabase } from "../../aql/compile/walk.ts";
import type { Operator, QueryPlan } from "../../aql/plan/operators.ts";
import { graphStage } from "../../aql/run/graphs/stage.ts";
import { Pipeline } from "../../aql/run/pipeline.ts";
import { remoteStage } from "../../aql/run/remote.ts";
import { prepareSearchStage } from "../../aql/run/search.ts";
import { databaseLetStage } from "./database-access.ts";
import { modifyStage } from "./modify.ts";
import { PlannedQuery } from "./planned.ts";
import type { StatementRun } from "./statement-run.ts";
import { upsertStage } from "./upsert.ts";

export class PreparedQuery extends PlannedQuery {
  readonly pipeline = compile(this.plan);
}

function compile({ body, passingBody, variableNames }: QueryPlan): Pipeline<StatementRun> {
  const stageOf = (operator: Operator) => {
    if (operator.kind === "remote") return remoteStage(operator, variableNames.length);
    if (operator.kind === "traversal" || operator.kind === "paths") return graphStage(operator, variableNames.length);
    if (operator.kind === "prepareSearch") return prepareSearchStage(operator);
    if (operator.kind === "modify") return modifyStage(operator);
    if (operator.kind === "upsert") return upsertStage(operator, pipelineOf);
    return operator.kind === "let" && needsDatabase(operator.value) ? databaseLetStage(operator) : undefined;
  };
  const pipelineOf = (nested: QueryPlan["body"]): Pipeline<StatementRun> => new Pipeline(nested, stageOf);
  return pipelineOf(passingBody ?? body);
}
