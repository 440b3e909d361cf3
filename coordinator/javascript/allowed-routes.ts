/**
 * The routes that an action may call. Any other is closed to it, and so is a new one until it is listed here.
 *
 * A route belongs here if it reads or writes documents through the request's transaction, or only describes the schema.
 */
import createRouter, { type HTTPMethod } from "find-my-way";
import { type ArangoError, invariant, refusal } from "../../common/errors.ts";
import type { RawQuery } from "../http/query.ts";
import type { RequestHead } from "../http/request.ts";
import { ROUTER_OPTIONS, type Route } from "../http/route.ts";

const under = (prefix: string, methods: string, names: readonly string[]): [string, string][] =>
  names.map((name) => [`${prefix}/${name}`, methods]);

const ALLOWED: ReadonlyMap<string, string> = new Map([
  ["/_api/document", "POST"],
  ["/_api/document/:collection", "POST PUT PATCH DELETE"],
  ["/_api/document/:collection/:key", "GET PUT PATCH DELETE"],
  ["/_api/import", "POST"],
  ["/_api/edges/:collection", "GET"],

  ["/_api/cursor", "POST"],
  ["/_api/cursor/:id", "POST PUT DELETE"],
  ["/_api/cursor/:id/:batch", "POST"],
  ["/_api/explain", "POST"],
  ["/_api/query", "POST"],
  ...under("/_api/simple", "PUT", ["all", "all-keys", "any", "first", "last", "range", "fulltext"]),
  ...under("/_api/simple", "PUT", ["by-example", "first-example", "lookup-by-keys", "remove-by-keys"]),
  ...under("/_api/simple", "PUT", ["remove-by-example", "replace-by-example", "update-by-example"]),

  ["/_api/collection", "GET"],
  ["/_api/collection/:collection", "GET"],
  ...under("/_api/collection/:collection", "GET", ["count", "figures", "revision", "checksum", "properties", "shards"]),
  ...under("/_api/collection/:collection", "PUT", ["truncate", "responsibleShard"]),
  ["/_api/index", "GET"],
  ["/_api/index/:collection/:index", "GET"],
  ["/_api/view", "GET"],
  ...under("/_api/view", "GET", [":view", ":view/properties"]),

  ["/_api/gharial", "GET"],
  ["/_api/gharial/:graph", "GET"],
  ...under("/_api/gharial/:graph", "GET", ["vertex", "edge"]),
  ...under("/_api/gharial/:graph", "POST", ["vertex/:collection", "edge/:collection"]),
  ...under("/_api/gharial/:graph", "GET PUT PATCH DELETE", ["vertex/:collection/:key", "edge/:collection/:key"]),

  ["/_api/analyzer", "GET"],
  ["/_api/analyzer/:name", "GET"],

  ["/_api/database/current", "GET"],
  ["/_api/version", "GET"],
  ["/_api/engine", "GET"],
]);

export interface Match {
  readonly route: Route;
  readonly params: RequestHead["params"];
  readonly query: RawQuery;
}

export class AllowedRoutes {
  /** It knows the closed routes too, so that a path means the same here as on the coordinator's port. */
  readonly #router = createRouter(ROUTER_OPTIONS);
  readonly #allowed = new Set<Route>();

  constructor(routes: readonly Route[]) {
    for (const route of routes) this.#router.on(route.method, route.path, () => {}, route);
    for (const [path, methods] of ALLOWED) {
      for (const method of methods.split(" ")) {
        const route = routes.find((each) => each.method === method && each.path === path);
        invariant(route !== undefined, `the route ${method} ${path} exists`);
        this.#allowed.add(route);
      }
    }
  }

  /** `url` has no database prefix. */
  find(method: string, url: string): Match {
    const found = this.#router.find((method === "HEAD" ? "GET" : method) as HTTPMethod, url);
    if (found === null || !this.#allowed.has(found.store)) throw closed(method, url);
    return { route: found.store, params: found.params, query: found.searchParams };
  }
}

function closed(method: string, url: string): ArangoError {
  const [path = ""] = url.split("?", 1);
  if (method === "POST" && /^\/_api\/transaction(\/begin)?\/?$/.test(path)) {
    return refusal("TRANSACTION_NESTED", "nested transactions detected");
  }
  return disallowed(`${method} ${path}`);
}

export function disallowed(what: string): ArangoError {
  return refusal("TRANSACTION_DISALLOWED_OPERATION", `disallowed operation inside transaction: ${what}`);
}
