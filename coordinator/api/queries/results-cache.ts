/**
 * The query results cache, which only a single ArangoDB server has. A cluster of ArangoDB keeps its settings and caches
 * nothing, whatever they say. So do we, for the applications that set them as they start.
 */
import { MiB } from "../../../common/limits.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { everywhere } from "../../http/gather.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";

const DEFAULTS = {
  mode: "off",
  maxResults: 128,
  maxResultsSize: 256 * MiB,
  maxEntrySize: 16 * MiB,
  includeSystem: false,
};

export const RESULTS_CACHE_ROUTES: readonly Route[] = [
  route("GET", "/_api/query-cache/entries", "database:read", () => json(200, [])),
  route("DELETE", "/_api/query-cache", "database:write", () => success({})),
  route("GET", "/_api/query-cache/properties", "database:read", ({ api }) =>
    json(200, api.resultsCacheSettings ?? DEFAULTS),
  ),
  route("PUT", "/_api/query-cache/properties", "database:write", configure),
];

function configure(request: ApiRequest): Promise<Reply> {
  const { api } = request;
  const body = new Options(request.object());
  const changes = Object.entries({
    mode: body.choice("mode", ["off", "on", "demand"]),
    maxResults: body.integer("maxResults", 0),
    maxResultsSize: body.integer("maxResultsSize", 0),
    maxEntrySize: body.integer("maxEntrySize", 0),
    includeSystem: body.boolean("includeSystem"),
  });
  const settings: ValueObject = { ...DEFAULTS, ...api.resultsCacheSettings };
  for (const [name, value] of changes) if (value !== undefined) settings[name] = value;
  api.resultsCacheSettings = settings;
  return everywhere(request, settings);
}
