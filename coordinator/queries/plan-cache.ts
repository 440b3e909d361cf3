/** Takes a query's text to something that can run, and keeps the result for the next time. */
import { analyze, checkParameters } from "../../aql/analysis/analyze.ts";
import { type Assumption, holdFor } from "../../aql/optimizer/bind-values.ts";
import { Estimator } from "../../aql/optimizer/estimator.ts";
import type { PlanOptions, Schema } from "../../aql/plan/planning.ts";
import type { Query } from "../../aql/query.ts";
import { parse } from "../../aql/syntax/parse.ts";
import type { SyntaxTree } from "../../aql/syntax/tree.ts";
import { KiB, type Limits } from "../../common/limits.ts";
import { LruCache } from "../../common/lru-cache.ts";
import type { Plan } from "../../common/plan/plan.ts";
import type { CollectionRecord, DatabaseId, GraphRecord } from "../../common/plan/records.ts";
import type { Clock } from "../../common/runtime/runtime.ts";
import { mirrorOf } from "../../common/sharding/edge-homes.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { attribute, type ValueObject } from "../../common/values/value.ts";
import { PreparedQuery } from "./prepared.ts";

const TEXTS_KEPT = 1000;
const VARIANTS_KEPT = 8;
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
  readonly assumptions: readonly Assumption[];
  readonly fullCount: boolean;
  readonly collectionParameters: ValueObject;
  readonly createdAtMs: number;
}

interface CachedText {
  readonly database: DatabaseId;
  readonly text: string;
  readonly tree: SyntaxTree;
  /** The latest first. They differ in options, or in the values of parameters that a plan has built in. */
  variants: CacheEntry[];
}

export class PlanCache {
  readonly #plan: Plan;
  readonly #limits: Limits;
  readonly #clock: Clock;
  readonly #texts = new LruCache<string, CachedText>(TEXTS_KEPT);

  constructor(plan: Plan, limits: Limits, clock: Clock) {
    this.#clock = clock;
    this.#plan = plan;
    this.#limits = limits;
  }

  parse(text: string): SyntaxTree {
    return parse(text, { textBytes: this.#limits.queryTextBytes, nestingLevels: this.#limits.queryNestingLevels });
  }

  prepare(request: QueryText): PreparedQuery {
    const { database, text, parameters } = request;
    const key = `${database} ${text}`;
    const cached = this.#texts.get(key) ?? { database, text, tree: this.parse(text), variants: [] };
    const hit = cached.variants.find(
      ({ signature, prepared, assumptions }) =>
        this.#isCurrent(prepared.schema) &&
        signature === signatureOf(prepared.query, request) &&
        holdFor(assumptions, parameters),
    );
    if (hit !== undefined) {
      checkParameters(cached.tree, parameters);
      hit.prepared.hits++;
      return hit.prepared;
    }

    const named = (name: string): CollectionRecord | undefined => this.#plan.collectionNamed(database, name);
    const graphNamed = (name: string): GraphRecord | undefined => this.#plan.graphNamed(database, name);
    const query = analyze(cached.tree, parameters, (name) => named(name) !== undefined, graphNamed);
    const collections = query.collections.flatMap((name) => named(name) ?? []);
    const mirrors = collections.flatMap((collection) => mirrorOf(this.#plan, collection) ?? []);
    const graphs = query.graphs.flatMap((name) => graphNamed(name) ?? []);
    const estimator = new Estimator(new Map(), parameters);
    const prepared = new PreparedQuery(query, { collections, mirrors, graphs }, request, estimator);
    const { assumptions } = estimator.bindValues;
    const signature = signatureOf(query, request);
    if (text.length + signature.length <= LONGEST_KEPT) {
      const collectionParameters = Object.fromEntries(Object.entries(parameters).filter(([name]) => name[0] === "@"));
      const { fullCount } = request;
      const entry = {
        text,
        signature,
        prepared,
        assumptions,
        fullCount,
        collectionParameters,
        createdAtMs: this.#clock.wallMs(),
      };
      cached.variants = [entry, ...cached.variants].slice(0, VARIANTS_KEPT);
      this.#texts.set(key, cached);
    }
    return prepared;
  }

  entriesOf(database: DatabaseId): CacheEntry[] {
    return [...this.#texts.entries()]
      .filter(([, cached]) => cached.database === database)
      .flatMap(([, { variants }]) => variants);
  }

  clear(database: DatabaseId): void {
    for (const [key, cached] of [...this.#texts.entries()]) if (cached.database === database) this.#texts.delete(key);
  }

  #isCurrent({ collections, mirrors, graphs }: Schema): boolean {
    const plan = this.#plan;
    return (
      collections.every((record) => plan.collectionNamed(record.database, record.name) === record) &&
      mirrors.every((record) => plan.collections.get(record.id) === record) &&
      graphs.every((record) => plan.graphs.get(record.id) === record)
    );
  }
}

function signatureOf({ builtInParameters }: Query, { parameters, rules, fullCount }: QueryText): string {
  return stringifyJson([fullCount, [...rules], builtInParameters.map((name) => attribute(parameters, name) ?? null)]);
}
