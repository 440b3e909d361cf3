/**
 * What a kind of index must say if it keeps segments, and not an entry for each value. The DB server does the rest, which
 * is [the same for all such kinds](../../dbserver/indexes/segments/sealer.ts): it decides when segments are made and merged,
 * replicates them, and knows which of their documents a snapshot shows.
 */
import type { ArangoError } from "../../common/errors.ts";
import { type ListedDocument, placeOf, type Segment, type SegmentWriter } from "./segment.ts";
import { Pacer, type Steps } from "./steps.ts";

/** The name of a format, and all that it needs to know about one index. This travels in the log. */
export interface SegmentsDefinition {
  readonly format: string;
  readonly settings: string;
}

/** For one index. Documents are their stored texts. */
export interface SegmentFormat {
  /** See `ListedDocument`. Every copy calls it, with each write. */
  orderOf(text: string): string;
  /** True only if the index cannot tell two versions of a document apart. Every copy calls this too. */
  givesSame(before: string, after: string): boolean;
  keptOf(text: string): string;
  /** Why the index cannot take the document, if it cannot. The leader asks before each write. */
  flawOf(text: string): ArangoError | undefined;
  /** Writes its streams for as many of the documents as it can hold at once, and at least one. Returns how many. */
  build(texts: readonly string[], writer: SegmentWriter): Steps<number>;
  /** Writes its streams for a segment whose documents the writer has listed. */
  merge(sources: readonly MergeSource[], writer: SegmentWriter): Steps;
}

export interface MergeSource {
  readonly segment: Segment;
  /** The new ordinal for each old one, or `GONE`. They ascend. */
  readonly ordinals: Int32Array;
}

export const GONE = -1;

/** An index of one shard, as a statement sees it. Each document that it sees is live in exactly one of the segments. */
export interface LiveSegments {
  /** What its format was made from. */
  readonly settings: string;
  readonly segments: readonly LiveSegment[];
  /** The size of those that are only in memory. */
  readonly heldBytes: number;
}

export interface LiveSegment {
  readonly segment: Segment;
  /** A segment's tombstones only grow in number, so that number names them in the cache. */
  readonly tombstones: OrdinalSet;
  /** The others that are not live: a later version is in a segment that is only in memory, or they have been removed. */
  readonly hidden: OrdinalSet;
}

export class OrdinalSet {
  static readonly EMPTY = new OrdinalSet(new Uint8Array());
  /** Ascending. */
  readonly ordinals: Int32Array;
  readonly #bits: Uint8Array;

  /** The lowest bit of the first byte is ordinal 0. */
  constructor(bits: Uint8Array) {
    const ordinals: number[] = [];
    for (let at = 0; at < bits.length; at++) {
      for (let rest = bits[at] as number; rest !== 0; rest &= rest - 1)
        ordinals.push(8 * at + 31 - Math.clz32(rest & -rest));
    }
    this.ordinals = Int32Array.from(ordinals);
    this.#bits = bits;
  }

  get bytes(): number {
    return this.#bits.length + this.ordinals.byteLength;
  }

  has(ordinal: number): boolean {
    return ordinal >>> 3 < this.#bits.length && ((this.#bits[ordinal >>> 3] as number) & (1 << (ordinal & 7))) !== 0;
  }
}

/** Returns whether it was clear. */
export function setBit(bits: Uint8Array, ordinal: number): boolean {
  const byte = bits[ordinal >>> 3] as number;
  bits[ordinal >>> 3] = byte | (1 << (ordinal & 7));
  return bits[ordinal >>> 3] !== byte;
}

/** Writes one segment with the documents of several, less their tombstones. Returns where each has gone. */
export function* mergeSegments(
  format: SegmentFormat,
  parts: readonly Omit<LiveSegment, "hidden">[],
  writer: SegmentWriter,
): Steps<MergeSource[]> {
  const pacer = new Pacer();
  const heads = parts.map(({ segment, tombstones }) => {
    const ordinals = new Int32Array(segment.size).fill(GONE);
    return { segment, tombstones, ordinals, at: -1, document: undefined as ListedDocument | undefined, place: "" };
  });
  const advance = (head: (typeof heads)[number]): void => {
    do head.at++;
    while (head.tombstones.has(head.at));
    head.document = head.at < head.segment.size ? head.segment.document(head.at) : undefined;
    head.place = head.document === undefined ? "" : placeOf(head.document);
  };
  heads.forEach(advance);
  for (;;) {
    let first: (typeof heads)[number] | undefined;
    for (const head of heads) if (head.document && (first === undefined || head.place < first.place)) first = head;
    if (first?.document === undefined) break;
    first.ordinals[first.at] = writer.size;
    writer.list(first.document);
    advance(first);
    if (pacer.isDue(16)) yield;
  }
  yield* format.merge(heads, writer);
  return heads;
}
