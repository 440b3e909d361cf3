/** The primary index. Documents are stored in the order of their keys, so it has no entries of its own. */
import type { Expression, Row } from "../../aql/query.ts";
import type { IndexRange } from "../../aql/storage.ts";
import { isLegalKey, keyOf } from "../../common/documents/stored.ts";
import { type IndexRecord, PRIMARY_INDEX } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import type { Value } from "../../common/values/value.ts";
import { drain, type Found, firstOf } from "../cursors.ts";
import type { CompiledLookup, IndexKind, Lookup, ShardReader } from "../kind.ts";
import { SORTED_READS, wholeIndex } from "../sorted/access.ts";
import { LookupRanges, type RangeLookup } from "../sorted/ranges.ts";
import { MISSES_PER_SEEK } from "../sorted/scan.ts";
import type { Spans } from "../sorted/spans.ts";

const INDEX: IndexRecord = {
  id: PRIMARY_INDEX,
  name: "primary",
  type: "primary",
  fields: ["_key"],
  storedValues: [],
  unique: true,
  sparse: false,
  ready: true,
  estimates: true,
};

export const PRIMARY: IndexKind<RangeLookup> = {
  types: ["primary"],
  builtInFor: () => INDEX,
  reads: {
    ...SORTED_READS,
    accessPaths: (index, request) =>
      SORTED_READS.accessPaths(index, request).map((path) => ({ ...path, holdsDocuments: true })),
    heldPaths: () => [],
    compile: (lookup) => new PrimaryScan(lookup),
  },
};

/** Finds the document that has this key. */
export function lookupByKey(key: Expression): Lookup {
  const lookup: RangeLookup = { ...wholeIndex(INDEX), equal: [{ expression: key, isList: false }] };
  return lookup;
}

class PrimaryScan implements CompiledLookup {
  readonly mayRepeat = false;
  readonly #ranges: LookupRanges;
  /** It asks for keys, so it needs no range opened. */
  readonly #isByKey: boolean;

  constructor(lookup: RangeLookup) {
    this.#ranges = new LookupRanges(lookup);
    this.#isByKey = lookup.equal.length > 0;
  }

  mayMiss(): boolean {
    return false;
  }

  find<T>(row: Row, reader: ShardReader<T>): Found<T> {
    if (!this.#ranges.isSole) return this.#inSpans(row, reader);
    if (this.#isByKey) {
      const text = textOf(this.#ranges.soleValue(row, reader.run), reader);
      return text === "" ? [] : [reader.fromText(text)];
    }
    const range = this.#ranges.soleRange(row, reader.run);
    return range === undefined ? [] : inRange(range, reader);
  }

  *#inSpans<T>(row: Row, reader: ShardReader<T>): Found<T> {
    const spans = yield* this.#ranges.spans(row, reader.run, reader.reverse);
    if (spans.depth > 0) return yield* byKeys(spans, reader);
    for (; spans.current !== undefined; spans.next()) {
      yield* inRange(spans.current, reader);
      yield undefined;
    }
  }
}

function textOf<T>(key: Value | undefined, { run, source }: ShardReader<T>): string {
  run.statistics.seeks++;
  return isLegalKey(key) ? source.document(key) : "";
}

function inRange<T>(range: IndexRange, reader: ShardReader<T>): Found<T> {
  reader.run.statistics.seeks++;
  return drain(reader.source.documents(range, reader.reverse), reader.flush, (text) => reader.fromText(text));
}

/** After several keys that are absent, it looks which is the shard's next, and skips to there. */
function* byKeys<T>(spans: Spans, reader: ShardReader<T>): Found<T> {
  for (let misses = 0; spans.current !== undefined; ) {
    const text = textOf(spans.firstValue, reader);
    yield text === "" ? undefined : reader.fromText(text);
    spans.next();
    misses = text === "" ? misses + 1 : 0;
    if (misses < 2 * MISSES_PER_SEEK || spans.current === undefined) continue;
    misses = 0;
    const next = yield* firstOf(reader.source.documents(spans.rest, reader.reverse));
    if (next === undefined) return;
    reader.run.spend(next.length);
    spans.skipTo(`${encodeIndexValue(keyOf(next))}\0`);
  }
}
