/**
 * What a transaction does in one group before it commits. It reads its snapshot and its own writes. It writes under
 * locks, and only documents that nobody has changed since the snapshot: the first committer wins.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { inSlices, nextTurn } from "../../common/runtime/waiting.ts";
import { PROMPT_ANSWER_MS } from "../../common/timing.ts";
import { globalEntriesOf } from "../../indexes/global/entries.ts";
import { claimKey, pinKey, pinnedBy } from "../../proto/claim-keys.ts";
import type {
  JournalEntry,
  OperationOptions,
  ReadStep,
  RestoreStep,
  RollbackStep,
  ShardOperation,
  Step,
  StepReply,
  WriteStep,
} from "../../proto/generated/messages.ts";
import { branchLost } from "../../proto/refusals.ts";
import { carryOut, type Effects, resultsOf, type Workspace, withLastRefused } from "../documents/operations.ts";
import type { Term } from "../group/term.ts";
import { IndexGuard, valueLocksOf } from "../indexes/guard.ts";
import { readSome } from "../read/documents.ts";
import type { Branch } from "./branches.ts";
import { exactView, quickView, type ShardView, snapshotOf } from "./shard-view.ts";

const LOCK_BYTES = 180;

type Findings = Partial<Omit<StepReply, "instance" | "bytes" | "newestEntries">>;

export function stepRead(term: Term, { step, keys }: ReadStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    for (let view = await quickView(term, branch, step); ; view = await exactView(term, branch, step)) {
      const documents = readSome(keys, (key) => branch.writes.document(step.shard, key) ?? view.document(key));
      if (!view.isRight) continue;
      await view.whenCommitted();
      return { documents };
    }
  });
}

export function stepFigures(term: Term, step: Step): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    const stored = await snapshotOf(term, branch, step);
    return { figures: branch.writes.figures(step.shard, stored.figures(step.shard)) };
  });
}

export function stepWrite(term: Term, { step, operations, options }: WriteStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    const { effects, journal } = await writeInBranch(term, branch, step, operations, options);
    return { results: resultsOf(effects, options), journal };
  });
}

/** Locks, carries out as many of the operations as fit in one step, and adds their changes to the branch. */
export async function writeInBranch(
  term: Term,
  branch: Branch,
  step: Step,
  operations: readonly ShardOperation[],
  options: OperationOptions,
): Promise<{ effects: Effects; journal: JournalEntry[] }> {
  if (term.isLongWork(step.shard, operations)) await nextTurn(term.context.runtime.clock);
  let view = step.snapshot === undefined ? undefined : await quickView(term, branch, step);
  for (let locks = operations.map(({ key }) => key); ; ) {
    const workspace = await lockWorkspace(term, branch, step, locks, view);
    let effects = carryOut(workspace, operations, options, term.context.sizes.entryCost);
    // The check of deferred indexes takes many turns, in which a glance could go wrong.
    if (view !== undefined && (!view.isRight || (view.isGlance && workspace.guard.mustCheckDeferred))) {
      view = await exactView(term, branch, step);
      continue;
    }
    // Which values of unique indexes it needs is known only now.
    locks = workspace.guard.locks;
    if (!term.locks.tryKeys(branch.owner, step.shard, locks)) continue;
    branch.memory.hold(bytesToLock(locks));
    const objection = workspace.guard.mustCheckDeferred && (await checkDeferred(term, branch, step, workspace.guard));
    if (objection) effects = withLastRefused(effects, objection);
    const journal = effects.changes.map((change) => branch.writes.change(step.serial, change));
    // Without a snapshot, a refusal rests on the latest state, and nothing later would vouch for that.
    if (step.snapshot === undefined && effects.idle.length > 0) await term.confirmRead();
    await view?.whenCommitted();
    return { effects, journal };
  }
}

/** The branch keeps the whole shard from here on, in place of a lock on each value. */
async function checkDeferred(
  term: Term,
  branch: Branch,
  step: Step,
  guard: IndexGuard,
): Promise<ArangoError | undefined> {
  const check = (): void => term.branches.check(branch);
  await term.locks.lockShard(branch.owner, step.shard, step.lockTimeoutMs);
  check();
  const objection = await inSlices(term.context.runtime.clock, guard.checkDeferred(), check);
  check();
  return objection;
}

