/** From the bytes of a file to documents, whatever its format. */
import { CommandFailed } from "../../client/connection.ts";
import { EXPORTED_DIALECT, looksExported } from "../exported-csv.ts";
import { decode } from "../input/decode.ts";
import { LINE_BREAK, type Row } from "../input/lines.ts";
import { peek, Source } from "../input/source.ts";
import { excerpt, type Reporter } from "../report.ts";
import { jsonRows } from "./json-rows.ts";
import { detectLayout, type LayoutHints } from "./layout.ts";
import { recordsOf } from "./records.ts";
import { Table, type TableRules } from "./table.ts";

export interface ReadingRules
  extends TableRules,
    Pick<LayoutHints, "separator" | "quote" | "backslashEscapes" | "decimalMark"> {
  readonly type: "auto" | "json" | "jsonl" | "csv" | "tsv";
  readonly encoding?: string;
  readonly skippedLines?: number;
  readonly headersFile?: string;
  readonly isExported?: boolean;
}

const STARTS_LIKE_JSON = /^\s*(\{\s*["}]|\[\s*[{[\]])/;
/** How Excel is told the separator. It may itself have saved the line in quotes, or with empty cells after it. */
const SEPARATOR_LINE = /^"?sep=([^\r\n])"?\1*(?:[\r\n]|$)/i;

/** A chunk's worth at a time. */
export async function* rowsOf(source: Source, rules: ReadingRules, reporter: Reporter): AsyncGenerator<Row[]> {
  const { first: head = "", all } = await peek(decode(source.chunks(), rules.encoding));
  if (head.slice(0, 100).split(LINE_BREAK, 1)[0]?.includes("\0")) {
    throw new CommandFailed(
      `this is not text, or it needs --encoding, such as utf-16le: it starts with ${excerpt(head)}`,
    );
  }
  if (!isJson(source.name, head, rules)) return yield* tableRows(all, rules, reporter);
  const { separator, quote, decimalMark, skippedLines, headersFile, translations, datatypes, merges } = rules;
  const tableFlags = {
    separator,
    quote,
    "decimal-separator": decimalMark,
    "skip-lines": skippedLines,
    "headers-file": headersFile,
    "as-exported": rules.isExported,
    translate: translations[0],
    datatype: datatypes[0],
    "merge-attributes": merges[0],
  };
  const [misplaced] = Object.entries(tableFlags).find(([, value]) => value) ?? [];
  if (misplaced !== undefined) throw new CommandFailed(`--${misplaced} is for CSV and TSV, but the input is JSON`);
  yield* jsonRows(head, all, rules.removed);
}

function isJson(name: string, head: string, { type }: ReadingRules): boolean {
  if (type === "json" || type === "jsonl") return true;
  const looksSo = STARTS_LIKE_JSON.test(head);
  if (type !== "auto") {
    if (looksSo) throw new CommandFailed(`${name} looks like JSON, but --type says ${type}`);
    return false;
  }
  if (/^\s*<(\?xml|!doctype|html)/i.test(head))
    throw new CommandFailed(`${name} is XML or HTML, which cannot be imported`);
  return looksSo || /^\s*\{/.test(head) || /\.(jsonl?|ndjson)(\.gz)?$/i.test(name);
}

async function* tableRows(
  text: AsyncGenerator<string>,
  rules: ReadingRules,
  reporter: Reporter,
): AsyncGenerator<Row[]> {
  const { headersFile, skippedLines = 0 } = rules;
  const { first: start = "", all } = await peek(withoutLines(text, skippedLines));
  const declared = SEPARATOR_LINE.exec(start)?.[1];
  const { first: head = "", all: body } = await peek(withoutLines(all, declared === undefined ? 0 : 1));
  const linesBefore = skippedLines + (declared === undefined ? 0 : 1);

  const headings = headersFile === undefined ? "" : `${await readHeadings(headersFile, rules)}\n`;
  const isStrictTsv = rules.type === "tsv" && rules.quote === undefined;
  const hints: LayoutHints = {
    ...rules,
    separator: rules.separator ?? declared ?? (rules.type === "tsv" ? "\t" : undefined),
    quote: isStrictTsv ? "" : rules.quote,
    startsWithHeader: headersFile !== undefined || rules.skippedLines !== undefined,
    isKnownTable: rules.type !== "auto",
    isExported: rules.isExported ?? (isPlainCsv(rules) && declared === undefined && looksExported(head)),
    linesBefore: linesBefore - Number(headersFile !== undefined),
  };
  if (isStrictTsv && /(^|\t)"[^\t]*"(\t|$)/m.test(head)) {
    reporter.note(`under --type tsv, quotes are part of a cell's text; if they only enclose it, pass --quote '"'`);
  }
  const layout = detectLayout(headings + head, hints, reporter);
  if (layout === undefined) return yield* requireBlank(body, linesBefore);

  // The parser starts at the header, or it would take the width of a title for that of the table.
  const titleLines = headersFile === undefined ? layout.header.line - 1 : 0;
  const table = new Table(layout, rules, reporter);
  const headerLine = headersFile === undefined ? linesBefore + layout.header.line : undefined;
  for await (const records of recordsOf(withoutLines(body, titleLines), layout.dialect, linesBefore + titleLines + 1)) {
    yield records.flatMap((record) => (record.line === headerLine ? [] : (table.toRow(record) ?? [])));
  }
  table.finish();
}

/** Whether no flag says that the file is written otherwise than an export is. */
function isPlainCsv({ type, separator = ",", quote = '"', decimalMark = ".", ...rules }: ReadingRules): boolean {
  const isDialect = separator === EXPORTED_DIALECT.separator && quote === EXPORTED_DIALECT.quote;
  return isDialect && type !== "tsv" && decimalMark === "." && !rules.backslashEscapes && !rules.headersFile;
}

async function readHeadings(path: string, { encoding }: ReadingRules): Promise<string> {
  const { first = "" } = await peek(decode(new Source(path).chunks(), encoding));
  const lines = first.split(LINE_BREAK).filter((line) => line.trim() !== "");
  if (lines.length !== 1)
    throw new CommandFailed(`--headers-file: ${path} must have one line, and has ${lines.length}`);
  return lines.join("");
}

/** Without a header there are no rows, which is right only if there is no text either. */
async function* requireBlank(chunks: AsyncIterable<string>, linesBefore: number): AsyncGenerator<Row[]> {
  for await (const chunk of chunks) {
    if (/[^\s,;|]/.test(chunk)) {
      throw new CommandFailed(
        `no header was found after line ${linesBefore}: is a quote left open? (--quote, --skip-lines)`,
      );
    }
    yield [];
  }
}

/** If there is text after those lines, the first chunk has a chunk's worth of it. */
async function* withoutLines(chunks: AsyncGenerator<string>, count: number): AsyncGenerator<string> {
  if (count === 0) return yield* chunks;
  const breaks = new RegExp(LINE_BREAK, "g");
  let [left, rest] = [count, ""];
  for await (const chunk of chunks) {
    if (left === 0) {
      yield rest + chunk;
      rest = "";
      continue;
    }
    breaks.lastIndex = 0;
    while (left > 0 && breaks.test(chunk)) left--;
    if (left === 0) rest = chunk.slice(breaks.lastIndex);
  }
  yield rest;
}
