import { RULES } from "../../../aql/plan/planning.ts";
import { describeParsed } from "../../../aql/syntax/describe.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { transactional } from "../transactions/steps.ts";
import { CURSOR_ROUTES } from "./cursors.ts";
import { explain } from "./explain.ts";
import { queryTextIn } from "./options.ts";
import { PLAN_CACHE_ROUTES } from "./plan-cache.ts";
import { RESULTS_CACHE_ROUTES } from "./results-cache.ts";
import { TRACKING_ROUTES } from "./tracking.ts";

const RULE_FLAGS = {
  hidden: false,
  clusterOnly: false,
  canBeDisabled: true,
  canCreateAdditionalPlans: false,
  disabledByDefault: false,
  enterpriseOnly: false,
};

export const QUERY_ROUTES: readonly Route[] = [
  ...CURSOR_ROUTES,
  ...transactional([route("POST", "/_api/explain", "database:read", explain)]),
  route("POST", "/_api/query", "database:read", parse),
  route("GET", "/_api/query/rules", "database:read", listRules),
  ...TRACKING_ROUTES,
  ...PLAN_CACHE_ROUTES,
  ...RESULTS_CACHE_ROUTES,
];

function parse(request: ApiRequest): Reply {
  const tree = request.api.cluster.queries.cache.parse(queryTextIn(new Options(request.object())));
  return success({ parsed: true, ...describeParsed(tree), warnings: [] });
}

function listRules(): Reply {
  const rules = Object.entries(RULES).map(([name, description]) => ({ name, description, flags: RULE_FLAGS }));
  return json(200, rules);
}
