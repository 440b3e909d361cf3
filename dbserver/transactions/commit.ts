/**
 * A group's part in committing a transaction.
 *
 * All the groups but one prepare. The last, the decider, then logs the decision in the same entry as its own changes;
 * a transaction within one group is just the case with nobody to prepare. The commit timestamp is the decider's, taken
 * above every prepare's, so no snapshot that a participant has already served can reach it.
 *
 * A small transaction of the server's own may bring each group its writes in that same call, as the branch's *only
 * step*. That waits for no lock and gives no refusals: if anything is amiss, the branch is lost, and the coordinator runs
 * the transaction again, step by step.
 */
import { ArangoError, isRefusal } from "../../common/errors.ts";
import { recheckMayWrite } from "../../common/plan/appliers.ts";
import { endedSetBacks } from "../../common/plan/group-records.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { summaryOf } from "../../indexes/global/entries.ts";
import type {
  BranchRef,
  Change,
  CommitReply,
  CommitRequest,
  Empty,
  LogEntry,
  OnlyStep,
  OperationResult,
  PrepareReply,
  PrepareRequest,
  ResolveRequest,
  WriteStep,
} from "../../proto/generated/messages.ts";
import { branchLost, isNotLeader } from "../../proto/refusals.ts";
import { nextBatch } from "../batch-sizes.ts";
import { type Effects, resultsOf } from "../documents/operations.ts";
import type { Term } from "../group/term.ts";
import type { Branch } from "./branches.ts";
import { decisionRecord } from "./decisions.ts";
import { NEW_RECORD, type Pending } from "./pending.ts";
import { writeInBranch } from "./steps.ts";

const NO_RESULTS: readonly OperationResult[] = [];

interface Written {
  readonly branch: Branch;
  readonly results: readonly OperationResult[];
}

export function prepare(term: Term, request: PrepareRequest): Promise<PrepareReply> {
  const { id, onlyStep } = request;
  if (id === undefined || onlyStep === undefined) return prepareOpen(term, request, request.branch, NO_RESULTS);
  return term.requests.once(id, async () => {
    const { branch, results } = await takeOnlyStep(term, onlyStep);
    const { target, transaction } = request.branch;
    return prepareOpen(term, request, { target, transaction, instance: branch.instance }, results);
  });
}

async function prepareOpen(
  term: Term,
  request: PrepareRequest,
  ref: BranchRef,
  results: readonly OperationResult[],
): Promise<PrepareReply> {
  const { waitForSync, writtenShards } = request;
  let timestamp = term.pending.get(ref.transaction)?.record.timestamp;
  if (timestamp === undefined) {
    const branch = term.branches.get(ref);
    branch.preparing ??= prepareBranch(term, branch, request);
    timestamp = await branch.preparing;
  }
  await whenDurable(term, waitForSync);
  // That wait may have ended because a follower was dropped. Nothing is decided yet, so a refusal is still clean.
  await requireCopies(term, writtenShards, "before");
  recheckMayWrite(term.context.membership.plan, writtenShards, request.checkedAt);
  return { timestamp, results };
}

export function commit(term: Term, request: CommitRequest): Promise<CommitReply> {
  return term.requests.once(request.id, async () => {
    const { transaction } = request.branch;
    const { timestamp, results } = replay(term.requests.logged(request.id)) ?? (await decide(term, request));
    await term.pending.get(transaction)?.ending;
    await whenDurable(term, request.waitForSync);
    try {
      await requireCopies(term, request.writtenShards, "after");
      return { timestamp, results };
    } catch (error) {
      if (!isRefusal(error, "REPLICATION_WRITE_CONCERN_NOT_FULFILLED")) throw error;
      return { timestamp, results, shortfall: (error as ArangoError).errorMessage };
    }
  });
}

export async function resolve(term: Term, { resolutions, confirms }: ResolveRequest): Promise<Empty> {
  const endings = resolutions.map(({ transaction, commitTimestamp }) => {
    term.branches.abort(transaction);
    const pending = term.pending.get(transaction);
    return pending && term.pending.resolve(pending, commitTimestamp);
  });
  await Promise.all(endings);
  // Where we found nothing to do, that too must be certain.
  if (confirms) await Promise.all([whenDurable(term, true), term.leader.confirmLease()]);
  return {};
}

function whenDurable({ leader, copy }: Term, waitForSync: boolean): Promise<void> {
  return waitForSync ? leader.whenSynced(copy.log.position) : leader.whenCommitted();
}

/** A shard that has been dropped since has no write concern left to keep. */
async function requireCopies(term: Term, shards: readonly ShardId[], when: "before" | "after"): Promise<void> {
  for (const shard of shards) {
    const collection = term.context.membership.plan.shard(shard)?.collection;
    if (collection !== undefined && !term.hasCopiesFor(collection)) await term.requireCopies(shard, when);
  }
}

async function prepareBranch(term: Term, branch: Branch, { decider, checkedAt }: PrepareRequest): Promise<number> {
  const pending = await readyToLog(term, branch, checkedAt);
  const staged = await stage(term, branch, pending, "allButLast");
  const stagedAt = [...pending.record.stagedAt, term.copy.log.position + 1];
  const setBacks = endedSetBacks(term.context.membership.plan);
  pending.record = { ...pending.record, decider, stagedAt, setBacks, timestamp: term.context.clock.next() };
  term.branches.close(branch);
  term.pending.hold(pending, stagedAt[0] as number);
  term.pending.prepare(pending, staged);
  return pending.record.timestamp;
}

