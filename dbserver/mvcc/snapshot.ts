/**
 * A group as it was at one timestamp.
 *
 * The store keeps only the latest version of a document. So this is a snapshot of the store, plus the before images,
 * from the log, of whatever was committed after the timestamp. One that is opened promptly has next to none.
 */

import type { Memory } from "../../aql/run/memory.ts";
import type { IndexRange } from "../../aql/storage.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { IndexId, ShardId } from "../../common/plan/records.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import {
  KeyedByText,
  type KeyRange,
  type KeyValueReader,
  type KeyValueSnapshot,
  numberKey,
  prefixRange,
} from "../../common/storage/key-value.ts";
import type { Change, LogEntry, LogHead, ShardState } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import { definitionsOf } from "../indexes/definitions.ts";
import { Indexer } from "../indexes/entries.ts";
import { derivedEntries, storedEntries, storedRange } from "../indexes/scan.ts";
import type { Copy } from "../storage/copy.ts";
import { documentKey } from "../storage/document-key.ts";
import type { CopyKeys } from "../storage/keys.ts";
import { readEntry } from "../storage/log.ts";
import { NO_SEGMENTS } from "../storage/segmented-index.ts";
import { PURGING, readShardState } from "../storage/shard.ts";
import { isComplete } from "../storage/stored-index.ts";
import { Layer } from "./layer.ts";
import { type Pace, SLICE_BYTES, SLICE_ROWS, type Slices, storedSlices } from "./slices.ts";

const MAX_OVERLAY_BYTES = 256 * MiB;

const placeOf = (text: string): string => documentKey(keyOf(text));

interface ShardSnapshot {
  /** Its indexes are as in the snapshot of the store, where their entries are: they are not rewound. */
  state: ShardState;
  readonly storedCount: number;
  /** Starts the keys of the documents. */
  readonly prefix: string;
  /** Earlier versions by key; "" where there was no document. */
  readonly overlay: Map<string, string>;
  /** The overlay again, once it is scanned. */
  layer?: Layer;
  readonly indexers: Map<IndexId, Indexer>;
}

/** No shard has this generation, so nothing is stored under it. */
const EMPTY_GENERATION = 2 ** 47;

export class GroupSnapshot {
  readonly context: ServerContext;
  readonly #history: object;
  readonly #keys: CopyKeys;
  readonly #head: LogHead;
  readonly #store: KeyValueSnapshot;
  readonly #shards = new Map<ShardId, ShardSnapshot>();
  /** Those that it cannot show, since a truncation in another layout removed too much to bring back. */
  readonly #lost = new Set<ShardId>();
  readonly #memory: Memory;
  #users = 1;

  /** Shows the copy as it is now, until `rewindTo`. */
  constructor(context: ServerContext, copy: Copy) {
    this.context = context;
    this.#history = copy.history;
    this.#keys = copy.keys;
    this.#head = copy.log.head;
    this.#memory = context.memory.share();
    this.#store = context.disk.snapshot(prefixRange(copy.keys.all));
  }

