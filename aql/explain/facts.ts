/** What a description needs besides the plan: the query's collections, their statistics, and its bind values. */
import type { CollectionRecord, IndexId, ShardRecord } from "../../common/plan/records.ts";
import { shardBeside, shardOfValues } from "../../common/sharding/shard-keys.ts";
import { attribute, type Value, type ValueObject } from "../../common/values/value.ts";
import { BindValues } from "../optimizer/bind-values.ts";
import { CostModel } from "../optimizer/cost.ts";
import { Estimator } from "../optimizer/estimator.ts";
import type { Statistics } from "../optimizer/statistics.ts";
import type { CollectionRef, Remote, Values, Window } from "../plan/operators.ts";
import type { Expression } from "../query.ts";

const MAX_COMBINATIONS = 10_000;

export class Facts {
  /** Each that the query names. */
  readonly collections: readonly CollectionRecord[];
  readonly costs: CostModel;
  readonly #statistics: Statistics;
  readonly #parameters: ValueObject;

  constructor(collections: readonly CollectionRecord[], statistics: Statistics, parameters: ValueObject) {
    this.collections = collections;
    this.costs = new CostModel(new Estimator(statistics, parameters), collections);
    this.#statistics = statistics;
    this.#parameters = parameters;
  }

  recordOf({ id }: CollectionRef): CollectionRecord {
    return this.collections.find((record) => record.id === id) as CollectionRecord;
  }

  recordsOf(remote: Remote): CollectionRecord[] {
    return (remote.searched ?? [remote]).map(({ collection }) => this.recordOf(collection));
  }

  /** The share of an index's entries that differ, if that is known. */
  selectivity({ id }: CollectionRef, index: IndexId): number | undefined {
    const { entries = 0, distinct = 0 } = this.#statistics.get(id)?.indexes.get(index) ?? {};
    return distinct > 0 ? distinct / entries : undefined;
  }

  /** A `count` of null is no limit. */
  windowOf({ offset, count }: Window): { offset: number; count: number | null } {
    const bindValues = new BindValues(this.#parameters);
    return { offset: bindValues.numberOf(offset) ?? 0, count: bindValues.numberOf(count) ?? null };
  }

  /** `undefined` if each row has its own. */
  shardsOf(remote: Remote): readonly ShardRecord[] | undefined {
    const { collection, route, via } = remote;
    if (via !== undefined) return undefined;
    if (route === undefined) return this.recordsOf(remote).flatMap(({ shards }) => shards);
    const record = this.recordOf(collection);
    let combinations: Value[][] = [[]];
    for (const values of route) {
      const list = this.#listOf(values);
      if (list === undefined || combinations.length * list.length > MAX_COMBINATIONS) return undefined;
      combinations = combinations.flatMap((head) => list.map((value) => [...head, value]));
    }
    const shardFor = (values: Value[]): ShardRecord =>
      route[0]?.areStarts ? shardBeside(record, values[0] as Value) : shardOfValues(record, values);
    const asked = new Set(combinations.map(shardFor));
    return record.shards.filter((shard) => asked.has(shard));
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