function replay(entry: LogEntry | undefined): CommitReply | undefined {
  if (entry?.commitTimestamp === undefined) return undefined;
  return { timestamp: entry.commitTimestamp, results: entry.request?.idle.map(({ result }) => result) ?? NO_RESULTS };
}

/** Opens the branch, and leaves none behind if it fails. */
async function takeOnlyStep(term: Term, { write, more, maxBytes, foreseen }: OnlyStep): Promise<Written> {
  const branch = term.branches.for(write.step);
  const take = async ({ step, operations, options }: WriteStep): Promise<Effects> => {
    const { effects } = await writeInBranch(term, branch, step, operations, options);
    if (effects.changes.length < operations.length || branch.writes.size > maxBytes) throw branchLost(branch.name);
    return effects;
  };
  try {
    const { entries, ...effects } = await take(write);
    if ((entries ? summaryOf([...entries.values()].flat()) : "") !== foreseen) throw branchLost(branch.name);
    for (const other of more) await take(other);
    branch.memory.hold(branch.writes.size);
    return { branch, results: resultsOf(effects, write.options) };
  } catch (error) {
    term.branches.drop(branch);
    throw error instanceof ArangoError && !isNotLeader(error) ? branchLost(branch.name) : error;
  }
}

async function decide(term: Term, request: CommitRequest): Promise<CommitReply> {
  const { id, participants, preparedAt, firstPreparedAt, user, onlyStep } = request;
  if (onlyStep !== undefined && (firstPreparedAt ?? Number.POSITIVE_INFINITY) <= term.abortedThrough)
    throw branchLost(request.branch.transaction);
  const { branch, results } =
    onlyStep === undefined
      ? { branch: term.branches.get(request.branch), results: NO_RESULTS }
      : await takeOnlyStep(term, onlyStep);
  const pending = await readyToLog(term, branch, request.checkedAt);
  const { entryChanges, entryCost } = term.context.sizes;
  if (pending.changes.length > entryChanges || branch.writes.size > entryCost)
    await stage(term, branch, pending, "all");
  term.branches.check(branch);
  if (term.requests.logged(id) !== undefined) throw branchLost(branch.name);
  try {
    // Nothing is awaited from here to the decision, so an applier that finds us informed meets no later commit.
    recheckMayWrite(term.context.membership.plan, request.writtenShards, request.checkedAt);
  } catch (error) {
    term.pending.letGo(pending);
    throw error;
  }

  term.context.clock.observe(preparedAt);
  const commitTimestamp = term.context.clock.next();
  const decision = { transaction: branch.name, commitTimestamp, participants, user };
  const records = participants.length > 0 || user !== undefined ? [decisionRecord(decision)] : [];
  pending.record = { ...pending.record, timestamp: commitTimestamp };
  term.branches.close(branch);
  const idle = results.map((result, index) => ({ index, result }));
  const applied = term.pending.commit(pending, commitTimestamp, { request: { id, idle }, records });
  // Asking in the same turn keeps the decision from participants in doubt until it is on every disk.
  await Promise.all([applied, whenDurable(term, request.waitForSync)]);
  return { timestamp: commitTimestamp, results };
}

async function readyToLog(term: Term, branch: Branch, checkedAt: number | undefined): Promise<Pending> {
  for (const shard of branch.entryShards) if (!term.context.membership.plan.shard(shard)) branch.writes.discard(shard);
  for (const shard of branch.writes.shards) {
    if (!term.hasCopiesFor(term.collectionOf(shard))) await term.requireCopies(shard, "before");
  }
  const { disk, sizes } = term.context;
  if (branch.writes.size >= sizes.bulkCost) await term.segments.whenRoom(branch.writes.shards);
  await term.whenRoom();
  if (branch.writes.size >= sizes.bulkCost && !disk.bulk.isClear) await disk.bulk.wait();
  const { shards, truncatedShards } = branch.writes;
  const heldAlone = shards.filter((shard) => term.locks.holdsAlone(branch.owner, shard));
  const lockedShards = [...new Set([...branch.lockedShards, ...heldAlone])];
  const record = { ...NEW_RECORD, truncatedShards, lockedShards, byClient: checkedAt !== undefined };
  return { owner: branch.owner, changes: branch.writes.changes(), record };
}

/**
 * Puts the changes in the log, where they have no effect yet, and returns those that it left out. If the branch is
 * lost before a record names those entries, they are never read.
 */
async function stage(term: Term, branch: Branch, pending: Pending, which: "all" | "allButLast"): Promise<Change[]> {
  try {
    for (let done = 0; ; ) {
      term.branches.check(branch);
      const { batch: staged } = nextBatch(term.context.sizes, pending.changes, done, ({ after }) => after.length);
      done += staged.length;
      if (which === "all" ? staged.length === 0 : done === pending.changes.length) return staged;
      const stagedAt = [...pending.record.stagedAt, term.append({ transaction: branch.name, staged }).position];
      pending.record = { ...pending.record, stagedAt };
      term.pending.hold(pending, stagedAt[0] as number);
      await term.whenRoom();
      await term.context.disk.bulk.wait();
    }
  } catch (error) {
    term.pending.letGo(pending);
    throw error;
  }
}
