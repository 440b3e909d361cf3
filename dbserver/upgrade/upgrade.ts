/**
 * Brings a data directory from format 1 to format 2, in which strings outside ASCII have other index keys.
 *
 * Documents, their keys and the log are the same in both, so only index entries move. The server does that before it
 * listens, so no reader, writer or other copy meets an index that is half done, and a unique one stays unique. Each copy
 * ends with just the entries that it would derive from its documents, so copies that agreed still agree.
 *
 * Invariant: whenever the process dies, each entry is stored exactly once, and its place says which format it has. A key
 * alone does not say that, and an old key may even equal the new key of another value. Hence two passes:
 *
 *   1. Lifting moves each entry whose key changes to the index's *staging range*, under its new key. All that are left in
 *      the index are of format 1, so a restart just scans them again.
 *   2. Placing moves them back. All are of format 2 by then, and a restart goes on with what is still staged.
 *
 * A move is one batch, with the index's counters. The identity says which pass is due, and has the new format from the
 * first, so that an older release refuses the directory. Staged entries lie within the index's keys, where a salvage keeps them.
 *
 * The last entries of a log may yet be undone, which brings back a truncated generation or a dropped index. So those are
 * moved too. An undo also brings back the size and the sample count that were logged, but both are only estimates.
 */
import type { Runtime } from "../../common/runtime/runtime.ts";
import { type KeyRange, keyAfter, numberAt, numberKey, prefixRange, type Row } from "../../common/storage/key-value.ts";
import type { IndexPieceEntry } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";
import { CUT_BYTES, cutPartOf, type Entries, keyForm, keyIn } from "../indexes/entries.ts";
import type { Copies } from "../storage/copies.ts";
import type { Copy } from "../storage/copy.ts";
import type { Disk, Saver } from "../storage/disk.ts";
import { documentKey } from "../storage/document-key.ts";
import type { Identity } from "../storage/identity.ts";
import { PURGING } from "../storage/shard.ts";
import { ENTRIES_END, StoredIndex, valuesIn } from "../storage/stored-index.ts";
import { upgradeValues } from "./format-1-keys.ts";

/** It follows the index's sample. */
const STAGED = ENTRIES_END + ENTRIES_END;
/** A row that has its values as JSON, and only ASCII in them. */
const ASCII_ROW = /^[!-~]+\n(?:[ -[\]-~]|\\[^u])+$/;

interface Target {
  readonly index: StoredIndex;
  /** Starts the keys of its documents. */
  readonly documents: string;
  /** Stores its counters. An index that only an undo can bring back has none. */
  readonly shard?: Saver;
}

export async function upgradeStore(runtime: Runtime, disk: Disk, identity: Identity, copies: Copies): Promise<void> {
  if (identity.upgrade === undefined) return;
  runtime.log.info({}, "upgrading the data directory to format 2");
  // A snapshot that was arriving is begun afresh, since no leader that sent format 1 can go on with it.
  const whole = copies.all().filter(({ state }) => state.installing === undefined);
  const indexes = whole.flatMap((copy) => [...liveIndexes(copy), ...revivableIndexes(disk, copy)]);
  const hasHole = ({ index }: Target): boolean => disk.hasHoleIn(prefixRange(index.prefix));
  // Nobody knows where the entries that were lost in a hole would go, so none of that index may be read.
  for (const { index } of indexes.filter(hasHole)) disk.addHole(prefixRange(index.prefix));
  const targets = indexes.filter((target) => !hasHole(target));

  if (identity.upgrade === "lifting") {
    for (const target of targets) await lift(disk, target);
    identity.save({ upgrade: "placing" });
  }
  let movedEntries = 0;
  for (const target of targets) movedEntries += await place(disk, target);
  identity.save({ upgrade: undefined });
  await disk.sync();
  runtime.log.info({ movedEntries }, "the data directory has format 2");
}

