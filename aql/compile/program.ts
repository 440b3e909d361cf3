/**
 * The JavaScript function that an expression is becoming.
 *
 * Invariant: its source is made only of the compiler's own templates and of numbers that the compiler counted. All
 * that came from a user, names included, is in the array `k`. A side effect is that expressions of one shape have one
 * source, which V8 compiles once.
 */
import type { Value } from "../../common/values/value.ts";
import type { Context } from "../context.ts";
import type { Row } from "../query.ts";
import * as operators from "./operators.ts";

export type Evaluator = (row: Row, context: Context) => Value;

/** A piece of JavaScript. It may use `row` and `context`. */
export type Code = string;

export type Operator = keyof typeof operators;

/** A plain object, since reading a module's export is slower. */
const OPERATORS = { ...operators };

export function invoke(operator: Operator, ...args: readonly Code[]): Code {
  return `op.${operator}(${args.join(", ")})`;
}

export class Program {
  readonly #constants: unknown[] = [];
  readonly #lines: Code[] = [];
  #registers = 0;

  constant(value: unknown): Code {
    return `k[${this.#constants.push(value) - 1}]`;
  }

  register(slot: number): Code {
    this.#registers = Math.max(this.#registers, slot + 1);
    return `r${slot}`;
  }

  line(code: Code): void {
    this.#lines.push(code);
  }

  /** Returns the register. */
  set(slot: number, value: Code): Code {
    const register = this.register(slot);
    if (value !== register) this.line(`${register} = ${value};`);
    return register;
  }

  finish(result: Code): Evaluator {
    const registers = Array.from({ length: Math.max(1, this.#registers) }, (_, slot) => `r${slot}`);
    const body = `let ${registers.join(", ")};\n${this.#lines.join("\n")}\nreturn ${result};`;
    const link = new Function("op", "k", `"use strict";\nreturn (function (row, context) {\n${body}\n});`);
    return link(OPERATORS, this.#constants) as Evaluator;
  }
}
