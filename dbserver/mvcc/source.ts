/**
 * A shard as queries read it: a snapshot of the store, under the group's overlay, under the transaction's own writes.
 * Each layer hides the rows of the documents that it has a version of, and merges in that version's rows.
 */
import type { IndexRange, ShardSource } from "../../aql/storage.ts";
import { keyOf } from "../../common/documents/stored.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { decodeEntry, type Indexer, keyIn } from "../indexes/entries.ts";
import { liveSegments } from "../indexes/segments/reader.ts";
import type { WriteSet } from "../transactions/write-set.ts";
import { LATEST, type Layer } from "./layer.ts";
import { cursorOver, merged, type Pace, type Slices } from "./slices.ts";
import type { GroupSnapshot } from "./snapshot.ts";

export interface OwnWrites {
  readonly writes: WriteSet;
  /** Writes of later steps are not seen, so a statement does not meet its own inserts. */
  readonly asOfSerial: number;
}

export function shardSource(snapshot: GroupSnapshot, shard: ShardId, own?: OwnWrites): ShardSource {
  return {
    document: (key) => own?.writes.document(shard, key, own.asOfSerial) ?? snapshot.document(shard, key),
    documents: (range, reverse) =>
      cursorOver(
        (pace) => scanShard(snapshot, shard, undefined, range, pace, own),
        reverse,
        ({ value }) => value,
      ),
    entries: (index, range, reverse) =>
      cursorOver(
        (pace) => scanShard(snapshot, shard, snapshot.indexer(shard, index), range, pace, own),
        reverse,
        ({ value }) => decodeEntry(value),
      ),
    placedEntries: (index, range, reverse) =>
      cursorOver(
        (pace) => scanShard(snapshot, shard, snapshot.indexer(shard, index), range, pace, own),
        reverse,
        ({ key, value }) => ({ place: key, read: () => decodeEntry(value) }),
      ),
    segments(index, memory) {
      const written = own?.writes.layer(shard, own.asOfSerial);
      return liveSegments(snapshot, shard, index, own && written && { ...written, asOfSerial: own.asOfSerial }, memory);
    },
  };
}

/** The entries of an index, or else the documents. */
export function scanShard(
  snapshot: GroupSnapshot,
  shard: ShardId,
  indexer: Indexer | undefined,
  range: IndexRange,
  pace: Pace,
  own?: OwnWrites,
): Slices {
  const under = (layer: Layer, asOfSerial: number, base: Slices): Slices =>
    layer.isEmpty(asOfSerial)
      ? base
      : merged(unhidden(base, layer, asOfSerial, indexer), layer.scan(indexer, range, pace, asOfSerial), pace);
  const written = own?.writes.layer(shard, own.asOfSerial);
  const committed = written?.truncated
    ? []
    : under(snapshot.overlay(shard), LATEST, snapshot.stored(shard, indexer, range, pace));
  return own && written ? under(written.documents, own.asOfSerial, committed) : committed;
}

function* unhidden(base: Slices, layer: Layer, asOfSerial: number, indexer: Indexer | undefined): Slices {
  const keyOfRow = indexer === undefined ? keyOf : keyIn;
  for (const slice of base)
    yield slice.filter(({ value }) => layer.document(keyOfRow(value), asOfSerial) === undefined);
}
