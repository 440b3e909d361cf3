import { isVisible, requireStream, transactionNotFound } from "../../auth/transaction-access.ts";
import { gather } from "../../http/gather.ts";
import { failure, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Forwarding, forwarded, prioritized, type Route, route } from "../../http/route.ts";
import { begin } from "./begin.ts";
import { metricsOf, summaryOf } from "./describe.ts";
import { execute } from "./execute.ts";
import { history } from "./history.ts";
import { OUTCOME_ROUTES } from "./outcomes.ts";
import { idInPath, SAVEPOINT_ROUTES } from "./steps.ts";

const ONLY_AT_HOME: Forwarding = {
  idIn: idInPath,
  whenAway: (_request, id, silence) => failure(transactionNotFound(id, silence.message)),
};

export const TRANSACTION_ROUTES: readonly Route[] = [
  route("POST", "/_api/transaction/begin", "database:read", begin),
  ...prioritized("vital", OUTCOME_ROUTES),
  ...SAVEPOINT_ROUTES,
  ...forwarded(ONLY_AT_HOME, [route("GET", "/_api/transaction/:id/metrics", "database:read", metrics)]),
  route("GET", "/_api/transaction", "database:read", list),
  route("GET", "/_api/transaction/history", "database:read", history),
  route("POST", "/_api/transaction", "database:read", execute),
];

function metrics(request: ApiRequest): Reply {
  const stream = requireStream(request, idInPath(request), "oversee");
  return success({ result: { id: stream.id, status: stream.status, ...metricsOf(stream) } });
}

function list(request: ApiRequest): Promise<Reply> {
  const own = request.api.cluster.transactions
    .running()
    .filter((stream) => isVisible(request, stream))
    // ArangoDB calls it `state` here, and `status` everywhere else.
    .map((stream) => ({ ...summaryOf(stream, request.database.name), state: "running", status: "running" }));
  return gather(request, own, (parts) => ({ transactions: parts.flat() }));
}
