/** The two scorers, with ArangoDB's formulas. */
import type { IndexedField } from "./clauses.ts";
import type { Scale } from "./postings.ts";
import type { Scorer, SearchStatistics } from "./query.ts";

/** The names of a field's two counts in the statistics. */
export function countsOf({ name }: IndexedField): { readonly documents: string; readonly tokens: string } {
  return { documents: `${name}#documents`, tokens: `${name}#tokens` };
}

/** How one scorer rates one leaf of a query. */
export class Weight implements Scale {
  /** Whether a higher frequency or a shorter field never lowers the score, so that a block's peaks bound it. */
  readonly isMonotonic: boolean;
  readonly #isBm25: boolean;
  readonly #factor: number;
  /** BM25 divides by the frequency, plus the first, plus the length times the second. */
  readonly #constant: number = 0;
  readonly #perToken: number = 0;
  readonly #dividesByLength: boolean = false;

  /** `frequencies` says in how many documents each of the leaf's terms is. */
  constructor(
    scorer: Scorer,
    field: IndexedField,
    boost: number,
    frequencies: readonly number[],
    { counts }: SearchStatistics,
  ) {
    const names = countsOf(field);
    const [documents, tokens] = [counts[names.documents] ?? 0, counts[names.tokens] ?? 0];
    const hasLengths = field.features.includes("norm");
    let rarity = 0;
    for (const frequency of frequencies) {
      // The terms of a pattern may be in the same documents, so their sum can be more than all.
      const having = Math.min(frequency, documents);
      rarity += Math.log1p(
        scorer.kind === "bm25" ? (documents - having + 0.5) / (having + 0.5) : (documents + 1) / (having + 1),
      );
    }
    this.#isBm25 = scorer.kind === "bm25";
    if (scorer.kind === "bm25") {
      const { k, b } = scorer;
      this.#factor = boost * (k + 1) * rarity;
      this.#constant = hasLengths ? k - k * b : k;
      this.#perToken = hasLengths && tokens > 0 ? (k * b * documents) / tokens : 0;
    } else {
      this.#factor = boost * rarity;
      this.#dividesByLength = hasLengths && scorer.normalize;
    }
    this.isMonotonic = this.#factor >= 0 && this.#constant >= 0 && this.#perToken >= 0;
  }

  score(frequency: number, length: number): number {
    if (this.#isBm25) return (this.#factor * frequency) / (frequency + this.#constant + this.#perToken * length);
    return this.#factor * Math.sqrt(this.#dividesByLength ? frequency / length : frequency);
  }
}

/** A sum of weights as it is reported: in single precision, as in ArangoDB. */
export function finalScore(sum: number): number {
  const score = Math.fround(sum);
  return Number.isFinite(score) ? score + 0 : 0;
}
