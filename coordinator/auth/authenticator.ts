/**
 * Turns an `Authorization` header into a caller.
 *
 * What has been verified is remembered as a credential, never as a user: each request looks the user up afresh and asks
 * whether the credential still stands. So a new password, a revoked token or a changed grant counts from the moment
 * that the Plan has it, and the lease on the users sees to it that this coordinator's Plan does.
 */
import { refusal } from "../../common/errors.ts";
import { LruCache } from "../../common/lru-cache.ts";
import type { UserRecord } from "../../common/plan/records.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { Cluster } from "../cluster.ts";
import { hashAccessToken, userOfAccessToken } from "./access-tokens.ts";
import { type Credential, credentialFor, holderOf } from "./credential.ts";
import type { Throttle } from "./login-throttle.ts";
import { type Origin, PasswordLogins } from "./password-logins.ts";
import { type Caller, notAuthorized, SUPERUSER } from "./permissions.ts";
import { Sessions, type VerifiedJwt } from "./sessions.ts";
import type { UsersLease } from "./users-lease.ts";

const MAX_REMEMBERED = 4096;

type Lease = Pick<UsersLease, "holds" | "confirm">;

export class Authenticator {
  readonly #cluster: Pick<Cluster, "plan">;
  readonly #runtime: Pick<Runtime, "clock" | "log">;
  readonly #lease: Lease;
  readonly #passwords: PasswordLogins;
  readonly #sessions: Sessions;
  /** By JWT. */
  readonly #verifiedJwts = new LruCache<string, VerifiedJwt>(MAX_REMEMBERED);

  constructor(
    cluster: Pick<Cluster, "plan">,
    secret: string,
    runtime: Pick<Runtime, "clock" | "log">,
    lease: Lease,
    throttle?: Throttle,
  ) {
    this.#cluster = cluster;
    this.#runtime = runtime;
    this.#lease = lease;
    this.#passwords = new PasswordLogins(cluster, runtime, throttle);
    this.#sessions = new Sessions(secret);
  }

  /** Answers at once for a header that it has verified before. Throws a 401 for any that is not valid. */
  identify(authorization: string | undefined, origin: Origin): Caller | Promise<Caller> {
    const [, scheme = "", text = ""] = /^(basic|bearer) +(\S+)$/i.exec(authorization ?? "") ?? [];
    if (scheme.toLowerCase() === "bearer") return this.#identifyBearer(text);
    const pair = Buffer.from(text, "base64").toString();
    const colon = pair.indexOf(":");
    if (colon === -1) throw notAuthorized();
    const credential = this.#verifyLogin(pair.slice(0, colon), pair.slice(colon + 1), origin);
    return credential instanceof Promise ? credential.then((known) => this.#admit(known)) : this.#admit(credential);
  }

  /** Gives a session's JWT for a password or an access token. */
  async logIn(userName: string, password: string, origin: Origin): Promise<string> {
    const credential = await this.#verifyLogin(userName, password, origin);
    if (credential !== undefined && !this.#lease.holds()) await this.#lease.confirm(credential.user);
    const user = this.#holderOf(credential);
    if (user === undefined) throw refusal("HTTP_UNAUTHORIZED", "Wrong credentials");
    return this.#sessions.issue(user, credential?.token, this.#runtime.clock.wallMs());
  }

  /** Whether it is the password of an active user. A wrong one counts as a failed login. */
  async isPassword(userName: string, password: string, origin: Origin): Promise<boolean> {
    return (await this.#passwords.verify(userName, password, origin)) !== undefined;
  }

  #identifyBearer(jwt: string): Caller | Promise<Caller> {
    const nowMs = this.#runtime.clock.wallMs();
    const callerBy = ({ credential }: VerifiedJwt): Caller | Promise<Caller> =>
      credential === undefined ? SUPERUSER : this.#admit(credential);
    const known = this.#verifiedJwts.get(jwt);
    // A token that goes by the name alone is verified anew for the next user of that name.
    const isCurrent = known?.credential === undefined || this.#holderOf(known.credential) !== undefined;
    if (known !== undefined && nowMs < known.expiresAtMs && isCurrent) return callerBy(known);
    return this.#sessions.verify(jwt, this.#cluster.plan, nowMs).then((verified) => {
      if (verified === undefined) throw notAuthorized();
      this.#verifiedJwts.set(jwt, verified);
      return callerBy(verified);
    });
  }

  #verifyLogin(userName: string, password: string, origin: Origin): Credential | Promise<Credential | undefined> {
    return this.#verifyAccessToken(userName, password) ?? this.#passwords.verify(userName, password, origin);
  }

  /** With a token, the user's name may be left out. */
  #verifyAccessToken(userName: string, token: string): Credential | undefined {
    const name = userOfAccessToken(token);
    if (name === undefined || (userName !== "" && userName !== name)) return undefined;
    const hash = hashAccessToken(token);
    const user = this.#cluster.plan.users.get(name);
    const record = user?.tokens.find((stored) => stored.hash === hash);
    return user && record && { ...credentialFor(user), token: record.id };
  }

  #admit(credential: Credential | undefined): Caller | Promise<Caller> {
    if (credential === undefined) throw notAuthorized();
    const caller = (): Caller => {
      const user = this.#holderOf(credential);
      if (user === undefined) throw notAuthorized();
      return { kind: "user", user, credential };
    };
    return this.#lease.holds() ? caller() : this.#lease.confirm(credential.user).then(caller);
  }

  #holderOf(credential: Credential | undefined): UserRecord | undefined {
    return credential && holderOf(this.#cluster.plan, credential, this.#runtime.clock.wallMs());
  }
}
