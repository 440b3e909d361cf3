/** How a coordinator was started: its flags, and its certificate. */
import { messageOf, refusal } from "../../../common/errors.ts";
import { LIMIT_FLAGS } from "../../../common/limits.ts";
import type { Value, ValueObject } from "../../../common/values/value.ts";
import { requireSuperuser } from "../../auth/access.ts";
import { SESSION_SECONDS } from "../../auth/sessions.ts";
import { everywhere } from "../../http/gather.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import type { Api, ApiRequest, StartupFlag } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

export const SETTINGS_ROUTES: readonly Route[] = [
  route("GET", "/_admin/options", "admin:system", (request) => byFlag(request, ({ value }) => value)),
  route("GET", "/_admin/options-description", "admin:system", (request) => byFlag(request, describeFlag)),
  route("GET", "/_admin/options-public", "database:read", publicOptions),
  route("GET", "/_admin/server/tls", "database:read", ({ api }) => success(describeTls(api))),
  route("POST", "/_admin/server/tls", "admin", reloadTls),
];

const withoutDashes = (flag: string): string => flag.slice(2);

function byFlag(request: ApiRequest, show: (flag: StartupFlag) => Value): Reply {
  requireSuperuser(request);
  return json(
    200,
    Object.fromEntries(request.api.settings.flags.map((flag) => [withoutDashes(flag.name), show(flag)])),
  );
}

function describeFlag({ name, help, byDefault, isRequired }: StartupFlag): ValueObject {
  const section = /^--(.*)\./.exec(name)?.[1] ?? "";
  return { section, description: help, category: "option", default: byDefault, required: isRequired };
}

function publicOptions({ api }: ApiRequest): Reply {
  return json(200, {
    [withoutDashes(LIMIT_FLAGS.shardsPerCollection)]: api.cluster.limits.shardsPerCollection,
    "cluster.min-replication-factor": 1,
    "database.extended-names": true,
    "server.session-timeout": SESSION_SECONDS,
  });
}

/** The file may hold the private key too, so only what is marked as a certificate is given out. */
function describeTls({ tls }: Api): ValueObject {
  return {
    result: tls ? { keyfile: { certificates: [...(tls.current.identity.cert.match(CERTIFICATE) ?? [])] } } : {},
  };
}

async function reloadTls(request: ApiRequest): Promise<Reply> {
  requireSuperuser(request);
  await request.api.tls?.renew?.().catch((cause) => {
    throw refusal("BAD_PARAMETER", `kept the old certificates: ${messageOf(cause)}`, { cause });
  });
  return everywhere(request, describeTls(request.api));
}
