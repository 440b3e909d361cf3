/** Takes a statement to its first batch, for every route that runs AQL. */
import { userNameOf } from "../../auth/transaction-access.ts";
import { type Batch, Cursor, type CursorTerms } from "../../cursors/cursor.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { queryRequestOf, type Statement } from "./options.ts";
import { phasesOf, statsOf, type Timing } from "./summary.ts";

export interface Opened {
  readonly cursor: Cursor;
  readonly batch: Batch;
}

export async function openCursor(request: ApiRequest, statement: Statement, terms: CursorTerms): Promise<Opened> {
  const { cluster, cursors, tracker, runtime } = request.api;
  const query = queryRequestOf(request, statement);
  const beganAtMs = runtime.clock.monotonicMs();
  const execution = cluster.queries.start(query);
  const preparedAtMs = runtime.clock.monotonicMs();
  const timing: Timing = { preparingMs: preparedAtMs - beganAtMs, executingMs: 0 };
  const cursor = new Cursor({
    id: cluster.homes.newId(),
    user: userNameOf(request.caller),
    database: query.database,
    execution,
    terms,
    onEnded(ended, error) {
      timing.executingMs = runtime.clock.monotonicMs() - preparedAtMs;
      tracker.ended(ended, error);
    },
    summarize() {
      const { report } = execution;
      const stats = statsOf(report, timing);
      if (statement.options.fullCount) stats.fullCount = report.statistics.fullCount;
      const profile = statement.profileLevel ? phasesOf(timing) : undefined;
      return JSON.stringify({ warnings: report.warnings, stats, profile });
    },
  });
  tracker.began(cursor, statement.text);
  return { cursor, batch: await cursors.open(cursor, query.transaction !== undefined) };
}

export function batchReply({ cursor, batch }: Opened, status: number): Reply {
  const { id, results, hasMore, count, summary } = batch;
  let body = `{"result":${results},"hasMore":${hasMore}`;
  if (!cursor.isSpent) body += `,"id":"${cursor.parts.id}"`;
  if (hasMore) body += `,"nextBatchId":"${id + 1}"`;
  if (count !== undefined) body += `,"count":${count}`;
  if (summary !== undefined) body += `,"extra":${summary}`;
  return { status, body: `${body},"cached":false,"error":false,"code":${status}}` };
}
