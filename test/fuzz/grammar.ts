/** Writes random AQL. Most of it is valid, so that it gets past the parser and into analysis and the compiler. */
import { printName } from "../../aql/compile/print.ts";
import { ALL_FUNCTIONS } from "../../aql/functions/registry.ts";
import { REWRITTEN } from "../../aql/functions/searching.ts";
import { BINARY_LEVELS } from "../../aql/syntax/vocabulary.ts";
import type { Value, ValueObject } from "../../common/values/value.ts";
import type { Random } from "../sim/world/random.ts";
import { COLLECTIONS } from "../unit/aql/language/harness.ts";

const NAMES = ["a", "b", "length", "0", "", "__proto__", "constructor", "toString", "a b", '"]; throw 1; //', "`\\"];
const NUMBERS = ["0", "1", "2", "3", "-1", "0.5", "-2.5", "1e308", "0xff", "9007199254740993", "18446744073709551615"];
const STRINGS = [...NAMES, "1", "-1", " 2 ", "a%", "A", "é", "^(a+)+$", "2020-02-29", "P1M", "users/1", "\ud800"];
const SCALARS: readonly Value[] = [
  null,
  true,
  false,
  0,
  1,
  2,
  3,
  -1,
  0.5,
  1e308,
  2n ** 53n + 1n,
  2n ** 53n,
  ...STRINGS,
];
const COMPARISONS = ["==", "!=", "<", "<=", ">", ">=", "IN", "NOT IN"];
const OPERATORS = [...Object.keys(BINARY_LEVELS), "AND", "OR"];
const DIRECTIONS = ["OUTBOUND", "INBOUND", "ANY"];
const AGGREGATES = ["SUM", "COUNT", "MIN", "AVG", "PUSH", "UNIQUE", "BIT_OR"];
/** Without those that stand for a subquery, or need a loop over a view. */
const PLAIN_FUNCTIONS = ALL_FUNCTIONS.filter(({ name }) => !Object.hasOwn(REWRITTEN, name));
const OPTIONS = ["indexHint", "method", "order", "overwrite", "keepNull", "__proto__"];

export function randomValue(random: Random, depth = 2): Value {
  if (depth === 0 || random.chance(0.4)) return random.pick(SCALARS);
  const parts = Array.from({ length: random.int(0, 4) }, () => randomValue(random, depth - 1));
  return random.chance(0.6) ? parts : Object.fromEntries(parts.map((part) => [random.pick(NAMES), part]));
}

export class Grammar {
  /** A value for each bind parameter that has been written. */
  readonly parameters: ValueObject = {};
  readonly #random: Random;
  readonly #hasSubqueries: boolean;
  #variables: string[];
  #declared = 0;

  constructor(
    random: Random,
    { variables = [], subqueries = true }: { variables?: string[]; subqueries?: boolean } = {},
  ) {
    this.#random = random;
    this.#variables = variables;
    this.#hasSubqueries = subqueries;
  }

