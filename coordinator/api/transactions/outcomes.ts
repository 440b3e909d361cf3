/**
 * Committing a transaction, aborting it, and asking what became of it.
 *
 * Its coordinator answers while it can. After that the shards do, since a commit leaves a decision in one of them.
 */
import { DECISIONS_KEPT_MS } from "../../../common/timing.ts";
import { outcomeUnknown } from "../../../proto/refusals.ts";
import type { NoAnswer } from "../../../proto/rpc/failure.ts";
import {
  checkMayStillWrite,
  checkPurpose,
  findStream,
  mayOversee,
  transactionNotFound,
} from "../../auth/transaction-access.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { alreadyCommitted, type StreamTransaction } from "../../transactions/stream-transaction.ts";
import { progressOf } from "./describe.ts";
import { idInPath } from "./steps.ts";

type Verb = "get" | "commit" | "abort";

export const OUTCOME_ROUTES: readonly Route[] = [
  outcomeRoute("GET", "get", get),
  outcomeRoute("PUT", "commit", commit),
  outcomeRoute("DELETE", "abort", abort),
];

function outcomeRoute(
  method: Route["method"],
  verb: Verb,
  atHome: (stream: StreamTransaction, request: ApiRequest) => Promise<Reply>,
): Route {
  const handle = (request: ApiRequest): Promise<Reply> => {
    const id = idInPath(request);
    const stream = findStream(request, id, verb === "commit" ? "use" : "oversee");
    return stream === undefined ? fromRecord(verb, request, id) : atHome(stream, request);
  };
  return {
    ...route(method, "/_api/transaction/:id", "database:read", handle),
    forwarding: { idIn: idInPath, whenAway: (request, id, silence) => fromRecord(verb, request, id, silence) },
  };
}

async function get(stream: StreamTransaction): Promise<Reply> {
  const status = await stream.settledStatus();
  const state = { running: status === "running", writing: stream.metrics.collectionsWritten.length > 0 };
  return success({ result: { id: stream.id, status, ...progressOf(stream), state } });
}

async function commit(stream: StreamTransaction, request: ApiRequest): Promise<Reply> {
  const body = new Options(request.optionalObject());
  if (stream.isOpen) checkMayStillWrite(stream, request.caller, request);
  await stream.commit(body.boolean("waitForSync") ?? request.query.flag("waitForSync"));
  return success({ result: { id: stream.id, status: "committed" } });
}

async function abort(stream: StreamTransaction): Promise<Reply> {
  await stream.abort();
  return success({ result: { id: stream.id, status: "aborted" } });
}

async function fromRecord(verb: Verb, request: ApiRequest, id: string, silence?: NoAnswer): Promise<Reply> {
  const { api, caller, database } = request;
  const committer = await api.cluster.transactions.committerOf(database.id, id);
  if (committer !== undefined && mayOversee(caller, { user: committer })) {
    if (verb === "abort") throw alreadyCommitted(id);
    if (verb === "commit") checkPurpose(caller, { user: committer }, "use");
    return success({ result: { id, status: "committed" } });
  }
  const why = silence?.message ?? "no coordinator knows it";
  // A coordinator that has only stalled would still carry out the commit that we have just sent it.
  if (verb === "commit" && silence?.maybeDelivered) throw outcomeUnknown(`${why}, and no commit is on record yet`);
  const record = `no commit of yours by that id is on record from the last ${DECISIONS_KEPT_MS / 60_000} minutes`;
  throw transactionNotFound(id, `${why}, and ${record}`);
}
