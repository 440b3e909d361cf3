/**
 * Lets any coordinator accept any id. A request about something that lives on another coordinator is passed on to it
 * unread, and the reply is passed back, both as streams. If the client hangs up, so do we, and the home stops its query.
 */
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { refusal } from "../../common/errors.ts";
import { NoAnswer } from "../../proto/rpc/failure.ts";
import { hasBody } from "./body.ts";
import type { Reply } from "./reply.ts";
import type { ApiRequest } from "./request.ts";
import type { Forwarding } from "./route.ts";

/** These describe one connection. `Host` and `Origin` have been checked here, and would mean something else there. */
const NOT_PASSED_ON = new Set(["connection", "keep-alive", "upgrade", "te", "expect", "host", "origin"]);

/** Gives no reply if the request is for this coordinator to answer: its id is ours, or its home is no more. */
export async function forward(
  request: ApiRequest,
  message: IncomingMessage,
  id: string,
  forwarding: Forwarding,
): Promise<Reply | undefined> {
  const { cluster, siblings } = request.api;
  const home = await cluster.ids.coordinatorOf(id);
  if (home === undefined) return undefined;
  try {
    const response = await siblings.send(home, {
      method: message.method ?? "GET",
      path: request.url,
      headers: endToEnd(message.headers),
      body: hasBody(message) ? message : undefined,
      cancelled: request.cancelled,
    });
    return { status: response.statusCode ?? 500, headers: endToEnd(response.headers), relayed: response };
  } catch (error) {
    if (!(error instanceof NoAnswer)) throw error;
    if (request.cancelled?.aborted) throw refusal("REQUEST_CANCELED", "the client has hung up");
    return forwarding.whenAway(request, id, error);
  }
}

function endToEnd(headers: IncomingHttpHeaders): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !NOT_PASSED_ON.has(name));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
