/**
 * The commit decisions that a group has made.
 *
 * Only commits are recorded. A transaction can commit only through an open branch here; so if there is neither a branch
 * nor a decision, it is presumed to have aborted. That is why a decision may be forgotten only once every participant
 * has durably ended its branch.
 *
 * The presumption must hold for good. Most transactions have their branch before anyone prepares, and cannot get it
 * back. But one whose writes come with its commit has none yet while that call is under way. So before a participant is
 * told of an abort, `abortedThrough` passes the timestamp with which it prepared, and such a commit is refused if any of
 * its participants prepared at or below that. The timestamp is reserved too, so a later leader begins above it.
 */
import { isRefusal } from "../../common/errors.ts";
import type { GroupId } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import { DECISIONS_KEPT_MS, PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { codecOf } from "../../proto/codec.ts";
import type { Decision, OutcomeReply, OutcomeRequest, RecordChange } from "../../proto/generated/messages.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Term } from "../group/term.ts";

const DECISION = codecOf("Decision");
const RECORDS = "decision/";
const SWEEP_RECORDS = 1000;
const SWEEP_EVERY_MS = 10_000;

export function decisionRecord(decision: Decision): RecordChange {
  return { name: RECORDS + decision.transaction, after: DECISION.encode(decision) };
}

export async function outcome(term: Term, { transaction, preparedAt }: OutcomeRequest): Promise<OutcomeReply> {
  const anyAttempt = transaction.endsWith(".");
  const matches = (name: string): boolean => (anyAttempt ? name.startsWith(transaction) : name === transaction);
  const decision = [...term.copy.records(RECORDS + transaction)]
    .map(({ value }) => DECISION.decode(value))
    .find((found) => matches(found.transaction));
  const undecided = decision === undefined && [...term.branches.all()].some(({ name }) => matches(name));
  if (!undecided && decision === undefined && preparedAt !== undefined) {
    term.abortedThrough = Math.max(term.abortedThrough, preparedAt);
    await term.whenReserved(preparedAt);
  }
  if (!undecided) await term.confirmRead();
  return { undecided, decision };
}

/**
 * Forgets decisions, oldest first, until the epoch ends. They are kept for some minutes even when nobody is in doubt,
 * so that a client whose coordinator has died can still learn what became of its commit.
 *
 * A group whose collections were all dropped still owes its decisions to other groups. So the agency leaves it be
 * until it has settled them, at once, and said so.
 */
export async function sweepDecisions(term: Term): Promise<void> {
  const { leader, copy, context } = term;
  const isDropped = (): boolean => !context.membership.plan.isInUse(copy.group);
  let after: string | undefined;
  while (leader.isActive) {
    const dropped = isDropped();
    const due: { readonly record: RecordChange; readonly decision: Decision }[] = [];
    const before = dropped ? Number.POSITIVE_INFINITY : context.clock.ago(DECISIONS_KEPT_MS);
    // If there is no decision, none can fall due before this. So a thousand idle groups cost nothing.
    let restMs = after === undefined ? DECISIONS_KEPT_MS : SWEEP_EVERY_MS;
    for (const { name, value } of copy.records(RECORDS, after)) {
      restMs = SWEEP_EVERY_MS;
      const decision = DECISION.decode(value);
      if (decision.commitTimestamp > before || due.length === SWEEP_RECORDS) break;
      due.push({ record: { name, before: value }, decision });
    }
    if (due.length > 0) await forget(term, due).catch(ignoreCallFailure);
    else if (dropped && after === undefined) await disband(term).catch(ignoreCallFailure);
    after = due.length === SWEEP_RECORDS ? due.at(-1)?.record.name : undefined;
    if (after !== undefined) continue;
    await leader.changed.until(() => !leader.isActive || isDropped() !== dropped, dropped ? PROMPT_ANSWER_MS : restMs);
  }
}

async function disband({ branches, context, leader }: Term): Promise<void> {
  // No branch can be opened on a dropped shard, and these can no longer commit, so no decision will follow.
  branches.abortAll();
  await context.membership.agency.call("Disband", leader.target, PROMPT_ANSWER_MS);
}

async function forget(term: Term, due: readonly { record: RecordChange; decision: Decision }[]): Promise<void> {
  await term.leader.whenCommitted();
  const decisions = due.map(({ decision }) => decision);
  const groups = [...new Set(decisions.flatMap(({ participants }) => participants))];
  const confirmations = await allEnded(groups.map((group) => confirmResolved(term, group, decisions)));
  const confirmed = new Set(groups.filter((_, index) => confirmations[index]));
  const settled = due.filter(({ decision }) => decision.participants.every((group) => confirmed.has(group)));
  if (settled.length > 0) term.append({ records: settled.map(({ record }) => record) });
}

async function confirmResolved({ context }: Term, group: GroupId, decisions: readonly Decision[]): Promise<boolean> {
  const resolutions = decisions.filter(({ participants }) => participants.includes(group));
  try {
    await context.leaders.call(group, "Resolve", (target) => ({ target, resolutions, confirms: true }));
    return true;
  } catch (error) {
    ignoreCallFailure(error);
    return isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") && context.membership.plan.hasIssued(group);
  }
}
