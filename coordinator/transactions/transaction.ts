/**
 * One transaction, on the coordinator that runs it: its branches, and its side of two-phase commit.
 *
 * Nothing here is durable, or needs to be. Up to the decision, silence from us aborts the transaction; the decision is
 * an entry in the log of one of its groups; and after it, the other groups ask that one if we do not tell them.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import { KiB, LIMIT_FLAGS } from "../../common/limits.ts";
import { checkMayWrite, recheckMayWrite } from "../../common/plan/appliers.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type {
  CollectionId,
  CollectionRecord,
  GroupId,
  ReshardRecord,
  ShardId,
  ShardRecord,
} from "../../common/plan/records.ts";
import { currentGroups, currentOf, supersededBy } from "../../common/plan/reshards.ts";
import { allEnded, inBackground } from "../../common/runtime/waiting.ts";
import { BRANCH_EXPIRES_AFTER_MS } from "../../common/timing.ts";
import type { RequestOf } from "../../proto/codec.ts";
import type {
  CommitReply,
  CommitRequest,
  OperationResult,
  PrepareReply,
  PrepareRequest,
  RequestId,
  ShardState,
  Step,
  StepReply,
  Target,
} from "../../proto/generated/messages.ts";
import { isBranchLost, isMoved, shardMoved } from "../../proto/refusals.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Links } from "../data/links.ts";
import { checkReplySize } from "../data/reply-size.ts";
import { type Batch, chunkAt, type WritePlan, type WriteRecorder } from "../data/write-plan.ts";
import { foreseeEntries } from "../indexes/entry-writes.ts";
import { OwedEntries } from "../indexes/owed-entries.ts";
import { moveBranches } from "./moved-branches.ts";
import { announceReturn, type Deferred, RemoteBranch, type StepMethod, type Trunk } from "./remote-branch.ts";

const MAX_ATTEMPTS = 5;
/** With more, the round that is saved matters little, and the work that may be wasted does. */
export const MOST_DEFERRED_WRITES = 64;
const MOST_DEFERRED_BYTES = 64 * KiB;
/** Logging a transaction of the largest size takes a while. */
const COMMIT_TIMEOUT_MS = 600_000;

export interface TransactionOptions {
  readonly lockTimeoutMs: number;
  readonly maxBytes: number;
  /** Whose it is. One that has no user is the server's own: it is run again, not restored, if it loses a branch. */
  readonly user?: string;
  /** It is an applier's, the only one who may write to a replica. */
  readonly isApplier?: boolean;
}

export interface TransactionOwner {
  /** Throws if all transactions together are now too large. */
  onGrown(toBytes: number): void;
  onEnded(): void;
}

/** `unknown` is a commit that got no answer. Only the deciding group can say what became of it. */
export type Phase = "open" | "committing" | "committed" | "aborted" | "unknown";

export class Transaction implements Trunk {
  readonly id: string;
  readonly lockTimeoutMs: number;
  readonly owedEntries: OwedEntries;
  /** Without one, it reads the latest version of what it has locked. */
  snapshot: number | undefined;
  /** Called when it may have locks to take back. */
  onDisplaced: (() => void) | undefined;
  readonly #links: Links;
  readonly #options: TransactionOptions;
  readonly #owner: TransactionOwner;
  readonly #branches = new Map<GroupId, RemoteBranch>();
  /** The shards of global indexes that it has written to, with their collections. */
  readonly #entryShards = new Map<ShardId, CollectionId>();
  #phase: Phase = "open";
  #isSettling = false;
  #attempt = 1;
  #decider: GroupId | undefined;
  #serial = 0;
  #deadlock: unknown;
  /** A revision of the Plan by which none of its writes is to a replica. An applier's needs none. */
  #checkedAt: number | undefined;
  /** A revision of the Plan by which none of its groups has been replaced by a reshard. */
  #unmovedAt = 0;

  constructor(links: Links, id: string, options: TransactionOptions, owner: TransactionOwner) {
    this.#links = links;
    this.id = id;
    this.#options = options;
    this.#owner = owner;
    this.lockTimeoutMs = options.lockTimeoutMs;
    this.#checkedAt = options.isApplier ? undefined : links.membership.plan.revision;
    this.owedEntries = new OwedEntries(links.membership.plan);
  }

