/** Reads a data file of `arangodump --dump-vpack`: values end to end, each a document or an array of documents. */
import { isUtf8 } from "node:buffer";
import { ArangoError } from "../../../common/errors.ts";
import { MiB } from "../../../common/limits.ts";
import { elementsOf, isArrayText } from "../../../common/values/json.ts";
import { containerBytes, HEADER_BYTES, velocyPackToJson } from "../../../common/velocypack/to-json.ts";
import { CommandFailed } from "../../client/connection.ts";
import type { Line } from "../input/lines.ts";

/** A value is held whole, and its JSON must fit in a string. */
const MAX_VALUE_BYTES = 500 * MiB;
const LINES_AT_ONCE = 1000;

/** Gives each document as JSON, numbered as if it were a line. */
export async function* velocyPackLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Line[]> {
  let line = 0;
  let lines: Line[] = [];
  try {
    for await (const value of valuesIn(chunks)) {
      const json = jsonOf(value);
      for (const text of isArrayText(json) ? elementsOf(json) : [json]) {
        if (lines.push({ line: ++line, text }) < LINES_AT_ONCE) continue;
        yield lines;
        lines = [];
      }
      if (lines.length > 0) yield lines.splice(0);
    }
  } catch (cause) {
    if (!(cause instanceof ArangoError)) throw cause;
    throw new CommandFailed(`cannot read what follows document ${line}: ${cause.errorMessage}`, { cause });
  }
}

async function* valuesIn(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let neededBytes = HEADER_BYTES;
  const cut = function* (isLast: boolean): Generator<Buffer> {
    let rest = Buffer.concat(held);
    for (neededBytes = HEADER_BYTES; rest.length >= (isLast ? 1 : HEADER_BYTES); neededBytes = HEADER_BYTES) {
      neededBytes = containerBytes(rest.subarray(0, HEADER_BYTES));
      if (neededBytes > MAX_VALUE_BYTES) throw tooLarge();
      if (neededBytes > rest.length) break;
      yield rest.subarray(0, neededBytes);
      rest = rest.subarray(neededBytes);
    }
    [held, heldBytes] = [[rest], rest.length];
  };
  for await (const chunk of chunks) {
    held.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes >= neededBytes) yield* cut(false);
  }
  yield* cut(true);
  if (heldBytes > 0) throw new CommandFailed("the file is damaged or cut short: it ends within a value");
}

function jsonOf(value: Buffer): string {
  const slices = velocyPackToJson(value);
  let step = slices.next();
  for (; !step.done; step = slices.next()) if (step.value > MAX_VALUE_BYTES) throw tooLarge();
  if (!isUtf8(step.value)) throw new CommandFailed("the file is damaged: a string in it is not UTF-8");
  return step.value.toString();
}

function tooLarge(): CommandFailed {
  return new CommandFailed(`the file is damaged, or has a batch of more than ${MAX_VALUE_BYTES / MiB} MiB`);
}
