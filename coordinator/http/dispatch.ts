/** The way of every request: who calls, whether they may, where it runs, the body, the route, and a reply whatever happens. */
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { ArangoError, refusal } from "../../common/errors.ts";
import { KiB, LIMIT_FLAGS } from "../../common/limits.ts";
import { SYSTEM_DATABASE } from "../../common/plan/records.ts";
import { RESTORE_HEADER } from "../../common/plan/restores.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { AsideRequest } from "../api/restore/aside-request.ts";
import { authorize, readsCollection } from "../auth/access.ts";
import type { Origin } from "../auth/password-logins.ts";
import { ANONYMOUS, type Caller, SUPERUSER } from "../auth/permissions.ts";
import { ownerOf } from "../auth/transaction-access.ts";
import { type Priority, SMALL_BODY_BYTES, type Ticket } from "./admission.ts";
import { type BodyLimit, hasBody, readBody } from "./body.ts";
import { refuseForeignPages } from "./browser-guard.ts";
import { connectionOf } from "./connection.ts";
import { forward, relayToNeighbour } from "./forward.ts";
import { shouldReadAgain } from "./overtaken.ts";
import { Query, type RawQuery } from "./query.ts";
import { failure, type Reply } from "./reply.ts";
import type { Api } from "./request.ts";
import { ApiRequest, type RequestHead } from "./request.ts";
import type { Endpoint } from "./route.ts";

export interface RoutedMessage {
  readonly raw: IncomingMessage;
  /** With its database prefix, which the router does not see. */
  readonly originalUrl: string;
  readonly params: RequestHead["params"];
  readonly query: RawQuery;
}

export const JOB_ID = "x-arango-async-id";

const DATABASE_PREFIX = /^\/_db\/([^/?]+)(?=\/)/;
const PUBLIC_BODY_BYTES = 64 * KiB;
const CHALLENGE = { "www-authenticate": 'Basic realm="Zutano", charset="UTF-8", Bearer realm="Zutano"' };

export function withoutDatabase(url: string): string {
  return url.replace(DATABASE_PREFIX, "");
}

/** Never rejects. */
export async function dispatch(api: Api, endpoint: Endpoint, message: RoutedMessage): Promise<Reply> {
  const { raw, params, originalUrl: url } = message;
  const { headers, method = "GET" } = raw;
  const connection = connectionOf(raw.socket);
  const forwardedFor = headers["x-forwarded-for"]?.toString();
  const origin = { address: connection.address, forwardedFor, connection: connection.identity };
  let ticket: Ticket | undefined;
  api.meter.methods.add(method);
  try {
    refuseForeignPages(api, headers);
    const asJob = jobModeIn(headers);
    // A job takes room here and belongs to somebody, so even a public route needs credentials to run as one.
    const identified = identify(
      api,
      endpoint.access === "public" && asJob === undefined,
      headers.authorization,
      origin,
    );
    const caller = identified instanceof Promise ? await identified : identified;
    const head = { method, url, databaseName: databaseNameIn(url), params, query: new Query(message.query), headers };
    const request = new (headers[RESTORE_HEADER] === undefined ? ApiRequest : AsideRequest)(api, caller, head, origin);
    // A job goes on without its client.
    if (asJob === undefined) request.cancelled = connection.closed;
    authorize(endpoint.access, request);
    // A neighbour does not learn the client's address, so a login must not get there and be throttled apart.
    if (request.isForwarded && endpoint.access !== "public") {
      const reply = await relayToNeighbour(request, raw);
      if (reply !== undefined) return reply;
    }
    api.queueTime.check(headers);

    const { forwarding } = endpoint;
    const id = forwarding?.idIn(request);
    const priority = priorityOf(endpoint, raw, id);
    const admitted = api.admission.admit(priority);
    ticket = admitted;
    const headBytes = largeHeadBytes(raw, url);
    api.admission.hold(admitted, headBytes);
    if (forwarding !== undefined && id !== undefined && !request.isForwarded) {
      const reply = await forward(request, raw, id, forwarding);
      if (reply !== undefined) return reply;
    }
    if (hasBody(raw)) {
      const hold = (bytes: number): void => api.admission.hold(admitted, headBytes + bytes);
      request.text = await readBody(raw, bodyLimit(api, endpoint), hold, api.runtime.clock);
    }
    const starting =
      priority === "ordinary" || priority === "begun"
        ? api.queueTime.firstTurn(priority === "ordinary" ? admitted : undefined)
        : api.runtime.clock.turns?.connections?.whenOver();
    if (starting !== undefined) await starting;
    // A client can take minutes over its body.
    if (request.refreshCaller()) authorize(endpoint.access, request);
    return asJob === undefined
      ? await handle(endpoint, request)
      : startJob(endpoint, request, asJob === "store", headBytes);
  } catch (error) {
    return replyTo(error, api, { method, url, headers });
  } finally {
    if (ticket !== undefined) api.admission.release(ticket);
  }
}

