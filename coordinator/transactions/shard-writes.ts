/** Takes one collection's writes to its shards: to all at once, or `inOrder`, which is how locks cannot deadlock. */
import type { CollectionRecord, ShardRecord } from "../../common/plan/records.ts";
import { allEnded } from "../../common/runtime/waiting.ts";
import type { Links } from "../data/links.ts";
import type { Batch, WriteRecorder } from "../data/write-plan.ts";

/** A transaction, to those that it calls on. */
export interface ShardWriter {
  readonly links: Links;
  write(recorder: WriteRecorder, batch: Batch): Promise<void>;
  truncate(collection: CollectionRecord, shard: ShardRecord): Promise<void>;
}

export async function writeBatches(
  writer: ShardWriter,
  recorder: WriteRecorder,
  batches: readonly Batch[],
  inOrder: boolean,
): Promise<void> {
  if (!inOrder) await allEnded(batches.map((batch) => writer.write(recorder, batch)));
  else
    for (const batch of batches.toSorted((a, b) => byGroup(a.shard, b.shard)))
      await writer.write(recorder, sortedByKey(batch));
}

export async function truncateShards(
  writer: ShardWriter,
  collection: CollectionRecord,
  inOrder: boolean,
): Promise<void> {
  if (!inOrder) await allEnded(collection.shards.map((shard) => writer.truncate(collection, shard)));
  else for (const shard of collection.shards.toSorted(byGroup)) await writer.truncate(collection, shard);
}

function byGroup(a: ShardRecord, b: ShardRecord): number {
  return a.group - b.group;
}

/** The sort is stable, so operations on one key keep their order. */
function sortedByKey({ shard, operations }: Batch): Batch {
  return { shard, operations: operations.toSorted((a, b) => Number(a.key > b.key) - Number(a.key < b.key)) };
}
