/** Long work as a generator. Each `undefined` that it yields ends a step, after which the caller may give up its turn. */
export type Steps<T = void> = Generator<undefined, T>;

/** A unit is about what it takes to read a posting. A query looks at its clock only every so many steps. */
const UNITS_PER_STEP = 1024;

/** Tells a loop when to yield. */
export class Pacer {
  #units = 0;

  isDue(units = 1): boolean {
    this.#units += units;
    if (this.#units < UNITS_PER_STEP) return false;
    this.#units = 0;
    return true;
  }
}

/** For work that is known to be short, or bounded by a limit. */
export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

const SORTED_AT_ONCE = 2048;

/** Sorts by `<` on distinct keys. */
export function* sortedBy<T>(items: readonly T[], keyOf: (item: T) => string): Steps<T[]> {
  if (items.length <= SORTED_AT_ONCE) return items.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  const middle = items.length >>> 1;
  const left = yield* sortedBy(items.slice(0, middle), keyOf);
  yield;
  const right = yield* sortedBy(items.slice(middle), keyOf);
  const sorted: T[] = [];
  for (let l = 0, r = 0; sorted.length < items.length; ) {
    const isLeft = r === right.length || (l < left.length && keyOf(left[l] as T) < keyOf(right[r] as T));
    if (sorted.push((isLeft ? left[l++] : right[r++]) as T) % UNITS_PER_STEP === 0) yield;
  }
  return sorted;
}

/** The first place from `low` on at which the ascending list has `value` or more, or else its length. */
export function lowerBound<T>(list: ArrayLike<T>, value: T, low = 0): number {
  for (let high = list.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((list[middle] as T) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
