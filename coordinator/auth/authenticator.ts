/**
 * Turns credentials into a caller.
 *
 * Verifying a password takes a tenth of a second, so a verified `Authorization` header is remembered. What is
 * remembered is the proof, not the user: each request looks the user up afresh and asks whether the proof still holds.
 * So a new password, a revoked token or a changed grant counts from the moment that the Plan has it.
 */
import { JOSEError } from "jose/errors";
import { SignJWT } from "jose/jwt/sign";
import { jwtVerify } from "jose/jwt/verify";
import { refusal } from "../../common/errors.ts";
import type { UserRecord } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import type { Cluster } from "../cluster.ts";
import { notAuthorized } from "./access.ts";
import { hashAccessToken, userOfAccessToken } from "./access-tokens.ts";
import { verifyPassword } from "./passwords.ts";
import { type Caller, SUPERUSER } from "./permissions.ts";

type Proof = { readonly expiresAtMs: number } & (
  | { readonly kind: "password" | "accessToken"; readonly user: string; readonly hash: string }
  | { readonly kind: "session"; readonly user: string }
  | { readonly kind: "superuser" }
);

const ISSUER = "arangodb";
const SESSION_MS = 3_600_000;
const NEVER = Number.POSITIVE_INFINITY;
const MAX_REMEMBERED = 4096;
const MAX_PASSWORDS_WAITING = 256;

export class Authenticator {
  readonly #cluster: Pick<Cluster, "plan">;
  readonly #key: Uint8Array;
  readonly #clock: Pick<Clock, "wallMs">;
  readonly #proofs = new Map<string, Proof>();
  /** A client's pool opens many connections at once, all with the same header. They share one verification. */
  readonly #verifying = new Map<string, Promise<Proof | undefined>>();
  #passwordsWaiting = 0;

  constructor(cluster: Pick<Cluster, "plan">, secret: string, clock: Pick<Clock, "wallMs">) {
    this.#cluster = cluster;
    this.#key = Buffer.from(secret);
    this.#clock = clock;
  }

  /** Answers at once for a header that it has verified before. Throws a 401 for any that is not valid. */
  identify(authorization: string | undefined): Caller | Promise<Caller> {
    if (authorization === undefined) throw notAuthorized();
    return this.#callerBy(this.#proofs.get(authorization)) ?? this.#identifyAfresh(authorization);
  }

  /** Gives a session's JWT for a password or an access token. A session does not outlast its token. */
  async logIn(userName: string, password: string): Promise<string> {
    const proof = await this.#verifyLogin(userName, password);
    const caller = this.#callerBy(proof);
    if (proof === undefined || caller?.kind !== "user") throw refusal("HTTP_UNAUTHORIZED", "Wrong credentials");
    const nowMs = this.#clock.wallMs();
    return new SignJWT({ preferred_username: caller.user.name })
      .setProtectedHeader({ alg: "HS256", typ: "JWT" })
      .setIssuer(ISSUER)
      .setIssuedAt(Math.floor(nowMs / 1000))
      .setExpirationTime(Math.floor(Math.min(nowMs + SESSION_MS, proof.expiresAtMs) / 1000))
      .sign(this.#key);
  }

  #callerBy(proof: Proof | undefined): Caller | undefined {
    if (proof === undefined || this.#clock.wallMs() >= proof.expiresAtMs) return undefined;
    if (proof.kind === "superuser") return SUPERUSER;
    const user = this.#cluster.plan.users.get(proof.user);
    return user?.active && holdsFor(proof, user) ? { kind: "user", user } : undefined;
  }

  async #identifyAfresh(authorization: string): Promise<Caller> {
    this.#proofs.delete(authorization);
    let verifying = this.#verifying.get(authorization);
    if (verifying === undefined) {
      verifying = this.#verifyHeader(authorization).finally(() => this.#verifying.delete(authorization));
      this.#verifying.set(authorization, verifying);
    }
    const proof = await verifying;
    const caller = this.#callerBy(proof);
    if (proof === undefined || caller === undefined) throw notAuthorized();
    if (this.#proofs.size >= MAX_REMEMBERED) this.#proofs.delete(this.#proofs.keys().next().value ?? "");
    this.#proofs.set(authorization, proof);
    return caller;
  }

  async #verifyHeader(authorization: string): Promise<Proof | undefined> {
    const [, scheme = "", credentials = ""] = /^(basic|bearer) +(\S+)$/i.exec(authorization) ?? [];
    if (scheme.toLowerCase() === "bearer") return this.#verifyJwt(credentials);
    const pair = Buffer.from(credentials, "base64").toString();
    const colon = pair.indexOf(":");
    return colon === -1 ? undefined : this.#verifyLogin(pair.slice(0, colon), pair.slice(colon + 1));
  }

  async #verifyLogin(userName: string, password: string): Promise<Proof | undefined> {
    const proof = this.#verifyAccessToken(userName, password);
    if (proof !== undefined) return proof;
    if (this.#passwordsWaiting >= MAX_PASSWORDS_WAITING) {
      throw refusal("HTTP_SERVICE_UNAVAILABLE", "too many logins are waiting to be verified");
    }
    const hash = this.#cluster.plan.users.get(userName)?.passwordHash;
    this.#passwordsWaiting++;
    const matches = await verifyPassword(password, hash).finally(() => this.#passwordsWaiting--);
    return matches && hash !== undefined ? { kind: "password", user: userName, hash, expiresAtMs: NEVER } : undefined;
  }

  /** With a token, the user's name may be left out. */
  #verifyAccessToken(userName: string, token: string): Proof | undefined {
    const user = userOfAccessToken(token);
    if (user === undefined || (userName !== "" && userName !== user)) return undefined;
    const hash = hashAccessToken(token);
    const record = this.#cluster.plan.users.get(user)?.tokens.find((stored) => stored.hash === hash);
    return record && { kind: "accessToken", user, hash, expiresAtMs: record.validUntil * 1000 };
  }

  async #verifyJwt(jwt: string): Promise<Proof | undefined> {
    try {
      const currentDate = new Date(this.#clock.wallMs());
      const { payload } = await jwtVerify(jwt, this.#key, { algorithms: ["HS256"], issuer: ISSUER, currentDate });
      const { preferred_username: user, server_id: server, exp } = payload;
      const expiresAtMs = exp === undefined ? NEVER : exp * 1000;
      if (typeof user === "string") return { kind: "session", user, expiresAtMs };
      // We cannot confine a superuser to some paths, so we refuse a token that asks for it.
      const isSuperuser = user === undefined && typeof server === "string" && payload.allowed_paths === undefined;
      return isSuperuser ? { kind: "superuser", expiresAtMs } : undefined;
    } catch (error) {
      if (error instanceof JOSEError) return undefined;
      throw error;
    }
  }
}

function holdsFor(proof: Proof, user: UserRecord): boolean {
  if (proof.kind === "password") return user.passwordHash === proof.hash;
  if (proof.kind === "accessToken") return user.tokens.some((token) => token.hash === proof.hash);
  return true;
}
