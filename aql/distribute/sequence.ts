/** The operators of one body as they are being put together, on the coordinator or in a fragment. */
import { reading } from "../logical/expressions.ts";
import { varyingKeys } from "../logical/statements.ts";
import type { Body, Operator, Step } from "../plan/operators.ts";
import type { Planning } from "../plan/planning.ts";
import type { Expression, SortKey, Statement, StatementOf, Variable } from "../query.ts";

type Limit = StatementOf<"limit">;

export class Sequence {
  /** A loop has come, so a scope may have more rows than one. */
  hasLooped = false;
  readonly #planning: Planning;
  readonly #operators: Operator[] = [];
  readonly #deferred: Step[] = [];
  /** The limit whose incoming rows `fullCount` reports, until they are counted. */
  #uncounted: Statement | undefined;
  /** A step so far writes or counts, so no limit may stop it. */
  #mustDrain = false;
  #result: Variable | undefined;

  constructor(planning: Planning, counted?: Statement) {
    this.#planning = planning;
    this.#uncounted = counted;
  }

  /** The start of a fragment that takes over some of this body's statements. */
  branch(): Sequence {
    return new Sequence(this.#planning, this.#uncounted);
  }

  /** Ends such a fragment. */
  rejoin(fragment: Sequence): Body {
    this.#uncounted = fragment.#uncounted;
    this.#mustDrain ||= fragment.#mustDrain;
    return { ...fragment.finish(), result: undefined };
  }

  /** Adds it after all others. */
  defer(step: Step): void {
    this.#deferred.push(step);
  }

  finish(): Body {
    for (const step of this.#deferred.splice(0)) this.add(step);
    return { scope: this.#planning.newVariable(), operators: this.#operators, result: this.#result };
  }

  add(step: Step, { writes = false } = {}): Operator {
    const operator = this.#planning.operator(step);
    this.#operators.push(operator);
    this.#mustDrain ||= writes;
    return operator;
  }

  variableFor(value: Expression): Variable {
    if (value.kind === "variable") return value.variable;
    const variable = this.#planning.newVariable();
    this.add({ kind: "let", variable, value });
    return variable;
  }

  /** `limit` is the one that its rows reach next. */
  sort(keys: readonly SortKey[], limit: Limit | undefined): void {
    const varying = varyingKeys(keys);
    if (varying.length === 0) return;
    const isCut = limit !== undefined && this.#planning.applies("sort-limit");
    if (isCut) this.#countFor(limit);
    const top = isCut ? { offset: limit.offset, count: limit.count } : undefined;
    this.add({ kind: "sort", keys: varying, top, keep: [] });
  }

  limit(limit: Limit, partial: boolean): void {
    this.#countFor(limit);
    this.add({ kind: "limit", offset: limit.offset, count: limit.count, partial, drains: this.#mustDrain });
  }

  collect(collect: StatementOf<"collect">, phase: "whole" | "partial" | "final", next: Statement | undefined): void {
    let { groups, aggregates } = collect;
    if (phase === "final") {
      groups = groups.map(({ variable }) => ({ variable, value: reading(variable) }));
      aggregates = aggregates.map((aggregate) => ({ ...aggregate, argument: reading(aggregate.variable) }));
    }
    // `SORT null` is how a query says that the groups may come in any order.
    const isUnordered = next?.kind === "sort" && varyingKeys(next.keys).length === 0;
    this.add({ kind: "collect", phase, groups, aggregates, sorted: phase !== "partial" && !isUnordered });
  }

  return({ value, distinct }: StatementOf<"return">): Variable {
    const variable = this.variableFor(value);
    if (distinct) this.add({ kind: "distinct", variable });
    this.#result = variable;
    return variable;
  }

  #countFor(limit: Limit): void {
    if (limit !== this.#uncounted) return;
    this.add({ kind: "countRows" });
    this.#uncounted = undefined;
    this.#mustDrain = true;
  }
}
