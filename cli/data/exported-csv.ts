/**
 * The CSV that `export` writes, and `import` reads back as it was.
 *
 *     "_key","phone","tags","age","note"
 *     "'-abc","'+49 30","[""a"",""b""]",-5,"''=quoted"
 *
 * Text is in quotes, and so is the JSON of an array or an object. Text that a spreadsheet would evaluate, or that could
 * be taken for such JSON, is guarded by an apostrophe. So is text that already looks guarded, which is what lets an
 * import take exactly one apostrophe off again.
 *
 * A missing attribute is an empty cell. A row of only those would look like the blank rows that people leave in their
 * files, which an import skips. So its first cell is a bare `{}`, which is how no value is written.
 *
 * In other people's files an apostrophe is a character like any other. So an import undoes guards only in a file that
 * is written in this very way, as far as its start shows.
 */
import { ArangoError } from "../../common/errors.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import { type Cell, type Dialect, sampleRecords, type TableRecord } from "./import/records.ts";

export const EXPORTED_DIALECT: Dialect = { separator: ",", quote: '"', backslashEscapes: false };

/** A spreadsheet evaluates a cell that starts so, quoted or not. Some trim it first, and some read full-width signs. */
const FORMULA = /^([\t\r\n]|[\s\p{Cc}]*[-=+@－＝＋＠])/u;
const BARE_VALUE = /^(null|true|false|-?(0|[1-9]\d*)(\.\d+)?(e[+-]\d+)?)$/;
const NO_ATTRIBUTES = "{}";
const SAMPLE_RECORDS = 200;

export function exportedLine(values: readonly (Value | undefined)[], guards: boolean): string {
  const isBlank = values.every((value) => value === undefined);
  return `${isBlank && guards ? NO_ATTRIBUTES : ""}${values.map((value) => exportedCell(value, guards)).join(",")}\n`;
}

/** Whether the cells stand for a document that has none of the exported attributes. */
export function hasNoAttributes(cells: readonly Cell[]): boolean {
  return cells.every(({ text, isQuoted }, index) => !isQuoted && text === (index === 0 ? NO_ATTRIBUTES : ""));
}

function exportedCell(value: Value | undefined, guards: boolean): string {
  if (value === undefined) return "";
  if (typeof value === "string") return quoted(guards && needsGuard(value) ? `'${value}` : value);
  return typeof value === "object" && value !== null ? quoted(stringifyJson(value)) : stringifyJson(value);
}

export function isGuarded({ text, isQuoted }: Cell): boolean {
  return isQuoted && text.startsWith("'") && needsGuard(text);
}

export function unguarded(cell: Cell): Cell {
  return isGuarded(cell) ? { ...cell, text: cell.text.slice(1) } : cell;
}

/** Whether the cell's text is the JSON of its value, which is then no string. */
export function holdsJson({ text, isQuoted }: Cell): boolean {
  return isQuoted ? isNestedJson(text) : BARE_VALUE.test(text);
}

/** Whether an export would write the records at the start of a file byte for byte as they are there. */
export function looksExported(head: string): boolean {
  const records = sampleRecords(head, EXPORTED_DIALECT, SAMPLE_RECORDS);
  // The head may end within its last record.
  if (records.length > 1 && !head.endsWith("\n")) records.pop();
  const names = records[0]?.cells ?? [];
  const isWritable = (cell: Cell): boolean =>
    cell.isQuoted ? !FORMULA.test(cell.text) : cell.text === "" || holdsJson(cell);
  const fits = ({ cells }: TableRecord): boolean =>
    cells.length === names.length && (cells.every(isWritable) || hasNoAttributes(cells));
  const lineOf = ({ cells }: TableRecord): string =>
    `${cells.map(({ text, isQuoted }) => (isQuoted ? quoted(text) : text)).join(",")}\n`;
  const hasNames = names.length > 0 && names.every(({ text, isQuoted }) => isQuoted && text !== "");
  return hasNames && records.every(fits) && head.startsWith(records.map(lineOf).join(""));
}

function needsGuard(text: string): boolean {
  const rest = text.replace(/^'+/, "");
  return FORMULA.test(rest) || isNestedJson(rest);
}

/** Only as we spell it, so `[1, 2]` is text. */
function isNestedJson(text: string): boolean {
  if (!/^[[{]/.test(text) || !/[\]}]$/.test(text)) return false;
  try {
    return stringifyJson(parseJson(text)) === text;
  } catch (error) {
    if (error instanceof ArangoError) return false;
    throw error;
  }
}

function quoted(text: string): string {
  return `"${text.replaceAll('"', '""')}"`;
}
