/** One column of a table: turns its cells into JSON, and says once if they may not be what the user expects. */
import { holdsJson, isGuarded, unguarded } from "../exported-csv.ts";
import { excerpt, type Reporter } from "../report.ts";
import { KEY_ATTRIBUTES } from "./json-rows.ts";
import { type DecimalMark, LOOKS_LIKE_DATE_OR_ADDRESS, LOOKS_NUMERIC, readNumber } from "./numbers.ts";
import type { Cell } from "./records.ts";

export type Datatype = "null" | "boolean" | "number" | "string";

export interface ColumnRules {
  /** The attribute that it fills. */
  readonly name: string;
  readonly datatype: Datatype | undefined;
  readonly converts: boolean;
  readonly decimalMark: DecimalMark | undefined;
  readonly isExported: boolean;
}

/** A cell that cannot have the type that its column must have. */
export class BadCell extends Error {}

const BOOLEAN = /^(true|false)$/i;
const TRUE = /^(true|yes|1)$/i;
const FALSE = /^(false|no|0|null)$/i;

export class Column {
  readonly name: string;
  readonly #label: string;
  readonly #datatype: Datatype | undefined;
  readonly #decimalMark: DecimalMark | undefined;
  readonly #isExported: boolean;
  readonly #reporter: Reporter;
  #hasNumbers = false;
  #firstText: { readonly text: string; readonly line: number } | undefined;
  #hasWarned = false;

  constructor({ name, datatype, converts, decimalMark, isExported }: ColumnRules, reporter: Reporter) {
    this.name = name;
    this.#label = `${JSON.stringify(name)}:`;
    this.#datatype = datatype ?? (converts && !KEY_ATTRIBUTES.includes(name) ? undefined : "string");
    this.#decimalMark = decimalMark;
    this.#isExported = isExported;
    this.#reporter = reporter;
  }

  /** The attribute's name and value, as JSON. Nothing if the cell leaves it out. */
  member(cell: Cell, line: number): string | undefined {
    if (cell.text === "" && !cell.isQuoted) return undefined;
    const value = this.#isExported ? this.#exported(cell, line) : this.#foreign(cell, line);
    return value && this.#label + value;
  }

  #foreign(cell: Cell, line: number): string | undefined {
    if (!this.#hasWarned && isGuarded(cell)) {
      this.#warn(`has ${excerpt(cell.text)} on line ${line}, which keeps its apostrophe; --as-exported takes it off`);
    }
    return this.#datatype === undefined ? this.#detected(cell, line) : this.#forced(cell.text, this.#datatype);
  }

  #exported(cell: Cell, line: number): string | undefined {
    const isJson = this.#datatype === undefined && holdsJson(cell);
    if (!this.#hasWarned && (isJson ? cell.isQuoted : isGuarded(cell))) {
      const reading = isJson ? "is read as JSON" : "loses its first apostrophe";
      this.#warn(`has ${excerpt(cell.text)} on line ${line}, which ${reading}, as in an export (--as-exported)`);
    }
    if (isJson) return cell.text;
    if (this.#datatype === undefined && !cell.isQuoted) return this.#detected(cell, line);
    return this.#forced(unguarded(cell).text, this.#datatype ?? "string");
  }

  #forced(text: string, datatype: Datatype): string | undefined {
    if (datatype === "string") return JSON.stringify(text);
    if (datatype === "null" || text === "" || (datatype === "number" && text === "null")) return undefined;
    const truth = TRUE.test(text) ? "true" : FALSE.test(text) ? "false" : undefined;
    const value = datatype === "boolean" ? truth : readNumber(text.trim(), this.#decimalMark, true);
    if (value === undefined) throw new BadCell(`${excerpt(text)} in the column '${this.name}' is not a ${datatype}`);
    return value;
  }

  #detected({ text, isQuoted }: Cell, line: number): string | undefined {
    if (!isQuoted && text === "null") return undefined;
    if (!isQuoted && BOOLEAN.test(text)) return text.toLowerCase();
    const number = isQuoted ? undefined : readNumber(text, this.#decimalMark);
    if (!this.#hasWarned && text !== "") this.#watch(text, number !== undefined, isQuoted, line);
    return number ?? JSON.stringify(text);
  }

  #watch(text: string, isNumber: boolean, isQuoted: boolean, line: number): void {
    if (isNumber) this.#hasNumbers = true;
    else this.#firstText ??= { text, line };
    const flag = `--datatype ${this.name}=`;
    if (this.#hasNumbers && this.#firstText !== undefined) {
      const example = `${excerpt(this.#firstText.text)} on line ${this.#firstText.line}`;
      this.#warn(`has both numbers and text, such as ${example}; for one type, pass ${flag}string or ${flag}number`);
    } else if (!isNumber && LOOKS_NUMERIC.test(text) && !/^0\d/.test(text) && !LOOKS_LIKE_DATE_OR_ADDRESS.test(text)) {
      const why = isQuoted ? "it is in quotes" : "of how it is spelled";
      const flags = /[.,]/.test(text) ? `${flag}number and --decimal-separator` : `${flag}number`;
      this.#warn(`has ${excerpt(text)} on line ${line}, which stays text because ${why}; see ${flags}`);
    }
  }

  #warn(message: string): void {
    this.#hasWarned = true;
    this.#reporter.note(`the column '${this.name}' ${message}`);
  }
}
