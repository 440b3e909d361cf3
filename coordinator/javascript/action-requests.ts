/**
 * Answers the requests of one action with the coordinator's own routes, without a socket.
 *
 * Invariant: each runs as the caller, in the caller's database, and inside the action's transaction. The action supplies
 * none of the three, so it cannot choose others.
 */
import { maxHeaderSize } from "node:http";
import { ArangoError, refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS } from "../../common/limits.ts";
import { authorize } from "../auth/access.ts";
import type { Caller } from "../auth/permissions.ts";
import { tooLarge } from "../http/body.ts";
import { databaseNameIn, withoutDatabase } from "../http/dispatch.ts";
import { Query } from "../http/query.ts";
import { failure, type Reply } from "../http/reply.ts";
import { ApiRequest } from "../http/request.ts";
import type { StreamTransaction } from "../transactions/stream-transaction.ts";
import { type AllowedRoutes, disallowed } from "./allowed-routes.ts";
import type { ActionReply, ActionRequest } from "./messages.ts";
import type { Surroundings } from "./thread.ts";

const PASSED_ON = ["if-match", "if-none-match"];

export class ActionRequests implements Surroundings {
  readonly #routes: AllowedRoutes;
  readonly #outer: ApiRequest;
  readonly #stream: StreamTransaction;
  #underWay: AbortController | undefined;

  constructor(routes: AllowedRoutes, outer: ApiRequest, stream: StreamTransaction) {
    this.#routes = routes;
    this.#outer = outer;
    this.#stream = stream;
  }

  /** With the grants that the user has now. */
  get caller(): Caller {
    this.#outer.refreshCaller();
    return this.#outer.caller;
  }

  /** Rejects only for a bug, which the action must not get to catch. */
  async answer(request: ActionRequest): Promise<ActionReply> {
    const { status, headers, body } = await this.#handle(request).catch((error: unknown) => {
      if (error instanceof ArangoError) return failure(error);
      throw error;
    });
    if (body === undefined || request.method === "HEAD") return { status, headers: { ...headers }, body: "" };
    return { status, headers: { "content-type": "application/json; charset=utf-8", ...headers }, body };
  }

  write(text: string): void {
    const { id, terms } = this.#stream;
    this.#outer.api.runtime.log.info(
      { topic: "v8", transaction: id, user: terms.user, text },
      "a JavaScript transaction printed",
    );
  }

  /** Ends the query that the action was waiting for, and the cursors that it left open. */
  close(): void {
    this.#underWay?.abort();
    this.#outer.api.cursors.closeAll(this.#stream.id);
  }

  async #handle({ method, path: url, headers, body = "" }: ActionRequest): Promise<Reply> {
    const { api, databaseName } = this.#outer;
    const { bodyBytes } = api.cluster.limits;
    const { id } = this.#stream;
    if (method.length + url.length > maxHeaderSize) {
      throw refusal("HTTP_BAD_PARAMETER", `the URL is longer than ${maxHeaderSize} bytes`, { code: 431 });
    }
    if (Buffer.byteLength(body) > bodyBytes) throw tooLarge({ bytes: bodyBytes, source: LIMIT_FLAGS.bodyBytes });
    const path = withoutDatabase(url);
    if (path !== url && databaseNameIn(url) !== databaseName) throw disallowed("using another database");
    if ((headers["x-arango-trx-id"] ?? id) !== id) throw disallowed("using another transaction");
    if ((headers["x-arango-async"] ?? "false") !== "false") throw disallowed("starting a job");

    const { route, params, query } = this.#routes.find(method, path);
    const request = new ApiRequest(api, this.caller, {
      method,
      url,
      databaseName,
      params,
      query: new Query(query),
      headers: { ...Object.fromEntries(PASSED_ON.map((name) => [name, headers[name]])), "x-arango-trx-id": id },
    });
    this.#underWay = new AbortController();
    request.cancelled = this.#underWay.signal;
    request.action = this.#stream;
    request.text = body;
    authorize(route.access, request);
    return route.handle(request);
  }
}
