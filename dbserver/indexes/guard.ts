/**
 * Checks writes against a shard's indexes, on the leader.
 *
 * Invariant: once a unique index is ready, no two committed documents share one of its values. A write is checked
 * against the latest state, under its branch's own writes and the earlier changes of its batch. The verdict stays true
 * until the write is applied, since every writer holds a lock on each value that it takes or gives up; or else finds
 * those locks free and is applied in the same turn. So a caller acts on a verdict only if it can have all of `locks`
 * at once. If not, it waits for them, and starts again with a new guard. A global index is checked so while it is being
 * filled, and while its collection has one shard. Otherwise its [entries](../../coordinator/indexes/unique-writes.ts) decide.
 *
 * A change whose entries must go in [pieces](pieces.ts) has too many values to lock, or to check in one turn. It is
 * admitted last. If `mustCheckDeferred`, that was on condition: the caller locks the whole shard, and runs `checkDeferred`.
 */
import { WHOLE_RANGE } from "../../aql/storage.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import { KiB, MiB } from "../../common/limits.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { prefixRange } from "../../common/storage/key-value.ts";
import { duplicate, valueConflict } from "../../indexes/persistent/duplicates.ts";
import { type Change, IndexPhase } from "../../proto/generated/messages.ts";
import { MAX_ENTRIES_PER_DOCUMENT } from "../batch-sizes.ts";
import { LATEST } from "../mvcc/layer.ts";
import type { Disk } from "../storage/disk.ts";
import { SegmentedIndex } from "../storage/segmented-index.ts";
import type { Shard } from "../storage/shard.ts";
import type { StoredIndex } from "../storage/stored-index.ts";
import type { WriteSet } from "../transactions/write-set.ts";
import { Indexer, keyForm, keyIn, MAX_EXPANDED_BYTES } from "./entries.ts";
import { piecesNotIn } from "./pieces.ts";

/** The entries of a document this short are within every limit, which spares most writes the count. */
const SHORT_TEXT = 1 * KiB;
const ONE_ROW = { reverse: false, count: 1 };

/** What a transaction adds to the picture. */
export interface Writer {
  readonly writes: WriteSet;
  /** The document in its snapshot, if it has one. */
  readonly seen?: (key: string) => string;
}

type DocumentChange = Omit<Change, "shard">;

/** A value of a unique index that a change takes, or gives up. */
interface Claim {
  readonly index: StoredIndex;
  readonly values: string;
  /** Locked like a document's key, which it cannot be mistaken for. */
  readonly lock: string;
  readonly takes: boolean;
}

export class IndexGuard {
  /** Those of the changes that were refused too: a refusal must not rest on a value that is about to be given up. */
  readonly locks: string[] = [];
  /** Of the entries that it has had to derive. */
  cost = 0;
  /** It has admitted a change whose entries must go in pieces. No other may follow. */
  hasDeferred = false;
  readonly #disk: Disk;
  readonly #shard: Shard;
  readonly #collection: Pick<CollectionRecord, "indexes" | "shards">;
  readonly #writer: Writer | undefined;
  /** By lock, the key that has the value after the changes admitted so far; "" if none has. */
  #admitted: Map<string, string> | undefined;
  /** That change, if unique indexes are yet to check it. */
  #unchecked: { readonly change: DocumentChange; readonly indexes: readonly StoredIndex[] } | undefined;

  constructor(disk: Disk, shard: Shard, collection: Pick<CollectionRecord, "indexes" | "shards">, writer?: Writer) {
    this.#collection = collection;
    this.#disk = disk;
    this.#shard = shard;
    this.#writer = writer;
  }

  get mustCheckDeferred(): boolean {
    return this.#unchecked !== undefined;
  }

