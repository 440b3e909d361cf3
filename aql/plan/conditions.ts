/** Reads the filters of a loop as conditions on the attributes of its documents. */
import { mapChildren, pathFrom, variablesOf } from "../compile/walk.ts";
import type { Comparison, Expression, SortKey, Statement, Variable } from "../query.ts";
import type { Bound, Values } from "./operators.ts";
import { isPortable, isRowByRow, operandsOf, variablesSetBy } from "./statements.ts";

/** `path` is written as an index writes its fields: `address.city`, `tags[*]`. */
export type Condition = { readonly path: string } & (
  | { readonly kind: "equal"; readonly values: Values }
  | { readonly kind: "lower" | "upper"; readonly bound: Bound }
  | { readonly kind: "notNull" }
);

export interface Order {
  readonly paths: readonly string[];
  readonly descending: boolean;
}

const MIRRORED: Partial<Record<Comparison, Comparison>> = {
  "==": "==",
  "!=": "!=",
  "<": ">",
  "<=": ">=",
  ">": "<",
  ">=": "<=",
};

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

  /** The order that the sort asks for, if an index could give it. */
  get order(): Order | undefined {
    const [first, ...rest] = this.sortKeys ?? [];
    if (first === undefined || rest.some(({ descending }) => descending !== first.descending)) return undefined;
    const paths = [first, ...rest].map(({ value }) => this.#pathOf(this.#resolved(value)));
    return paths.every((path) => path !== undefined) ? { paths, descending: first.descending } : undefined;
  }

  isKnownBefore(expression: Expression): boolean {
    return isPortable(expression) && ![...variablesOf(expression)].some((variable) => this.#later.has(variable));
  }

  /** Whether it needs the document and nothing else. */
  readsOnlyDocument(expression: Expression): boolean {
    const variables = variablesOf(expression);
    return isPortable(expression) && variables.size === 1 && variables.has(this.variable);
  }

  conditionsIn(filters: readonly Expression[]): Condition[] {
    return filters.flatMap((filter) => this.#conditionIn(filter) ?? []);
  }

  #conditionIn(filter: Expression): Condition | undefined {
    if (filter.kind === "quantified") return this.#overlap(filter);
    if (filter.kind !== "binary") return undefined;
    const { operator, left, right } = filter;
    if (operator === "||") return this.#alternatives(operandsOf("||", filter));
    if (operator === "IN")
      return (
        equal(this.#pathOf(left), this.#known(right, true)) ?? equal(this.#elementsOf(right), this.#known(left, false))
      );
    const mirrored = MIRRORED[operator as Comparison];
    return mirrored && (this.#compared(left, operator as Comparison, right) ?? this.#compared(right, mirrored, left));
  }

  #compared(attribute: Expression, operator: Comparison, expression: Expression): Condition | undefined {
    const path = this.#pathOf(attribute);
    if (path === undefined || !this.isKnownBefore(expression)) return undefined;
    if (operator === "==") return equal(path, { expression, isList: false });
    if (operator === "!=")
      return expression.kind === "literal" && expression.value === null ? { path, kind: "notNull" } : undefined;
    return {
      path,
      kind: operator.startsWith(">") ? "lower" : "upper",
      bound: { expression, inclusive: operator.endsWith("=") },
    };
  }

  /** `list ANY == d.a` and `list ANY IN d.tags`. */
  #overlap({ quantifier, operator, left, right }: Expression & { kind: "quantified" }): Condition | undefined {
    if (quantifier.kind !== "ANY") return undefined;
    if (operator === "IN")
      return (
        equal(this.#elementsOf(right), this.#known(left, true)) ??
        equal(this.#elementsOf(left), this.#known(right, true))
      );
    if (operator !== "==") return undefined;
    return (
      equal(this.#pathOf(right), this.#known(left, true)) ?? equal(this.#elementsOf(left), this.#known(right, false))
    );
  }

  /** `d.a == 1 || d.a == 2` is `d.a IN [1, 2]`. */
  #alternatives(operands: readonly Expression[]): Condition | undefined {
    const conditions = this.conditionsIn(operands);
    const [first] = conditions;
    const items = conditions.flatMap((condition) => {
      const fits =
        condition.kind === "equal" &&
        condition.path === first?.path &&
        !condition.values.isList &&
        !condition.values.areIds;
      return fits ? condition.values.expression : [];
    });
    return items.length === operands.length
      ? equal(first?.path, { expression: { kind: "array", items }, isList: true })
      : undefined;
  }

  #known(expression: Expression, isList: boolean): Values | undefined {
    return this.isKnownBefore(expression) ? { expression, isList } : undefined;
  }

  #pathOf(expression: Expression, from = this.variable): string | undefined {
    const names = pathFrom(from, expression);
    // An attribute with one of these in its name is not the one that an index field of that spelling means.
    return names?.length && !names.some((name) => /[.[]|^$/.test(name)) ? names.join(".") : undefined;
  }

  #elementsOf(array: Expression): string | undefined {
    if (array.kind !== "expansion") return this.#pathOf(array)?.concat("[*]");
    const { of, flatten, filter, count, element, result } = array;
    const base = flatten === 0 && filter === undefined && count === undefined ? this.#pathOf(of) : undefined;
    if (result.kind === "variable" && result.variable === element) return base?.concat("[*]");
    const rest = this.#pathOf(result, element);
    return rest && base?.concat("[*].", rest);
  }

  #resolved(expression: Expression): Expression {
    if (expression.kind === "variable") return this.#aliases.get(expression.variable) ?? expression;
    return this.#aliases.size === 0 ? expression : mapChildren(expression, (child) => this.#resolved(child));
  }
}

function equal(path: string | undefined, values: Values | undefined): Condition | undefined {
  if (path === undefined || values === undefined) return undefined;
  return path === "_id"
    ? { path: "_key", kind: "equal", values: { ...values, areIds: true } }
    : { path, kind: "equal", values };
}

/** The narrowest of the equalities on a path. */
export function valuesFor(conditions: readonly Condition[], path: string): Values | undefined {
  const all = conditions.flatMap((condition) =>
    condition.kind === "equal" && condition.path === path ? condition.values : [],
  );
  return all.find(({ isList }) => !isList) ?? all[0];
}
