/**
 * Ranges of keys that could not be read when a damaged store was salvaged.
 *
 * Nobody knows what such a range held, so reading it fails, and never answers "nothing". A copy with a hole is rebuilt
 * from another. If there is no other, it goes on serving all that lies outside its holes.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { isWithin, type KeyRange, type KeyValueReader, type Row } from "../../common/storage/key-value.ts";

export function overlaps(a: KeyRange, b: KeyRange): boolean {
  return a.from < b.to && b.from < a.to && a.from < a.to && b.from < b.to;
}

/** What is left of the holes once nothing in `range` matters any more. */
export function holesOutside(holes: readonly KeyRange[], range: KeyRange): KeyRange[] {
  return holes
    .flatMap((hole) =>
      overlaps(hole, range)
        ? [
            { from: hole.from, to: range.from },
            { from: range.to, to: hole.to },
          ]
        : [hole],
    )
    .filter(({ from, to }) => from < to);
}

/** The holes are in ascending order. */
export function withHoles(reader: KeyValueReader, holes: readonly KeyRange[]): KeyValueReader {
  if (holes.length === 0) return reader;
  const readable = (key: string): string => {
    if (holes.some((hole) => isWithin(hole, key))) throw unreadable();
    return key;
  };
  /** A scan gives the rows before its first hole, since it may not need more. */
  function* scan<T>(range: KeyRange, rows: (part: KeyRange) => Iterable<T>): Iterable<T> {
    const hole = holes.filter((candidate) => overlaps(candidate, range)).at(range.reverse ? -1 : 0);
    if (hole === undefined) return yield* rows(range);
    yield* rows(range.reverse ? { ...range, from: hole.to } : { ...range, to: hole.from });
    throw unreadable();
  }
  return {
    getBytes: (key) => reader.getBytes(readable(key)),
    getText: (key) => reader.getText(readable(key)),
    scanBytes: (range): Iterable<Row<Uint8Array>> => scan(range, (part) => reader.scanBytes(part)),
    scanText: (range): Iterable<Row<string>> => scan(range, (part) => reader.scanText(part)),
    scanKeys: (range) => scan(range, (part) => reader.scanKeys(part)),
  };
}

function unreadable(): ArangoError {
  return refusal(
    "ARANGO_CORRUPTED_DATAFILE",
    "a part of the shard was lost to a damaged disk, and no other copy is in sync; see 'zutano cluster verify'",
  );
}
