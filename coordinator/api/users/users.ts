import { applyPatchToText } from "../../../common/documents/patch.ts";
import { refusal } from "../../../common/errors.ts";
import { KiB } from "../../../common/limits.ts";
import type { UserRecord } from "../../../common/plan/records.ts";
import { parseJson, stringifyJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { changeUser, newUser, ROOT, userNamed } from "../../auth/accounts.ts";
import { hashPassword, verifyPassword } from "../../auth/passwords.ts";
import { forbidden, isAdministrator } from "../../auth/permissions.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";

export const USER_ROUTES: readonly Route[] = [
  route("GET", "/_api/user", "database:read", list),
  route("POST", "/_api/user", "admin", create),
  route("GET", "/_api/user/:user", "self", (request) => success(describe(userInPath(request)))),
  route("POST", "/_api/user/:user", "self", checkPassword),
  route("PUT", "/_api/user/:user", "self", replace),
  route("PATCH", "/_api/user/:user", "self", update),
  route("DELETE", "/_api/user/:user", "admin", remove),
];

/** Basic authentication ends a name at its first colon. */
const USER_NAME = /^[^:\p{Cc}\p{Cs}]{1,256}$/u;
/** Any user can set their own, and it is part of the Plan, which every server holds. */
const MAX_EXTRA_BYTES = 64 * KiB;

export function userInPath(request: ApiRequest): UserRecord {
  return userNamed(request.plan, request.param("user"));
}

/**
 * Checks the caller anew at each attempt. For their own account that is atomic with the change, so a request that races
 * with a new password cannot make a token or set the password back.
 */
export function changeAsCaller(
  request: ApiRequest,
  name: string,
  edit: (user: UserRecord) => UserRecord,
): Promise<UserRecord> {
  return changeUser(request.api, name, (user) => {
    confirmCaller(request);
    return edit(user);
  });
}

/** For after a wait, such as for a password's hash. */
export function confirmCaller(request: ApiRequest): void {
  const wasAdministrator = isAdministrator(request.caller);
  request.refreshCaller();
  if (wasAdministrator && !isAdministrator(request.caller)) throw forbidden("write access to the _system database");
}

export async function readNewUser(name: string, body: Options): Promise<UserRecord> {
  if (!USER_NAME.test(name)) {
    throw refusal("USER_INVALID_NAME", "invalid user name: use 1 to 256 characters, and no colon or control character");
  }
  const active = body.boolean("active") ?? true;
  const extra = readExtra(body) ?? {};
  return { ...newUser(name, await hashPassword(body.string("passwd") ?? "")), active, extra };
}

function list({ caller, plan }: ApiRequest): Reply {
  const users = caller.kind === "user" && !isAdministrator(caller) ? [caller.user] : [...plan.users.values()];
  return success({ result: users.map(describe) });
}

async function create(request: ApiRequest): Promise<Reply> {
  const body = new Options(request.object());
  const user = await readNewUser(body.string("user") ?? "", body);
  confirmCaller(request);
  await request.api.cluster.agency.change({ kind: "putUser", user });
  return success(describe(user), 201);
}

/** For `users.isValid` in the shell. Unlike logging in, it works while authentication is off. */
async function checkPassword(request: ApiRequest): Promise<Reply> {
  const { name, active, passwordHash } = userInPath(request);
  const password = new Options(request.object()).string("passwd") ?? "";
  const { authenticator } = request.api;
  // Whoever has come by a token of the user's must not get to guess the password at will.
  if (authenticator !== undefined)
    return success({ result: await authenticator.isPassword(name, password, request.origin) });
  return success({ result: (await verifyPassword(password, passwordHash)) && active });
}

/** From an administrator, this also takes the user's grants back to those of a new user. */
async function replace(request: ApiRequest): Promise<Reply> {
  const fresh = await readNewUser(userInPath(request).name, readChange(request));
  // A grant of "none" is a restriction, so users who could reset their own grants could gain by it.
  const resetsGrants = isAdministrator(request.caller);
  const user = await changeAsCaller(request, fresh.name, ({ tokens, databases, collections, active }) => ({
    ...fresh,
    tokens,
    ...(!resetsGrants && { databases, collections, active }),
  }));
  return success(describe(user));
}

async function update(request: ApiRequest): Promise<Reply> {
  const { name } = userInPath(request);
  const body = readChange(request);
  const active = isAdministrator(request.caller) ? body.boolean("active") : undefined;
  const extra = readExtra(body);
  const password = body.string("passwd");
  const passwordHash = password === undefined ? undefined : await hashPassword(password);
  const user = await changeAsCaller(request, name, (stored) => ({
    ...stored,
    active: active ?? stored.active,
    extra: extra === undefined ? stored.extra : checkedExtra(merged(stored.extra, extra)),
    passwordHash: passwordHash ?? stored.passwordHash,
  }));
  return success(describe(user));
}

async function remove(request: ApiRequest): Promise<Reply> {
  const { name } = userInPath(request);
  // The next coordinator to start would only make it again.
  if (name === ROOT) throw refusal("FORBIDDEN", "forbidden: the root user cannot be removed, only deactivated");
  await request.api.cluster.agency.change({ kind: "removeUser", name });
  return success({}, 202);
}

function readChange(request: ApiRequest): Options {
  const body = new Options(request.object());
  if (body.boolean("active") === false && !isAdministrator(request.caller)) throw forbidden("an administrator");
  return body;
}

function readExtra(body: Options): ValueObject | undefined {
  const extra = body.object("extra");
  return extra && checkedExtra(extra);
}

function checkedExtra(extra: ValueObject): ValueObject {
  if (Buffer.byteLength(stringifyJson(extra)) <= MAX_EXTRA_BYTES) return extra;
  throw refusal("BAD_PARAMETER", `'extra' must be at most ${MAX_EXTRA_BYTES} bytes`);
}

/** As a PATCH of a document does by default. */
function merged(stored: ValueObject, patch: ValueObject): ValueObject {
  const options = { keepNull: true, mergeObjects: true };
  return parseJson(applyPatchToText(stringifyJson(stored), stringifyJson(patch), options)) as ValueObject;
}

function describe({ name, active, extra }: UserRecord): ValueObject {
  return { user: name, active, extra };
}
