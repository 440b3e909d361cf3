/**
 * The tree that walks one segment's postings for a query.
 *
 * A matcher is asked about ordinals in ascending order. `next` only proposes one, in a single pass over the tree, and
 * `matches` confirms it. The loop that goes on until they agree is the [caller's](search.ts), so it can stop at any point.
 *
 * For the best few, the caller goes from *window* to window. A window ends where the first of the current blocks does, so
 * the blocks' peaks bound every score in it. If that bound cannot compete, the window is passed over. Otherwise the tree is
 * told the *floor*, and may then miss any match that scores less: an `or` stops proposing the documents of those
 * operands that cannot reach the floor together. This is block-max MaxScore.
 */
import { refusal } from "../../common/errors.ts";
import { lowerBound, Pacer } from "../segments/steps.ts";
import { END, type Postings } from "./postings.ts";
import type { NestedQuery } from "./query.ts";
import type { Weight } from "./weights.ts";

const MOST_UNITS_PER_DOCUMENT = 10_000_000;

export abstract class Matcher {
  /** No score in the last window is higher, by the first scorer. It is never negative. */
  bound = 0;

  /** No match lies at or after `from` and before the result. */
  abstract next(from: number): number;
  abstract matches(ordinal: number): boolean;
  /** Of the ordinal that has just matched. */
  abstract score(ordinal: number, scorer: number): number;
  /** Sets `bound` for a window that starts at `from`, and returns its last ordinal. */
  abstract window(from: number): number;
  /** Up to `through`, which is in the last window, no score below `floor` is wanted. */
  prune(_floor: number, _through: number): void {}
}

/** Counts a tree's work. It cannot stop within a document, so what one document may take is limited. */
export class Effort {
  /** How many the tree has. */
  cursors = 1;
  readonly #pacer = new Pacer();
  #units = 0;

  /** Asked between passes over the tree. */
  isDue(): boolean {
    const units = this.#units;
    this.#units = 0;
    return this.#pacer.isDue(units);
  }

  /** Called before the work is done. */
  add(units: number): void {
    this.#units += units;
    if (this.#units <= MOST_UNITS_PER_DOCUMENT) return;
    const message = `a search may take the work of ${MOST_UNITS_PER_DOCUMENT} positions in one document`;
    throw refusal("RESOURCE_LIMIT", `${message}; use fewer or rarer terms`, { code: 400 });
  }
}

/** One for each scorer, or none if the leaf adds nothing to a score. */
export type Weights = readonly Weight[];

export class TermMatcher extends Matcher {
  readonly #postings: Postings;
  readonly #weights: Weights;
  #boundedBlockEnd = -1;
  #blockBound = 0;

  constructor(postings: Postings, weights: Weights) {
    super();
    this.#postings = postings;
    this.#weights = weights;
  }

  next(from: number): number {
    return this.#postings.seek(from);
  }

  matches(ordinal: number): boolean {
    return this.#postings.seek(ordinal) === ordinal;
  }

