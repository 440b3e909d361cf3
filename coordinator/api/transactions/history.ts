/** The transactions that ended lately, on all coordinators, the latest first. */
import { refusal } from "../../../common/errors.ts";
import type { ValueObject } from "../../../common/values/value.ts";
import { isVisible } from "../../auth/transaction-access.ts";
import { gather } from "../../http/gather.ts";
import type { Query } from "../../http/query.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import type { StreamTransaction } from "../../transactions/stream-transaction.ts";
import { summaryOf } from "./describe.ts";

const DEFAULT_LIMIT = 100;

type Entry = ValueObject & { readonly endTime: string };

/** One coordinator's share: the entries that could be on the page, and the totals of all that match. */
interface Part {
  readonly latest: readonly Entry[];
  readonly count: number;
  readonly committed: number;
  readonly runTimeMs: number;
}

export function history(request: ApiRequest): Promise<Reply> {
  const { api, query } = request;
  const offset = query.count("offset") ?? 0;
  const end = offset + (query.count("limit") ?? DEFAULT_LIMIT);
  const matches = filterIn(query);
  const ended = api.cluster.transactions.ended().filter((stream) => isVisible(request, stream) && matches(stream));
  const own: Part = {
    latest: ended
      .toReversed()
      .slice(0, end)
      .map((stream) => entryOf(stream, request.database.name)),
    count: ended.length,
    committed: ended.filter(({ status }) => status === "committed").length,
    runTimeMs: ended.reduce((sum, { metrics }) => sum + metrics.runTimeMs, 0),
  };
  return gather(request, own, (parts) => merge(parts, offset, end));
}

function merge(parts: readonly Part[], offset: number, end: number): ValueObject {
  const total = (field: Exclude<keyof Part, "latest">): number => parts.reduce((sum, part) => sum + part[field], 0);
  const count = total("count");
  const entries = parts.flatMap(({ latest }) => latest);
  return {
    transactions: entries.sort((a, b) => Date.parse(b.endTime) - Date.parse(a.endTime)).slice(offset, end),
    totalCount: count,
    averageRunTime: count === 0 ? 0 : total("runTimeMs") / count / 1000,
    successRate: count === 0 ? 0 : total("committed") / count,
  };
}

function entryOf(stream: StreamTransaction, database: string): Entry {
  const { startedAtMs, runTimeMs } = stream.metrics;
  return {
    ...summaryOf(stream, database),
    status: stream.status === "running" ? "unknown" : stream.status,
    endTime: new Date(startedAtMs + runTimeMs).toISOString(),
  };
}

function filterIn(query: Query): (stream: StreamTransaction) => boolean {
  const includeAborted = query.flag("includeAborted", true);
  const shortest = query.number("minRunTime") ?? 0;
  const longest = query.number("maxRunTime") ?? Number.POSITIVE_INFINITY;
  const fromMs = dateIn(query, "startDate") ?? 0;
  const untilMs = dateIn(query, "endDate") ?? Number.POSITIVE_INFINITY;
  return ({ status, metrics: { startedAtMs, runTimeMs } }) =>
    (includeAborted || status !== "aborted") &&
    runTimeMs / 1000 >= shortest &&
    runTimeMs / 1000 <= longest &&
    startedAtMs >= fromMs &&
    Math.floor(startedAtMs + runTimeMs) <= untilMs;
}

function dateIn(query: Query, name: string): number | undefined {
  const text = query.string(name);
  if (text === undefined) return undefined;
  const timeMs = /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN;
  if (Number.isNaN(timeMs)) throw refusal("HTTP_BAD_PARAMETER", `the parameter '${name}' must be an ISO 8601 date`);
  return timeMs;
}
