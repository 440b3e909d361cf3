/**
 * Changes on their way into one transaction of the replica. Only the last state of each document is written.
 *
 * That loses the order in which the source freed and took unique values, and a transaction there has none to begin with:
 * it may swap two. So a document that is refused as a duplicate is removed, and written again when all others have been.
 */

import { weigh } from "../../aql/functions/cost.ts";
import { freshTimestamp } from "../../cluster/snapshots.ts";
import { isRefusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { CollectionRecord, DatabaseId } from "../../common/plan/records.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../common/timing.ts";
import { hasOutline } from "../../common/values/json-slices.ts";
import type { ValueObject } from "../../common/values/value.ts";
import { keysByShard, lookUp, type Search } from "../data/lookup.ts";
import { WritePlan } from "../data/write-plan.ts";
import { groupsOf } from "../queries/statement-run.ts";
import type { Operation, Outcome, WriteOptions } from "../services.ts";
import { runWrite } from "../transactions/atomic-writer.ts";
import type { Transaction } from "../transactions/transaction.ts";
import type { Assignment } from "./assignment.ts";

const FLUSH_BYTES = 8 * MiB;
const AS_COPIES: WriteOptions = { overwriteMode: "replace", isRestore: true, keepsRevisions: true };

interface Pending {
  truncates: boolean;
  /** `undefined` is a removal. */
  documents: Map<string, ValueObject | undefined>;
  readonly duplicates: Map<string, ValueObject>;
}

export class Batch {
  readonly #assignment: Assignment;
  readonly #database: DatabaseId;
  readonly #transaction: Transaction;
  readonly #pending = new Map<CollectionRecord, Pending>();
  #bytes = 0;

  constructor(assignment: Assignment, database: DatabaseId) {
    const { links, open } = assignment.cluster.inner;
    this.#assignment = assignment;
    this.#database = database;
    // The largest transaction of a source with the same limit must fit, with the position beside it.
    this.#transaction = open.begin({
      lockTimeoutMs: WRITE_LOCK_TIMEOUT_MS,
      maxBytes: 2 * links.limits.transactionBytes,
      isApplier: true,
    });
  }

  truncate(collection: CollectionRecord): void {
    this.#pending.set(collection, { truncates: true, documents: new Map(), duplicates: new Map() });
  }

  /** Without a document, it removes. What has gathered is sent on when it has grown large. */
  async put(collection: CollectionRecord, key: string, document: ValueObject | undefined): Promise<void> {
    const pending = this.#pending.get(collection) ?? { truncates: false, documents: new Map(), duplicates: new Map() };
    this.#pending.set(collection, pending);
    pending.documents.set(key, document);
    pending.duplicates.delete(key);
    // Merely to weigh a very long one would hold the event loop.
    this.#bytes += hasOutline(document) ? FLUSH_BYTES : key.length + weigh(document ?? null);
    if (this.#bytes >= FLUSH_BYTES) await this.#flush();
  }

  /** `conclude` writes the position. If it throws, nothing is committed. */
  async commit<T>(conclude: (write: (to: CollectionRecord, operation: Operation) => Promise<Outcome[]>) => Promise<T>) {
    await this.#flush();
    for (const [collection, { duplicates }] of this.#pending) {
      for (const { error } of await this.#write(collection, operationsFor(duplicates)))
        if (error !== undefined) this.#assignment.tolerate(error);
    }
    const result = await conclude((collection, operation) => this.#write(collection, [operation], {}));
    await this.#transaction.commit([...this.#pending.keys()].some(({ waitForSync }) => waitForSync));
    return result;
  }

  /** Does nothing after a commit. */
  abort(): void {
    this.#transaction.abort();
  }

  async #flush(): Promise<void> {
    this.#bytes = 0;
    for (const [collection, pending] of this.#pending) {
      const { documents, duplicates, truncates: truncateFirst } = pending;
      Object.assign(pending, { truncates: false, documents: new Map() });
      if (truncateFirst) await runWrite(this.#transaction, collection, { truncateFirst }, false);
      const outcomes = await this.#write(collection, operationsFor(documents));
      const displaced = new Map<string, undefined>();
      for (const [index, [key, document]] of [...documents].entries()) {
        const error = outcomes[index]?.error;
        if (error === undefined || isRefusal(error, "ARANGO_DOCUMENT_NOT_FOUND")) continue;
        if (document === undefined || !isRefusal(error, "ARANGO_UNIQUE_CONSTRAINT_VIOLATED")) {
          this.#assignment.tolerate(error);
          continue;
        }
        duplicates.set(key, document);
        displaced.set(key, undefined);
      }
      await this.#write(collection, operationsFor(displaced));
    }
  }

  async #write(collection: CollectionRecord, operations: Operation[], options = AS_COPIES): Promise<Outcome[]> {
    if (operations.length === 0) return [];
    const { links, keys } = this.#assignment.cluster.inner;
    const transaction = this.#transaction;
    const search: Search = async (some, visit) => {
      transaction.snapshot ??= await freshTimestamp(
        links,
        groupsOf(links.membership.plan.collectionsIn(this.#database)),
      );
      await lookUp(keysByShard(collection, some), (shard, few) => transaction.read(collection, shard, few), visit);
    };
    const plan = await WritePlan.of(links, keys, { collection, operations, options }, search);
    await runWrite(transaction, collection, { plan, truncateFirst: false }, false);
    return plan.outcomes;
  }
}

function operationsFor(documents: ReadonlyMap<string, ValueObject | undefined>): Operation[] {
  return [...documents].map(([key, document]) => (document ? { kind: "insert", document } : { kind: "remove", key }));
}
