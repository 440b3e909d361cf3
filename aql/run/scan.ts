/** Reads one shard, by its indexes or from end to end. */

import { attributePicker } from "../../common/documents/pick.ts";
import { isLegalKey, keyOf, withId } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { LargeSet } from "../../common/large-map.ts";
import type { GroupId } from "../../common/plan/records.ts";
import { PRIMARY_INDEX } from "../../common/plan/records.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { assign, attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import type { RangeLookup } from "../../indexes/sorted/access.ts";
import type { Lookup, Scan } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { type Cursor, type IndexEntry, type IndexRange, type ScanSource, WHOLE_RANGE } from "../storage.ts";
import { holdEntry } from "./hashing.ts";
import { PIECE_BYTES, parseSteps } from "./json.ts";
import { CompiledLookup } from "./lookup.ts";
import type { Run } from "./run.ts";
import type { Spans } from "./spans.ts";
import { BATCH_ROWS, continued, eachBatch, FLUSH, type Frame, isCutOff, type Produced, type Stage } from "./stage.ts";

/** The first read is short, in case a limit wants only a few. */
const FIRST_ROWS = 32;
/** Longer bounds may be cut by the store, so that two ranges can meet the same entry. */
const LONG_BOUND = 1000;
/** Up to this many ranges are each opened by themselves. */
const FEW_RANGES = 64;
/** Opening a range costs about as much as stepping over this many entries, or as looking up as many absent keys. */
const MISSES_PER_SEEK = 8;

export interface ShardRun extends Run {
  source(scan: Scan, group: GroupId | undefined): ScanSource;
}

/** `undefined` is a moment of work that found nothing. */
type Found = Iterable<Document | undefined | typeof FLUSH>;

type Document = ValueObject | LongDocument;

/** One that is to be parsed in slices. */
class LongDocument {
  readonly text: string;
  readonly _key: string;

  constructor(text: string) {
    this.text = text;
    this._key = keyOf(text);
  }

