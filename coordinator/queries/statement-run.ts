/** One run of a statement on the coordinator. It is what the stages ask for the snapshot, and write through. */
import type {
  Delivery,
  DispatchingRun,
  DispatchOptions,
  EdgesRequest,
  KeysRequest,
  Page,
  ReadOptions,
  RowStream,
  ShardRequest,
} from "../../aql/run/dispatch.ts";
import type { Memory } from "../../aql/run/memory.ts";
import { Run, type RunSettings } from "../../aql/run/run.ts";
import { type Work, wait } from "../../aql/run/work.ts";
import type { Caller } from "../../cluster/fragment-requests.ts";
import { sendFragments } from "../../cluster/fragments.ts";
import { expand, getDocuments, type Reader } from "../../cluster/pages.ts";
import { Parcels } from "../../cluster/parcels.ts";
import { type Restart, Snapshot } from "../../cluster/snapshots.ts";
import { isRefusal, notImplemented } from "../../common/errors.ts";
import type { CountsBy } from "../../common/monitoring/metric.ts";
import { analyzersByName } from "../../common/plan/analyzers.ts";
import { type GlobalIndex, isClosed } from "../../common/plan/companions.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type {
  AnalyzerDefinition,
  CollectionId,
  CollectionRecord,
  DatabaseRecord,
  GroupId,
} from "../../common/plan/records.ts";
import { checkNotRestored, type RestoreMark, restoreMarkOf } from "../../common/plan/restores.ts";
import { Signal } from "../../common/runtime/waiting.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { NameScope } from "../../proto/generated/messages.ts";
import type { KeySupply } from "../data/key-supply.ts";
import type { Links } from "../data/links.ts";
import { keysByShard, lookUp, type Search } from "../data/lookup.ts";
import { WritePlan } from "../data/write-plan.ts";
import { type PageSource, readHolders } from "../indexes/holders.ts";
import type { Operation, Outcome, WriteOptions } from "../services.ts";
import { runWrite } from "../transactions/atomic-writer.ts";
import type { Transaction } from "../transactions/transaction.ts";
import type { PlannedQuery } from "./planned.ts";
import type { UserCall, UserCaller, UserCallers } from "./user-calls.ts";

export type RestartReason = "write" | "outgrown";

/** Stands for the outcome of a write that is left to the commit. If that write fails, the statement runs again. */
const DEFERRED: Outcome = { key: "", revision: "" };

/** What all the runs of one statement have in common. */
export interface StatementParts {
  readonly id: string;
  readonly links: Links;
  readonly keys: KeySupply;
  /** Between runs, `followShards` may replace it. */
  readonly prepared: PlannedQuery;
  readonly parameters: ValueObject;
  readonly settings: RunSettings;
  readonly memoryLimit: number;
  readonly databaseRecord: DatabaseRecord;
  readonly user: string | null;
  /** Absent in the simulator, which has no sandbox. */
  readonly userFunctions?: UserCallers;
  readonly chosenShards?: DispatchingRun["chosenShards"];
  /** The coordinator's count of tentative runs that had to start again. */
  readonly restarts: CountsBy<RestartReason>;
  /** Plans the statement again if a reshard has replaced shards that it names. */
  followShards(): void;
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
  /** It reads on a tentative snapshot, and so may be told to restart. */
  readonly isTentative?: boolean;
  /** Its final writer may leave its writes to the commit. */
  readonly mayDefer?: boolean;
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
  readonly snapshot: Snapshot;
  readonly #stopping: Signal;
  readonly #restoreMark: RestoreMark;
  #userCalls: { readonly call: UserCaller; readonly stopping: AbortController } | undefined;

