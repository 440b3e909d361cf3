/**
 * Takes an analysed query to its plan.
 *
 *   1. logical/      rewrites the statements by rules that need no statistics
 *   2. optimizer/    chooses indexes, the order of joins and their methods, by one cost model
 *   3. distribute/   makes operators, and moves what it can into fragments for the DB servers
 *   4. projections   cuts what each operator passes on down to the attributes that are read
 */
import { distribute } from "../distribute/distribute.ts";
import { rewrite } from "../logical/rules.ts";
import type { Statements } from "../logical/statements.ts";
import { START } from "../optimizer/cost.ts";
import type { Estimator } from "../optimizer/estimator.ts";
import { Optimizer, type Setting } from "../optimizer/optimize.ts";
import type { Query } from "../query.ts";
import { planModification } from "./modifications.ts";
import type { Body, QueryPlan } from "./operators.ts";
import { Planning, type PlanOptions, type Schema } from "./planning.ts";
import { withProjections } from "./projections.ts";

export function planQuery(query: Query, schema: Schema, options: PlanOptions, estimator: Estimator): QueryPlan {
  const planning = new Planning(query, schema, options.rules, estimator);
  const optimizer: Optimizer = new Optimizer(planning, (write, flow) =>
    planModification(planning, write, (statements, readsOwnWrites) => planBody(statements, { flow, readsOwnWrites })),
  );
  const planBody = (statements: Statements, setting: Setting): Body =>
    distribute(planning, optimizer.optimize(rewrite(statements, planning), setting).body, setting);

  // It is the query's own last limit, and not one that a rule has taken out of a subquery.
  const counted = options.fullCount ? query.statements.findLast(({ kind }) => kind === "limit") : undefined;
  const setting = { flow: () => START, isOnce: true, counted };
  const optimized = optimizer.optimize(rewrite(query.statements, planning), setting);
  const body = withProjections(planning, distribute(planning, optimized.body, setting));
  const { variableNames, applied, reads } = planning;
  return { body, variableNames, rules: [...applied], reads, rowsRead: optimized.reading().read };
}
