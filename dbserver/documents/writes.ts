/** Writes that fit in one log entry of one group. They need no transaction: the entry is atomic by itself. */
import { isRefusal } from "../../common/errors.ts";
import { recheckMayWrite } from "../../common/plan/appliers.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import type {
  LogEntry,
  ReserveReply,
  ReserveRequest,
  WriteReply,
  WriteRequest,
} from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { Term } from "../group/term.ts";
import { LockOwner } from "../transactions/locks.ts";
import { carryOut, type Effects, resultsOf } from "./operations.ts";

/** What came of a request: its effects, and the entry that holds them if there is one. */
type Done = { readonly effects: Effects; readonly position: number | undefined };

/** Nothing was done: someone holds one of these locks on a unique index's values, or bulk writes have to wait. */
type Blocked = { readonly waitFor: readonly string[] | "disk" };

const NEEDS_TRANSACTION: Done = { effects: { changes: [], idle: [] }, position: undefined };

export function write(term: Term, request: WriteRequest): Promise<WriteReply> {
  return term.requests.once(request.id, async () => {
    const { leader } = term;
    const { shard } = request.target;
    const collection = term.collectionOf(shard);
    let done = replay(term.requests.logged(request.id));
    if (done === undefined) {
      term.succession.checkNotClosed();
      if (!term.returning.isOver) await term.returning.whenOver();
      if (term.isLongWork(shard, request.operations)) await nextTurn(term.context.runtime.clock);
      if (!term.hasCopiesFor(collection)) await term.requireCopies(shard, "before");
      if (leader.isCongested) await term.whenRoom();
      const { disk, sizes } = term.context;
      const isBulk = leastCostOf(request) >= sizes.bulkCost;
      const sealing = isBulk ? term.segments.whenRoom([shard]) : undefined;
      if (sealing !== undefined) await sealing;
      const mustQueue = isBulk && !disk.bulk.isClear;
      const atOnce = !mustQueue && term.locks.areFree(shard, request.operations) ? apply(term, request) : undefined;
      done = atOnce === undefined || "waitFor" in atOnce ? await applyInTurn(term, request, mustQueue) : atOnce;
    }

    if (done.position === undefined) {
      await term.confirmRead();
    } else {
      await (request.waitForSync ? leader.whenSynced(done.position) : leader.whenCommitted(done.position));
      if (!term.hasCopiesFor(collection)) await term.requireCopies(shard, "after");
    }
    return { results: resultsOf(done.effects, request.options) };
  });
}

export async function reserveKeys(term: Term, { target, count, lastValue = 0 }: ReserveRequest): Promise<ReserveReply> {
  term.succession.checkNotClosed();
  term.keys.advance(target.shard, lastValue);
  const reserved = term.keys.take(target.shard, term.collectionOf(target.shard).keyOptions, count);
  // These keys go into other groups' logs, which may survive a loss of power that this entry would not.
  await term.leader.whenSynced(term.append({}).position);
  return reserved;
}

function replay(entry: LogEntry | undefined): Done | undefined {
  return entry && { effects: { changes: entry.changes, idle: entry.request?.idle ?? [] }, position: entry.position };
}

function leastCostOf({ operations }: WriteRequest): number {
  return operations.reduce((cost, { body }) => cost + KEY_COST + body.length, 0);
}

/** With `isAdmitted`, the caller has just had its turn in the line of bulk writes. */
function apply(term: Term, request: WriteRequest, owner?: LockOwner, isAdmitted = false): Done | Blocked {
  const { disk, sizes } = term.context;
  const { target, id, operations, options, allOrNothing } = request;
  term.leader.check();
  const earlier = replay(term.requests.logged(id));
  if (earlier !== undefined) return earlier;
  term.succession.checkNotClosed();
  const { plan } = term.context.membership;
  recheckMayWrite(plan, [target.shard], request.checkedAt);
  const workspace = term.workspace(target.shard, owner);
  const effects = carryOut(workspace, operations, options, sizes.entryCost);
  if (!term.locks.areFreeFor(owner, target.shard, workspace.guard.locks)) return { waitFor: workspace.guard.locks };
  const { changes, idle } = effects;
  if (changes.length + idle.length < operations.length || workspace.guard.hasDeferred) return NEEDS_TRANSACTION;
  // While a collection is unannounced, it may have lost a global index that the feed will say it still had.
  if (effects.entries !== undefined || plan.history.unannounced.has(workspace.collection.id)) return NEEDS_TRANSACTION;
  if (changes.length === 0 || (allOrNothing && idle.some(({ result }) => result.errorNum !== 0))) {
    return { effects, position: undefined };
  }
  const cost = term.copy.costOf(changes);
  if (cost > sizes.entryCost && changes.length > 1) return NEEDS_TRANSACTION;
  if (cost >= sizes.bulkCost && !isAdmitted && !disk.bulk.isClear) return { waitFor: "disk" };
  const byClient = request.checkedAt !== undefined;
  return { effects, position: term.append({ request: { id, idle }, changes, byClient }).position };
}

/** Waits in line for the keys. It works on whatever is latest by then, so it never meets a conflict. */
async function applyInTurn(term: Term, request: WriteRequest, isBulk: boolean): Promise<Done> {
  const { target, id, operations } = request;
  const owner = new LockOwner(`write ${id.client}.${target.group}.${id.slot}.${id.serial}`, true);
  const keys = operations.map(({ key }) => key);
  for (;;) {
    try {
      let outcome: Done | Blocked = { waitFor: keys };
      while ("waitFor" in outcome) {
        term.leader.check();
        const { waitFor }: Blocked = outcome;
        if (waitFor !== "disk") await term.locks.lockKeys(owner, target.shard, waitFor, WRITE_LOCK_TIMEOUT_MS);
        const isAdmitted: boolean = (isBulk || waitFor === "disk") && (await term.context.disk.bulk.wait());
        outcome = apply(term, request, owner, isAdmitted);
      }
      return outcome;
    } catch (error) {
      if (!isRefusal(error, "DEADLOCK")) throw error;
    } finally {
      term.locks.release(owner);
    }
  }
}
