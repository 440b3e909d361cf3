/** JSON for values that may be too large to write or read within one turn of the event loop. */
import { MiB } from "../../common/limits.ts";
import { stringifyJson } from "../../common/values/json.ts";
import { parseInSlices } from "../../common/values/json-slices.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { weigh } from "../functions/cost.ts";
import type { Run } from "./run.ts";

/** A value of this weight is written, or a text of this length read, in some milliseconds. */
export const PIECE_BYTES = MiB;

export async function parseWithPauses(text: string, run: Pick<Run, "pause">): Promise<Value> {
  for (const steps = parseInSlices(text); ; await run.pause()) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

export async function stringifyWithPauses(value: Value, run: Pick<Run, "pause">): Promise<string> {
  let text = "";
  for (const pieces = piecesOf(value); ; ) {
    // First of all too, since the caller has just weighed it.
    await run.pause();
    const piece = pieces.next();
    if (piece.done) return text;
    text += piece.value;
  }
}

/** The value's JSON text. No piece stands for much more than `pieceBytes` of it, unless it has a longer string. */
export function* piecesOf(value: Value, pieceBytes = PIECE_BYTES): Generator<string, void> {
  if (typeof value !== "object" || value === null || weigh(value) <= pieceBytes) return yield stringifyJson(value);
  const names = Array.isArray(value) ? undefined : Object.keys(value);
  const { length } = names ?? (value as Value[]);
  const itemAt = (index: number): Value => (value as ValueObject)[names?.[index] ?? index] as Value;
  const label = (index: number): string => (names === undefined ? "" : `${JSON.stringify(names[index])}:`);
  for (let start = 0, end = 0; start < length; start = end) {
    let bytes = weigh(itemAt(end++));
    const lead = start > 0 ? "," : names === undefined ? "[" : "{";
    if (bytes > pieceBytes) {
      yield lead + label(start);
      yield* piecesOf(itemAt(start), pieceBytes);
      continue;
    }
    for (; end < length; end++) {
      bytes += weigh(itemAt(end));
      if (bytes > pieceBytes) break;
    }
    const members = names?.slice(start, end).map((_, i) => label(start + i) + stringifyJson(itemAt(start + i)));
    yield lead + (members?.join(",") ?? stringifyJson((value as Value[]).slice(start, end)).slice(1, -1));
  }
  if (length === 0) yield stringifyJson(value);
  else yield names === undefined ? "]" : "}";
}
