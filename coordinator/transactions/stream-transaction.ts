/**
 * A transaction that a client drives, request by request.
 *
 * Requests that arrive together take turns. One that fails is taken back whole, and the transaction goes on; only a
 * deadlock, a broken limit or the loss of its own writes ends it.
 */

import { freshTimestamp } from "../../cluster/snapshots.ts";
import { type ArangoError, isRefusal, notImplemented, refusal } from "../../common/errors.ts";
import { LIMIT_FLAGS } from "../../common/limits.ts";
import type { CollectionRecord, DatabaseId } from "../../common/plan/records.ts";
import { currentOf } from "../../common/plan/reshards.ts";
import { isRestoredSince, type RestoreMark, restoreMarkOf } from "../../common/plan/restores.ts";
import type { Timer } from "../../common/runtime/runtime.ts";
import { allEnded, inBackground, Serial } from "../../common/runtime/waiting.ts";
import { DECISIONS_KEPT_MS } from "../../common/timing.ts";
import { isBranchLost, isMoved, outcomeUnknown } from "../../proto/refusals.ts";
import { ignoreCallFailure } from "../../proto/rpc/failure.ts";
import type { Owner } from "../auth/credential.ts";
import { shardFigures } from "../data/collections.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import { keysByShardInTurns, lookUp, readTexts, type Search } from "../data/lookup.ts";
import { ReplyTooLarge } from "../data/reply-size.ts";
import type { Cohort, EarlyReaders } from "../data/resharded.ts";
import { WritePlan } from "../data/write-plan.ts";
import type { Collections, Documents, Operation, Outcome, WriteOptions } from "../services.ts";
import { runWrite } from "./atomic-writer.ts";
import { findDecision } from "./find-decision.ts";
import { RestoreFailed } from "./remote-branch.ts";
import type { Transaction } from "./transaction.ts";

const MAX_WAITING_REQUESTS = 10_000;
const MAX_SAVEPOINTS = 10_000;
const MAX_MOVES = 5;

export type Status = "running" | "committed" | "aborted";

export interface Terms extends Owner {
  readonly database: DatabaseId;
  readonly read: readonly CollectionRecord[];
  readonly write: readonly CollectionRecord[];
  readonly exclusive: readonly CollectionRecord[];
  /** Whether it may read collections that it did not declare. */
  readonly allowImplicit: boolean;
  readonly waitForSync: boolean;
  readonly lockTimeoutMs: number;
  readonly maxBytes: number;
  /** Whether a JavaScript action drives it. That has a time limit of its own, and no client may step in. */
  readonly hasAction?: boolean;
  /** Only confirmed to the client: leaders answer its reads all the same. */
  readonly allowsDirtyReads?: boolean;
}

export interface Metrics {
  readonly bytes: number;
  readonly peakBytes: number;
  /** Documents read or written. */
  readonly operations: number;
  readonly collectionsRead: readonly string[];
  readonly collectionsWritten: readonly string[];
  readonly startedAtMs: number;
  readonly runTimeMs: number;
}

export interface StreamParts {
  readonly links: Links;
  readonly keys: KeySupply;
  readonly collections: Collections;
  readonly readers: EarlyReaders;
  /** Called once, when the outcome is known or has been found to be unknown. */
  readonly onEnded: (stream: StreamTransaction) => void;
}

/** What a query needs of the transaction that it runs in. */
export type StatementHost = Pick<StreamTransaction, "declareUse" | "statement" | "readsFreely">;

export class StreamTransaction {
  readonly id: string;
  readonly terms: Terms;
  readonly documents: Documents;
  readonly collections: Collections;
  /** Hears why, if it is aborted before it is asked to commit. */
  onAborted: ((reason: unknown) => void) | undefined;
  readonly #parts: StreamParts;
  readonly #transaction: Transaction;
  readonly #turns = new Serial();
  readonly #read = new Set<string>();
  readonly #written = new Set<string>();
  readonly #began: { readonly wallMs: number; readonly monotonicMs: number };
  readonly #restoreMark: RestoreMark;
  readonly #cohort: Cohort;
  #savepoints: { readonly name: string; readonly serial: number }[] = [];
  #waitForSync: boolean;
  #operations = 0;
  #peakBytes = 0;
  #status: Status = "running";
  #abortedBecause = "on request";
  /** The answer to a commit that took effect on fewer copies than the write concern. */
  #shortfall: unknown;
  #final: Metrics | undefined;
  #idleTimer: Timer | undefined;

