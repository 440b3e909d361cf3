/**
 * Ends a restore: adds what it has loaded aside to the collections that it appends to, and has the agency switch over.
 *
 * Documents are appended in one transaction, beside other writers. If they are too many for that, it goes the other way
 * round: under an exclusive lock, the collection's own documents are copied aside, and it is refilled at the switch.
 * Either way it has all of the new documents or none, and loses no write that was acknowledged meanwhile.
 */
import { keyOf } from "../../../common/documents/stored.ts";
import { ArangoError, refusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import type { CollectionRecord, RestoreRecord } from "../../../common/plan/records.ts";
import type { Clock } from "../../../common/runtime/runtime.ts";
import { WRITE_LOCK_TIMEOUT_MS } from "../../../common/timing.ts";
import type { Cluster } from "../../cluster.ts";
import { parseInTurns } from "../../data/in-turns.ts";
import { collectionNotFound } from "../../http/request.ts";
import type { Documents, Operation, ShardFigures, WriteOptions } from "../../services.ts";
import type { StreamTransaction, Terms } from "../../transactions/stream-transaction.ts";

const PAGE_BYTES = 1 * MiB;
/** A transaction holds each document before and after, and then some. */
const TRANSACTION_SHARE = 1 / 4;
/** Above this, a transaction is only worth its memory if it spares copying even more. */
const SMALL_BYTES = 16 * MiB;
const MAX_REFUSALS_LISTED = 100;

const AS_RESTORED: WriteOptions = { overwriteMode: "replace", isRestore: true };
const AS_KEPT: WriteOptions = { overwriteMode: "ignore", isRestore: true, keepsRevisions: true };

export interface FinishTerms {
  readonly user: string;
  readonly clock: Clock;
  /** A document that cannot be appended is left out, and does not fail the restore. */
  readonly skipsRefused: boolean;
}

export interface Refusals {
  count: number;
  /** Of the first few. */
  readonly reasons: string[];
}

export async function finishRestore(cluster: Cluster, restore: RestoreRecord, terms: FinishTerms): Promise<Refusals> {
  const refusals: Refusals = { count: 0, reasons: [] };
  const large: OriginalAndStandIn[] = [];
  for (const name of restore.append) {
    const pair = await pairOf(cluster, restore, name);
    const [own, added] = [bytesIn(pair.originalFigures), bytesIn(pair.standInFigures)];
    const fits = added <= Math.min(cluster.limits.transactionBytes * TRANSACTION_SHARE, Math.max(own, SMALL_BYTES));
    if (fits) await append(cluster, pair, terms, refusals);
    else large.push(pair);
  }

  const exclusive = large.map(({ original }) => original);
  const lock = await begin(cluster, { database: restore.into, user: terms.user, write: [], exclusive });
  try {
    for (const pair of large) await copyAside(cluster, pair, lock, terms.clock);
    const alsoRefill = exclusive.map(({ name }) => name);
    for (const name of [...restore.refill, ...alsoRefill]) {
      const { standIn, originalFigures } = await pairOf(cluster, restore, name);
      await advanceKeys(cluster, standIn, lastKeyIn(originalFigures));
    }
    // A failover frees the lock for a moment, and another writer may have got in.
    for (const collection of exclusive) await checkUnchanged(cluster, lock, collection);
    await cluster.agency.change({ kind: "finishRestore", restore: restore.id, alsoRefill });
  } finally {
    lock.abortIfOpen("as the restore ended");
  }
  return refusals;
}

/** Keys that are made from now on lie above `lastValue`. */
export async function advanceKeys(cluster: Cluster, collection: CollectionRecord, lastValue: number): Promise<void> {
  if (lastValue === 0) return;
  await cluster.keys.advance(collection, lastValue);
  // A new version of the collection makes every coordinator give up the keys that it had reserved.
  await cluster.agency.change({ kind: "updateCollection", collection: collection.id, settings: {} });
}

interface OriginalAndStandIn {
  readonly original: CollectionRecord;
  readonly standIn: CollectionRecord;
  readonly originalFigures: readonly ShardFigures[];
  readonly standInFigures: readonly ShardFigures[];
}

async function pairOf(
  { plan, collections }: Cluster,
  restore: RestoreRecord,
  name: string,
): Promise<OriginalAndStandIn> {
  const standIn = plan.collectionNamed(restore.id, name);
  const original = plan.collections.get(standIn?.standsFor?.id ?? 0);
  if (standIn === undefined || original === undefined) throw collectionNotFound(name);
  const [originalFigures, standInFigures] = await Promise.all([
    collections.figures(original),
    collections.figures(standIn),
  ]);
  return { original, standIn, originalFigures, standInFigures };
}

async function append(
  cluster: Cluster,
  pair: OriginalAndStandIn,
  { user, skipsRefused, clock }: FinishTerms,
  refusals: Refusals,
): Promise<void> {
  const { original, standIn, standInFigures } = pair;
  await advanceKeys(cluster, original, lastKeyIn(standInFigures));
  const transaction = await begin(cluster, { database: original.database, user, write: [original], exclusive: [] });
  try {
    for await (const refused of copy(cluster, clock, standIn, transaction.documents, original, AS_RESTORED)) {
      for (const error of refused) {
        if (!skipsRefused) throw error;
        if (refusals.count++ < MAX_REFUSALS_LISTED) refusals.reasons.push(error.message);
      }
    }
    await transaction.commit();
  } finally {
    transaction.abortIfOpen("as the restore failed");
  }
}

/** Those of the collection's own documents that the restore does not replace. None of them may be left out. */
async function copyAside(
  cluster: Cluster,
  { original, standIn }: OriginalAndStandIn,
  lock: StreamTransaction,
  clock: Clock,
): Promise<void> {
  for await (const [refused] of copy(cluster, clock, original, cluster.documents, standIn, AS_KEPT)) {
    if (refused !== undefined) throw refused;
    // Keeps the lock from its idle timeout.
    await lock.collections.figures(original);
  }
}

function begin(
  { transactions, limits }: Cluster,
  terms: Pick<Terms, "database" | "user" | "write" | "exclusive">,
): Promise<StreamTransaction> {
  const bounds = { lockTimeoutMs: WRITE_LOCK_TIMEOUT_MS, maxBytes: limits.transactionBytes };
  return transactions.begin({ ...terms, ...bounds, read: [], allowImplicit: false, waitForSync: false });
}

/** Nobody writes to `from` meanwhile. Gives what was refused of each page. */
async function* copy(
  { past }: Cluster,
  clock: Clock,
  from: CollectionRecord,
  documents: Documents,
  to: CollectionRecord,
  options: WriteOptions,
): AsyncGenerator<ArangoError[]> {
  for await (const texts of past.all(from, undefined, PAGE_BYTES)) {
    const operations: Operation[] = [];
    for (const text of texts)
      operations.push({ kind: "insert", document: await parseInTurns(clock, text, { forWriting: true }) });
    const outcomes = await documents.write(to, operations, options);
    yield outcomes.flatMap(({ error }, index) => {
      if (error === undefined) return [];
      const errorMessage = `${to.name}/${keyOf(texts[index] as string)}: ${error.message}`;
      return new ArangoError({ errorNum: error.errorNum, code: error.code, errorMessage });
    });
  }
}

async function checkUnchanged(cluster: Cluster, lock: StreamTransaction, collection: CollectionRecord): Promise<void> {
  const revisions = (figures: readonly ShardFigures[]): string => figures.map(({ revision }) => revision).join();
  const atLock = revisions(await lock.collections.figures(collection));
  if (atLock === revisions(await cluster.collections.figures(collection))) return;
  throw refusal("ARANGO_CONFLICT", `'${collection.name}' was written to while the restore held it; run it again`);
}

function bytesIn(figures: readonly ShardFigures[]): number {
  return figures.reduce((sum, { bytes }) => sum + bytes, 0);
}

function lastKeyIn(figures: readonly ShardFigures[]): number {
  return figures[0]?.lastKey ?? 0;
}