  query(): string {
    return `${this.#maybe(0.05, () => `WITH ${this.#collection()} `)}${this.#body(3)}`;
  }

  expression(depth: number): string {
    if (depth <= 0) return this.#leaf();
    const random = this.#random;
    const part = (): string => this.expression(depth - random.int(1, 2));
    const operand = (): string => (random.chance(0.5) ? `(${part()})` : part());
    return this.#oneOf(
      () => `${operand()} ${random.pick(OPERATORS)} ${operand()}`,
      () => `${operand()} ${random.pick(OPERATORS)} ${operand()}`,
      () => `${random.pick(["-", "+", "!", "NOT "])}${operand()}`,
      () => `${operand()} ? ${this.#maybe(0.7, part)} : ${part()}`,
      () => `${operand()} ${this.#quantifier(part)} ${random.pick(COMPARISONS)} ${operand()}`,
      () => `[${this.#list(0, 3, part)}]`,
      () => `{ ${this.#list(0, 3, () => `${random.chance(0.8) ? this.#key() : `[${part()}]`}: ${part()}`)} }`,
      () => `(${part()})${this.#list(1, 3, () => this.#accessor(part), "")}`,
      () => `(${this.#leaf()})${this.#list(1, 2, () => this.#accessor(part), "")}`,
      () => this.#call(part),
      () => (this.#hasSubqueries ? `(${this.#body(depth - 2)})` : this.#leaf()),
    );
  }

  #leaf(): string {
    const random = this.#random;
    if (this.#variables.length > 0 && random.chance(0.6)) return random.pick(this.#variables.slice(-4));
    return this.#oneOf(
      () => random.pick(NUMBERS),
      () => random.pick(NUMBERS),
      () => JSON.stringify(random.pick(STRINGS)),
      () => random.pick(["null", "true", "false", "[]", "{}", "[1, [2, 3], null]"]),
      () => this.#parameter(randomValue(random)),
      () => (this.#hasSubqueries && random.chance(0.1) ? this.#collection() : "1"),
    );
  }

  #accessor(part: () => string): string {
    const random = this.#random;
    const inline = (keyword: string): string => this.#maybe(0.4, () => ` ${keyword} ${this.#seeing("CURRENT", part)}`);
    const limit = (): string => this.#maybe(0.3, () => ` LIMIT ${this.#list(1, 2, () => this.#leaf())}`);
    const count = (): string =>
      this.#oneOf(
        () => this.#quantifier(part),
        () => this.#leaf(),
        () => "1..2",
        () => "",
      );
    return this.#oneOf(
      () => `.${printName(random.pick(NAMES))}`,
      () => `.${this.#parameter(random.chance(0.5) ? "a" : ["a", "b"])}`,
      () => `[${part()}]`,
      () => `[${random.pick(["*", "*", "**", "***"])}${inline("FILTER")}${limit()}${inline("RETURN")}]`,
      () => `[? ${count()}${inline("FILTER")}]`,
    );
  }

  #quantifier(part: () => string): string {
    return this.#random.chance(0.25) ? `AT LEAST (${part()})` : this.#random.pick(["ALL", "ANY", "NONE"]);
  }

  #call(part: () => string): string {
    const { name, minArgs, maxArgs } = this.#random.pick(this.#hasSubqueries ? ALL_FUNCTIONS : PLAIN_FUNCTIONS);
    return `${name}(${this.#list(minArgs, Math.min(maxArgs, minArgs + 2), part)})`;
  }

  #body(depth: number): string {
    const outer = this.#variables;
    const statements = this.#list(0, 4, () => this.#statement(depth, outer), "\n");
    const last = this.#random.chance(0.9) ? `RETURN ${this.expression(depth)}` : this.#modification(depth);
    this.#variables = outer;
    return `${statements} ${last}`;
  }

  #statement(depth: number, outer: string[]): string {
    const random = this.#random;
    const value = (): string => this.expression(depth - random.int(0, 2));
    const aggregate = (): string => `${random.pick(AGGREGATES)}(${value()})`;
    return this.#oneOf(
      () => this.#assignment("FOR", "IN", value()),
      () => `FOR ${this.#pattern(2)} IN ${this.#collection()}${this.#options()}`,
      () => this.#assignment("LET", "=", value()),
      () => `FILTER ${value()}`,
      () => `SORT ${this.#list(1, 2, () => `${value()} ${random.pick(["", "ASC", "DESC"])}`)}`,
      () => `LIMIT ${this.#list(1, 2, () => this.#count())}`,
      () => this.#collect(value(), aggregate(), outer),
      () => this.#window(value, aggregate()),
      () => this.#graph(value),
      () => (random.chance(0.4) ? this.#modification(depth) : ""),
    );
  }

  #collect(key: string, aggregate: string, outer: string[]): string {
    const kept = this.#variables.at(-1);
    this.#variables = outer;
    const rest = this.#oneOf(
      () => "",
      () => `WITH COUNT INTO ${this.#declare()}`,
      () => `AGGREGATE ${this.#declare()} = ${aggregate}`,
      () => `INTO ${this.#declare()}${this.#maybe(kept ? 0.5 : 0, () => ` KEEP ${kept}`)}`,
      () => `INTO ${this.#declare()} = ${aggregate}`,
    );
    return `COLLECT ${this.#declare()} = ${key} ${rest}${this.#options()}`;
  }

  #window(value: () => string, aggregate: string): string {
    const frame = this.#oneOf(
      () => `{ preceding: ${this.#count()}, following: "unbounded" }`,
      () => `${value()} WITH { following: ${this.#random.pick(["1.5", '"P1M"'])} }`,
    );
    return `WINDOW ${frame} AGGREGATE ${this.#declare()} = ${aggregate}`;
  }

  #graph(value: () => string): string {
    const random = this.#random;
    const [start, target] = [value(), value()];
    const direction = random.pick(DIRECTIONS);
    const graph = random.chance(0.5) ? 'GRAPH "g"' : `${this.#collection()}, ${random.pick(DIRECTIONS)} likes`;
    const depths = `${this.#count()}..5`;
    if (random.chance(0.5)) {
      const search = random.pick(["SHORTEST_PATH", "K_SHORTEST_PATHS", "ALL_SHORTEST_PATHS", "K_PATHS"]);
      const head = `FOR ${this.#declare()} IN ${search === "K_PATHS" ? depths : ""} ${direction} ${search}`;
      return `${head} ${start} TO ${target} ${graph}${this.#options()}`;
    }
    const head = `FOR ${this.#list(1, 3, () => this.#declare())} IN ${depths} ${direction} ${start} ${graph}`;
    const prune = this.#maybe(0.3, () => ` PRUNE ${this.#leaf()}`);
    return `${head}${prune}${this.#options()}`;
  }

  #modification(depth: number): string {
    const value = (): string => `(${this.expression(depth - 1)})`;
    const change = this.#random.pick(["UPDATE", "REPLACE"]);
    const upsert = (): string => `INSERT ${value()} ${change} ${this.#seeing("OLD", value)}`;
    const [returned, head] = this.#oneOf(
      () => ["NEW", `INSERT ${value()}`],
      () => ["OLD", `REMOVE ${value()}`],
      () => ["OLD", `${change} ${value()}${this.#maybe(0.5, () => ` WITH ${value()}`)}`],
      () => ["NEW", `UPSERT { ${this.#key()}: ${value()} } ${upsert()}`],
      () => ["OLD", `UPSERT FILTER ${this.#seeing("CURRENT", value)} ${upsert()}`],
    ) as [string, string];
    this.#variables = [...this.#variables, returned];
    return `${head} IN ${this.#collection()}${this.#options()}`;
  }

  #pattern(depth: number): string {
    if (depth === 0 || this.#random.chance(0.85)) return this.#declare();
    return this.#oneOf(
      () => `[${this.#list(1, 3, () => this.#maybe(0.8, () => this.#pattern(depth - 1)))}]`,
      () => `{ ${this.#list(1, 2, () => `${this.#key()}: ${this.#pattern(depth - 1)}`)} }`,
    );
  }

  #options(): string {
    return this.#maybe(0.1, () => ` OPTIONS { ${this.#random.pick(OPTIONS)}: ${this.#count()} }`);
  }

  #count(): string {
    const count = this.#random.int(0, 3);
    return this.#oneOf(
      () => `${count}`,
      () => `${count} + 1`,
      () => this.#parameter(count),
    );
  }

  #collection(): string {
    const name = this.#random.pick(COLLECTIONS);
    return this.#random.chance(0.8) ? `\`${name}\`` : this.#parameter(name, "@");
  }

  #key(): string {
    return JSON.stringify(this.#random.pick(NAMES));
  }

  #parameter(value: Value, prefix = ""): string {
    const name = `${prefix}p${Object.keys(this.parameters).length}`;
    this.parameters[name] = value;
    return `@${name}`;
  }

  #declare(): string {
    const name = `v${this.#declared++}`;
    this.#variables = [...this.#variables, name];
    return name;
  }

  /** The value is written before the variables that it sets exist, though it follows them in the text. */
  #assignment(keyword: string, operator: string, value: string): string {
    return `${keyword} ${this.#pattern(2)} ${operator} ${value}`;
  }

  #seeing(variable: string, write: () => string): string {
    const outer = this.#variables;
    this.#variables = [...outer, variable, variable];
    const text = write();
    this.#variables = outer;
    return text;
  }

  #oneOf<Text>(...choices: (() => Text)[]): Text {
    return this.#random.pick(choices)();
  }

  #maybe(probability: number, write: () => string): string {
    return this.#random.chance(probability) ? write() : "";
  }

  #list(least: number, most: number, write: () => string, separator = ", "): string {
    return Array.from({ length: this.#random.int(least, most) }, write).join(separator);
  }
}
