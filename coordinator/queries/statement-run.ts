/** One run of a statement on the coordinator. It is what the stages ask for the snapshot, and write through. */
import type { Delivery, DispatchingRun, DispatchOptions, RowStream } from "../../aql/run/dispatch.ts";
import type { Memory } from "../../aql/run/memory.ts";
import { Run, type RunSettings } from "../../aql/run/run.ts";
import { type Work, wait } from "../../aql/run/work.ts";
import { type Caller, openStreams } from "../../cluster/fragment-streams.ts";
import { Parcels } from "../../cluster/parcels.ts";
import { freshTimestamp } from "../../cluster/snapshots.ts";
import { isRefusal, refusal } from "../../common/errors.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, DatabaseRecord, GroupId } from "../../common/plan/records.ts";
import { restoredAfterNow } from "../../common/plan/restores.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import type { Reach } from "../../proto/generated/messages.ts";
import type { Operation, Outcome, WriteOptions } from "../cluster.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import { keysByShard, lookUp, type Search } from "../data/lookup.ts";
import { WritePlan } from "../data/write-plan.ts";
import { runWrite } from "../transactions/atomic-writer.ts";
import type { Transaction } from "../transactions/transaction.ts";
import type { PreparedQuery } from "./prepared.ts";

/** What all the runs of one statement have in common. */
export interface StatementParts {
  readonly id: string;
  readonly links: Links;
  readonly keys: KeySupply;
  readonly prepared: PreparedQuery;
  readonly settings: RunSettings;
  readonly memoryLimit: number;
  readonly databaseRecord: DatabaseRecord;
  readonly user: string | null;
  mayRead(collection: CollectionRecord): boolean;
  /** Throws unless the user, and the transaction, may read the collection. */
  checkReadable(collection: CollectionRecord): void;
}

/** The transaction that a run works in, and what it should do about that. */
export interface Scope {
  /** Absent if it only reads, outside any transaction. An intermediate commit replaces it. */
  transaction: Transaction | undefined;
  /** Whether a conflict will be met by running the statement again, so that it need only be noted. */
  reruns: boolean;
  /** Takes locks in the order that cannot deadlock, at the price of writing to one shard at a time. */
  readonly inOrder?: boolean;
  /** Called after each batch of writes. */
  afterWrite?(run: StatementRun): Promise<void>;
}

export class StatementRun extends Run implements DispatchingRun {
  readonly parts: StatementParts;
  readonly scope: Scope;
  /** Reads see the transaction's writes up to this step. */
  readonly startSerial: number;
  /** Another transaction has changed something that this one wants to write. */
  hasConflicted = false;
  readonly parcels: Parcels;
  readonly #stopping: Signal;
  readonly #isRestoredSince: (collection: CollectionRecord) => boolean;
  #timestamp: Promise<number> | undefined;

  constructor(parts: StatementParts, scope: Scope, memory: Memory) {
    super(parts.links.runtime, parts.settings, memory);
    this.parts = parts;
    this.scope = scope;
    this.startSerial = scope.transaction?.serial ?? 0;
    this.parcels = new Parcels(parts.links, this, { query: parts.id, memoryLimit: parts.memoryLimit });
    this.#stopping = new Signal(this.runtime.clock);
    this.#isRestoredSince = restoredAfterNow(this.plan);
    const snapshot = scope.transaction?.snapshot;
    if (snapshot !== undefined) this.#timestamp = Promise.resolve(snapshot);
  }

  get plan(): Plan {
    return this.parts.links.membership.plan;
  }

  collection(id: CollectionId): CollectionRecord {
    const { collections, mirrors } = this.parts.prepared.schema;
    const isIt = (collection: CollectionRecord): boolean => collection.id === id;
    return (collections.find(isIt) ?? mirrors.find(isIt)) as CollectionRecord;
  }

