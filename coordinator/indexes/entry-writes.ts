/**
 * Writes the [entries](../../indexes/global/entries.ts) of global indexes, in the transaction of their documents.
 *
 * Invariant: in every snapshot, each entry names a document that has its value; and once the index is filled, each value
 * of each document has its entry. An entry is written only under the lock of its document. It is the document's shard that
 * says which are due, by its own Plan, so a coordinator that has not heard of an index cannot write around it.
 *
 * An index may be dropped at any moment. What was meant for it is then left undone, and no client hears of that.
 */
import { storedDocument } from "../../common/documents/stored.ts";
import { ERRORS } from "../../common/error-numbers.ts";
import { type ArangoError, invariant, isRefusal, refusal } from "../../common/errors.ts";
import { companionsOf, type GlobalIndex } from "../../common/plan/companions.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord } from "../../common/plan/records.ts";
import { FAILOVER_PATIENCE_MS } from "../../common/timing.ts";
import { type EntryChange, globalEntriesOf, holderOf, summaryOf } from "../../indexes/global/entries.ts";
import { duplicate, valueConflict } from "../../indexes/persistent/duplicates.ts";
import {
  OperationKind,
  type OperationResult,
  OverwriteMode,
  type ShardOperation,
} from "../../proto/generated/messages.ts";
import { planIsBehind } from "../../proto/refusals.ts";
import type { Links } from "../data/links.ts";
import type { KeysByShard } from "../data/lookup.ts";
import { type Batch, batchesByKey, type IndexedOperation, type WriteRecorder } from "../data/write-plan.ts";
import { type ShardWriter, truncateShards, writeBatches } from "../transactions/shard-writes.ts";

/** So many are dealt out to their shards in one turn. */
const CHANGES_AT_ONCE = 20_000;
const MOST_FORESEEN = 256;

/** Why an entry could not be taken. */
export interface Obstacle {
  /** The entry that is there, or "". */
  readonly text: string;
  /** It has changed since the writer's snapshot. On a fresh one, an UPSERT would find its document. */
  readonly isConflict?: boolean;
}

export function refusalFor(index: GlobalIndex, wanted: EntryChange, { text, isConflict }: Obstacle): ArangoError {
  return (isConflict ? valueConflict : duplicate)(index, holderOf(text || wanted.text).key);
}

/** Each entry's changes are made in their order. Resolves to the takes that were refused. */
export async function writeEntries(
  writer: ShardWriter,
  owner: CollectionId,
  indexes: readonly GlobalIndex[],
  changes: readonly EntryChange[],
  inOrder: boolean,
): Promise<Map<EntryChange, Obstacle>> {
  const obstacles = new Map<EntryChange, Obstacle>();
  const record: WriteRecorder["record"] = (operations, results) => {
    for (const [i, { errorNum, old: text = "" }] of results.entries()) {
      if (errorNum === 0) continue;
      const isConflict = errorNum === ERRORS.ARANGO_CONFLICT.errorNum;
      invariant(isConflict || text !== "", "an entry is refused only for another");
      obstacles.set(changes[(operations[i] as IndexedOperation).index] as EntryChange, { text, isConflict });
    }
  };
  // A transaction takes one step at a time in a group, and these collections share theirs.
  await forEachCompanion(writer.links, owner, indexes, async (collection) => {
    for (let first = 0; first < changes.length; first += CHANGES_AT_ONCE) {
      const batches = entryBatches(collection, changes.slice(first, first + CHANGES_AT_ONCE), first);
      await writeBatches(writer, recorderFor(writer.links, collection, record), batches, inOrder);
    }
  });
  return obstacles;
}

export function truncateEntries(
  writer: ShardWriter,
  owner: CollectionId,
  indexes: readonly GlobalIndex[],
  inOrder: boolean,
): Promise<void> {
  return forEachCompanion(writer.links, owner, indexes, (entries) => truncateShards(writer, entries, inOrder));
}

/**
 * Gives documents the entries that they should have, as the transaction sees them. Resolves to the first refusal, if any.
 * Its own writes may have swapped values, so all are released before any is taken. It throws if a shard finds a document
 * [too large](../../dbserver/indexes/guard.ts) for an index that it is still building.
 */
