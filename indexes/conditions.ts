/**
 * Reads the filters of a loop as conditions on the attributes of its documents. Indexes, routing and estimates all go
 * by these. A filter implies its conditions, but may be stricter than they are, so it always stays in the plan.
 */
import { isDeepStrictEqual } from "node:util";
import { operandsOf, pathFrom } from "../aql/compile/walk.ts";
import type { Comparison, Expression, Variable } from "../aql/query.ts";
import type { PrefixSyntax } from "./prefixes.ts";

/** A loop over a collection, and what the rest of its query does with the documents. */
export interface LoopFilters {
  readonly variable: Variable;
  /** Every row must pass each of these. None is an `&&`, and aliases of the document's attributes are resolved. */
  readonly filters: readonly Expression[];
  /** Whether a DB server can evaluate the expression before the loop starts. */
  readonly isKnownBefore: (expression: Expression) => boolean;
}

/** One value, or a list of them, known by the time that a loop starts. */
export interface Values {
  readonly expression: Expression;
  readonly isList: boolean;
  /** They are document ids, and stand for their keys. */
  readonly areIds?: boolean;
  /** Those ids are of the vertices at which walks start, and not of the collection that is read. */
  readonly areStarts?: boolean;
}

export interface Bound {
  readonly expression: Expression;
  readonly inclusive: boolean;
  /**
   * With these, it bounds several paths at once, as in `[doc.a, doc.b] > expression`: each later one counts only where
   * those before it tie. The first is the condition's own. If the expression gives no array, nothing is ruled out.
   */
  readonly paths?: readonly string[];
}

/** What a text must start with. */
export interface Prefix {
  readonly expression: Expression;
  readonly syntax: PrefixSyntax;
}

type Side = "lower" | "upper";

/** `path` is written as an index writes its fields: `address.city`, `tags[*]`. */
export type Condition = { readonly path: string } & (
  | { readonly kind: "equal"; readonly values: Values }
  | { readonly kind: Side; readonly bound: Bound }
  | { readonly kind: "prefix"; readonly prefix: Prefix }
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
  return names?.length && names.every(isPlainName) ? names.join(".") : undefined;
}

