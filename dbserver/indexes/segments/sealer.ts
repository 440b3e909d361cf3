/**
 * Keeps the segments of one index, on the leader.
 *
 * A search index cannot afford a key of the store for each word of each document, nor can a write afford to rewrite long
 * lists. So the index is a few immutable *segments*, and a *journal* that names the documents which have changed since. The
 * rows of the journal that no segment has taken in are its *tail*. A write only adds a row. In the background, the leader
 *
 * - *seals* the start of the tail: it makes a segment of those documents, and sets a *tombstone* on their older versions;
 * - *merges* segments of about the same size, and drops what has tombstones.
 *
 * Invariant: at every position of the log, each document that the index covers is either named in the tail, or is live in
 * exactly one segment, in its current version. A version is live if it has no tombstone, and the tail does not name it. A
 * [search](reader.ts) can therefore make up for the tail by itself, and never waits for the background.
 *
 * Either job takes many turns, while writes go on. It logs the pages of its new segment as they fill, under an id that is
 * listed as *open* and that no search reads. One last entry then publishes the segment, with the tombstones and the new start
 * of the tail. Followers only store the bytes. So they do none of the work, and cannot come to other bytes than the leader.
 *
 * For example, segment 1 has "a" and "b". "a" is updated, and "c" inserted: the tail is [a, c]. A seal reads both. Meanwhile
 * "c" is removed, which adds a third row. The seal publishes segment 2 with "a" and "c", and a tombstone on 1's "a". The tail
 * is now [c], which hides 2's "c", until the next seal sets a tombstone on it.
 *
 * - If the leader fails, the next drops the open segments and starts over. Undoing a step restores the bytes that it replaced.
 * - If a seal ends during a merge, the merge carries the new tombstones over to its result. If a merge ends during a seal,
 *   the seal looks for older versions in the result too.
 * - A segment that is no longer listed is left to the [janitor](../../storage/janitor.ts). A search that still reads it has
 *   it in its snapshot of the store.
 */
import { MiB } from "../../../common/limits.ts";
import { SegmentCache } from "../../../indexes/segments/cache.ts";
import { GONE, mergeSegments } from "../../../indexes/segments/format.ts";
import { SegmentWriter } from "../../../indexes/segments/segment.ts";
import type { Steps } from "../../../indexes/segments/steps.ts";
import type { IndexChange, IndexWrite, SegmentState, SegmentsState } from "../../../proto/generated/messages.ts";
import type { BatchSizes } from "../../batch-sizes.ts";
import { journalKey, journalPages, type SegmentedIndex } from "../../storage/segmented-index.ts";
import type { Shard } from "../../storage/shard.ts";
import { type Store, StoredSegments, writeOf } from "./stored.ts";
import { journalRows, ordinalsAt, readChanges, writeSegment } from "./tail.ts";

/** A merge holds a few bytes for each document, and a search decodes the directory of a segment's terms in one step. */
const LARGEST = { bytes: 256 * MiB, documents: 1 << 20 };
/** A segment of which this share has tombstones is rewritten. */
const MOST_DEAD = 1 / 3;
/** A job reads in order, so it needs few pages at a time, and should not push out those of searches. */
const JOB_CACHE_BYTES = 4 * MiB;

export interface SealerOptions {
  readonly disk: Store;
  readonly shard: Shard;
  readonly index: SegmentedIndex;
  readonly sizes: BatchSizes;
  /** Applies the change at once. */
  log(change: IndexChange): void;
}

/** Whoever takes a job's steps must end it once the index is no longer the shard's. There is one seal at a time. */
export class Sealer {
  readonly #options: SealerOptions;

  constructor(options: SealerOptions) {
    this.#options = options;
  }

