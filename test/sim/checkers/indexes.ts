/** Compares the indexes that a copy of a shard stores with what its documents give. */
import type { CollectionRecord } from "../../../common/plan/records.ts";
import { type KeyValueReader, numberKey, prefixRange } from "../../../common/storage/key-value.ts";
import { parseJson } from "../../../common/values/json.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { definitionsOf } from "../../../dbserver/indexes/definitions.ts";
import { Indexer, keyForm } from "../../../dbserver/indexes/entries.ts";
import { documentKey } from "../../../dbserver/storage/document-key.ts";
import type { CopyKeys } from "../../../dbserver/storage/keys.ts";
import { readShardState } from "../../../dbserver/storage/shard.ts";
import { ENTRIES_END } from "../../../dbserver/storage/stored-index.ts";
import { IndexPhase, type IndexState } from "../../../proto/generated/messages.ts";
import { segmentsFault } from "./segments.ts";

/** The first way in which the shard's indexes are not all built, and as the Plan has them. */
export function indexFault(
  store: KeyValueReader,
  keys: CopyKeys,
  collection: CollectionRecord,
  shard: number,
): string | undefined {
  const { generation, indexes } = readShardState(store, keys, shard);
  const ready = indexes
    .filter(({ status }) => status.phase === IndexPhase.READY)
    .map(({ definition }) => definition.id);
  const wanted = definitionsOf(collection).map(({ id }) => id);
  if (collection.indexes?.some((index) => !index.ready)) return "an index is half made";
  if (indexes.length !== wanted.length || ready.join() !== wanted.join()) return `[${ready}] are ready, of [${wanted}]`;
  const faults = indexes.map((index) =>
    (index.definition.segments ? segmentsFault : entriesFault)(store, keys, shard, generation, index),
  );
  return faults.find((fault) => fault !== undefined);
}

/** An index that is being built is held to the documents that it covers. */
export function entriesFault(
  store: KeyValueReader,
  keys: CopyKeys,
  shard: number,
  generation: number,
  { definition, status, entries, sampledValues }: IndexState,
): string | undefined {
  const indexer = new Indexer(definition);
  const derived = new Map<string, string>();
  const tallies = new Map<string, number>();
  for (const { value } of store.scanText(prefixRange(keys.documentsOf(shard, generation)))) {
    const document = parseJson(value) as ValueObject;
    const key = documentKey(String(document._key));
    if (status.phase === IndexPhase.BUILDING && key > documentKey(status.builtThrough)) continue;
    for (const [values, row] of indexer.entriesIn(document)) {
      derived.set(keyForm(values) + key, row);
      tallies.set(keyForm(values), (tallies.get(keyForm(values)) ?? 0) + 1);
    }
  }
  const prefix = keys.generationOf(shard, generation) + numberKey(definition.id);
  const stored = [...store.scanText({ from: prefix, to: prefix + ENTRIES_END })];
  const sample = [...store.scanText(prefixRange(prefix + ENTRIES_END))];
  const name = `index ${definition.id}`;
  if (
    stored.length !== derived.size ||
    stored.some(({ key, value }) => derived.get(key.slice(prefix.length)) !== value)
  ) {
    return `${name} does not hold what its documents give`;
  }
  const isMistallied = sample.some(({ key, value }) => String(tallies.get(key.slice(prefix.length + 1))) !== value);
  if (entries !== stored.length || sampledValues !== sample.length || isMistallied) return `${name} counts wrongly`;
  return definition.unique && tallies.size < derived.size ? `unique ${name} has a duplicate` : undefined;
}
