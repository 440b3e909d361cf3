/**
 * Reads the values that a search is given. A wrong one is an error, and not a warning as in other functions: a condition
 * that was quietly false would look like a search that has found nothing.
 */
import { type ArangoError, refusal } from "../../common/errors.ts";
import { isObject, type Value, type ValueObject } from "../../common/values/value.ts";
import type { Term } from "../../indexes/inverted/query.ts";

export class Arguments {
  /** The function or operator that they are for. */
  readonly #of: string;

  constructor(of: string) {
    this.#of = of;
  }

  string(value: Value | undefined, what: string): string {
    if (typeof value === "string") return value;
    throw this.invalid(what, "a string");
  }

  boolean(value: Value | undefined, what: string): boolean {
    if (typeof value === "boolean") return value;
    throw this.invalid(what, "true or false");
  }

  number(value: Value | undefined, what: string, least = 0, most = Number.POSITIVE_INFINITY): number {
    if ((typeof value === "number" || typeof value === "bigint") && value >= least && value <= most)
      return Number(value);
    throw this.invalid(
      what,
      Number.isFinite(most) ? `a number from ${least} to ${most}` : `a number, ${least} or more`,
    );
  }

  count(value: Value | undefined, what: string, most?: number): number {
    return Math.trunc(this.number(value, what, 0, most));
  }

  array(value: Value | undefined, what: string): Value[] {
    if (Array.isArray(value)) return value;
    throw this.invalid(what, "an array");
  }

  object(value: Value | undefined, what: string): ValueObject {
    if (isObject(value)) return value;
    throw this.invalid(what, "an object");
  }

  term(value: Value | undefined): Term {
    if (typeof value === "bigint") return Number(value);
    if (value === null || (value !== undefined && typeof value !== "object")) return value;
    throw this.invalid("a value", "null, a boolean, a number or a string");
  }

  invalid(what: string, expected: string): ArangoError {
    return refusal("BAD_PARAMETER", `invalid argument for ${this.#of} in a search: ${what} must be ${expected}`);
  }
}
