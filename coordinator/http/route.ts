import type { Runtime } from "../../common/runtime/runtime.ts";
import type { Access } from "../auth/access.ts";
import type { Authenticator } from "../auth/authenticator.ts";
import type { Cluster } from "../cluster.ts";
import type { Reply } from "./reply.ts";
import type { ApiRequest } from "./request.ts";

export const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"] as const;

export interface Endpoint {
  /** Checked before the body is read. There is no default, so a route cannot be left open by oversight. */
  readonly access: Access;
  handle(request: ApiRequest): Reply | Promise<Reply>;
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

/** What all requests to one coordinator share. */
export interface Api {
  readonly cluster: Cluster;
  readonly runtime: Runtime;
  /** Absent if authentication is off. */
  readonly authenticator: Authenticator | undefined;
  readonly settings: {
    readonly advertise: string;
    readonly agency: readonly string[];
    readonly defaultReplicationFactor: number;
  };
  isDraining(): boolean;
}
