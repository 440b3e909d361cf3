/** Shows a request as it arrived, so that a client can see what its driver and its proxies made of it. */
import { refusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isAdministrator } from "../../auth/permissions.ts";
import { userNameOf } from "../../auth/transaction-access.ts";
import { withoutDatabase } from "../../http/dispatch.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { METHODS, type Route, route } from "../../http/route.ts";
import { endpointOf } from "../cluster/health.ts";

const PATH = "/_admin/echo";
/** The reply spells each byte out as a number. */
const MAX_BODY_BYTES = MiB;
/** HTTP/2's own fields, and the credentials that a browser or a proxy may have added without the client knowing them. */
const NOT_ECHOED = /^(:|(proxy-)?authorization$|cookie$)/;

export const ECHO_ROUTES: readonly Route[] = METHODS.flatMap((method) =>
  [PATH, `${PATH}/*`].map((path) => route(method, path, "database:read", echo)),
);

function echo(request: ApiRequest): Reply {
  const { api, caller, text } = request;
  if (Buffer.byteLength(text) > MAX_BODY_BYTES) {
    throw refusal("RESOURCE_LIMIT", "a body of more than 1 MiB is not echoed", { code: 413 });
  }
  const url = withoutDatabase(request.url);
  const [, path = "", query] = /^([^?]*)(.*)$/s.exec(url) ?? [];
  const rawSuffix = path.split("/").filter(Boolean).slice(2);
  const suffix = rawSuffix.map(decodeURIComponent);
  const headers = Object.entries(request.headers).filter(([name]) => !NOT_ECHOED.test(name));
  return json(200, {
    authorized: api.authenticator !== undefined,
    user: userNameOf(caller) || null,
    isAdminUser: isAdministrator(caller),
    database: request.databaseName,
    url,
    protocol: api.tls ? "https" : "http",
    portType: "tcp/ip",
    server: { endpoint: endpointOf(api, api.settings.advertise) },
    client: { address: request.origin.address },
    headers: Object.fromEntries(headers) as ValueObject,
    requestType: request.method,
    requestBody: text,
    rawRequestBody: { type: "Buffer", data: [...Buffer.from(text)] },
    parameters: Object.fromEntries(new URLSearchParams(query)),
    suffix,
    rawSuffix,
    path: `/${suffix.join("/")}`,
  });
}
