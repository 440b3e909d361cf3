import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";
import { parseJson, parseWithUniqueNames } from "../../common/values/json.ts";
import { type ParseOptions, parseInSlices, SLICE_LENGTH } from "../../common/values/json-slices.ts";
import type { Value } from "../../common/values/value.ts";

const ITEMS_PER_TURN = 10_000;

/** Runs `steps` to their result, one in each turn of the event loop. */
export async function runInTurns<T>(clock: Clock, steps: Iterator<unknown, T>): Promise<T> {
  for (; ; await nextTurn(clock)) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** As `parseJson`, with a turn of the event loop after each slice of a long text. */
export function parseInTurns(clock: Clock, text: string, options: ParseOptions = {}): Value | Promise<Value> {
  if (text.length > SLICE_LENGTH) return runInTurns(clock, parseInSlices(text, options));
  return options.uniqueNames ? parseWithUniqueNames(text, options.depth) : parseJson(text, options.depth);
}

/** As `Array.map`, for the elements of a request, which may have millions. */
export async function mapInTurns<T, R>(
  clock: Clock,
  items: readonly T[],
  convert: (item: T, index: number) => R,
): Promise<R[]> {
  const results: R[] = [];
  for (const item of items) {
    if (results.push(convert(item, results.length)) % ITEMS_PER_TURN === 0) await nextTurn(clock);
  }
  return results;
}
