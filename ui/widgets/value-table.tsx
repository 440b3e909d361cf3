/** Any list of values as a table, with a column for each attribute if all are objects. */
import type { VNode } from "preact";
import { stringifyJson } from "../../common/values/json.ts";
import { attribute, isObject, type Value } from "../../common/values/value.ts";
import { clipped, counted } from "./format.ts";

const MAX_COLUMNS = 30;
const CELL_LENGTH = 200;
const LEADING = ["_key", "_id", "_from", "_to"];

interface Props<Row> {
  readonly rows: readonly Row[];
  readonly hidden?: readonly string[];
  /** Makes the first cell of each row a button. */
  onOpen?(row: Row): void;
}

export function ValueTable<Row extends Value>({ rows, hidden = [], onOpen }: Props<Row>): VNode {
  const names = attributesIn(rows).filter((name) => !hidden.includes(name));
  const columns = names.length > 0 ? names.slice(0, MAX_COLUMNS) : [undefined];
  const cell = (row: Row, name: string | undefined, isFirst: boolean): VNode => {
    const content = <Cell value={name !== undefined && isObject(row) ? attribute(row, name) : row} />;
    if (!isFirst || onOpen === undefined) return content;
    return (
      <button type="button" class="link" onClick={() => onOpen(row)}>
        {content}
      </button>
    );
  };
  return (
    <div class="card scrolls values">
      <table>
        {names.length > MAX_COLUMNS && <caption>Not shown: {counted(names.length - MAX_COLUMNS, "attribute")}</caption>}
        <thead>
          <tr>
            {columns.map((name) => (
              <th key={name} scope="col">
                {clipped(name ?? "value", CELL_LENGTH)}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index}>
              {columns.map((name, column) => (
                <td key={name}>{cell(row, name, column === 0)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Cell({ value }: { value: Value | undefined }): VNode | null {
  if (value === undefined) return null;
  const text = clipped(typeof value === "string" && value !== "" ? value : stringifyJson(value), CELL_LENGTH);
  return <bdi class={`value-${value === null || value === "" ? "blank" : typeof value}`}>{text}</bdi>;
}

function attributesIn(rows: readonly Value[]): string[] {
  if (!rows.every(isObject)) return [];
  const names = new Set(rows.flatMap((row) => Object.keys(row)));
  return [...LEADING.filter((name) => names.has(name)), ...[...names].filter((name) => !LEADING.includes(name))];
}