  collectionNamed(name: string): CollectionRecord | undefined {
    const collection = this.plan.collectionNamed(this.parts.databaseRecord.id, name);
    if (collection === undefined) return undefined;
    this.parts.checkReadable(collection);
    if (this.#isRestoredSince(collection))
      throw refusal("ARANGO_DATA_SOURCE_NOT_FOUND", `'${name}' was restored after this query began`);
    return collection;
  }

  dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Work<RowStream[]> {
    return wait(this.#dispatch(deliveries, options));
  }

  async #dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Promise<RowStream[]> {
    if (deliveries.length === 0) return [];
    const { id, links, prepared, memoryLimit } = this.parts;
    const snapshot = await this.snapshotFor(deliveries.map(({ shard }) => shard.group));
    const { transaction } = this.scope;
    const { timestamp, asOfSerial } =
      options.readsOwnWrites && transaction !== undefined
        ? { timestamp: transaction.snapshot ?? snapshot, asOfSerial: transaction.serial }
        : { timestamp: snapshot, asOfSerial: this.statistics.intermediateCommits > 0 ? 0 : this.startSerial };
    await transaction?.restoreLostWrites();
    const caller: Caller = {
      links,
      ...options,
      run: this,
      parcels: this.parcels,
      query: id,
      memoryLimit,
      timestamp,
      asOfSerial,
      keepSnapshot: !prepared.readsOnce || prepared.writers.length > 0,
      reach: () => this.#reach(),
      branchAt: (target) => this.scope.transaction?.branchWithWrites(target.group, asOfSerial)?.refForReading(target),
      adopt: (taken) => this.adopt(taken),
    };
    return openStreams(caller, deliveries);
  }

  /**
   * The snapshot, which is taken when something is first read: a statement that only writes needs none. It is
   * `undefined` if the only group that will ever be read should take its own, and say which through `adopt`.
   */
  snapshotFor(groups: readonly GroupId[]): Promise<number> | undefined {
    const { links, prepared, databaseRecord } = this.parts;
    if (this.#timestamp !== undefined || (prepared.readsOnce && groups.length === 1)) return this.#timestamp;
    const all = prepared.readsOnce && !prepared.readsByName ? groups : [...groups, ...groupsOf(prepared.collections)];
    const taking = freshTimestamp(links, all, prepared.readsByName ? databaseRecord.id : undefined);
    this.#timestamp = taking.then((timestamp) => this.adopt(timestamp));
    return this.#timestamp;
  }

  adopt(timestamp: number): number {
    this.#timestamp ??= Promise.resolve(timestamp);
    if (this.scope.transaction !== undefined) this.scope.transaction.snapshot ??= timestamp;
    return timestamp;
  }

  /** An operation that met a conflict which a rerun will deal with has no outcome. */
  async write(
    collection: CollectionRecord,
    operations: Operation[],
    options: WriteOptions,
  ): Promise<(Outcome | undefined)[]> {
    const { links, keys } = this.parts;
    const transaction = this.scope.transaction as Transaction;
    const search: Search = async (some, visit) => {
      const wanted = keysByShard(collection, some);
      if (wanted.size > 0) await this.snapshotFor(groupsOf([collection]));
      await lookUp(wanted, (shard, few) => transaction.read(collection, shard, few), visit);
    };
    const plan = await WritePlan.of(links, keys, { collection, operations, options }, search);
    await runWrite(transaction, collection, { plan, truncateFirst: false }, this.scope.inOrder ?? false);
    this.resume();
    return plan.outcomes.map((outcome) => (this.defersConflict(outcome.error) ? undefined : outcome));
  }

  /** Going on after a conflict takes the remaining locks too, so that the rerun is very likely the last. */
  defersConflict(error: unknown): boolean {
    const defers = this.scope.reruns && isRefusal(error, "ARANGO_CONFLICT") && (error as { code: number }).code !== 412;
    this.hasConflicted ||= defers;
    return defers;
  }

  async sleep(durationMs: number): Promise<void> {
    this.resume();
    await this.#stopping.wait(durationMs);
    this.resume();
  }

  override stop(error: Error): void {
    super.stop(error);
    this.#stopping.notify();
    this.parcels.close();
  }

  #reach(): Reach {
    const { databaseRecord, prepared, mayRead } = this.parts;
    const { plan } = this;
    const { collections, graphs } = prepared.schema;
    const isDisjointGraph = graphs.length > 0 && collections.every(({ isDisjoint }) => isDisjoint);
    return {
      database: databaseRecord.id,
      planRevision: plan.revision,
      lastId: plan.cluster.lastId,
      forbidden: plan.collectionsIn(databaseRecord.id).flatMap((other) => (mayRead(other) ? [] : other.id)),
      groups: [...new Set(groupsOf(collections))],
      isDisjoint: databaseRecord.singleGroup !== undefined || isDisjointGraph,
    };
  }
}

export function groupsOf(collections: readonly CollectionRecord[]): GroupId[] {
  return collections.flatMap(({ shards }) => shards.map(({ group }) => group));
}
