/** A database that has collections, indexes and statistics but no documents, for planning queries against. */
import { analyze } from "../../../../aql/analysis/analyze.ts";
import { describePlan } from "../../../../aql/explain/describe.ts";
import type { PlanDescription } from "../../../../aql/explain/description.ts";
import { Facts } from "../../../../aql/explain/facts.ts";
import { Estimator } from "../../../../aql/optimizer/estimator.ts";
import { type CollectionStatistics, statisticsKey } from "../../../../aql/optimizer/statistics.ts";
import type { QueryPlan } from "../../../../aql/plan/operators.ts";
import { planQuery } from "../../../../aql/plan/plan.ts";
import { parse } from "../../../../aql/syntax/parse.ts";
import type { CollectionRecord } from "../../../../common/plan/records.ts";
import type { ValueObject } from "../../../../common/values/value.ts";
import { collectionSpec } from "../../agency/scene.ts";
import { LIMITS } from "../language/harness.ts";

interface Table {
  readonly documents: number;
  /** Collections with the same first group are sharded alike. */
  readonly firstGroup: number;
  readonly indexes: readonly string[];
  /** How many different values an attribute has. They are taken to be the numbers up to that. */
  readonly distinct: Readonly<Record<string, number>>;
  readonly isSatellite?: true;
}

const TABLES: Record<string, Table> = {
  tickets: {
    documents: 100_000,
    firstGroup: 10,
    indexes: ["owner", "due", "queue,due"],
    distinct: { owner: 2000, due: 100_000, queue: 20, title: 100_000 },
  },
  texts: { documents: 100_000, firstGroup: 10, indexes: [], distinct: {} },
  staff: { documents: 2000, firstGroup: 20, indexes: ["name"], distinct: { name: 2000, no: 2000, city: 50 } },
  queues: { documents: 20, firstGroup: 30, indexes: ["no"], distinct: { no: 20, name: 20 } },
  cities: { documents: 50, firstGroup: 40, indexes: [], distinct: {}, isSatellite: true },
};

const COLLECTIONS = Object.entries(TABLES).map(([name, { firstGroup, indexes, isSatellite }], i): CollectionRecord => {
  const id = 1000 * (i + 1);
  const shards = (isSatellite ? [0] : [0, 1, 2]).map((n) => ({
    id: id + n,
    group: firstGroup + n,
    firstHash: n * 2 ** 30,
  }));
  const records = indexes.map((fields, n) => ({
    id: id + 100 + n,
    name: fields.replace(",", "_"),
    type: "persistent",
    fields: fields.split(","),
    storedValues: [],
    unique: false,
    sparse: false,
    ready: true,
  }));
  return { ...collectionSpec(name), id, version: 1, shards, indexes: records, isSatellite };
});

const STATISTICS = new Map(
  COLLECTIONS.map(({ id, name }): [number, CollectionStatistics] => {
    const { documents, distinct } = TABLES[name] as Table;
    const distributionOf = ([path = "", more]: readonly string[]) => {
      const count = more === undefined ? distinct[path] : undefined;
      if (count === undefined) return undefined;
      const histogram = Array.from({ length: 11 }, (_, i) => statisticsKey((count * i) / 10));
      return { distinct: count, frequent: new Map(), otherShare: 1, histogram };
    };
    return [id, { documents, documentBytes: 200, combinations: [], indexes: new Map(), distributionOf }];
  }),
);

export function planned(text: string, parameters: ValueObject = {}): { plan: QueryPlan; estimator: Estimator } {
  const query = analyze(parse(text, LIMITS), parameters, (name) => Object.hasOwn(TABLES, name));
  const estimator = new Estimator(STATISTICS, parameters);
  const schema = { collections: COLLECTIONS, companions: [], graphs: [] };
  return { plan: planQuery(query, schema, { rules: [], fullCount: false }, estimator), estimator };
}

export function explained(text: string, parameters: ValueObject = {}): PlanDescription {
  return describePlan(planned(text, parameters).plan, new Facts(COLLECTIONS, STATISTICS, parameters));
}
