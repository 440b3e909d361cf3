/**
 * Verifies passwords. That takes a tenth of a second and waits for the throttle, so a verified one is remembered.
 *
 * Invariant: a guesser learns at most one answer from this memory for each login that the throttle lets through.
 *
 * Behind a proxy the guesser and the rightful clients share an address. If every password from there were compared
 * with the remembered one, the right guess would get in at once while the wrong ones queued or were refused, and the
 * throttle would slow nothing. So the first wrong password for an account *disputes* what is remembered of it:
 *
 * - New connections must then pass the throttle, whatever their password. The first that does ends the dispute.
 * - Connections that have already shown the password go on, so the guesser does not keep those clients out.
 * - If the wrong password came on one of those, the proxy shares its connections, and none of them counts any more.
 *
 * Clients are also told apart by `X-Forwarded-For`. That needs no trust: the header only narrows who is let past, and
 * the throttle never sees it. Forging another client's costs the forger one guess, and disputes it like any other.
 */
import { hash } from "node:crypto";
import { refusal } from "../../common/errors.ts";
import { LruCache } from "../../common/lru-cache.ts";
import type { Runtime } from "../../common/runtime/runtime.ts";
import type { Cluster } from "../cluster.ts";
import { type Credential, credentialFor, generationOf, holderOf } from "./credential.ts";
import { LoginThrottle, type Throttle } from "./login-throttle.ts";
import { verifyPassword } from "./passwords.ts";

const MAX_REMEMBERED = 4096;
const MAX_PASSWORDS_WAITING = 256;
/** The header may be a megabyte long. Proxies add to its end. */
const FORWARDED_FOR_LENGTH = 1024;

/** Where a request came from. */
export interface Origin {
  /** The IP address of its connection. */
  readonly address: string;
  /** The header `X-Forwarded-For`, if it has one. */
  readonly forwardedFor?: string;
  /** The same object for all requests on one connection. */
  readonly connection: object;
}

/** The answer for one account's password from one client, and who may have it without passing the throttle. */
class RememberedPassword<Answer> {
  readonly answer: Answer;
  readonly #digest: string;
  #connections = new WeakSet<object>();
  #isDisputed = false;
  #lastWrong: string | undefined;

  constructor(digest: string, answer: Answer) {
    this.#digest = digest;
    this.answer = answer;
  }

  admits(digest: string, connection: object): boolean {
    if (digest === this.#digest) {
      if (!this.#isDisputed) this.#connections.add(connection);
      return this.#connections.has(connection);
    }
    // A client that keeps sending an old password is not guessing.
    if (digest === this.#lastWrong) return false;
    this.#lastWrong = digest;
    this.#isDisputed = true;
    if (this.#connections.has(connection)) this.#connections = new WeakSet();
    return false;
  }

  /** The password has passed the throttle on this connection. */
  settle(connection: object): void {
    this.#isDisputed = false;
    this.#connections.add(connection);
  }
}

export class PasswordLogins {
  readonly #cluster: Pick<Cluster, "plan">;
  readonly #runtime: Pick<Runtime, "clock" | "log">;
  readonly #throttle: Throttle;
  /** By client and account. */
  readonly #verified = new LruCache<string, RememberedPassword<Credential>>(MAX_REMEMBERED);
  /** Likewise. A client's pool opens many connections at once, and they share one place in the throttle's queue. */
  readonly #verifying = new Map<string, RememberedPassword<Promise<Credential | undefined>>>();
  /** By account. It spares only the hashing, and is consulted behind the throttle. */
  readonly #latest = new LruCache<string, { readonly digest: string; readonly credential: Credential }>(MAX_REMEMBERED);
  #waiting = 0;

  constructor(
    cluster: Pick<Cluster, "plan">,
    runtime: Pick<Runtime, "clock" | "log">,
    throttle: Throttle = new LoginThrottle(runtime),
  ) {
    this.#cluster = cluster;
    this.#runtime = runtime;
    this.#throttle = throttle;
  }

  /** Answers at once for a password that it remembers. Gives nothing for a wrong one, or that of an inactive user. */
  verify(user: string, password: string, origin: Origin): Credential | Promise<Credential | undefined> {
    const key = `${origin.address}\n${origin.forwardedFor?.slice(-FORWARDED_FOR_LENGTH) ?? ""}\n${user}`;
    const digest = hash("sha256", password, "base64");
    const verified = this.#verifiedAt(key);
    if (verified?.admits(digest, origin.connection)) return verified.answer;
    return this.#verifyInTurn(key, { user, password, digest }, origin);
  }

  #verifiedAt(key: string): RememberedPassword<Credential> | undefined {
    const verified = this.#verified.get(key);
    return verified !== undefined && this.#stands(verified.answer) ? verified : undefined;
  }

  async #verifyInTurn(key: string, login: Login, { address, connection }: Origin): Promise<Credential | undefined> {
    const verifying = this.#verifying.get(key);
    const answer = verifying?.admits(login.digest, connection) ? verifying.answer : this.#attempt(login, address);
    if (verifying === undefined) this.#verifying.set(key, new RememberedPassword(login.digest, answer));
    const credential = await answer.finally(() => verifying === undefined && this.#verifying.delete(key));
    if (credential === undefined || !this.#stands(credential)) return undefined;
    const verified = this.#verifiedAt(key) ?? new RememberedPassword(login.digest, credential);
    verified.settle(connection);
    this.#verified.set(key, verified);
    return credential;
  }

  async #attempt(login: Login, address: string): Promise<Credential | undefined> {
    let credential: Credential | undefined;
    const isRight = await this.#throttle.attempt(login.user, address, async () => {
      credential = await this.#compare(login);
      // The right password of an inactive user is a failure like any other.
      return credential !== undefined && this.#stands(credential);
    });
    return isRight ? credential : undefined;
  }

  async #compare({ user: name, password, digest }: Login): Promise<Credential | undefined> {
    const latest = this.#latest.get(name);
    if (latest?.digest === digest && this.#stands(latest.credential)) return latest.credential;
    if (this.#waiting >= MAX_PASSWORDS_WAITING) {
      throw refusal("HTTP_SERVICE_UNAVAILABLE", "too many logins are waiting to be verified");
    }
    const user = this.#cluster.plan.users.get(name);
    this.#waiting++;
    const matches = await verifyPassword(password, user?.passwordHash).finally(() => this.#waiting--);
    if (!matches || user === undefined) return undefined;
    const credential = { ...credentialFor(user), generation: generationOf(user) };
    this.#latest.set(name, { digest, credential });
    return credential;
  }

  #stands(credential: Credential): boolean {
    return holderOf(this.#cluster.plan, credential, this.#runtime.clock.wallMs()) !== undefined;
  }
}

interface Login {
  readonly user: string;
  readonly password: string;
  readonly digest: string;
}
