import { isRefusal } from "../../common/errors.ts";
import type { GroupId } from "../../common/plan/records.ts";
import { sleep } from "../../common/runtime/waiting.ts";
import { FAILOVER_PATIENCE_MS, KEEP_ALIVE_EVERY_MS } from "../../common/timing.ts";
import type { Decision, OutcomeReply } from "../../proto/generated/messages.ts";
import { outcomeUnknown } from "../../proto/refusals.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";

/**
 * Finds out whether a transaction committed, when nobody is running it any more. The decision is in one of `groups`
 * if it did. Resolves to `undefined` if there is none, and there never can be.
 */
export async function findDecision(
  links: Links,
  groups: readonly GroupId[],
  id: string,
): Promise<Decision | undefined> {
  const { leaders, runtime } = links;
  const ask = (group: GroupId): Promise<OutcomeReply> =>
    leaders
      .call(group, "Outcome", (target) => ({ target, transaction: `${id}.` }))
      .catch((error: unknown) => {
        ignoreCallFailure(error);
        return { undecided: !isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") };
      });

  const deadlineMs = runtime.clock.monotonicMs() + FAILOVER_PATIENCE_MS;
  for (;;) {
    const replies = await Promise.all(groups.map(ask));
    const decision = replies.find((reply) => reply.decision !== undefined)?.decision;
    if (decision !== undefined) return finish(links, decision);
    if (!replies.some(({ undecided }) => undecided)) return undefined;
    if (runtime.clock.monotonicMs() > deadlineMs) throw outcomeUnknown(`transaction ${id} is still undecided`);
    // A branch whose coordinator is silent expires soon.
    await sleep(runtime.clock, KEEP_ALIVE_EVERY_MS);
  }
}

/** As after any commit, the participants hear of it before the client does. */
async function finish({ leaders }: Links, decision: Decision): Promise<Decision> {
  const request = { resolutions: [decision], confirms: false };
  const tell = (group: GroupId) => leaders.call(group, "Resolve", (target) => ({ target, ...request }));
  await Promise.all(decision.participants.map((group) => tell(group).catch(ignoreCallFailure)));
  return decision;
}