export async function reindex(
  writer: ShardWriter,
  owner: CollectionRecord,
  indexes: readonly GlobalIndex[],
  keysByShard: KeysByShard,
): Promise<ArangoError | undefined> {
  const [releases, takes]: [EntryChange[], EntryChange[]] = [[], []];
  let excess: OperationResult | undefined;
  const recorder = recorderFor(writer.links, owner, (_, results) => {
    excess ??= results.find(({ errorNum }) => errorNum === ERRORS.RESOURCE_LIMIT.errorNum);
    for (const change of results.flatMap(({ global }) => global?.changes ?? []))
      (change.takes ? takes : releases).push(change);
  });
  const batches = Array.from(keysByShard, ([shard, keys]) => ({
    shard,
    operations: keys.map((key, index) => operationOf(index, OperationKind.REINDEX, key, "")),
  }));
  await writeBatches(writer, recorder, batches, false);
  if (excess !== undefined) throw refusal("RESOURCE_LIMIT", excess.message ?? "");
  const [first] = await writeEntries(writer, owner.id, indexes, releases.concat(takes), false);
  return first && refusalFor(indexFor(indexes, first[0]) as GlobalIndex, ...first);
}

/** The one that the entry belongs to, if it is among them. */
export function indexFor(indexes: readonly GlobalIndex[], { entries }: EntryChange): GlobalIndex | undefined {
  return indexes.find(({ global }) => global.entries === entries);
}

/** What the shards of some batches are expected to ask for. Each checks its part. */
export interface Forecast {
  /** One for each of those batches. */
  readonly summaries: readonly string[];
  /** Of the entries. */
  readonly batches: readonly Batch[];
}

const NO_ENTRIES: Forecast = { summaries: [], batches: [] };

/** So that the entries can go with the commit. Nothing if there is no guessing them, or they are too many. */
export function foreseeEntries(plan: Plan, owner: CollectionRecord, batches: readonly Batch[]): Forecast | undefined {
  const entries = globalEntriesOf(owner);
  if (entries === undefined) return NO_ENTRIES;
  const isPlainInsert = ({ kind, key }: IndexedOperation): boolean =>
    kind === OperationKind.INSERT && key !== "" && !owner.computedValues?.length;
  if (!batches.every(({ operations }) => operations.every((each) => isPlainInsert(each) || mayKeepEntries(each))))
    return undefined;
  const inserted = batches.map(({ operations }) =>
    operations.filter(isPlainInsert).map(({ key, body }) => storedDocument(key, "", body)),
  );
  // They are counted before they are hashed, since no shard has yet held these documents to the limits of its indexes.
  if (inserted.flat().reduce((count, text) => count + entries.countOf(text), 0) > MOST_FORESEEN) return undefined;
  const changes = inserted.map((texts) => texts.flatMap((text) => entries.changes("", text)));
  const all = changes.flat();
  return {
    summaries: changes.map(summaryOf),
    batches: companionsOf(plan, owner).flatMap((each) => entryBatches(each, all)),
  };
}

/** Most changes of a document leave its indexed values alone, so it is worth trying them without their entries. */
export function mayKeepEntries({ kind }: ShardOperation): boolean {
  return kind === OperationKind.UPDATE || kind === OperationKind.REPLACE;
}

/** Of the changes that belong to that companion. Each operation has the place of its change, counted from `first`. */
function entryBatches(companion: CollectionRecord, changes: readonly EntryChange[], first = 0): Batch[] {
  const operations = changes.flatMap(({ entries, key, text, takes }, i) =>
    entries === companion.id
      ? operationOf(first + i, takes ? OperationKind.TAKE : OperationKind.RELEASE, key, text)
      : [],
  );
  return batchesByKey(companion, operations);
}

function operationOf(index: number, kind: OperationKind, key: string, body: string): IndexedOperation {
  return { index, kind, key, body, overwrite: OverwriteMode.CONFLICT };
}

function recorderFor({ limits }: Links, collection: CollectionRecord, record: WriteRecorder["record"]): WriteRecorder {
  const options = { keepNull: true, mergeObjects: true, returnOld: false, returnNew: false, limits };
  return { collection, options, returnedBytes: 0, record };
}

async function forEachCompanion(
  { membership: { plan, planChanged } }: Links,
  owner: CollectionId,
  indexes: readonly GlobalIndex[],
  write: (entries: CollectionRecord) => Promise<void>,
): Promise<void> {
  for (const { global } of indexes) {
    const entries = plan.collections.get(global.entries);
    try {
      if (entries !== undefined) await write(entries);
    } catch (error) {
      const isGone = (): boolean => !plan.collections.has(global.entries);
      if (!isRefusal(error, "ARANGO_DATA_SOURCE_NOT_FOUND") || !(await planChanged.until(isGone, FAILOVER_PATIENCE_MS)))
        throw error;
    }
  }
  // Until the drop of an index has its tick, the feed will say that the index still held.
  if (!(await planChanged.until(() => !plan.history.unannounced.has(owner), FAILOVER_PATIENCE_MS)))
    throw planIsBehind();
}