export function stepClaim(term: Term, { step, keys: names }: ReadStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    const { shard, serial } = step;
    const keys = names.map(claimKey);
    const workspace = await lockWorkspace(term, branch, step, keys);
    if (keys.some((key) => workspace.isOutdated(key)))
      throw conflict("the edges of the vertex, or the document that an UPSERT searched for");
    return { journal: keys.map((key) => branch.writes.change(serial, { shard, key, before: "", after: "" })) };
  });
}

export function stepPin(term: Term, { step, keys }: ReadStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    const { shard, serial } = step;
    const workspace = await lockWorkspace(term, branch, step, keys.map(pinKey));
    const found = keys.filter((key) => workspace.document(key) !== "");
    const removed = found.find((key) => workspace.isOutdated(pinKey(key)));
    if (removed !== undefined) throw conflict(`'${removed}'`);
    const journal = found.map((key) =>
      branch.writes.change(serial, { shard, key: pinKey(key), before: "", after: "" }),
    );
    if (step.snapshot === undefined && found.length < keys.length) await term.confirmRead();
    return { documents: found, journal };
  });
}

export function stepLock(term: Term, step: Step): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    await lockShard(term, branch, step, step.shard);
    return {};
  });
}

export function stepTruncate(term: Term, step: Step): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    await term.requireCopies(step.shard, "before");
    await lockShard(term, branch, step, step.shard);
    return { journal: [branch.writes.truncate(step.serial, step.shard)] };
  });
}

/** The journal is of one shard. It is as if the writes were made only now: it fails if any would now conflict. */
export function stepRestore(term: Term, { step, journal }: RestoreStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    const keys = journal.map(({ key }) => key);
    if (keys.includes("")) await lockShard(term, branch, step, step.shard);
    let workspace = await lockWorkspace(term, branch, step, keys);
    let cost = 0;
    for (const { serial, shard, key, after } of journal) {
      if (cost > term.context.sizes.entryCost) {
        cost = 0;
        await nextTurn(term.context.runtime.clock);
        workspace = await lockWorkspace(term, branch, step, []);
      }
      if (key === "") {
        branch.writes.truncate(serial, shard);
        continue;
      }
      // An entry can be released for as long as its document is unchanged, and that is restored too.
      const releases = after === "" && branch.entryShards.includes(shard);
      if (!releases && workspace.isOutdated(key)) throw conflict(`'${key}'`);
      const change = { shard, key, before: workspace.document(key), after };
      const locksFor = (): string[] => valueLocksOf(term.copy.shard(shard), change);
      while (!term.locks.tryKeys(branch.owner, shard, locksFor())) {
        workspace = await lockWorkspace(term, branch, step, locksFor());
      }
      const guard = new IndexGuard(term.context.disk, term.copy.shard(shard), workspace.collection, {
        writes: branch.writes,
      });
      const objection =
        guard.admit(change, true) ?? (guard.mustCheckDeferred && (await checkDeferred(term, branch, step, guard)));
      if (objection) throw refusal("ARANGO_CONFLICT", `write-write conflict: ${objection.message}`);
      branch.writes.change(serial, change);
      cost += guard.cost;
    }
    return {};
  });
}

export function stepRollback(term: Term, { step, toSerial }: RollbackStep): Promise<StepReply> {
  return runStep(term, step, async (branch) => {
    branch.writes.rollBackTo(toSerial);
    return {};
  });
}

/** Steps come one at a time. One that is repeated gets the same answer; one that was overtaken is not run. */
function runStep(term: Term, step: Step, work: (branch: Branch) => Promise<Findings>): Promise<StepReply> {
  const branch = term.branches.for(step);
  if (branch.lastStep?.serial === step.serial) return branch.lastStep.reply;
  if (step.serial < (branch.lastStep?.serial ?? 0) || branch.preparing) throw branchLost(branch.name);
  const sizeBefore = branch.writes.size;
  const reply = work(branch).then(({ documents = [], results = [], figures, journal = [] }) => {
    const bytes = branch.writes.size - sizeBefore;
    branch.memory.hold(bytes);
    const owner = term.context.membership.plan.shard(step.shard)?.collection;
    const newestEntries = owner && globalEntriesOf(owner)?.newest;
    const { instance } = branch;
    return { instance, documents, results, figures, journal: step.restartable ? [] : journal, bytes, newestEntries };
  });
  branch.lastStep = { serial: step.serial, reply };
  return reply;
}

