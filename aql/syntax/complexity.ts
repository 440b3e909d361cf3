/**
 * Bounds the shape of a query while it is parsed, so that everything downstream may recurse over it and generate code
 * for it without checks of its own.
 *
 * Bounding the parser's recursion is not enough. It reads `1 + 2 + 3 + …` in a loop, yet each operator pushes all that
 * came before it one level down. So we keep the height of what has been read at the current level as well.
 */
import { refusal } from "../../common/errors.ts";

/** How many of each a query may have, for each level of nesting that it is allowed. */
const PER_LEVEL = {
  "levels of nesting": 1,
  "levels of nesting from attribute paths in bind parameters": 1,
  statements: 2,
  variables: 4,
  "terms outside of literals": 200,
} as const;

export type Measure = keyof typeof PER_LEVEL;

export function checkComplexity(measure: Measure, count: number, nestingLevels: number): void {
  const most = PER_LEVEL[measure] * nestingLevels;
  if (count <= most) return;
  const message = `too much nesting or too many objects: more than ${most} ${measure} (--query.max-nesting)`;
  throw refusal("QUERY_TOO_MUCH_NESTING", message);
}

export class Complexity {
  /** The parser takes back those that it merges into a literal, so this is checked only at the end. */
  terms = 0;
  readonly #nestingLevels: number;
  #statements = 0;
  /** The levels above the term that is being read, and those known to be below it. */
  #depth = 0;
  #height = 0;

  constructor(nestingLevels: number) {
    this.#nestingLevels = nestingLevels;
  }

  /** Starts on a child of the current term. What it returns must be passed to `leave`. */
  enter(): number {
    checkComplexity("levels of nesting", this.#depth++, this.#nestingLevels);
    const heightSoFar = this.#height;
    this.#height = 0;
    this.terms++;
    return heightSoFar;
  }

  leave(heightSoFar: number): void {
    this.#depth--;
    this.#height = Math.max(heightSoFar, this.#height + 1);
  }

  /** Makes the current term the child of a new one. */
  wrap(): void {
    checkComplexity("levels of nesting", this.#depth + this.#height++, this.#nestingLevels);
    this.terms++;
  }

  countStatement(): void {
    checkComplexity("statements", ++this.#statements, this.#nestingLevels);
  }

  finish(): void {
    checkComplexity("terms outside of literals", this.terms, this.#nestingLevels);
  }
}
