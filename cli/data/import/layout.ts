/**
 * Works out from the start of a table how it is written: its separator, its header and its decimal mark.
 *
 * A guess that departs from plain CSV is told to the user. Where two readings are equally good, we stop and name the
 * flag that settles it, before anything is imported. A row is skipped as a title only if the table below it shows that
 * its own first row is the header.
 */
import { CommandFailed } from "../../client/connection.ts";
import { counted } from "../../cluster/format.ts";
import { EXPORTED_DIALECT } from "../exported-csv.ts";
import { LINE_BREAK } from "../input/lines.ts";
import { excerpt, type Reporter } from "../report.ts";
import { AMBIGUOUS, type DecimalMark, LOOKS_NUMERIC, markShownBy, readNumber } from "./numbers.ts";
import { type Cell, type Dialect, isFilled, sampleRecords, type TableRecord } from "./records.ts";

const SEPARATORS = ["\t", ",", ";", "|"];
const SAMPLE_RECORDS = 200;
const MAX_TITLE_RECORDS = 20;
const YEAR = /^(19|20)\d\d$/;

/** What the user has said. The rest is detected. */
export interface LayoutHints {
  readonly separator?: string;
  readonly quote?: string;
  readonly backslashEscapes: boolean;
  readonly decimalMark?: DecimalMark;
  /** The first record is the header, whatever it looks like. */
  readonly startsWithHeader: boolean;
  /** The user has called it CSV or TSV, whose first row is a header even if its names are numbers. */
  readonly isKnownTable: boolean;
  /** Its cells are as `export` writes them. */
  readonly isExported: boolean;
  /** Whether any cell can become a number. */
  readonly converts: boolean;
  /** The lines of the file that come before the text. */
  readonly linesBefore: number;
}

export interface Layout {
  readonly dialect: Dialect;
  readonly header: TableRecord;
  readonly decimalMark: DecimalMark | undefined;
  readonly isExported: boolean;
}

interface Reading {
  readonly dialect: Dialect;
  readonly titles: readonly TableRecord[];
  readonly header: TableRecord;
  readonly rows: readonly TableRecord[];
}

/** Nothing if the text has no header. */
export function detectLayout(head: string, hints: LayoutHints, reporter: Reporter): Layout | undefined {
  const { isExported } = hints;
  if (isExported) {
    const { separator = EXPORTED_DIALECT.separator } = hints;
    const reading = read(head, separator, { ...hints, startsWithHeader: true });
    return reading && { dialect: reading.dialect, header: reading.header, decimalMark: hints.decimalMark, isExported };
  }
  const sample = head.split(LINE_BREAK, 5 * SAMPLE_RECORDS).join("\n");
  const reading = bestReading(sample, hints);
  if (reading === undefined) return undefined;
  const { dialect, header, titles } = reading;
  if (titles.length > 0) checkAreTitles(reading, hints);
  if (!hints.startsWithHeader) checkIsHeader(reading, hints, reporter);
  const [only, second] = header.cells;
  if (second === undefined && only?.isQuoted === false && SEPARATORS.some((each) => only.text.includes(each))) {
    const found = `${excerpt(dialect.separator)} does not divide the header ${excerpt(only.text)}`;
    reporter.note(`${found}, so it is read as one column (--separator, --type)`);
  }
  if (titles.length > 0) {
    const title = excerpt(titles[0]?.cells.find(isFilled)?.text ?? "");
    const skipped = `${counted(titles.length, "row")} above it, starting with ${title}`;
    reporter.note(`line ${hints.linesBefore + header.line} is taken for the header; skipped ${skipped} (--skip-lines)`);
  }
  return { dialect, header, decimalMark: hints.decimalMark ?? detectDecimalMark(reading, hints, reporter), isExported };
}

