import { type Condition, conditionsIn } from "../../indexes/conditions.ts";
import { childrenOf, operandsOf, pathFrom, variablesOf } from "../compile/walk.ts";
import { isPath, isPortable, substitute } from "../logical/expressions.ts";
import { isRowByRow, traitsOf } from "../logical/statements.ts";
import type { Expression, SortKey, Statement, Variable } from "../query.ts";

/** Every loop before a filter asks about it, and so does every order of loops that is weighed. */
const knownReads = new WeakMap<Expression, readonly Variable[] | undefined>();

/** The variables that it reads. `undefined` if a DB server cannot evaluate it. */
function portableReadsOf(expression: Expression): readonly Variable[] | undefined {
  if (!knownReads.has(expression))
    knownReads.set(expression, isPortable(expression) ? [...variablesOf(expression)] : undefined);
  return knownReads.get(expression);
}

/** One of the `&&`ed parts of a filter. */
interface Conjunct {
  readonly condition: Expression;
  readonly reads: ReadonlySet<Variable>;
  readonly weight: number;
}

const knownConjuncts = new WeakMap<Expression, readonly Conjunct[]>();

function conjunctsOf(filter: Expression): readonly Conjunct[] {
  let conjuncts = knownConjuncts.get(filter);
  if (conjuncts === undefined) {
    conjuncts = operandsOf("&&", filter).map((condition) => ({
      condition,
      reads: variablesOf(condition),
      weight: weightOf(condition),
    }));
    knownConjuncts.set(filter, conjuncts);
  }
  return conjuncts;
}

/** The number of its parts. Values are free, since nothing looks into a list of them. */
function weightOf(expression: Expression): number {
  if (expression.kind === "literal" || expression.kind === "parameter") return 0;
  return childrenOf(expression).reduce((sum, child) => sum + weightOf(child), 1);
}

/** Filters on other variables say only how many rows will be left, for which so many are enough. */
const MOST_FOREIGN_FILTERS = 16;

/** All that is known of a loop from the statements that follow it. */
export class Loop {
  readonly variable: Variable;
  /** Every row must pass these, and nothing notices if one that fails them is never made. There may be more. */
  readonly filters: Expression[] = [];
  /** The sort that comes first after them, if one does. */
  readonly sortKeys: readonly SortKey[] | undefined;
  /** Not set yet when the loop starts. */
  readonly #later: Set<Variable>;
  readonly #aliases = new Map<Variable, Expression>();
  #conditions: readonly Condition[] | undefined;

  /**
   * It takes in filters up to the weight of `allowance`. That bounds the time for a query in which every loop meets
   * every filter. `siblings` are the other variables that a walk sets.
   */
  constructor(
    variable: Variable,
    following: readonly Statement[],
    allowance: number,
    siblings: readonly Variable[] = [],
  ) {
    this.variable = variable;
    this.#later = new Set([variable]);
    const own = [variable, ...siblings];
    let [left, foreign] = [allowance, 0];
    for (const statement of following) {
      if (statement.kind === "sort") this.sortKeys = statement.keys;
      if (!isRowByRow(statement)) break;
      const conjuncts = statement.kind === "filter" && !statement.isEarly ? conjunctsOf(statement.condition) : [];
      for (const { condition, reads, weight } of conjuncts) {
        if (--left < 0) break;
        if (weight > left || !(own.some((one) => reads.has(one)) || foreign++ < MOST_FOREIGN_FILTERS)) continue;
        left -= weight;
        this.filters.push(this.#resolved(condition));
      }
      const alias = statement.kind === "let" && isPath(statement.value) ? this.#resolved(statement.value) : undefined;
      if (statement.kind === "let" && alias !== undefined && pathFrom(variable, alias) !== undefined) {
        this.#aliases.set(statement.variable, alias);
        own.push(statement.variable);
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
      portableReadsOf(value)?.every((one) => one === this.variable || !this.#later.has(one));
    return keys?.every(isOwn) ? keys : undefined;
  }

  readonly isKnownBefore = (expression: Expression): boolean =>
    portableReadsOf(expression)?.every((variable) => !this.#later.has(variable)) ?? false;

  /** Whether it needs the document and nothing else. */
  readsOnlyDocument(expression: Expression): boolean {
    const inputs = portableReadsOf(expression);
    return inputs?.length === 1 && inputs[0] === this.variable;
  }

  /** What the filters say about single attributes. */
  get conditions(): readonly Condition[] {
    this.#conditions ??= conditionsIn(this);
    return this.#conditions;
  }

  #resolved(expression: Expression): Expression {
    return this.#aliases.size === 0 ? expression : substitute(expression, (variable) => this.#aliases.get(variable));
  }
}
