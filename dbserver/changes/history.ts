/** The part of the feed's own group: its leader gives changes of the schema their ticks. See common/plan/history.ts. */
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import type { PlanRevision, SettleHistoryRequest } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Term } from "../group/term.ts";

export async function settleHistory(term: Term, { timestamp }: SettleHistoryRequest): Promise<PlanRevision> {
  await term.whenSettled(timestamp);
  return { revision: term.context.membership.plan.revision };
}

/** Runs until the epoch ends. */
export async function stampHistory(term: Term): Promise<void> {
  const { leader, context } = term;
  const { plan, planChanged, agency } = context.membership;
  const awaited = (): number | undefined => plan.history.unstamped.at(-1)?.id;
  while (leader.isActive) {
    const through = awaited();
    if (through !== undefined) {
      // Every DB server answers, with its clock. So the change comes after all that was acknowledged before it.
      await leader.whenCommitted(term.append({}).position);
      const request = { through, tick: context.clock.next() };
      await agency.call("StampHistory", request, PROMPT_ANSWER_MS).catch(ignoreCallFailure);
    }
    await planChanged.until(() => !leader.isActive || awaited() !== through, through && PROMPT_ANSWER_MS / 4);
  }
}
