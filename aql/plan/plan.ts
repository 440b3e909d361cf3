import { rewrite } from "../logical/rules.ts";
import type { Estimator } from "../optimizer/estimator.ts";
import type { Query } from "../query.ts";
import { buildOnCoordinator } from "./builder.ts";
import type { QueryPlan } from "./operators.ts";
import { Planning, type PlanOptions, type Schema } from "./planning.ts";
import { withProjections } from "./projections.ts";

export function planQuery(query: Query, schema: Schema, options: PlanOptions, estimator: Estimator): QueryPlan {
  const planning = new Planning(query, schema, options.rules, estimator);
  const statements = rewrite(query.statements, planning);
  const counted = options.fullCount ? query.statements.findLast(({ kind }) => kind === "limit") : undefined;
  const body = withProjections(planning, buildOnCoordinator(planning, statements, { runs: 1, counted }));
  return { body, variableNames: planning.variableNames, rules: [...planning.applied] };
}
