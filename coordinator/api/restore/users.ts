/** Whole accounts, with their hashes and grants, as documents shaped like those of ArangoDB's `_users`. */
import { refusal } from "../../../common/errors.ts";
import type { AccessLevel, AccessTokenRecord, Grants, UserRecord } from "../../../common/plan/records.ts";
import { isObject, type Value, type ValueObject } from "../../../common/values/value.ts";
import { type AccountAccess, changeUser } from "../../auth/accounts.ts";
import { hashPassword, isPasswordHash, NO_PASSWORD } from "../../auth/passwords.ts";
import { collectionGrants, granted } from "../../auth/permissions.ts";
import { userDocument } from "../../data/catalog.ts";
import { Options } from "../../http/options.ts";
import { type Reply, success } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { MAX_TOKENS_PER_USER } from "../users/tokens.ts";
import { readNewUser } from "../users/users.ts";

const METHOD = "scrypt";
/** An account is part of the Plan, which every server holds and etcd writes in one piece. */
const MAX_ACCOUNT_LENGTH = 256 * 1024;

export function dumpUsers({ plan }: ApiRequest): Reply {
  return success({ result: [...plan.users.values()].map(accountDocument) });
}

export async function restoreUser(request: ApiRequest): Promise<Reply> {
  if (request.text.length > MAX_ACCOUNT_LENGTH) {
    throw refusal("RESOURCE_LIMIT", `a user's document may have ${MAX_ACCOUNT_LENGTH} characters`);
  }
  return success({ password: await restoreAccount(request.api, new Options(request.object())) });
}

/**
 * Makes the user, or replaces all that is known of them. Their password is "restored"; or "kept", if they exist and the
 * document has no hash of ours; or "unset", if they are new and nobody can log in until one is set.
 *
 * An empty password replaces one that is set only if `isEmptyMeant`: the accounts of a cluster without authentication
 * must not open one that has it.
 */
export async function restoreAccount(
  api: AccountAccess,
  document: Options,
  isEmptyMeant = false,
): Promise<"restored" | "kept" | "unset"> {
  const { plan } = api.cluster;
  const authData = new Options(document.object("authData") ?? {});
  const basics = new Options({ active: authData.value("active") ?? null, extra: document.value("userData") ?? null });
  const account = { ...(await readNewUser(document.string("user") ?? "", basics)), ...readGrants(document) };
  const hash = readHash(authData);
  const tokens = hash === undefined ? [] : readTokens(authData);

  const stored = plan.users.get(account.name);
  const wouldOpen = hash === NO_PASSWORD && stored?.passwordHash !== hash && !isEmptyMeant;
  const keeps = stored !== undefined && (hash === undefined || wouldOpen);
  const passwordHash = keeps ? stored.passwordHash : (hash ?? (await hashPassword(api.runtime.uuid())));
  // A token that is here already keeps its id, so that what was begun with it goes on.
  const staying = (user: UserRecord): AccessTokenRecord[] =>
    user.tokens.flatMap((token) => {
      const dumped = keeps ? token : tokens.find((each) => each.hash === token.hash);
      return dumped === undefined ? [] : { ...dumped, id: token.id };
    });
  if (stored === undefined) await api.cluster.agency.change({ kind: "putUser", user: { ...account, passwordHash } });
  else {
    await changeUser(api, account.name, (user) => ({
      ...account,
      passwordHash: keeps ? user.passwordHash : passwordHash,
      tokens: staying(user),
    }));
  }
  // One change for each, since a token's id is the version of the user at which it was added.
  for (const token of keeps ? [] : tokens) {
    if (plan.users.get(account.name)?.tokens.some((each) => each.hash === token.hash)) continue;
    await changeUser(api, account.name, (user) => ({
      ...user,
      tokens: [...user.tokens, { ...token, id: user.version }],
    }));
  }
  return keeps ? "kept" : hash === undefined ? "unset" : "restored";
}

function accountDocument(user: UserRecord): ValueObject {
  const names = new Set([...user.databases, ...user.collections].map(([name]) => name));
  const databases = [...names].map((name) => {
    const collections = collectionGrants(user, name).map(([collection, level]) => [collection, permissionsAt(level)]);
    return [name, { ...permissionsAt(granted(user.databases, name)), collections: Object.fromEntries(collections) }];
  });
  return {
    ...userDocument(user),
    authData: {
      active: user.active,
      simple: { method: METHOD, hash: user.passwordHash },
      tokens: user.tokens.map(({ id, ...token }) => token),
    },
    databases: Object.fromEntries(databases),
  };
}

function permissionsAt(level: AccessLevel | undefined): ValueObject {
  return level === undefined ? {} : { permissions: { read: level !== "none", write: level === "rw" } };
}

function readGrants(document: Options): Pick<UserRecord, "databases" | "collections"> {
  const databases = document.object("databases") ?? {};
  const collections = Object.entries(databases).map(([name, entry]): [string, Grants] => [
    name,
    grantsIn(optionsOf(entry).object("collections") ?? {}),
  ]);
  return { databases: grantsIn(databases), collections: collections.filter(([, grants]) => grants.length > 0) };
}

function grantsIn(entries: ValueObject): Grants {
  return Object.entries(entries).flatMap(([name, entry]): Grants => {
    const permissions = optionsOf(entry).object("permissions");
    if (permissions === undefined) return [];
    return [[name, permissions.write === true ? "rw" : permissions.read === true ? "ro" : "none"]];
  });
}

export function hasPassword(document: Options): boolean {
  return Boolean(readHash(new Options(document.object("authData") ?? {})));
}

/** Nothing for a hash by another method. */
function readHash(authData: Options): string | undefined {
  const simple = new Options(authData.object("simple") ?? {});
  if (simple.string("method") !== METHOD) return undefined;
  const hash = simple.string("hash");
  if (hash === undefined || !isPasswordHash(hash)) throw simple.invalid("hash", "one that Zutano made");
  return hash;
}

function readTokens(authData: Options): Omit<AccessTokenRecord, "id">[] {
  const entries = authData.array("tokens") ?? [];
  if (entries.length > MAX_TOKENS_PER_USER) throw authData.invalid("tokens", `at most ${MAX_TOKENS_PER_USER}`);
  return entries.map(optionsOf).map((token) => {
    const [name, hash, fingerprint] = ["name", "hash", "fingerprint"].map((field) => token.string(field));
    const [createdAt, validUntil] = ["createdAt", "validUntil"].map((field) => token.integer(field, 0));
    if (!name || !hash || !fingerprint || createdAt === undefined || validUntil === undefined) {
      throw authData.invalid("tokens", "as they were dumped");
    }
    return { name, hash, fingerprint, createdAt, validUntil };
  });
}

function optionsOf(entry: Value): Options {
  if (!isObject(entry)) throw refusal("BAD_PARAMETER", "each of a user's grants and tokens must be an object");
  return new Options(entry);
}
