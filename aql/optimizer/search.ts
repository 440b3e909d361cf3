/**
 * Chooses how the shards give the matches of a search: only the best few, in the order of the primary sort, or all of them
 * as they come. The index itself is given, and so is the loop's place among the others.
 */
import type { SearchDefinition } from "../../indexes/inverted/definition.ts";
import { isCalculation, isLoop, isRowByRow, type Statements, traitsOf } from "../logical/statements.ts";
import type { BestMatches } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Statement, StatementOf } from "../query.ts";
import { partsOf } from "../search/conditions.ts";
import { isPrimaryOrder } from "../search/sorting.ts";
import type { SearchCondition } from "../search/tree.ts";
import type { PlannedSearch } from "./choices.ts";
import { PRICES } from "./cost.ts";
import { Loop } from "./loop.ts";

type Search = StatementOf<"search">;

/** Guesses, for the share of the documents that have a term, and that match any other pattern. */
const TERM_SHARE = 1 / 100;
const PATTERN_SHARE = 1 / 20;

/** `counted` is the limit whose incoming rows `fullCount` reports. */
export function planSearch(
  planning: Planning,
  search: Search,
  following: Statements,
  counted: Statement | undefined,
): PlannedSearch {
  const members = search.target.indexes.map(({ collection: name, index: id }) => {
    const collection = planning.collection(name);
    return { collection, definition: collection.indexes?.find((index) => index.id === id)?.search as SearchDefinition };
  });
  const records = members.map(({ collection }) => collection);
  const stored = members.map(({ definition }) => definition.storedValues.map((path) => path.join(".")));
  const ranked = rankedSearch(planning, search, following, counted);
  const keys = new Loop(search.variable, following, 0).resolvedSortKeys;
  const isLastLoop = following.find((other) => isLoop(other) || !isRowByRow(other))?.kind === "sort";
  const isOrdered =
    isLastLoop && keys && members.every(({ definition }) => isPrimaryOrder(definition, search.variable, keys));

  const shards = records.reduce((sum, record) => sum + record.shards.length, 0);
  const documents = records.reduce((sum, record) => sum + planning.estimator.of(record).documents, 0);
  const matches = documents * shareOf(search.condition);
  const { bindValues } = planning.estimator;
  const wanted =
    ranked &&
    shards * ((bindValues.numberOf(ranked.best.offset) ?? 0) + (bindValues.numberOf(ranked.best.count) ?? matches));
  const rows = Math.min(matches, wanted ?? matches);
  // Scores take a round for the statistics.
  const upFront = shards * (PRICES.seek + (search.scores.length > 0 ? PRICES.call + PRICES.seek : 0));
  return {
    ...search,
    ...ranked,
    records,
    storedValues: stored.every((own) => String(own) === String(stored[0])) ? (stored[0] ?? []) : [],
    order: isOrdered && planning.allows("use-index-for-sort") ? keys : undefined,
    highlightsLast: highlightsCanWait(search, following),
    estimate: { rows, mostRows: documents, cost: upFront + matches * PRICES.posting + rows * PRICES.fetch },
  };
}

/** If a limit takes the rows with the highest score, and no filter comes between. That score then goes first. */
function rankedSearch(
  planning: Planning,
  { scores }: Search,
  following: Statements,
  counted: Statement | undefined,
): { scores: Search["scores"]; best: BestMatches } | undefined {
  const [sort, limit] = following.filter((statement) => !isCalculation(statement));
  if (sort?.kind !== "sort" || limit?.kind !== "limit" || traitsOf(sort).isVolatile) return undefined;
  const [key, tieBreaker] = sort.keys;
  const score = scores.find(({ variable }) => key?.value.kind === "variable" && key.value.variable === variable);
  if (score === undefined || !key?.descending || !planning.applies("arangosearch-constrained-sort")) return undefined;
  const best = {
    offset: limit.offset,
    count: limit.count,
    keepsTies: tieBreaker !== undefined,
    isCounted: limit === counted,
  };
  return { scores: [score, ...scores.filter((other) => other !== score)], best };
}

/** Whether a limit comes before anything reads them, so that only the rows which it leaves on a shard need any. */
function highlightsCanWait({ highlights }: Search, following: Statements): boolean {
  const reads = (statement: Statement): boolean =>
    highlights.some(({ variable }) => traitsOf(statement).reads.has(variable));
  return following.find((other) => reads(other) || (!isRowByRow(other) && other.kind !== "sort"))?.kind === "limit";
}

function shareOf(condition: SearchCondition): number {
  const shares = partsOf(condition).map(shareOf);
  switch (condition.kind) {
    case "constant":
      return 1;
    case "compare":
      return condition.relation === "==" ? TERM_SHARE : condition.relation === "!=" ? 1 - TERM_SHARE : PATTERN_SHARE;
    case "call":
      return PATTERN_SHARE;
    case "not":
      return Math.max(PATTERN_SHARE, 1 - (shares[0] as number));
    case "and":
      return shares.reduce((least, share) => Math.min(least, share), 1);
    default:
      return Math.min(
        1,
        shares.reduce((sum, share) => sum + share, 0),
      );
  }
}