/** An attribute with another name cannot be part of a path: the path of that spelling means something else. */
export function isPlainName(name: string): boolean {
  return !/[.[]|^$/.test(name);
}

const NULL: Expression = { kind: "literal", value: null };

const MIRRORED: Partial<Record<Comparison, Comparison>> = {
  "==": "==",
  "!=": "!=",
  "<": ">",
  "<=": ">=",
  ">": "<",
  ">=": "<=",
};

const NEGATED: Partial<Record<string, Comparison>> = {
  "==": "!=",
  "!=": "==",
  "<": ">=",
  "<=": ">",
  ">": "<=",
  ">=": "<",
  "NOT IN": "IN",
};

/** What a filter implies, with comparisons in place of `NOT`, `== true`, `IS_NULL`, `IN_RANGE` and `POSITION`. */
function plainFormsOf(filter: Expression): Expression[] {
  const compared = (left: Expression, operator: Comparison, right: Expression): Expression[] => [
    { kind: "binary", operator, left, right },
  ];
  const isTrue = (part: Expression | undefined): boolean => part?.kind === "literal" && part.value === true;
  if (filter.kind === "unary" && filter.operator === "!") {
    const { operand } = filter;
    if (operand.kind === "call" && operand.name === "IS_NULL")
      return compared(operand.args[0] as Expression, "!=", NULL);
    if (operand.kind !== "binary") return [filter];
    if (operand.operator === "||")
      return [operand.left, operand.right].flatMap((part) => plainFormsOf({ ...filter, operand: part }));
    const negated = NEGATED[operand.operator];
    return negated === undefined ? [filter] : compared(operand.left, negated, operand.right);
  }
  if (filter.kind === "binary" && filter.operator === "==") {
    const other = isTrue(filter.right) ? filter.left : isTrue(filter.left) ? filter.right : undefined;
    if (other?.kind === "call") return plainFormsOf(other);
  }
  if (filter.kind !== "call") return [filter];
  const [first, second, third, withLow, withHigh] = filter.args as [
    Expression,
    Expression,
    Expression,
    ...Expression[],
  ];
  if (filter.name === "IS_NULL") return compared(first, "==", NULL);
  if (filter.name === "POSITION" && filter.args.length === 2) return compared(second, "IN", first);
  if (filter.name !== "IN_RANGE") return [filter];
  const operatorFor = (strict: "<" | ">", flag: Expression | undefined): Comparison =>
    flag?.kind === "literal" && flag.value === false ? strict : `${strict}=`;
  return [...compared(first, operatorFor(">", withLow), second), ...compared(first, operatorFor("<", withHigh), third)];
}

/** An `||` is read in the light of at most this many of the bounds beside it. */
const MOST_BOUNDS_BESIDE = 16;
const MOST_BOUNDED_PATHS = 8;
/** Any more are left to their filters, so that planning takes time in proportion to the query. */
const MOST_CONDITIONS = 200;

class ConditionReader {
  readonly #loop: LoopFilters;

  constructor(loop: LoopFilters) {
    this.#loop = loop;
  }

  /** `depth` counts the `||`s around them. */
  conditionsIn(filters: readonly Expression[], depth = 0): Condition[] {
    const plain = filters.flatMap(plainFormsOf).flatMap((filter) => this.#conditionIn(filter) ?? []);
    const beside = plain.filter((condition) => "bound" in condition).slice(0, MOST_BOUNDS_BESIDE);
    const ofAlternatives = filters.flatMap((filter) => {
      const branches = operandsOf("||", filter);
      if (branches.length === 1 || depth === MOST_BOUNDED_PATHS) return [];
      return sharedBy(
        branches.map((branch) => this.conditionsIn(operandsOf("&&", branch), depth + 1)),
        beside,
      );
    });
    return [...plain, ...ofAlternatives].slice(0, MOST_CONDITIONS);
  }

  #conditionIn(filter: Expression): Condition | undefined {
    if (filter.kind === "quantified") return this.#overlap(filter);
    if (filter.kind === "call") return this.#prefix(filter);
    if (filter.kind !== "binary") return undefined;
    const { operator, left, right } = filter;
    if (operator === "IN")
      return (
        equal(this.#pathOf(left), this.#known(right, true)) ?? equal(this.#elementsOf(right), this.#known(left, false))
      );
    const mirrored = MIRRORED[operator as Comparison];
    return mirrored && (this.#compared(left, operator as Comparison, right) ?? this.#compared(right, mirrored, left));
  }

  #compared(attribute: Expression, operator: Comparison, expression: Expression): Condition | undefined {
    if (attribute.kind === "array") return this.#comparedTogether(attribute.items, operator, expression);
    if (attribute.kind === "call") return operator === "==" ? this.#startOfText(attribute, expression) : undefined;
    const path = this.#pathOf(attribute);
    if (path === undefined || !this.#loop.isKnownBefore(expression)) return undefined;
    if (operator === "==") return equal(path, { expression, isList: false });
    if (operator === "!=")
      return expression.kind === "literal" && expression.value === null ? { path, kind: "notNull" } : undefined;
    return { path, kind: sideOf(operator), bound: { expression, inclusive: operator.endsWith("=") } };
  }

  /** `[d.a, d.b] > @last` */
  #comparedTogether(items: readonly Expression[], operator: Comparison, expression: Expression): Condition | undefined {
    const paths: string[] = [];
    for (const item of items.slice(0, MOST_BOUNDED_PATHS)) {
      const path = this.#pathOf(item);
      if (path === undefined) break;
      paths.push(path);
    }
    const [path] = paths;
    if (path === undefined || !/[<>]/.test(operator) || !this.#loop.isKnownBefore(expression)) return undefined;
    const inclusive = operator.endsWith("=") || paths.length < items.length;
    return { path, kind: sideOf(operator), bound: { expression, inclusive, paths } };
  }

  /** `LEFT(d.a, 3) == "abc"` and `SUBSTRING(d.a, 0, 3) == "abc"`. */
  #startOfText(
    { name, args: [text, offset] }: Expression & { kind: "call" },
    expression: Expression,
  ): Condition | undefined {
    const isStart = name === "LEFT" || (name === "SUBSTRING" && offset?.kind === "literal" && offset.value === 0);
    const path = isStart && text !== undefined ? this.#pathOf(text) : undefined;
    if (path === undefined || !this.#loop.isKnownBefore(expression)) return undefined;
    return { path, kind: "prefix", prefix: { expression, syntax: "text" } };
  }

  /** `d.a LIKE "x%"`, `d.a =~ "^x"` and `STARTS_WITH(d.a, "x")`. */
  #prefix({ name, args: [text, expression, option] }: Expression & { kind: "call" }): Condition | undefined {
    const path = text && this.#pathOf(text);
    if (path === undefined || expression === undefined || !this.#loop.isKnownBefore(expression)) return undefined;
    const prefix = (syntax: PrefixSyntax): Condition => ({ path, kind: "prefix", prefix: { expression, syntax } });
    if (name === "STARTS_WITH") {
      const needsOne =
        option === undefined || (option.kind === "literal" && typeof option.value === "number" && option.value >= 1);
      return needsOne ? prefix("plain") : undefined;
    }
    // What matches with regard to case also matches without.
    const heedsCase = option === undefined || (option.kind === "literal" && !option.value);
    if (name === "REGEX_TEST") return prefix(heedsCase ? "regex" : "regexAnyCase");
    return name === "LIKE" ? prefix(heedsCase ? "like" : "likeAnyCase") : undefined;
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

function sideOf(operator: Comparison): Side {
  return operator.startsWith(">") ? "lower" : "upper";
}

/** The conditions of one branch of an `||`. */
type Branch = readonly Condition[];

/** What holds whichever branch is true, given that `beside` does. */
function sharedBy(branches: readonly Branch[], beside: Branch): Condition[] {
  if (branches.some(({ length }) => length === 0)) return [];
  const paths = new Set(branches[0]?.map(({ path }) => path));
  const informed = branches.length > MOST_BOUNDED_PATHS ? branches : branches.map((branch) => [...branch, ...beside]);
  const bounds = (["lower", "upper"] as const).flatMap((kind) =>
    boundedPaths(branches, kind).flatMap((path): Condition[] => {
      const shared = sharedBound(informed, kind, path, MOST_BOUNDED_PATHS);
      if (shared === undefined) return [];
      const { paths, items, inclusive } = shared;
      if (paths.length === 1) return [{ path, kind, bound: { expression: items[0] as Expression, inclusive } }];
      return [{ path, kind, bound: { expression: { kind: "array", items }, inclusive, paths } }];
    }),
  );
  return [...[...paths].flatMap((path) => sharedEquality(branches, path) ?? []), ...bounds];
}

/** `d.a == 1 || d.a == 2` implies `d.a IN [1, 2]`. */
function sharedEquality(branches: readonly Branch[], path: string): Condition | undefined {
  const all: Values[] = [];
  for (const branch of branches) {
    const equality = equalityOn(branch, path);
    if (equality === undefined) return undefined;
    all.push(equality.values);
  }
  if (all.every((values) => isDeepStrictEqual(values, all[0])))
    return { path, kind: "equal", values: all[0] as Values };
  if (all.some(({ isList, areIds }) => isList || areIds)) return undefined;
  return equal(path, { expression: { kind: "array", items: all.map(({ expression }) => expression) }, isList: true });
}

/** A bound on one path or several, with an expression for each. */
interface Steps {
  readonly paths: readonly string[];
  readonly items: readonly Expression[];
  readonly inclusive: boolean;
}

/**
 * Recognises keyset paging: `d.a > @a || (d.a == @a && d.b > @b)` implies `[d.a, d.b] > [@a, @b]`. Every branch must
 * bound the path by the same expression. The branches that allow a tie may then agree on a next path in the same way.
 */
function sharedBound(branches: readonly Branch[], side: Side, path: string, mostPaths: number): Steps | undefined {
  const stepsIn = (branch: Branch): Steps[] =>
    branch.flatMap((condition) => (condition.path === path && stepsOf(condition, side)) || []);
  const item = stepsIn(branches[0] ?? [])[0]?.items[0];
  if (item === undefined) return undefined;
  const onTies: Branch[] = [];
  for (const branch of branches) {
    const own = stepsIn(branch).filter(({ items }) => isDeepStrictEqual(items[0], item));
    if (own.length === 0) return undefined;
    if (own.some(({ paths, inclusive }) => paths.length === 1 && !inclusive)) continue;
    onTies.push([...own.flatMap((steps) => afterFirst(steps, side)), ...branch.filter((other) => other.path !== path)]);
  }
  for (const next of mostPaths > 1 ? boundedPaths(onTies, side) : []) {
    const rest = sharedBound(onTies, side, next, mostPaths - 1);
    if (rest !== undefined) return { ...rest, paths: [path, ...rest.paths], items: [item, ...rest.items] };
  }
  return { paths: [path], items: [item], inclusive: onTies.length > 0 };
}

/** An equality is a bound on both sides. */
function stepsOf(condition: Condition, side: Side): Steps | undefined {
  if (condition.kind === "equal") {
    const { expression, isList, areIds } = condition.values;
    return isList || areIds ? undefined : { paths: [condition.path], items: [expression], inclusive: true };
  }
  if (condition.kind !== side || !("bound" in condition)) return undefined;
  const { expression, inclusive, paths } = condition.bound;
  if (paths === undefined) return { paths: [condition.path], items: [expression], inclusive };
  const isSpelledOut = expression.kind === "array" && expression.items.length === paths.length;
  return isSpelledOut ? { paths, items: expression.items, inclusive } : undefined;
}

/** What is left of a bound where its first path ties. */
function afterFirst({ paths: [, ...paths], items: [, ...items], inclusive }: Steps, kind: Side): Condition[] {
  const [path] = paths;
  return path === undefined ? [] : [{ path, kind, bound: { expression: { kind: "array", items }, inclusive, paths } }];
}

function boundedPaths(branches: readonly Branch[], side: Side): string[] {
  const paths = branches.flatMap((branch) => branch.flatMap(({ kind, path }) => (kind === side ? path : [])));
  return [...new Set(paths)].slice(0, MOST_BOUNDED_PATHS);
}
