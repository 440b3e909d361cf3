/**
 * A group as it was at one timestamp.
 *
 * The store keeps only the latest version of a document. So a view is a snapshot of the store, plus the before images,
 * from the log, of whatever was committed after the timestamp. A view that is opened promptly has next to none.
 */
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { type KeyValueSnapshot, keyAfter, prefixRange, type Row } from "../../common/storage/key-value.ts";
import type { LogEntry, LogHead, ShardState } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";
import type { CopyKeys } from "../storage/keys.ts";
import { readEntry } from "../storage/log.ts";
import { PURGING, readShardState } from "../storage/shard.ts";

const MAX_OVERLAY_BYTES = 256 * MiB;
const SLICE_BYTES = 512 * 1024;
const SLICE_ROWS = 1000;

interface ShardView {
  state: ShardState;
  /** Earlier versions by key; "" where there was no document. */
  readonly overlay: Map<string, string>;
}

export class View {
  readonly #context: ServerContext;
  readonly #keys: CopyKeys;
  readonly #head: LogHead;
  readonly #store: KeyValueSnapshot;
  readonly #shards = new Map<ShardId, ShardView>();
  #released = false;

  /** Shows the copy as it is now, until `rewindTo`. */
  constructor(context: ServerContext, copy: Copy) {
    this.#context = context;
    this.#keys = copy.keys;
    this.#head = copy.log.head;
    this.#store = context.disk.snapshot();
  }

  /**
   * Commit timestamps are not in log order: a transaction is applied some time after it commits. But none is above
   * its entry's own timestamp, and those are in order, so we know where to stop.
   */
  async rewindTo(timestamp: number): Promise<void> {
    const head = this.#head;
    if (head.timestamp <= timestamp) return;
    if (head.trimmedTimestamp > timestamp) throw tooOld();
    let overlayBytes = 0;
    let sliceBytes = 0;
    for (let position = head.position; position > head.trimmed; position--) {
      const { entry, bytes } = readEntry(this.#store, this.#keys, position);
      if (entry.timestamp <= timestamp) return;
      if ((entry.commitTimestamp ?? entry.timestamp) > timestamp) overlayBytes += this.#undo(entry);
      if (overlayBytes > MAX_OVERLAY_BYTES) throw tooOld();
      sliceBytes += bytes;
      if (sliceBytes < SLICE_BYTES) continue;
      sliceBytes = 0;
      await nextTurn(this.#context.runtime.clock);
    }
  }

  /** The stored text, or "" if there was no such document. */
  document(shard: ShardId, key: string): string {
    const { overlay, state } = this.#shard(shard);
    return overlay.get(key) ?? this.#store.getText(this.#keys.documentsOf(shard, state.generation) + key) ?? "";
  }

  figures(shard: ShardId): ShardState {
    return this.#shard(shard).state;
  }

  /** Every document of the shard, in no particular order, with a turn of the event loop between slices. */
  async *documents(shard: ShardId): AsyncIterable<Row<string>[]> {
    const { overlay, state } = this.#shard(shard);
    const prefix = this.#keys.documentsOf(shard, state.generation);
    const range = prefixRange(prefix);
    for (let from: string | undefined = range.from; from !== undefined; await nextTurn(this.#context.runtime.clock)) {
      const slice: Row<string>[] = [];
      let bytes = 0;
      const rows = this.#store.scanText({ from, to: range.to });
      from = undefined;
      for (const { key, value } of rows) {
        slice.push({ key: key.slice(prefix.length), value });
        bytes += value.length;
        if (bytes < SLICE_BYTES && slice.length < SLICE_ROWS) continue;
        from = keyAfter(key);
        break;
      }
      yield slice.filter(({ key }) => !overlay.has(key));
    }
    yield [...overlay].filter(([, value]) => value !== "").map(([key, value]) => ({ key, value }));
  }

  release(): void {
    if (!this.#released) this.#store.release();
    this.#released = true;
  }

  #shard(id: ShardId): ShardView {
    let shard = this.#shards.get(id);
    if (shard === undefined) {
      shard = { state: readShardState(this.#store, this.#keys, id), overlay: new Map() };
      this.#shards.set(id, shard);
    }
    return shard;
  }

  /** Returns how much the overlay grew. */
  #undo({ changes, truncations }: LogEntry): number {
    let grown = 0;
    for (const { shard: id, key, before, after } of changes.toReversed()) {
      const shard = this.#shard(id);
      grown += before.length - (shard.overlay.get(key)?.length ?? -key.length);
      shard.overlay.set(key, before);
      const count = shard.state.count + Number(before !== "") - Number(after !== "");
      shard.state = {
        ...shard.state,
        count,
        bytes: shard.state.bytes + Buffer.byteLength(before) - Buffer.byteLength(after),
      };
    }
    for (const { shard: id, before } of truncations) {
      const marker = this.#store.getText(this.#keys.garbageOf(id, before.generation));
      if (marker === undefined || marker === PURGING) throw tooOld();
      const { generation, count, bytes } = before;
      this.#shards.set(id, { state: { ...this.#shard(id).state, generation, count, bytes }, overlay: new Map() });
    }
    return grown;
  }
}

function tooOld(): Error {
  return refusal(
    "RESOURCE_LIMIT",
    "the snapshot is too old: more has changed since it began than the shard can look back over",
  );
}
