import { invariant } from "../../common/errors.ts";
import type { CollectionRecord, GraphRecord } from "../../common/plan/records.ts";
import { REWRITE_RULES } from "../logical/rules.ts";
import { allIn, isLoop } from "../logical/statements.ts";
import { CostModel } from "../optimizer/cost.ts";
import type { Estimator } from "../optimizer/estimator.ts";
import type { Expression, Query, Variable } from "../query.ts";
import type { Operator, ReadEstimate, Step } from "./operators.ts";

/** The choices that are made after rewriting, under ArangoDB's names where it has the like. */
const PLANNING_RULES = {
  "use-indexes": "Reads only the index ranges that the filters allow.",
  "use-index-for-sort": "Reads an index in order, in place of sorting.",
  "use-index-for-extremes": "Takes MIN and MAX from the ends of an index.",
  "use-stored-count": "Takes the number of all documents from the collection's count.",
  "interchange-adjacent-enumerations": "Puts loops in the order that is cheapest.",
  "restrict-to-single-shard": "Asks only the shards that the filters on the shard keys allow.",
  "use-global-indexes": "Asks only the shards in which a global index has the values that are looked up.",
  "distribute-filtercalc-to-cluster": "Filters and calculates on the DB servers.",
  "distribute-sort-to-cluster": "Sorts on the DB servers, and merges their rows.",
  "distribute-limit-to-cluster": "Has each shard stop at the limit.",
  "sort-limit": "Keeps only the first rows of a sort that a limit follows.",
  "arangosearch-constrained-sort": "Has each shard find only its best matches, for a sort by a score under a limit.",
  "collect-in-cluster": "Aggregates on the DB servers, and merges their results.",
  "smart-joins": "Joins within each shard group, where the collections are sharded alike.",
  "satellite-joins": "Joins with a satellite on each DB server, from that server's own copy.",
  "optimize-traversals": "Applies the filters on a path to each step, so that one which fails them goes no further.",
  "optimize-enumerate-path-filters": "Does the same in K_PATHS, K_SHORTEST_PATHS and ALL_SHORTEST_PATHS.",
  "local-traversals": "Walks a graph on the DB server that has its start, if the edges are kept with their vertices.",
  "hash-join": "Reads a collection or an array once for a join, into a hash table.",
  "reduce-extraction-to-projection":
    "Sends only the attributes that are used, and reads them from an index if it has them.",
} as const;

export type Rule = keyof typeof REWRITE_RULES | keyof typeof PLANNING_RULES;

/** Every optimization, with what it does. Each can be turned off, and no answer changes. */
export const RULES: Readonly<Record<string, string>> = {
  ...Object.fromEntries(Object.entries(REWRITE_RULES).map(([name, { description }]) => [name, description])),
  ...PLANNING_RULES,
};

export interface PlanOptions {
  /** Switches such as `-all` and `+use-indexes`, applied in order. Names that we do not have change nothing. */
  readonly rules: readonly string[];
  readonly fullCount: boolean;
}

/** All of the Plan that a query's plan depends on. */
export interface Schema {
  /** Those that the query names, by itself or through a graph. */
  readonly collections: readonly CollectionRecord[];
  /** Their [companions](../../common/plan/companions.ts). */
  readonly companions: readonly CollectionRecord[];
  readonly graphs: readonly GraphRecord[];
}

/** The weight of the filters that all the loops of a query take in together, and that each may in any case. */
const FILTER_ALLOWANCE = 12_000;
const LEAST_ALLOWANCE = 60;

/** What all the passes over one query share. */
export class Planning {
  readonly variableNames: string[];
  readonly estimator: Estimator;
  readonly costs: CostModel;
  /** The names of the collections that the query changes. */
  readonly written: ReadonlySet<string>;
  /** What each `Loop` may take in. */
  readonly allowance: number;
  readonly reads: Record<number, ReadEstimate> = {};
  readonly applied = new Set<Rule>();
  readonly #schema: Schema;
  readonly #collections: ReadonlyMap<string, CollectionRecord>;
  readonly #disabled = new Set<string>();
  #lastId = 1;

  constructor(query: Query, schema: Schema, switches: readonly string[], estimator: Estimator) {
    this.estimator = estimator;
    this.costs = new CostModel(estimator, schema.collections);
    const all = allIn(query.statements);
    this.allowance = Math.max(LEAST_ALLOWANCE, FILTER_ALLOWANCE / Math.max(1, all.filter(isLoop).length));
    this.written = new Set(
      all.flatMap((one) => ("collection" in one && one.kind !== "forCollection" ? one.collection : [])),
    );
    this.variableNames = [...query.variableNames];
    this.#schema = schema;
    this.#collections = new Map(schema.collections.map((collection) => [collection.name, collection]));
    for (const text of switches) {
      const name = text.replace(/^[+-]/, "");
      for (const rule of name === "all" ? Object.keys(RULES) : [name]) {
        if (text.startsWith("-")) this.#disabled.add(rule);
        else this.#disabled.delete(rule);
      }
    }
  }

  allows(rule: Rule): boolean {
    return !this.#disabled.has(rule);
  }

  /** Says whether the rule is on, and notes that it was used. So it comes last in a condition. */
  applies(rule: Rule): boolean {
    if (this.allows(rule)) this.applied.add(rule);
    return this.allows(rule);
  }

  truthOf(expression: Expression): boolean | undefined {
    return this.estimator.bindValues.truthOf(expression);
  }

  collection(name: string): CollectionRecord {
    const collection = this.#collections.get(name);
    invariant(collection !== undefined, "analysis lists every collection of a query");
    return collection;
  }

  mirrorOf({ mirror }: CollectionRecord): CollectionRecord | undefined {
    return this.#schema.companions.find(({ id }) => id === mirror);
  }

  graph(name: string): GraphRecord {
    const graph = this.#schema.graphs.find((candidate) => candidate.name === name);
    invariant(graph !== undefined, "analysis lists every graph of a query");
    return graph;
  }

  /** With `like`, it is shown under that variable's name. */
  newVariable(like?: Variable): Variable {
    return this.variableNames.push(this.variableNames[like ?? -1] ?? `#${this.variableNames.length}`) - 1;
  }

  operator(step: Step): Operator {
    return { ...step, id: ++this.#lastId };
  }
}
