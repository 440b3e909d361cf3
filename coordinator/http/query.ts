import { refusal } from "../../common/errors.ts";

export type RawQuery = Readonly<Record<string, string | readonly string[] | undefined>>;

const TRUE = /^(true|yes|on|y|1)$/i;
const FALSE = /^(false|no|off|n|0)$/i;

/** A URL's query parameters. An empty one counts as absent, and the last of a repeated one wins. */
export class Query {
  readonly #raw: RawQuery;

  constructor(raw: RawQuery) {
    this.#raw = raw;
  }

  string(name: string): string | undefined {
    const value = this.#raw[name];
    return (typeof value === "object" ? value.at(-1) : value) || undefined;
  }

  flag(name: string, fallback = false): boolean {
    const value = this.#keyword(name);
    if (value === undefined) return fallback;
    if (TRUE.test(value)) return true;
    if (FALSE.test(value)) return false;
    throw refusal("HTTP_BAD_PARAMETER", `the parameter '${name}' must be true or false`);
  }

  /** One that is not negative. */
  number(name: string): number | undefined {
    return this.#numeral(name, /^\d+(\.\d+)?(e[+-]?\d+)?$/i, "a number");
  }

  count(name: string): number | undefined {
    return this.#numeral(name, /^\d{1,15}$/, "a whole number");
  }

  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    const value = this.#keyword(name);
    if (value === undefined) return undefined;
    const chosen = choices.find((choice) => choice === value);
    if (chosen !== undefined) return chosen;
    throw refusal("HTTP_BAD_PARAMETER", `the parameter '${name}' must be one of: ${choices.join(", ")}`);
  }

  #numeral(name: string, pattern: RegExp, expected: string): number | undefined {
    const value = this.#keyword(name);
    if (value === undefined) return undefined;
    if (pattern.test(value)) return Number(value);
    throw refusal("HTTP_BAD_PARAMETER", `the parameter '${name}' must be ${expected} that is not negative`);
  }

  /** For an option that its caller left unset, arangojs sends the word "undefined". */
  #keyword(name: string): string | undefined {
    const value = this.string(name);
    return value === "undefined" || value === "null" ? undefined : value;
  }
}
