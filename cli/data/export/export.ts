/** Writes collections, or the results of a query. Each file is one streaming cursor, and so one snapshot. */
import { rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { formatBytes } from "../../../common/limits.ts";
import { CommandFailed } from "../../client/connection.ts";
import { type Database, pathOf } from "../../client/database.ts";
import { counted } from "../../cluster/format.ts";
import type { ExportOptions } from "../../commands/export.ts";
import { claimDirectory, writeOutput } from "../output.ts";
import type { Reporter } from "../report.ts";
import type { ToolContext } from "../tool.ts";
import { type Query, readCustomQuery } from "./custom-query.ts";
import { csvFormat, type Format, formatted, JSON_ARRAY, JSON_LINES } from "./formats.ts";

interface Job extends Query {
  readonly name: string;
  /** How many results to expect. */
  readonly count?: number;
}

export async function exportData({ database, report }: ToolContext, options: ExportOptions): Promise<void> {
  const format = formatFor(options);
  const jobs = await jobsFor(database, options);
  await claimDirectory(options.directory, options.overwrites);
  const expected = jobs.reduce((sum, { count = 0 }) => sum + count, 0);
  let [documents, bytes] = [0, 0];
  for (const job of jobs) {
    const file = `${job.name}.${options.type}${options.compresses ? ".gz" : ""}`;
    const texts = formatted(batchesOf(database, job, options, report), format, (results) => {
      documents += results;
      report.progress(expected > 0 ? documents / expected : undefined, `${file}: ${counted(documents, "document")}`);
    });
    // A file gets its name only once it is whole.
    const partial = join(options.directory, `.partial-${file}`);
    try {
      bytes += await writeOutput(partial, texts);
      await rename(partial, join(options.directory, file));
    } finally {
      await rm(partial, { force: true });
    }
  }
  const files = `${counted(jobs.length, "file")} in ${options.directory}`;
  report.summary(`Exported ${counted(documents, "document")} to ${files} (${formatBytes(bytes)}).`);
}

function formatFor({ type, fields, escapesFormulas }: ExportOptions): Format {
  if (type === "csv") {
    if (fields === undefined) throw new CommandFailed("--type csv needs --fields, such as --fields _key,name");
    return csvFormat(fields, escapesFormulas);
  }
  if (fields !== undefined)
    throw new CommandFailed("--fields is for --type csv; a --custom-query can choose attributes");
  return type === "json" ? JSON_ARRAY : JSON_LINES;
}

async function jobsFor(database: Database, options: ExportOptions): Promise<Job[]> {
  const custom = await readCustomQuery(options);
  if ((custom === undefined) === (options.collections.length === 0)) {
    throw new CommandFailed("give either --collection or --custom-query");
  }
  if (custom !== undefined) return [{ ...custom, name: "query" }];
  const jobs: Job[] = [];
  for (const wanted of new Set(options.collections)) {
    const path = pathOf("/_api/collection", wanted, "count");
    const { name, count } = await database.request<{ name: string; count: number }>("GET", path);
    jobs.push({ name, count, query: "FOR d IN @@collection RETURN d", bindVars: { "@collection": name } });
  }
  return jobs;
}

async function* batchesOf(
  database: Database,
  { query, bindVars }: Query,
  { batchSize, maxRuntime }: ExportOptions,
  reporter: Reporter,
): AsyncGenerator<string> {
  const body = { query, bindVars, batchSize, options: { stream: true, maxRuntime } };
  let batch = await database.cursorBatch("/_api/cursor", body);
  const cursor = pathOf("/_api/cursor", batch.id ?? "");
  try {
    for (; batch.hasMore; batch = await database.cursorBatch(cursor)) yield batch.results;
    yield batch.results;
    for (const { message } of batch.extra?.warnings ?? []) reporter.note(`the query warns: ${message}`);
  } finally {
    // If this fails too, the cursor expires.
    if (batch.hasMore) await database.exchange("DELETE", cursor).catch(() => {});
  }
}
