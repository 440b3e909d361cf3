import { prioritized, type Route } from "../../http/route.ts";
import { DISTRIBUTION_ROUTES } from "./distribution.ts";
import { HEALTH_ROUTES } from "./health.ts";
import { INVENTORY_ROUTES } from "./inventory.ts";
import { JOB_ROUTES } from "./jobs.ts";
import { MAINTENANCE_ROUTES } from "./maintenance.ts";
import { MOVE_ROUTES } from "./moves.ts";
import { NODE_ROUTES } from "./nodes.ts";
import { REBALANCE_ROUTES } from "./rebalance.ts";
import { RESHARD_ROUTES } from "./reshard.ts";
import { MEMBERSHIP_ROUTES } from "./servers.ts";
import { SUMMARY_ROUTES } from "./summary.ts";
import { USAGE_ROUTES } from "./usage.ts";
import { VERIFY_ROUTES } from "./verify.ts";

export const CLUSTER_ROUTES: readonly Route[] = [
  ...prioritized("vital", HEALTH_ROUTES),
  ...DISTRIBUTION_ROUTES,
  ...INVENTORY_ROUTES,
  ...NODE_ROUTES,
  ...SUMMARY_ROUTES,
  ...USAGE_ROUTES,
  ...MEMBERSHIP_ROUTES,
  ...MAINTENANCE_ROUTES,
  ...MOVE_ROUTES,
  ...REBALANCE_ROUTES,
  ...RESHARD_ROUTES,
  ...JOB_ROUTES,
  ...VERIFY_ROUTES,
];
