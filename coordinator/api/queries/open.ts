/** Takes a statement to its first batch, for every route that runs AQL. */
import { ownerOf } from "../../auth/transaction-access.ts";
import { type Batch, Cursor, type CursorTerms } from "../../cursors/cursor.ts";
import { shouldPlanAgain, shouldReadAgain } from "../../http/overtaken.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { described } from "./explain.ts";
import { queryRequestOf, type Statement } from "./options.ts";
import { Stopwatch, summaryOf } from "./summary.ts";

export interface Opened {
  readonly cursor: Cursor;
  readonly batch: Batch;
}

export async function openCursor(request: ApiRequest, statement: Statement, terms: CursorTerms): Promise<Opened> {
  const { cluster, cursors, tracker, runtime } = request.api;
  const stopwatch = new Stopwatch(runtime.clock);
  const query = queryRequestOf(request, statement);
  const { revision } = cluster.plan;
  stopwatch.lap("initializing");
  const preparing = cluster.queries.prepare(query, undefined, () => stopwatch.lap("parsing"));
  const prepared = preparing instanceof Promise ? await preparing : preparing;
  // Describing it can fail, which must not happen once it has written.
  const plan = statement.options.profiles ? described(cluster, prepared, statement.parameters) : undefined;
  // Until it has a cursor, a lockout cannot find it.
  if (prepared !== preparing && request.refreshCaller()) return openCursor(request, statement, terms);
  const asked = { fullCount: statement.options.fullCount ?? false, phases: Boolean(statement.profileLevel), plan };

  stopwatch.lap("planning");
  const execution = cluster.queries.start(query, prepared);
  const cursor = new Cursor({
    id: cluster.ids.newId(),
    ...ownerOf(request.caller),
    database: query.database,
    action: request.action?.id,
    execution,
    terms,
    onEnded(ended, error) {
      stopwatch.lap("executing");
      tracker.ended(ended, error);
    },
    summarize: (resultCount) => summaryOf(execution, resultCount, stopwatch.timing, asked),
  });
  tracker.began(cursor, statement.text);
  try {
    return { cursor, batch: await cursors.open(cursor, query.transaction !== undefined, request.cancelled) };
  } catch (error) {
    const isPlainRead = !cursor.writes && query.transaction === undefined;
    // A statement that fails takes back its writes, but for those of intermediate commits.
    const isUndone = execution.report.statistics.intermediateCommits === 0;
    const isOvertaken =
      (isPlainRead && (await shouldReadAgain(request, error, revision))) ||
      (isUndone && (await shouldPlanAgain(request, error, revision)));
    if (!isOvertaken) throw error;
    request.refreshCaller();
    return openCursor(request, statement, terms);
  }
}

export function batchReply({ cursor, batch }: Opened, status: number): Reply {
  const { id, results, hasMore, count, summary } = batch;
  let body = `{"result":${results},"hasMore":${hasMore}`;
  // The manual shows an id in a last batch that is kept for a retry, but ArangoDB gives none, and drivers test for that.
  if (hasMore) body += `,"id":"${cursor.parts.id}","nextBatchId":"${id + 1}"`;
  if (count !== undefined) body += `,"count":${count}`;
  if (summary !== undefined) body += `,"extra":${summary}`;
  return { status, body: `${body},"cached":false,"error":false,"code":${status}}` };
}
