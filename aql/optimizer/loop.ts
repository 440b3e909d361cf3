import { type Condition, conditionsIn } from "../../indexes/conditions.ts";
import { mapChildren, operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import { isPortable } from "../logical/expressions.ts";
import { isRowByRow, traitsOf } from "../logical/statements.ts";
import type { Expression, SortKey, Statement, Variable } from "../query.ts";

/** Every loop before a filter asks about it, and so does every order of loops that is weighed. */
const knownInputs = new WeakMap<Expression, readonly Variable[] | undefined>();

/** The variables that it reads. `undefined` if a DB server cannot evaluate it. */
function inputsOf(expression: Expression): readonly Variable[] | undefined {
  if (!knownInputs.has(expression))
    knownInputs.set(expression, isPortable(expression) ? [...variablesOf(expression)] : undefined);
  return knownInputs.get(expression);
}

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
  #conditions: readonly Condition[] | undefined;

  constructor(variable: Variable, following: readonly Statement[]) {
    this.variable = variable;
    this.#later = new Set([variable]);
    for (const statement of following) {
      if (statement.kind === "sort") this.sortKeys = statement.keys;
      if (!isRowByRow(statement)) break;
      if (statement.kind === "filter" && !statement.isEarly)
        this.filters.push(...operandsOf("&&", this.#resolved(statement.condition)));
      if (statement.kind === "let" && pathFrom(variable, this.#resolved(statement.value)) !== undefined) {
        this.#aliases.set(statement.variable, this.#resolved(statement.value));
      }
      for (const later of traitsOf(statement).sets) this.#later.add(later);
    }
  }

  /**
   * `sortKeys` in terms of the document, if that alone decides them. An index takes a unique key to settle the order,
   * which it does not among the rows that a later loop makes of one document.
   */
  get resolvedSortKeys(): SortKey[] | undefined {
    const keys = this.sortKeys?.map((key) => ({ ...key, value: this.#resolved(key.value) }));
    const isOwn = ({ value }: SortKey) =>
      inputsOf(value)?.every((one) => one === this.variable || !this.#later.has(one));
    return keys?.every(isOwn) ? keys : undefined;
  }

  readonly isKnownBefore = (expression: Expression): boolean =>
    inputsOf(expression)?.every((variable) => !this.#later.has(variable)) ?? false;

  /** Whether it needs the document and nothing else. */
  readsOnlyDocument(expression: Expression): boolean {
    const inputs = inputsOf(expression);
    return inputs?.length === 1 && inputs[0] === this.variable;
  }

  /** What the filters say about single attributes. */
  get conditions(): readonly Condition[] {
    this.#conditions ??= conditionsIn(this);
    return this.#conditions;
  }

  #resolved(expression: Expression): Expression {
    if (expression.kind === "variable") return this.#aliases.get(expression.variable) ?? expression;
    return this.#aliases.size === 0 ? expression : mapChildren(expression, (child) => this.#resolved(child));
  }
}
