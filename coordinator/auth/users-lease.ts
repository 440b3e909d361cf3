/**
 * Keeps a coordinator whose Plan lags from honouring a credential or a grant that has been withdrawn.
 *
 * The agency acknowledges a change only once every live coordinator has it. It does not wait for one that it has
 * declared failed, and a coordinator that was frozen or cut off does not know that it has been. So the users in the Plan
 * are trusted only under a lease: the agency's word, shorter than the time that it takes to fail, that it waits for us.
 *
 * Without a lease, each request first has the users compared with those of the agency and the DB servers. The first
 * answer will do, so an agency that is down costs a request one round trip and nothing else. If a server has a later
 * Plan in which the user differs, that user is refused until our Plan has caught up. All others are served.
 */
import { refusal } from "../../common/errors.ts";
import { isServing } from "../../common/plan/plan.ts";
import { inBackground } from "../../common/runtime/waiting.ts";
import { LEASE_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { UsersReply, UsersRequest } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import { versionOf } from "../../proto/user-versions.ts";
import type { Links } from "../data/links.ts";

const AGENCY = "agency";

export class UsersLease {
  readonly #links: Pick<Links, "runtime" | "membership" | "peers">;
  /** The servers that have yet to answer. They are not asked again meanwhile. */
  readonly #asked = new Set<string>();
  #grantedAtMs = Number.NEGATIVE_INFINITY;
  /** The latest revision that the users were compared with, and those who differ in it. */
  #ahead = { revision: 0, users: new Set<string>() };
  #round: Promise<void> | undefined;
  #nextRound: Promise<void> | undefined;

  constructor(links: Pick<Links, "runtime" | "membership" | "peers">) {
    this.#links = links;
  }

  /** Renews a lease that is half over, so that a busy coordinator's requests never wait and an idle one sends nothing. */
  holds(): boolean {
    const { runtime } = this.#links;
    const ageMs = runtime.clock.monotonicMs() - this.#grantedAtMs;
    if (ageMs >= LEASE_MS) return false;
    if (ageMs >= LEASE_MS / 2 && this.#round === undefined && !this.#asked.has(AGENCY)) {
      inBackground(runtime, this.#askAgency());
    }
    return true;
  }

  /** Resolves once the Plan is known to have the user as they were when this was called, as far as any server can tell. */
  async confirm(user: string): Promise<void> {
    await this.#compare();
    const { planChanged } = this.#links.membership;
    if (await planChanged.until(() => !this.#outdated().has(user), PROMPT_ANSWER_MS)) return;
    // Drivers send a request again, to their next coordinator, on this `errorNum` alone.
    throw refusal("HTTP_SERVICE_UNAVAILABLE", "your account has changed, and this coordinator cannot reach the agency");
  }

  #outdated(): ReadonlySet<string> {
    if (this.#links.membership.plan.revision >= this.#ahead.revision) this.#ahead.users.clear();
    return this.#ahead.users;
  }

  /** A round that is under way may have been answered before the request came, so the request waits for the next. */
  #compare(): Promise<void> {
    if (this.#round === undefined) {
      this.#round = this.#askAll().finally(() => (this.#round = undefined));
      return this.#round;
    }
    this.#nextRound ??= this.#round.then(() => {
      this.#nextRound = undefined;
      return this.#round ?? this.#compare();
    });
    return this.#nextRound;
  }

  /** Until the first answer, or until every call has failed. */
  #askAll(): Promise<void> {
    const { runtime, membership, peers } = this.#links;
    const servers = membership.plan
      .serversIn("DBServer")
      .filter((each) => isServing(each) && !this.#asked.has(each.id));
    const calls = servers.map(({ id }) =>
      this.#ask(id, (request) => peers.call(id, "CompareUsers", request, { timeoutMs: PROMPT_ANSWER_MS })),
    );
    if (!this.#asked.has(AGENCY)) calls.push(this.#askAgency());
    return new Promise((resolve) => {
      const ended = calls.map(async (call) => (await call) && resolve());
      inBackground(
        runtime,
        Promise.all(ended).then(() => resolve()),
      );
    });
  }

  #askAgency(): Promise<boolean> {
    return this.#ask(AGENCY, (request) =>
      this.#links.membership.agency.call("CompareUsers", request, PROMPT_ANSWER_MS),
    );
  }

  /** Says whether the server answered. */
  async #ask(server: string, call: (request: UsersRequest) => Promise<UsersReply>): Promise<boolean> {
    const { runtime, membership } = this.#links;
    const { plan, id, incarnation } = membership;
    const known = (): number => Math.max(plan.revision, this.#ahead.revision);
    const askedAtMs = runtime.clock.monotonicMs();
    this.#asked.add(server);
    const reply = await call({ server: id, incarnation, revision: known() }).catch(ignoreCallFailure);
    this.#asked.delete(server);
    if (reply === undefined) return false;
    if (reply.revision > known()) {
      const current = new Set(reply.users);
      const differing = [...plan.users.values()].filter((user) => !current.has(versionOf(user)));
      this.#ahead = { revision: reply.revision, users: new Set(differing.map(({ name }) => name)) };
    }
    if (reply.isAwaited && this.#outdated().size === 0) this.#grantedAtMs = askedAtMs;
    return true;
  }
}