  *parse(run: Run): Generator<undefined, Value> {
    for (const steps = parseSteps(this.text); ; yield) {
      const { done, value } = steps.next();
      if (done) return value;
      run.spend(PIECE_BYTES);
    }
  }
}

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
    lookup: new CompiledLookup(lookup as RangeLookup),
    assemble: compileAssembly(scan, lookup.index),
  }));
  const mayRepeat =
    ways.length > 1 || scan.lookups.some(({ index }) => index.fields.some((field) => field.includes("[*]")));
  // A document that is met twice is known by its key.
  const needsKey = mayRepeat || ways.some(({ lookup }) => lookup.hasLists);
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
  readonly #source: ScanSource;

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
        if (found instanceof LongDocument) yield continued(row, variable, yield* found.parse(this.#run));
        else yield typeof found === "object" ? continued(row, variable, found) : found;
      }
      yield undefined;
    }
  }

  #find(row: Row): Found {
    const [run, ways] = [this.#run, this.#scan.ways];
    if (ways.length === 0 || ways.some(({ lookup }) => lookup.mayMiss(row, run))) return this.#everything();
    const way = ways[0] as Way;
    if (this.#scan.mayRepeat || way.lookup.hasLists) return this.#byLists(row);
    if (way.lookup.isByKey) return this.#byKey(way.lookup.soleKey(row, run));
    const range = way.lookup.soleRange(row, run);
    return range === undefined ? [] : this.#inRange(way, range);
  }

  *#byLists(row: Row): Found {
    const { ways, reverse, mayRepeat } = this.#scan;
    const memory = this.#run.memory.share();
    const seen = new LargeSet();
    try {
      for (const way of ways) {
        const spans = yield* way.lookup.spans(row, this.#run, reverse);
        const isByKey = way.lookup.isByKey && spans.hasLists;
        const ranges = !isByKey && spans.count <= FEW_RANGES ? allOf(spans) : undefined;
        const overlaps = mayRepeat || ranges?.some(({ to }) => to.length > LONG_BOUND);
        const all = isByKey ? this.#byKeys(spans) : ranges ? this.#inRanges(way, ranges) : this.#along(way, spans);
        for (const found of all) {
          if (!overlaps || typeof found !== "object") {
            yield found;
          } else if (seen.add(found._key as string)) {
            holdEntry(memory, found._key as string);
            yield found;
          } else {
            yield undefined;
          }
        }
      }
    } finally {
      memory.release();
    }
  }

  *#inRanges(way: Way, ranges: readonly IndexRange[]): Found {
    for (const range of ranges) {
      yield* this.#inRange(way, range);
      yield undefined;
    }
  }

  /** Reads on from one range into the next while they lie close together, and opens the index anew where they do not. */
  *#along(way: Way, spans: Spans): Found {
    while (spans.current !== undefined) {
      const first = spans.current;
      const cursor = this.#source.placedEntries(way.lookup.index.id, spans.rest, this.#scan.reverse);
      this.#run.statistics.seeks++;
      // Opened at the same range again, the index might give the same misses.
      for (let misses = 0, count = MISSES_PER_SEEK; misses < MISSES_PER_SEEK / 2 || spans.current === first; ) {
        const entries = cursor.next(count);
        if (entries === undefined) return;
        for (const { place, read } of entries) {
          spans.skipTo(place);
          if (spans.current === undefined) return;
          const isWanted = spans.current.from <= place && place < spans.current.to;
          misses = isWanted ? 0 : misses + 1;
          yield isWanted ? this.#documentOf(way, read()) : undefined;
        }
        yield count >= FIRST_ROWS && misses === 0 ? FLUSH : undefined;
        count = Math.min(count * 2, BATCH_ROWS);
      }
    }
  }

  /** After several keys that are absent, it looks which is the shard's next, and skips to there. */
  *#byKeys(spans: Spans): Found {
    for (let misses = 0; spans.current !== undefined; ) {
      const [found] = this.#byKey(spans.firstValue);
      yield found;
      spans.next();
      misses = found === undefined ? misses + 1 : 0;
      if (misses < 2 * MISSES_PER_SEEK || spans.current === undefined) continue;
      misses = 0;
      const cursor = this.#source.documents(spans.rest, this.#scan.reverse);
      let texts = cursor.next(1);
      for (; texts?.length === 0; texts = cursor.next(1)) yield undefined;
      const [text] = texts ?? [];
      if (text === undefined) return;
      this.#run.spend(text.length);
      spans.skipTo(`${encodeIndexValue(keyOf(text))}\0`);
    }
  }

  #everything(): Found {
    return drain(this.#source.documents(WHOLE_RANGE, false), (text) => {
      this.#run.statistics.scannedFull++;
      return this.#parse(text);
    });
  }

  #byKey(key: Value | undefined): [Document | undefined] {
    this.#run.statistics.seeks++;
    const text = isLegalKey(key) ? this.#source.document(key) : "";
    if (text === "") return [undefined];
    this.#run.statistics.scannedIndex++;
    return [this.#parse(text)];
  }

  #inRange(way: Way, range: IndexRange): Found {
    const run = this.#run;
    const { reverse } = this.#scan;
    const { id } = way.lookup.index;
    run.statistics.seeks++;
    if (id !== PRIMARY_INDEX)
      return drain(this.#source.entries(id, range, reverse), (entry) => this.#documentOf(way, entry));
    return drain(this.#source.documents(range, reverse), (text) => {
      run.statistics.scannedIndex++;
      return this.#parse(text);
    });
  }

  #documentOf({ lookup: { index }, assemble }: Way, { key, values }: IndexEntry): Document {
    const { statistics } = this.#run;
    statistics.scannedIndex++;
    if (assemble !== undefined && values !== undefined) return assemble(key, values);
    statistics.documentLookups++;
    const text = this.#source.document(key);
    if (text === "") throw refusal("INTERNAL", `index '${index.name}' lists '${key}', which is not stored`);
    return this.#parse(text);
  }

  #parse(text: string): Document {
    this.#run.spend(text.length);
    const { parse, needsId, collection, attributes } = this.#scan;
    const whole = needsId ? withId(text, collection.name) : text;
    return text.length > PIECE_BYTES && attributes === undefined ? new LongDocument(whole) : parse(whole);
  }
}

function allOf(spans: Spans): IndexRange[] {
  const ranges: IndexRange[] = [];
  for (; spans.current !== undefined; spans.next()) ranges.push(spans.current);
  return ranges;
}

function* drain<T>(cursor: Cursor<T>, toDocument: (item: T) => Document): Found {
  for (let count = FIRST_ROWS; ; count = Math.min(count * 4, BATCH_ROWS)) {
    const items = cursor.next(count);
    if (items === undefined) return;
    for (const item of items) yield toDocument(item);
    // Only once these have gone down the pipeline can a limit say that they were enough.
    yield items.length === count ? FLUSH : undefined;
  }
}
