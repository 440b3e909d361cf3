/** One copy of one shard on a real store, driven by log entries as a leader would make them. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { serverMemory } from "../../../../aql/run/memory.ts";
import type { Cursor } from "../../../../aql/storage.ts";
import { keyOf, storedDocument } from "../../../../common/documents/stored.ts";
import type { Plan } from "../../../../common/plan/plan.ts";
import type { Logger } from "../../../../common/runtime/runtime.ts";
import { systemRuntime } from "../../../../common/runtime/system.ts";
import { type KeyRange, keyAfter, prefixRange } from "../../../../common/storage/key-value.ts";
import { openRocksDb } from "../../../../common/storage/rocksdb.ts";
import { stringifyJson } from "../../../../common/values/json.ts";
import type { ValueObject } from "../../../../common/values/value.ts";
import { BATCH_SIZES, type BatchSizes } from "../../../../dbserver/batch-sizes.ts";
import type { ServerContext } from "../../../../dbserver/context.ts";
import { GroupSnapshot } from "../../../../dbserver/mvcc/snapshot.ts";
import type { Draft } from "../../../../dbserver/replication/leader.ts";
import { Copy } from "../../../../dbserver/storage/copy.ts";
import { Disk } from "../../../../dbserver/storage/disk.ts";
import { documentKey } from "../../../../dbserver/storage/document-key.ts";
import { HOLES_KEY } from "../../../../dbserver/storage/keys.ts";
import { LOG_ENTRY } from "../../../../dbserver/storage/log.ts";
import type { Shard } from "../../../../dbserver/storage/shard.ts";
import { SegmentCache } from "../../../../indexes/segments/cache.ts";
import { type IndexDefinition, IndexPhase } from "../../../../proto/generated/messages.ts";
import { EMPTY_ENTRY } from "../../../support/log-entries.ts";

export const SHARD = 7;

const directory = mkdtempSync(join(tmpdir(), "zutano-indexes-"));
const runtime = systemRuntime(console as Logger);
const store = openRocksDb(directory, runtime.panic);
export const disk = new Disk(runtime, store);
const segmentCache = new SegmentCache();
let lastPrefix = 0;

afterAll(async () => {
  await disk.close();
  rmSync(directory, { recursive: true });
});

export function definition(fields: string[], rest: Partial<IndexDefinition> = {}): IndexDefinition {
  const defaults = { storedValues: [], unique: false, sparse: false, deduplicate: true };
  return { id: 10, name: "idx", type: "persistent", fields, ...defaults, ...rest };
}

export function textOf(key: string, body: ValueObject | undefined): string {
  return body === undefined ? "" : storedDocument(key, "_revision00", stringifyJson(body));
}

export function drain<T>(cursor: Cursor<T>, count = 100): T[] {
  const items: T[] = [];
  for (let next = cursor.next(count); next !== undefined; next = cursor.next(count)) items.push(...next);
  return items;
}

export class Rig {
  readonly copy = new Copy(disk, 1, { prefix: ++lastPrefix, complete: true });
  readonly index: IndexDefinition;
  readonly sizes: BatchSizes;

  constructor(index: IndexDefinition, sizes = BATCH_SIZES) {
    this.index = index;
    this.sizes = sizes;
  }

  get shard(): Shard {
    return this.copy.shard(SHARD);
  }

  write(key: string, body: ValueObject | undefined): void {
    this.append({ changes: [{ shard: SHARD, key, before: this.shard.document(key), after: textOf(key, body) }] });
  }

  truncate(): void {
    this.append({ truncations: [{ shard: SHARD, before: this.shard.state }] });
  }

  /** Defines the index, or else takes its build on by `count` documents. */
  build(count: number): void {
    const before = this.shard.index(this.index.id)?.state;
    if (before?.status.phase === IndexPhase.READY) return;
    const { prefix } = this.shard;
    const from = keyAfter(prefix + documentKey(before?.status.builtThrough ?? ""));
    const rest = Array.from(disk.scanText({ from, to: prefixRange(prefix).to }), ({ value }) => keyOf(value));
    const backfilled = before === undefined ? [] : rest.slice(0, count);
    const phase = backfilled.length === rest.length ? IndexPhase.READY : IndexPhase.BUILDING;
    const status = { phase, builtThrough: backfilled.at(-1) ?? "", backfilled: 0 };
    const after = { definition: this.index, status, entries: 0, bytes: 0, sampledValues: 0 };
    this.append({ indexChanges: [{ shard: SHARD, index: this.index.id, before, after, backfilled }] });
  }

  /** Drops the index and takes that back, as a copy with a diverged tail would. */
  dropInVain(): void {
    const before = this.shard.index(this.index.id)?.state;
    if (before === undefined) return;
    const { position } = this.copy.log;
    this.append({ indexChanges: [{ shard: SHARD, index: this.index.id, before, backfilled: [] }] });
    this.write("meanwhile", { a: 1, list: [1] });
    this.undoAfter(position);
  }

  undoAfter(position: number): void {
    while (this.copy.log.position > position) this.copy.undoLast();
  }

  /** The copy as a server would find it after a salvage that could not read `hole`. It is only for reading. */
  async salvaged(hole: KeyRange): Promise<{ disk: Disk; copy: Copy }> {
    disk.put(HOLES_KEY, JSON.stringify([hole]));
    await disk.flushed();
    const damaged = new Disk(runtime, store);
    return { disk: damaged, copy: new Copy(damaged, 1, this.copy.state) };
  }

  /** An entry's timestamp is its position. */
  async viewAt(position: number): Promise<GroupSnapshot> {
    const indexes = this.index.segments === undefined ? [this.index] : [];
    const plan = { shard: () => ({ collection: { indexes } }) } as unknown as Plan;
    const view = new GroupSnapshot(
      { runtime, disk, segmentCache, sizes: this.sizes, memory: serverMemory(), membership: { plan } } as ServerContext,
      this.copy,
    );
    await view.rewindTo(position);
    return view;
  }

  append(draft: Draft): void {
    const position = this.copy.log.position + 1;
    const entry = { ...EMPTY_ENTRY, ...draft, epoch: 1, position, timestamp: position };
    const encoded = LOG_ENTRY.encode(entry);
    this.copy.apply(LOG_ENTRY.decode(encoded), encoded);
  }
}
