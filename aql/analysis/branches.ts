/**
 * Keeps short circuits for subqueries, which become statements of their own before the one that they stood in:
 *
 *     RETURN f(x) ? (FOR …) : 0     becomes     LET #1 = f(x)
 *                                               LET #2 = (FOR …), guarded by #1
 *                                               RETURN #1 ? #2 : 0
 *
 * The condition moves into a variable so that it is evaluated once, and only when a subquery asks for its guard.
 */
import type { Expression } from "../query.ts";
import type { Analysis } from "./analysis.ts";

/** Gives what must be true for the current part of an expression to be evaluated. It may emit statements. */
export type Guard = () => Expression;

export class Branches {
  /** Read it after the branches have been analysed. */
  condition: Expression;
  readonly #analysis: Analysis;
  readonly #outer: Guard | undefined;

  constructor(analysis: Analysis, condition: Expression, outer: Guard | undefined) {
    this.#analysis = analysis;
    this.condition = condition;
    this.#outer = outer;
  }

  guard(outcome: boolean): Guard {
    return () => {
      const outer = this.#outer?.();
      const isSettled = this.condition.kind === "variable" || this.condition.kind === "literal";
      // Where the outer guard fails, the condition must not be evaluated either, and nothing reads the variable.
      if (!isSettled) this.condition = this.#analysis.bind(this.#both(outer, this.condition));
      const operand = this.condition;
      return this.#both(outer, outcome ? operand : this.#analysis.fold({ kind: "unary", operator: "!", operand }));
    };
  }

  #both(left: Expression | undefined, right: Expression): Expression {
    return left === undefined ? right : this.#analysis.fold({ kind: "binary", operator: "&&", left, right });
  }
}