function bestReading(sample: string, hints: LayoutHints): Reading | undefined {
  const separators = hints.separator === undefined ? SEPARATORS : [hints.separator];
  const readings = separators.flatMap((separator) => read(sample, separator, hints) ?? []);
  // The lines within one quoted cell can look like a longer table, under a title.
  const flawless = readings.filter((each) => each.titles.length === 0 && scoreOf(each) > each.rows.length);
  const [best, second] = (flawless.length > 0 ? flawless : readings).toSorted((a, b) => scoreOf(b) - scoreOf(a));
  if (best === undefined) return undefined;
  if (scoreOf(best) === 0) return read(sample, hints.separator ?? ",", { ...hints, startsWithHeader: true });
  // Nobody puts a tab in every row by chance.
  if (second === undefined || scoreOf(second) < scoreOf(best) || best.dialect.separator === "\t") return best;
  const both = [best, second].map(({ dialect }) => excerpt(dialect.separator)).join(" or ");
  throw new CommandFailed(`the separator could be ${both}: say which with --separator`);
}

function read(sample: string, separator: string, hints: LayoutHints): Reading | undefined {
  const dialect = { separator, quote: hints.quote ?? '"', backslashEscapes: hints.backslashEscapes };
  const records = sampleRecords(sample, dialect, SAMPLE_RECORDS);
  // Spreadsheets quote cells between tabs, whereas in true TSV a quote is a character like any other.
  if (separator === "\t" && hints.quote === undefined && records.some(({ isMalformed }) => isMalformed)) {
    return read(sample, separator, { ...hints, quote: "" });
  }
  const filled = records.filter((record) => filledCells(record) > 0);
  const header = (hints.startsWithHeader ? undefined : findHeader(records.slice(0, MAX_TITLE_RECORDS))) ?? filled[0];
  if (header === undefined) return undefined;
  const at = filled.indexOf(header);
  return { dialect, titles: filled.slice(0, at), header, rows: filled.slice(at + 1) };
}

/** The first row with several cells; unless a row of names that is wider than all before it shows those to be a title. */
function findHeader(records: readonly TableRecord[]): TableRecord | undefined {
  let header: TableRecord | undefined;
  let widest = 1;
  for (const [index, record] of records.entries()) {
    const before = records[index - 1];
    const width = filledCells(record);
    const standsApart = before !== undefined && filledCells(before) === 0;
    const outgrows = header !== undefined && width > header.cells.length + 1 && fitsNext(record, records[index + 1]);
    if (width > widest && (header === undefined || ((standsApart || outgrows) && !hasNumbers(record)))) header = record;
    widest = Math.max(widest, width);
  }
  return header;
}

/** The rows that agree on the number of cells, the header among them; or 0 if this is no table of several columns. */
function scoreOf({ titles, header, rows }: Reading): number {
  const fitting = rows.filter((row) => !row.isMalformed && row.cells.length === header.cells.length).length;
  const isTable = header.cells.length > 1 && !header.isMalformed && (titles.length === 0 || fitting * 2 > rows.length);
  return isTable ? fitting + 1 : 0;
}

/**
 * `motto` above `Slow; steady` and `Bright; early` is as good a header as it is a title, and so is `,price` above
 * `tea,free`. Names above columns of numbers tell them apart, and so does the empty row of a sheet that has one.
 */
function checkAreTitles(reading: Reading, { linesBefore }: LayoutHints): void {
  const { titles, header } = reading;
  const [top, bottom] = [titles[0], titles.at(-1)] as [TableRecord, TableRecord];
  const standsApart = header.line > bottom.line + 1;
  const isPadded = titles.every(({ cells }) => cells.length === header.cells.length);
  const lacksFirstName = titles.some(({ cells }) => !isFilled(cells[0] as Cell));
  const showsHeader = namesColumnOfValues(reading) && strayNumberIn(header) === undefined;
  if (standsApart ? showsHeader || isPadded : showsHeader && !lacksFirstName) return;
  const [first, second] = [top, header].map(({ line }) => linesBefore + line) as [number, number];
  throw new CommandFailed(
    `line ${first}, ${excerpt(top.cells.find(isFilled)?.text ?? "")}, could be the header, or a title above a header ` +
      `on line ${second}: pass --skip-lines ${first - 1} or --skip-lines ${second - 1}`,
  );
}

