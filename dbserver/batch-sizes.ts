import { KiB, MiB } from "../common/limits.ts";
import type { Change } from "../proto/generated/messages.ts";

/**
 * How much a DB server does in one step. Each is small enough to hold the event loop for only milliseconds. They are
 * settings so that the simulator can make them tiny, and reach with a few documents what otherwise takes millions.
 *
 * Writes are measured by their *cost*: the bytes of their documents, and `KEY_COST` for each key of the store that they
 * touch. Size alone would mislead, since a small document can give thousands of index entries.
 */
export interface BatchSizes {
  /** About how much one log entry may change. */
  readonly entryCost: number;
  readonly entryChanges: number;
  /** A document with more entries than this in array indexes has them changed in [pieces](indexes/pieces.ts). */
  readonly documentEntries: number;
  /** Once a turn has written this much, it begins no more bulk work. A small write takes about eight turns in all. */
  readonly turnCost: number;
  /** A write of this cost gives way to smaller ones when the disk is busy. */
  readonly bulkCost: number;
  /** What goes to a follower in one call. */
  readonly sendBytes: number;
  /** With this much uncommitted, writers wait. That is how a slow follower slows them down. */
  readonly uncommittedCost: number;
  /** How much of an index's tail is [sealed](indexes/segments/sealer.ts) at once, and how many segments are merged. */
  readonly segmentCost: number;
  readonly mergedSegments: number;
}

/** Deriving and storing a key takes about as long as this many bytes of a document. */
export const KEY_COST = 200;

/** In all the indexes of its collection. Only a restore or an earlier release can have stored a document with more. */
export const MAX_ENTRIES_PER_DOCUMENT = 25_000;

export const BATCH_SIZES: BatchSizes = {
  entryCost: 1 * MiB,
  entryChanges: 2000,
  documentEntries: MAX_ENTRIES_PER_DOCUMENT,
  turnCost: 256 * KiB,
  bulkCost: 32 * KiB,
  sendBytes: 256 * KiB,
  uncommittedCost: 8 * MiB,
  segmentCost: 4 * MiB,
  mergedSegments: 8,
};

/** The changes that go in the next entry, each as `complete` makes it, and their cost. */
export function nextBatch(
  { entryChanges, entryCost }: BatchSizes,
  changes: readonly Change[],
  from: number,
  costOf: (change: Change) => number,
  complete = (change: Change) => change,
): { batch: Change[]; cost: number } {
  const batch: Change[] = [];
  let cost = 0;
  for (const change of changes.slice(from, from + entryChanges)) {
    const full = complete(change);
    batch.push(full);
    cost += costOf(full);
    if (cost > entryCost) break;
  }
  return { batch, cost };
}
