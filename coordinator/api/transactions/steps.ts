/** Requests that run inside a transaction: those that carry `x-arango-trx-id`, and savepoints. */
import { outcomeUnknown } from "../../../proto/refusals.ts";
import type { NoAnswer } from "../../../proto/rpc/failure.ts";
import { checkedId, requireStream, transactionNotFound } from "../../auth/transaction-access.ts";
import { Options } from "../../http/options.ts";
import { failure, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { forwarded, type Route, route } from "../../http/route.ts";

const MAX_NAME_LENGTH = 256;

/** For every route that uses `request.data`. Others ignore the header, and run outside the transaction. */
export function transactional(routes: readonly Route[]): Route[] {
  return forwarded({ idIn: (request) => request.transactionId, whenAway: unansweredStep }, routes);
}

export function idInPath(request: ApiRequest): string {
  return checkedId(request.param("id"));
}

export const SAVEPOINT_ROUTES: readonly Route[] = forwarded({ idIn: idInPath, whenAway: unansweredStep }, [
  route("POST", "/_api/transaction/:id/savepoint", "database:read", makeSavepoint),
  route("PUT", "/_api/transaction/:id/savepoint/:name", "database:read", rollBack),
]);

async function makeSavepoint(request: ApiRequest): Promise<Reply> {
  const stream = requireStream(request, idInPath(request), "use");
  const body = new Options(request.object());
  const name = body.string("name");
  if (!name || name.length > MAX_NAME_LENGTH) throw body.invalid("name", `1 to ${MAX_NAME_LENGTH} characters long`);
  await stream.savepoint(name);
  return success({ result: { id: stream.id, status: "running", savepoint: name } }, 201);
}

async function rollBack(request: ApiRequest): Promise<Reply> {
  const stream = requireStream(request, idInPath(request), "use");
  const name = request.param("name");
  await stream.rollBackTo(name);
  return success({ result: { id: stream.id, status: "running", savepoint: name } });
}

function unansweredStep(_request: ApiRequest, id: string, silence: NoAnswer): Reply {
  const why = silence.message;
  return failure(
    silence.maybeDelivered ? outcomeUnknown(`abort transaction ${id}, since ${why}`) : transactionNotFound(id, why),
  );
}
