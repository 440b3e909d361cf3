/**
 * Takes a query's text to something that can run, and keeps the result for the next time.
 *
 * A plan is used again while its collections are defined as they were, its statistics have not drifted, and
 * the bind values are [like](../../aql/optimizer/bind-values.ts) those that it was made for.
 */
import { analyze, checkParameters } from "../../aql/analysis/analyze.ts";
import { type Assumption, holdFor } from "../../aql/optimizer/bind-values.ts";
import { Estimator } from "../../aql/optimizer/estimator.ts";
import type { PlanOptions } from "../../aql/plan/planning.ts";
import type { Query } from "../../aql/query.ts";
import { parse } from "../../aql/syntax/parse.ts";
import type { SyntaxTree } from "../../aql/syntax/tree.ts";
import { KiB, type Limits } from "../../common/limits.ts";
import { LruCache } from "../../common/lru-cache.ts";
import { companionsOf } from "../../common/plan/companions.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionId, CollectionRecord, DatabaseId, GraphRecord } from "../../common/plan/records.ts";
import type { View } from "../../common/plan/views.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { attribute, type ValueObject } from "../../common/values/value.ts";
import type { StatisticsCache, TrackedStatistics } from "../data/statistics.ts";
import { PreparedQuery } from "./prepared.ts";

const TEXTS_KEPT = 1000;
const VARIANTS_KEPT = 16;
const LONGEST_KEPT = 16 * KiB;

export interface QueryText extends PlanOptions {
  readonly database: DatabaseId;
  readonly text: string;
  readonly parameters: ValueObject;
}

export interface CacheEntry {
  readonly text: string;
  readonly signature: string;
  readonly prepared: PreparedQuery;
  readonly views: readonly View[];
  readonly assumptions: readonly Assumption[];
  /** Of each collection that the optimizer asked about. */
  readonly statistics: readonly { readonly tracked: TrackedStatistics; readonly version: number }[];
  readonly fullCount: boolean;
  readonly collectionParameters: ValueObject;
  readonly createdAtMs: number;
}

interface CachedText {
  readonly database: DatabaseId;
  readonly text: string;
  readonly tree: SyntaxTree;
  /** The latest first. They differ in options, or in the bind values that they are good for. */
  variants: CacheEntry[];
}

export class PlanCache {
  readonly #plan: Plan;
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #statistics: StatisticsCache;
  readonly #texts = new LruCache<string, CachedText>(TEXTS_KEPT);

  constructor(plan: Plan, limits: Limits, clock: Clock, statistics: StatisticsCache) {
    this.#statistics = statistics;
    this.#clock = clock;
    this.#plan = plan;
    this.#limits = limits;
  }

  parse(text: string): SyntaxTree {
    return parse(text, { textBytes: this.#limits.queryTextBytes, nestingLevels: this.#limits.queryNestingLevels });
  }

  prepare(request: QueryText, onParsed?: () => void): CacheEntry {
    const { database, text, parameters } = request;
    const key = `${database} ${text}`;
    const cached = this.#texts.get(key) ?? { database, text, tree: this.parse(text), variants: [] };
    onParsed?.();
    const hit = cached.variants.find(
      (entry) =>
        this.isCurrent(entry) &&
        entry.signature === signatureOf(entry.prepared.query, request) &&
        holdFor(entry.assumptions, parameters),
    );
    if (hit !== undefined) {
      checkParameters(cached.tree, parameters);
      hit.prepared.hits++;
      return hit;
    }

    const named = (name: string): CollectionRecord | undefined => this.#plan.collectionNamed(database, name);
    const graphNamed = (name: string): GraphRecord | undefined => this.#plan.graphNamed(database, name);
    const viewNamed = (name: string): View | undefined => this.#plan.viewNamed(database, name);
    const searchable = { viewNamed, indexesOf: (name: string) => named(name)?.indexes ?? [] };
    const query = analyze(cached.tree, parameters, (name) => named(name) !== undefined, graphNamed, searchable);
    const collections = query.collections.flatMap((name) => named(name) ?? []);
    const companions = collections.flatMap((collection) => companionsOf(this.#plan, collection));
    const graphs = query.graphs.flatMap((name) => graphNamed(name) ?? []);
    const consulted = new Set<TrackedStatistics>();
    const get = (id: CollectionId) => {
      const tracked = this.#statistics.of(id);
      consulted.add(tracked);
      return tracked.current;
    };
    const estimator = new Estimator({ get }, parameters);
    const prepared = new PreparedQuery(query, { collections, companions, graphs }, request, estimator);
    const entry: CacheEntry = {
      text,
      signature: signatureOf(query, request),
      prepared,
      views: query.views.flatMap((name) => viewNamed(name) ?? []),
      assumptions: estimator.bindValues.assumptions,
      statistics: Array.from(consulted, (tracked) => ({ tracked, version: tracked.version })),
      fullCount: request.fullCount,
      collectionParameters: Object.fromEntries(Object.entries(parameters).filter(([name]) => name[0] === "@")),
      createdAtMs: this.#clock.wallMs(),
    };
    if (text.length + entry.signature.length <= LONGEST_KEPT) {
      cached.variants = [entry, ...cached.variants.filter((other) => this.isCurrent(other))].slice(0, VARIANTS_KEPT);
      this.#texts.set(key, cached);
    }
    return entry;
  }

  entriesOf(database: DatabaseId): CacheEntry[] {
    return [...this.#texts.entries()]
      .filter(([, cached]) => cached.database === database)
      .flatMap(([, { variants }]) => variants);
  }

  clear(database: DatabaseId): void {
    for (const [key, cached] of [...this.#texts.entries()]) if (cached.database === database) this.#texts.delete(key);
  }

  isCurrent({ prepared, views, statistics }: CacheEntry): boolean {
    const { collections, companions, graphs } = prepared.schema;
    const plan = this.#plan;
    return (
      statistics.every(({ tracked, version }) => tracked.version === version) &&
      collections.every((record) => plan.collectionNamed(record.database, record.name) === record) &&
      companions.every((record) => plan.collections.get(record.id) === record) &&
      views.every((view) => hasSameMembers(view, plan.viewNamed(view.database, view.name))) &&
      graphs.every((record) => plan.graphs.get(record.id) === record)
    );
  }
}

function hasSameMembers({ id, members }: View, now: View | undefined): boolean {
  if (now?.id !== id || now.members.length !== members.length) return false;
  return members.every(
    ({ collection, index }, i) => now.members[i]?.collection === collection && now.members[i].index === index,
  );
}

/** What a query should wait for before it relies on the plan, if anything. The plan may be out of date afterwards. */
export function whenStatisticsAreCurrent({ statistics }: CacheEntry): Promise<unknown> | undefined {
  let all: Promise<unknown> | undefined;
  for (const { tracked } of statistics) {
    const waiting = tracked.whenCurrent();
    if (waiting !== undefined) all = Promise.all([all, waiting]);
  }
  return all;
}

function signatureOf({ builtInParameters }: Query, { parameters, rules, fullCount }: QueryText): string {
  return stringifyJson([fullCount, [...rules], builtInParameters.map((name) => attribute(parameters, name) ?? null)]);
}
