/**
 * Runs a statement that writes, outside a client's transaction, until it commits.
 *
 * When it meets a conflict it already holds the lock on that document. So it takes back its writes but keeps its locks,
 * takes a new snapshot, and runs again: nobody can get in ahead of it, and a client never sees the conflict.
 *
 * One that reads only once may do so on a tentative snapshot, which is fixed by the time that it writes. That may be
 * stale for a group that it has not read, but then a document that has changed since is a conflict. And if its last act
 * is a few writes, those go with its commit. A transfer between two shards then takes two reads and three calls.
 */

import { freshTimestamp, Restart } from "../../cluster/snapshots.ts";
import { isRefusal, refusal } from "../../common/errors.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import { isBranchLost, isMoved } from "../../proto/refusals.ts";
import type { OpenTransactions } from "../transactions/open-transactions.ts";
import type { Transaction } from "../transactions/transaction.ts";
import { groupsOf, noteRestart, type Scope, type StatementParts, type StatementRun } from "./statement-run.ts";

const MAX_RUNS = 200;

export interface CommitOptions {
  /** It can only lower the server's limit. */
  readonly maxTransactionBytes?: number;
  /** Either one gives up atomicity: the statement commits whenever it has written this much more. */
  readonly intermediateCommitCount?: number;
  readonly intermediateCommitBytes?: number;
}

/** Resolves to the run's results. It is `StatementRun` that says whether they count. */
export type Attempt<T> = (scope: Scope) => { readonly run: StatementRun; readonly results: Promise<T> };

export function waitsForSync({ prepared }: StatementParts): boolean {
  const written = prepared.collections.filter((collection) => prepared.writesTo(collection));
  return [...written, ...prepared.writers.map(({ options }) => options)].some(({ waitForSync }) => waitForSync);
}

export class StandaloneWrite {
  readonly #parts: StatementParts;
  readonly #transactions: OpenTransactions;
  readonly #options: CommitOptions;
  #scope: (Scope & { transaction: Transaction }) | undefined;
  #runs = 0;
  #committedWrites = 0;

  constructor(parts: StatementParts, transactions: OpenTransactions, options: CommitOptions) {
    this.#parts = parts;
    this.#transactions = transactions;
    this.#options = options;
  }

  async run<T>(attempt: Attempt<T>): Promise<T> {
    const { optimism, finalWrite } = this.#parts.prepared;
    const { intermediateCommitCount, intermediateCommitBytes } = this.#options;
    let isTentative = optimism?.shouldTry() ?? false;
    let mayDefer =
      (intermediateCommitCount ?? intermediateCommitBytes) === undefined && finalWrite?.optimism.shouldTry();
    for (let inOrder = false; ; isTentative = false) {
      const scope = {
        isTentative,
        mayDefer,
        transaction: this.#begin(),
        reruns: true,
        inOrder,
        afterWrite: (run: StatementRun) => this.#afterWrite(run),
      };
      this.#scope = scope;
      try {
        this.#parts.followShards();
        await this.#lockExclusive(scope.transaction);
        const results = await this.#runKeepingLocks(scope, attempt);
        if (isTentative) optimism?.note("worked");
        await scope.transaction.commit(waitsForSync(this.#parts));
        if (mayDefer) finalWrite?.optimism.note("worked");
        return results;
      } catch (thrown) {
        if (thrown instanceof Restart) {
          noteRestart(this.#parts, thrown);
          continue;
        }
        const error = scope.transaction.deadlock ?? thrown;
        inOrder ||= isRefusal(error, "DEADLOCK");
        if (!isBranchLost(error) && !isMoved(error) && !isRefusal(error, "DEADLOCK")) throw error;
        if (mayDefer) finalWrite?.optimism.note("failed");
        mayDefer = false;
        if (!scope.reruns)
          throw refusal("TRANSACTION_ABORTED", "the query was interrupted after an intermediate commit", {
            cause: error,
          });
      } finally {
        scope.transaction.abort();
      }
    }
  }

  /** Ends any wait for a lock. */
  interrupt(): void {
    this.#scope?.transaction.abort();
  }

  async #runKeepingLocks<T>(scope: Scope & { transaction: Transaction }, attempt: Attempt<T>): Promise<T> {
    for (;;) {
      if (++this.#runs > MAX_RUNS)
        throw refusal("ARANGO_CONFLICT", `the query was interrupted by others ${MAX_RUNS} times; nothing was changed`);
      const before = scope.transaction.serial;
      const { run, results } = attempt(scope);
      // After a conflict it ran on with rows missing, so its errors count no more than its results.
      await results.catch((error: unknown) => {
        if (!run.hasConflicted || scope.transaction.deadlock || scope.transaction.phase !== "open") throw error;
      });
      if (!run.hasConflicted) return results;
      await scope.transaction.rollBackTo(before);
      await this.#renewSnapshot(scope.transaction);
    }
  }

  #begin(): Transaction {
    const { transactionBytes } = this.#parts.links.limits;
    const maxBytes = Math.min(this.#options.maxTransactionBytes ?? transactionBytes, transactionBytes);
    return this.#transactions.begin({ lockTimeoutMs: WRITE_LOCK_TIMEOUT_MS, maxBytes });
  }

  async #renewSnapshot(transaction: Transaction): Promise<void> {
    const { links, prepared, databaseRecord } = this.#parts;
    transaction.snapshot = await freshTimestamp(
      links,
      groupsOf(prepared.collections),
      prepared.readsByName ? databaseRecord.id : undefined,
    );
  }

  #lockExclusive(transaction: Transaction): Promise<void> {
    const { collections, writers } = this.#parts.prepared;
    const isExclusive = (id: number): boolean =>
      writers.some(({ collection, options }) => collection.id === id && options.exclusive);
    return transaction.lock(collections.filter(({ id }) => isExclusive(id)));
  }

  async #afterWrite(run: StatementRun): Promise<void> {
    const { intermediateCommitCount = Number.POSITIVE_INFINITY, intermediateCommitBytes = Number.POSITIVE_INFINITY } =
      this.#options;
    const scope = this.#scope as Scope & { transaction: Transaction };
    const { transaction } = scope;
    const writes = run.statistics.writesExecuted - this.#committedWrites;
    if (run.hasConflicted || (writes < intermediateCommitCount && transaction.bytes < intermediateCommitBytes)) return;
    await transaction.commit(waitsForSync(this.#parts));
    scope.reruns = false;
    run.statistics.intermediateCommits++;
    this.#committedWrites = run.statistics.writesExecuted;
    scope.transaction = this.#begin();
    await this.#lockExclusive(scope.transaction);
    // Scans stay on the first snapshot. Writes need a later one, or they would conflict with those just committed.
    if (transaction.snapshot !== undefined) await this.#renewSnapshot(scope.transaction);
  }
}
