/**
 * The entries of a global index. They are the documents of a [companion](../../common/plan/companions.ts), so this is a
 * storage format.
 *
 * A global index is an ordinary index on each shard, and besides has an entry for each value of each document, placed by
 * the value. That is all that one shard cannot know: whether a value is taken elsewhere, and where to look for it.
 *
 *                 _key                                   attributes
 *   unique        <digest of values>                     key, at
 *   not unique    <digest of values>:<digest of key>     key, at, digest
 *
 * `key` is the document's, and `at` the hash of its shard keys, which holds however the collection is sharded. Values that
 * AQL takes to be equal have one digest, whatever their length. Its 144 bits are trusted to tell all others apart.
 */
import { hash } from "node:crypto";
import { attributePicker, pathFinder } from "../../common/documents/pick.ts";
import { bodyOf, revisionAt, storedDocument } from "../../common/documents/stored.ts";
import { type GlobalIndex, globalIndexesOf } from "../../common/plan/companions.ts";
import type { CollectionId, CollectionRecord, IndexRecord } from "../../common/plan/records.ts";
import { canonicalText, significantPart } from "../../common/sharding/hash.ts";
import { attributeOf, hashOf } from "../../common/sharding/shard-keys.ts";
import { endOfElement } from "../../common/values/json-scan.ts";
import { significantLength } from "../../common/values/order.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { splitField } from "../fields.ts";
import type { TuplesOf } from "../kind.ts";
import { sortedTuples } from "../sorted/tuples.ts";

const DIGEST_LENGTH = 24;
/** An entry is never updated, and its text alone tells whose it is. */
const REVISION = revisionAt(0);

export const ENTRY_SHARD_KEYS: readonly string[] = ["_key:"];

/** An entry that a document takes, or releases. */
export interface EntryChange {
  readonly entries: CollectionId;
  readonly key: string;
  /** As it is stored. */
  readonly text: string;
  readonly takes: boolean;
}

/** The document that an entry stands for. */
export interface Holder {
  readonly key: string;
  readonly at: number;
}

/** Counts the work of deriving entries, which their number does not tell. */
export interface Meter {
  hashedBytes: number;
}

export function digestOf(values: Value[]): string {
  return digestOfText(canonicalText(significantPart(values)));
}

function digestOfText(text: string): string {
  return hash("sha256", text, "base64url").slice(0, DIGEST_LENGTH);
}

/** As `digestOf` for each tuple. An array index repeats its other fields in every tuple, and those are converted once. */
function digestsOf(tuples: readonly Value[][], meter: Meter): Set<string> {
  const digests = new Set<string>();
  let previous: readonly Value[] = [];
  let texts: string[] = [];
  for (const values of tuples) {
    const isRepeated = (value: Value, i: number): boolean => value === previous[i];
    if (values.every(isRepeated)) continue;
    texts = values.map((value, i) =>
      isRepeated(value, i) ? (texts[i] as string) : canonicalText(significantPart(value)),
    );
    previous = values;
    const text = `[${texts.slice(0, significantLength(values)).join(",")}]`;
    meter.hashedBytes += text.length;
    digests.add(digestOfText(text));
  }
  return digests;
}

export function holderOf(entryText: string): Holder {
  return JSON.parse(bodyOf(entryText)) as Holder;
}

/** The indexes of the companion. Entries that are not unique are found by their digest, with `at` beside them. */
export function indexesOfEntries({ id, name, unique }: IndexRecord): IndexRecord[] {
  const shape = { fields: ["digest"], storedValues: ["at"], unique: false, sparse: false };
  return unique ? [] : [{ id, name, type: "persistent", ready: true, ...shape }];
}

const BY_COLLECTION = new WeakMap<CollectionRecord, GlobalEntries | undefined>();

