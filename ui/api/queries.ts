/** Runs AQL, and fetches the start of its result. */
import type { Value, ValueObject } from "../../common/values/value.ts";
import { bodyOf, type Database, path } from "./client.ts";

export interface Statement {
  readonly query: string;
  readonly bindVars: ValueObject;
}

export interface Warning {
  readonly code: number;
  readonly message: string;
}

export interface Outcome<Row = Value> {
  readonly result: Row[];
  /** Of the whole result, which may be more than was fetched. */
  readonly count: number;
  readonly extra: {
    readonly warnings: readonly Warning[];
    readonly stats: Readonly<Record<"executionTime" | "writesExecuted" | "scannedFull" | "scannedIndex", number>>;
  };
}

type Batch<Row> = Outcome<Row> & { readonly id?: string; readonly hasMore: boolean };

const FIRST_POLL_MS = 10;
const LAST_POLL_MS = 500;

export async function rowsOf<Row>(db: Database, statement: Statement, maxRows = 1000): Promise<Row[]> {
  const first = await db.send<Batch<Row>>("POST", "/_api/cursor", cursorFor(statement, maxRows));
  return (await readOn(db, first, maxRows)).result;
}

/** Runs it as a job, because a job can be cancelled by its id. After `stop`, this throws the server's refusal. */
export async function runStoppable(
  db: Database,
  statement: Statement,
  maxRows: number,
  stop: AbortSignal,
): Promise<Outcome> {
  const started = await db.request("POST", "/_api/cursor", cursorFor(statement, maxRows), {
    "x-arango-async": "store",
  });
  const job = path`/_api/job/${started.headers.get("x-arango-async-id") ?? ""}`;
  for (let delayMs = FIRST_POLL_MS; ; delayMs = Math.min(1.5 * delayMs, LAST_POLL_MS)) {
    // The job may have ended meanwhile. Its reply then tells what became of the query.
    if (stop.aborted) await db.request("PUT", `${job}/cancel`).catch(() => undefined);
    const reply = await db.request("PUT", job);
    if (reply.status !== 204) return readOn(db, await bodyOf<Batch<Value>>(reply), maxRows);
    await new Promise((resolve) => setTimeout(resolve, delayMs));
  }
}

/** Not a streaming cursor: closing one early would undo its writes. */
function cursorFor(statement: Statement, batchSize: number) {
  return { ...statement, batchSize, count: true };
}

/** A batch of large rows may be shorter than was asked. */
async function readOn<Row>(db: Database, first: Batch<Row>, maxRows: number): Promise<Outcome<Row>> {
  const cursor = path`/_api/cursor/${first.id ?? ""}`;
  let { result, hasMore } = first;
  while (hasMore && result.length < maxRows) {
    const next = await db.send<Batch<Row>>("POST", cursor);
    result = result.concat(next.result);
    hasMore = next.hasMore;
  }
  // If this fails, the cursor expires by itself.
  if (hasMore) await db.request("DELETE", cursor).catch(() => undefined);
  return { ...first, result: result.slice(0, maxRows) };
}
