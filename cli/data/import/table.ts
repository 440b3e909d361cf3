/** Makes a document of each record of a table, under the names and types that the header and the flags give. */
import { CommandFailed } from "../../client/connection.ts";
import { counted } from "../../cluster/format.ts";
import { hasNoAttributes, unguarded } from "../exported-csv.ts";
import type { Row } from "../input/lines.ts";
import { excerpt, type Reporter } from "../report.ts";
import { BadCell, Column, type Datatype } from "./column.ts";
import { KEY_ATTRIBUTES } from "./json-rows.ts";
import type { Layout } from "./layout.ts";
import { type Cell, isFilled, type TableRecord } from "./records.ts";

const REFERENCE = /\[([^[\]]+)\]/g;
const TOTAL = /^(grand )?(totals?|sum|summe|gesamt):?$/i;

export interface TableRules {
  readonly converts: boolean;
  readonly ignoresMissing: boolean;
  readonly translations: readonly (readonly [from: string, to: string])[];
  readonly datatypes: readonly (readonly [name: string, datatype: Datatype])[];
  readonly merges: readonly (readonly [name: string, template: string])[];
  readonly removed: readonly string[];
}

export class Table {
  readonly #rules: TableRules;
  readonly #reporter: Reporter;
  /** As the file has them. */
  readonly #headings: readonly string[];
  /** The headings, and then the merged attributes. */
  readonly #names: readonly string[];
  /** One for each name. "unnamed" is harmless for as long as it is empty. */
  readonly #columns: readonly (Column | "removed" | "unnamed")[];
  readonly #isExported: boolean;
  #last: TableRecord | undefined;

  constructor({ header, decimalMark, isExported }: Layout, rules: TableRules, reporter: Reporter) {
    const { converts, merges, removed } = rules;
    const [translations, datatypes] = [new Map(rules.translations), new Map(rules.datatypes)];
    this.#rules = rules;
    this.#reporter = reporter;
    this.#isExported = isExported;
    this.#headings = header.cells.map((cell) => (isExported ? unguarded(cell).text : cell.text.trim()));
    this.#names = [...this.#headings, ...merges.map(([name]) => name)];
    this.#columns = this.#names.map((heading, index) => {
      const name = translations.get(heading) ?? heading;
      if (removed.includes(heading) || removed.includes(name)) return "removed";
      if (name === "") return "unnamed";
      const datatype = datatypes.get(name) ?? datatypes.get(heading);
      const isMerged = index >= header.cells.length;
      return new Column(
        { name, datatype, decimalMark, converts: converts && !isMerged, isExported: isExported && !isMerged },
        reporter,
      );
    });
    if (header.isMalformed) throw new CommandFailed("a name in the header goes on after its closing quote");
    this.#checkNames();
  }

  /** Nothing for a record that is empty. */
  toRow(record: TableRecord): Row | undefined {
    const { line, cells } = record;
    if (!cells.some((cell) => isFilled(cell) || (this.#isExported && cell.isQuoted))) return undefined;
    this.#last = record;
    const error = this.#faultOf(record);
    if (error !== undefined) return { line, error };
    try {
      const members: string[] = [];
      const given = this.#isExported && hasNoAttributes(cells) ? [] : cells;
      for (const [index, cell] of this.#withMerged(given).entries()) {
        const column = this.#columns[index];
        if (column === "unnamed" && isFilled(cell)) throw unnamed(index, cell);
        const member = column instanceof Column ? column.member(cell, line) : undefined;
        if (member !== undefined) members.push(member);
      }
      return { line, text: `{${members.join(",")}}` };
    } catch (error) {
      if (!(error instanceof BadCell)) throw error;
      return { line, error: error.message };
    }
  }

  finish(): void {
    const label = this.#last?.cells.find(isFilled)?.text ?? "";
    if (this.#isExported || !TOTAL.test(label)) return;
    this.#reporter.note(
      `line ${this.#last?.line} starts with ${excerpt(label)}, and is taken for a row like any other`,
    );
  }

  #faultOf({ cells, isMalformed }: TableRecord): string | undefined {
    const headings = this.#headings;
    if (isMalformed) return "a cell goes on after its closing quote (--quote, --backslash-escape)";
    const isLong = cells.length > headings.length && cells.slice(headings.length).some(isFilled);
    const isShort = !this.#rules.ignoresMissing && headings.some((name, index) => index >= cells.length && name !== "");
    if (isLong || isShort) {
      return `expected ${counted(headings.length, "cell")}, but found ${cells.length}${isShort ? " (--ignore-missing)" : ""}`;
    }
    const repeatsHeader = headings.length > 1 && headings.every((name, index) => name === cells[index]?.text);
    return repeatsHeader && !this.#isExported ? "this row repeats the header" : undefined;
  }

  #withMerged(cells: readonly Cell[]): readonly Cell[] {
    if (this.#rules.merges.length === 0) return cells;
    const all = this.#headings.map((_, index): Cell => cells[index] ?? { text: "", isQuoted: false });
    const textAt = (index: number): string => {
      const cell = all[index];
      return (cell && this.#isExported && index < this.#headings.length ? unguarded(cell) : cell)?.text ?? "";
    };
    for (const [, template] of this.#rules.merges) {
      const text = template.replace(REFERENCE, (_, name: string) => textAt(this.#names.indexOf(name)));
      all.push({ text, isQuoted: true });
    }
    return all;
  }

  #checkNames(): void {
    const { translations, datatypes, merges } = this.#rules;
    const attributes = this.#columns.flatMap((column) => (column instanceof Column ? column.name : []));
    const twice = attributes.find((name, index) => attributes.indexOf(name) !== index);
    if (twice !== undefined) throw new CommandFailed(`two columns are called ${excerpt(twice)}: rename one of them`);

    const references = merges.flatMap(([, template]) => [...template.matchAll(REFERENCE)].map(([, name = ""]) => name));
    const unknown = [
      ...[...translations.map(([from]) => from), ...references].filter((name) => !this.#names.includes(name)),
      ...datatypes.map(([name]) => name).filter((name) => !this.#names.includes(name) && !attributes.includes(name)),
    ];
    for (const name of unknown) this.#reporter.note(`a flag names the column ${excerpt(name)}, but there is none`);
    for (const name of attributes) {
      const meant = name.toLowerCase();
      if (meant === name || !KEY_ATTRIBUTES.includes(meant) || attributes.includes(meant)) continue;
      this.#reporter.note(
        `the column '${name}' is an ordinary attribute, unless you pass --translate ${name}=${meant}`,
      );
    }
  }
}

function unnamed(index: number, { text }: Cell): BadCell {
  const advice = "name it with --translate =NAME, or skip the upper of two header rows with --skip-lines";
  return new BadCell(`${excerpt(text)} is in column ${index + 1}, which has no name: ${advice}`);
}
