/** Answers for requests that match no route. A client should be able to tell its own mistake from a gap of ours. */
import { notImplemented, refusal } from "../../common/errors.ts";
import { failure } from "../http/reply.ts";
import { type Endpoint, METHODS } from "../http/route.ts";
import { ROUTES } from "./routes.ts";

/** The parts of ArangoDB's API that we lack, each with the paths under which it lives. */
const UNBUILT: Readonly<Record<string, RegExp>> = {
  "geo indexes": /^\/_api\/simple\/(near|within|within-rectangle)\/?$/,
  "index caches and internals": /^\/_api\/index\/(sync-caches|selectivity)\/?$/,
  "upkeep of one collection's files": /^\/_api\/collection\/[^/]+\/(compact|recalculateCount|rotate)\/?$/,
  Foxx: /^\/_api\/(foxx(\/(commit|_local(\/.*)?))?|upload)\/?$/,
  "ArangoDB's web interface, in place of which there is ours at /": /^\/_admin\/aardvark(\/|$)/,
  "tasks and batches": /^\/_api\/(tasks|batch)(\/|$)/,
  "routes that ArangoDB has since removed": /^\/_api\/(control_pregel|pregel|traversal|export)(\/|$)/,
  "ArangoDB's own replication protocol, in place of which there is /_api/changes":
    /^\/_api\/(replication|wal|dump|log|log-internal|document-state)(\/|$)|^\/_admin\/wal(\/|$)/,
  "the agency's HTTP API": /^\/_api\/agency(_priv)?(\/|$)/,
  "cluster statistics and internals":
    /^\/_admin\/cluster\/(shardStatistics|uniqId)\/?$|^\/_admin\/(cluster[A-Z]\w+|actions|supervisionState|repair)(\/|$)|^\/_api\/(cluster\/|(aql|query\/registry)(\/|$))/,
  "hot backups": /^\/_admin\/backup\/(create|download)\/?$/,
  monitoring:
    /^\/_admin\/(log|usage-metrics|statistics\/\w+|activities|async-registry|system-report|telemetrics)(\/|$)/,
  "server administration": /^\/_admin\/(auth|database|debug|execute|server|shutdown)(\/|$)/,
  "settings and figures of the TTL thread": /^\/_api\/ttl\/(properties|statistics)\/?$/,
  "storage engine statistics": /^\/_api\/engine\/stats\/?$/,
  "licence keys": /^\/_admin\/license\/?$/,
  "users' settings": /^\/_api\/user\/[^/]+\/config(\/|$)/,
  "renewing a session": /^\/_open\/auth\/renew\/?$/,
};

export function fallbackFor(method: string, path: string, allowed: readonly string[]): Endpoint {
  if (method === "OPTIONS") {
    return { access: "public", handle: () => ({ status: 200, headers: { allow: METHODS.join(", ") } }) };
  }
  return {
    access: "database:read",
    handle() {
      const meant = routeLackingParameter(method, path);
      if (meant !== undefined) return failure(refusal("HTTP_BAD_PARAMETER", `expecting ${method} ${meant}`));
      const [feature] = Object.entries(UNBUILT).find(([, paths]) => paths.test(path)) ?? [];
      if (feature !== undefined) return failure(notImplemented(`${feature} (${method} ${path})`));
      if (allowed.length > 0) {
        return failure(refusal("HTTP_METHOD_NOT_ALLOWED", "method not supported"), { allow: allowed.join(", ") });
      }
      return failure(refusal("HTTP_NOT_FOUND", `unknown path '${path}'`));
    },
  };
}

/** The route, if any, of which `path` gives all that comes before a parameter. */
function routeLackingParameter(method: string, path: string): string | undefined {
  const given = path.replace(/\/$/, "").split("/");
  const meant = ROUTES.find((route) => {
    const segments = route.path.split("/");
    const fits = given.every((segment, index) => segments[index] === segment || segments[index]?.startsWith(":"));
    return route.method === method && fits && segments[given.length]?.startsWith(":");
  });
  return meant?.path.replaceAll(/:(\w+)/g, "<$1>");
}