async function lockShard(term: Term, branch: Branch, step: Step, shard: ShardId): Promise<void> {
  if (!term.returning.isOver) await giveWayToReturning(term, branch, step);
  term.branches.check(branch);
  if (branch.lockedShards.has(shard)) return;
  await term.locks.lockShard(branch.owner, shard, step.lockTimeoutMs);
  term.branches.check(branch);
  // To hold a whole shard is to write all of it. For entries, it is the shards of their documents that tell.
  if (
    !writesEntries(term, branch, shard) &&
    term.copy.shard(shard).state.revision > (step.snapshot ?? Number.POSITIVE_INFINITY)
  ) {
    throw conflict(`'${term.collectionOf(shard).name}'`);
  }
  branch.lockedShards.add(shard);
}

/** Says whether the shard holds the entries of a global index, and has the branch remember that. */
function writesEntries(term: Term, { entryShards }: Branch, shard: ShardId): boolean {
  const isOfEntries = term.collectionOf(shard).entriesOf !== undefined;
  if (isOfEntries && !entryShards.includes(shard)) entryShards.push(shard);
  return isOfEntries;
}

async function lockWorkspace(
  term: Term,
  branch: Branch,
  step: Step,
  keys: string[],
  view?: ShardView,
): Promise<Workspace> {
  const { shard } = step;
  if (!term.returning.isOver) await giveWayToReturning(term, branch, step);
  if (!term.hasCopiesFor(term.collectionOf(shard))) await term.requireCopies(shard, "before");
  const stored = view ?? (step.snapshot === undefined ? undefined : await exactView(term, branch, step));
  term.branches.check(branch);
  const unlocked = keys.filter((key) => term.locks.holderOf(shard, key) !== branch.owner);
  branch.memory.hold(bytesToLock(unlocked));
  await term.locks.lockKeys(branch.owner, shard, keys, step.lockTimeoutMs);
  // Until the drop of a global index has its tick, the feed will say that the index still held.
  const { plan, planChanged } = term.context.membership;
  const isAnnounced = (): boolean => !plan.history.unannounced.has(term.collectionOf(shard).id);
  if (!isAnnounced() && !(await planChanged.until(isAnnounced, PROMPT_ANSWER_MS))) throw branchLost(branch.name);
  const guard = new IndexGuard(term.context.disk, term.copy.shard(shard), term.collectionOf(shard), {
    writes: branch.writes,
    seen: stored && ((key) => stored.document(key)),
  });
  // Only then can it have written a document whose unique entries are too many to sort in one turn.
  if (term.locks.holdsAlone(branch.owner, shard)) await inSlices(term.context.runtime.clock, guard.sortOwnEntries());
  term.branches.check(branch);
  const latest = term.workspace(shard, branch.owner);
  const own = (key: string): string | undefined => branch.writes.document(shard, key);
  // Entries are checked against the latest state, as those of a local index are.
  const seen = writesEntries(term, branch, shard) ? undefined : stored;
  return {
    ...latest,
    guard,
    document: (key) => own(key) ?? seen?.document(key) ?? latest.document(key),
    isOutdated(key) {
      if (stored === undefined || own(key) !== undefined) return false;
      // A pin minds only that its document is gone, not that it has changed.
      const pinned = pinnedBy(key);
      if (pinned !== undefined) return own(pinned) === undefined && latest.document(pinned) === "";
      return stored.hasChanged(key) || term.claims.isOutdated(shard, key, step.snapshot);
    },
  };
}

/** A transaction takes a new step only once it has been restored, so it never waits for itself. */
async function giveWayToReturning({ returning }: Term, branch: Branch, { isRestoring }: Step): Promise<void> {
  if (isRestoring) return;
  returning.note(branch.name);
  await returning.whenOver();
}

function bytesToLock(keys: readonly string[]): number {
  return keys.reduce((bytes, key) => bytes + LOCK_BYTES + key.length, 0);
}

function conflict(what: string): Error {
  return refusal("ARANGO_CONFLICT", `write-write conflict: another transaction has changed ${what}`);
}
