import type { IndexId, ShardId } from "../../common/plan/records.ts";
import { type KeyRange, type KeyValueReader, keyAfter, prefixRange } from "../../common/storage/key-value.ts";
import { codecOf } from "../../proto/codec.ts";
import {
  type IndexChange,
  IndexPhase,
  type IndexState,
  type ShardMarks,
  type ShardState,
} from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import type { Disk, Saver } from "./disk.ts";
import { documentKey } from "./document-key.ts";
import type { CopyKeys } from "./keys.ts";
import { droppedBy, SegmentedIndex } from "./segmented-index.ts";
import { type IndexObserver, StoredIndex } from "./stored-index.ts";

const SHARD_STATE = codecOf("ShardState");
const NONE: readonly never[] = [];

/** What a garbage marker holds once its keys are being deleted. Until then it says when they were given up. */
export const PURGING = "purging";

/** The timestamp of a change that takes back the last one. */
export const UNDOING = 0;

type Counters = { -readonly [K in Exclude<keyof ShardState, "indexes">]: number };

/** Follows the changes to a shard. It hears of a document before it hears of that document's entries. */
export interface ShardObserver extends IndexObserver {
  documentChanged(key: string, timestamp: number): void;
  /** The shard has changed in some other way, or is gone. The observer hears no more. */
  end(): void;
}

/** One shard within a copy: its documents, and the indexes and counters that change with them. */
export class Shard implements Saver {
  readonly id: ShardId;
  observer: ShardObserver | undefined;
  /** How many documents have changed since this server opened it. Statistics go stale by this. */
  changes = 0;
  readonly #disk: Disk;
  readonly #keys: CopyKeys;
  #state: Counters;
  #indexes: readonly StoredIndex[];
  #prefix: string;

  constructor(disk: Disk, keys: CopyKeys, id: ShardId) {
    this.id = id;
    this.#disk = disk;
    this.#keys = keys;
    const { indexes, ...counters } = readShardState(disk, keys, id);
    this.#state = counters;
    this.#prefix = keys.documentsOf(id, counters.generation);
    this.#indexes = indexes.map((state) => this.#open(state));
  }

