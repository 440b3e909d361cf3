/**
 * Lets any coordinator accept any id. A request about something that lives on another coordinator is passed on to it
 * unread, and the reply is passed back, both as streams. If the client hangs up, so do we, and the home stops its query.
 */
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { refusal } from "../../common/errors.ts";
import type { ServerRecord } from "../../common/plan/records.ts";
import { NoAnswer } from "../../proto/rpc/failure.ts";
import { hasBody } from "./body.ts";
import type { Reply } from "./reply.ts";
import type { ApiRequest } from "./request.ts";
import type { Forwarding } from "./route.ts";
import { FORWARDED, MISDIRECTED } from "./siblings.ts";

/** These describe one connection. `Host` and `Origin` have been checked here, and would mean something else there. */
const NOT_PASSED_ON = new Set(["connection", "keep-alive", "upgrade", "te", "expect", "host", "origin"]);
/** HTTP/2 forbids it in a reply, and HTTP/1.1 adds it where it is needed. */
const FRAMING = "transfer-encoding";

/** Gives no reply if the request is for this coordinator to answer: its id is ours, or its home is no more. */
export async function forward(
  request: ApiRequest,
  message: IncomingMessage,
  id: string,
  forwarding: Forwarding,
): Promise<Reply | undefined> {
  const home = await request.api.cluster.ids.coordinatorOf(id);
  if (home === undefined) return undefined;
  return passOn(request, message, home, (silence) => forwarding.whenAway(request, id, silence));
}

/**
 * Takes a forwarded request the last step, to the process at this address that it is meant for. Gives no reply if that
 * is this one. The sender learns of a failure as it would without the detour, so it can tell whether the request ran.
 */
export async function relayToNeighbour(request: ApiRequest, message: IncomingMessage): Promise<Reply | undefined> {
  const { cluster, siblings } = request.api;
  const meant = Number(request.headers[FORWARDED]);
  if (Number.isNaN(meant) || meant === cluster.self.incarnation) return undefined;
  const neighbour = await cluster.ids.coordinatorWith(meant);
  if (neighbour === undefined || !siblings.isNeighbour(neighbour)) return { status: MISDIRECTED };
  return passOn(request, message, neighbour, ({ maybeDelivered }) => {
    if (maybeDelivered) message.socket.destroy(new Error("the neighbour did not answer"));
    return { status: MISDIRECTED };
  });
}

async function passOn(
  request: ApiRequest,
  message: IncomingMessage,
  to: ServerRecord,
  whenAway: (silence: NoAnswer) => Reply | Promise<Reply>,
): Promise<Reply> {
  try {
    const response = await request.api.siblings.send(to, {
      method: message.method ?? "GET",
      path: request.url,
      headers: endToEnd(message.headers),
      body: hasBody(message) ? message : undefined,
      cancelled: request.cancelled,
    });
    const { [FRAMING]: _, ...headers } = endToEnd(response.headers);
    return { status: response.statusCode ?? 500, headers, relayed: response };
  } catch (error) {
    if (!(error instanceof NoAnswer)) throw error;
    if (request.cancelled?.aborted) throw refusal("REQUEST_CANCELED", "the client has hung up");
    return whenAway(error);
  }
}

function endToEnd(headers: IncomingHttpHeaders): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !NOT_PASSED_ON.has(name) && !name.startsWith(":"));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