function checkIsHeader(reading: Reading, { linesBefore, isKnownTable }: LayoutHints, reporter: Reporter): void {
  const { header, rows } = reading;
  const line = linesBefore + header.line;
  const number = strayNumberIn(header);
  if (number !== undefined && !(namesColumnOfValues(reading) && !isNumber(header.cells[0]?.text ?? ""))) {
    const doubt = `line ${line} should name the columns, but has the number ${number.text}`;
    const otherwise = "if there is none, name the columns with --headers-file";
    if (!isKnownTable)
      throw new CommandFailed(`${doubt}. If it is the header, pass --skip-lines ${line - 1}; ${otherwise}`);
    reporter.note(`${doubt}. It is taken for the header; ${otherwise}`);
  }
  const [first] = rows;
  if (first !== undefined && rows.every((row) => row.cells.slice(header.cells.length).some(isFilled))) {
    const widths = `${counted(header.cells.length, "cell")}, but the rows below it have ${first.cells.length}`;
    throw new CommandFailed(`line ${line} has ${widths}: check --separator, or skip a title with --skip-lines`);
  }
}

/** Between commas, no cell has a comma unless it is quoted, and so is text. */
function detectDecimalMark(
  { dialect, rows }: Reading,
  hints: LayoutHints,
  reporter: Reporter,
): DecimalMark | undefined {
  if (dialect.separator === "," || !hints.converts) return undefined;
  const cells = rows.flatMap(({ line, cells }) =>
    cells.flatMap(({ text, isQuoted }) => (isQuoted ? [] : { text, place: `line ${hints.linesBefore + line}` })),
  );
  const [point, comma] = [".", ","].map((mark) => cells.find(({ text }) => markShownBy(text) === mark));
  if (point !== undefined) return comma === undefined ? "." : undefined;
  if (comma !== undefined) {
    reporter.note(`${comma.place} has ${comma.text}, so the comma is taken for the decimal mark (--decimal-separator)`);
    return ",";
  }
  // Semicolons are what spreadsheets write where the comma is the decimal mark.
  const doubtful = dialect.separator === ";" ? cells.find(({ text }) => AMBIGUOUS.test(text)) : undefined;
  if (doubtful === undefined) return undefined;
  const advice = "pass --decimal-separator . or --decimal-separator ,";
  throw new CommandFailed(`${doubtful.place}: ${doubtful.text} could be a fraction or some thousands: ${advice}`);
}

/** Whether some column has a word in the header, and nothing but numbers or booleans below it. */
function namesColumnOfValues({ header, rows }: Reading): boolean {
  const isValue = ({ text }: Cell): boolean => LOOKS_NUMERIC.test(text) || /^(true|false)$/i.test(text);
  const fitting = rows.filter(({ cells }) => cells.length === header.cells.length);
  return header.cells.some((name, index) => {
    const below = fitting.map(({ cells }) => cells[index] as Cell).filter(isFilled);
    return isFilled(name) && !isValue(name) && below.length > 0 && below.every(isValue);
  });
}

/** Years make good names of columns. */
function strayNumberIn({ cells }: TableRecord): Cell | undefined {
  return cells.find(({ text, isQuoted }) => !isQuoted && isNumber(text) && !YEAR.test(text));
}

function filledCells({ cells }: TableRecord): number {
  return cells.filter(isFilled).length;
}

function fitsNext(record: TableRecord, next: TableRecord | undefined): boolean {
  return record.cells.length === next?.cells.length;
}

function hasNumbers({ cells }: TableRecord): boolean {
  return cells.some(({ text }) => isNumber(text));
}

function isNumber(text: string): boolean {
  return readNumber(text, undefined) !== undefined;
}
