/**
 * Builds one index of one shard, on the leader, while writes go on.
 *
 * Each step is a log entry, so every copy builds along and a new leader goes on from the last one. Writes keep up the
 * part that is built already; a step takes in the next documents as they are at that point of the log.
 *
 * A restore or an applier may bring a document with more entries than one step can take. Those are logged in pieces, and
 * the index covers the document after the last. No write keeps pieces up, so the build fails if the document changes
 * meanwhile. Only the one who brought it could cause that. A new leader goes through the pieces again, and logs what is
 * missing.
 *
 * A unique index refuses duplicates from the moment that it covers every document. Older ones may still be in the
 * shard, or in a branch that was never checked. So those branches are ended first, and then a snapshot is searched.
 */
import { WHOLE_RANGE } from "../../aql/storage.ts";
import { keyOf, revisionOf } from "../../common/documents/stored.ts";
import { ArangoError, isRefusal, refusal } from "../../common/errors.ts";
import { isReplicated } from "../../common/plan/appliers.ts";
import type { CollectionRecord, IndexId, ShardId } from "../../common/plan/records.ts";
import { inSlices } from "../../common/runtime/waiting.ts";
import type { KeyRange, Row } from "../../common/storage/key-value.ts";
import { duplicate } from "../../indexes/persistent/duplicates.ts";
import { type IndexChange, IndexPhase, type IndexStatus } from "../../proto/generated/messages.ts";
import type { TermLog } from "../group/term-log.ts";
import { SLICE_ROWS } from "../mvcc/slices.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import { scanShard } from "../mvcc/source.ts";
import { documentKey } from "../storage/document-key.ts";
import { SegmentedIndex } from "../storage/segmented-index.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { Branches } from "../transactions/branches.ts";
import type { Locks } from "../transactions/locks.ts";
import type { PendingBranches } from "../transactions/pending.ts";
import { type Indexer, keyIn } from "./entries.ts";
import { excessOf, flawOf } from "./guard.ts";
import type { SegmentUpkeep } from "./segments/upkeep.ts";

/** Deriving and storing this many documents' entries takes a few milliseconds. */
export const STEP_DOCUMENTS = 500;

export interface BuildTerm extends TermLog {
  readonly segments: SegmentUpkeep;
  readonly locks: Locks;
  readonly branches: Branches;
  readonly pending: PendingBranches;
  readonly succession: { readonly isOpen: boolean; readonly isClosed: boolean };
  collectionOf(shard: ShardId): CollectionRecord;
  inSnapshot<T>(timestamp: undefined, use: (snapshot: GroupSnapshot) => Promise<T>): Promise<T>;
}

export class Build {
  readonly #term: BuildTerm;
  readonly #shard: ShardId;
  readonly #id: IndexId;

  constructor(term: BuildTerm, shard: ShardId, id: IndexId) {
    this.#term = term;
    this.#shard = shard;
    this.#id = id;
  }

  /** Resolves once the index is ready, has failed, or has been dropped. */
  async run(): Promise<void> {
    for (let index = await this.#inTurn(); index !== undefined && !index.isSettled; index = await this.#inTurn()) {
      try {
        if (index.status.phase === IndexPhase.BUILDING) await this.#backfill(index);
        else if (index instanceof SegmentedIndex) await this.#awaitSeals(index);
        else await this.#check();
      } catch (error) {
        if (!isRefusal(error, "ARANGO_CORRUPTED_DATAFILE")) throw error;
        const current = await this.#inTurn();
        if (current !== undefined) this.#settle(current, error as ArangoError);
      }
      // An entry is small, but costs a follower as much as it cost us. This keeps them from falling behind.
      await this.#term.leader.whenCommitted();
      if (index instanceof SegmentedIndex) await this.#term.segments.whenSealed(this.#shard, index, "backlog");
    }
  }

