import type { Cursor, PlacedEntry, ScanSource, ShardSource } from "../../aql/storage.ts";
import type { ShardId } from "../../common/plan/records.ts";
import { decodeEntry } from "../indexes/entries.ts";
import type { Pace, Slices } from "../mvcc/slices.ts";
import type { GroupSnapshot } from "../mvcc/snapshot.ts";
import { type OwnWrites, scanShard } from "../mvcc/source.ts";

/** `source` is that shard of `view`, under `own`. */
export function withPlaces(source: ShardSource, view: GroupSnapshot, shard: ShardId, own?: OwnWrites): ScanSource {
  return {
    document: source.document,
    documents: source.documents,
    entries: source.entries,
    placedEntries(index, range, reverse) {
      const pace = { reverse, count: 1 };
      return cursorOver(scanShard(view, shard, view.indexer(shard, index), range, pace, own), pace);
    },
  };
}

function cursorOver(scan: Slices, pace: Pace): Cursor<PlacedEntry> {
  const slices = scan[Symbol.iterator]();
  return {
    next(count) {
      pace.count = count;
      const slice = slices.next();
      if (slice.done) return undefined;
      return slice.value.map(({ key, value }) => ({ place: key, read: () => decodeEntry(value) }));
    },
  };
}
