/**
 * Compares the segments that a copy stores with its documents. A segment's bytes depend only on the documents in it. So
 * merging all that is live must give, byte for byte, the segment that is built afresh from the documents outside the tail.
 */
import { keyOf } from "../../../common/documents/stored.ts";
import { type KeyValueReader, numberAt, numberKey, prefixRange } from "../../../common/storage/key-value.ts";
import { StoredSegments } from "../../../dbserver/indexes/segments/stored.ts";
import { journalRows, ordinalsAt, readChanges, writeSegment } from "../../../dbserver/indexes/segments/tail.ts";
import { type CopyKeys, JOURNAL } from "../../../dbserver/storage/keys.ts";
import { NO_SEGMENTS, rowOf } from "../../../dbserver/storage/segmented-index.ts";
import { SegmentCache } from "../../../indexes/segments/cache.ts";
import { mergeSegments, OrdinalSet, setBit } from "../../../indexes/segments/format.ts";
import { segmentFormatOf } from "../../../indexes/segments/formats.ts";
import { placeOf, SegmentWriter } from "../../../indexes/segments/segment.ts";
import { atOnce } from "../../../indexes/segments/steps.ts";
import type { IndexState } from "../../../proto/generated/messages.ts";

export function segmentsFault(
  store: KeyValueReader,
  keys: CopyKeys,
  shard: number,
  generation: number,
  { definition, segments: state = NO_SEGMENTS }: IndexState,
): string | undefined {
  const name = `index ${definition.id}`;
  const prefix = keys.generationOf(shard, generation) + numberKey(definition.id);
  if (state.segments.some(({ isOpen }) => isOpen)) return `${name} has an open segment`;
  const isOwned = (id: number): boolean =>
    id === JOURNAL ||
    state.segments.some((segment) => segment.id === id) ||
    store.getText(keys.garbageOf(shard, generation, definition.id, id)) !== undefined;
  if (![...store.scanKeys(prefixRange(prefix))].every((key) => isOwned(numberAt(key, prefix.length))))
    return `${name} has pages that nobody will purge`;

  const tail = [...journalRows(store, prefix, state, state.tailStart)].filter((row) => row !== undefined);
  const journal = [...store.scanText(prefixRange(prefix + numberKey(JOURNAL)))].map(({ value }) => value).join("");
  const cost = tail.reduce((sum, row) => sum + row[3], 0);
  if (journal.split("\n").length - 1 !== tail.length || cost !== state.tailCost) return `${name} has a wrong journal`;

  const format = segmentFormatOf(definition.segments);
  const stored = new StoredSegments(store, prefix, store, new SegmentCache());
  const replaced = tail.flatMap(([key, order]) => (order === null ? [] : placeOf({ key, order })));
  if (state.segments.some((segment) => stored.tombstonesOf(segment).ordinals.length !== segment.tombstones))
    return `${name} counts its tombstones wrongly`;
  const parts = state.segments.map((listed) => {
    const [segment, dead] = [stored.segment(listed), new Uint8Array(listed.documents)];
    for (const ordinal of [...stored.tombstonesOf(listed).ordinals, ...atOnce(ordinalsAt(segment, replaced))])
      setBit(dead, ordinal);
    return { segment, tombstones: new OrdinalSet(dead) };
  });
  const [merged, fresh] = [new SegmentWriter(), new SegmentWriter()];
  atOnce(mergeSegments(format, parts, merged));

  const texts = [...store.scanText(prefixRange(keys.documentsOf(shard, generation)))].map(({ value }) => value);
  const sealed = new Map(texts.map((text) => [keyOf(text), text]));
  for (const [key] of tail) sealed.delete(key);
  const rows = [...sealed].map(([key, text]) => rowOf(format, key, "", text));
  const changes = atOnce(readChanges(format, rows.values(), (key) => sealed.get(key) ?? "", Number.POSITIVE_INFINITY));
  atOnce(writeSegment(format, changes, 0, fresh));
  return contentsOf(merged) === contentsOf(fresh) ? undefined : `${name} does not hold what its documents give`;
}

function contentsOf(writer: SegmentWriter): string {
  const pages = writer.takePages(true).sort((a, b) => a.stream - b.stream || a.page - b.page);
  return pages.map(({ stream, bytes }) => `${stream} ${Buffer.from(bytes).toString("latin1")}`).join();
}
