/**
 * Works out what the rows of an UPSERT will have written, so that later rows can be decided before anything is sent.
 *
 * Invariant: a row is decided from a forecast only if it would be decided the same way after the real writes, provided
 * that those succeed. Three things cannot be foreseen: a revision, a computed value, and a key that is still to be
 * generated. A row that could tell them, or that several documents would match, ends the batch.
 */
import type { Upsert } from "../../aql/plan/operators.ts";
import { applyPatchToText, isNoNewer, type PatchOptions } from "../../common/documents/patch.ts";
import type { CollectionRecord } from "../../common/plan/records.ts";
import { isShardedByKey } from "../../common/sharding/shard-keys.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { compareValues } from "../../common/values/order.ts";
import { attribute, type ValueObject } from "../../common/values/value.ts";
import { writeOptionsOf } from "./modify.ts";

/** A document that the batch writes. */
export interface Version {
  /** As it will be after the rows so far. Its `_rev` is not to be trusted, nor its key if `insertedBy` is set. */
  document: ValueObject;
  /** The place in the batch of the row that inserts it, if only that write will tell its key or its shard. */
  readonly insertedBy?: number;
}

/** What a row's search will find. */
export type Finding =
  | { readonly kind: "nothing" }
  | { readonly kind: "stored"; readonly document: ValueObject }
  | { readonly kind: "written"; readonly version: Version }
  | { readonly kind: "unknown" };

export class Forecast {
  readonly #upsert: Upsert;
  readonly #collection: CollectionRecord;
  readonly #options: PatchOptions & { readonly versionAttribute?: string };
  /** Whether a write can leave a document that a search tells from the forecast. Then each row is a batch of its own. */
  readonly isBlind: boolean;
  readonly #changeReadsComputed: boolean;
  readonly #versions: Version[] = [];
  readonly #byKey = new Map<unknown, Version>();

  constructor(upsert: Upsert, collection: CollectionRecord) {
    const { keepNull = true, mergeObjects = true, versionAttribute, overwriteMode } = writeOptionsOf(upsert);
    this.#upsert = upsert;
    this.#collection = collection;
    this.#options = { keepNull, mergeObjects, versionAttribute };
    const computed = (collection.computedValues ?? []).map(({ name }) => name);
    const hasComputed = (names = computed as readonly string[]): boolean =>
      computed.some((name) => names.includes(name));
    const compared = [...this.#uniqueNames(), versionAttribute ?? ""];
    this.isBlind = overwriteMode !== "conflict" || hasComputed(upsert.searchReads.attributes) || hasComputed(compared);
    this.#changeReadsComputed = hasComputed(upsert.changeReads.attributes);
  }

  /** `stored` is what the search found before any of the batch was written. `example` is the row's `Upsert.example`. */
  find(stored: ValueObject | undefined, example: ValueObject, matches: (document: ValueObject) => boolean): Finding {
    const { searchReads, changeReads } = this.#upsert;
    const mayFindNewKey = searchReads.key && (example._key === undefined || typeof example._key === "string");
    if (mayFindNewKey && this.#versions.some(({ document }) => document._key === undefined)) return UNKNOWN;
    if (searchReads.revision && example._rev === undefined && this.#versions.length > 0) return UNKNOWN;

    const [version, rival] = this.#versions.filter(({ document }) => matches(document));
    const successor = stored && this.#byKey.get(stored._key);
    if (version === undefined && successor === undefined)
      return stored ? { kind: "stored", document: stored } : { kind: "nothing" };
    if (version === undefined || rival !== undefined || (stored && version !== successor)) return UNKNOWN;
    const tellsKey = changeReads.key && version.document._key === undefined;
    const tellsMore = searchReads.revision || changeReads.revision || this.#changeReadsComputed;
    return tellsKey || tellsMore ? UNKNOWN : { kind: "written", version };
  }

  insert(document: ValueObject, place: number): void {
    const key = isShardedByKey(this.#collection) && typeof document._key === "string" ? document._key : undefined;
    const system: ValueObject = key === undefined ? {} : { _key: key, _id: `${this.#collection.name}/${key}` };
    this.#add({ document: withBody(system, bodyOf(document)), insertedBy: key === undefined ? place : undefined });
  }

  changeStored(stored: ValueObject, change: ValueObject): void {
    this.#add({ document: this.#after(stored, change) });
  }

  /**
   * Returns false if the change cannot join the batch. One that must wait for a key is written after later rows, which
   * makes no difference unless it takes or frees a value of a unique index.
   */
  changeWritten(version: Version, change: ValueObject): boolean {
    const after = this.#after(version.document, change);
    if (version.insertedBy !== undefined && this.#differInUniqueValues(version.document, after)) return false;
    version.document = after;
    return true;
  }

  #add(version: Version): void {
    this.#versions.push(version);
    this.#byKey.set(version.document._key, version);
  }

  /** It goes by way of the text, as the DB server does. */
  #after(before: ValueObject, change: ValueObject): ValueObject {
    const [old, supplied] = [bodyOf(before), bodyOf(change)];
    const { versionAttribute } = this.#options;
    if (versionAttribute !== undefined && isNoNewer(versionAttribute, supplied, old)) return before;
    const { _key, _id } = before;
    const system: ValueObject = _key === undefined ? {} : { _key, _id: _id ?? null };
    return withBody(system, this.#upsert.mode === "update" ? applyPatchToText(old, supplied, this.#options) : supplied);
  }

  #differInUniqueValues(a: ValueObject, b: ValueObject): boolean {
    return this.#uniqueNames().some(
      (name) => compareValues(attribute(a, name) ?? null, attribute(b, name) ?? null) !== 0,
    );
  }

  /** The attributes that unique indexes read. */
  #uniqueNames(): string[] {
    const fields = (this.#collection.indexes ?? []).flatMap(({ unique, fields }) => (unique ? fields : []));
    return fields.map((field) => field.split(/[.[]/, 1)[0] as string);
  }
}

const UNKNOWN: Finding = { kind: "unknown" };

function bodyOf({ _key, _id, _rev, ...body }: ValueObject): string {
  return stringifyJson(body);
}

function withBody(system: ValueObject, body: string): ValueObject {
  return { ...system, ...(parseJson(body) as ValueObject) };
}
