/** Reads one shard, by its indexes or from end to end. */
import { isLegalKey, withId } from "../../common/documents/stored.ts";
import { PRIMARY_INDEX } from "../../common/plan/indexes.ts";
import type { GroupId } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { parseJson } from "../../common/values/json.ts";
import { assign, attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { spendOnWalk } from "../functions/cost.ts";
import type { Bound, Lookup, Scan } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { type Cursor, type IndexEntry, type IndexRange, type ShardSource, WHOLE_RANGE } from "../storage.ts";
import { holdEntry } from "./hashing.ts";
import type { Run } from "./run.ts";
import { BATCH_ROWS, continued, eachBatch, FLUSH, isCutOff, type Stage } from "./stage.ts";
import { compileValues } from "./values.ts";

/** The first read is short, in case a limit wants only a few. */
const FIRST_ROWS = 32;
/** Past this many combinations of lists, the remaining fields are left to the filter. */
const MAX_RANGES = 100_000;
/** Longer bounds may be cut by the store, so that two ranges can meet the same entry. */
const LONG_BOUND = 1000;

export interface ShardRun extends Run {
  source(scan: Scan, group: GroupId | undefined): ShardSource;
}

/** `undefined` is a moment of work that found nothing. */
type Found = Iterable<ValueObject | undefined | typeof FLUSH>;

export function scanStage(scan: Scan): Stage<ShardRun> {
  const lookups = scan.lookups.map((lookup) => new CompiledLookup(lookup));
  const mayRepeat =
    lookups.length > 1 || scan.lookups.some(({ index }) => index.fields.some((field) => field.includes("[*]")));

  function* find(reader: Reader, row: Row, run: Run): Found {
    if (lookups.length === 0 || lookups.some((lookup) => lookup.mayMiss(row, run))) return yield* reader.everything();
    const keys = lookups.length === 1 && !scan.reverse ? lookups[0]?.soleKey(row, run) : undefined;
    if (keys !== undefined) return yield* reader.byKey(keys[0]);
    const plans = lookups.map((lookup) => ({ index: lookup.index, ranges: lookup.ranges(row, run) }));
    const overlaps =
      mayRepeat || plans.some(({ ranges }) => ranges.length > 1 && ranges.some(({ to }) => to.length > LONG_BOUND));
    const memory = run.memory.share();
    const seen = new Set<string>();
    try {
      for (const { index, ranges } of plans) {
        for (const range of scan.reverse ? ranges.reverse() : ranges) {
          for (const found of reader.inRange(index, range)) {
            const key = overlaps && typeof found === "object" ? (found._key as string) : undefined;
            if (key !== undefined && seen.has(key)) continue;
            if (key !== undefined) holdEntry(memory, key, seen.add(key).size);
            yield found;
          }
        }
      }
    } finally {
      memory.release();
    }
  }

  return (input, frame) => {
    const { run } = frame;
    const reader = new Reader(scan, run, run.source(scan, frame.group));
    return eachBatch(input, run, function* (batch) {
      for (const row of batch) {
        for (const found of find(reader, row, run)) {
          if (isCutOff(row, frame)) break;
          yield typeof found === "object" ? continued(row, scan.variable, found) : found;
        }
        yield undefined;
      }
    });
  };
}

interface Span extends IndexRange {
  /** It is this one key of the primary index. */
  readonly key?: Value;
}

class CompiledLookup {
  readonly index: Lookup["index"];
  readonly #equal: ReturnType<typeof compileValues>[];
  readonly #unlessNull: ReturnType<typeof compileValues>[];
  readonly #lower: ((row: Row, run: Run) => string)[];
  readonly #upper: ((row: Row, run: Run) => string)[];
  readonly #isSoleKey: boolean;

  constructor({ index, equal, lower, upper, unlessNull }: Lookup) {
    const compileBound = ({ expression }: Bound, isAfter: boolean) => {
      const evaluate = compileExpression(expression);
      return (row: Row, run: Run): string => encoded(evaluate(row, run), run) + (isAfter ? "\xff" : "");
    };
    this.index = index;
    this.#equal = equal.map(compileValues);
    this.#unlessNull = unlessNull.map(compileValues);
    this.#lower = lower.map((bound) => compileBound(bound, !bound.inclusive));
    this.#upper = upper.map((bound) => compileBound(bound, bound.inclusive));
    this.#isSoleKey = index.id === PRIMARY_INDEX && equal[0]?.isList === false;
  }

  mayMiss(row: Row, run: Run): boolean {
    return this.#unlessNull.some((values) => values(row, run).includes(null));
  }

  /** The commonest lookup needs no range. */
  soleKey(row: Row, run: Run): readonly Value[] | undefined {
    return this.#isSoleKey ? this.#equal[0]?.(row, run) : undefined;
  }

  /** In order, and apart from one another. */
  ranges(row: Row, run: Run): Span[] {
    if (this.index.id === PRIMARY_INDEX && this.#equal[0] !== undefined) {
      const keys = new Map(this.#equal[0](row, run).map((key) => [encoded(key, run), key]));
      return [...keys.keys()].sort().map((from) => ({ from, to: from, key: keys.get(from) }));
    }
    let prefixes = [""];
    for (const valuesOf of this.#equal) {
      const values = [...new Set(valuesOf(row, run).map((value) => encoded(value, run)))].sort();
      if (prefixes.length > 1 && prefixes.length * values.length > MAX_RANGES)
        return prefixes.map((from) => ({ from, to: `${from}\xff` }));
      prefixes = prefixes.flatMap((prefix) => values.map((value) => prefix + value));
    }
    const from =
      this.#lower
        .map((bound) => bound(row, run))
        .sort()
        .at(-1) ?? "";
    const to = this.#upper.map((bound) => bound(row, run)).sort()[0] ?? "\xff";
    return from < to ? prefixes.map((prefix) => ({ from: prefix + from, to: prefix + to })) : [];
  }
}

function encoded(value: Value, run: Run): string {
  spendOnWalk(run, value);
  return encodeIndexValue(value);
}

/** Makes documents of what a shard holds, and counts what that took. */
class Reader {
  readonly #scan: Scan;
  readonly #run: Run;
  readonly #source: ShardSource;

  constructor(scan: Scan, run: Run, source: ShardSource) {
    this.#scan = scan;
    this.#run = run;
    this.#source = source;
  }

  everything(): Found {
    return drain(this.#source.documents(WHOLE_RANGE, false), (text) => {
      this.#run.statistics.scannedFull++;
      return this.#parse(text);
    });
  }

  byKey(key: Value | undefined): Found {
    this.#run.statistics.seeks++;
    const text = isLegalKey(key) ? this.#source.document(key) : "";
    if (text === "") return [undefined];
    this.#run.statistics.scannedIndex++;
    return [this.#parse(text)];
  }

  inRange(index: Lookup["index"], range: Span): Found {
    if (range.key !== undefined) return this.byKey(range.key);
    const run = this.#run;
    const { reverse, covering } = this.#scan;
    run.statistics.seeks++;
    if (index.id === PRIMARY_INDEX) {
      return drain(this.#source.documents(range, reverse), (text) => {
        run.statistics.scannedIndex++;
        return this.#parse(text);
      });
    }
    return drain(this.#source.entries(index.id, range, reverse), (entry) => {
      run.statistics.scannedIndex++;
      if (covering !== undefined && entry.values !== undefined) return this.#assemble(index, entry, covering);
      run.statistics.documentLookups++;
      return this.#parse(this.#source.document(entry.key));
    });
  }

  #parse(text: string): ValueObject {
    this.#run.spend(text.length);
    return parseJson(this.#scan.needsId ? withId(text, this.#scan.collection.name) : text) as ValueObject;
  }

  /** Enough of the document for this query, from the index alone. */
  #assemble(
    { fields, storedValues }: Lookup["index"],
    { key, values }: IndexEntry,
    covering: readonly string[],
  ): ValueObject {
    const document: ValueObject = { _key: key, _id: `${this.#scan.collection.name}/${key}` };
    for (const field of covering) {
      if (field === "_key" || field === "_id") continue;
      const place = fields.includes(field) ? fields.indexOf(field) : fields.length + storedValues.indexOf(field);
      const names = field.split(".");
      let parent = document;
      for (const name of names.slice(0, -1)) {
        if (attribute(parent, name) === undefined) assign(parent, name, {});
        parent = attribute(parent, name) as ValueObject;
      }
      assign(parent, names.at(-1) as string, values?.[place] ?? null);
    }
    return document;
  }
}

function* drain<T>(cursor: Cursor<T>, toDocument: (item: T) => ValueObject): Found {
  for (let count = FIRST_ROWS; ; count = Math.min(count * 4, BATCH_ROWS)) {
    const items = cursor.next(count);
    if (items === undefined) return;
    for (const item of items) yield toDocument(item);
    // Only once these have gone down the pipeline can a limit say that they were enough.
    yield items.length === count ? FLUSH : undefined;
  }
}