  get state(): ShardState {
    return { indexes: this.#indexes.map(({ state }) => state), ...this.#state };
  }

  /** Starts the keys of the current documents. */
  get prefix(): string {
    return this.#prefix;
  }

  /** In the order of their ids. A truncate replaces them, so look again after each wait. */
  get indexes(): readonly StoredIndex[] {
    return this.#indexes;
  }

  index(id: IndexId): StoredIndex | undefined {
    return this.#indexes.find(({ definition }) => definition.id === id);
  }

  /** The stored text, or "" if there is none. */
  document(key: string): string {
    return this.#disk.getText(this.#prefix + documentKey(key)) ?? "";
  }

  /** Where the documents with later keys are stored. "" comes before all. */
  documentsAfter(key: string): KeyRange {
    return { from: keyAfter(this.#prefix + documentKey(key)), to: prefixRange(this.#prefix).to };
  }

  /** What `change` takes. See `BatchSizes`. */
  costOf(before: string, after: string): number {
    let cost = KEY_COST + before.length + after.length;
    for (const { indexer } of this.#indexes) cost += indexer.costOf(before) + indexer.costOf(after);
    return cost;
  }

  /**
   * The array indexes that would take too long over the change, and must have it in [pieces](../indexes/pieces.ts). For a
   * unique one, that decides how its values are locked, so it must not depend on which others there are just now.
   */
  indexesToDefer(before: string, after: string): readonly StoredIndex[] {
    const limit = this.#disk.sizes.documentEntries;
    if (Math.max(before.length, after.length) * this.#indexes.length <= limit) return NONE;
    const arrays = this.#indexes.filter(
      ({ indexer, status }) => indexer.isOverArray && status.phase !== IndexPhase.FAILED,
    );
    const counts = arrays.map(({ indexer }) =>
      Math.max(indexer.expansionOf(before).entries, indexer.expansionOf(after).entries),
    );
    if (counts.reduce((sum, count) => sum + count, 0) <= limit) return NONE;
    return arrays.filter(({ definition }, i) => !definition.unique || (counts[i] as number) > limit);
  }

  change(key: string, before: string, after: string, timestamp: number, deferred: readonly IndexId[] = NONE): void {
    const encodedKey = documentKey(key);
    this.#disk.put(this.#prefix + encodedKey, after === "" ? undefined : after);
    this.observer?.documentChanged(key, timestamp);
    for (const index of this.#indexes) {
      if (!index.covers(encodedKey) || deferred.includes(index.definition.id)) continue;
      if (timestamp === UNDOING) index.undoChange(encodedKey, after, before);
      else index.change(encodedKey, before, after, this.observer);
    }
    this.changes++;
    this.#state.count += Number(after !== "") - Number(before !== "");
    this.#state.bytes += Buffer.byteLength(after) - Buffer.byteLength(before);
    this.#touch(timestamp);
  }

  /** Takes constant time: documents and entries stay where they are, under a generation that is no longer read. */
  truncate(position: number, timestamp: number): void {
    this.#disk.put(this.#keys.garbageOf(this.id, this.#state.generation), JSON.stringify({ position, timestamp }));
    const indexes = this.#indexes.map(({ state }) => ({
      ...state,
      entries: 0,
      bytes: 0,
      sampledValues: 0,
      segments: undefined,
    }));
    this.#enter({ generation: this.#state.generation + 1, count: 0, bytes: 0, indexes });
    this.#touch(timestamp);
  }

  undoTruncate(before: ShardState): void {
    this.#disk.put(this.#keys.garbageOf(this.id, before.generation), undefined);
    this.#enter(before);
  }

  /** The index may be missing: a follower forgets a dropped shard when its own Plan says so, with entries still to come. */
  changeIndex(change: IndexChange, position: number): void {
    const { index: id, before, after, backfilled, piece } = change;
    const index = this.index(id);
    if (after === undefined) {
      // Snapshots need no grace: one that reads the index has it in its snapshot of the store.
      this.#disk.put(this.#garbageOf(id), JSON.stringify({ position, timestamp: 0 }));
      this.#replaceIndex(id, undefined);
    } else if (before === undefined) {
      this.#replaceIndex(id, after);
    } else if (index !== undefined) {
      for (const key of backfilled) index.change(documentKey(key), "", this.document(key));
      if (piece !== undefined) index.changePiece(piece, this.observer);
      if (change.step !== undefined && index instanceof SegmentedIndex) {
        index.takeStep(change, "after");
        for (const segment of droppedBy(change))
          this.#disk.put(this.#garbageOf(id, segment), JSON.stringify({ position, timestamp: 0 }));
      }
      const { isComplete } = index;
      index.status = after.status;
      if (index.isComplete !== isComplete) this.endObserver();
      this.#disk.saveWithBatch(this);
    }
  }

  undoIndexChange(change: IndexChange): void {
    const { index: id, before, after, backfilled, piece } = change;
    const index = this.index(id);
    if (after === undefined) this.#disk.put(this.#garbageOf(id), undefined);
    for (const key of backfilled.toReversed()) index?.undoChange(documentKey(key), "", this.document(key));
    if (piece !== undefined) index?.changePiece({ key: piece.key, added: piece.removed, removed: piece.added });
    if (change.step !== undefined && index instanceof SegmentedIndex) {
      index.takeStep(change, "before");
      for (const segment of droppedBy(change)) this.#disk.put(this.#garbageOf(id, segment), undefined);
    }
    this.#replaceIndex(id, before);
  }

  raiseLastKey(lastKey: number): void {
    this.#state.lastKey = Math.max(this.#state.lastKey, lastKey);
    this.#disk.saveWithBatch(this);
  }

  /** The revision falls to that of the last real change. Nobody has read the shard yet, so nobody has seen a later one. */
  inherit({ revision, lastKey, lastClientWrite }: ShardMarks): void {
    this.endObserver();
    this.#state = { ...this.#state, revision, lastKey, lastClientWrite };
    this.#disk.saveWithBatch(this);
  }

  /** This is how an applier [finds out](../../coordinator/applier/divergence.ts) that a client has written. */
  noteClientWrite(timestamp: number): void {
    this.#state.lastClientWrite = timestamp;
  }

  endObserver(): void {
    this.observer?.end();
    this.observer = undefined;
  }

  save(): void {
    const encoded = SHARD_STATE.encode(this.state);
    this.#disk.put(this.#keys.shard(this.id), encoded.length === 0 ? undefined : encoded);
  }

  #enter({ generation, count, bytes, indexes }: Omit<ShardState, "revision" | "lastKey" | "lastClientWrite">): void {
    this.endObserver();
    this.#state = { ...this.#state, generation, count, bytes };
    this.#prefix = this.#keys.documentsOf(this.id, generation);
    this.#indexes = indexes.map((state) => this.#open(state));
    this.#disk.saveWithBatch(this);
  }

  #open(state: IndexState): StoredIndex {
    const Index = state.definition.segments === undefined ? StoredIndex : SegmentedIndex;
    return new Index(this.#disk, this.#keys.generationOf(this.id, this.#state.generation), state);
  }

  #replaceIndex(id: IndexId, state: IndexState | undefined): void {
    this.endObserver();
    const others = this.#indexes.filter(({ definition }) => definition.id !== id);
    this.#indexes = [...others, ...(state ? [this.#open(state)] : [])].sort(
      (a, b) => a.definition.id - b.definition.id,
    );
    this.#disk.saveWithBatch(this);
  }

  #garbageOf(...path: [index: IndexId, segment?: number]): string {
    return this.#keys.garbageOf(this.id, this.#state.generation, ...path);
  }

  /** It rises with every change, an undone one too, so one copy never has two contents under one revision. */
  #touch(timestamp: number): void {
    this.#state.revision = Math.max(this.#state.revision + 1, timestamp);
    this.#disk.saveWithBatch(this);
  }
}

export function readShardState(reader: KeyValueReader, keys: CopyKeys, id: ShardId): ShardState {
  return SHARD_STATE.decode(reader.getBytes(keys.shard(id)) ?? new Uint8Array());
}
