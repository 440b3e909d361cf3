import { describePlan } from "../../../aql/explain/describe.ts";
import type { PlanDescription } from "../../../aql/explain/description.ts";
import { Facts } from "../../../aql/explain/facts.ts";
import { foreseenWarnings } from "../../../aql/explain/warnings.ts";
import { ArangoError } from "../../../common/errors.ts";
import type { CollectionId } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import type { Cluster } from "../../cluster.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { PreparedQuery } from "../../queries/prepared.ts";
import { DEFAULT_MAX_WARNINGS } from "../../queries/queries.ts";
import { optionsIn, queryRequestOf, statementIn } from "./options.ts";

export async function explain(request: ApiRequest): Promise<Reply> {
  const { cluster, runtime } = request.api;
  const body = new Options(request.text === "" ? request.object() : await request.largeObject());
  const statement = statementIn(body);
  const allPlans = optionsIn(body).boolean("allPlans");
  const beganAtMs = runtime.clock.monotonicMs();
  const prepared = await cluster.queries.prepare(queryRequestOf(request, statement), true);
  const executionTime = (runtime.clock.monotonicMs() - beganAtMs) / 1000;

  const { failOnWarning, maxWarnings = DEFAULT_MAX_WARNINGS, profiles } = statement.options;
  const warnings = foreseenWarnings(prepared.query).map(({ code, message }) => ({ code, message }));
  const [first] = warnings;
  if (failOnWarning && first) throw new ArangoError({ errorNum: first.code, code: 400, errorMessage: first.message });

  const plan = described(cluster, prepared, statement.parameters);
  // Only the cheapest plan is ever put together, and no rule is timed.
  const stats = {
    rulesExecuted: plan.rules.length,
    rulesSkipped: 0,
    plansCreated: 1,
    peakMemoryUsage: 0,
    executionTime,
  };
  return success({
    ...(allPlans ? { plans: [plan] } : { plan, cacheable: false }),
    warnings: warnings.slice(0, maxWarnings),
    stats: { ...stats, ...(profiles && { rules: {} }) },
  });
}

export function described({ statistics }: Cluster, prepared: PreparedQuery, parameters: ValueObject): PlanDescription {
  const current = { get: (id: CollectionId) => statistics.of(id).current };
  return describePlan(prepared.plan, new Facts(prepared.collections, current, parameters));
}
