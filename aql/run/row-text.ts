/**
 * The text in which a fragment's rows travel. A row is a JSON array: the number of its input row, and then its outputs.
 *
 * An output that is only [passed on](../plan/pass-through.ts) to the client follows the array, after a tab. The receiver
 * takes it as it is, and so never parses it. JSON as we write it has neither tabs nor newlines.
 *
 *   [0,"Berlin"]⇥{"_key":"ada","city":"Berlin"},
 *   [1,"Paris"]⇥{"_key":"bob","city":"Paris"}
 */
import { withId } from "../../common/documents/stored.ts";
import { stringifyJson } from "../../common/values/json.ts";
import type { Value } from "../../common/values/value.ts";
import type { Fragment } from "../plan/operators.ts";
import type { Row } from "../query.ts";
import { PIECE_BYTES, parseInRun, stringifyWithPauses } from "./json.ts";
import type { Run } from "./run.ts";
import { project } from "./stage.ts";

export const ROW_SEPARATOR = ",\n";

/** Gives a promise only for a row that is too large to write at once. */
export function writeRow({ body, outputs, passed }: Fragment, row: Row, run: Run): string | Promise<string> {
  const values: Value[] = [row[body.scope] as number];
  for (const use of outputs) values.push(project(row[use.variable] as Value, use));
  const head = values.length === 1 ? `[${values[0]}]` : writeValue(values, run);
  if (passed === undefined) return head;
  const value = row[passed.variable] as Value;
  const tail = passed.storedIn === undefined ? writeValue(value, run) : withId(value as string, passed.storedIn);
  if (typeof head === "string" && typeof tail === "string") return `${head}\t${tail}`;
  return Promise.all([head, tail]).then((texts) => texts.join("\t"));
}

/** Gives a promise only for a value that is too large to write at once. */
export function writeValue(value: Value, run: Run): string | Promise<string> {
  return run.memory.checkValue(value) > PIECE_BYTES ? stringifyWithPauses(value, run) : stringifyJson(value);
}

/** What was passed on ends each row, as a string. Gives a promise only for a text of more than `PIECE_BYTES`. */
export function readRows({ passed }: Fragment, text: string, run: Run): Value[][] | Promise<Value[][]> {
  if (text === "") return [];
  if (passed === undefined) return parseInRun(`[${text}]`, run) as Value[][] | Promise<Value[][]>;
  const tails: string[] = [];
  let heads = "";
  for (let start = 0; start < text.length; ) {
    const [tab, newline] = [text.indexOf("\t", start), text.indexOf("\n", start)];
    const end = newline < 0 ? text.length : newline - 1;
    heads += start === 0 ? text.slice(0, tab) : `,${text.slice(start, tab)}`;
    tails.push(text.slice(tab + 1, end));
    start = end + ROW_SEPARATOR.length;
  }
  const withTails = (rows: Value[][]): Value[][] => {
    for (let i = 0; i < rows.length; i++) rows[i]?.push(tails[i] as string);
    return rows;
  };
  const rows = parseInRun(`[${heads}]`, run) as Value[][] | Promise<Value[][]>;
  return Array.isArray(rows) ? withTails(rows) : rows.then(withTails);
}
