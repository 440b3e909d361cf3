/** Serves the web UI's files. They hold no data, and the login page is among them, so they are public. */
import { readFile } from "node:fs/promises";
import { notImplemented } from "../../common/errors.ts";
import type { Reply } from "../http/reply.ts";
import { type Route, route } from "../http/route.ts";

/** The build puts the bundle where the UI's sources would be. */
const BUNDLE = new URL("../../ui/", import.meta.url);

/** Only the bundle runs, it reaches only this server, and no string can be turned into markup or code. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = { "content-security-policy": POLICY.join("; "), "referrer-policy": "same-origin" };

const FILES = [
  { path: "/", name: "index.html", type: "text/html" },
  { path: "/_ui/app.js", name: "app.js", type: "text/javascript" },
  { path: "/_ui/app.css", name: "app.css", type: "text/css" },
  { path: "/_ui/icon.svg", name: "icon.svg", type: "image/svg+xml" },
  { path: "/_ui/licences.txt", name: "licences.txt", type: "text/plain" },
];

export const UI_ROUTES: readonly Route[] = FILES.map(({ path, name, type }) => {
  let reply: Reply | undefined;
  return route("GET", path, "public", async () => {
    reply ??= { status: 200, body: await read(name), type: `${type}; charset=utf-8`, headers: HEADERS };
    return reply;
  });
});

async function read(name: string): Promise<string> {
  if (import.meta.url.endsWith(".ts")) throw notImplemented("the web UI when run from source; use `npm start`");
  return readFile(new URL(name, BUNDLE), "utf8");
}
