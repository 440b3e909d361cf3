/**
 * The entries that a document gives in an index. Every copy derives them for itself, so this is a storage format.
 *
 * An entry is stored under its encoded values followed by the document's encoded key. Keys hold about 4 KB, so values
 * that reach `CUT_BYTES` are *cut*: the key has their start and a hash of the whole, and the row holds the rest.
 *
 *   key                             row
 *   <values> <key>                  _key, a newline, and the values as JSON unless that would be large
 *   <start of values> <hash> <key>  _key, a tab, and the rest of the encoded values
 */
import { createHash } from "node:crypto";
import type { IndexEntry } from "../../aql/storage.ts";
import { codeAt } from "../../common/code-at.ts";
import { attributePicker, pathFinder } from "../../common/documents/pick.ts";
import { invariant } from "../../common/errors.ts";
import { KiB, MiB } from "../../common/limits.ts";
import { encodeIndexValue } from "../../common/values/index-key.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { COMMA, endOfElement } from "../../common/values/json-scan.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { type Field, splitField, valueAt } from "../../indexes/fields.ts";
import type { TuplesOf } from "../../indexes/kind.ts";
import { kindOf } from "../../indexes/registry.ts";
import type { IndexDefinition } from "../../proto/generated/messages.ts";
import { KEY_COST } from "../batch-sizes.ts";

export const CUT_BYTES = 2000;
const HASH_BYTES = 16;
export const CUT_FORM_BYTES = CUT_BYTES + HASH_BYTES;
const MAX_KEPT_JSON = 8 * KiB;

/** An array index repeats its other fields for each element, so a document's entries can dwarf the document. */
export const MAX_EXPANDED_BYTES = 32 * MiB;

/** The entries of an array's elements are sorted into many places of the store, and take that much longer. */
const ELEMENT_COST = 4 * KEY_COST;

/** Rows by their encoded values, uncut. Equal values in one document make one entry. */
export type Entries = ReadonlyMap<string, string>;

const NO_ENTRIES: Entries = new Map();

/** At most how many entries an index has for a document, and how many bytes they repeat. */
export interface Expansion {
  readonly entries: number;
  readonly bytes: number;
}

const NO_EXPANSION: Expansion = { entries: 0, bytes: 0 };
const ONE_ENTRY: Expansion = { entries: 1, bytes: 0 };

type PathFinder = ReturnType<typeof pathFinder>;

export class Indexer {
  readonly definition: IndexDefinition;
  readonly #fields: readonly Field[];
  readonly #stored: readonly Field[];
  readonly #tuplesOf: TuplesOf;
  /** All fields with `[*]` expand the same array. */
  readonly #expanded: readonly string[] | undefined;
  /** `_id` is not stored, and changes when its collection is renamed. */
  readonly #keepsValues: boolean;
  /** Parses only the attributes that the index has a use for, since the rest may be megabytes. */
  readonly #pick: (text: string) => ValueObject;
  /** These find in a document's text all the fields, the expanded array, and what each of its entries repeats. */
  readonly #findFields: readonly PathFinder[];
  readonly #findExpanded: PathFinder | undefined;
  readonly #findRepeated: readonly PathFinder[];

  constructor(definition: IndexDefinition) {
    const tuplesOf = definition.segments === undefined ? kindOf(definition).tuplesOf?.(definition) : () => [];
    invariant(tuplesOf !== undefined, "a stored index has entries");
    this.definition = definition;
    this.#tuplesOf = tuplesOf;
    this.#fields = definition.fields.map(splitField);
    this.#stored = definition.storedValues.map(splitField);
    this.#expanded = this.#fields.find(({ inner }) => inner !== undefined)?.path;
    this.#keepsValues = !definition.storedValues.includes("_id");
    const all = [...this.#fields, ...this.#stored];
    this.#pick = attributePicker(["_key", ...all.map(({ path }) => path[0] as string)]);
    this.#findFields = all.map(({ path }) => pathFinder(path));
    this.#findExpanded = this.#expanded && pathFinder(this.#expanded);
    this.#findRepeated = [["_key"], ...all.filter(({ inner }) => inner === undefined).map(({ path }) => path)].map(
      pathFinder,
    );
  }

  get isOverArray(): boolean {
    return this.#expanded !== undefined;
  }

