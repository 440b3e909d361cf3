import { type Condition, conditionsIn } from "../../indexes/conditions.ts";
import { mapChildren, operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import { isPortable } from "../logical/expressions.ts";
import { isRowByRow, variablesSetBy } from "../logical/statements.ts";
import type { Expression, SortKey, Statement, Variable } from "../query.ts";

/** All that is known of a loop from the statements that follow it. */
export class Loop {
  readonly variable: Variable;
  /** Every row must pass these, and nothing notices if one that fails them is never made. */
  readonly filters: Expression[] = [];
  /** The sort that comes first after them, if one does. */
  readonly sortKeys: readonly SortKey[] | undefined;
  /** Not set yet when the loop starts. */
  readonly #later: Set<Variable>;
  readonly #aliases = new Map<Variable, Expression>();

  constructor(variable: Variable, following: readonly Statement[]) {
    this.variable = variable;
    this.#later = new Set([variable]);
    for (const statement of following) {
      if (statement.kind === "sort") this.sortKeys = statement.keys;
      if (!isRowByRow(statement)) break;
      if (statement.kind === "filter") this.filters.push(...operandsOf("&&", this.#resolved(statement.condition)));
      if (statement.kind === "let" && pathFrom(variable, this.#resolved(statement.value)) !== undefined) {
        this.#aliases.set(statement.variable, this.#resolved(statement.value));
      }
      for (const later of variablesSetBy(statement)) this.#later.add(later);
    }
  }

  /** `sortKeys`, in terms of the document. */
  get resolvedSortKeys(): SortKey[] | undefined {
    return this.sortKeys?.map((key) => ({ ...key, value: this.#resolved(key.value) }));
  }

  readonly isKnownBefore = (expression: Expression): boolean =>
    isPortable(expression) && ![...variablesOf(expression)].some((variable) => this.#later.has(variable));

  /** Whether it needs the document and nothing else. */
  readsOnlyDocument(expression: Expression): boolean {
    const variables = variablesOf(expression);
    return isPortable(expression) && variables.size === 1 && variables.has(this.variable);
  }

  conditionsIn(filters: readonly Expression[]): Condition[] {
    return conditionsIn({ variable: this.variable, filters, isKnownBefore: this.isKnownBefore });
  }

  #resolved(expression: Expression): Expression {
    if (expression.kind === "variable") return this.#aliases.get(expression.variable) ?? expression;
    return this.#aliases.size === 0 ? expression : mapChildren(expression, (child) => this.#resolved(child));
  }
}
