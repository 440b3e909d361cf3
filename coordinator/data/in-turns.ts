import type { Clock } from "../../common/runtime/runtime.ts";
import { nextTurn } from "../../common/runtime/waiting.ts";

const ITEMS_PER_TURN = 10_000;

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
