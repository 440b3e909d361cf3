/** Finds the documents in JSON text of any size: an array, JSON Lines, or objects that follow one another. */
import { ArangoError } from "../../../common/errors.ts";
import { parseWithUniqueNames, stringifyJson } from "../../../common/values/json.ts";
import { COMMA, closes, opens, QUOTE } from "../../../common/values/json-scan.ts";
import { attribute, isObject } from "../../../common/values/value.ts";
import { CommandFailed } from "../../client/connection.ts";
import { LINE_BREAK, type Line, linesOf, MAX_ROW_LENGTH, type Row, rowTooLong } from "../input/lines.ts";
import { excerpt } from "../report.ts";

/** They are text, even where they look like numbers. */
export const KEY_ATTRIBUTES: readonly string[] = ["_key", "_from", "_to"];

const [LF, CR, SPACE, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY] = [0x0a, 0x0d, 0x20, 0x5c, 0x5b, 0x5d];
/** Far beyond what a cluster takes, and short of what would exhaust the stack here. */
const MAX_DEPTH = 1000;
const SAMPLE_LINES = 20;

export async function* jsonRows(
  head: string,
  chunks: AsyncIterable<string>,
  removed: readonly string[],
): AsyncGenerator<Row[]> {
  for await (const texts of isJsonLines(head) ? linesOf(chunks) : valuesOf(chunks)) {
    yield texts.map((text) => toRow(text, removed));
  }
}

/** It matters for errors alone: read by lines, a document that lacks a brace does not take the next ones with it. */
function isJsonLines(head: string): boolean {
  const lines = head
    .trim()
    .split(LINE_BREAK, SAMPLE_LINES)
    .filter((line) => line.trim() !== "");
  const opening = lines.filter((line) => /^\{\s*\S/.test(line));
  return lines.length > 1 && !/^\s*(\[|\{\s*$)/.test(lines[0] ?? "") && opening.length * 2 > lines.length;
}

function toRow({ line, text }: Line, removed: readonly string[]): Row {
  try {
    const document = parseWithUniqueNames(text, MAX_DEPTH);
    if (!isObject(document)) return { line, error: `expected an object, but found ${excerpt(text)}` };
    let isChanged = removed.length > 0;
    for (const name of removed) delete document[name];
    for (const name of KEY_ATTRIBUTES) {
      const value = attribute(document, name);
      if (typeof value !== "number" && typeof value !== "bigint") continue;
      if (typeof value === "number" && String(value).replace(/\D/g, "").length > 15 && !Number.isSafeInteger(value)) {
        return { line, error: `${name} is a number with more digits than can be kept; put it in quotes` };
      }
      document[name] = String(value);
      isChanged = true;
    }
    // In valid JSON a line break is never inside a string.
    return { line, text: isChanged ? stringifyJson(document) : text.replace(/[\r\n]+ */g, " ") };
  } catch (error) {
    if (!(error instanceof ArangoError)) throw error;
    return { line, error: error.message };
  }
}

async function* valuesOf(chunks: AsyncIterable<string>): AsyncGenerator<Line[]> {
  const splitter = new ValueSplitter();
  for await (const chunk of chunks) {
    yield splitter.split(chunk);
    splitter.check();
  }
  yield splitter.split("\n");
  splitter.check();
  splitter.checkEnd();
}

/** Cuts out the values at the top level, or in an array at the top level. It validates nothing inside them. */
class ValueSplitter {
  #line = 1;
  #isInArray = false;
  /** The line at which the current value began, or 0 between values. */
  #startLine = 0;
  /** Its text in earlier chunks. */
  #held = "";
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  #isLost = false;

  split(chunk: string): Line[] {
    const values: Line[] = [];
    let start = 0;
    const finish = (end: number): void => {
      values.push({ line: this.#startLine, text: this.#held + chunk.slice(start, end) });
      this.#startLine = 0;
      this.#held = "";
    };
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk.charCodeAt(at);
      if (this.#isInString) {
        this.#isLost = char === LF || char === CR;
        if (this.#isLost) break;
        if (this.#isEscaped) this.#isEscaped = false;
        else if (char === BACKSLASH) this.#isEscaped = true;
        else if (char === QUOTE) this.#isInString = false;
        continue;
      }
      const endsLine = char === LF || (char === CR && chunk.charCodeAt(at + 1) !== LF);
      const isInScalar = this.#startLine !== 0 && this.#depth === 0;
      if (isInScalar && (endsLine || char === COMMA || char === CLOSE_ARRAY)) finish(at);
      if (endsLine) this.#line++;
      if (this.#startLine === 0) {
        if (char <= SPACE || char === COMMA) continue;
        if (char === (this.#isInArray ? CLOSE_ARRAY : OPEN_ARRAY)) {
          this.#isInArray = !this.#isInArray;
          continue;
        }
        this.#startLine = this.#line;
        start = at;
      }
      if (char === QUOTE) this.#isInString = true;
      else if (opens(char)) this.#depth++;
      else if (closes(char) && this.#depth > 0 && --this.#depth === 0) finish(at + 1);
    }
    if (this.#startLine !== 0) this.#held += chunk.slice(start);
    return values;
  }

  /** Throws if there is no telling where the next value begins. */
  check(): void {
    if (this.#isLost) throw new CommandFailed(`line ${this.#line}: invalid JSON: a string is not closed`);
    if (this.#held.length > MAX_ROW_LENGTH) throw rowTooLong(this.#startLine);
  }

  checkEnd(): void {
    if (this.#startLine !== 0) {
      throw new CommandFailed(`line ${this.#startLine}: invalid JSON: the file ends before what starts here is closed`);
    }
    if (this.#isInArray) throw new CommandFailed("invalid JSON: the array is not closed, so the file may be cut short");
  }
}
