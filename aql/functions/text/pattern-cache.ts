import { refusal } from "../../../common/errors.ts";
import { Objection } from "../define.ts";

/** An error, since the pattern is valid: with a warning and null, a filter would drop every row. */
export function patternTooLarge(limit: string): Error {
  return refusal("RESOURCE_LIMIT", `a pattern may have at most ${limit}`, { code: 500 });
}

export function invalidPattern(reason: string): Objection {
  return new Objection("QUERY_INVALID_REGEX", `invalid regex value (${reason})`);
}

/** Keeps the latest compiled patterns, and what is wrong with those that did not compile. */
export class PatternCache<Compiled> {
  readonly #capacity: number;
  readonly #longest: number;
  readonly #compile: (pattern: string, ignoreCase: boolean) => Compiled;
  readonly #exact = new Map<string, Compiled | Objection>();
  readonly #ignoringCase = new Map<string, Compiled | Objection>();

  /**
   * `capacity` holds for patterns that ignore case, and again for those that do not. Compiling cannot be interrupted,
   * hence `longest`. `compile` may throw an `Objection`.
   */
  constructor(capacity: number, longest: number, compile: (pattern: string, ignoreCase: boolean) => Compiled) {
    this.#longest = longest;
    this.#capacity = capacity;
    this.#compile = compile;
  }

  get(pattern: string, ignoreCase: boolean): Compiled {
    if (pattern.length > this.#longest) throw patternTooLarge(`${this.#longest} characters`);
    const kept = ignoreCase ? this.#ignoringCase : this.#exact;
    let compiled = kept.get(pattern);
    if (compiled === undefined) {
      try {
        compiled = this.#compile(pattern, ignoreCase);
      } catch (error) {
        if (!(error instanceof Objection)) throw error;
        compiled = error;
      }
      if (kept.size >= this.#capacity) kept.delete(kept.keys().next().value as string);
      kept.set(pattern, compiled);
    }
    if (compiled instanceof Objection) throw compiled;
    return compiled;
  }
}
