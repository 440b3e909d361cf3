/** What a type of analyzer consists of, and how it reads the properties that a user gives. */
import { type ArangoError, refusal } from "../common/errors.ts";
import type { AnalyzerSpec } from "../common/plan/records.ts";
import { attribute, isObject, type Value, type ValueObject } from "../common/values/value.ts";
import type { Tokenizer, TokenType } from "./analyzer.ts";

export interface AnalyzerType<Properties> {
  /** Checks the properties, and fills in every default. Those that the type does not know are dropped. */
  parse(given: PropertyReader): Properties;
  /** `nested` builds an analyzer that the properties hold. */
  build(properties: Properties, nested: (spec: AnalyzerSpec) => Tokenizer): Tokenizer;
  /** Strings, if it is absent. */
  returns?(properties: Properties, nested: (spec: AnalyzerSpec) => TokenType): TokenType;
}

/** Checks an analyzer within another, and tells what it returns. */
export type SpecParser = (given: Value) => [AnalyzerSpec, TokenType];

/** A property that is null counts as absent. One that is absent and has no default is refused. */
export class PropertyReader {
  readonly #type: string;
  readonly #given: ValueObject;
  readonly parseNested: SpecParser;

  constructor(type: string, given: ValueObject, parseNested: SpecParser) {
    this.#type = type;
    this.#given = given;
    this.parseNested = parseNested;
  }

  has(name: string): boolean {
    return (attribute(this.#given, name) ?? null) !== null;
  }

  string(name: string, fallback?: string): string {
    return this.#read(name, fallback, "a string", (value) => typeof value === "string");
  }

  boolean(name: string, fallback?: boolean): boolean {
    return this.#read(name, fallback, "true or false", (value) => typeof value === "boolean");
  }

  integer(name: string, [least, most = 2 ** 32 - 1]: readonly [number, number?], fallback?: number): number {
    const fits = (value: Value): boolean => Number.isInteger(value) && Number(value) >= least && Number(value) <= most;
    return this.#read(name, fallback, `a whole number from ${least} to ${most}`, fits);
  }

  oneOf<Choice extends string>(name: string, choices: readonly Choice[], fallback: Choice): Choice {
    return this.#read(name, fallback, `one of ${choices.join(", ")}`, (value) => choices.includes(value as Choice));
  }

  array(name: string): Value[] {
    return this.#read<Value[]>(name, undefined, "an array", Array.isArray);
  }

  strings(name: string, fallback?: string[]): string[] {
    const fits = (value: Value): boolean => Array.isArray(value) && value.every((item) => typeof item === "string");
    return this.#read(name, fallback, "an array of strings", fits);
  }

  object(name: string): PropertyReader {
    return new PropertyReader(this.#type, this.#object(name), this.parseNested);
  }

  /** An analyzer whose tokens this one goes on with. */
  analyzerOfStrings(name: string): AnalyzerSpec {
    const [spec, returns] = this.parseNested(this.#object(name));
    if (returns !== "string") throw this.invalid(name, "must return strings");
    return spec;
  }

  /** In ICU's spelling and without an encoding, so "en-us.utf-8" is "en_US". It need not be a locale that exists. */
  locale(): string {
    const [name = "", ...keywords] = this.string("locale").split("@");
    if (!/^[\w.-]+$/.test(name)) throw this.invalid("locale", 'must be the name of a locale, such as "en" or "de_AT"');
    const [language = "", ...rest] = (name.split(".")[0] as string).split(/[_-]/);
    const isScript = (part: string, place: number): boolean => place === 0 && part.length === 4;
    const parts = rest.map((part, place) =>
      isScript(part, place) ? part.charAt(0).toUpperCase() + part.slice(1).toLowerCase() : part.toUpperCase(),
    );
    if (language === "") throw this.invalid("locale", "must begin with a language");
    return [[language.toLowerCase(), ...parts].join("_"), ...keywords].join("@");
  }

  invalid(name: string, complaint: string): ArangoError {
    return refusal(
      "BAD_PARAMETER",
      `invalid properties for an analyzer of type '${this.#type}': '${name}' ${complaint}`,
    );
  }

  #object(name: string): ValueObject {
    return this.#read<ValueObject>(name, undefined, "an object", isObject);
  }

  #read<T extends Value>(name: string, fallback: T | undefined, expected: string, fits: (value: Value) => boolean): T {
    const value = attribute(this.#given, name) ?? fallback;
    if (value === undefined || !fits(value)) throw this.invalid(name, `must be ${expected}`);
    return value as T;
  }
}

export function languageOf(locale: string): string {
  return locale.split(/[_@]/, 1)[0] as string;
}
