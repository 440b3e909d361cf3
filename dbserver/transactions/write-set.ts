import type { ShardId } from "../../common/plan/records.ts";
import type { Change, JournalEntry, ShardState } from "../../proto/generated/messages.ts";

/** What a write costs beyond its text: its lock, and its places in the journal and the maps. */
const OVERHEAD_BYTES = 200;

interface Write extends JournalEntry {
  /** By how much it changes the shard's counters. */
  readonly count: number;
  readonly bytes: number;
  /** What it counts for in the size of the transaction. */
  readonly size: number;
}

interface ShardWrites {
  readonly truncated: boolean;
  readonly documents: Map<string, string>;
  count: number;
  bytes: number;
}

/** A branch's own writes, laid over whatever it reads. They are kept in order too, so that the last can be taken back. */
export class WriteSet {
  #journal: Write[] = [];
  readonly #shards = new Map<ShardId, ShardWrites>();
  #size = 0;

  /** An upper bound on what committing will log. */
  get size(): number {
    return this.#size;
  }

  get shards(): ShardId[] {
    return [...this.#shards.keys()];
  }

  get truncatedShards(): ShardId[] {
    return this.shards.filter((shard) => this.#shards.get(shard)?.truncated);
  }

  /** The stored text, "" if there is none, or `undefined` if the branch has left the document alone. */
  document(shard: ShardId, key: string): string | undefined {
    const writes = this.#shards.get(shard);
    return writes?.documents.get(key) ?? (writes?.truncated ? "" : undefined);
  }

  figures(shard: ShardId, base: ShardState): ShardState {
    const writes = this.#shards.get(shard);
    if (writes === undefined) return base;
    const { count, bytes } = writes.truncated ? { count: 0, bytes: 0 } : base;
    return { ...base, count: count + writes.count, bytes: bytes + writes.bytes };
  }

  /** The final version of each document. Their before images are read when they are applied. */
  changes(): Change[] {
    const changes: Change[] = [];
    for (const [shard, { documents }] of this.#shards) {
      for (const [key, after] of documents) changes.push({ shard, key, before: "", after });
    }
    return changes;
  }

  change(serial: number, { shard, key, before, after }: Change): JournalEntry {
    const [was, is] = [Buffer.byteLength(before), Buffer.byteLength(after)];
    const count = Number(is > 0) - Number(was > 0);
    return this.#add({ serial, shard, key, after, count, bytes: is - was, size: was + is + OVERHEAD_BYTES });
  }

  truncate(serial: number, shard: ShardId): JournalEntry {
    return this.#add({ serial, shard, key: "", after: "", count: 0, bytes: 0, size: OVERHEAD_BYTES });
  }

  rollBackTo(serial: number): void {
    const kept = this.#journal.filter((write) => write.serial <= serial);
    if (kept.length === this.#journal.length) return;
    this.#journal = [];
    this.#shards.clear();
    this.#size = 0;
    for (const write of kept) this.#add(write);
  }

  #add(write: Write): Write {
    let writes = this.#shards.get(write.shard);
    if (writes === undefined || write.key === "") {
      writes = { truncated: write.key === "", documents: new Map(), count: 0, bytes: 0 };
      this.#shards.set(write.shard, writes);
    }
    if (write.key !== "") writes.documents.set(write.key, write.after);
    writes.count += write.count;
    writes.bytes += write.bytes;
    this.#size += write.size;
    this.#journal.push(write);
    return write;
  }
}
