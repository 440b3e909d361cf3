/** Reads the entries of an index from the store, in the order of their whole values. */
import type { IndexRange } from "../../aql/storage.ts";
import { keyOf } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import { isWithin, type KeyRange, type KeyValueReader, prefixRange, type Row } from "../../common/storage/key-value.ts";
import { rowsOf } from "../mvcc/layer.ts";
import { type Pace, SLICE_ROWS, type Slices, storedSlices } from "../mvcc/slices.ts";
import { SortedRows } from "../mvcc/sorted-rows.ts";
import { ENTRIES_END } from "../storage/stored-index.ts";
import { CUT_BYTES, CUT_FORM_BYTES, cutPartOf, type Indexer } from "./entries.ts";

const MAX_SORTED_BYTES = 64 * MiB;
const ROW_OVERHEAD_BYTES = 100;

export type Scanner = Pick<KeyValueReader, "scanText">;

/** The keys under `prefix` that can hold the range. A long bound is widened to all that start as it does. */
export function storedRange(prefix: string, { from, to }: IndexRange): KeyRange {
  const end = to.length > CUT_BYTES ? prefixRange(to.slice(0, CUT_BYTES)).to : to;
  return { from: prefix + from.slice(0, CUT_BYTES), to: prefix + (end.startsWith(ENTRIES_END) ? ENTRIES_END : end) };
}

export function* storedEntries(store: Scanner, prefix: string, range: IndexRange, pace: Pace): Slices {
  const isCut = (row: string): boolean => cutPartOf(row) !== undefined;
  const isWidened = Math.max(range.from.length, range.to.length) > CUT_BYTES;
  for (let rest = storedRange(prefix, range); ; ) {
    let cut: Row<string> | undefined;
    for (const slice of storedSlices(store, rest, pace, isCut)) {
      if (slice.length > 0 && isCut((slice.at(-1) as Row<string>).value)) cut = slice.pop();
      const rows = slice.map(({ key, value }) => ({ key: key.slice(prefix.length), value }));
      yield isWidened ? rows.filter(({ key }) => isWithin(range, key)) : rows;
    }
    if (cut === undefined) return;
    const start = cut.key.slice(prefix.length, prefix.length + CUT_BYTES);
    yield* cutEntries(store, prefix, start, range, pace);
    const run = prefixRange(prefix + start);
    rest = pace.reverse ? { from: rest.from, to: run.from } : { from: run.to, to: rest.to };
  }
}

/** For a snapshot that is older than the index: the same entries, from a pass over the documents. */
export function* derivedEntries(documents: Slices, indexer: Indexer, range: IndexRange, pace: Pace): Slices {
  const sorted = new SortedRows();
  let bytes = 0;
  for (const slice of documents) {
    let derived = 0;
    for (const { value } of slice) {
      for (const rows of rowsOf(indexer, keyOf(value), value)) {
        for (const row of rows.filter(({ key }) => isWithin(range, key))) {
          sorted.add(row);
          bytes += row.key.length + row.value.length + ROW_OVERHEAD_BYTES;
        }
        if (bytes > MAX_SORTED_BYTES) throw tooMuch(`the snapshot is older than index '${indexer.definition.name}'`);
        derived += rows.length;
        if (derived < SLICE_ROWS) continue;
        derived = 0;
        yield [];
      }
    }
    yield [];
  }
  yield* storedSlices(sorted, range, pace);
}

/**
 * Entries whose values start alike lie in the order of their hashes, with equal values together. So one pass finds the
 * different values, and a second reads the entries of each in turn.
 */
function* cutEntries(store: Scanner, prefix: string, start: string, range: IndexRange, pace: Pace): Slices {
  const formEnd = prefix.length + CUT_FORM_BYTES;
  const wholeValues = new Map<string, string>();
  let bytes = 0;
  for (const slice of storedSlices(store, prefixRange(prefix + start), { reverse: false, count: SLICE_ROWS })) {
    for (const { key, value } of slice) {
      const [form, values] = [key.slice(0, formEnd), start + cutPartOf(value)];
      if (values + ENTRIES_END <= range.from || values >= range.to || wholeValues.has(form)) continue;
      wholeValues.set(form, values);
      bytes += form.length + values.length;
    }
    if (bytes > MAX_SORTED_BYTES) throw tooMuch(`many indexed values have the same first ${CUT_BYTES} bytes`);
    yield [];
  }
  for (const [form, values] of [...wholeValues].sort(([, a], [, b]) => (a < b !== pace.reverse ? -1 : 1))) {
    for (const slice of storedSlices(store, prefixRange(form), pace)) {
      const rows = slice.map(({ key, value }) => ({ key: values + key.slice(formEnd), value }));
      yield rows.filter(({ key }) => isWithin(range, key));
    }
  }
}

function tooMuch(why: string): Error {
  return refusal("RESOURCE_LIMIT", `${why}, and sorting the entries would take over ${MAX_SORTED_BYTES / MiB} MiB`);
}
