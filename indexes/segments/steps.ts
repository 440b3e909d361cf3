/** Long work as a generator. Each `undefined` that it yields ends a step, after which the caller may give up its turn. */
export type Steps<T = void> = Generator<undefined, T>;

/** A unit is about what it takes to read a posting. A query looks at its clock only every so many steps. */
const UNITS_PER_STEP = 1024;
const MOST_STEPS_OWED = 64;

/** Tells a loop when to yield. Work that could not be divided counts as many steps, so that the clock is looked at after it. */
export class Pacer {
  #units = 0;

  isDue(units = 1): boolean {
    this.#units += units;
    if (this.#units < UNITS_PER_STEP) return false;
    this.#units = Math.min(this.#units - UNITS_PER_STEP, MOST_STEPS_OWED * UNITS_PER_STEP);
    return true;
  }

  /** In place of a plain `yield`, where the work may have been much more than a step's. */
  *rest(): Steps {
    do yield;
    while (this.isDue(0));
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

/** The items of a map, in the order of their keys. */
export function* inKeyOrder<T>(map: ReadonlyMap<string, T>): Steps<T[]> {
  return (yield* sortedTexts([...map.keys()])).map((key) => map.get(key) as T);
}

export function* sortedTexts(texts: readonly string[]): Steps<string[]> {
  if (texts.length <= SORTED_AT_ONCE) return texts.toSorted();
  const middle = texts.length >>> 1;
  const left = yield* sortedTexts(texts.slice(0, middle));
  yield;
  const right = yield* sortedTexts(texts.slice(middle));
  const sorted: string[] = [];
  for (let l = 0, r = 0; sorted.length < texts.length; ) {
    const isLeft = r === right.length || (l < left.length && (left[l] as string) < (right[r] as string));
    if (sorted.push((isLeft ? left[l++] : right[r++]) as string) % UNITS_PER_STEP === 0) yield;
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