  /** A step only adds its documents to the tail, and the first searches should not have to make up for that. */
  async #awaitSeals(index: SegmentedIndex): Promise<void> {
    await this.#term.segments.whenSealed(this.#shard, index, "all");
    const current = await this.#inTurn();
    if (current !== undefined) this.#settle(current, undefined);
  }

  async #backfill(index: StoredIndex): Promise<void> {
    const { context, copy } = this.#term;
    const { entryChanges, entryCost } = context.sizes;
    const { plan } = context.membership;
    const [shard, collection] = [copy.shard(this.#shard), this.#term.collectionOf(this.#shard)];
    const { builtThrough, backfilled, begun } = index.status;
    if (begun !== undefined) {
      const next = this.#nextDocument(index);
      if (next !== undefined && versionOf(next) === begun) return this.#backfillInPieces(index, next);
      return this.#settle(index, refusal("ARANGO_CONFLICT", "a large document changed while it was being indexed"));
    }
    const keys: string[] = [];
    // What the heir of a reshard is sent has been checked by its sources, and may clash for a moment when it is sent again.
    const mustCheck = (index.definition.unique && this.#term.succession.isOpen) || index instanceof SegmentedIndex;
    let phase: IndexPhase = mustCheck ? IndexPhase.CHECKING : IndexPhase.READY;
    let cost = 0;
    for (const { value } of context.disk.scanText(this.#rest(index))) {
      const [key, entriesCost] = [keyOf(value), index.indexer.costOf(value)];
      const isLarge = entriesCost > entryCost;
      if (keys.length === Math.min(entryChanges, STEP_DOCUMENTS) || cost > entryCost || (isLarge && keys.length > 0)) {
        phase = IndexPhase.BUILDING;
        break;
      }
      const flaw = flawOf(index, key, value);
      if (flaw !== undefined) return this.#settle(index, flaw);
      // A restore or a replica takes whatever its source held.
      if (isLarge && plan.restores.has(collection.database)) return this.#backfillInPieces(index, value);
      const excess = isLarge ? excessOf(shard, { key, before: "", after: value }) : undefined;
      if (excess !== undefined)
        return isReplicated(plan, collection) ? this.#backfillInPieces(index, value) : this.#settle(index, excess);
      keys.push(key);
      cost += value.length + entriesCost;
    }
    const status = { phase, builtThrough: keys.at(-1) ?? builtThrough, backfilled: backfilled + keys.length };
    this.#log(index, status, { backfilled: keys });
  }

  async #backfillInPieces(index: StoredIndex, text: string): Promise<void> {
    const { context, leader } = this.#term;
    const key = keyOf(text);
    const status = { ...index.status, begun: versionOf(text) };
    const { indexer } = index;
    for (const entries of indexer.piecesOf(text, indexer.elementsFor(context.sizes.entryCost, text))) {
      // A truncate or a drop ends this index, and a new one has none of its pieces.
      if ((await this.#inTurn()) !== index) return;
      this.#log(index, status, { piece: { key, added: index.missingOf(key, entries), removed: [] } });
      await leader.whenCommitted();
    }
    if ((await this.#inTurn()) !== index || this.#nextDocument(index) !== text) return;
    this.#log(index, { phase: IndexPhase.BUILDING, builtThrough: key, backfilled: status.backfilled + 1 });
  }

  /** The documents that the index does not cover yet. */
  #rest({ status }: StoredIndex): KeyRange {
    return this.#term.copy.shard(this.#shard).documentsAfter(status.builtThrough);
  }

  #nextDocument(index: StoredIndex): string | undefined {
    const [row] = this.#term.context.disk.scanText(this.#rest(index));
    return row?.value;
  }

  async #check(): Promise<void> {
    // A branch that was checked while an unchecked one was still to be applied may clash with it. Hence a second round.
    if (await this.#endBranches()) await this.#endBranches();
    try {
      const failure = await this.#term.inSnapshot(undefined, (snapshot) => this.#findDuplicate(snapshot));
      const index = await this.#inTurn();
      if (index !== undefined) this.#settle(index, failure);
    } catch (error) {
      // The snapshot was too old by the time that it opened. The next will not be.
      if (!isRefusal(error, "RESOURCE_LIMIT")) throw error;
    }
  }

  async #endBranches(): Promise<boolean> {
    await this.#inTurn();
    return endBranches(this.#term, this.#shard);
  }

  async #findDuplicate(snapshot: GroupSnapshot): Promise<ArangoError | undefined> {
    const indexer = (await this.#inTurn())?.indexer;
    if (indexer === undefined) return undefined;
    const { runtime, sizes } = this.#term.context;
    const pace = { reverse: false, count: SLICE_ROWS };
    let last = { values: "", key: "" };
    try {
      for (const slice of scanShard(snapshot, this.#shard, indexer, WHOLE_RANGE, pace)) {
        for (const row of slice) {
          const key = keyIn(row.value);
          const values = row.key.slice(0, -documentKey(key).length);
          if (values === last.values) return duplicate(indexer.definition, last.key);
          last = { values, key };
        }
        if ((await this.#inTurn()) === undefined) return undefined;
      }
      // Repeats within one document make one entry.
      if (indexer.definition.deduplicate) return undefined;
      for (const slice of scanShard(snapshot, this.#shard, undefined, WHOLE_RANGE, pace)) {
        const repeating = await inSlices(runtime.clock, findRepeating(indexer, slice, sizes.entryCost));
        if (repeating !== undefined) return duplicate(indexer.definition, repeating);
        if ((await this.#inTurn()) === undefined) return undefined;
      }
    } catch (error) {
      if (error instanceof ArangoError && isRefusal(error, "RESOURCE_LIMIT")) return error;
      throw error;
    }
    return undefined;
  }

  #settle(index: StoredIndex, error: ArangoError | undefined): void {
    const failure = error && { errorNum: error.errorNum, message: error.message, key: "", revision: "" };
    const { builtThrough, backfilled } = index.status;
    this.#log(index, { phase: failure ? IndexPhase.FAILED : IndexPhase.READY, builtThrough, backfilled, failure });
  }

  #log({ state: before }: StoredIndex, status: IndexStatus, added?: Partial<IndexChange>): void {
    const change = {
      shard: this.#shard,
      index: this.#id,
      before,
      after: { ...before, status },
      backfilled: [],
      ...added,
    };
    this.#term.append({ indexChanges: [change] });
  }

  /** Waits for a turn, and gives the index as it is then, unless it has been dropped. */
  async #inTurn(): Promise<StoredIndex | undefined> {
    const { context, copy, leader } = this.#term;
    await context.background.turn();
    leader.check();
    return context.membership.plan.shard(this.#shard) && copy.shard(this.#shard).index(this.#id);
  }
}

/**
 * Ends the transactions that may have written to the shard unchecked. Open branches are restored by their coordinators,
 * and checked then. Says whether any were past that, and had to be waited for.
 */
export async function endBranches({ branches, pending, locks }: BuildTerm, shard: ShardId): Promise<boolean> {
  for (const branch of [...branches.all()]) if (locks.isInShard(branch.owner, shard)) branches.suspend(branch);
  if (pending.isEmpty) return false;
  await pending.whenSettled(Number.POSITIVE_INFINITY);
  return true;
}

/** Gives the key of the first of the documents that repeats a value. */
function* findRepeating(
  indexer: Indexer,
  rows: readonly Row<string>[],
  cost: number,
): Generator<void, string | undefined> {
  for (const { value } of rows) {
    for (const repeats of indexer.repeatsValues(value, cost)) {
      if (repeats) return keyOf(value);
      yield;
    }
  }
  return undefined;
}

function versionOf(text: string): string {
  return `${keyOf(text)} ${revisionOf(text)}`;
}
