/** A query that is planned, and what its plan says about how it must be run. */
import { needsDatabase } from "../../aql/compile/walk.ts";
import type { Estimator } from "../../aql/optimizer/estimator.ts";
import { isWalk, type Modify, operatorsIn, type QueryPlan, type Upsert } from "../../aql/plan/operators.ts";
import { planQuery } from "../../aql/plan/plan.ts";
import type { PlanOptions, Schema } from "../../aql/plan/planning.ts";
import type { Query } from "../../aql/query.ts";
import { Optimism, type ReadScope } from "../../cluster/snapshots.ts";
import type { CollectionRecord, DatabaseId, DatabaseRecord, GroupId } from "../../common/plan/records.ts";
import { mustSearchShards } from "../../common/sharding/shard-keys.ts";

/** A query that is expected to read more is likely to outgrow a tentative snapshot, and to have to start again. */
const MOST_TENTATIVE_ROWS = 20_000;

export class PlannedQuery {
  readonly query: Query;
  readonly plan: QueryPlan;
  /** As it was when the query was planned. */
  readonly schema: Schema;
  /** All that it names. */
  readonly collections: readonly CollectionRecord[];
  /** The restores that loaded any of them. */
  readonly restoredBy: readonly DatabaseId[];
  readonly writers: readonly (Modify | Upsert)[];
  /** It may read collections that it names only at run time. */
  readonly readsByName: boolean;
  /** It reads by one fragment, run for one row. So only the shards that this asks need agree on a snapshot. */
  readonly readsOnce: boolean;
  /** Absent if it never does well on a tentative snapshot. */
  readonly optimism: Optimism | undefined;
  /** Its only writer, if nothing comes after that and every write must succeed; and whether to defer its writes. */
  readonly finalWrite: { readonly writer: Modify; readonly optimism: Optimism } | undefined;
  /** How often it was found in the cache. */
  hits = 0;
  readonly #groups: readonly GroupId[];
  readonly #isDisjoint: boolean;
  readonly #readsEntries: boolean;

  constructor(query: Query, schema: Schema, options: PlanOptions, estimator: Estimator) {
    this.query = query;
    this.schema = schema;
    this.collections = schema.collections;
    this.restoredBy = [...new Set(this.collections.flatMap(({ restoredBy }) => restoredBy ?? []))];
    this.plan = planQuery(query, schema, options, estimator);
    const all = [...operatorsIn(this.plan.body)];
    this.writers = all.filter((operator) => operator.kind === "modify" || operator.kind === "upsert");
    const last = this.plan.body.operators.at(-1);
    const isFinal = last?.kind === "modify" && this.writers.length === 1 && this.plan.body.result === undefined;
    const isPlain = isFinal && !last.options.ignoreErrors && last.old === undefined && last.new === undefined;
    this.finalWrite = isPlain ? { writer: last, optimism: new Optimism() } : undefined;
    const callsDatabase = all.some((operator) => operator.kind === "let" && needsDatabase(operator.value));
    this.readsByName = callsDatabase || all.some(isWalk);
    const first = this.plan.body.operators.find(({ kind }) => kind !== "let" && kind !== "filter");
    const inside = new Set(first?.kind === "remote" ? operatorsIn(first.body) : []);
    const reads = all.filter((operator) => operator.kind === "remote" || (isWalk(operator) && !inside.has(operator)));
    const searchesShards = this.writers.some((writer) => this.#searchesShards(writer));
    this.readsOnce = !callsDatabase && !searchesShards && first?.kind === "remote" && reads.length === 1;
    this.#groups = [...new Set(this.collections.flatMap(({ shards }) => shards.map(({ group }) => group)))];
    this.#readsEntries = all.some((operator) => operator.kind === "remote" && operator.via !== undefined);
    this.#isDisjoint = schema.graphs.length > 0 && this.collections.every(({ isDisjoint }) => isDisjoint);
    // A follower can serve a satellite only at a timestamp that it is given.
    const readsFollowers = this.#groups.length > 1 && this.collections.some(({ isSatellite }) => isSatellite);
    const mustBeFixed = readsFollowers || (this.writers.length > 0 && !this.readsOnce);
    this.optimism = mustBeFixed || this.plan.rowsRead > MOST_TENTATIVE_ROWS ? undefined : new Optimism();
  }

  /** What a fixed snapshot must be fresh for, besides the groups that it reads first. */
  readScopeIn({ id, singleGroup }: DatabaseRecord): ReadScope {
    // No edge leads out of a group of a disjoint graph, or of a OneShard database.
    const staysThere = !this.readsByName || this.#isDisjoint || singleGroup !== undefined;
    if (this.readsOnce && staysThere && !this.#readsEntries) return {};
    return { groups: this.#groups, database: this.readsByName ? id : undefined };
  }

  /** Whether it must read every shard to find the documents that it changes. */
  #searchesShards(writer: Modify | Upsert): boolean {
    const collection = this.collections.find(({ id }) => id === writer.collection.id) as CollectionRecord;
    const isInsert = writer.kind === "modify" && writer.operation === "insert";
    return !isInsert && mustSearchShards(collection);
  }

  writesTo({ id }: CollectionRecord): boolean {
    return this.writers.some(({ collection }) => collection.id === id);
  }
}