  get links(): Links {
    return this.#links;
  }

  /** Entries that were owed are not restored either: the next attempt to commit works them out again. */
  get restartable(): boolean {
    return this.#options.user === undefined || this.#isSettling;
  }

  get name(): string {
    return `${this.id}.${this.#attempt}`;
  }

  get phase(): Phase {
    return this.#phase;
  }

  get branches(): RemoteBranch[] {
    return [...this.#branches.values()];
  }

  /** Where its decision would be, if its commit got no answer. */
  get decider(): GroupId | undefined {
    return this.#decider;
  }

  /** The error, once it has been chosen as the victim of a deadlock. All that is left then is to abort it. */
  get deadlock(): unknown {
    return this.#deadlock;
  }

  get bytes(): number {
    let bytes = 0;
    for (const branch of this.#branches.values()) bytes += branch.bytes;
    return bytes;
  }

  get plan(): Plan {
    return this.#links.membership.plan;
  }

  /** Marks the present, for `rollBackTo`. */
  get serial(): number {
    return this.#serial;
  }

  /** Whether it has a branch in a group that a reshard has replaced. It can do nothing then until it has followed. */
  get hasMoved(): boolean {
    return this.#movedBy() !== undefined;
  }

  /** Only for one that is not restartable, and between its steps. Locks are taken in the order of the groups, as always. */
  async followShards(): Promise<void> {
    const old = this.branches.filter(({ group }) => supersededBy(this.plan, group) !== undefined);
    const works = old.map(({ work }) => work);
    try {
      const dealt = await moveBranches(this.#links, works, this.snapshot);
      this.checkOpen();
      for (const { group } of old) this.#branches.delete(group);
      for (const [group, work] of dealt) this.#branchIn(group).inherit(work);
      for (const entries of new Set(this.#entryShards.values()))
        for (const { id } of this.plan.collections.get(entries)?.shards ?? []) this.#entryShards.set(id, entries);
      for (const group of [...dealt.keys()].sort((a, b) => a - b)) await this.#branchIn(group).restoreIfLost();
    } finally {
      this.#announceReturn(old);
    }
  }

  /** Whether it has locks to take back, after a change of leader or a reshard. */
  get isDisplaced(): boolean {
    return this.hasMoved || this.branches.some(({ isDisplaced }) => isDisplaced);
  }

  /** Does now what its next steps would. If that fails, so will they. */
  async takeLocksBack(): Promise<void> {
    if (this.hasMoved) await this.followShards();
    await this.restoreLostWrites();
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  checkOpen(): void {
    if (this.#phase !== "open" && this.#phase !== "committing") {
      throw refusal("TRANSACTION_ABORTED", `transaction ${this.id} was aborted`);
    }
    if (this.#deadlock !== undefined) throw this.#deadlock;
  }

  isOfDroppedIndex(shard: ShardId): boolean {
    const entries = this.#entryShards.get(shard);
    return entries !== undefined && !this.plan.collections.has(entries);
  }

  /** Throws if the collection is a replica, or the cluster is in read-only mode. */
  checkMayWrite(collection: CollectionRecord): void {
    if (!this.#options.isApplier) checkMayWrite(this.plan, collection);
  }

  async read(collection: CollectionRecord, shard: ShardRecord, keys: readonly string[]): Promise<readonly string[]> {
    return (await this.#step("StepRead", collection, shard, (step) => ({ step, keys }))).documents;
  }

  async figures(collection: CollectionRecord, shard: ShardRecord): Promise<ShardState> {
    return (await this.#step("StepFigures", collection, shard, (step) => step)).figures as ShardState;
  }

  /** Holds the collections exclusively. Everyone takes such locks in the same order, so they wait and do not deadlock. */
  async lock(collections: readonly CollectionRecord[]): Promise<void> {
    for (const collection of collections) this.checkMayWrite(collection);
    const current = collections.map((collection) => currentOf(this.plan, collection));
    const shards = current.flatMap((collection) => collection.shards.map((shard) => ({ collection, shard })));
    shards.sort((a, b) => a.shard.group - b.shard.group || a.shard.id - b.shard.id);
    for (const { collection, shard } of shards) await this.#step("StepLock", collection, shard, (step) => step);
  }

  async claim(collection: CollectionRecord, shard: ShardRecord, names: readonly string[]): Promise<void> {
    await this.#step("StepClaim", collection, shard, (step) => ({ step, keys: names }));
  }

  /** Resolves to whether the document exists. If so, nobody else can claim its key until this transaction ends. */
  async pin(collection: CollectionRecord, shard: ShardRecord, key: string): Promise<boolean> {
    const { documents } = await this.#step("StepPin", collection, shard, (step) => ({ step, keys: [key] }));
    return documents.length > 0;
  }

  /** For a query that reads the group and should see the writes up to a step. */
  branchWithWrites(group: GroupId, serial: number): RemoteBranch | undefined {
    this.#checkNotMoved();
    const branch = this.#branches.get(group);
    return branch?.hasWritesUpTo(serial) ? branch : undefined;
  }

  async restoreLostWrites(): Promise<void> {
    this.#checkNotMoved();
    await allEnded(this.branches.map((branch) => branch.restoreIfLost()));
  }

  /** Some branch is lost, and we do not know which. Each is restored before it is next used. */
  doubtBranches(): void {
    for (const branch of this.#branches.values()) branch.forget();
  }

  async truncate(collection: CollectionRecord, shard: ShardRecord): Promise<void> {
    await this.#step("StepTruncate", collection, shard, (step) => step);
  }

  /** Records the results in `plan`. */
  async write(plan: WriteRecorder, batch: Batch): Promise<void> {
    const { collection, options } = plan;
    for (let done = 0; done < batch.operations.length; ) {
      const operations = chunkAt(batch.operations, done);
      const { results } = await this.#step("StepWrite", collection, batch.shard, (step) => ({
        step,
        operations,
        options,
      }));
      plan.record(operations, results);
      checkReplySize(plan.returnedBytes, this.#links.limits);
      done += results.length;
    }
  }

  /**
   * Keeps the plan's writes for the commit, which must come next and so saves a round. Says whether it could. If one of
   * them cannot simply be made, the commit finds a branch lost.
   */
  writeOnCommit(plan: WritePlan): boolean {
    const { collection, options, batches } = plan;
    if (!this.restartable || this.#serial > 0 || plan.crossesGroups || !isSmall(batches)) return false;
    this.checkMayWrite(collection);
    const entries = foreseeEntries(this.plan, collection, batches);
    if (entries === undefined) return false;
    const maxBytes = this.#options.maxBytes / (batches.length + entries.batches.length);
    const defer = ({ shard, operations }: Batch, terms: Pick<Deferred, "version" | "foreseen" | "onResults">): void =>
      this.#branchIn(shard.group).defer({ shard: shard.id, operations, options, maxBytes, ...terms });
    for (const [i, batch] of batches.entries()) {
      const onResults = (results: readonly OperationResult[]): void => plan.record(batch.operations, results);
      defer(batch, { version: collection.version, foreseen: entries.summaries[i] ?? "", onResults });
    }
    for (const batch of entries.batches) {
      this.#entryShards.set(batch.shard.id, this.plan.shard(batch.shard.id)?.collection.id ?? 0);
      defer(batch, { version: 0, foreseen: "", onResults() {} });
    }
    return true;
  }

  async rollBackTo(serial: number): Promise<void> {
    await allEnded(this.branches.map((branch) => branch.rollBackTo(serial)));
  }

  abort(): void {
    if (this.#phase === "open") this.#end("aborted", this.branches);
  }

  /** Resolves once every group shows the writes. If it throws, `phase` says what is known of the outcome. */
  async commit(waitForSync: boolean): Promise<void> {
    this.checkOpen();
    this.#phase = "committing";
    for (;;) {
      const before = this.#serial;
      try {
        return await this.#tryCommit(waitForSync);
      } catch (error) {
        if (this.phase === "unknown" || this.phase === "committed") throw error;
        if (!(isBranchLost(error) || isMoved(error)) || this.restartable || this.#attempt === MAX_ATTEMPTS) {
          this.#end("aborted", this.branches);
          throw error;
        }
        // Those that prepared may have been told that this attempt aborted, so the next has a name of its own.
        this.#release(this.branches);
        this.#attempt++;
        await this.rollBackTo(before);
      }
    }
  }

  async #tryCommit(isSyncWanted: boolean): Promise<void> {
    if (!this.restartable && this.hasMoved) await this.followShards();
    // A branch that is restored may bring word of a new global index.
    if (this.branches.some((branch) => branch.hasWrites)) await this.restoreLostWrites();
    if (!this.owedEntries.isEmpty) await this.#settleEntries();
    // Under `--durability background`, a loss of power could otherwise part documents from their entries.
    const waitForSync = isSyncWanted || this.#entryShards.size > 0;
    const parts = this.branches.filter((branch) => branch.takesPart);
    const readers = this.branches.filter((branch) => !branch.takesPart);
    // The decider's changes are logged once and the others' twice, so it is the one with the most.
    const [decider, ...participants] = parts.sort((a, b) => b.bytes - a.bytes);
    if (!decider?.hasWrites) return this.#end("committed", this.branches);

    // An applier may have been started since the writes were made.
    for (const { writtenShards } of parts) recheckMayWrite(this.plan, writtenShards, this.#checkedAt);
    if (this.#checkedAt !== undefined) this.#checkedAt = this.plan.revision;

    const prepared = await allEnded(participants.map((branch) => this.#prepare(branch, decider.group, waitForSync)));

    this.#decider = decider.group;
    let decided: CommitReply;
    try {
      decided = await this.#decide(decider, participants, prepared, waitForSync);
    } catch (error) {
      if (!isCertainAbort(error)) this.#end("unknown", readers);
      throw error;
    }
    this.#end("committed", readers);
    decider.deferred?.onResults(decided.results);
    // The client's next snapshot may ask only a participant for the time, so each must have seen the timestamp first.
    await Promise.all(participants.map(({ group }) => this.#resolve(group, decided.timestamp, COMMIT_TIMEOUT_MS)));
    if (decided.shortfall !== undefined) throw refusal("REPLICATION_WRITE_CONCERN_NOT_FULFILLED", decided.shortfall);
  }

  async #settleEntries(): Promise<void> {
    this.#isSettling = true;
    try {
      await this.owedEntries.settle(
        this,
        ({ id, group }) => this.branchWithWrites(group, this.#serial)?.keysWrittenIn(id) ?? [],
      );
    } finally {
      this.#isSettling = false;
    }
  }

  /** Resolves to the branch's timestamp. */
  async #prepare(branch: RemoteBranch, decider: GroupId, waitForSync: boolean): Promise<number> {
    const { leaders, requestIds } = this.#links;
    const { group, writtenShards, deferred } = branch;
    const call = (idOf?: (attempt: number) => RequestId): Promise<PrepareReply> => {
      const request = (target: Target, attempt: number): PrepareRequest => ({
        branch: branch.ref(target),
        decider,
        waitForSync,
        writtenShards,
        checkedAt: this.#checkedAt,
        onlyStep: branch.onlyStep(target),
        id: idOf?.(attempt),
      });
      return leaders.call(group, "Prepare", request, { timeoutMs: COMMIT_TIMEOUT_MS });
    };
    const { timestamp, results } = await (deferred === undefined ? call() : requestIds.during(group, call));
    deferred?.onResults(results);
    return timestamp;
  }

  #decide(decider: RemoteBranch, others: readonly RemoteBranch[], prepared: readonly number[], waitForSync: boolean) {
    const { leaders, requestIds } = this.#links;
    return requestIds.during(decider.group, (idOf) => {
      const request = (target: Target, attempt: number): CommitRequest => ({
        branch: decider.ref(target),
        id: idOf(attempt),
        participants: others.map(({ group }) => group),
        preparedAt: Math.max(0, ...prepared),
        firstPreparedAt: prepared.length === 0 ? undefined : Math.min(...prepared),
        waitForSync,
        user: this.#options.user,
        writtenShards: decider.writtenShards,
        checkedAt: this.#checkedAt,
        onlyStep: decider.onlyStep(target),
      });
      return leaders.call(decider.group, "Commit", request, { writes: true, timeoutMs: COMMIT_TIMEOUT_MS });
    });
  }

  #end(phase: Phase, toRelease: readonly RemoteBranch[]): void {
    this.#phase = phase;
    const isLeft = ({ isDisplaced, group }: RemoteBranch): boolean => isDisplaced || !!supersededBy(this.plan, group);
    if (!this.restartable) this.#announceReturn(toRelease.filter(isLeft));
    this.#release(toRelease);
    this.#branches.clear();
    this.#owner.onEnded();
  }

  #announceReturn(branches: readonly RemoteBranch[]): void {
    const groups = branches.filter(({ takesPart }) => takesPart).map(({ group }) => group);
    if (groups.length > 0) announceReturn(this.#links, this.name, currentGroups(this.plan, groups));
  }

  /** Nobody waits for this: a branch that is not told expires, or asks. */
  #release(branches: readonly RemoteBranch[]): void {
    for (const branch of branches) {
      branch.forget();
      inBackground(this.#links.runtime, this.#resolve(branch.group, 0, BRANCH_EXPIRES_AFTER_MS));
    }
  }

  async #resolve(group: GroupId, commitTimestamp: number, timeoutMs: number): Promise<void> {
    const resolutions = [{ transaction: this.name, commitTimestamp }];
    const request = (target: Target) => ({ target, resolutions, confirms: false });
    const options = commitTimestamp > 0 ? { timeoutMs } : { timeoutMs, patienceMs: timeoutMs };
    await this.#links.leaders.call(group, "Resolve", request, options).catch(ignoreCallFailure);
  }

  async #step<M extends StepMethod>(
    method: M,
    collection: CollectionRecord,
    { id, group }: ShardRecord,
    request: (step: Step) => RequestOf<M>,
  ): Promise<StepReply> {
    this.checkOpen();
    const branch = this.#branchIn(group);
    this.#checkNotMoved();
    if (collection.entriesOf !== undefined) this.#entryShards.set(id, collection.id);
    try {
      const reply = await branch.step(method, { shard: id, version: collection.version }, request);
      if (reply.bytes > 0) this.#checkSize();
      return reply;
    } catch (error) {
      if (isRefusal(error, "DEADLOCK")) this.#giveWay(error);
      throw error;
    }
  }

  #branchIn(group: GroupId): RemoteBranch {
    let branch = this.#branches.get(group);
    if (branch === undefined) {
      branch = new RemoteBranch(this.#links, this, group);
      this.#branches.set(group, branch);
      if (supersededBy(this.plan, group) !== undefined) this.#unmovedAt = 0;
    }
    return branch;
  }

  /** It must not work in two layouts at once: what it read in one would lack what it wrote in the other. */
  #checkNotMoved(): void {
    const reshard = this.#movedBy();
    if (reshard !== undefined) throw shardMoved(reshard.id);
  }

  #movedBy(): ReshardRecord | undefined {
    const { plan } = this;
    if (plan.reshards.size === 0 || this.#unmovedAt === plan.revision) return undefined;
    for (const group of this.#branches.keys()) {
      const reshard = supersededBy(plan, group);
      if (reshard !== undefined) return reshard;
    }
    this.#unmovedAt = plan.revision;
    return undefined;
  }

  /** At once, since the request's steps in other groups may be waiting for locks that have no part in the cycle. */
  #giveWay(deadlock: unknown): void {
    if (this.#deadlock !== undefined) return;
    this.#deadlock = deadlock;
    this.#release(this.branches);
  }

  #checkSize(): void {
    const { bytes } = this;
    const { maxBytes } = this.#options;
    this.#owner.onGrown(bytes);
    if (bytes <= maxBytes) return;
    const limit = maxBytes < this.#links.limits.transactionBytes ? "maxTransactionSize" : LIMIT_FLAGS.transactionBytes;
    throw refusal("RESOURCE_LIMIT", `the transaction is larger than its limit of ${maxBytes} bytes (${limit})`);
  }
}

function isSmall(batches: readonly Batch[]): boolean {
  let [count, bytes] = [0, 0];
  for (const { operations } of batches) {
    count += operations.length;
    if (count > MOST_DEFERRED_WRITES) return false;
    for (const { body } of operations) bytes += body.length;
  }
  return bytes <= MOST_DEFERRED_BYTES;
}

/** The refusals of a commit that prove that no try of it was logged, or ever will be. */
function isCertainAbort(error: unknown): boolean {
  return isBranchLost(error) || isRefusal(error, "ARANGO_READ_ONLY") || isRefusal(error, "CLUSTER_BACKEND_UNAVAILABLE");
}