  constructor(parts: StreamParts, transaction: Transaction, terms: Terms) {
    const { clock } = parts.links.runtime;
    this.id = transaction.id;
    this.terms = terms;
    this.#parts = parts;
    this.#transaction = transaction;
    this.#waitForSync = terms.waitForSync;
    this.#began = { wallMs: clock.wallMs(), monotonicMs: clock.monotonicMs() };
    this.#restoreMark = restoreMarkOf(transaction.plan);
    this.#cohort = parts.readers.join(terms.database);
    transaction.onDisplaced = () => inBackground(parts.links.runtime, this.#takeLocksBack());
    this.documents = {
      read: async (collection, key) => (await this.documents.readMany(collection, [key]))[0],
      readMany: (collection, keys) =>
        this.#reading(collection, keys.length, (current) =>
          readTexts(current, keys, this.#searchIn(current), parts.links.limits),
        ),
      write: (collection, operations, options) => this.#write(collection, operations, options),
    };
    this.collections = {
      figures: (collection) =>
        this.#reading(collection, 0, (current) =>
          allEnded(current.shards.map(async (shard) => shardFigures(shard, await transaction.figures(current, shard)))),
        ),
      truncate: async (collection, options) =>
        void (await this.#write(collection, [], { ...options, truncateFirst: true })),
      checksums: () => Promise.reject(notImplemented("checksums inside a transaction")),
      whenServing: (collection, options) => parts.collections.whenServing(collection, options),
      responsibleShard: (collection, document) => parts.collections.responsibleShard(collection, document),
    };
  }

  /** A commit whose outcome is not known yet counts as running. */
  get status(): Status {
    return this.#status;
  }

  /** Whether it takes requests: it has been neither aborted nor asked to commit. */
  get isOpen(): boolean {
    return this.#transaction.phase === "open";
  }

  /** It can write nothing and may read anything, so to a query it is no more than a snapshot. */
  get readsFreely(): boolean {
    const { write, exclusive, allowImplicit } = this.terms;
    return allowImplicit && write.length + exclusive.length === 0;
  }

  get metrics(): Metrics {
    return (
      this.#final ?? {
        bytes: this.#transaction.bytes,
        peakBytes: this.#peakBytes,
        operations: this.#operations,
        collectionsRead: [...this.#read],
        collectionsWritten: [...this.#written],
        startedAtMs: this.#began.wallMs,
        runTimeMs: this.#parts.links.runtime.clock.monotonicMs() - this.#began.monotonicMs,
      }
    );
  }

  /** Exclusive locks come before the snapshot, which therefore holds all that their last holder wrote. */
  start(): Promise<void> {
    const { database, read, write, exclusive, allowImplicit } = this.terms;
    return this.#request(async () => {
      await this.#transaction.lock(exclusive);
      const groups = [...read, ...write, ...exclusive].flatMap(({ shards }) => shards.map(({ group }) => group));
      this.#transaction.snapshot = await freshTimestamp(
        this.#parts.links,
        groups,
        allowImplicit ? database : undefined,
      );
      // It may have been aborted meanwhile, before anybody could listen for that.
      this.#checkRunning();
    });
  }

  /** Throws unless the transaction declared the collection for this, or need not have. */
  declareUse(collection: CollectionRecord, access: "read" | "write"): void {
    const { read, write, exclusive, allowImplicit } = this.terms;
    const declared = [...write, ...exclusive, ...(access === "read" ? read : [])];
    if (!(access === "read" && allowImplicit) && !declared.some(({ id }) => id === collection.id)) {
      const message = `unregistered collection used in transaction: ${collection.name} [${access}]`;
      throw refusal("TRANSACTION_UNREGISTERED_COLLECTION", message);
    }
    if (isRestoredSince(this.#restoreMark, collection))
      throw refusal("ARANGO_CONFLICT", `'${collection.name}' was restored after this transaction began`);
    (access === "read" ? this.#read : this.#written).add(collection.name);
  }

  /** Gives a query its turn. */
  statement<T>(waitForSync: boolean, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.#request(async () => {
      const result = await work(this.#transaction);
      this.#peakBytes = Math.max(this.#peakBytes, this.#transaction.bytes);
      this.#waitForSync ||= waitForSync;
      return result;
    });
  }

  /** For a statement that learns only as it runs which collections it writes. */
  requireSync(): void {
    this.#waitForSync = true;
  }

  /** A name may be used again; it then means the latest savepoint of that name. */
  savepoint(name: string): Promise<void> {
    return this.#request(async () => {
      if (this.#savepoints.length >= MAX_SAVEPOINTS)
        throw refusal("BAD_PARAMETER", `more than ${MAX_SAVEPOINTS} savepoints`);
      this.#savepoints.push({ name, serial: this.#transaction.serial });
    });
  }

  /** The savepoint stays, and those made after it go. Locks are kept. */
  rollBackTo(name: string): Promise<void> {
    return this.#request(async () => {
      const index = this.#savepoints.findLastIndex((savepoint) => savepoint.name === name);
      const savepoint = this.#savepoints[index];
      if (savepoint === undefined) throw refusal("HTTP_NOT_FOUND", `the transaction has no savepoint '${name}'`);
      this.#savepoints = this.#savepoints.slice(0, index + 1);
      await this.#transaction.rollBackTo(savepoint.serial);
    });
  }

  /** Its client may be idle, and its locks would then be free until the next request. */
  async #takeLocksBack(): Promise<void> {
    const transaction = this.#transaction;
    if (!this.isOpen || !transaction.isDisplaced) return;
    await this.#turns.run(async () => {
      if (this.isOpen) await transaction.takeLocksBack().catch((error) => ignoreCallFailure(asClientError(error)));
    });
  }

  /** May be repeated, and gives the same answer. */
  commit(waitForSync = false): Promise<void> {
    return this.#turns.run(async () => {
      await this.#settleDoubt();
      if (this.#status === "aborted") throw this.#abortedError(400);
      if (this.#shortfall !== undefined) throw this.#shortfall;
      if (this.#status === "committed") return;
      this.#idleTimer?.cancel();
      const metrics = this.metrics;
      try {
        await this.#transaction.commit(this.#waitForSync || waitForSync);
        this.#end("committed", metrics);
      } catch (error) {
        const failure = asClientError(error);
        const { phase } = this.#transaction;
        if (phase === "committed") this.#shortfall = failure;
        else this.#abortedBecause = `by its commit: ${(failure as Error).message}`;
        this.#end(phase === "committed" || phase === "aborted" ? phase : "running", metrics);
        throw failure;
      }
    });
  }

  /** Does not wait its turn, so that it can end a request that is waiting for a lock. May be repeated. */
  async abort(): Promise<void> {
    this.abortIfOpen("on request");
    if (this.#status === "running") await this.#turns.run(() => this.#settleDoubt());
    if (this.#status !== "committed") return;
    throw alreadyCommitted(this.id);
  }

  abortIfOpen(because: string, cause?: unknown): void {
    if (this.#transaction.phase !== "open") return;
    this.#abortedBecause = because;
    const metrics = this.metrics;
    this.#transaction.abort();
    this.#end("aborted", metrics);
    this.onAborted?.(cause ?? this.#abortedError());
  }

  /** Its status, once a commit that got no answer has been looked into. */
  async settledStatus(): Promise<Status> {
    if (this.#transaction.phase === "unknown") await this.#turns.run(() => this.#settleDoubt());
    return this.#status;
  }

  async #settleDoubt(): Promise<void> {
    if (this.#transaction.phase !== "unknown" || this.#status !== "running") return;
    const { links } = this.#parts;
    const decision = await findDecision(links, [this.#transaction.decider ?? 0], this.id);
    // A decision is forgotten when it is old by either clock, and after that a missing one means nothing.
    const now = decision === undefined ? await freshTimestamp(links, [this.#transaction.decider ?? 0]) : 0;
    const ageMs = Math.max(
      (now - (this.#transaction.snapshot ?? 0)) / 1000,
      links.runtime.clock.monotonicMs() - this.#began.monotonicMs,
    );
    if (decision === undefined && ageMs >= DECISIONS_KEPT_MS * 0.8) {
      throw outcomeUnknown(`transaction ${this.id} began too long ago for its outcome to be on record`);
    }
    this.#status = decision === undefined ? "aborted" : "committed";
  }

  #end(status: Status, metrics: Metrics): void {
    this.#status = status;
    this.#final = metrics;
    this.#savepoints = [];
    this.#cohort.running--;
    this.#idleTimer?.cancel();
    this.#parts.onEnded(this);
  }

  #abortedError(code?: number): ArangoError {
    return refusal("TRANSACTION_ABORTED", `transaction ${this.id} was aborted ${this.#abortedBecause}`, { code });
  }

  #searchIn(collection: CollectionRecord): Search {
    return async (keys, visit) => {
      const wanted = await keysByShardInTurns(this.#parts.links.runtime.clock, collection, keys);
      await lookUp(wanted, (shard, some) => this.#transaction.read(collection, shard, some), visit);
    };
  }

  #reading<T>(
    collection: CollectionRecord,
    documents: number,
    work: (current: CollectionRecord) => Promise<T>,
  ): Promise<T> {
    return this.#request(async () => {
      this.declareUse(collection, "read");
      this.#operations += documents;
      return work(currentOf(this.#transaction.plan, collection));
    });
  }

  #write(named: CollectionRecord, operations: readonly Operation[], options: WriteOptions): Promise<Outcome[]> {
    const { links, keys } = this.#parts;
    const transaction = this.#transaction;
    return this.#request(async () => {
      const collection = currentOf(transaction.plan, named);
      this.declareUse(collection, "write");
      const before = transaction.serial;
      const plan = await WritePlan.of(links, keys, { collection, operations, options }, this.#searchIn(collection));
      await runWrite(transaction, collection, { plan, truncateFirst: options.truncateFirst ?? false }, false);
      this.#peakBytes = Math.max(this.#peakBytes, transaction.bytes);
      if (options.allOrNothing && plan.hasFailures) await transaction.rollBackTo(before);
      this.#waitForSync ||= options.waitForSync === true || collection.waitForSync;
      this.#operations += operations.length;
      return plan.outcomes;
    });
  }

  #request<T>(work: () => Promise<T>): Promise<T> {
    if (this.#turns.pending >= MAX_WAITING_REQUESTS) {
      return Promise.reject(
        refusal("RESOURCE_LIMIT", `${MAX_WAITING_REQUESTS} requests already wait in this transaction`),
      );
    }
    return this.#turns.run(async () => {
      this.#checkRunning();
      this.#idleTimer?.cancel();
      const before = this.#transaction.serial;
      try {
        return await this.#onCurrentShards(work, before);
      } catch (thrown) {
        this.#checkRunning();
        // Steps in several groups may have failed, each in its own way.
        const error = this.#transaction.deadlock ?? thrown;
        const failure = asClientError(error);
        if (isFatal(error)) this.abortIfOpen(`after an error: ${(failure as Error).message}`, failure);
        else await this.#transaction.rollBackTo(before);
        throw failure;
      } finally {
        this.#watchIdleness();
      }
    });
  }

  /** If a reshard has switched, the transaction's writes follow, and a request that was under way is made again. */
  async #onCurrentShards<T>(work: () => Promise<T>, before: number): Promise<T> {
    for (let moves = 0; ; moves++) {
      try {
        if (this.#transaction.hasMoved) await this.#transaction.followShards();
        return await work();
      } catch (error) {
        if (!isMoved(error) || moves === MAX_MOVES) throw error;
        await this.#transaction.rollBackTo(before);
      }
    }
  }

  #checkRunning(): void {
    if (this.#status === "aborted") throw this.#abortedError();
    if (this.#transaction.phase === "open") return;
    if (this.#status === "committed") throw alreadyCommitted(this.id);
    throw refusal("TRANSACTION_DISALLOWED_OPERATION", `transaction ${this.id} was already asked to commit`);
  }

  #watchIdleness(): void {
    if (this.#transaction.phase !== "open" || this.terms.hasAction) return;
    const { runtime, limits } = this.#parts.links;
    const because = `after ${limits.transactionIdleMs / 1000} s without a request (${LIMIT_FLAGS.transactionIdleMs})`;
    this.#idleTimer = runtime.clock.after(limits.transactionIdleMs, () => this.abortIfOpen(because));
  }
}

export function alreadyCommitted(id: string): ArangoError {
  return refusal("TRANSACTION_DISALLOWED_OPERATION", `transaction ${id} was already committed`);
}

function isFatal(error: unknown): boolean {
  return (
    error instanceof RestoreFailed ||
    isBranchLost(error) ||
    isRefusal(error, "DEADLOCK") ||
    (isRefusal(error, "RESOURCE_LIMIT") && !(error instanceof ReplyTooLarge))
  );
}

function asClientError(error: unknown): unknown {
  // To ArangoDB, waiting in vain for a document is a conflict, and clients retry on that number.
  if (isRefusal(error, "LOCK_TIMEOUT") && (error as ArangoError).extra?.isKey)
    return refusal("ARANGO_CONFLICT", "timeout waiting to lock key: another transaction holds it", { cause: error });
  if (isBranchLost(error))
    return refusal("TRANSACTION_ABORTED", "one of the transaction's shards kept changing its leader");
  return error instanceof RestoreFailed ? error.cause : error;
}
