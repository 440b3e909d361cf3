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
  for (const piece of piecesOf(value)) {
    text += piece;
    await run.pause();
  }
  return text;
}

/** The value's JSON text. No piece stands for much more than `pieceBytes` of it, unless it has a longer string. */
export function* piecesOf(value: Value, pieceBytes = PIECE_BYTES): Generator<string, void> {
  if (typeof value !== "object" || value === null || weigh(value) <= pieceBytes) return yield stringifyJson(value);
  const names = Array.isArray(value) ? undefined : Object.keys(value);
  const items = names?.map((name) => (value as ValueObject)[name] as Value) ?? (value as Value[]);
  const label = (index: number): string => (names === undefined ? "" : `${JSON.stringify(names[index])}:`);
  for (let start = 0, end = 0; start < items.length; start = end) {
    let bytes = weigh(items[end++] as Value);
    const lead = start > 0 ? "," : names === undefined ? "[" : "{";
    if (bytes > pieceBytes) {
      yield lead + label(start);
      yield* piecesOf(items[start] as Value, pieceBytes);
      continue;
    }
    for (; end < items.length; end++) {
      bytes += weigh(items[end] as Value);
      if (bytes > pieceBytes) break;
    }
    const run = items.slice(start, end);
    if (names === undefined) yield lead + stringifyJson(run).slice(1, -1);
    else yield lead + run.map((item, i) => label(start + i) + stringifyJson(item)).join(",");
  }
  if (items.length === 0) yield stringifyJson(value);
  else yield names === undefined ? "]" : "}";
}
