/**
 * One index in one generation of a shard.
 *
 * Invariant: unless its build has failed, it holds exactly the entries of the documents that it covers, and the pieces
 * that its build has logged of the next one. It covers all documents or, while it is being built, those up to
 * `builtThrough`. So its contents and counters follow from the log alone, whatever the order in which writes and
 * backfill met, and undoing an entry of either kind restores them exactly. The one exception is a document whose change
 * has been [deferred](../indexes/pieces.ts): no reader goes by its entries until the last piece.
 *
 * To estimate how many different values there are, it counts the entries of each value whose hash falls in a fixed
 * sixteenth. Unlike a sketch, that sample shrinks again when documents go.
 */
import { fnv1a } from "../../common/fnv.ts";
import { keyAfter, numberKey, type Row } from "../../common/storage/key-value.ts";
import {
  type IndexDefinition,
  IndexPhase,
  type IndexPiece,
  type IndexPieceEntry,
  type IndexState,
  type IndexStatus,
} from "../../proto/generated/messages.ts";
import { type Entries, Indexer, keyForm, keyIn } from "../indexes/entries.ts";
import type { Disk } from "./disk.ts";
import { documentKey } from "./document-key.ts";

const SAMPLE_BITS = 4;
export const VALUES_PER_SAMPLE = 2 ** SAMPLE_BITS;
/** No encoded value starts with this, so it is the end of the entries, and the start of the sample. */
export const ENTRIES_END = "\xff";

export interface IndexObserver {
  /** `values` are encoded. Long ones may have been cut. */
  entryChanged(index: number, values: string, isAdded: boolean): void;
}

export class StoredIndex {
  readonly definition: IndexDefinition;
  readonly indexer: Indexer;
  readonly prefix: string;
  /** No entry's key is below this. Expiry raises it, so as not to step over all that it has deleted, time and again. */
  floor: string;
  readonly #disk: Disk;
  #status: IndexStatus;
  #builtThrough: string;
  #entries: number;
  #bytes: number;
  #sampledValues: number;

  constructor(disk: Disk, generationPrefix: string, state: IndexState) {
    this.definition = state.definition;
    this.indexer = new Indexer(state.definition);
    this.prefix = generationPrefix + numberKey(state.definition.id);
    this.floor = this.prefix;
    this.#disk = disk;
    this.#status = state.status;
    this.#builtThrough = documentKey(state.status.builtThrough);
    this.#entries = state.entries;
    this.#bytes = state.bytes;
    this.#sampledValues = state.sampledValues;
  }

  get state(): IndexState {
    const { definition, status } = this;
    return { definition, status, entries: this.#entries, bytes: this.#bytes, sampledValues: this.#sampledValues };
  }

  get entries(): number {
    return this.#entries;
  }

  get status(): IndexStatus {
    return this.#status;
  }

  set status(status: IndexStatus) {
    this.#status = status;
    this.#builtThrough = documentKey(status.builtThrough);
  }

  get isComplete(): boolean {
    return isComplete(this.#status);
  }

  /** Whether its build has ended, one way or the other. */
  get isSettled(): boolean {
    return this.#status.phase === IndexPhase.READY || this.#status.phase === IndexPhase.FAILED;
  }

  covers(encodedKey: string): boolean {
    return this.#status.phase === IndexPhase.BUILDING ? encodedKey <= this.#builtThrough : this.isComplete;
  }

  change(encodedKey: string, before: string, after: string, observer?: IndexObserver): void {
    const [was, is] = [this.indexer.entriesOf(before), this.indexer.entriesOf(after)];
    const write = (values: string, row: string, step: 1 | -1): void => {
      this.#write(keyForm(values), encodedKey, row, step);
      observer?.entryChanged(this.definition.id, values, step > 0);
    };
    for (const [values, row] of was) if (is.get(values) !== row) write(values, row, -1);
    for (const [values, row] of is) if (was.get(values) !== row) write(values, row, 1);
  }

  /** Changes are undone in the opposite order. */
  undoChange(encodedKey: string, before: string, after: string): void {
    this.change(encodedKey, after, before);
  }

  /** Those of a document's entries that the index lacks. */
  missingOf(key: string, entries: Entries): IndexPieceEntry[] {
    const encodedKey = documentKey(key);
    const all = Array.from(entries, ([values, row]) => ({ values: keyForm(values), row }));
    return all.filter(({ values }) => this.#rowAt(values + encodedKey, undefined) === undefined);
  }

  /** Those of a document's entries whose values the index has, with the rows that it has for them. */
  heldOf(key: string, entries: Iterable<[values: string, row: string]>): IndexPieceEntry[] {
    const encodedKey = documentKey(key);
    return [...entries].flatMap(([whole, derived]) => {
      const values = keyForm(whole);
      const row = this.#rowAt(values + encodedKey, derived);
      return row === undefined ? [] : { values, row };
    });
  }

  changePiece({ key, added, removed }: IndexPiece, observer?: IndexObserver): void {
    const encodedKey = documentKey(key);
    const write = ({ values, row }: IndexPieceEntry, step: 1 | -1): void => {
      this.#write(values, encodedKey, row, step);
      observer?.entryChanged(this.definition.id, values, step > 0);
    };
    for (const entry of removed) write(entry, -1);
    for (const entry of added) write(entry, 1);
  }

  /** A commit cannot be refused halfway, so it takes what lies in a hole to be as it expects. */
  #rowAt(place: string, expected: string | undefined): string | undefined {
    const key = this.prefix + place;
    return this.#disk.hasHoleIn({ from: key, to: keyAfter(key) }) ? expected : this.#disk.getText(key);
  }

  #write(values: string, encodedKey: string, row: string, step: 1 | -1): void {
    const key = this.prefix + values + encodedKey;
    this.#disk.put(key, step > 0 ? row : undefined);
    if (key < this.floor) this.floor = key;
    this.#entries += step;
    this.#bytes += step * (values.length + encodedKey.length + row.length);
    if (this.definition.unique || !isSampled(values)) return;
    const tally = this.prefix + ENTRIES_END + values;
    // The sample gives only an estimate, which is no reason for a copy with a hole to refuse an entry.
    if (this.#disk.hasHoleIn({ from: tally, to: keyAfter(tally) })) return;
    const had = Number(this.#disk.getText(tally) ?? 0);
    this.#disk.put(tally, had + step === 0 ? undefined : String(had + step));
    this.#sampledValues += Math.sign(had + step) - Math.sign(had);
  }
}

/** Whether the index covers every document. */
export function isComplete({ phase }: IndexStatus): boolean {
  return phase === IndexPhase.CHECKING || phase === IndexPhase.READY;
}

/** The encoded values of an entry that is stored under `prefix`, as they appear in its key. */
export function valuesIn(prefix: string, { key, value }: Row<string>): string {
  return key.slice(prefix.length, -documentKey(keyIn(value)).length);
}

/** FNV's top bits need a last round of mixing. */
function isSampled(values: string): boolean {
  const hash = fnv1a(values);
  return Math.imul(hash ^ (hash >>> 15), 0x85ebca6b) >>> (32 - SAMPLE_BITS) === 0;
}
