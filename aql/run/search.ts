/**
 * The stages of a search.
 *
 *   on the coordinator    `prepareSearch`      makes each row's request, and adds the statistics of all shards to it
 *   on each shard         `searchStatistics`   is the fragment that it asks for those
 *                         a scan's look-up     gives the matches, or the best of them, with their scores
 *                         `highlight`          finds the matching words in a document that is on its way out
 *
 * Invariant: every shard scores by the same statistics, taken at the snapshot that it searches. So a document's score, and
 * the terms that a fuzzy search settles on, do not depend on which shard it is in, nor on how many there are.
 */
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Found } from "../../indexes/cursors.ts";
import type { SearchDefinition } from "../../indexes/inverted/definition.ts";
import type { Match, SearchRequest, SearchStatistics } from "../../indexes/inverted/query.ts";
import { ShardSearch } from "../../indexes/inverted/search.ts";
import { mergeStatistics, needsStatistics } from "../../indexes/inverted/statistics.ts";
import type { CompiledLookup, ShardReader } from "../../indexes/kind.ts";
import { compileExpression } from "../compile/compile.ts";
import { compileWindow } from "../compile/loops.ts";
import type { BestMatches, CollectionRef, OperatorOf, SearchedIndex, SearchLookup } from "../plan/operators.ts";
import type { Row, Variable } from "../query.ts";
import { withKeysForIds } from "../search/ids.ts";
import { type OffsetRule, offsetInfo, readOffsetRules } from "../search/offsets.ts";
import { QueryBuilder, type Searched } from "../search/queries.ts";
import { type DispatchingRun, dealOut, PreparedFragment, type ShardRun } from "./dispatch.ts";
import { eachBatch, type Frame, type Produced, type Stage } from "./stage.ts";
import { isWait, type Work } from "./work.ts";

/** What a row takes to the shards. */
interface Request extends SearchRequest {
  statistics?: SearchStatistics;
  /** For each call of `OFFSET_INFO`. */
  readonly offsetRules: readonly (readonly OffsetRule[])[];
}

/** The places in a row of the fragment for statistics. */
const [SCOPE, REQUEST, STATISTICS] = [0, 1, 2];

// On the coordinator

export function prepareSearchStage(search: OperatorOf<"prepareSearch">): Stage<DispatchingRun> {
  const { variable, condition, scorers, offsetRules, indexes } = search;
  const operands = search.operands.map(compileExpression);
  const fragments = indexes.map(statisticsFragment);

  function requestFor(row: Row, searched: Searched, run: DispatchingRun): Request {
    const values: Value[] = [];
    const operandAt = (place: number): Value => {
      if (values[place] === undefined) values[place] = operands[place]?.(row, run) ?? null;
      return values[place];
    };
    const builder = new QueryBuilder(searched, run, operandAt);
    return {
      query: builder.query(condition),
      scorers: scorers.map((scorer) => builder.scorer(scorer)),
      offsetRules: offsetRules.map((rules) => readOffsetRules(operandAt(rules))),
    };
  }

  function* addStatistics(requests: readonly Request[], run: DispatchingRun): Work {
    const rows = requests.map(({ query, scorers }) => [null, { query, scorers } as unknown as Value, null]);
    const shares = indexes.flatMap(({ collection }, place) =>
      dealOut(fragments[place] as PreparedFragment, run.collection(collection.id), rows, undefined),
    );
    // The statistics of the only shard are its own.
    if (shares.length <= 1) return;
    const streams = yield* run.dispatch(shares, { operator: search.id, firstRows: rows.length });
    try {
      for (const stream of streams) {
        for (let some = yield* stream.next(); some !== undefined; some = yield* stream.next()) {
          for (const [place, own] of some as unknown as [number, SearchStatistics][]) {
            const request = requests[place] as Request;
            request.statistics = request.statistics ? mergeStatistics([request.statistics, own]) : own;
            if (run.isDue()) yield run.pause();
          }
        }
      }
    } finally {
      for (const stream of streams) stream.close();
    }
  }

  return function* (input, { run }) {
    const searched = searchedBy(search, run);
    for (const batch of input) {
      if (!isWait(batch)) {
        const asking: Request[] = [];
        for (const row of batch) {
          const request = requestFor(row, searched, run);
          row[variable] = request as unknown as Value;
          if (needsStatistics(request.query, request.scorers)) asking.push(request);
          if (run.isDue()) yield run.pause();
        }
        yield* addStatistics(asking, run);
      }
      yield batch;
    }
  };
}

