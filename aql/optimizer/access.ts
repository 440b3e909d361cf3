/**
 * Chooses how a loop reads its collection: the cheapest of the ways that its indexes offer, by the estimator's figures.
 *
 * An index that narrows the loop is never passed over for a full scan, even if it seems to match most documents. At
 * worst the index then costs a few times the scan, whereas a scan that was chosen by a wrong estimate has no such bound.
 */
import { refusal } from "../../common/errors.ts";
import type { CollectionRecord, IndexRecord } from "../../common/plan/records.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { type Condition, conditionsIn, type LoopFilters } from "../../indexes/conditions.ts";
import { type GlobalRoute, globalRouteOf } from "../../indexes/global/routes.ts";
import type { AccessPath, Lookup } from "../../indexes/kind.ts";
import { accessPaths, usableIndexes } from "../../indexes/registry.ts";
import { operandsOf } from "../compile/walk.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, SortKey } from "../query.ts";
import { PRICES, shareUpTo } from "./cost.ts";
import type { CollectionEstimates } from "./estimator.ts";

/** With fewer documents than this, a scan and a sort could save too little to be preferred to an index in order. */
const FEW_DOCUMENTS = 1000;
/** Of the filters with `||`, only the first so many are tried as a union of look-ups. */
const MOST_UNIONS = 8;
const MOST_BRANCHES = 1000;
/** A branch may also use this many of the conditions that stand beside its `||`. */
const MOST_CONDITIONS_BESIDE = 16;
/** So few documents say little about those to come, and the query or its transaction may itself be adding them. */
const NEARLY_EMPTY = 20;

export interface Access {
  /** Their union. With none, it is a full scan. */
  readonly lookups: readonly Lookup[];
  readonly served: readonly Condition[];
  /** One for each look-up, if global indexes can say which shards have its matches. */
  readonly via?: readonly GlobalRoute[] | undefined;
  /** How many documents it finds each time that it runs, before the filters and any limit. */
  readonly rows: number;
  /** Of running once on the shards that are asked, up to the limit, and of the sort if it leaves that to be done. */
  readonly cost: number;
  /** Of running once to its end, with no sort. */
  readonly wholeCost: number;
  /** It gives the rows in the order that was asked for. */
  readonly isOrdered: boolean;
  readonly reverse: boolean;
}

export interface AccessRequest {
  readonly collection: CollectionRecord;
  readonly options: ValueObject;
  readonly loop: Omit<LoopFilters, "filters">;
  readonly filters: readonly Expression[];
  /** How many shards each run asks. By default, all; and then no global index is asked for fewer. */
  readonly shards?: number;
  readonly order: readonly SortKey[] | undefined;
  /** The limit after the filters and that sort, if the loop may stop once it is reached. */
  readonly limit?: { readonly offset: Expression; readonly count: Expression } | undefined;
}

export function chooseAccess(planning: Planning, request: AccessRequest): Access {
  const access = bestAccess(planning, request);
  if (access.lookups.length > 0) planning.applies("use-indexes");
  return access;
}

/** As `chooseAccess`, for a plan that is only being weighed. */
export function bestAccess(planning: Planning, request: AccessRequest): Access {
  const { collection, options } = request;
  const estimates = planning.estimator.of(collection);
  const chooser = new Chooser(planning, request, estimates);
  if (options.disableIndex === true || !planning.allows("use-indexes")) return chooser.fullScan();
  const indexes = usableIndexes(collection);
  const hints = [options.indexHint ?? []].flat();
  const known = new Set<Value>(indexes.map(({ name }) => name));
  for (const name of new Set(hints.filter((hint) => known.has(hint)))) {
    const hinted = cheapest(chooser.waysThrough(indexes.filter((index) => index.name === name)));
    if (hinted !== undefined) return hinted;
  }
  if (hints.length > 0 && options.forceIndexHint === true) {
    throw refusal(
      "QUERY_FORCED_INDEX_HINT_UNUSABLE",
      `could not use index hint to serve query; tried ${hints.join(", ")}`,
    );
  }
  if (estimates.documents > NEARLY_EMPTY) return chooser.bestOf(indexes);
  // The ways are the same whatever the figures. Choose among them by guesses, and report the chosen one's real cost.
  const guessed = new Chooser(planning, request, estimates.guessed()).waysThrough(indexes).map(({ cost }) => cost);
  const least = Math.min(...guessed);
  return cheapest(chooser.waysThrough(indexes).filter((_, i) => guessed[i] === least)) ?? chooser.fullScan();
}

/** Of equals, the one that serves the most conditions, since those count for more once the collection has grown. */
function cheapest(ways: readonly Access[]): Access | undefined {
  return ways.toSorted((a, b) => a.cost - b.cost || b.served.length - a.served.length)[0];
}

class Chooser {
  readonly #request: AccessRequest;
  readonly #loop: LoopFilters;
  readonly #estimator: CollectionEstimates;
  readonly #shards: number;
  readonly #mayRoute: boolean;
  /** How many rows the shards must give between them before the limit is sure to be reached. */
  readonly #wantedRows: number;
  /** How many documents pass all the filters. Only a sort or a limit needs this. */
  readonly #matches: number;

