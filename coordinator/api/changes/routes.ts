/** `/_api/changes`: the change feed, a page at a time or as a stream. */
import { Readable } from "node:stream";
import { refusal } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import type { Page, PageTerms } from "../../changes/feed.ts";
import type { Reply } from "../../http/reply.ts";
import type { ApiRequest } from "../../http/request.ts";
import { type Route, route } from "../../http/route.ts";
import { eventText } from "./describe.ts";
import { eventStream } from "./event-stream.ts";
import { currentSelection } from "./selection.ts";
import { readPast, scanPast, schemaAtTick } from "./starting-point.ts";
import { readPageBytes, readTick } from "./ticks.ts";

export const CHANGE_ROUTES: readonly Route[] = [
  // Long polls would otherwise be shed with the queries, and fill their few places.
  { ...route("GET", "/_api/changes", "database:read", changes), priority: "light" },
  route("GET", "/_api/changes/schema", "database:read", schemaAtTick),
  route("GET", "/_api/changes/documents/:collection", "collection:read", scanPast),
  route("PUT", "/_api/changes/documents/:collection", "collection:read", readPast),
];

const DEFAULT_LIMIT = 1000;
const MAX_WAIT_SECONDS = 300;
/** A page that grows past this, for one large transaction, is sent as it is read. */
const WHOLE_REPLY_BYTES = 16 * MiB;

async function changes(request: ApiRequest): Promise<Reply> {
  const { query, headers, database } = request;
  const limit = query.count("limit") ?? DEFAULT_LIMIT;
  const waitSeconds = query.number("wait") ?? 0;
  if (limit === 0) throw refusal("HTTP_BAD_PARAMETER", "the parameter 'limit' must be at least 1");
  if (request.transactionId !== undefined || (headers["x-arango-async"] ?? "false") !== "false") {
    throw refusal("HTTP_BAD_PARAMETER", "the change feed cannot be read in a transaction or as a job");
  }
  const from = readTick(query, "from");
  const asked = { database: database.id, from, limit, maxBytes: readPageBytes(query) };
  if (request.method === "GET" && headers.accept?.includes("text/event-stream")) return eventStream(request, asked);

  const texts = pageText(request, asked, 1000 * Math.min(waitSeconds, MAX_WAIT_SECONDS));
  let body = "";
  while (body.length < WHOLE_REPLY_BYTES) {
    const { done, value } = await texts.next();
    if (done) return { status: 200, body };
    body += value;
  }
  const rest = async function* (): AsyncGenerator<string> {
    yield body;
    yield* texts;
  };
  const relayed = Readable.from(rest(), { objectMode: false });
  return { status: 200, relayed, headers: { "content-type": "application/json; charset=utf-8" } };
}

async function* pageText(request: ApiRequest, asked: PageTerms, waitMs: number): AsyncGenerator<string> {
  const { api, plan } = request;
  const { feed } = api.cluster;
  const { clock } = api.runtime;
  const deadlineMs = clock.monotonicMs() + waitMs;
  let separator = "";
  yield `{"changes":[`;
  for (let { from } = asked; ; ) {
    const current = { ...asked, ...(await currentSelection(request)) };
    const page: Page = feed.page({ ...current, from });
    let next = await page.next();
    for (; !next.done; next = await page.next()) {
      if (next.value.length === 0) continue;
      yield `${separator}\n${next.value.map((event) => eventText(plan, event)).join(",\n")}`;
      separator = ",";
    }
    from = next.value;
    const leftMs = deadlineMs - clock.monotonicMs();
    const isOver = leftMs <= 0 || feed.isClosed || request.cancelled?.aborted;
    if (separator !== "" || isOver) return yield `\n],"lastTick":"${from}"}`;
    await feed.whenAfter(current, from, leftMs);
  }
}