function searchedBy({ type, indexes }: OperatorOf<"prepareSearch">, run: DispatchingRun): Searched {
  const records = indexes.map(({ collection }) => run.collection(collection.id));
  const definitions = records.map(
    (record, place) => record.indexes?.find(({ id }) => id === indexes[place]?.index)?.search as SearchDefinition,
  );
  return { type, definitions, databaseName: run.plan.databases.get(records[0]?.database ?? 0)?.name ?? "" };
}

function statisticsFragment(index: SearchedIndex): PreparedFragment {
  // No node of the plan has this id, so it shows in no profile by itself.
  const operator = { kind: "searchStatistics", id: 0, variable: STATISTICS, request: REQUEST, ...index } as const;
  const body = { scope: SCOPE, operators: [operator] };
  return new PreparedFragment({ body, inputs: [{ variable: REQUEST }], outputs: [{ variable: STATISTICS }], width: 3 });
}

// On a shard

export function shardSearchStage(operator: OperatorOf<"searchStatistics" | "highlight">): Stage<ShardRun> {
  function* rowsFor(batch: readonly Row[], { run, group }: Frame<ShardRun>): Produced {
    const search = new ShardSearch(run.source(operator, group), operator.index, run.memory);
    for (const row of batch) {
      const request = requestIn(row, operator.request, operator.collection);
      if (operator.kind === "searchStatistics") {
        row[operator.variable] = (yield* search.statistics(request.query, request.scorers)) as unknown as Value;
      } else {
        const highlights = yield* search.highlights(request, row[operator.document] as ValueObject);
        row[operator.variable] = offsetInfo(request.offsetRules[operator.rules] ?? [], highlights);
      }
      yield row;
    }
  }
  return (input, frame) => eachBatch(input, frame.run, (batch) => rowsFor(batch, frame));
}

/** It leaves each match's scores in the outer row, of which the scan then makes a copy with the document. */
export function compileSearch(lookup: SearchLookup, collection: CollectionRef): CompiledLookup {
  const { index, scores, best } = lookup;
  const bestOf = best && compileBest(best);
  const searches = new WeakMap<object, ShardSearch>();
  function* find<T>(row: Row, reader: ShardReader<T>): Found<T> {
    const search = searches.get(reader) ?? new ShardSearch(reader.source, index.id, reader.run.memory);
    searches.set(reader, search);
    const request = requestIn(row, lookup.request, collection);
    for (const match of bestOf?.(search, request, reader) ?? search.matches(request)) {
      for (let place = 0; match !== undefined && place < scores.length; place++)
        row[scores[place] as number] = match.scores[place] ?? 0;
      yield match && reader.fromEntry(match, lookup);
    }
  }
  return { mayRepeat: false, mayMiss: () => false, find };
}

function requestIn(row: Row, variable: Variable, collection: CollectionRef): Request {
  const request = row[variable] as unknown as Request;
  const query = withKeysForIds(request.query, collection.name);
  return query === request.query ? request : { ...request, query };
}

function compileBest(best: BestMatches) {
  const windowOf = compileWindow(best);
  return function* (search: ShardSearch, request: Request, { run }: ShardReader<unknown>): Found<Match> {
    const { end } = windowOf(run);
    if (!Number.isFinite(end)) return yield* search.matches(request);
    // One more shows whether the last that is wanted ties with others, among which further keys would have to choose.
    const found = end === 0 ? [] : yield* search.best(request, best.keepsTies ? end + 1 : end);
    const least = found[end - 1]?.scores[0] ?? 0;
    let given = 0;
    for (const match of found[end]?.scores[0] === least ? search.matches(request) : found.slice(0, end)) {
      const isGiven = match !== undefined && (match.scores[0] as number) >= least;
      if (isGiven) given++;
      yield isGiven ? match : undefined;
    }
    // The rows that it has given are counted on their way to the limit.
    if (!best.isCounted || found.length < end) return;
    const count = yield* search.count(request);
    run.statistics.fullCount += count - given;
  };
}
