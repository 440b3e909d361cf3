import type { ShardId } from "../../common/plan/records.ts";
import type { KeyValueReader } from "../../common/storage/key-value.ts";
import { codecOf } from "../../proto/codec.ts";
import type { ShardState } from "../../proto/generated/messages.ts";
import type { Disk, Saver } from "./disk.ts";
import type { CopyKeys } from "./keys.ts";

const SHARD_STATE = codecOf("ShardState");

/** What a garbage marker holds once its documents are being deleted. Until then it says when they were truncated. */
export const PURGING = "purging";

/** One shard within a copy: its documents, and the counters that change with them. */
export class Shard implements Saver {
  readonly id: ShardId;
  readonly #disk: Disk;
  readonly #keys: CopyKeys;
  #state: { -readonly [K in keyof ShardState]: ShardState[K] };
  #prefix: string;

  constructor(disk: Disk, keys: CopyKeys, id: ShardId) {
    this.id = id;
    this.#disk = disk;
    this.#keys = keys;
    this.#state = readShardState(disk, keys, id);
    this.#prefix = keys.documentsOf(id, this.#state.generation);
  }

  get state(): ShardState {
    return { ...this.#state };
  }

  /** Starts the keys of the current documents. */
  get prefix(): string {
    return this.#prefix;
  }

  /** The stored text, or "" if there is none. */
  document(key: string): string {
    return this.#disk.getText(this.#prefix + key) ?? "";
  }

  change(key: string, before: string, after: string, timestamp: number): void {
    this.#disk.put(this.#prefix + key, after === "" ? undefined : after);
    this.#state.count += Number(after !== "") - Number(before !== "");
    this.#state.bytes += Buffer.byteLength(after) - Buffer.byteLength(before);
    this.#touch(timestamp);
  }

  /** Takes constant time: the documents stay where they are, under a generation that is no longer read. */
  truncate(position: number, timestamp: number): void {
    this.#disk.put(this.#keys.garbageOf(this.id, this.#state.generation), JSON.stringify({ position, timestamp }));
    this.#enter({ generation: this.#state.generation + 1, count: 0, bytes: 0 });
    this.#touch(timestamp);
  }

  undoTruncate(before: ShardState): void {
    this.#disk.put(this.#keys.garbageOf(this.id, before.generation), undefined);
    this.#enter(before);
  }

  raiseLastKey(lastKey: number): void {
    this.#state.lastKey = Math.max(this.#state.lastKey, lastKey);
    this.#disk.saveWithBatch(this);
  }

  save(): void {
    const encoded = SHARD_STATE.encode(this.#state);
    this.#disk.put(this.#keys.shard(this.id), encoded.length === 0 ? undefined : encoded);
  }

  #enter({ generation, count, bytes }: Pick<ShardState, "generation" | "count" | "bytes">): void {
    this.#state = { ...this.#state, generation, count, bytes };
    this.#prefix = this.#keys.documentsOf(this.id, generation);
    this.#disk.saveWithBatch(this);
  }

  #touch(timestamp: number): void {
    this.#state.revision = Math.max(this.#state.revision, timestamp);
    this.#disk.saveWithBatch(this);
  }
}

export function readShardState(reader: KeyValueReader, keys: CopyKeys, id: ShardId): ShardState {
  const { generation, count, bytes, revision, lastKey } = SHARD_STATE.decode(
    reader.getBytes(keys.shard(id)) ?? new Uint8Array(),
  );
  return { generation, count, bytes, revision, lastKey };
}
