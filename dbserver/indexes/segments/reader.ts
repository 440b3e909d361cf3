/**
 * The segments that make up what a statement sees of an index. From the bottom up, they are
 *
 * 1. those in the snapshot of the store;
 * 2. the tail of the journal there;
 * 3. the snapshot's overlay, which takes the store back to the statement's timestamp;
 * 4. the transaction's own writes.
 *
 * The last three are each a list of changes that only grows. Runs of them are made into *chunks*: segments in memory, by the
 * code that [seals](tail.ts) them, with the places that they hide in all that lies beneath. Chunks are cached, and a short
 * one is made again together with what has come since, so that a change is analysed only a few times however often the list
 * is searched as it grows.
 *
 * If the store's snapshot is older than the index, all its documents take the place of the first two.
 */
import type { Memory } from "../../../aql/run/memory.ts";
import { WHOLE_RANGE } from "../../../aql/storage.ts";
import { keyOf } from "../../../common/documents/stored.ts";
import { invariant } from "../../../common/errors.ts";
import type { IndexId, ShardId } from "../../../common/plan/records.ts";
import type { SegmentCache } from "../../../indexes/segments/cache.ts";
import {
  type LiveSegment,
  type LiveSegments,
  OrdinalSet,
  type SegmentFormat,
  setBit,
} from "../../../indexes/segments/format.ts";
import { segmentFormatOf } from "../../../indexes/segments/formats.ts";
import { type PageSource, Segment, SegmentWriter } from "../../../indexes/segments/segment.ts";
import type { Steps } from "../../../indexes/segments/steps.ts";
import { LATEST, type Layer } from "../../mvcc/layer.ts";
import { SLICE_ROWS } from "../../mvcc/slices.ts";
import type { GroupSnapshot } from "../../mvcc/snapshot.ts";
import { type JournalRow, rowOf } from "../../storage/segmented-index.ts";
import type { WrittenLayer } from "../../transactions/write-set.ts";
import { StoredSegments } from "./stored.ts";
import { journalRows, ordinalsAt, readChanges, writeSegment } from "./tail.ts";

/** What making a segment takes at its height, for each byte of its documents. */
const BUILDING_BYTES = 6;

/** The rows from `start` up to `end`. */
interface ChangeList {
  /** Lists with the same name agree in the rows that both have. */
  readonly name: string;
  readonly start: number;
  readonly end: number;
  rowsFrom(from: number): Iterator<JournalRow | undefined>;
  /** As of `end`. */
  document(key: string): string;
}

interface Chunk {
  readonly name: string;
  readonly from: number;
  readonly to: number;
  /** The end of the list whose documents it has. A shorter list cannot use it: it lacks the rows that would hide them. */
  readonly asOf: number;
  readonly isFull: boolean;
  readonly parts: readonly { readonly size: number; readonly source: PageSource }[];
  readonly replaced: readonly string[];
  readonly bytes: number;
}

export interface OwnLayer extends WrittenLayer {
  readonly asOfSerial: number;
}

export function* liveSegments(
  snapshot: GroupSnapshot,
  shard: ShardId,
  index: IndexId,
  own: OwnLayer | undefined,
  memory: Memory,
): Steps<LiveSegments> {
  const { definition } = snapshot.indexer(shard, index);
  const stack = new SegmentStack(snapshot, segmentFormatOf(definition.segments), memory);
  if (!own?.truncated) {
    yield* stack.addStore(shard, index);
    yield* stack.addLayer(index, snapshot.overlay(shard), LATEST, (key) => snapshot.storedDocument(shard, key));
  }
  if (own !== undefined)
    yield* stack.addLayer(index, own.documents, own.asOfSerial, (key) =>
      own.truncated ? "" : snapshot.document(shard, key),
    );
  return { settings: definition.segments?.settings ?? "", segments: yield* stack.live(), heldBytes: stack.heldBytes };
}

class SegmentStack {
  heldBytes = 0;
  readonly #snapshot: GroupSnapshot;
  readonly #format: SegmentFormat;
  readonly #memory: Memory;
  readonly #cache: SegmentCache;
  readonly #segments: { readonly segment: Segment; readonly tombstones: OrdinalSet; hidden?: Uint8Array }[] = [];

  constructor(snapshot: GroupSnapshot, format: SegmentFormat, memory: Memory) {
    this.#snapshot = snapshot;
    this.#format = format;
    this.#memory = memory;
    this.#cache = snapshot.context.segmentCache;
  }

  *addStore(shard: ShardId, index: IndexId): Steps {
    const snapshot = this.#snapshot;
    const document = (key: string): string => snapshot.storedDocument(shard, key);
    const found = snapshot.storedSegments(shard, index);
    if (found === undefined) return yield* this.#addAllDocuments(shard, index, document);
    const { store, prefix, history, state } = found;
    const stored = new StoredSegments(store, prefix, history, this.#cache);
    for (const segment of state.segments) {
      if (segment.isOpen || segment.tombstones === segment.documents) continue;
      this.#segments.push({ segment: stored.segment(segment), tombstones: stored.tombstonesOf(segment) });
      if (segment.tombstones > 0) yield;
    }
    const rowsFrom = (from: number) => journalRows(store, prefix, state, from);
    yield* this.#add({ name: `${stored.name}tail`, start: state.tailStart, end: state.tailEnd, rowsFrom, document });
  }

  *addLayer(index: IndexId, layer: Layer, asOfSerial: number, beneath: (key: string) => string): Steps {
    const [format, end] = [this.#format, layer.lengthAsOf(asOfSerial)];
    if (end === 0) return;
    yield* this.#add({
      name: `${this.#cache.nameOf(this.#snapshot)}${this.#cache.nameOf(layer.history)}${index}`,
      start: 0,
      end,
      *rowsFrom(from) {
        for (let at = from; at < end; at++) {
          const { key, text, replaced } = layer.versionAt(at);
          yield rowOf(format, key, replaced || beneath(key), text);
        }
      },
      document: (key) => layer.document(key, asOfSerial) ?? "",
    });
  }