/** Nothing if the collection has no global index. */
export function globalEntriesOf(collection: CollectionRecord): GlobalEntries | undefined {
  if (collection.indexes === undefined) return undefined;
  if (!BY_COLLECTION.has(collection)) {
    const indexes = globalIndexesOf(collection);
    BY_COLLECTION.set(collection, indexes.length === 0 ? undefined : new GlobalEntries(collection, indexes));
  }
  return BY_COLLECTION.get(collection);
}

interface IndexReader {
  readonly index: GlobalIndex;
  readonly tuplesOf: TuplesOf;
  /** Each gives the JSON of one field in a stored document. For a field with `[*]`, that is the whole array. */
  readonly fieldTexts: readonly ((stored: string) => string)[];
}

function readerOf(index: GlobalIndex): IndexReader {
  const fieldTexts = index.fields.map((field) => {
    const find = pathFinder(splitField(field).path);
    return (stored: string): string => {
      const start = find(stored);
      return start === undefined ? "null" : stored.slice(start, endOfElement(stored, start));
    };
  });
  return { index, tuplesOf: sortedTuples(index), fieldTexts };
}

/** Works out the entries of documents, in all the global indexes of one collection. */
export class GlobalEntries {
  /** The highest id of their companions. */
  readonly newest: CollectionId;
  readonly #collection: CollectionRecord;
  readonly #indexes: readonly IndexReader[];
  readonly #pick: (text: string) => ValueObject;

  constructor(collection: CollectionRecord, indexes: readonly GlobalIndex[]) {
    this.newest = Math.max(...indexes.map(({ global }) => global.entries));
    this.#collection = collection;
    this.#indexes = indexes.map(readerOf);
    const indexed = indexes.flatMap(({ fields }) => fields.map((field) => splitField(field).path[0] as string));
    this.#pick = attributePicker(["_key", ...collection.shardKeys.map(attributeOf), ...indexed]);
  }

  /** At most how many entries a stored document has. It hashes nothing. */
  countOf(text: string): number {
    const document = this.#pick(text);
    return this.#indexes.reduce((count, { tuplesOf }) => count + tuplesOf(document).length, 0);
  }

  /** Between two stored texts of a document, where "" stands for none. With `takesAll`, it takes those that it had, too. */
  changes(before: string, after: string, takesAll = false, meter: Meter = { hashedBytes: 0 }): EntryChange[] {
    const isKept = ({ fieldTexts }: IndexReader): boolean =>
      before !== "" && after !== "" && fieldTexts.every((textIn) => textIn(before) === textIn(after));
    const affected = takesAll ? this.#indexes : this.#indexes.filter((reader) => !isKept(reader));
    if (affected.length === 0) return [];
    const [was, is] = [before, after].map((text) => (text === "" ? undefined : this.#pick(text)));
    const document = is ?? was;
    if (document === undefined) return [];
    const key = document._key as string;
    // No key has a character that JSON escapes.
    const holder = `"key":"${key}","at":${hashOf(this.#collection, key, document)}`;
    const changes: EntryChange[] = [];
    for (const { index, tuplesOf } of affected) {
      const had = digestsOf(was ? tuplesOf(was) : [], meter);
      const has = after === before ? had : digestsOf(is ? tuplesOf(is) : [], meter);
      const suffix = index.unique ? "" : `:${digestOf([holder])}`;
      const add = (digest: string, takes: boolean): void => {
        const body = index.unique ? `{${holder}}` : `{${holder},"digest":"${digest}"}`;
        const text = storedDocument(digest + suffix, REVISION, body);
        changes.push({ entries: index.global.entries, key: digest + suffix, text, takes });
      };
      for (const digest of had) if (!has.has(digest)) add(digest, false);
      for (const digest of has) if (takesAll || !had.has(digest)) add(digest, true);
    }
    return changes;
  }
}

/** The same text for the same changes. */
export function summaryOf(changes: readonly EntryChange[]): string {
  return changes.map(({ entries, key, takes }) => `${entries}${takes ? "+" : "-"}${key}`).join();
}
