/** The text of an export. JSON is passed on as the coordinator wrote it. */
import { elementsOf, parseJson } from "../../../common/values/json.ts";
import { attribute, isObject } from "../../../common/values/value.ts";
import { CommandFailed } from "../../client/connection.ts";
import { exportedLine } from "../exported-csv.ts";
import { excerpt } from "../report.ts";

export interface Format {
  readonly start: string;
  readonly between: string;
  readonly end: string;
  /** From the JSON text of one result. */
  entry(text: string): string;
}

export const JSON_ARRAY: Format = { start: "[", between: ",", end: "\n]\n", entry: (text) => `\n  ${text}` };
export const JSON_LINES: Format = { start: "", between: "", end: "", entry: (text) => `${text}\n` };

export function csvFormat(fields: readonly string[], escapesFormulas: boolean): Format {
  return {
    start: exportedLine(fields, escapesFormulas),
    between: "",
    end: "",
    entry(text) {
      const result = parseJson(text);
      if (!isObject(result)) throw new CommandFailed(`a row of CSV takes an object, but a result is ${excerpt(text)}`);
      const values = fields.map((field) => attribute(result, field));
      return exportedLine(values, escapesFormulas);
    },
  };
}

/** Each batch is the text of an array. `onBatch` hears how many results it had. */
export async function* formatted(
  batches: AsyncIterable<string>,
  format: Format,
  onBatch: (results: number) => void,
): AsyncGenerator<string> {
  let before = "";
  yield format.start;
  for await (const batch of batches) {
    const entries = Array.from(elementsOf(batch), format.entry);
    if (entries.length === 0) continue;
    yield before + entries.join(format.between);
    before = format.between;
    onBatch(entries.length);
  }
  yield format.end;
}
