import { type KeyValueSnapshot, keyAfter, prefixRange } from "../../common/storage/key-value.ts";
import type { SnapshotRow } from "../../proto/generated/messages.ts";
import type { ServerContext } from "../context.ts";
import type { Copy } from "../storage/copy.ts";

/** A copy as it was at one moment, read a chunk at a time while writes go on. */
export class OutgoingSnapshot {
  readonly id: number;
  /** The receiver goes on from here, in the log. */
  readonly position: number;
  readonly #chunkBytes: number;
  readonly #prefix: string;
  readonly #reader: KeyValueSnapshot;

  constructor({ runtime, disk, sizes }: ServerContext, copy: Copy) {
    this.id = Math.floor(runtime.random() * Number.MAX_SAFE_INTEGER);
    this.position = copy.log.position;
    this.#prefix = copy.keys.all;
    this.#chunkBytes = sizes.sendBytes;
    this.#reader = disk.snapshot(prefixRange(this.#prefix));
  }

  /** Keys are relative to the copy's prefix, which differs from server to server. */
  chunk(fromKey: string): { rows: SnapshotRow[]; bytes: number; nextKey: string | undefined } {
    const rows: SnapshotRow[] = [];
    let bytes = 0;
    for (const row of this.#reader.scanBytes({ from: this.#prefix + fromKey, to: prefixRange(this.#prefix).to })) {
      const key = row.key.slice(this.#prefix.length);
      rows.push({ key, value: row.value });
      bytes += key.length + row.value.length;
      if (bytes >= this.#chunkBytes) return { rows, bytes, nextKey: keyAfter(key) };
    }
    return { rows, bytes, nextKey: undefined };
  }

  release(): void {
    this.#reader.release();
  }
}
