/** Turns an expression back into AQL, for explain, with only the parentheses that it needs. */
import type { Value } from "../../common/values/value.ts";
import type { Expression, Quantifier, Variable } from "../query.ts";
import { BINARY_LEVELS, isKeyword, Level } from "../syntax/vocabulary.ts";
import { pathFrom } from "./walk.ts";

export function printExpression(expression: Expression, variableNames: readonly string[]): string {
  return new Printer(variableNames).print(expression);
}

/** A name as the text must spell it: in backticks unless it is a plain word. */
export function printName(name: string): string {
  return isPlainWord(name) ? name : `\`${name.replace(/[`\\]/g, "\\$&")}\``;
}

export function printValue(value: Value): string {
  if (typeof value === "bigint") return value.toString();
  // Written out in digits, it would be read back as an exact integer of another value.
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) return value.toExponential();
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(printValue).join(", ")}]`;
  return braces(Object.entries(value).map(([name, member]) => `${printKey(name)}: ${printValue(member)}`));
}

class Printer {
  readonly #variableNames: readonly string[];
  /** What `CURRENT` means here. */
  readonly #current: Variable | undefined;

  constructor(variableNames: readonly string[], current?: Variable) {
    this.#variableNames = variableNames;
    this.#current = current;
  }

  print(expression: Expression, atLeast: number = Level.ternary): string {
    const text = this.#bare(expression);
    return levelOf(expression) < atLeast ? `(${text})` : text;
  }

  #bare(expression: Expression): string {
    switch (expression.kind) {
      case "literal":
        return printValue(expression.value);
      case "variable":
        return this.#variable(expression.variable);
      case "parameter":
        return `@${expression.name}`;
      case "array":
        return `[${this.#list(expression.items)}]`;
      case "object":
        return braces(expression.members.map(({ name, value }) => `${this.#key(name)}: ${this.print(value)}`));
      case "attribute":
        return `${this.print(expression.of, Level.access)}.${printName(expression.name)}`;
      case "index":
        return `${this.print(expression.of, Level.access)}[${this.print(expression.index)}]`;
      case "unary":
        return `${expression.operator}${this.print(expression.operand, Level.unary)}`;
      case "binary": {
        const { left, operator, right } = expression;
        const level = BINARY_LEVELS[operator];
        const space = operator === ".." ? "" : " ";
        return [this.print(left, level), operator, this.print(right, level + 1)].join(space);
      }
      case "quantified": {
        const { left, quantifier, operator, right } = expression;
        const operand = this.print(right, BINARY_LEVELS[operator] + 1);
        return `${this.print(left, Level.quantified)} ${this.#quantifier(quantifier)} ${operator} ${operand}`;
      }
      case "ternary": {
        const { condition, ifTrue, ifFalse } = expression;
        const middle = ifTrue ? `? ${this.print(ifTrue)} :` : "?:";
        return `${this.print(condition, Level.or)} ${middle} ${this.print(ifFalse)}`;
      }
      case "call":
        return `${expression.name}(${this.#list(expression.args)})`;
      case "expansion":
        return this.#expansion(expression);
      case "arrayTest": {
        const { of, element, quantifier, filter } = expression;
        const condition = filter ? ` FILTER ${new Printer(this.#variableNames, element).print(filter)}` : "";
        return `${this.print(of, Level.access)}[? ${this.#quantifier(quantifier)}${condition}]`;
      }
    }
  }

  #expansion({ of, flatten, element, filter, offset, count, result }: Expression & { kind: "expansion" }): string {
    const inside = new Printer(this.#variableNames, element);
    const path = pathFrom(element, result);
    const clauses = ["*".repeat(flatten + 1)];
    if (filter) clauses.push(`FILTER ${inside.print(filter)}`);
    if (count) clauses.push(`LIMIT ${this.#list(offset ? [offset, count] : [count])}`);
    if (path === undefined) clauses.push(`RETURN ${inside.print(result)}`);
    const suffix = (path ?? []).map((name) => `.${printName(name)}`).join("");
    return `${this.print(of, Level.access)}[${clauses.join(" ")}]${suffix}`;
  }

  #quantifier(quantifier: Quantifier): string {
    if (quantifier.kind === "AT LEAST") return `AT LEAST (${this.print(quantifier.count)})`;
    if (quantifier.kind !== "BETWEEN") return quantifier.kind;
    const { low, high } = quantifier;
    return high ? `${this.print(low, Level.sum)}..${this.print(high, Level.sum)}` : this.print(low);
  }

  #variable(variable: Variable): string {
    if (variable === this.#current) return "CURRENT";
    const name = this.#variableNames[variable] ?? `#${variable}`;
    return name.startsWith("#") ? name : printName(name);
  }

  #key(name: Expression): string {
    return name.kind === "literal" && typeof name.value === "string" ? printKey(name.value) : `[${this.print(name)}]`;
  }

  #list(expressions: readonly Expression[]): string {
    return expressions.map((expression) => this.print(expression)).join(", ");
  }
}

function levelOf(expression: Expression): number {
  switch (expression.kind) {
    case "ternary":
    case "quantified":
    case "unary":
      return Level[expression.kind];
    case "binary":
      return BINARY_LEVELS[expression.operator];
    // An accessor may not follow a scalar, and one that follows an expansion would apply to each element.
    case "literal":
      return typeof expression.value === "object" && expression.value !== null ? Level.access : Level.unary;
    case "expansion":
      return Level.unary;
    default:
      return Level.access;
  }
}

function isPlainWord(name: string): boolean {
  return /^[A-Za-z_$][\w$]*$/.test(name) && !isKeyword(name.toUpperCase());
}

function printKey(name: string): string {
  return isPlainWord(name) ? name : JSON.stringify(name);
}

function braces(members: readonly string[]): string {
  return members.length === 0 ? "{}" : `{ ${members.join(", ")} }`;
}
