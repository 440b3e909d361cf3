import { prioritized, type Route } from "../http/route.ts";
import { ABSENT_ROUTES } from "./absent.ts";
import { ANALYZER_ROUTES } from "./analyzers.ts";
import { CHANGE_ROUTES } from "./changes/routes.ts";
import { CLUSTER_ROUTES } from "./cluster/routes.ts";
import { COLLECTION_CONTENT_ROUTES } from "./collections/contents.ts";
import { COLLECTION_ROUTES } from "./collections/lifecycle.ts";
import { DATABASE_ROUTES } from "./databases.ts";
import { IMPORT_ROUTES } from "./documents/import.ts";
import { DOCUMENT_ROUTES } from "./documents/routes.ts";
import { FUNCTION_ROUTES } from "./functions.ts";
import { GRAPH_ROUTES } from "./graphs/definitions.ts";
import { EDGE_ROUTES } from "./graphs/edges.ts";
import { GRAPH_ELEMENT_ROUTES } from "./graphs/elements.ts";
import { INDEX_ROUTES } from "./indexes/routes.ts";
import { JOB_ROUTES } from "./jobs/routes.ts";
import { QUERY_ROUTES } from "./queries/routes.ts";
import { REPLICATION_ROUTES } from "./replication/routes.ts";
import { RESTORE_ROUTES } from "./restore/routes.ts";
import { DEPLOYMENT_ROUTES } from "./server/deployment.ts";
import { ECHO_ROUTES } from "./server/echo.ts";
import { LOG_ROUTES } from "./server/logs.ts";
import { METRICS_ROUTES } from "./server/metrics.ts";
import { SETTINGS_ROUTES } from "./server/settings.ts";
import { STATISTICS_ROUTES } from "./server/statistics.ts";
import { SERVER_ROUTES } from "./server/status.ts";
import { SIMPLE_ROUTES } from "./simple/routes.ts";
import { TRANSACTION_ROUTES } from "./transactions/routes.ts";
import { transactional } from "./transactions/steps.ts";
import { UI_ROUTES } from "./ui.ts";
import { GRANT_ROUTES } from "./users/grants.ts";
import { TOKEN_ROUTES } from "./users/tokens.ts";
import { USER_ROUTES } from "./users/users.ts";
import { VIEW_ROUTES } from "./views.ts";

/** Everything that a coordinator serves. */
export const ROUTES: readonly Route[] = [
  ...COLLECTION_ROUTES,
  ...INDEX_ROUTES,
  ...VIEW_ROUTES,
  ...transactional([...prioritized("light", DOCUMENT_ROUTES), ...IMPORT_ROUTES, ...COLLECTION_CONTENT_ROUTES]),
  ...GRAPH_ROUTES,
  ...transactional([...GRAPH_ELEMENT_ROUTES, ...EDGE_ROUTES]),
  ...TRANSACTION_ROUTES,
  ...QUERY_ROUTES,
  ...FUNCTION_ROUTES,
  ...ANALYZER_ROUTES,
  ...SIMPLE_ROUTES,
  ...JOB_ROUTES,
  ...DATABASE_ROUTES,
  ...USER_ROUTES,
  ...GRANT_ROUTES,
  ...TOKEN_ROUTES,
  ...prioritized("vital", [...SERVER_ROUTES, ...METRICS_ROUTES, ...STATISTICS_ROUTES]),
  ...LOG_ROUTES,
  ...ECHO_ROUTES,
  ...DEPLOYMENT_ROUTES,
  ...SETTINGS_ROUTES,
  ...CLUSTER_ROUTES,
  ...RESTORE_ROUTES,
  ...CHANGE_ROUTES,
  ...REPLICATION_ROUTES,
  ...ABSENT_ROUTES,
  ...UI_ROUTES,
];
