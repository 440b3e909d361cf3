import type { ErrorName } from "../../common/error-numbers.ts";
import { type ArangoError, refusal } from "../../common/errors.ts";
import { attribute, isObject, type Value, type ValueObject } from "../../common/values/value.ts";

const NUMERAL = /^-?\d{1,20}(\.\d{1,20})?(e[+-]?\d{1,2})?$/i;

/**
 * Reads the attributes of a JSON body by type. `null` counts as absent, and a number may be written as a string, which is
 * how connectors pass on their settings. Any other wrong type is refused.
 */
export class Options {
  readonly #object: ValueObject;
  readonly #errorName: ErrorName;

  constructor(object: ValueObject, errorName: ErrorName = "BAD_PARAMETER") {
    this.#object = object;
    this.#errorName = errorName;
  }

  /** Unlike the other methods, this one tells `null` from an absent attribute. */
  has(name: string): boolean {
    return Object.hasOwn(this.#object, name);
  }

  value(name: string): Exclude<Value, null> | undefined {
    return attribute(this.#object, name) ?? undefined;
  }

  string(name: string): string | undefined {
    return this.#read(name, "a string", (value) => typeof value === "string");
  }

  boolean(name: string): boolean | undefined {
    return this.#read(name, "true or false", (value) => typeof value === "boolean");
  }

  integer(name: string, min: number, max = Number.MAX_SAFE_INTEGER): number | undefined {
    // Most options are absent, and the message costs more to make than all the rest.
    if (!this.has(name)) return undefined;
    const fits = (value: Value): value is number =>
      typeof value === "number" && Number.isInteger(value) && value >= min && value <= max;
    return this.#read(name, `an integer from ${min} to ${max}`, fits, this.#numeric(name));
  }

  /** An amount, such as of seconds or bytes. */
  amount(name: string): number | undefined {
    const fits = (value: Value): value is number | bigint =>
      (typeof value === "number" || typeof value === "bigint") && value >= 0;
    const value = this.#read(name, "a number that is not negative", fits, this.#numeric(name));
    return value === undefined ? undefined : Number(value);
  }

  choice<const T extends string>(name: string, choices: readonly T[]): T | undefined {
    const expected = `one of: ${choices.map((choice) => `"${choice}"`).join(", ")}`;
    return this.#read(name, expected, (value): value is T => choices.some((choice) => choice === value));
  }

  array(name: string): Value[] | undefined {
    return this.#read(name, "an array", (value) => Array.isArray(value));
  }

  object(name: string): ValueObject | undefined {
    return this.#read(name, "an object", isObject);
  }

  /** For an object within the body. */
  readerOf(object: ValueObject): Options {
    return new Options(object, this.#errorName);
  }

  invalid(name: string, expected: string): ArangoError {
    return refusal(this.#errorName, `'${name}' must be ${expected}`);
  }

  #numeric(name: string): Value | undefined {
    const value = this.value(name);
    return typeof value === "string" && NUMERAL.test(value) ? Number(value) : value;
  }

  #read<T extends Value>(
    name: string,
    expected: string,
    fits: (value: Value) => value is T,
    value: Value | undefined = this.value(name),
  ): T | undefined {
    if (value === undefined || fits(value)) return value;
    throw this.invalid(name, expected);
  }
}