function handle(endpoint: Endpoint, request: ApiRequest): Reply | Promise<Reply> {
  return readsCollection(endpoint.access, request) ? read(endpoint, request) : endpoint.handle(request);
}

async function read(endpoint: Endpoint, request: ApiRequest): Promise<Reply> {
  for (;;) {
    const { revision } = request.plan;
    try {
      return await endpoint.handle(request);
    } catch (error) {
      if (!request.forgetCollection() || !(await shouldReadAgain(request, error, revision))) throw error;
      request.refreshCaller();
      authorize(endpoint.access, request);
    }
  }
}

/** `id` is that of the transaction, cursor, query or job that the request is about. */
function priorityOf({ priority }: Endpoint, { headers }: IncomingMessage, id: string | undefined): Priority {
  const isSmall =
    headers["transfer-encoding"] === undefined &&
    headers["content-encoding"] === undefined &&
    Number(headers["content-length"] ?? 0) <= SMALL_BODY_BYTES;
  if (priority === "vital" && isSmall) return priority;
  if (id !== undefined) return "begun";
  return priority !== undefined && isSmall ? priority : "ordinary";
}

/** A URL and headers may take a megabyte, and then count as a body does. */
function largeHeadBytes({ rawHeaders }: IncomingMessage, url: string): number {
  let bytes = url.length;
  for (const text of rawHeaders) bytes += text.length;
  return bytes > SMALL_BODY_BYTES ? bytes : 0;
}

function replyTo(
  error: unknown,
  api: Api,
  { method, url, headers }: Pick<RequestHead, "method" | "url" | "headers">,
): Reply {
  if (error instanceof ArangoError) {
    const challenges = error.code === 401 && headers["x-omit-www-authenticate"] === undefined;
    return failure(error, challenges ? CHALLENGE : undefined);
  }
  // A coordinator holds no state that a bug could have left in doubt, so it goes on serving.
  api.runtime.log.error({ err: error, method, url }, "a request met a bug");
  return failure(refusal("INTERNAL", "internal error; the coordinator's log has the details"));
}

function jobModeIn(headers: IncomingHttpHeaders): "true" | "store" | undefined {
  const mode = headers["x-arango-async"];
  if (mode === undefined || mode === "false") return undefined;
  if (mode === "true" || mode === "store") return mode;
  throw refusal("HTTP_BAD_PARAMETER", "the header x-arango-async must be true, store or false");
}

function startJob(endpoint: Endpoint, request: ApiRequest, keepsReply: boolean, headBytes: number): Reply {
  const run = async (cancelled: AbortSignal): Promise<Reply> => {
    request.cancelled = cancelled;
    try {
      // The client has its answer before the work begins.
      await nextTurn(request.api.runtime.clock);
      if (request.refreshCaller()) authorize(endpoint.access, request);
      return await handle(endpoint, request);
    } catch (error) {
      return replyTo(error, request.api, request);
    }
  };
  const id = request.api.jobs.start({
    ...ownerOf(request.caller),
    database: request.databaseName,
    keepsReply,
    requestBytes: headBytes + request.text.length,
    run,
  });
  request.api.meter.jobs++;
  return { status: 202, headers: keepsReply ? { [JOB_ID]: id } : undefined };
}

function identify(
  api: Api,
  isPublic: boolean,
  authorization: string | undefined,
  origin: Origin,
): Caller | Promise<Caller> {
  if (api.authenticator === undefined) return SUPERUSER;
  return isPublic ? ANONYMOUS : api.authenticator.identify(authorization, origin);
}

function bodyLimit(api: Api, endpoint: Endpoint): BodyLimit {
  if (endpoint.access === "public") return { bytes: PUBLIC_BODY_BYTES, source: "the limit before logging in" };
  return { bytes: api.cluster.limits.bodyBytes, source: LIMIT_FLAGS.bodyBytes };
}

export function databaseNameIn(url: string): string {
  const encoded = DATABASE_PREFIX.exec(url)?.[1];
  if (encoded === undefined) return SYSTEM_DATABASE;
  try {
    return decodeURIComponent(encoded);
  } catch (cause) {
    throw refusal("HTTP_BAD_PARAMETER", "the database name in the URL is not properly encoded", { cause });
  }
}
