/**
 * JWTs: the sessions that a coordinator gives out, and the tokens that holders of the secret sign themselves.
 *
 * A session carries a stamp of the user's id, generation and password hash, and the id of the access token that began
 * it. So it ends when any of those does, with nothing stored for it. A token without a stamp goes by the name alone.
 */
import { createHmac } from "node:crypto";
import type { JWTPayload } from "jose";
import { JOSEError } from "jose/errors";
import { SignJWT } from "jose/jwt/sign";
import { jwtVerify } from "jose/jwt/verify";
import type { Plan } from "../../common/plan/plan.ts";
import type { UserRecord } from "../../common/plan/records.ts";
import { type Credential, credentialFor, generationOf } from "./credential.ts";

const ISSUER = "arangodb";
export const SESSION_SECONDS = 3600;

/** What a JWT proves. The credential is absent for the superuser. */
export interface VerifiedJwt {
  readonly credential?: Credential;
  readonly expiresAtMs: number;
}

export class Sessions {
  readonly #key: Uint8Array;

  constructor(secret: string) {
    this.#key = Buffer.from(secret);
  }

  /** `token` is the id of the access token that the user logged in with. */
  issue(user: UserRecord, token: number | undefined, nowMs: number): Promise<string> {
    const now = Math.floor(nowMs / 1000);
    const validUntil = user.tokens.find(({ id }) => id === token)?.validUntil ?? Number.POSITIVE_INFINITY;
    return new SignJWT({ preferred_username: user.name, zutano_stamp: this.#stampOf(user), zutano_token: token })
      .setProtectedHeader({ alg: "HS256", typ: "JWT" })
      .setIssuer(ISSUER)
      .setIssuedAt(now)
      .setExpirationTime(Math.min(now + SESSION_SECONDS, validUntil))
      .sign(this.#key);
  }

  async verify(jwt: string, plan: Plan, nowMs: number): Promise<VerifiedJwt | undefined> {
    const claims = await this.#claimsOf(jwt, nowMs);
    if (claims === undefined) return undefined;
    const { preferred_username: name, server_id: server, exp = Number.POSITIVE_INFINITY } = claims;
    const expiresAtMs = exp * 1000;
    if (typeof name === "string") {
      const user = plan.users.get(name);
      const credential = user && this.#credentialIn(claims, user, plan);
      return credential && { credential, expiresAtMs };
    }
    // We cannot confine a superuser to some paths, so we refuse a token that asks for it.
    const isSuperuser = name === undefined && typeof server === "string" && claims.allowed_paths === undefined;
    return isSuperuser ? { expiresAtMs } : undefined;
  }

  async #claimsOf(jwt: string, nowMs: number): Promise<JWTPayload | undefined> {
    try {
      const checks = { algorithms: ["HS256"], issuer: ISSUER, currentDate: new Date(nowMs) };
      return (await jwtVerify(jwt, this.#key, checks)).payload;
    } catch (error) {
      if (error instanceof JOSEError) return undefined;
      throw error;
    }
  }

  #credentialIn(claims: JWTPayload, user: UserRecord, plan: Plan): Credential | undefined {
    const { zutano_stamp: stamp, zutano_token: token } = claims;
    if (stamp === undefined) return { ...credentialFor(user), isUnstamped: isUnstampedSession(claims, plan) };
    if (stamp !== this.#stampOf(user)) return undefined;
    return { ...credentialFor(user), generation: generationOf(user), ...(typeof token === "number" && { token }) };
  }

  /** The salted hash keeps a session out of another cluster that has the same secret and the same ids. */
  #stampOf(user: UserRecord): string {
    const facts = JSON.stringify(["session", user.id, generationOf(user), user.passwordHash]);
    return createHmac("sha256", this.#key).update(facts).digest("base64url").slice(0, 22);
  }
}

/** Whether it may be a session from before the cluster was upgraded. Those are all gone an hour later. */
function isUnstampedSession({ iat, exp }: JWTPayload, plan: Plan): boolean {
  if (iat === undefined || exp === undefined || exp - iat > SESSION_SECONDS) return false;
  return iat < Math.floor((plan.cluster.stampsSessionsSinceMs ?? 0) / 1000);
}
