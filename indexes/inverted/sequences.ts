/** The matchers that read positions: phrases, and n-grams in their order. */
import { lowerBound } from "../segments/steps.ts";
import { AndMatcher, type Effort, Matcher, OrMatcher, SomeMatcher, TermMatcher, type Weights } from "./matchers.ts";
import { END, type Postings } from "./postings.ts";
import type { Weight } from "./weights.ts";

type Positions = readonly number[];

/** The positions at which the phrase would have offset 0. Each part's positions are ascending. */
export function phraseStarts(parts: readonly Positions[], offsets: readonly number[]): number[] {
  const starts: number[] = [];
  for (const position of parts[0] as Positions)
    if (position - (offsets[0] as number) !== starts.at(-1)) starts.push(position - (offsets[0] as number));
  for (let part = 1; part < parts.length && starts.length > 0; part++) {
    const [positions, offset] = [parts[part] as Positions, offsets[part] as number];
    let [kept, at] = [0, 0];
    for (const start of starts) {
      while (at < positions.length && (positions[at] as number) < start + offset) at++;
      if (at < positions.length && positions[at] === start + offset) starts[kept++] = start;
    }
    starts.length = kept;
  }
  return starts;
}

/** The most parts that occur in their order, as the first and last position of such a sequence. By Hunt and Szymanski. */
export function longestSequence(parts: readonly Positions[]): { length: number; first: number; last: number } {
  // For each length, the earliest that a sequence can end, and where that one starts.
  const [lasts, firsts]: [number[], number[]] = [[], []];
  for (const positions of parts) {
    for (let at = positions.length - 1; at >= 0; at--) {
      const position = positions[at] as number;
      const before = lowerBound(lasts, position);
      lasts[before] = position;
      firsts[before] = before === 0 ? position : (firsts[before - 1] as number);
    }
  }
  return { length: lasts.length, first: firsts.at(-1) ?? 0, last: lasts.at(-1) ?? 0 };
}

/** Each part has the postings of the terms that may stand there. */
abstract class SequenceMatcher extends Matcher {
  protected readonly parts: readonly (readonly Postings[])[];
  protected readonly weights: Weights;
  /** The field's, once `positionsIn` has been called. */
  protected length = 0;
  readonly #candidates: Matcher;
  readonly #effort: Effort;
  #checked = -1;
  #isMatch = false;

  constructor(parts: readonly (readonly Postings[])[], weights: Weights, candidates: Matcher, effort: Effort) {
    super();
    this.parts = parts;
    this.weights = weights;
    this.#candidates = candidates;
    this.#effort = effort;
  }

  next(from: number): number {
    return this.#candidates.next(from);
  }

  matches(ordinal: number): boolean {
    if (ordinal !== this.#checked) {
      this.#checked = ordinal;
      this.#isMatch = this.#candidates.matches(ordinal) && this.confirm(ordinal);
    }
    return this.#isMatch;
  }

  protected abstract confirm(ordinal: number): boolean;

  protected positionsIn(ordinal: number): number[][] {
    return this.parts.map((alternatives) => {
      const positions: number[] = [];
      for (const postings of alternatives) {
        if (postings.seek(ordinal) !== ordinal) continue;
        this.#effort.add(8 + postings.frequency);
        postings.readPositions(positions);
        this.length = postings.length;
      }
      return alternatives.length > 1 ? positions.sort((a, b) => a - b) : positions;
    });
  }
}

function anyOf(alternatives: readonly Postings[]): Matcher {
  const matchers = alternatives.map((postings) => new TermMatcher(postings, []));
  return matchers.length === 1 ? (matchers[0] as Matcher) : new OrMatcher(matchers);
}

/** Scores like a term that occurs as often as the phrase does. That is no more often than any of its words. */
export class PhraseMatcher extends SequenceMatcher {
  readonly #offsets: readonly number[];
  /** The parts that are one term, each scored as if it were the phrase. */
  readonly #words: readonly Matcher[];
  #frequency = 0;
  #floor = 0;
  #through = -1;

  constructor(parts: readonly (readonly Postings[])[], offsets: readonly number[], weights: Weights, effort: Effort) {
    const documentsOf = (part: readonly Postings[]): number => part.reduce((sum, { documents }) => sum + documents, 0);
    const rarestFirst = parts.toSorted((a, b) => documentsOf(a) - documentsOf(b));
    super(parts, weights, new AndMatcher(rarestFirst.map(anyOf)), effort);
    this.#offsets = offsets;
    this.#words = parts.flatMap(([only, other]) => (only && !other ? new TermMatcher(only, weights) : []));
  }

  score(_ordinal: number, scorer: number): number {
    return this.weights[scorer]?.score(this.#frequency, this.length) ?? 0;
  }

  window(from: number): number {
    let end = END;
    this.bound = this.weights.length === 0 ? 0 : Number.POSITIVE_INFINITY;
    for (const word of this.#words) {
      end = Math.min(end, word.window(from));
      this.bound = Math.min(this.bound, word.bound);
    }
    return end;
  }

  override prune(floor: number, through: number): void {
    this.#floor = floor;
    this.#through = this.weights[0]?.isMonotonic ? through : -1;
  }

  protected confirm(ordinal: number): boolean {
    if (ordinal <= this.#through)
      for (const word of this.#words) if (word.score(ordinal, 0) < this.#floor) return false;
    this.#frequency = phraseStarts(this.positionsIn(ordinal), this.#offsets).length;
    return this.#frequency > 0;
  }
}

/** Scores like a term that occurs once, times the share of the n-grams that it has. */
export class NgramMatcher extends SequenceMatcher {
  readonly #least: number;
  #share = 0;

  constructor(parts: readonly (readonly Postings[])[], least: number, weights: Weights, effort: Effort) {
    super(parts, weights, new SomeMatcher(parts.map(anyOf), least), effort);
    this.#least = least;
  }

  score(_ordinal: number, scorer: number): number {
    return this.weights.length === 0 ? 0 : this.#share * (this.weights[scorer] as Weight).score(1, this.length);
  }

  window(): number {
    this.bound = this.weights.length === 0 ? 0 : Number.POSITIVE_INFINITY;
    return END;
  }

  protected confirm(ordinal: number): boolean {
    const { length } = longestSequence(this.positionsIn(ordinal));
    this.#share = length / this.parts.length;
    return length >= this.#least;
  }
}
