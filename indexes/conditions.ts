/**
 * Reads the filters of a loop as conditions on the attributes of its documents. Indexes, routing and estimates all go
 * by these. A filter implies its conditions, but may be stricter than they are, so it always stays in the plan.
 */
import { operandsOf, pathFrom } from "../aql/compile/walk.ts";
import type { Comparison, Expression, Variable } from "../aql/query.ts";
import type { LoopFilters } from "./kind.ts";

/** One value, or a list of them, known by the time that a loop starts. */
export interface Values {
  readonly expression: Expression;
  readonly isList: boolean;
  /** They are document ids, and stand for their keys. */
  readonly areIds?: boolean;
}

export interface Bound {
  readonly expression: Expression;
  readonly inclusive: boolean;
}

/** `path` is written as an index writes its fields: `address.city`, `tags[*]`. */
export type Condition = { readonly path: string } & (
  | { readonly kind: "equal"; readonly values: Values }
  | { readonly kind: "lower" | "upper"; readonly bound: Bound }
  | { readonly kind: "notNull" }
);

export function conditionsIn(loop: LoopFilters): Condition[] {
  return new ConditionReader(loop).conditionsIn(loop.filters);
}

/** The narrowest of the equalities on a path. */
export function equalityOn(conditions: readonly Condition[], path: string): Equality | undefined {
  const all = conditions.filter(
    (condition): condition is Equality => condition.kind === "equal" && condition.path === path,
  );
  return all.find(({ values }) => !values.isList) ?? all[0];
}

export type Equality = Extract<Condition, { kind: "equal" }>;

/** The path in `variable.a.b`, as an index would write it. */
export function pathOf(variable: Variable, expression: Expression): string | undefined {
  const names = pathFrom(variable, expression);
  // An attribute with one of these in its name is not the one that an index field of that spelling means.
  return names?.length && !names.some((name) => /[.[]|^$/.test(name)) ? names.join(".") : undefined;
}

const MIRRORED: Partial<Record<Comparison, Comparison>> = {
  "==": "==",
  "!=": "!=",
  "<": ">",
  "<=": ">=",
  ">": "<",
  ">=": "<=",
};

class ConditionReader {
  readonly #loop: LoopFilters;

  constructor(loop: LoopFilters) {
    this.#loop = loop;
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
    if (path === undefined || !this.#loop.isKnownBefore(expression)) return undefined;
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
    return this.#loop.isKnownBefore(expression) ? { expression, isList } : undefined;
  }

  #pathOf(expression: Expression): string | undefined {
    return pathOf(this.#loop.variable, expression);
  }

  #elementsOf(array: Expression): string | undefined {
    if (array.kind !== "expansion") return this.#pathOf(array)?.concat("[*]");
    const { of, flatten, filter, count, element, result } = array;
    const base = flatten === 0 && filter === undefined && count === undefined ? this.#pathOf(of) : undefined;
    if (result.kind === "variable" && result.variable === element) return base?.concat("[*]");
    const rest = pathOf(element, result);
    return rest && base?.concat("[*].", rest);
  }
}

function equal(path: string | undefined, values: Values | undefined): Condition | undefined {
  if (path === undefined || values === undefined) return undefined;
  return path === "_id"
    ? { path: "_key", kind: "equal", values: { ...values, areIds: true } }
    : { path, kind: "equal", values };
}
