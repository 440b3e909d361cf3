/**
 * Takes an analysed query to its plan.
 *
 *   1. logical/      rewrites the statements by rules that need no statistics
 *   2. optimizer/    chooses indexes, the order of joins and their methods, by one cost model
 *   3. distribute/   makes operators, and moves what it can into fragments for the DB servers
 *   4. projections   cuts what each operator passes on down to the attributes that are read
 */
import { distribute } from "../distribute/distribute.ts";
import { searchHintedIndexes } from "../logical/hinted-filters.ts";
import { rewrite } from "../logical/rules.ts";
import type { Statements } from "../logical/statements.ts";
import { storedFullCount } from "../optimizer/aggregates.ts";
import { START } from "../optimizer/cost.ts";
import type { Estimator } from "../optimizer/estimator.ts";
import { type BodySetting, Optimizer } from "../optimizer/optimize.ts";
import type { Expression, Query } from "../query.ts";
import { planModification } from "./modifications.ts";
import type { Body, QueryPlan, Step } from "./operators.ts";
import { passingResultsOn } from "./pass-through.ts";
import { Planning, type PlanOptions, type Schema } from "./planning.ts";
import { withProjections } from "./projections.ts";

export function planQuery(query: Query, schema: Schema, options: PlanOptions, estimator: Estimator): QueryPlan {
  const planning = new Planning(query, schema, options.rules, estimator);
  const optimizer: Optimizer = new Optimizer(planning, (write, flow) =>
    planModification(planning, write, (statements, readsOwnWrites) => planBody(statements, { flow, readsOwnWrites })),
  );
  const planBody = (statements: Statements, setting: BodySetting): Body =>
    distribute(planning, optimizer.optimize(rewrite(statements, planning), setting).body, setting);

  // It is the query's own last limit, and not one that a rule has taken out of a subquery.
  const limit = options.fullCount ? query.statements.findLast((statement) => statement.kind === "limit") : undefined;
  const statements = rewrite(
    searchHintedIndexes(query.statements, (name) => planning.collection(name)),
    planning,
  );
  const fullCount = limit && storedFullCount(planning, statements, limit);
  const setting = { flow: () => START, isOnce: true, counted: fullCount === undefined ? limit : undefined };
  const optimized = optimizer.optimize(statements, setting);
  const placed = distribute(planning, optimized.body, setting);
  const distributed = fullCount ? withFullCount(planning, placed, fullCount) : placed;
  const body = withProjections(planning, distributed);
  const { variableNames, applied, reads } = planning;
  const rules = [...applied];
  const passing = planning.allows("reduce-extraction-to-projection") && passingResultsOn(planning, distributed);
  const passingBody = passing ? withProjections(planning, passing) : undefined;
  return { body, passingBody, variableNames, rules, reads, rowsRead: optimized.reading().read };
}

function withFullCount(planning: Planning, body: Body, value: Expression): Body {
  const variable = planning.newVariable();
  const steps: Step[] = [
    { kind: "let", variable, value },
    { kind: "countRows", given: variable },
  ];
  return { ...body, operators: [...steps.map((step) => planning.operator(step)), ...body.operators] };
}