async function lift(disk: Disk, { index, documents, shard }: Target): Promise<void> {
  let last: { readonly key: string; readonly entries: Entries } | undefined;
  /** A row that was cut lacks the JSON that it is due if it no longer is. */
  const derivedRow = (key: string, values: string): string | undefined => {
    const place = documents + documentKey(key);
    if (disk.hasHoleIn({ from: place, to: keyAfter(place) })) return undefined;
    if (last?.key !== key) last = { key, entries: index.indexer.entriesOf(disk.getText(place) ?? "") };
    return last.entries.get(values);
  };

  await eachRow(disk, { from: index.prefix, to: index.prefix + ENTRIES_END }, (stored) => {
    if (stored.value.length < CUT_BYTES && ASCII_ROW.test(stored.value)) return;
    const old: IndexPieceEntry = { values: valuesIn(index.prefix, stored), row: stored.value };
    const [key, cutPart] = [keyIn(old.row), cutPartOf(old.row)];
    const oldValues = cutPart === undefined ? old.values : old.values.slice(0, CUT_BYTES) + cutPart;
    const values = upgradeValues(oldValues);
    if (values === oldValues) return;
    let { row } = old;
    if (values.length >= CUT_BYTES) row = `${key}\t${values.slice(CUT_BYTES)}`;
    else if (cutPart !== undefined) row = derivedRow(key, values) ?? `${key}\n`;
    index.changePiece({ key, removed: [old], added: [] });
    disk.put(index.prefix + STAGED + keyForm(values) + documentKey(key), row);
    if (shard !== undefined) disk.saveWithBatch(shard);
  });
}

/** Returns how many entries it has placed. */
async function place(disk: Disk, { index, shard }: Target): Promise<number> {
  const staged = index.prefix + STAGED;
  let count = 0;
  await eachRow(disk, prefixRange(staged), (stored) => {
    const entry = { values: valuesIn(staged, stored), row: stored.value };
    disk.put(stored.key, undefined);
    index.changePiece({ key: keyIn(entry.row), removed: [], added: [entry] });
    if (shard !== undefined) disk.saveWithBatch(shard);
    count++;
  });
  return count;
}

/** What `visit` puts for one row goes into one batch. */
async function eachRow(disk: Disk, { from, to }: KeyRange, visit: (row: Row<string>) => void): Promise<void> {
  for (;;) {
    const rows: Row<string>[] = [];
    let cost = 0;
    for (const row of disk.scanText({ from, to })) {
      rows.push(row);
      cost += KEY_COST + row.value.length;
      if (cost >= disk.sizes.turnCost) break;
    }
    if (rows.length === 0) return;
    for (const row of rows) visit(row);
    from = keyAfter((rows.at(-1) as Row<string>).key);
    await disk.flushed();
  }
}

function liveIndexes(copy: Copy): Target[] {
  return copy.storedShards().flatMap((id) => {
    const shard = copy.shard(id);
    return shard.indexes.map((index) => ({ index, documents: shard.prefix, shard }));
  });
}

/** A garbage marker names the entry that made it, which has the definitions. Once that is trimmed, it is never undone. */
function* revivableIndexes(disk: Disk, { keys, log }: Copy): Iterable<Target> {
  for (const { key, value } of [...disk.scanText(prefixRange(keys.garbage))]) {
    if (value === PURGING) continue;
    const { position } = JSON.parse(value) as { position: number };
    const entry = log.isLost(position) ? undefined : log.entryAt(position);
    const path = key.slice(keys.garbage.length);
    const [shard, generation] = [numberAt(path, 0), numberAt(path, numberKey(0).length)];
    const truncated = (entry?.truncations ?? []).flatMap(({ shard: id, before }) =>
      keys.garbageOf(id, before.generation) === key ? before.indexes : [],
    );
    const dropped = (entry?.indexChanges ?? []).flatMap(({ shard: id, index, before, after }) =>
      after === undefined && keys.garbageOf(id, generation, index) === key ? (before ?? []) : [],
    );
    for (const state of [...truncated, ...dropped]) {
      const index = new StoredIndex(disk, keys.generationOf(shard, generation), state);
      yield { index, documents: keys.documentsOf(shard, generation) };
    }
  }
}
