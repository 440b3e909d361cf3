/** Reads one shard, by its indexes or from end to end. */

import { attributePicker } from "../../common/documents/pick.ts";
import { keyOf, withId } from "../../common/documents/stored.ts";
import { refusal } from "../../common/errors.ts";
import { LargeSet } from "../../common/large-map.ts";
import { assign, attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { drain, type Found } from "../../indexes/cursors.ts";
import type { CompiledLookup, ShardReader } from "../../indexes/kind.ts";
import { compileLookup } from "../../indexes/registry.ts";
import type { Lookup, Scan } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { type IndexEntry, type ShardSource, WHOLE_RANGE } from "../storage.ts";
import type { ShardRun } from "./dispatch.ts";
import { holdEntry } from "./hashing.ts";
import { PIECE_BYTES, parseSteps } from "./json.ts";
import type { Memory } from "./memory.ts";
import type { Run } from "./run.ts";
import { compileSearch } from "./search.ts";
import { eachBatch, FLUSH, type Frame, isCutOff, type Produced, type Stage } from "./stage.ts";

type Document = ValueObject | Unparsed;
type Match = Document | typeof FLUSH;

/** A document whose text is wanted too, or is to be parsed in slices. */
class Unparsed {
  readonly stored: string;

  constructor(stored: string) {
    this.stored = stored;
  }
}

/** Makes enough of a document for the query from an index entry alone. */
type Assemble = (key: string, values: readonly Value[]) => ValueObject;

interface CompiledScan extends Scan {
  readonly ways: readonly CompiledLookup[];
  readonly mayRepeat: boolean;
  /** Present if the index holds all that the query reads. */
  readonly assemble: Assemble | undefined;
  readonly parse: (stored: string) => ValueObject;
}

export function scanStage(scan: Scan): Stage<ShardRun> {
  const ways = scan.search ? [compileSearch(scan.search, scan.collection)] : scan.lookups.map(compileLookup);
  const mayRepeat = ways.length > 1 || ways.some((way) => way.mayRepeat);
  const compiled: CompiledScan = {
    ...scan,
    ways,
    mayRepeat,
    assemble: compileAssembly(scan),
    parse: attributePicker(scan.attributes, scan.partlyRead),
  };
  return (input, frame) => {
    const reader = new Reader(compiled, frame);
    return eachBatch(input, frame.run, (batch) => reader.rowsFor(batch));
  };
}

function compileAssembly({ covering, collection, lookups, search }: Scan): Assemble | undefined {
  const index = (search ?? lookups[0])?.index;
  if (covering === undefined || index === undefined) return undefined;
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
class Reader implements ShardReader<Match> {
  readonly run: Run;
  readonly source: ShardSource;
  readonly reverse: boolean;
  readonly flush: Match = FLUSH;
  readonly #scan: CompiledScan;
  readonly #frame: Frame;
  /** The documents that the current row has had, if it may meet one twice. */
  #seen: { readonly keys: LargeSet; readonly memory: Memory } | undefined;

  constructor(scan: CompiledScan, frame: Frame<ShardRun>) {
    this.run = frame.run;
    this.source = frame.run.source(scan, frame.group);
    this.reverse = scan.reverse;
    this.#scan = scan;
    this.#frame = frame;
  }

  *rowsFor(batch: readonly Row[]): Produced {
    const { variable, text } = this.#scan;
    for (const row of batch) {
      let count = 0;
      for (const found of this.#find(row)) {
        if (isCutOff(row, this.#frame)) break;
        if (typeof found !== "object") {
          yield found;
          continue;
        }
        const next = row.slice();
        if (found instanceof Unparsed) {
          const { stored } = found;
          next[variable] = this.#isLong(stored) ? yield* this.#parseLong(stored) : this.#parse(stored);
          if (text !== undefined) next[text] = stored;
        } else {
          next[variable] = found;
        }
        yield next;
        if (++count !== this.#frame.wanted) continue;
        // Unless a filter takes some, these satisfy the limit.
        yield FLUSH;
        if (isCutOff(row, this.#frame)) break;
      }
      yield undefined;
    }
  }

  fromEntry({ key, values }: IndexEntry, { index }: Lookup): Document | undefined {
    const { statistics } = this.run;
    const { assemble } = this.#scan;
    statistics.scannedIndex++;
    if (this.#isRepeat(key)) return undefined;
    if (assemble !== undefined && values !== undefined) return assemble(key, values);
    statistics.documentLookups++;
    const text = this.source.document(key);
    if (text === "") throw refusal("INTERNAL", `index '${index.name}' lists '${key}', which is not stored`);
    return this.#take(text);
  }

  fromText(text: string): Document | undefined {
    this.run.statistics.scannedIndex++;
    if (this.#seen === undefined || !this.#isRepeat(keyOf(text))) return this.#take(text);
    this.run.spend(text.length);
    return undefined;
  }

  #find(row: Row): Found<Match> {
    const { ways, mayRepeat } = this.#scan;
    const [first] = ways;
    if (first === undefined || ways.some((way) => way.mayMiss(row, this.run))) return this.#everything();
    return mayRepeat ? this.#withoutRepeats(row) : first.find(row, this);
  }

  *#withoutRepeats(row: Row): Found<Match> {
    const memory = this.run.memory.share();
    this.#seen = { keys: new LargeSet(), memory };
    try {
      for (const way of this.#scan.ways) {
        yield* way.find(row, this);
        yield undefined;
      }
    } finally {
      memory.release();
    }
  }

  #isRepeat(key: string): boolean {
    if (this.#seen === undefined) return false;
    // The key may be a slice of a long text, which it would keep alive.
    const copy = Buffer.from(key, "latin1").toString("latin1");
    if (!this.#seen.keys.add(copy)) return true;
    holdEntry(this.#seen.memory, copy);
    return false;
  }

  #everything(): Found<Match> {
    return drain(this.source.documents(WHOLE_RANGE, false), this.flush, (text) => {
      this.run.statistics.scannedFull++;
      return this.#take(text);
    });
  }

  #take(stored: string): Document {
    this.run.spend(stored.length);
    return this.#scan.text !== undefined || this.#isLong(stored) ? new Unparsed(stored) : this.#parse(stored);
  }

  #isLong(stored: string): boolean {
    return stored.length > PIECE_BYTES && this.#scan.attributes === undefined;
  }

  #parse(stored: string): ValueObject {
    const { parse, needsId, collection } = this.#scan;
    return parse(needsId ? withId(stored, collection.name) : stored);
  }

  *#parseLong(stored: string): Generator<undefined, Value> {
    for (const steps = parseSteps(withId(stored, this.#scan.collection.name)); ; yield) {
      const { done, value } = steps.next();
      if (done) return value;
      this.run.spend(PIECE_BYTES);
    }
  }
}