  constructor(planning: Planning, request: AccessRequest, estimates: CollectionEstimates) {
    const { estimator } = planning;
    const { collection, loop, filters, order, limit } = request;
    this.#request = request;
    this.#loop = { variable: loop.variable, filters, isKnownBefore: loop.isKnownBefore };
    this.#estimator = estimates;
    const numberOf = (part: Expression): number => estimator.bindValues.numberOf(part) ?? Number.POSITIVE_INFINITY;
    const end = limit === undefined ? Number.POSITIVE_INFINITY : numberOf(limit.offset) + numberOf(limit.count);
    this.#shards = request.shards ?? collection.shards.length;
    this.#mayRoute = (request.shards ?? 1) > 1 && planning.allows("use-global-indexes");
    this.#wantedRows = Math.max(1, end) * this.#shards;
    const share = order === undefined && limit === undefined ? 1 : this.#estimator.filterSelectivity(this.#loop);
    this.#matches = this.#estimator.documents * share;
  }

  bestOf(indexes: readonly IndexRecord[]): Access {
    const ways = this.waysThrough(indexes);
    const mayScan = this.#estimator.documents >= FEW_DOCUMENTS && ways.every(({ served }) => served.length === 0);
    return cheapest(mayScan ? [...ways, this.fullScan()] : ways) ?? this.fullScan();
  }

  fullScan(): Access {
    const rows = this.#estimator.documents;
    const costs = this.#costsOf(this.#shards * PRICES.seek, rows * PRICES.scannedDocument, false);
    return { lookups: [], served: [], rows, ...costs, isOrdered: false, reverse: false };
  }

  waysThrough(indexes: readonly IndexRecord[]): Access[] {
    const [loop, estimator] = [this.#loop, this.#estimator];
    const conditions = conditionsIn(loop);
    const single = accessPaths(indexes, { ...loop, conditions, sortKeys: this.#request.order, estimator });
    const unions = loop.filters
      .map((filter) => operandsOf("||", filter))
      .filter(({ length }) => length > 1 && length <= MOST_BRANCHES)
      .slice(0, MOST_UNIONS)
      .flatMap((branches) => this.#union(indexes, branches, conditions.slice(0, MOST_CONDITIONS_BESIDE)) ?? []);
    return [...single.map((path) => this.#accessBy([path])), ...unions];
  }

  /** An `||` can be served if each of its branches can, by whatever index. */
  #union(
    indexes: readonly IndexRecord[],
    branches: readonly Expression[],
    beside: readonly Condition[],
  ): Access | undefined {
    const parts: AccessPath[] = [];
    for (const branch of branches) {
      const own = { ...this.#loop, filters: operandsOf("&&", branch) };
      const filters = [...own.filters, ...this.#loop.filters.slice(0, MOST_CONDITIONS_BESIDE)];
      const conditions = [...conditionsIn(own), ...beside];
      const paths = accessPaths(indexes, { ...own, filters, conditions, estimator: this.#estimator });
      const narrowing = paths.filter(({ served }) => served.length > 0);
      const [best] = narrowing.toSorted((a, b) => this.#wholeCostOf(a) - this.#wholeCostOf(b));
      if (best === undefined) return undefined;
      parts.push(best);
    }
    return this.#accessBy(parts);
  }

  #accessBy(parts: readonly AccessPath[]): Access {
    const sum = (figure: (part: AccessPath) => number): number =>
      parts.reduce((total, part) => total + figure(part), 0);
    const { isOrdered, reverse } = parts[0] as AccessPath;
    const upFront = sum((part) => part.seeksUpFront * this.#seekCostOf(part));
    const via = parts.map((part) => this.#routeOf(part));
    return {
      lookups: parts.map(({ lookup }) => lookup),
      via: via.every((route) => route !== undefined) ? via : undefined,
      served: parts.flatMap(({ served }) => served),
      rows: Math.min(
        sum(({ entries }) => entries),
        this.#estimator.documents,
      ),
      ...this.#costsOf(upFront, sum((part) => this.#wholeCostOf(part)) - upFront, isOrdered),
      isOrdered,
      reverse,
    };
  }

  #wholeCostOf(path: AccessPath): number {
    const each = path.holdsDocuments ? PRICES.scannedDocument : PRICES.entry + PRICES.fetch;
    return path.seeks * this.#seekCostOf(path) + path.entries * each;
  }

  /** On all the shards that are asked. */
  #seekCostOf(path: AccessPath): number {
    const { holdsDocuments, served, entries, seeks } = path;
    const isByKey = holdsDocuments && served[0]?.kind === "equal";
    if (this.#routeOf(path) === undefined) return this.#shards * (isByKey ? PRICES.key : PRICES.seek);
    return PRICES.key + Math.min(this.#shards, Math.max(1, entries / Math.max(1, seeks))) * PRICES.seek;
  }

  #routeOf(path: AccessPath): GlobalRoute | undefined {
    return this.#mayRoute ? globalRouteOf(this.#request.collection, path) : undefined;
  }

  /** A limit saves part of `rest`, unless a sort has to see every row first. */
  #costsOf(upFront: number, rest: number, isOrdered: boolean): Pick<Access, "cost" | "wholeCost"> {
    const wholeCost = upFront + rest;
    if (this.#request.order !== undefined && !isOrdered)
      return { cost: wholeCost + this.#matches * PRICES.sortedRow, wholeCost };
    return { cost: upFront + rest * shareUpTo(this.#wantedRows, this.#matches), wholeCost };
  }
}