  /** Of a stored document. "" stands for none. */
  entriesOf(text: string): Entries {
    return text === "" ? NO_ENTRIES : this.entriesIn(this.#pick(text));
  }

  /**
   * The same in pieces, each from a run of the array's elements. Two pieces may have equal values, and the first then
   * counts. Only the piece that is being read is in memory.
   */
  *piecesOf(text: string, elementsEach: number): Generator<Entries, undefined> {
    if (text === "") return;
    const document = this.#pick(text);
    const elements = this.#expanded && valueAt(document, this.#expanded);
    const count = Array.isArray(elements) ? elements.length : 1;
    for (let start = 0; start < count; start += elementsEach)
      yield this.entriesIn(document, this.#tuplesOf(document, start, start + elementsEach));
  }

  /** How many of the document's elements make a piece of about that cost. */
  elementsFor(cost: number, text: string): number {
    const { entries, bytes } = this.expansionOf(text);
    return Math.ceil(cost / (ELEMENT_COST + bytes / Math.max(entries, 1)));
  }

  entriesIn(document: ValueObject, tuples = this.#tuplesOf(document)): Entries {
    const entries = new Map<string, string>();
    const stored = this.#stored.map(({ path }) => valueAt(document, path));
    for (const values of tuples) {
      let encoded = "";
      for (const value of values) encoded += encodeIndexValue(value);
      if (!entries.has(encoded)) entries.set(encoded, document._key + this.#rowEnd(encoded, [...values, ...stored]));
    }
    return entries;
  }

  /** Whether two versions of a document agree in all that their entries are made of. */
  givesSame(before: string, after: string): boolean {
    const isSame = (find: PathFinder): boolean => textAt(before, find(before)) === textAt(after, find(after));
    return before !== "" && after !== "" && this.#findFields.every(isSame);
  }

  /** Says after each piece of about that cost whether the document has broken a unique array index all by itself. */
  *repeatsValues(text: string, cost: number): Iterable<boolean> {
    if (!this.definition.unique || this.definition.deduplicate || !this.isOverArray) return;
    const [elements, each] = [this.expansionOf(text).entries, this.elementsFor(cost, text)];
    const seen = new Set<string>();
    let read = 0;
    for (const entries of this.piecesOf(text, each)) {
      for (const values of entries.keys()) seen.add(values);
      read = Math.min(read + each, elements);
      // A sparse index may have no entries for it at all.
      yield seen.size > 0 && seen.size < read;
    }
  }

  /** It parses nothing, since it is asked several times about each write, of documents of any size. */
  expansionOf(text: string): Expansion {
    if (text === "") return NO_EXPANSION;
    if (this.#findExpanded === undefined) return ONE_ENTRY;
    const entries = lengthAt(text, this.#findExpanded(text));
    if (entries === 0) return NO_EXPANSION;
    // As a JSON array: each value comes after a bracket or a comma, and a bracket ends it.
    let each = 1;
    for (const find of this.#findRepeated) each += 1 + textAt(text, find(text)).length;
    return { entries, bytes: entries * each };
  }

  /** What it takes to add or remove the document's entries. See `BatchSizes`. */
  costOf(text: string): number {
    const { entries, bytes } = this.expansionOf(text);
    return entries * (entries > 1 ? ELEMENT_COST : KEY_COST) + bytes;
  }

  #rowEnd(encoded: string, values: Value[]): string {
    if (encoded.length >= CUT_BYTES) return `\t${encoded.slice(CUT_BYTES)}`;
    const json = this.#keepsValues ? stringifyJson(values) : "";
    return `\n${json.length <= MAX_KEPT_JSON ? json : ""}`;
  }
}

/** The JSON of the value at `start`, or of null if there is none. */
function textAt(text: string, start: number | undefined): string {
  return start === undefined ? "null" : text.slice(start, endOfElement(text, start));
}

/** That of the array at `start`, or 0 if there is none. */
function lengthAt(text: string, start: number | undefined): number {
  if (start === undefined || text[start] !== "[" || text[start + 1] === "]") return 0;
  let length = 1;
  for (let at = endOfElement(text, start + 1); codeAt(text, at) === COMMA; at = endOfElement(text, at + 1)) length++;
  return length;
}

/** Encoded values as they appear in a key. */
export function keyForm(values: string): string {
  if (values.length < CUT_BYTES) return values;
  const hash = createHash("sha256").update(values, "latin1").digest();
  return values.slice(0, CUT_BYTES) + hash.toString("latin1", 0, HASH_BYTES);
}

/** The `_key` of the entry's document. */
export function keyIn(row: string): string {
  let end = 0;
  while (codeAt(row, end) > 0x20) end++;
  return row.slice(0, end);
}

/** What was cut from the entry's values, or `undefined` if they are whole. */
export function cutPartOf(row: string): string | undefined {
  const end = keyIn(row).length;
  return row[end] === "\t" ? row.slice(end + 1) : undefined;
}

export function decodeEntry(row: string): IndexEntry {
  const key = keyIn(row);
  const isKept = row[key.length] === "\n" && row.length > key.length + 1;
  return { key, values: isKept ? (parseJson(row.slice(key.length + 1)) as Value[]) : undefined };
}

/** The JSON of the last of an entry's two values, which is not parsed. `undefined` if they were not kept. */
export function secondValueIn(row: string): string | undefined {
  const start = row.indexOf("\n[");
  return start === keyIn(row).length ? row.slice(endOfElement(row, start + 2) + 1, -1) : undefined;
}
