/** What is known about a query's data before it runs. Only its description uses this; its plan never depends on it. */
import type { CollectionId, CollectionRecord, IndexId, ShardRecord } from "../../common/plan/records.ts";
import { shardOfValues } from "../../common/sharding/shard-keys.ts";
import { attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import type { RangeLookup } from "../../indexes/sorted/ranges.ts";
import { LIST_ROWS } from "../plan/access.ts";
import type { CollectionRef, Remote, Scan, Values, Window } from "../plan/operators.ts";
import type { Expression } from "../query.ts";

/** Guesses, for what an index's figures do not tell. */
const PREFIX_SHARE = 1 / 10;
const BOUND_SHARE = 1 / 2;
const MAX_COMBINATIONS = 10_000;

export interface CollectionFacts {
  readonly record: CollectionRecord;
  readonly documents: number;
  readonly indexes: ReadonlyMap<IndexId, { readonly entries: number; readonly distinct: number }>;
}

export class Facts {
  readonly #collections: ReadonlyMap<CollectionId, CollectionFacts>;
  readonly #parameters: ValueObject;

  /** `collections` has each that the query names. */
  constructor(collections: readonly CollectionFacts[], parameters: ValueObject) {
    this.#collections = new Map(collections.map((facts) => [facts.record.id, facts]));
    this.#parameters = parameters;
  }

  get collections(): CollectionRecord[] {
    return [...this.#collections.values()].map(({ record }) => record);
  }

  of({ id }: CollectionRef): CollectionFacts {
    return this.#collections.get(id) as CollectionFacts;
  }

  /** The share of an index's entries that differ, if it keeps that figure. */
  selectivity(collection: CollectionRef, index: IndexId): number | undefined {
    const { entries = 0, distinct = 0 } = this.of(collection).indexes.get(index) ?? {};
    return distinct > 0 ? distinct / entries : undefined;
  }

  /** For one outer row. */
  rowsOfScan({ collection, lookups }: Scan): number {
    const { documents } = this.of(collection);
    const found = lookups.reduce((sum, lookup) => sum + this.#rowsOfLookup(collection, lookup as RangeLookup), 0);
    return lookups.length === 0 ? documents : Math.min(documents, Math.ceil(found));
  }

  lengthOf(array: Expression): number {
    if (array.kind === "array") return array.items.length;
    if (array.kind === "binary" && array.operator === "..") {
      const [low, high] = [this.#valueOf(array.left), this.#valueOf(array.right)];
      if (typeof low === "number" && typeof high === "number") return Math.floor(Math.abs(high - low)) + 1;
    }
    const value = this.#valueOf(array);
    return Array.isArray(value) ? value.length : LIST_ROWS;
  }

  /** A `count` of null is no limit. */
  windowOf({ offset, count }: Window): { offset: number; count: number | null } {
    const [skipped, kept] = [this.#valueOf(offset), this.#valueOf(count)];
    return { offset: typeof skipped === "number" ? skipped : 0, count: typeof kept === "number" ? kept : null };
  }

  /** `undefined` if each row has its own. */
  shardsOf({ collection, route }: Remote): readonly ShardRecord[] | undefined {
    const { record } = this.of(collection);
    if (route === undefined) return record.shards;
    let combinations: Value[][] = [[]];
    for (const values of route) {
      const list = this.#listOf(values);
      if (list === undefined || combinations.length * list.length > MAX_COMBINATIONS) return undefined;
      combinations = combinations.flatMap((head) => list.map((value) => [...head, value]));
    }
    const asked = new Set(combinations.map((values) => shardOfValues(record, values)));
    return record.shards.filter((shard) => asked.has(shard));
  }

  #rowsOfLookup(collection: CollectionRef, { index, equal, lower, upper }: RangeLookup): number {
    const { documents, record } = this.of(collection);
    const probes = equal.reduce((count, { expression, isList }) => count * (isList ? this.lengthOf(expression) : 1), 1);
    if (equal.length === index.fields.length) {
      const isUnique = index.name === "primary" || record.indexes?.some(({ id, unique }) => id === index.id && unique);
      const selectivity = isUnique ? 1 : this.selectivity(collection, index.id);
      if (selectivity !== undefined) return probes / selectivity;
    }
    const bounds = Math.sign(lower.length) + Math.sign(upper.length);
    return probes * documents * PREFIX_SHARE ** equal.length * BOUND_SHARE ** bounds;
  }

  #listOf({ expression, isList, areIds }: Values): Value[] | undefined {
    const value = this.#valueOf(expression);
    if (value === undefined) return undefined;
    const values = !isList ? [value] : Array.isArray(value) ? value : [];
    return areIds ? values.flatMap((id) => (typeof id === "string" ? id.slice(id.indexOf("/") + 1) : [])) : values;
  }

  /** Without evaluating anything. */
  #valueOf(expression: Expression): Value | undefined {
    if (expression.kind === "literal") return expression.value;
    if (expression.kind === "parameter") return attribute(this.#parameters, expression.name);
    const items = expression.kind === "array" ? expression.items.map((item) => this.#valueOf(item)) : undefined;
    return items?.every((item) => item !== undefined) ? items : undefined;
  }
}
