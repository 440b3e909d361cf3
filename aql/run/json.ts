/** JSON for values that may be too large to write or read within one turn of the event loop. */
import { MiB } from "../../common/limits.ts";
import { parseJson, stringifyJson } from "../../common/values/json.ts";
import { parseInSlices } from "../../common/values/json-slices.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import { weigh, weighByParts } from "../functions/cost.ts";
import type { Run } from "./run.ts";

/** A value of this weight is written, or a text of this length read, in some milliseconds. */
export const PIECE_BYTES = MiB;

/** An object that is parsed in this many parts counts as wide. */
const WIDE_PARTS = 8;

/** Merely to list the attributes of a wide object takes long, and cannot be done in parts. So it keeps its text. */
const textsOfWide = new WeakMap<object, string>();

/** For a text that `stringifyJson` wrote. It yields after each slice, and weighs as it goes. */
export function* parseSteps(text: string): Generator<undefined, Value> {
  const steps = parseInSlices(text, {
    onLongObject(object, parts, own) {
      weighByParts(object, parts);
      if (parts.length >= WIDE_PARTS) textsOfWide.set(object, own);
    },
  });
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    weigh(step.value);
    yield;
  }
}

/** Gives a promise only for a text of more than `PIECE_BYTES`. */
export function parseInRun(text: string, run: Pick<Run, "pause">): Value | Promise<Value> {
  return text.length > PIECE_BYTES ? parseWithPauses(text, run) : parseJson(text);
}

async function parseWithPauses(text: string, run: Pick<Run, "pause">): Promise<Value> {
  for (const steps = parseSteps(text); ; await run.pause()) {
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

/** The value's JSON text. No piece takes more work than writing about `pieceBytes` of it, or one longer string. */
export function* piecesOf(value: Value, pieceBytes = PIECE_BYTES, stringify = stringifyJson): Generator<string, void> {
  if (typeof value !== "object" || value === null || weigh(value) <= pieceBytes) return yield stringify(value);
  const known = textsOfWide.get(value);
  if (known !== undefined) return yield known;
  const names = Array.isArray(value) ? undefined : Object.keys(value);
  const { length } = names ?? (value as Value[]);
  const itemAt = (index: number): Value => (value as ValueObject)[names?.[index] ?? index] as Value;
  const label = (index: number): string => (names === undefined ? "" : `${JSON.stringify(names[index])}:`);
  for (let start = 0, end = 0; start < length; start = end) {
    let bytes = weigh(itemAt(end++));
    const lead = start > 0 ? "," : names === undefined ? "[" : "{";
    if (bytes > pieceBytes) {
      yield lead + label(start);
      yield* piecesOf(itemAt(start), pieceBytes, stringify);
      continue;
    }
    for (; end < length; end++) {
      bytes += weigh(itemAt(end));
      if (bytes > pieceBytes) break;
    }
    const members = names?.slice(start, end).map((_, i) => label(start + i) + stringify(itemAt(start + i)));
    yield lead + (members?.join(",") ?? stringify((value as Value[]).slice(start, end)).slice(1, -1));
  }
  if (length === 0) yield stringify(value);
  else yield names === undefined ? "]" : "}";
}
