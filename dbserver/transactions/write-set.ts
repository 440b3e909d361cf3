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
  readonly isNew: boolean;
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
  /** None of them has met a document that was there. */
  hasOnlyNew: boolean;
}

/** The last version of a document. Its before image is read when it is applied, unless it is known to be new. */
export interface FinalChange extends Change {
  readonly isNew?: boolean;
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

  changes(): FinalChange[] {
    const changes: FinalChange[] = [];
    for (const [shard, { documents, hasOnlyNew }] of this.#shards) {
      for (const { key, value: after } of documents.documents())
        changes.push({ shard, key, before: "", after, isNew: hasOnlyNew });
    }
    return changes;
  }

  change(serial: number, { shard, key, before, after }: Change): JournalEntry {
    const [was, is] = [Buffer.byteLength(before), Buffer.byteLength(after)];
    const count = Number(is > 0) - Number(was > 0);
    return this.#add({
      serial,
      shard,
      key,
      after,
      count,
      bytes: is - was,
      size: was + is + OVERHEAD_BYTES,
      isNew: was === 0,
    });
  }

  truncate(serial: number, shard: ShardId): JournalEntry {
    return this.#add({ serial, shard, key: "", after: "", count: 0, bytes: 0, size: OVERHEAD_BYTES, isNew: true });
  }

  /** Nothing can be rolled back afterwards. */
  discard(shard: ShardId): void {
    this.#shards.delete(shard);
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
      writes = {
        truncated,
        since: write.serial,
        earlier: writes,
        documents: new Layer(),
        count: 0,
        bytes: 0,
        hasOnlyNew: true,
      };
      this.#shards.set(write.shard, writes);
    }
    writes.hasOnlyNew &&= write.isNew;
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