  constructor(parts: StatementParts, scope: Scope, memory: Memory) {
    super(parts.links.runtime, parts.parameters, parts.settings, memory);
    const { links, prepared } = parts;
    this.parts = parts;
    this.scope = scope;
    this.startSerial = scope.transaction?.serial ?? 0;
    this.parcels = new Parcels(links, this, { query: parts.id, memoryLimit: parts.memoryLimit });
    this.#stopping = new Signal(this.runtime.clock);
    this.#restoreMark = restoreMarkOf(this.plan);
    // It is chosen when something is first read: a statement that only writes needs none.
    const { groups, database } = prepared.readScopeIn(parts.databaseRecord);
    this.snapshot = new Snapshot(links, {
      groups,
      database,
      start: scope.transaction?.snapshot ?? (scope.isTentative ? "tentative" : "fixed"),
      onChosen(timestamp) {
        if (scope.transaction !== undefined) scope.transaction.snapshot ??= timestamp;
      },
    });
  }

  get chosenShards(): DispatchingRun["chosenShards"] {
    return this.parts.chosenShards;
  }

  get plan(): Plan {
    return this.parts.links.membership.plan;
  }

  protected override findAnalyzers(): ReadonlyMap<string, AnalyzerDefinition> {
    return analyzersByName(this.plan, this.parts.databaseRecord.id);
  }

  collection(id: CollectionId): CollectionRecord {
    const { collections, companions } = this.parts.prepared.schema;
    const isIt = (collection: CollectionRecord): boolean => collection.id === id;
    return (collections.find(isIt) ?? companions.find(isIt)) as CollectionRecord;
  }

