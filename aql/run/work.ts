/**
 * How a query waits. Its code is made of plain generators, which yield a promise when they cannot go on.
 *
 * Whoever drives one awaits that promise before resuming it. So the same code runs to its end within one call if its
 * data is at hand, and as a stream if it is not. An async generator would cost a promise for every batch of every stage.
 *
 * If a promise that was yielded bare rejects, the stages that passed it on are closed, which runs their `finally` blocks.
 * A `finally` block must therefore not yield.
 */
export type Wait = Promise<unknown>;

export type Work<Result = void> = Generator<Wait, Result, undefined>;

export function isWait(item: unknown): item is Wait {
  return item instanceof Promise;
}

/** `yield* wait(promise)` is to a generator what `await promise` is to an async function. */
export function* wait<T>(promise: Promise<T>): Work<T> {
  let outcome: { readonly value: T } | { readonly error: unknown } | undefined;
  yield promise.then(
    (value) => {
      outcome = { value };
    },
    (error: unknown) => {
      outcome = { error };
    },
  );
  if (outcome === undefined || "error" in outcome) throw outcome?.error;
  return outcome.value;
}

/**
 * Drives the work to its end, or to the first thing that it yields which is no wait. What a wait rejects with is thrown into
 * it. `first` is for a caller that has taken the first step itself.
 */
export async function drive<Yielded, Result>(
  work: Generator<Yielded, Result, undefined>,
  first?: IteratorResult<Yielded, Result>,
): Promise<Exclude<Yielded, Wait> | Result> {
  let step = first ?? work.next();
  while (!step.done && isWait(step.value)) {
    try {
      await step.value;
    } catch (error) {
      step = work.throw(error);
      continue;
    }
    step = work.next();
  }
  return step.value as Exclude<Yielded, Wait> | Result;
}

/** The next item that is not a wait, or `undefined` at the end. */
export function* nextOf<T extends object>(items: Iterator<T | Wait, unknown>): Work<T | undefined> {
  for (let step = items.next(); !step.done; step = items.next()) {
    if (!isWait(step.value)) return step.value;
    yield step.value;
  }
  return undefined;
}
