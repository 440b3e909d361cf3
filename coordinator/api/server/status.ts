/** What a coordinator says about itself. */
import { hostname } from "node:os";
import { refusal } from "../../../common/errors.ts";
import type { Plan } from "../../../common/plan/plan.ts";
import { ARANGODB_VERSION, VERSION } from "../../../common/version.ts";
import { INDEX_KINDS } from "../../../indexes/registry.ts";
import { requireSystemDatabase } from "../../auth/access.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { METHODS, type Route, route } from "../../http/route.ts";
import { endpointOf } from "../cluster/health.ts";

const ROLE = "COORDINATOR";

/** Drivers choose what to send by these, so they describe the API. Zutano's own version is given beside them. */
export const PRODUCT = { server: "arango", license: "community", version: ARANGODB_VERSION };

/** A restart would not help a coordinator that waits for the agency, or one that is finishing its work. */
const LIVE = success({});

export const SERVER_ROUTES: readonly Route[] = [
  route("GET", "/_admin/server/availability", "public", availability),
  { ...route("GET", "/_admin/server/live", "public", () => LIVE), whileStarting: LIVE },
  // ArangoDB answers these under any method, and clients rely on that.
  ...METHODS.flatMap((method) => [
    route(method, "/_api/version", "database:read", version),
    route(method, "/_admin/version", "database:read", version),
    route(method, "/_admin/status", "database:read", status),
    route(method, "/_admin/time", "database:read", ({ api }) => success({ time: api.runtime.clock.wallMs() / 1000 })),
  ]),
  route("GET", "/_admin/database/target-version", "database:read", targetVersion),
  route("GET", "/_api/engine", "database:read", engine),
  route("GET", "/_api/endpoint", "database:read", ownEndpoint),
  route("GET", "/_admin/server/mode", "database:read", ({ plan }) => success({ mode: modeOf(plan) })),
  route("PUT", "/_admin/server/mode", "admin", setMode),
  route("GET", "/_admin/server/role", "database:read", ({ plan }) => success({ role: ROLE, mode: modeOf(plan) })),
  route("GET", "/_admin/server/id", "database:read", ({ api }) => success({ id: api.cluster.self.id })),
];

const modeOf = ({ cluster }: Plan): string => (cluster.isReadOnly ? "readonly" : "default");

/** It stays 200 in read-only mode, or a load balancer would let through no reads, nor the request that ends the mode. */
function availability({ api, plan }: ApiRequest): Reply {
  if (api.isDraining()) throw refusal("HTTP_SERVICE_UNAVAILABLE", "the coordinator is shutting down");
  return success({ mode: modeOf(plan) });
}

function version({ query }: ApiRequest): Reply {
  const details = {
    "server-version": PRODUCT.version,
    "zutano-version": VERSION,
    "node-version": process.versions.node,
    // Without it, clients conclude that there are no JavaScript transactions or user-defined functions.
    "v8-version": process.versions.v8,
    license: PRODUCT.license,
    mode: "server",
    architecture: "64bit",
    platform: process.platform,
    role: ROLE,
  };
  return json(200, {
    ...PRODUCT,
    apiVersions: ["v0"],
    deprecatedApiVersions: [],
    requestedApiVersion: "v0",
    ...(query.flag("details") && { details }),
  });
}

/** 3.12.10 is "31210". */
function targetVersion(): Reply {
  return success({
    version: String(PRODUCT.version.split(".").reduce((number, part) => 100 * number + Number(part), 0)),
  });
}

export function engine(): Reply {
  const aliased = INDEX_KINDS.flatMap(({ types: [name, ...others] }) => others.map((alias) => [alias, name]));
  const aliases = { indexes: Object.fromEntries(aliased) };
  return json(200, { name: "rocksdb", supports: { indexes: INDEX_KINDS.flatMap(({ types }) => types), aliases } });
}

function ownEndpoint(request: ApiRequest): Reply {
  requireSystemDatabase(request);
  const { tls, settings } = request.api;
  return json(200, [{ endpoint: `${tls ? "ssl" : "http"}://${settings.advertise}` }]);
}

async function setMode(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  const mode = body.choice("mode", ["default", "readonly"]);
  if (mode === undefined) throw body.invalid("mode", "given");
  await request.api.cluster.agency.change({ kind: "setReadOnly", isReadOnly: mode === "readonly" });
  return success({ mode });
}

function status({ api, plan }: ApiRequest): Reply {
  const { self } = api.cluster;
  return json(200, {
    ...PRODUCT,
    zutanoVersion: VERSION,
    pid: process.pid,
    mode: "server",
    operationMode: "server",
    foxxApi: false,
    host: self.address.replace(/:\d+$/, ""),
    hostname: hostname(),
    serverInfo: {
      progress: { phase: api.isDraining() ? "in shutdown" : "in wait", feature: "", recoveryTick: 0 },
      maintenance: false,
      role: ROLE,
      writeOpsEnabled: !plan.cluster.isReadOnly,
      readOnly: plan.cluster.isReadOnly ?? false,
      persistedId: self.id,
      serverId: self.id,
      rebootId: self.incarnation,
      address: endpointOf(api, self.address),
      state: api.isDraining() ? "SHUTDOWN" : "SERVING",
    },
    coordinator: { foxxmaster: "", isFoxxmaster: false },
    agency: { agencyComm: { endpoints: api.settings.agency.map((address) => endpointOf(api, address)) } },
  });
}
