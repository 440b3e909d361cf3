/** The two kinds of token: a session's JWT, which lasts an hour, and access tokens, which are extra passwords. */
import { refusal } from "../../../common/errors.ts";
import type { AccessTokenRecord } from "../../../common/plan/records.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { fingerprintOf, hashAccessToken, newAccessToken } from "../../auth/access-tokens.ts";
import { Options } from "../../http/options.ts";
import { json, type Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { changeAsCaller, userInPath } from "./users.ts";

export const TOKEN_ROUTES: readonly Route[] = [
  route("POST", "/_open/auth", "public", logIn),
  route("GET", "/_api/token/:user", "self", list),
  route("POST", "/_api/token/:user", "self", create),
  route("DELETE", "/_api/token/:user/:id", "self", revoke),
];

export const MAX_TOKENS_PER_USER = 256;
const MAX_NAME_LENGTH = 256;
/** For a token that is given no expiry: the end of the year 9999. */
const NO_EXPIRY = 253_402_300_799;

async function logIn(request: ApiRequest): Promise<Reply> {
  const { authenticator } = request.api;
  if (authenticator === undefined) throw refusal("HTTP_NOT_FOUND", "authentication is off, so there is no logging in");
  const body = new Options(request.object(), "HTTP_BAD_PARAMETER");
  const password = body.string("password");
  if (password === undefined) throw body.invalid("password", "a string");
  return json(200, { jwt: await authenticator.logIn(body.string("username") ?? "", password, request.origin) });
}

function list(request: ApiRequest): Reply {
  return json(200, { tokens: userInPath(request).tokens.map((token) => describe(token, nowSeconds(request))) });
}

async function create(request: ApiRequest): Promise<Reply> {
  const owner = userInPath(request).name;
  const body = new Options(request.object());
  const name = body.string("name");
  if (!name || name.length > MAX_NAME_LENGTH) throw body.invalid("name", `1 to ${MAX_NAME_LENGTH} characters`);
  const token = newAccessToken(owner);
  const fields = {
    name,
    hash: hashAccessToken(token),
    fingerprint: fingerprintOf(token),
    createdAt: nowSeconds(request),
    validUntil: body.integer("valid_until", 0) ?? NO_EXPIRY,
  };
  // The user's version only rises, so an id taken from it never comes to mean another token.
  const { version } = await changeAsCaller(request, owner, (user) => {
    if (user.tokens.some((stored) => stored.name === name)) {
      throw refusal("ARANGO_DUPLICATE_NAME", "duplicate name: the user has an access token of this name");
    }
    if (user.tokens.length >= MAX_TOKENS_PER_USER) {
      throw refusal("RESOURCE_LIMIT", `a user can have at most ${MAX_TOKENS_PER_USER} access tokens`);
    }
    return { ...user, tokens: [...user.tokens, { id: user.version, ...fields }] };
  });
  return json(200, { ...describe({ id: version - 1, ...fields }, fields.createdAt), token });
}

async function revoke(request: ApiRequest): Promise<Reply> {
  const id = request.param("id");
  if (!/^\d+$/.test(id)) throw refusal("BAD_PARAMETER", "the id of an access token is an integer");
  await changeAsCaller(request, request.param("user"), (user) => ({
    ...user,
    tokens: user.tokens.filter((token) => token.id !== Number(id)),
  }));
  return { status: 200 };
}

function describe({ id, name, validUntil, createdAt, fingerprint }: AccessTokenRecord, now: number): ValueObject {
  return { id, name, valid_until: validUntil, created_at: createdAt, fingerprint, active: now < validUntil };
}

function nowSeconds({ api }: ApiRequest): number {
  return Math.floor(api.runtime.clock.wallMs() / 1000);
}
