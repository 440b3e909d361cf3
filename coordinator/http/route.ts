import { KiB } from "../../common/limits.ts";
import type { NoAnswer } from "../../proto/rpc/failure.ts";
import type { Access } from "../auth/access.ts";
import type { Priority } from "./admission.ts";
import type { Reply } from "./reply.ts";
import type { ApiRequest } from "./request.ts";

export const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"] as const;

export const ROUTER_OPTIONS = { ignoreTrailingSlash: true, maxParamLength: 16 * KiB } as const;

export interface Endpoint {
  /** Checked before the body is read. There is no default, so a route cannot be left open by oversight. */
  readonly access: Access;
  readonly forwarding?: Forwarding;
  /** How it fares under overload, if its body is small. */
  readonly priority?: Extract<Priority, "vital" | "light">;
  /** Its answer until the coordinator has joined the cluster, in place of 503. */
  readonly whileStarting?: Reply;
  handle(request: ApiRequest): Reply | Promise<Reply>;
}

/**
 * Makes a route run on the home of the id that a request names. `handle` must still expect ids that it does not know:
 * those that have expired, and those whose home has restarted or left.
 */
export interface Forwarding {
  /** One from `RoutableIds.newId`. Without one, the request is answered where it arrived. */
  idIn(request: ApiRequest): string | undefined;
  /** Answers for a home that does not. If the request may have reached it, not with 503, which drivers repeat. */
  whenAway(request: ApiRequest, id: string, silence: NoAnswer): Reply | Promise<Reply>;
}

export interface Route extends Endpoint {
  /** GET routes answer HEAD too. */
  readonly method: (typeof METHODS)[number];
  /** With `:name` for parameters. Every route is also served under `/_db/<database>`. */
  readonly path: string;
}

export function route(method: Route["method"], path: string, access: Access, handle: Route["handle"]): Route {
  return { method, path, access, handle };
}

export function forwarded(forwarding: Forwarding, routes: readonly Route[]): Route[] {
  return routes.map((each) => ({ ...each, forwarding }));
}

export function prioritized(priority: Route["priority"], routes: readonly Route[]): Route[] {
  return routes.map((each) => ({ ...each, priority }));
}
