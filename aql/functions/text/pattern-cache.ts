import { Objection } from "../define.ts";

/** Compiling cannot be interrupted, and the worst pattern of this length takes about a second. */
const LONGEST_PATTERN = 4096;

export function invalidPattern(reason: string): Objection {
  return new Objection("QUERY_INVALID_REGEX", `invalid regex value (${reason})`);
}

/** Keeps the latest compiled patterns, and what is wrong with those that did not compile. */
export class PatternCache<Compiled> {
  readonly #capacity: number;
  readonly #compile: (pattern: string, ignoreCase: boolean) => Compiled | Objection;
  readonly #exact = new Map<string, Compiled | Objection>();
  readonly #ignoringCase = new Map<string, Compiled | Objection>();

  /** `capacity` holds for patterns that ignore case, and again for those that do not. */
  constructor(capacity: number, compile: (pattern: string, ignoreCase: boolean) => Compiled | Objection) {
    this.#capacity = capacity;
    this.#compile = compile;
  }

  get(pattern: string, ignoreCase: boolean): Compiled {
    if (pattern.length > LONGEST_PATTERN) throw invalidPattern(`longer than ${LONGEST_PATTERN} characters`);
    const kept = ignoreCase ? this.#ignoringCase : this.#exact;
    let compiled = kept.get(pattern);
    if (compiled === undefined) {
      compiled = this.#compile(pattern, ignoreCase);
      if (kept.size >= this.#capacity) kept.delete(kept.keys().next().value as string);
      kept.set(pattern, compiled);
    }
    if (compiled instanceof Objection) throw compiled;
    return compiled;
  }
}
