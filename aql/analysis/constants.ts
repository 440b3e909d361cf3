/** Evaluates what must be known before a query is planned, such as its options and the depth of a traversal. */
import { refusal } from "../../common/errors.ts";
import { MiB } from "../../common/limits.ts";
import type { Value } from "../../common/values/value.ts";
import { compileExpression } from "../compile/compile.ts";
import { isVolatile, needsDatabase, variablesOf, visit } from "../compile/walk.ts";
import type { Context } from "../context.ts";
import type { Expression, Row, Variable } from "../query.ts";
import { planningContext } from "./fold.ts";
import type { Parameters } from "./parameters.ts";

const BUDGET_BYTES = 64 * MiB;

export class Constants {
  readonly #parameters: Parameters;
  readonly #context: Context;
  readonly #definitions = new Map<Variable, Expression>();
  /** The variables that have been evaluated. */
  readonly #row: Row = [];
  #spentBytes = 0;

  constructor(parameters: Parameters, warn: Context["warn"]) {
    this.#parameters = parameters;
    this.#context = planningContext({ parameters: parameters.values, warn, spend: (bytes) => this.#spend(bytes) });
  }

  /** A `LET` of a constant is a constant too. */
  define(variable: Variable, value: Expression): void {
    this.#definitions.set(variable, value);
  }

  /** `undefined` if it is not constant. The parameters that it reads are built in. */
  valueOf(expression: Expression): Value | undefined {
    const needed = this.#definitionsFor(expression);
    if (needed === undefined) return undefined;
    // A variable has a higher number than those that it is made from.
    for (const [variable, value] of [...needed].sort(([a], [b]) => a - b)) this.#row[variable] = this.#evaluate(value);
    return this.#evaluate(expression);
  }

  #definitionsFor(expression: Expression): Map<Variable, Expression> | undefined {
    const needed = new Map<Variable, Expression>();
    const pending = [expression];
    for (const next of pending) {
      if (isVolatile(next) || needsDatabase(next)) return undefined;
      for (const variable of variablesOf(next)) {
        if (needed.has(variable) || this.#row[variable] !== undefined) continue;
        const definition = this.#definitions.get(variable);
        if (definition === undefined) return undefined;
        needed.set(variable, definition);
        pending.push(definition);
      }
    }
    return needed;
  }

  #evaluate(expression: Expression): Value {
    visit(expression, (part) => {
      if (part.kind === "parameter") this.#parameters.buildIn(part.name);
    });
    return compileExpression(expression)(this.#row, this.#context);
  }

  #spend(bytes: number): void {
    this.#spentBytes += bytes;
    if (this.#spentBytes <= BUDGET_BYTES) return;
    throw refusal("RESOURCE_LIMIT", `the options and bounds of a query may take ${BUDGET_BYTES} bytes to evaluate`);
  }
}
