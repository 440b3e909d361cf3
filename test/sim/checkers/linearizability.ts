/** Decides whether a history of one register could have come from operations that each took effect at one instant. */

export interface RegisterOperation {
  readonly startMs: number;
  /** Infinite if it got no answer: it may then take effect at any later time, or never. */
  readonly endMs: number;
  /** What the register held, if that was learned. `null` is the absent document. */
  readonly saw?: string | null;
  /** What it did not hold, as told by a failed precondition. */
  readonly sawOtherThan?: string;
  readonly wrote?: string | null;
}

export function isLinearizable(history: readonly RegisterOperation[]): boolean {
  // An unanswered write whose value nobody saw can matter only to a failed precondition. Trying first without those
  // keeps the search small.
  const seen = new Set(history.map(({ saw }) => saw));
  const possible = history.filter(({ endMs, wrote }) => Number.isFinite(endMs) || wrote !== undefined);
  const evident = possible.filter(({ endMs, wrote }) => Number.isFinite(endMs) || wrote === null || seen.has(wrote));
  return hasOrder(evident) || hasOrder(possible);
}

/** Wing and Gong's search, which tries each operation that could come next, remembering the dead ends. */
function hasOrder(history: readonly RegisterOperation[]): boolean {
  const operations = history.toSorted((a, b) => a.startMs - b.startMs);
  const deadEnds = new Set<string>();

  const search = (left: readonly number[], value: string | null): boolean => {
    const firstEndMs = Math.min(...left.map((index) => (operations[index] as RegisterOperation).endMs));
    if (!Number.isFinite(firstEndMs)) return true;
    const candidates = left.filter((index) => (operations[index] as RegisterOperation).startMs <= firstEndMs);
    const state = `${value} ${left.length} ${candidates}`;
    if (deadEnds.has(state)) return false;
    deadEnds.add(state);
    return candidates.some((index) => {
      const { saw = value, sawOtherThan, wrote = value } = operations[index] as RegisterOperation;
      const rest = left.filter((other) => other !== index);
      return saw === value && sawOtherThan !== value && search(rest, wrote);
    });
  };
  return search([...operations.keys()], null);
}