  collectionNamed(name: string): CollectionRecord | undefined {
    const collection = this.plan.collectionNamed(this.parts.databaseRecord.id, name);
    if (collection === undefined) return undefined;
    this.parts.checkReadable(collection);
    checkNotRestored(this.#restoreMark, collection);
    return collection;
  }

  *dispatch(deliveries: readonly Delivery[], options: DispatchOptions): Work<RowStream[]> {
    const streams = yield* sendFragments(yield* this.#caller(deliveries, options.readsOwnWrites), deliveries, options);
    if (this.parts.prepared.readsOnce) this.snapshot.conclude();
    return streams;
  }

  getDocuments(requests: readonly KeysRequest[], operator: number): Work<Page[]> {
    return this.#pages(requests, operator, getDocuments);
  }

  expand(requests: readonly EdgesRequest[], operator: number): Work<Page[]> {
    return this.#pages(requests, operator, expand);
  }

  *findHolders(index: GlobalIndex, digests: readonly string[], options: ReadOptions): Work<Map<string, number[]>> {
    const { operator, readsOwnWrites } = options;
    const entries = this.collection(index.global.entries);
    if (this.scope.transaction?.owedEntries.isOwedTo(entries.mirrorOf ?? 0, index.id)) return new Map();
    const source: PageSource = {
      getDocuments: (requests) => this.#pages(requests, operator, getDocuments, readsOwnWrites),
      expand: (requests) => this.#pages(requests, operator, expand, readsOwnWrites),
    };
    try {
      const found = yield* readHolders(source, index, entries, digests);
      if (!isClosed(this.plan, entries) && this.snapshot.isAtLeast(index.global.filledAt as number)) return found;
    } catch (error) {
      // The index is being dropped.
      if (!isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND")) throw error;
    }
    return new Map();
  }

  /** For the groups in which its transaction has no writes. */
  get reader(): Reader {
    return { links: this.parts.links, snapshot: this.snapshot, keepSnapshot: true };
  }

  override async pause(): Promise<void> {
    this.snapshot.checkAge();
    await super.pause();
  }

  /** An operation that met a conflict which a rerun will deal with has no outcome. `isAll` says that no others follow. */
  async write(
    collection: CollectionRecord,
    operations: Operation[],
    options: WriteOptions,
    isAll = false,
  ): Promise<(Outcome | undefined)[]> {
    const { links, keys } = this.parts;
    const transaction = this.scope.transaction as Transaction;
    const search: Search = async (some, visit) => {
      const wanted = keysByShard(collection, some);
      if (wanted.size > 0) await this.snapshot.fixed(groupsOf([collection]));
      await lookUp(wanted, (shard, few) => transaction.read(collection, shard, few), visit);
    };
    const plan = await WritePlan.of(links, keys, { collection, operations, options }, search);
    if (isAll && !plan.hasFailures && transaction.writeOnCommit(plan)) return operations.map(() => DEFERRED);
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
    this.snapshot.requireFixed();
    this.resume();
    await this.#stopping.wait(durationMs);
    this.resume();
  }

  async callUserFunctions(calls: readonly UserCall[], memory: Memory): Promise<void> {
    const { userFunctions, databaseRecord } = this.parts;
    if (userFunctions === undefined) throw notImplemented("user-defined functions without a sandbox");
    this.snapshot.requireFixed();
    this.resume();
    this.#userCalls ??= { call: userFunctions.callerIn(databaseRecord), stopping: new AbortController() };
    await this.#userCalls.call(calls, memory, this.#userCalls.stopping.signal);
    this.resume();
  }

  override stop(error: Error): void {
    super.stop(error);
    this.#userCalls?.stopping.abort(error);
    this.#stopping.notify();
    this.parcels.close();
  }

  *#pages<R extends ShardRequest>(
    requests: readonly R[],
    operator: number,
    fetch: (reader: Reader, requests: readonly R[]) => Promise<Page[]>,
    readsOwnWrites = false,
  ): Work<Page[]> {
    if (requests.length === 0) return [];
    this.countRequests(operator, this.parts.links.leaders.countLeaders(requests));
    const pages = yield* wait(fetch(yield* this.#caller(requests, readsOwnWrites), requests));
    this.resume();
    return pages;
  }

  *#caller(requests: readonly ShardRequest[], readsOwnWrites = false): Work<Caller> {
    const { id: query, links, prepared, memoryLimit } = this.parts;
    const { transaction } = this.scope;
    let { snapshot } = this;
    let own: Caller["own"];
    if (transaction !== undefined && requests.length > 0) {
      const choosing = snapshot.whenReady(requests);
      if (choosing !== undefined) yield choosing;
      const before = this.statistics.intermediateCommits > 0 ? 0 : this.startSerial;
      const asOfSerial = readsOwnWrites ? transaction.serial : before;
      // After an intermediate commit, the statement's own writes are only in the later snapshot.
      if (readsOwnWrites && transaction.snapshot !== undefined)
        snapshot = new Snapshot(links, { start: transaction.snapshot });
      own = {
        asOfSerial,
        branchAt: (target) => this.scope.transaction?.branchWithWrites(target.group, asOfSerial)?.refForReading(target),
      };
      if (transaction.serial > 0) yield transaction.restoreLostWrites();
    }
    const keepSnapshot = !prepared.readsOnce || prepared.writers.length > 0;
    return {
      links,
      run: this,
      snapshot,
      parcels: this.parcels,
      query,
      memoryLimit,
      restoreMark: this.#restoreMark,
      restoredBy: prepared.restoredBy,
      keepSnapshot,
      own,
      names: () => this.#names(),
    };
  }

  #names(): NameScope {
    const { databaseRecord, mayRead } = this.parts;
    const { plan } = this;
    return {
      database: databaseRecord.id,
      planRevision: plan.revision,
      lastId: plan.cluster.lastId,
      forbidden: plan.collectionsIn(databaseRecord.id).flatMap((other) => (mayRead(other) ? [] : other.id)),
      collections: [],
    };
  }
}

export function noteRestart({ prepared, restarts }: StatementParts, restart: Restart): void {
  prepared.optimism?.note(restart.isOutgrown ? "hopeless" : "failed");
  restarts.add(restart.isOutgrown ? "outgrown" : "write");
}

export function groupsOf(collections: readonly CollectionRecord[]): GroupId[] {
  return collections.flatMap(({ shards }) => shards.map(({ group }) => group));
}