  /** If it fails, the snapshot is released. */
  async rewindTo(timestamp: number): Promise<this> {
    for (const _ of this.#rewind(timestamp)) await nextTurn(this.context.runtime.clock);
    return this;
  }

  /** The same, for a caller that knows the log to have grown little since. */
  rewindAtOnceTo(timestamp: number): this {
    Array.from(this.#rewind(timestamp));
    return this;
  }

  /**
   * Takes the snapshot a step further, by a change that is [not in its own log](../reshard/across.ts). Unless it
   * `isDecisive`, another has given the document its version, and this one only counts.
   */
  lay(change: Change, isDecisive: boolean): void {
    this.#memory.hold(this.#change(change, isDecisive));
    if (this.#memory.used > MAX_OVERLAY_BYTES) throw tooOld();
  }

  /** The same for a truncation. */
  layTruncation(id: ShardId): void {
    this.#enter(id, { ...this.#shard(id).state, generation: EMPTY_GENERATION, count: 0, bytes: 0 });
  }

  /** From now on, reads of the shard are refused. */
  giveUp(id: ShardId): void {
    this.#lost.add(id);
  }

  /** The stored text, or "" if there was no such document. */
  document(shard: ShardId, key: string): string {
    return this.#shard(shard).overlay.get(key) ?? this.storedDocument(shard, key);
  }

  /** The same without the overlay. */
  storedDocument(shard: ShardId, key: string): string {
    return this.#reader.getText(this.#shard(shard).prefix + documentKey(key)) ?? "";
  }

  /** How many documents there are without the overlay. */
  storedCount(shard: ShardId): number {
    return this.#shard(shard).storedCount;
  }

  /** Where an index has its segments in the snapshot of the store, unless it does not cover every document there. */
  storedSegments(shard: ShardId, id: IndexId) {
    const { generation, indexes } = this.#shard(shard).state;
    const index = indexes.find(({ definition }) => definition.id === id);
    if (index === undefined || !isComplete(index.status) || generation === EMPTY_GENERATION) return undefined;
    const store = {
      getBytes: (key: string) => this.#reader.getBytes(key),
      getText: (key: string) => this.#reader.getText(key),
    };
    const prefix = this.#keys.generationOf(shard, generation) + numberKey(id);
    return { store, prefix, history: this.#history, state: index.segments ?? NO_SEGMENTS };
  }

  figures(shard: ShardId): ShardState {
    return this.#shard(shard).state;
  }

  /** What hides parts of `stored`. */
  overlay(id: ShardId): Layer {
    const shard = this.#shard(id);
    if (shard.layer === undefined) {
      shard.layer = new Layer();
      for (const [key, text] of shard.overlay) shard.layer.add(0, key, text);
    }
    return shard.layer;
  }

  /** The Plan describes an index that is newer than the snapshot. */
  indexer(shard: ShardId, index: IndexId): Indexer {
    const { state, indexers } = this.#shard(shard);
    let indexer = indexers.get(index);
    if (indexer === undefined) {
      const collection = this.context.membership.plan.shard(shard)?.collection;
      const known = [
        ...state.indexes.map(({ definition }) => definition),
        ...(collection ? definitionsOf(collection) : []),
      ];
      const definition = known.find(({ id }) => id === index);
      if (definition === undefined)
        throw refusal("ARANGO_INDEX_NOT_FOUND", "an index that was in use has been dropped");
      indexer = new Indexer(definition);
      indexers.set(index, indexer);
    }
    return indexer;
  }

  /** The entries of an index, or else the documents, in the snapshot of the store: that is, without the overlay. */
  *stored(shard: ShardId, indexer: Indexer | undefined, range: IndexRange, pace: Pace): Slices {
    const { state, prefix } = this.#shard(shard);
    const store = { scanText: (keys: KeyRange) => this.#reader.scanText(keys) };
    if (indexer === undefined) {
      const fillsCache = state.bytes <= this.context.cachedShardBytes || undefined;
      const keys = { ...storedRange(prefix, range), fillsCache, keyOf: (text: string) => prefix + placeOf(text) };
      for (const slice of storedSlices(store, keys, pace))
        yield slice.map(({ value }) => new KeyedByText(value, placeOf));
      return;
    }
    const { id } = indexer.definition;
    const status = state.indexes.find(({ definition }) => definition.id === id)?.status;
    if (status !== undefined && isComplete(status)) {
      yield* storedEntries(store, this.#keys.generationOf(shard, state.generation) + numberKey(id), range, pace);
    } else {
      const documents = storedSlices(store, prefixRange(prefix), { reverse: false, count: SLICE_ROWS });
      yield* derivedEntries(documents, indexer, range, pace);
    }
  }

  /** Adds a user. The snapshot stays open until every user has called `release`. */
  share(): this {
    this.#users++;
    return this;
  }

  release(): void {
    if (--this.#users !== 0) return;
    this.#store.release();
    this.#memory.close();
  }

  get #reader(): KeyValueReader {
    if (this.#users <= 0) throw refusal("TRANSACTION_ABORTED", "the snapshot that was being read has been released");
    return this.#store;
  }

  #shard(id: ShardId): ShardSnapshot {
    if (this.#lost.size > 0 && this.#lost.has(id)) throw tooOld();
    return this.#shards.get(id) ?? this.#enter(id, readShardState(this.#reader, this.#keys, id));
  }

  #enter(id: ShardId, state: ShardState): ShardSnapshot {
    const prefix = this.#keys.documentsOf(id, state.generation);
    const shard = { state, storedCount: state.count, prefix, overlay: new Map(), indexers: new Map() };
    this.#shards.set(id, shard);
    return shard;
  }

  /**
   * Yields between slices. Commit timestamps are not in log order: a transaction is applied some time after it commits.
   * But none is above its entry's own timestamp, and those are in order, so we know where to stop.
   */
  *#rewind(timestamp: number): Iterable<void> {
    const head = this.#head;
    if (head.timestamp <= timestamp) return;
    try {
      if (head.trimmedTimestamp > timestamp) throw tooOld();
      let sliceBytes = 0;
      for (let position = head.position; position > head.trimmed; position--) {
        const { entry, bytes } = readEntry(this.#store, this.#keys, position);
        if (entry.timestamp <= timestamp) return;
        if ((entry.commitTimestamp ?? entry.timestamp) > timestamp) this.#memory.hold(this.#undo(entry));
        if (this.#memory.used > MAX_OVERLAY_BYTES) throw tooOld();
        sliceBytes += bytes;
        if (sliceBytes < SLICE_BYTES) continue;
        sliceBytes = 0;
        yield;
      }
    } catch (error) {
      this.release();
      throw error;
    }
  }

  /** Returns how much the overlay grew. */
  #undo({ changes, truncations }: LogEntry): number {
    let grown = 0;
    for (const { shard, key, before, after } of changes.toReversed())
      grown += this.#change({ shard, key, before: after, after: before }, true);
    for (const { shard: id, before } of truncations) {
      const marker = this.#store.getText(this.#keys.garbageOf(id, before.generation));
      if (marker === undefined || marker === PURGING) throw tooOld();
      const { generation, count, bytes, indexes } = before;
      this.#enter(id, { ...this.#shard(id).state, generation, count, bytes, indexes });
    }
    return grown;
  }

  /** Returns the same. */
  #change({ shard: id, key, before, after }: Change, isDecisive: boolean): number {
    const shard = this.#shard(id);
    const count = shard.state.count + Number(after !== "") - Number(before !== "");
    const bytes = shard.state.bytes + Buffer.byteLength(after) - Buffer.byteLength(before);
    shard.state = { ...shard.state, count, bytes };
    if (!isDecisive) return 0;
    const grown = after.length - (shard.overlay.get(key)?.length ?? -key.length);
    shard.overlay.set(key, after);
    return grown;
  }
}

export function tooOld(): Error {
  return refusal(
    "RESOURCE_LIMIT",
    "the snapshot is too old: more has changed since it began than the shard can look back over",
  );
}
