import { ERRORS, type ErrorName } from "../../common/error-numbers.ts";
import type { ValueObject } from "../../common/values/value.ts";
import type { Expression, Query, Statement, Variable } from "../query.ts";
import { checkComplexity, type Measure } from "../syntax/complexity.ts";
import type { SourceName } from "../syntax/tree.ts";
import type { Collections } from "./collections.ts";
import { Constants } from "./constants.ts";
import { Folder } from "./fold.ts";
import { Parameters } from "./parameters.ts";
import { Scope } from "./scope.ts";
import type { OpenSearch } from "./search.ts";

/** Each run reports them, and a cached plan keeps them. */
const MOST_WARNINGS = 100;

/** What is known so far, in the one pass that goes through a query from its first word to its last. */
export class Analysis {
  readonly scope: Scope;
  readonly parameters: Parameters;
  readonly collections: Collections;
  readonly constants: Constants;
  readonly warnings: Query["warnings"][number][] = [];
  /** By the variable of each loop over a view. */
  readonly searches = new Map<Variable, OpenSearch>();
  readonly #folder = new Folder();
  readonly #nestingLevels: number;
  readonly #added = new Map<Measure, number>();
  /** Those of the current query or subquery. */
  #statements: Statement[] = [];

  constructor(nestingLevels: number, parameters: ValueObject, collections: Collections) {
    this.#nestingLevels = nestingLevels;
    this.scope = new Scope(nestingLevels);
    this.parameters = new Parameters(parameters);
    this.collections = collections;
    this.constants = new Constants(this.parameters, (code, message) => this.#record(code, message));
  }

  emit(statement: Statement): void {
    if (statement.kind === "let") this.constants.define(statement.variable, statement.value);
    this.#statements.push(statement);
  }

  /** Evaluates it once, here, and returns an expression that may be repeated. */
  bind(value: Expression): Expression {
    if (value.kind === "literal" || value.kind === "variable" || value.kind === "parameter") return value;
    const variable = this.scope.temporary();
    this.emit({ kind: "let", variable, value });
    return reference(variable);
  }

  /** Returns the statements that `action` emits, instead of adding them to the current query. */
  capture<Result>(action: () => Result): { result: Result; statements: Statement[] } {
    const outer = this.#statements;
    const statements: Statement[] = [];
    this.#statements = statements;
    const result = action();
    this.#statements = outer;
    return { result, statements };
  }

  fold(expression: Expression): Expression {
    return this.#folder.fold(expression);
  }

  nameOf(source: SourceName): string {
    return source.kind === "name" ? source.name : this.parameters.buildInName(source.name);
  }

  /** Accounts for what analysis makes out of values and scopes, which the parser could not count. */
  grow(measure: Measure, count: number): void {
    const total = (this.#added.get(measure) ?? 0) + count;
    checkComplexity(measure, total, this.#nestingLevels);
    this.#added.set(measure, total);
  }

  checkDepth(levels: number): void {
    checkComplexity("levels of nesting", levels, this.#nestingLevels);
  }

  warn(name: ErrorName, message: string): void {
    this.#record(ERRORS[name].errorNum, message);
  }

  #record(code: number, message: string): void {
    if (this.warnings.length < MOST_WARNINGS) this.warnings.push({ code, message });
  }
}

export function reference(variable: Variable): Expression {
  return { kind: "variable", variable };
}