  *live(): Steps<LiveSegment[]> {
    const live: LiveSegment[] = [];
    for (const { segment, tombstones, hidden } of this.#segments) {
      live.push({ segment, tombstones, hidden: hidden === undefined ? OrdinalSet.EMPTY : new OrdinalSet(hidden) });
      if (hidden !== undefined) yield;
    }
    return live;
  }

  #addAllDocuments(shard: ShardId, index: IndexId, document: (key: string) => string): Steps {
    const [snapshot, format] = [this.#snapshot, this.#format];
    return this.#add({
      name: `${this.#cache.nameOf(snapshot)}${shard}/${index}`,
      start: 0,
      end: snapshot.storedCount(shard),
      *rowsFrom(from) {
        let at = 0;
        for (const slice of snapshot.stored(shard, undefined, WHOLE_RANGE, { reverse: false, count: SLICE_ROWS })) {
          for (const { value } of slice) yield at++ < from ? undefined : rowOf(format, keyOf(value), "", value);
        }
      },
      document,
    });
  }

  *#add(list: ChangeList): Steps {
    for (const chunk of yield* this.#chunksOf(list)) {
      yield* this.#hide(chunk);
      for (const [i, { size, source }] of chunk.parts.entries())
        this.#segments.push({
          segment: new Segment(`${chunk.name}${i}:`, size, source, this.#cache),
          tombstones: OrdinalSet.EMPTY,
        });
    }
  }

  *#hide({ name: chunk, replaced }: Chunk): Steps {
    for (const below of replaced.length === 0 ? [] : this.#segments) {
      const { segment, tombstones } = below;
      const name = `${chunk}h${segment.name}`;
      let ordinals = this.#cache.get<number[]>(name);
      if (ordinals === undefined) {
        ordinals = yield* ordinalsAt(segment, replaced);
        this.#cache.set(name, ordinals, 8 * ordinals.length);
      }
      for (const ordinal of ordinals.filter((ordinal) => !tombstones.has(ordinal))) {
        below.hidden ??= new Uint8Array(Math.ceil(segment.size / 8));
        setBit(below.hidden, ordinal);
      }
      yield;
    }
  }

  *#chunksOf(list: ChangeList): Steps<Chunk[]> {
    const { name, start, end } = list;
    const chunks: Chunk[] = [];
    const reached = (): number => chunks.at(-1)?.to ?? start;
    while (reached() < end) {
      const cached = this.#cache.get<Chunk>(`${name}@${reached()}`);
      if (cached === undefined || cached.asOf > end) break;
      chunks.push(cached);
    }
    const isShort = (chunk?: Chunk): boolean => chunk?.isFull === false && chunk.to - chunk.from <= end - chunk.to;
    while (isShort(chunks.at(-1))) chunks.pop();
    for (const { bytes } of chunks) this.#hold(bytes);
    for (const rows = list.rowsFrom(reached()); reached() < end; ) {
      const chunk = yield* this.#make(list, rows, reached());
      chunks.push(this.#cache.set(`${name}@${chunk.from}`, chunk, chunk.bytes));
      this.#hold(chunk.bytes);
    }
    return chunks;
  }

  *#make({ document, end }: ChangeList, rows: Iterator<JournalRow | undefined>, from: number): Steps<Chunk> {
    const { segmentCost } = this.#snapshot.context.sizes;
    const changes = yield* readChanges(
      this.#format,
      rows,
      document,
      Math.min(segmentCost, 1 + this.#memory.room / (4 * BUILDING_BYTES)),
    );
    invariant(changes.rows > 0, "a list of changes has all its rows");
    const { documents, replaced, cost } = changes;
    this.#memory.hold(BUILDING_BYTES * cost);
    const parts: Chunk["parts"][number][] = [];
    let bytes = replaced.reduce((sum, { length }) => sum + 32 + length, 0);
    for (let done = 0; done < documents.length; ) {
      const writer = new SegmentWriter();
      yield* writeSegment(this.#format, changes, done, writer);
      parts.push({ size: writer.size, source: writer.toMemory() });
      bytes += writer.bytes;
      done += writer.size;
    }
    this.#memory.hold(-BUILDING_BYTES * cost);
    const name = this.#cache.nameOf(parts);
    return { name, from, to: from + changes.rows, asOf: end, isFull: 2 * cost > segmentCost, parts, replaced, bytes };
  }

  #hold(bytes: number): void {
    this.#memory.hold(bytes);
    this.heldBytes += bytes;
  }
}
