/** The built-in analyzers, which `TOKENS` takes. Making another [answers 501](unbuilt.ts). */
import { BUILT_IN_ANALYZERS } from "../../analyzers/built-in.ts";
import { refusal } from "../../common/errors.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { success } from "../http/reply.ts";
import type { ApiRequest } from "../http/request.ts";
import { type Route, route } from "../http/route.ts";

const BUILT_IN = [...BUILT_IN_ANALYZERS.values()];

export const ANALYZER_ROUTES: readonly Route[] = [
  route("GET", "/_api/analyzer", "database:read", () => success({ result: BUILT_IN })),
  route("GET", "/_api/analyzer/:name", "database:read", (request) => success(analyzerOf(request))),
  route("DELETE", "/_api/analyzer/:name", "database:write", (request) => {
    throw refusal("FORBIDDEN", `the analyzer '${analyzerOf(request).name}' is built in, and cannot be removed`);
  }),
];

function analyzerOf(request: ApiRequest): ValueObject {
  const name = request.param("name");
  const analyzer = BUILT_IN.find((each) => each.name === name);
  if (analyzer === undefined) throw refusal("ARANGO_DOCUMENT_NOT_FOUND", `analyzer not found: ${name}`);
  return analyzer;
}
