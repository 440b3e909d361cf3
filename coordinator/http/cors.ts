/** Lets the pages of trusted origins use the API from a browser. Those of other origins get no CORS header at all. */
import type { IncomingMessage } from "node:http";
import type { Reply } from "./reply.ts";
import { METHODS } from "./route.ts";

export const ANY_ORIGIN = "*";

const PREFLIGHT = {
  "access-control-allow-methods": [...METHODS, "HEAD", "OPTIONS"].join(", "),
  "access-control-max-age": "1800",
};
const COMMON_HEADERS = ["content-encoding", "content-length", "x-arango-queue-time-seconds"];

export function isTrusted(trustedOrigins: readonly string[], origin: string): boolean {
  return trustedOrigins.includes(origin) || trustedOrigins.includes(ANY_ORIGIN);
}

export function withCors<R extends Pick<Reply, "headers">>(
  reply: R,
  { method, headers }: IncomingMessage,
  trustedOrigins: readonly string[],
): R {
  const { origin, "access-control-request-headers": asked } = headers;
  if (origin === undefined || !isTrusted(trustedOrigins, origin)) return reply;
  const exposed = new Set([...COMMON_HEADERS, ...Object.keys(reply.headers ?? {})]);
  const cors = {
    "access-control-allow-origin": origin,
    "access-control-allow-credentials": "true",
    "access-control-expose-headers": [...exposed].join(", "),
    vary: "origin",
    ...(method === "OPTIONS" && { ...PREFLIGHT, ...(asked && { "access-control-allow-headers": asked }) }),
  };
  return { ...reply, headers: { ...reply.headers, ...cors } };
}