  score(_ordinal: number, scorer: number): number {
    const postings = this.#postings;
    return this.#weights.length === 0
      ? 0
      : (this.#weights[scorer] as Weight).score(postings.frequency, postings.length);
  }

  window(from: number): number {
    const [postings, weight] = [this.#postings, this.#weights[0]];
    this.bound = 0;
    if (weight === undefined || postings.ordinal === END) return END;
    if (postings.ordinal > from) return postings.ordinal - 1;
    if (from > this.#boundedBlockEnd) {
      this.#boundedBlockEnd = postings.blockEndAt(from);
      this.#blockBound = weight.isMonotonic ? postings.blockBound(weight) : Number.POSITIVE_INFINITY;
    }
    this.bound = this.#blockBound;
    return this.#boundedBlockEnd;
  }
}

/** Matches what its operand does not, or everything if it has none. */
export class NotMatcher extends Matcher {
  readonly #operand: Matcher | undefined;

  constructor(operand: Matcher | undefined) {
    super();
    this.#operand = operand;
  }

  next(from: number): number {
    return from;
  }

  matches(ordinal: number): boolean {
    return this.#operand?.matches(ordinal) !== true;
  }

  score(): number {
    return 0;
  }

  window(): number {
    return END;
  }
}

abstract class Compound extends Matcher {
  protected readonly operands: readonly Matcher[];

  constructor(operands: readonly Matcher[]) {
    super();
    this.operands = operands;
  }

  window(from: number): number {
    let [end, bound] = [END, 0];
    for (const operand of this.operands) {
      end = Math.min(end, operand.window(from));
      bound += operand.bound;
    }
    this.bound = bound;
    return end;
  }

  /** Each operand must bring what the others cannot. */
  override prune(floor: number, through: number): void {
    for (const operand of this.operands) operand.prune(floor - (this.bound - operand.bound), through);
  }
}

export class AndMatcher extends Compound {
  next(from: number): number {
    let next = from;
    for (const operand of this.operands) next = operand.next(next);
    return next;
  }

  matches(ordinal: number): boolean {
    for (const operand of this.operands) if (!operand.matches(ordinal)) return false;
    return true;
  }

  score(ordinal: number, scorer: number): number {
    let sum = 0;
    for (const operand of this.operands) sum += operand.score(ordinal, scorer);
    return sum;
  }
}

/** At least `least` of its operands must match. */
export class SomeMatcher extends Compound {
  protected readonly least: number;

  constructor(operands: readonly Matcher[], least: number) {
    super(operands);
    this.least = least;
  }

  next(from: number): number {
    if (this.least <= 0) return from;
    return Int32Array.from(this.operands, (operand) => operand.next(from)).sort()[this.least - 1] as number;
  }

  matches(ordinal: number): boolean {
    let missing = this.least;
    for (const operand of this.operands) if (missing > 0 && operand.matches(ordinal)) missing--;
    return missing <= 0;
  }

  score(ordinal: number, scorer: number): number {
    let sum = 0;
    for (const operand of this.operands) if (operand.matches(ordinal)) sum += operand.score(ordinal, scorer);
    return sum;
  }
}

export class OrMatcher extends SomeMatcher {
  /** By their bounds, the lowest first. Up to `#through`, the first `#weak` cannot reach the floor without another. */
  readonly #ranked: Matcher[];
  #weak = 0;
  #weakBound = 0;
  #floor = 0;
  #through = -1;

  constructor(operands: readonly Matcher[]) {
    super(operands, 1);
    this.#ranked = [...operands];
  }

  override next(from: number): number {
    const ranked = this.#ranked;
    const weak = from <= this.#through ? this.#weak : 0;
    let next = weak === 0 ? END : Math.min(this.#through + 1, END);
    for (let i = weak; i < ranked.length; i++) next = Math.min(next, (ranked[i] as Matcher).next(from));
    return next;
  }

  override matches(ordinal: number): boolean {
    if (ordinal > this.#through || this.#weak === 0) return super.matches(ordinal);
    const ranked = this.#ranked;
    let most = this.#weakBound;
    for (let i = this.#weak; i < ranked.length; i++)
      if ((ranked[i] as Matcher).matches(ordinal)) most += (ranked[i] as Matcher).score(ordinal, 0);
    return !(most < this.#floor);
  }

  override prune(floor: number, through: number): void {
    super.prune(floor, through);
    const ranked = this.#ranked;
    if (ranked.some(({ bound }, i) => i > 0 && bound < (ranked[i - 1] as Matcher).bound))
      ranked.sort((a, b) => a.bound - b.bound || 0);
    let [weak, weakBound] = [0, 0];
    for (; weak < ranked.length && weakBound + (ranked[weak] as Matcher).bound < floor; weak++)
      weakBound += (ranked[weak] as Matcher).bound;
    this.#weak = weak;
    this.#weakBound = weakBound;
    this.#floor = floor;
    this.#through = through;
  }
}

/** Matches by how many of a holder's objects its operand matches. Their scores add up. */
export class NestedMatcher extends Matcher {
  readonly #holders: Postings;
  readonly #starts: Int32Array;
  readonly #operand: Matcher | undefined;
  readonly #count: NestedQuery["count"];
  readonly #sums: number[];
  readonly #effort: Effort;
  #counted = -1;
  #isMatch = false;

  constructor(
    objects: { readonly holders: Postings; readonly starts: Int32Array; readonly operand: Matcher | undefined },
    count: NestedQuery["count"],
    scorers: number,
    effort: Effort,
  ) {
    super();
    this.#holders = objects.holders;
    this.#starts = objects.starts;
    this.#operand = objects.operand;
    this.#count = count;
    this.#sums = new Array<number>(scorers).fill(0);
    this.#effort = effort;
  }

  next(from: number): number {
    const holder = this.#holders.seek(from);
    if (holder === END || holder === this.#counted || this.#count === "all" || this.#count.least <= 0) return holder;
    const object = this.#operand?.next(this.#starts[holder] as number) ?? END;
    const next = lowerBound(this.#starts, object + 1, holder + 1);
    return next === this.#starts.length ? END : next - 1;
  }

  matches(ordinal: number): boolean {
    if (ordinal === this.#counted) return this.#isMatch;
    if (this.#holders.seek(ordinal) !== ordinal) return false;
    const [operand, sums, count] = [this.#operand, this.#sums.fill(0), this.#count];
    const [first, end] = [this.#starts[ordinal] as number, this.#starts[ordinal + 1] as number];
    this.#effort.add((end - first) * this.#effort.cursors);
    let found = 0;
    for (let object = first; operand !== undefined && object < end; object++) {
      if (!operand.matches(object)) continue;
      found++;
      for (let scorer = 0; scorer < sums.length; scorer++)
        sums[scorer] = (sums[scorer] as number) + operand.score(object, scorer);
    }
    this.#counted = ordinal;
    this.#isMatch = count === "all" ? found === end - first : found >= count.least && found <= (count.most ?? found);
    return this.#isMatch;
  }

  score(_ordinal: number, scorer: number): number {
    return this.#sums[scorer] as number;
  }

  window(): number {
    this.bound = Number.POSITIVE_INFINITY;
    return END;
  }
}
