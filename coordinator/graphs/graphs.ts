/**
 * The writes that keep a named graph whole.
 *
 * Invariant: an edge written through here never outlives a vertex removed through here. Snapshots alone would allow
 * it, since the one only reads what the other writes. So the edge pins its ends, and the removal claims its vertex:
 * whichever comes second waits, and then sees the first. Pins are shared, so edges do not hold each other up.
 *
 * Outside a client's transaction, work that meets a conflict runs again with the locks that it has, as a query does.
 */
import { isRefusal, refusal } from "../../common/errors.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import { isBranchLost, isMoved } from "../../proto/refusals.ts";
import type { Operation, WriteOptions, Written } from "../services.ts";
import type { OpenTransactions } from "../transactions/open-transactions.ts";
import { removeWithEdges } from "./cascade.ts";
import { type DocumentRef, type GraphParts, type GraphRequest, GraphWork } from "./graph-work.ts";

const MAX_RUNS = 200;

export class Graphs {
  readonly #parts: GraphParts;
  readonly #transactions: OpenTransactions;

  constructor(parts: GraphParts, transactions: OpenTransactions) {
    this.#parts = parts;
    this.#transactions = transactions;
  }

  /** Throws error 1202 unless all of `ends` exist. */
  writeEdge(
    request: GraphRequest,
    edges: CollectionRecord,
    { operation, ends }: { readonly operation: Operation; readonly ends: readonly DocumentRef[] },
    options: WriteOptions,
  ): Promise<Written> {
    return this.#run(request, options.waitForSync === true || edges.waitForSync, async (work) => {
      for (const end of ends) await work.pin(end);
      const [written] = await work.write(edges, [operation], options);
      return written as Written;
    });
  }

  /** Removes a vertex or an edge, with every edge that then leads nowhere. */
  remove(
    request: GraphRequest,
    target: DocumentRef,
    ifRevision: string | undefined,
    options: WriteOptions,
  ): Promise<Written> {
    const waitForSync = options.waitForSync === true || target.collection.waitForSync;
    return this.#run(request, waitForSync, (work) => removeWithEdges(work, target, ifRevision, options));
  }

  async #run<T>(request: GraphRequest, waitForSync: boolean, job: (work: GraphWork) => Promise<T>): Promise<T> {
    const { stream } = request;
    if (stream !== undefined) {
      return stream.statement(waitForSync, async (transaction) => {
        const work = new GraphWork(this.#parts, request, transaction);
        const result = await job(work);
        if (work.waitsForSync) stream.requireSync();
        return result;
      });
    }

    const terms = { lockTimeoutMs: WRITE_LOCK_TIMEOUT_MS, maxBytes: this.#parts.links.limits.transactionBytes };
    let transaction = this.#transactions.begin(terms);
    try {
      for (let run = 1; run <= MAX_RUNS; run++) {
        try {
          const work = new GraphWork(this.#parts, request, transaction);
          const result = await job(work);
          await transaction.commit(waitForSync || work.waitsForSync);
          return result;
        } catch (thrown) {
          const error = transaction.deadlock ?? thrown;
          if (isWriteConflict(error) && transaction.phase === "open") {
            await transaction.rollBackTo(0);
            transaction.snapshot = undefined;
          } else if (isBranchLost(error) || isMoved(error) || isRefusal(error, "DEADLOCK")) {
            transaction.abort();
            transaction = this.#transactions.begin(terms);
          } else {
            throw error;
          }
        }
      }
    } finally {
      transaction.abort();
    }
    throw refusal("ARANGO_CONFLICT", `the request was interrupted by others ${MAX_RUNS} times; nothing was changed`);
  }
}

/** Unlike a failed precondition, which has the same number. */
function isWriteConflict(error: unknown): boolean {
  return isRefusal(error, "ARANGO_CONFLICT") && (error as { readonly code: number }).code !== 412;
}
