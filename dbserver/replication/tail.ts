import { BusyMap } from "../../common/busy-map.ts";
import type { ShardId } from "../../common/plan/records.ts";
import type { LogEntry } from "../../proto/generated/messages.ts";

interface Uncommitted {
  readonly entry: LogEntry;
  readonly encoded: Uint8Array;
  readonly cost: number;
  readonly atMs: number;
}

/** A leader's uncommitted entries: what followers are about to ask for, and what readers must not yet be shown. */
export class Tail {
  readonly #entries: Uncommitted[] = [];
  /** By document key alone. A namesake in another shard of the group costs a reader a needless wait, no more. */
  readonly #lastChange = new BusyMap<string, number>();
  #lastTruncation = new Map<ShardId, number>();
  #cost = 0;

  get cost(): number {
    return this.#cost;
  }

  /** When the oldest entry was made. */
  get sinceMs(): number | undefined {
    return this.#entries[0]?.atMs;
  }

  push(uncommitted: Uncommitted): void {
    const { entry, cost } = uncommitted;
    this.#entries.push(uncommitted);
    this.#cost += cost;
    for (const { key } of entry.changes) this.#lastChange.set(key, entry.position);
    for (const { shard } of entry.truncations) this.#lastTruncation.set(shard, entry.position);
  }

  dropThrough(position: number): void {
    const first = this.#entries[0]?.entry.position ?? Number.POSITIVE_INFINITY;
    for (const { entry, cost } of this.#entries.splice(0, position - first + 1)) {
      this.#cost -= cost;
      for (const { key } of entry.changes)
        if (this.#lastChange.get(key) === entry.position) this.#lastChange.delete(key);
      for (const { shard } of entry.truncations) {
        if (this.#lastTruncation.get(shard) === entry.position) this.#lastTruncation.delete(shard);
      }
    }
  }

  /** 0 if no uncommitted entry touches the document. */
  lastChange(shard: ShardId, key: string): number {
    if (this.#entries.length === 0) return 0;
    return Math.max(this.#lastChange.get(key) ?? 0, this.#lastTruncation.get(shard) ?? 0);
  }

  /** 0 if no uncommitted entry is that old. */
  lastPositionAt(timestamp: number): number {
    if (timestamp < (this.#entries[0]?.entry.timestamp ?? Number.POSITIVE_INFINITY)) return 0;
    return this.#entries.findLast(({ entry }) => entry.timestamp <= timestamp)?.entry.position ?? 0;
  }

  /** `undefined` if the entry after `position` is not here. */
  encodedAfter(position: number, maxBytes: number): Uint8Array[] | undefined {
    const start = position + 1 - (this.#entries[0]?.entry.position ?? Number.POSITIVE_INFINITY);
    if (start < 0) return undefined;
    const batch: Uint8Array[] = [];
    let bytes = 0;
    for (const { encoded } of this.#entries.slice(start)) {
      batch.push(encoded);
      bytes += encoded.length;
      if (bytes >= maxBytes) break;
    }
    return batch;
  }
}
