import type { ShardId } from "../../common/plan/records.ts";
import type { Change, JournalEntry, ShardState } from "../../proto/generated/messages.ts";
import { LATEST, Layer } from "../mvcc/layer.ts";

/** What a write costs beyond its text: its lock, and its places in the journal and the maps. */
const OVERHEAD_BYTES = 200;

interface Write extends JournalEntry {
  /** By how much it changes the shard's counters. */
  readonly count: number;
  readonly bytes: number;
  /** What it counts for in the size of the transaction. */
  readonly size: number;
}

export interface WrittenLayer {
  /** If so, it hides all that is beneath. */
  readonly truncated: boolean;
  readonly documents: Layer;
}

/** The writes to one shard from the step `since` on. A truncate begins a new set. */
interface ShardWrites extends WrittenLayer {
  readonly since: number;
  readonly earlier: ShardWrites | undefined;
  count: number;
  bytes: number;
}

/** A branch's own writes, laid over whatever it reads. They are kept in order too, so that the last can be taken back. */
export class WriteSet {
  readonly #journal: Write[] = [];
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
  document(shard: ShardId, key: string, asOfSerial = LATEST): string | undefined {
    const writes = this.layer(shard, asOfSerial);
    return writes?.documents.document(key, asOfSerial) ?? (writes?.truncated ? "" : undefined);
  }

  layer(shard: ShardId, asOfSerial = LATEST): WrittenLayer | undefined {
    let writes = this.#shards.get(shard);
    while (writes !== undefined && writes.since > asOfSerial) writes = writes.earlier;
    return writes;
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
      for (const { key, value: after } of documents.documents()) changes.push({ shard, key, before: "", after });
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
    while ((this.#journal.at(-1)?.serial ?? serial) > serial) {
      const write = this.#journal.pop() as Write;
      const writes = this.#shards.get(write.shard) as ShardWrites;
      if (write.key !== "") writes.documents.removeLast();
      this.#count(writes, write, -1);
      if (write.key !== "" && (writes.truncated || !writes.documents.isEmpty())) continue;
      if (writes.earlier === undefined) this.#shards.delete(write.shard);
      else this.#shards.set(write.shard, writes.earlier);
    }
  }

  #add(write: Write): Write {
    let writes = this.#shards.get(write.shard);
    if (writes === undefined || write.key === "") {
      const truncated = write.key === "";
      writes = { truncated, since: write.serial, earlier: writes, documents: new Layer(), count: 0, bytes: 0 };
      this.#shards.set(write.shard, writes);
    }
    if (write.key !== "") writes.documents.add(write.serial, write.key, write.after);
    this.#count(writes, write, 1);
    this.#journal.push(write);
    return write;
  }

  #count(writes: ShardWrites, write: Write, sign: 1 | -1): void {
    writes.count += sign * write.count;
    writes.bytes += sign * write.bytes;
    this.#size += sign * write.size;
  }
}