  /** Drops what an earlier leader had begun. */
  dropOpenSegments(): void {
    const segments = this.#state.segments.filter(({ isOpen }) => !isOpen);
    if (segments.length < this.#state.segments.length) this.#log({ segments }, []);
  }

  *seal(): Steps {
    const { disk, shard, index, sizes } = this.#options;
    const { format, prefix } = index;
    const rows = journalRows(disk, prefix, this.#state, this.#state.tailStart);
    const changes = yield* readChanges(format, rows, (key) => shard.document(key), sizes.segmentCost);
    const made: SegmentState[] = [];
    for (let from = 0; from < changes.documents.length; from += (made.at(-1) as SegmentState).documents) {
      const writer = new SegmentWriter();
      made.push((yield* this.#store(writer, writeSegment(format, changes, from, writer))).state);
    }

    const stored = this.#stored();
    const replaced = new Map<number, readonly number[]>();
    const unsearched = () => this.#state.segments.find(({ id, isOpen }) => !isOpen && !replaced.has(id));
    for (let state = unsearched(); state !== undefined; state = unsearched())
      replaced.set(state.id, yield* this.#whileListed(state, ordinalsAt(stored.segment(state), changes.replaced)));

    const tailStart = this.#state.tailStart + changes.rows;
    const results = this.#state.segments.map((state) =>
      stored.withTombstones(made.find(({ id }) => id === state.id) ?? state, replaced.get(state.id) ?? []),
    );
    this.#log(
      { tailStart, tailCost: this.#state.tailCost - changes.journalCost, segments: results.map(({ state }) => state) },
      [...results.flatMap(({ writes }) => writes), ...this.#cutJournalAt(tailStart)],
    );
  }

  /** The segments must be part of no other merge. */
  *merge(ids: readonly number[]): Steps {
    const stored = this.#stored();
    const current = (): SegmentState[] => this.#state.segments.filter(({ id }) => ids.includes(id));
    const parts = current().map((state) => ({
      segment: stored.segment(state),
      tombstones: stored.tombstonesOf(state),
    }));
    const others = (): SegmentState[] => this.#state.segments.filter(({ id }) => !ids.includes(id));
    if (current().every((state) => liveIn(state) === 0)) return this.#log({ segments: others() }, []);
    const writer = new SegmentWriter();
    const merged = yield* this.#store(writer, mergeSegments(this.#options.index.format, parts, writer));

    const late = current().flatMap((state, i) => {
      if (state.tombstones === parts[i]?.tombstones.ordinals.length) return [];
      const moved = stored.tombstonesOf(state).ordinals.map((old) => merged.result[i]?.ordinals[old] as number);
      return [...moved.filter((ordinal) => ordinal !== GONE)];
    });
    const { state, writes } = stored.withTombstones(merged.state, late);
    this.#log({ segments: others().map((other) => (other.id === state.id ? state : other)) }, writes);
  }

  get #state(): SegmentsState {
    return this.#options.index.segments;
  }

  #stored(): StoredSegments {
    return new StoredSegments(this.#options.disk, this.#options.index.prefix, this, new SegmentCache(JOB_CACHE_BYTES));
  }

  /** Takes the steps that fill the writer, and logs its pages under an open id. Returns what the segment will be. */
  *#store<T>(writer: SegmentWriter, steps: Steps<T>): Steps<{ state: SegmentState; result: T }> {
    const { sendBytes } = this.#options.sizes;
    let id: number | undefined;
    for (let step = steps.next(); ; step = steps.next()) {
      yield;
      if (!step.done && writer.heldBytes < sendBytes) continue;
      const pages = writer.takePages(step.done === true);
      while (pages.length > 0) {
        let bytes = 0;
        const count = pages.findIndex((page) => {
          bytes += page.bytes.length;
          return bytes > 2 * sendBytes;
        });
        const { lastId, segments } = this.#state;
        const open = { id: lastId + 1, documents: 0, tombstones: 0, bytes: 0, isOpen: true };
        const edit = id === undefined ? { lastId: open.id, segments: [...segments, open] } : {};
        id ??= open.id;
        this.#log(
          edit,
          pages.splice(0, count + 1 || pages.length).map((page) => writeOf(id as number, page)),
        );
        yield;
      }
      if (!step.done) continue;
      const state = { id: id as number, documents: writer.size, tombstones: 0, bytes: writer.bytes, isOpen: false };
      return { state, result: step.value };
    }
  }

  /** A merge may drop the segment between two steps, and the janitor purge it. */
  *#whileListed({ id }: SegmentState, steps: Steps<number[]>): Steps<number[]> {
    while (this.#state.segments.some((state) => state.id === id)) {
      const step = steps.next();
      if (step.done) return step.value;
      yield;
    }
    return [];
  }

  /** Removes the rows before `tailStart`. What is left of its page becomes a page that starts there. */
  #cutJournalAt(tailStart: number): IndexWrite[] {
    const { disk, index } = this.#options;
    const sealed = { tailStart: this.#state.tailStart, tailEnd: tailStart };
    return [...journalPages(disk, index.prefix, sealed)].flatMap(({ first, text, lines }) => {
      const rest = lines.slice(tailStart - first).map((line) => `${line}\n`);
      const removal = { key: journalKey(first), before: Buffer.from(text) };
      return rest.length === 0
        ? [removal]
        : [removal, { key: journalKey(tailStart), after: Buffer.from(rest.join("")) }];
    });
  }

  #log(edit: Partial<SegmentsState>, writes: IndexWrite[]): void {
    const { shard, index } = this.#options;
    const before = index.state;
    const after = { ...before, segments: { ...this.#state, ...edit } };
    this.#options.log({ shard: shard.id, index: index.definition.id, before, after, backfilled: [], step: { writes } });
  }
}

/**
 * The merges that are worth making among the segments, the smallest first. Segments fall into tiers by their live
 * documents, each `width` times as large as the last, and a tier is merged when it has that many. So a document is rewritten
 * about once for each tier, and there are fewer than `width` segments in each.
 */
export function mergesAmong(segments: readonly SegmentState[], width: number): SegmentState[][] {
  const tiers: SegmentState[][] = [];
  const rewrites: SegmentState[][] = [];
  for (const state of segments.filter(({ isOpen }) => !isOpen)) {
    const live = liveIn(state);
    if (state.tombstones >= MOST_DEAD * state.documents) rewrites.push([state]);
    if (live * width > LARGEST.documents || state.bytes * width > LARGEST.bytes) continue;
    const tier = Math.floor(Math.log2(Math.max(live, 1)) / Math.log2(width));
    tiers[tier] = [...(tiers[tier] ?? []), state];
  }
  return [...tiers.filter(({ length }) => length >= width).map((tier) => tier.slice(0, width)), ...rewrites];
}

function liveIn({ documents, tombstones }: SegmentState): number {
  return documents - tombstones;
}