  /** Says why the change cannot be made, or else counts it as made. What `isRestored` was within the limits once. */
  admit(change: DocumentChange, isRestored = false): ArangoError | undefined {
    if (this.#shard.indexes.length === 0) return undefined;
    const excess = isRestored ? undefined : excessOf(this.#shard, change);
    if (excess !== undefined) return excess;
    const { key, before, after } = change;
    const deferred = this.#shard.indexesToDefer(before, after);
    for (const index of this.#shard.indexes) {
      if (index.status.phase === IndexPhase.FAILED) continue;
      const flaw = flawOf(index, key, after);
      if (flaw !== undefined) return flaw;
      if (!index.definition.unique || deferred.includes(index)) continue;
      if ([...index.indexer.repeatsValues(after, this.#disk.sizes.entryCost)].includes(true))
        return duplicate(index.definition, key);
    }
    this.cost += uniqueCostOf(this.#shard, change);
    const claims = claimsOf(this.#shard, change, (index) => deferred.includes(index) || this.#isLeftToEntries(index));
    for (const { lock } of claims) this.locks.push(lock);
    for (const claim of claims) {
      const holder = claim.takes ? this.#holderOf(claim) : "";
      if (holder !== "") return this.#refusalFor(claim, holder);
    }
    for (const { lock, takes } of claims) {
      this.#admitted ??= new Map();
      this.#admitted.set(lock, takes ? key : "");
    }
    if (deferred.length === 0) return undefined;
    this.hasDeferred = true;
    const indexes = deferred.filter(
      ({ definition, indexer }) => definition.unique && !indexer.givesSame(before, after),
    );
    if (indexes.length > 0) this.#unchecked = { change, indexes };
    return undefined;
  }

  /**
   * Refuses to derive the global entries of a stored document that is past the limits of an index which this shard has yet to
   * build. Once the build has taken every document, they are as a write or a restore may leave them, and none is refused.
   */
  checkReindex(key: string, text: string): ArangoError | undefined {
    if (text.length <= SHORT_TEXT) return undefined;
    for (const record of this.#collection.indexes ?? []) {
      const index = this.#shard.index(record.id);
      if (record.global === undefined || index?.isComplete) continue;
      const { entries, bytes } = (index?.indexer ?? new Indexer({ ...record, deduplicate: true })).expansionOf(text);
      if (bytes > MAX_EXPANDED_BYTES) return tooManyBytes(key, record.name);
      if (entries > MAX_ENTRIES_PER_DOCUMENT) return tooManyEntries(key, entries);
    }
    return undefined;
  }

  /** Gives the rest of the verdict on the change that was admitted on condition. It yields between slices. */
  *checkDeferred(): Generator<void, ArangoError | undefined> {
    if (this.#unchecked === undefined) return undefined;
    const { key, before, after } = this.#unchecked.change;
    const { entryCost, turnCost } = this.#disk.sizes;
    for (const index of this.#unchecked.indexes) {
      for (const repeats of index.indexer.repeatsValues(after, entryCost)) {
        if (repeats) return duplicate(index.definition, key);
        yield;
      }
      if (!index.isComplete) continue;
      for (const entries of piecesNotIn(index.indexer, after, before, turnCost)) {
        for (const values of entries.keys()) {
          const claim = claimOf(index, values, true);
          const holder = this.#holderOf(claim);
          if (holder !== "" && holder !== key) return this.#refusalFor(claim, holder);
        }
        yield;
      }
    }
    return undefined;
  }

  /** Sorts the entries of the writer's own documents, in slices. The next check would do that in one. */
  *sortOwnEntries(): Generator<unknown, void> {
    const own = this.#writer?.writes.layer(this.#shard.id)?.documents;
    for (const { definition, indexer } of this.#shard.indexes) {
      if (definition.unique) yield* own?.scan(indexer, { from: "", to: "" }, ONE_ROW, LATEST) ?? [];
    }
  }

  /**
   * On one shard the check goes on, since a transaction that [owes](../../coordinator/indexes/owed-entries.ts) its entries has
   * only these locks. All writers of a shard must be treated alike: a verdict holds only if the others lock their values too.
   */
  #isLeftToEntries({ definition }: StoredIndex): boolean {
    if (this.#collection.shards.length === 1) return false;
    return this.#collection.indexes?.find(({ id }) => id === definition.id)?.global?.filledAt !== undefined;
  }

  #holderOf({ index, values, lock }: Claim): string {
    const admitted = this.#admitted?.get(lock);
    if (admitted !== undefined) return admitted;
    const own = this.#writer?.writes.layer(this.#shard.id);
    const range = { from: values, to: values + WHOLE_RANGE.to };
    for (const [row] of own?.documents.scan(index.indexer, range, ONE_ROW, LATEST) ?? []) {
      if (row !== undefined) return keyIn(row.value);
    }
    if (own?.truncated || index.entries === 0) return "";
    const { from, to } = prefixRange(index.prefix + keyForm(values));
    for (const { value } of this.#disk.scanText({ from, to, fillsCache: true })) {
      if (own?.documents.document(keyIn(value)) === undefined) return keyIn(value);
    }
    return "";
  }

  /** A value that was taken after the writer's snapshot is a conflict: on a fresh one, an UPSERT would find it. */
  #refusalFor({ index, values, lock }: Claim, holder: string): ArangoError {
    const isOwn = this.#admitted?.has(lock) || this.#writer?.writes.document(this.#shard.id, holder) !== undefined;
    const seen = isOwn ? undefined : this.#writer?.seen?.(holder);
    if (seen === undefined || index.indexer.entriesOf(seen).has(values)) {
      return duplicate(index.definition, holder);
    }
    return valueConflict(index.definition, holder);
  }
}

/** The locks that a branch which made this change holds on values. */
export function valueLocksOf(shard: Shard, change: DocumentChange): string[] {
  const deferred = shard.indexesToDefer(change.before, change.after);
  return claimsOf(shard, change, (index) => deferred.includes(index)).map(({ lock }) => lock);
}

/** What it takes to check the change against the unique indexes, or to lock its values. */
export function uniqueCostOf(shard: Shard, { before, after }: DocumentChange): number {
  let cost = 0;
  for (const { definition, indexer } of shard.indexes) {
    if (definition.unique) cost += indexer.costOf(before) + indexer.costOf(after);
  }
  return cost;
}

/** Refuses a document of which the index would have to hold too much. */
export function flawOf(index: StoredIndex, key: string, text: string): ArangoError | undefined {
  if (index instanceof SegmentedIndex) return index.format.flawOf(text);
  const { indexer, definition } = index;
  if (text.length <= SHORT_TEXT || indexer.expansionOf(text).bytes <= MAX_EXPANDED_BYTES) return undefined;
  return tooManyBytes(key, definition.name);
}

function tooManyBytes(key: string, indexName: string): ArangoError {
  const limit = `${MAX_EXPANDED_BYTES / MiB} MiB`;
  return refusal("RESOURCE_LIMIT", `the entries of '${key}' in index ${indexName} would take over ${limit}`);
}

/** Refuses a version with too many entries. A document that was stored with more may change, as long as it gains none. */
export function excessOf(shard: Shard, { key, before, after }: DocumentChange): ArangoError | undefined {
  const entries = after.length > SHORT_TEXT ? entriesIn(shard, after) : 0;
  if (entries <= MAX_ENTRIES_PER_DOCUMENT || entries <= entriesIn(shard, before)) return undefined;
  return tooManyEntries(key, entries);
}

function tooManyEntries(key: string, entries: number): ArangoError {
  const limit = `the limit for one document is ${MAX_ENTRIES_PER_DOCUMENT}`;
  return refusal("RESOURCE_LIMIT", `'${key}' would have ${entries} index entries, and ${limit}`);
}

function entriesIn({ indexes }: Shard, text: string): number {
  const kept = indexes.filter(({ status }) => status.phase !== IndexPhase.FAILED);
  return kept.reduce((sum, { indexer }) => sum + indexer.expansionOf(text).entries, 0);
}

function claimsOf(shard: Shard, { before, after }: DocumentChange, isExempt: (index: StoredIndex) => boolean): Claim[] {
  const enforced = shard.indexes.filter((index) => index.definition.unique && index.isComplete && !isExempt(index));
  return enforced.flatMap((index) => {
    const [was, is] = [index.indexer.entriesOf(before), index.indexer.entriesOf(after)];
    return [...was.keys(), ...is.keys()]
      .filter((values) => was.has(values) !== is.has(values))
      .map((values) => claimOf(index, values, is.has(values)));
  });
}

function claimOf(index: StoredIndex, values: string, takes: boolean): Claim {
  return { index, values, lock: `/${index.definition.id}/${keyForm(values)}`, takes };
}
