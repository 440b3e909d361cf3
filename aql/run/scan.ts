/** Reads one shard, by its indexes or from end to end. */

import { attributePicker } from "../../common/documents/pick.ts";
import { isLegalKey, withId } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { LargeSet } from "../../common/large-map.ts";
import { PRIMARY_INDEX } from "../../common/plan/indexes.ts";
import type { GroupId } from "../../common/plan/records.ts";
import { assign, attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Lookup, Scan } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { type Cursor, type ShardSource, WHOLE_RANGE } from "../storage.ts";
import { holdEntry } from "./hashing.ts";
import { CompiledLookup, type Span } from "./lookup.ts";
import type { Run } from "./run.ts";
import { BATCH_ROWS, continued, eachBatch, FLUSH, type Frame, isCutOff, type Produced, type Stage } from "./stage.ts";

/** The first read is short, in case a limit wants only a few. */
const FIRST_ROWS = 32;
/** Longer bounds may be cut by the store, so that two ranges can meet the same entry. */
const LONG_BOUND = 1000;

export interface ShardRun extends Run {
  source(scan: Scan, group: GroupId | undefined): ShardSource;
}

/** `undefined` is a moment of work that found nothing. */
type Found = Iterable<ValueObject | undefined | typeof FLUSH>;

/** Makes enough of a document for the query from an index entry alone. */
type Assemble = (key: string, values: readonly Value[]) => ValueObject;

/** One way into the shard. */
interface Way {
  readonly lookup: CompiledLookup;
  readonly assemble: Assemble | undefined;
}

interface CompiledScan extends Scan {
  readonly ways: readonly Way[];
  readonly mayRepeat: boolean;
  readonly parse: (stored: string) => ValueObject;
}

export function scanStage(scan: Scan): Stage<ShardRun> {
  const ways = scan.lookups.map((lookup) => ({
    lookup: new CompiledLookup(lookup),
    assemble: compileAssembly(scan, lookup.index),
  }));
  const mayRepeat =
    ways.length > 1 || scan.lookups.some(({ index }) => index.fields.some((field) => field.includes("[*]")));
  // A document that is met twice is known by its key.
  const needsKey = mayRepeat || scan.lookups.some(({ equal }) => equal.some(({ isList }) => isList));
  const parse = attributePicker(scan.attributes?.concat(needsKey ? "_key" : []));
  const compiled: CompiledScan = { ...scan, ways, mayRepeat, parse };
  return (input, frame) => {
    const reader = new Reader(compiled, frame);
    return eachBatch(input, frame.run, (batch) => reader.rowsFor(batch));
  };
}

function compileAssembly({ covering, collection }: Scan, index: Lookup["index"]): Assemble | undefined {
  if (covering === undefined) return undefined;
  const indexed = [...index.fields, ...index.storedValues];
  const parts = covering
    .filter((field) => field !== "_key" && field !== "_id")
    .map((field) => {
      const parents = field.split(".");
      return { name: parents.pop() as string, parents, place: indexed.indexOf(field) };
    });
  const idPrefix = `${collection.name}/`;
  return (key, values) => {
    const document: ValueObject = { _key: key, _id: idPrefix + key };
    for (const { name, parents, place } of parts) {
      let parent = document;
      for (const step of parents) {
        if (attribute(parent, step) === undefined) assign(parent, step, {});
        parent = attribute(parent, step) as ValueObject;
      }
      assign(parent, name, values[place] ?? null);
    }
    return document;
  };
}

/** One run of a scan. It makes documents of what a shard holds, and counts what that took. */
class Reader {
  readonly #scan: CompiledScan;
  readonly #frame: Frame;
  readonly #run: Run;
  readonly #source: ShardSource;

  constructor(scan: CompiledScan, frame: Frame<ShardRun>) {
    this.#scan = scan;
    this.#frame = frame;
    this.#run = frame.run;
    this.#source = frame.run.source(scan, frame.group);
  }

  *rowsFor(batch: readonly Row[]): Produced {
    const { variable } = this.#scan;
    for (const row of batch) {
      for (const found of this.#find(row)) {
        if (isCutOff(row, this.#frame)) break;
        yield typeof found === "object" ? continued(row, variable, found) : found;
      }
      yield undefined;
    }
  }

  #find(row: Row): Found {
    const [run, ways] = [this.#run, this.#scan.ways];
    if (ways.length === 0 || ways.some(({ lookup }) => lookup.mayMiss(row, run))) return this.#everything();
    const keys = ways.length === 1 && !this.#scan.reverse ? ways[0]?.lookup.soleKey(row, run) : undefined;
    if (keys !== undefined) return this.#byKey(keys[0]);
    const plans = ways.map((way) => ({ way, ranges: way.lookup.ranges(row, run) }));
    const [first] = plans;
    if (!this.#scan.mayRepeat && first?.ranges.length === 1) return this.#inRange(first.way, first.ranges[0] as Span);
    return this.#inRanges(plans);
  }

  *#inRanges(plans: readonly { readonly way: Way; readonly ranges: Span[] }[]): Found {
    const overlaps =
      this.#scan.mayRepeat || plans.some(({ ranges }) => ranges.some(({ to }) => to.length > LONG_BOUND));
    const memory = this.#run.memory.share();
    const seen = overlaps ? new LargeSet() : undefined;
    try {
      for (const { way, ranges } of plans) {
        for (const range of this.#scan.reverse ? ranges.reverse() : ranges) {
          for (const found of this.#inRange(way, range)) {
            if (seen !== undefined && typeof found === "object") {
              if (!seen.add(found._key as string)) continue;
              holdEntry(memory, found._key as string);
            }
            yield found;
          }
        }
      }
    } finally {
      memory.release();
    }
  }

  #everything(): Found {
    return drain(this.#source.documents(WHOLE_RANGE, false), (text) => {
      this.#run.statistics.scannedFull++;
      return this.#parse(text);
    });
  }

  #byKey(key: Value | undefined): Found {
    this.#run.statistics.seeks++;
    const text = isLegalKey(key) ? this.#source.document(key) : "";
    if (text === "") return [undefined];
    this.#run.statistics.scannedIndex++;
    return [this.#parse(text)];
  }

  #inRange({ lookup: { index }, assemble }: Way, range: Span): Found {
    if (range.key !== undefined) return this.#byKey(range.key);
    const run = this.#run;
    const { reverse } = this.#scan;
    run.statistics.seeks++;
    if (index.id === PRIMARY_INDEX) {
      return drain(this.#source.documents(range, reverse), (text) => {
        run.statistics.scannedIndex++;
        return this.#parse(text);
      });
    }
    return drain(this.#source.entries(index.id, range, reverse), ({ key, values }) => {
      run.statistics.scannedIndex++;
      if (assemble !== undefined && values !== undefined) return assemble(key, values);
      run.statistics.documentLookups++;
      const text = this.#source.document(key);
      if (text === "") throw refusal("INTERNAL", `index '${index.name}' lists '${key}', which is not stored`);
      return this.#parse(text);
    });
  }

  #parse(text: string): ValueObject {
    this.#run.spend(text.length);
    const { parse, needsId, collection } = this.#scan;
    return parse(needsId ? withId(text, collection.name) : text);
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
