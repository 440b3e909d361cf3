/**
 * Bugs to plant, one at a time, to show that the simulator would find them. Each is an edit that is made as the
 * source is bundled, so the servers carry no switch for it.
 */
export interface Edit {
  readonly file: string;
  readonly find: string;
  readonly replace: string;
}

export interface Sabotage extends Edit {
  readonly name: string;
  readonly what: string;
  /** For a rule that is kept in two places. */
  readonly also?: Edit;
  /** For a bug that random faults do not reach: the test that stages it, which is run in place of the seeds. */
  readonly story?: string;
}

export const SABOTAGES: readonly Sabotage[] = [
  {
    name: "early-drop",
    what: "a leader stops waiting for a follower before the agency has recorded that it left",
    file: "dbserver/replication/in-sync-set.ts",
    find: "return this.#standings.keys();",
    replace: 'return [...this.#standings.keys()].filter((id) => this.#standings.get(id) !== "leaving");',
  },
  {
    name: "any-heir",
    what: "a copy that is not in sync is promoted",
    file: "agency/supervision/survey.ts",
    find: "return group.inSync.includes(id) && isServing",
    replace: "return isServing",
  },
  {
    name: "no-fence",
    what: "a follower takes entries from an earlier epoch",
    file: "dbserver/group/groups.ts",
    find: "return member?.epoch === target.epoch && this.#knowsShard(target) ? member : undefined;",
    replace: "return member !== undefined && member.epoch >= target.epoch ? member : undefined;",
    also: { file: "dbserver/replication/follower.ts", find: "(request.leadership ?? ours) !== ours", replace: "false" },
  },
  {
    name: "no-undo",
    what: "a returning copy keeps the documents of its diverged tail",
    file: "dbserver/storage/copy.ts",
    find: "entry.changes.toReversed()",
    replace: "entry.changes.slice(0, 0)",
  },
  {
    name: "no-lease",
    what: "a leader serves reads without a lease",
    file: "dbserver/replication/leader.ts",
    find: "return nowMs < this.#leased.level && !this.#resigned ?",
    replace: "return !this.#resigned ?",
    story: "test/sim/doomed-leader.test.ts",
  },
  {
    name: "dirty-read",
    what: "a reader sees a write that a follower lacks",
    file: "dbserver/read/documents.ts",
    find: "leader.pendingChange(shard, key)",
    replace: "0",
    story: "test/sim/doomed-leader.test.ts",
  },
  {
    name: "trust-after-power-loss",
    what: "a copy that lost writes with its power, or is damaged, leads without comparing logs",
    file: "dbserver/replication/takeover.ts",
    find: "if (isWhole(own)) return",
    replace: "if (true) return",
    story: "test/sim/power-loss.test.ts",
  },
  {
    name: "false-sync",
    what: "a follower acknowledges a sync without making it",
    file: "dbserver/replication/follower.ts",
    find: "accepted > 0)) await disk.sync();",
    replace: "accepted > 0)) await disk.flushed();",
  },
  {
    name: "unsynced-commit",
    what: "a write is acknowledged before the leader's own disk has it",
    file: "dbserver/replication/leader.ts",
    find: "void this.#context.disk.sync().then(",
    replace: "void this.#context.disk.flushed().then(",
  },
  {
    name: "hidden-hole",
    what: "a salvaged copy passes for whole",
    file: "dbserver/damage/salvage.ts",
    find: "if (holes.length > 0) copier.put",
    replace: "if (false) copier.put",
  },
  {
    name: "trust-old-plan",
    what: "supervision goes by a Plan that was restored from a backup",
    file: "agency/supervision/supervise.ts",
    find: "if (isInDoubt(plan, plan.groups.get(group.id))) continue;",
    replace: "",
    also: { file: "agency/set-back.ts", find: "if (isInDoubt(plan, group)) {", replace: "if (false) {" },
    story: "test/sim/set-back.test.ts",
  },
  {
    name: "deaf-agency",
    what: "the agency does not notice that a server has a Plan which its store has lost",
    file: "agency/elected.ts",
    find: "if (isUnnoticed(plan, mark)) this.#beginSetBack();",
    replace: "",
    story: "test/sim/rolled-back.test.ts",
  },
  {
    name: "undo-other-past",
    what: "a copy undoes what it acknowledged under a Plan that the store has lost",
    file: "agency/elected.ts",
    find: "const superseded = supersededCopies(plan, request);",
    replace: "const superseded = [];",
    story: "test/sim/rolled-back.test.ts",
  },
  {
    name: "untold-followers",
    what: "only the leader stores that a copy was dropped",
    file: "dbserver/replication/follower.ts",
    find: "if (request.inSync !== undefined) this.#remember(request.inSync);",
    replace: "",
    story: "test/sim/rolled-back.test.ts",
  },
  {
    name: "drop-share",
    what: "a branch is aborted on a stale decider's word, and its changes are not kept",
    file: "dbserver/transactions/pending.ts",
    find: "await this.#aborted.keep(pending.record, pending.changes);",
    replace: "",
    story: "test/sim/rolled-back.test.ts",
  },
  {
    name: "lose-pieces",
    what: "a new leader takes a document's index entries to be complete, although pieces of them are missing",
    file: "dbserver/transactions/pending.ts",
    find: "...PENDING_BRANCH.decode(value) }",
    replace: "...PENDING_BRANCH.decode(value), deferredAt: undefined }",
    story: "test/sim/large-documents.test.ts",
  },
  {
    name: "unlocked-pieces",
    what: "a new leader lets others write while a unique index is between two pieces",
    file: "dbserver/transactions/commit.ts",
    find: "[...branch.lockedShards, ...heldAlone]",
    replace: "branch.lockedShards",
    story: "test/sim/large-documents.test.ts",
  },
  {
    name: "open-replica",
    what: "an applier begins before a shard's leader has heard of it",
    file: "coordinator/applier/closing.ts",
    find: "while ((await settle()) < revision) {",
    replace: "while (false) {",
    story: "test/sim/closing-replica.test.ts",
  },
  {
    name: "no-relock",
    what: "a new leader does not lock the documents of prepared transactions",
    file: "dbserver/transactions/pending.ts",
    find: "locks.seize(owner, id, key);",
    replace: "",
    story: "test/sim/prepared-locks.test.ts",
  },
  {
    name: "forget-requests",
    what: "the log does not remember request ids",
    file: "dbserver/storage/copy.ts",
    find: "this.slots.record(entry.request.id, position);",
    replace: "{}",
  },
  {
    name: "clock-restarts",
    what: "a new leader's clock ignores what the old one reserved",
    file: "dbserver/replication/takeover.ts",
    find: "clock.observe(promises.reserved);",
    replace: "",
    story: "test/sim/clock-ahead.test.ts",
  },
  {
    name: "lose-prepared",
    what: "a new leader does not take up prepared transactions",
    file: "dbserver/transactions/pending.ts",
    find: "[...copy.records(PENDING_RECORDS)]",
    replace: "[...copy.records(PENDING_RECORDS)].slice(0, 0)",
  },
  {
    name: "skip-prepared",
    what: "a snapshot does not wait for a prepared write",
    file: "dbserver/group/term.ts",
    find: "() => this.pending.whenSettled(timestamp);",
    replace: "() => undefined;",
  },
  {
    name: "stale-cache",
    what: "a write leaves the earlier version of its document in the read cache",
    file: "dbserver/read/cache.ts",
    find: "this.#documents.delete(key);",
    replace: "",
  },
  {
    name: "stale-edges",
    what: "a write leaves the earlier list of an index's entries in the read cache",
    file: "dbserver/read/cache.ts",
    find: "lists.delete(values);",
    replace: "void lists;",
  },
  {
    name: "cache-ahead",
    what: "the read cache serves a snapshot what has changed since",
    file: "dbserver/read/group-reader.ts",
    find: "if (changedAt > this.#group.timestamp) return undefined;",
    replace: "",
  },
  {
    name: "unchecked-snapshot",
    what: "a tentative reader does not check that its answers hold at one timestamp",
    file: "cluster/snapshots.ts",
    find: "this.#since = Math.max(this.#since, since);",
    replace: "",
  },
  {
    name: "drop-decision",
    what: "a commit decision is forgotten before the participants have resolved",
    file: "dbserver/transactions/decisions.ts",
    find: "if (due.length > 0) await forget(term, due).catch(ignoreCallFailure);",
    replace: `const records = [...copy.records(RECORDS)].map(({ name, value }) => ({ name, before: value }));
      restMs = SWEEP_EVERY_MS;
      if (records.length > 0) term.append({ records });`,
  },
  {
    name: "feed-overtakes",
    what: "the feed takes the log to be in the order of commits",
    file: "dbserver/changes/read.ts",
    find: "entry.finalThrough ?? entry.timestamp",
    replace: "entry.timestamp",
  },
  {
    name: "unannounced-writes",
    what: "a new collection takes writes before it has its tick",
    file: "dbserver/group/groups.ts",
    find: " && !plan.history.unannounced.has(collection.id)",
    replace: "",
    story: "test/sim/late-tick.test.ts",
  },
  {
    name: "keep-backfill",
    what: "a returning copy keeps the index steps of its diverged tail",
    file: "dbserver/storage/copy.ts",
    find: "entry.indexChanges.toReversed()",
    replace: "entry.indexChanges.slice(0, 0)",
    story: "test/sim/diverged-build.test.ts",
  },
  {
    name: "unlocked-values",
    what: "a writer does not lock the values that it takes in a unique index",
    file: "dbserver/indexes/guard.ts",
    find: "this.locks.push(lock);",
    replace: "void lock;",
  },
  {
    name: "unchecked-branches",
    what: "a unique index is ready while branches from before it are still open",
    file: "dbserver/indexes/build.ts",
    find: "if (await this.#endBranches()) await this.#endBranches();",
    replace: "",
  },
];
