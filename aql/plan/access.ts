/** Chooses among the ways in which indexes could serve a loop. */
import { refusal } from "../../common/errors.ts";
import type { CollectionRecord, IndexRecord } from "../../common/plan/records.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Condition, Values } from "../../indexes/conditions.ts";
import type { CollectionEstimator, Lookup } from "../../indexes/kind.ts";
import { accessPaths, usableIndexes } from "../../indexes/registry.ts";
import { operandsOf } from "../compile/walk.ts";
import type { Expression, SortKey } from "../query.ts";
import type { Loop } from "./loop.ts";
import type { Planning } from "./planning.ts";

/** Guesses. Only how they compare matters. */
export const COLLECTION_ROWS = 1_000_000;
export const LIST_ROWS = 100;
const UNSORTED_PENALTY = 2;

export interface Access {
  readonly lookups: readonly Lookup[];
  readonly served: readonly Condition[];
  readonly rows: number;
  /** It gives the rows in the order that was asked for. */
  readonly isOrdered: boolean;
  readonly reverse: boolean;
}

const FULL_SCAN: Access = { lookups: [], served: [], rows: COLLECTION_ROWS, isOrdered: false, reverse: false };

export interface AccessRequest {
  readonly collection: CollectionRecord;
  readonly options: ValueObject;
  readonly loop: Loop;
  readonly filters: readonly Expression[];
  readonly order: readonly SortKey[] | undefined;
}

export function chooseAccess(planning: Planning, request: AccessRequest): Access {
  const { collection, options } = request;
  if (options.disableIndex === true || !planning.allows("use-indexes")) return FULL_SCAN;
  const indexes = usableIndexes(collection);
  const estimator = planning.estimator.of(collection);
  const hints = [options.indexHint ?? []].flat();
  const known = new Set<Value>(indexes.map(({ name }) => name));
  const hinted = [...new Set(hints.filter((name) => known.has(name)))]
    .map((name) =>
      bestOf(
        indexes.filter((index) => index.name === name),
        request,
        estimator,
      ),
    )
    .find((a) => a !== FULL_SCAN);
  if (hinted === undefined && hints.length > 0 && options.forceIndexHint === true) {
    throw refusal(
      "QUERY_FORCED_INDEX_HINT_UNUSABLE",
      `could not use index hint to serve query; tried ${hints.join(", ")}`,
    );
  }
  const access = hinted ?? bestOf(indexes, request, estimator);
  if (access !== FULL_SCAN) planning.applies("use-indexes");
  return access;
}

export function rowsIn({ expression, isList }: Values): number {
  if (!isList) return 1;
  if (expression.kind === "array") return expression.items.length;
  return expression.kind === "literal" && Array.isArray(expression.value) ? expression.value.length : LIST_ROWS;
}

function bestOf(
  indexes: readonly IndexRecord[],
  { loop, filters, order }: AccessRequest,
  estimator: CollectionEstimator,
): Access {
  const cheapest = (candidates: readonly Access[]): Access => {
    const cost = ({ rows, isOrdered }: Access): number =>
      order === undefined || isOrdered ? rows : rows * UNSORTED_PENALTY;
    return candidates.reduce(
      (best, access) => (best === FULL_SCAN || cost(access) < cost(best) ? access : best),
      FULL_SCAN,
    );
  };
  const { variable, isKnownBefore } = loop;
  const serving = (filters: readonly Expression[], sortKeys?: readonly SortKey[]): Access[] =>
    accessPaths(indexes, { variable, filters, isKnownBefore, sortKeys, estimator }).map(
      ({ lookup, served, entries, isOrdered, reverse }) => ({
        lookups: [lookup],
        served,
        rows: entries,
        isOrdered,
        reverse,
      }),
    );

  // An OR can be served if each of its branches can, by whatever index.
  const unions = filters.flatMap((filter): Access[] => {
    const branches = operandsOf("||", filter).map((branch) => operandsOf("&&", branch));
    const parts = branches.length === 1 ? [FULL_SCAN] : branches.map((own) => cheapest(serving([...own, ...filters])));
    if (parts.includes(FULL_SCAN)) return [];
    return [
      {
        ...FULL_SCAN,
        lookups: parts.flatMap(({ lookups }) => lookups),
        served: parts.flatMap(({ served }) => served),
        rows: parts.reduce((sum, { rows }) => sum + rows, 0),
      },
    ];
  });
  return cheapest([...serving(filters, order), ...unions]);
}
