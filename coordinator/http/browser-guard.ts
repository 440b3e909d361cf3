/**
 * Keeps web pages from using a visitor's browser against the cluster.
 *
 * Without authentication, reaching loopback is all the proof that a caller gives, and any page can make a browser do
 * that: directly, which shows in `Origin`, or by pointing its own name at 127.0.0.1, which shows in `Host`. With
 * authentication, the danger is that a browser adds the Basic credentials it remembers to another site's request.
 * Only the origins that the operator [trusts](cors.ts) are let through.
 */
import type { IncomingHttpHeaders } from "node:http";
import { refusal } from "../../common/errors.ts";
import { isTrusted } from "./cors.ts";
import type { Api } from "./request.ts";

const LOOPBACK = /^(localhost|127\.\d{1,3}\.\d{1,3}\.\d{1,3}|\[::1\])(:\d+)?$/i;

export function refuseForeignPages(api: Api, { host, origin, authorization }: IncomingHttpHeaders): void {
  const isOpen = api.authenticator === undefined;
  if (isOpen && host !== undefined && !LOOPBACK.test(host) && host !== api.settings.advertise) {
    throw refusal("FORBIDDEN", "authentication is off, so the Host header must name this machine's loopback address");
  }
  if (origin === undefined || origin === `http://${host}` || origin === `https://${host}`) return;
  if (isTrusted(api.settings.trustedOrigins, origin)) return;
  if (isOpen || /^basic /i.test(authorization ?? "")) {
    throw refusal("FORBIDDEN", "requests from pages of another origin are refused (--http.trusted-origin)");
  }
}
